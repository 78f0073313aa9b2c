"""Whether a model's probabilities fit a site's cases, and whether the site's prevalence explains it if not."""

from scipy.special import logit

from cytorisk.model.card import Estimate, Performance
from cytorisk.model.file import ModelFile

# A smaller error in the log-odds moves no probability by more than 5 points.
NEGLIGIBLE = 0.2


def calibration_cautions(model: ModelFile, found: Performance, share: float) -> list[str]:
    """These are no findings, because a set of cases that was collected for checking often has extra cancers."""
    level = found.calibration_in_the_large
    slope = found.calibration_slope
    # A LASSO's own slope is often above 1, which is not the site's doing.
    flattest, steepest = sorted((1.0, model.performance.calibration_slope.estimate or 1.0))
    cautions = []
    if is_tilted := slope.is_below(flattest) or slope.is_above(steepest):
        fault = "too extreme" if slope.is_below(flattest) else "too moderate"
        cautions.append(
            f"The probabilities are {fault} for these cases: the calibration slope is {slope}, and 1 is ideal."
        )
    if level.excludes(0) and abs(level.estimate or 0) > NEGLIGIBLE:
        fault = "too low" if level.is_above(0) else "too high"
        text = (
            f"The probabilities are {fault} for these cases: calibration-in-the-large is {level}, and 0 is ideal. They "
            f"assume that {model.assumed_prevalence:.1%} of cases are malignant, and {share:.1%} of these are"
        )
        if _is_explained(level, float(logit(share) - logit(model.assumed_prevalence))) and not is_tilted:
            text += ". If this rate is typical of the site, correct for it with cytorisk adapt --prevalence."
        else:
            text += ". That does not explain the error, so the cases or their measurements differ in some other way."
        cautions.append(text)
    return cautions


def _is_explained(level: Estimate, offset: float) -> bool:
    """Another prevalence adds `offset` to the log-odds. It must remove most of the error, and leave only chance."""
    error = level.estimate or 0
    return abs(error - offset) < abs(error) / 2 and not level.excludes(offset)
