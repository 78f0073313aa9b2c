"""Checking a model on a site's own labelled cases: performance, and each feature's shift within each class."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cytorisk.arrays import Floats
from cytorisk.errors import CytoriskError
from cytorisk.features.plausibility import SIZES
from cytorisk.features.wdbc import FEATURES
from cytorisk.model.card import ClassSummary, Performance
from cytorisk.model.file import ModelFile
from cytorisk.model.formula import is_malignant, probability
from cytorisk.model.scorer import Scorer
from training.data.dataset import fingerprint
from training.data.sample import Sample
from training.plain_text import paragraph, sections, table
from training.validation.claims import is_no_use
from training.validation.performance import Outcomes, measure

# A shift is flagged if it matters, in training SDs, and is beyond chance over all the 60 comparisons.
LARGE_SHIFT, FALSE_ALARMS = 0.5, 0.01
# What a pixel scale that is a fifth off does to the sizes. A check that could miss this much cannot pass.
SCALE_SHIFT = 1.0
BEYOND_CHANCE = float(-ndtri(FALSE_ALARMS / (2 * 2 * len(FEATURES))))


@dataclass(frozen=True, eq=False)
class Shift:
    """One class's feature means against the training set's, in training standard deviations."""

    sizes: Floats
    least_flagged: Floats

    @property
    def flagged(self) -> list[str]:
        return [FEATURES[j] for j in np.flatnonzero(np.abs(self.sizes) >= self.least_flagged)]


@dataclass(frozen=True, eq=False)
class SiteCheck:
    outcomes: Outcomes
    performance: Performance
    shifts: dict[str, Shift]
    findings: list[str]  # reasons not to use the model here


def check_site(model: ModelFile, sample: Sample) -> SiteCheck:
    if sample.smaller_class < 2:
        raise CytoriskError("evaluating needs at least 2 sound cases of each class")
    eta = Scorer(model).log_odds(sample.X)[None]
    outcomes = Outcomes(sample.y, eta, is_malignant(probability(eta), model.threshold))
    performance = measure(outcomes)
    shifts = {
        "benign": _shift(sample.X[~sample.y], model.data.benign),
        "malignant": _shift(sample.X[sample.y], model.data.malignant),
    }
    return SiteCheck(outcomes, performance, shifts, _findings(model, performance, shifts))


def describe_site(model: ModelFile, sample: Sample, check: SiteCheck, refused: int) -> str:
    y, flagged = sample.y, check.outcomes.flagged[0]
    counts = (
        f"Model {model.model_id} on {len(y):,} cases, at threshold {model.threshold:.3g}: it missed "
        f"{(y & ~flagged).sum()} of {y.sum()} cancers and flagged {(~y & flagged).sum()} of {(~y).sum()} benign cases."
    )
    if refused:
        counts += f" Another {refused:,} rows were refused and are left out."
    if fingerprint(sample) == model.data.sha256:
        counts += " These are its own training cases, so the figures flatter it."
    validated = model.performance.titled()
    figures = [[name, str(value), str(validated[name])] for name, value in check.performance.titled().items()]
    shifts = [
        [
            name,
            *(f"{shift.sizes[j]:+.2f}{' *' if name in shift.flagged else '  '}" for shift in check.shifts.values()),
        ]
        for j, name in enumerate(FEATURES)
    ]
    return sections(
        paragraph(counts),
        table(["estimate (95% interval)", "these cases", "as validated"], figures),
        table(["shift in training SDs", *check.shifts], shifts),
        *map(paragraph, [f"FLAGGED: {finding}" for finding in check.findings] or [_verdict(check, refused)]),
    )


def _verdict(check: SiteCheck, refused: int) -> str:
    """For a site with no findings."""
    unseen = max(float(np.median(shift.least_flagged)) for shift in check.shifts.values())
    limit = f"a shift of less than about {unseen:.1f} SD would not show"
    if refused > len(check.outcomes.y):
        return "INCONCLUSIVE: most of the rows were refused. Mend them and evaluate again."
    if unseen > SCALE_SHIFT:
        return f"INCONCLUSIVE: with so few cases, {limit}. Use at least 25 of each class."
    return f"PASSED: no shift was detected ({limit}), and performance is consistent with the validated figures."


def _shift(X: Floats, training: ClassSummary) -> Shift:
    # A feature that was constant in training has no spread of its own to be measured in.
    sds = np.where(np.array(training.sds) > 1e-12, training.sds, np.maximum(X.std(axis=0), 1e-3))
    # A few cases of a skewed feature understate its spread, so the training spread is a floor.
    spread = np.maximum(X.std(axis=0, ddof=1) / sds, 1)
    standard_error = np.sqrt(spread**2 / len(X) + 1 / training.cases)
    return Shift((X.mean(axis=0) - training.means) / sds, np.maximum(BEYOND_CHANCE * standard_error, LARGE_SHIFT))


def _findings(model: ModelFile, found: Performance, shifts: dict[str, Shift]) -> list[str]:
    findings, validated = [], model.performance
    if is_no_use(validated, model.coefficients):
        findings.append("The model's own validation found it no use, at any site.")
    moved = [name for name in FEATURES if any(name in shift.flagged for shift in shifts.values())]
    if moved:
        finding = f"{len(moved)} of the 30 features shifted (marked *): {', '.join(moved)}."
        if any(name.startswith(SIZES) for name in moved):
            finding += " Sizes moved, so check the microscope's magnification and pixel scale."
        findings.append(f"{finding} Do not rely on this model here until the cause is found, or retrain it.")
    for name in ("AUC", "Sensitivity", "Specificity"):
        if (found.titled()[name].high or 0) < (validated.titled()[name].low or 0):
            findings.append(f"{name} is clearly lower than was validated.")
    return findings
