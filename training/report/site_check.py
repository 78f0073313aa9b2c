"""What `evaluate` prints."""

import numpy as np

from cytorisk.errors import counted, printable
from cytorisk.model.card import Performance
from cytorisk.model.file import ModelFile
from training.data.dataset import Dataset, fingerprint
from training.data.sample import describe_cases
from training.plain_text import paragraph, sections, table
from training.report.summary import summarise_sites
from training.site.evaluate import MOST_NAMED, SiteCheck, has_higher_log_loss
from training.site.shifts import POWER, WANTED_SHIFT, watched
from training.validation.by_site import Names, describe_sites, site_cautions

LARGEST_SHOWN = 10.0
# Added to the size of a flagged shift, so that it is listed before any other.
FLAGGED_FIRST = 1e9


def describe_site(model: ModelFile, dataset: Dataset, check: SiteCheck) -> str:
    parts = [paragraph(_counts(model, dataset, check))]
    if check.performance:
        validated = model.performance.titled()
        figures = [[name, str(value), str(validated[name])] for name, value in check.performance.titled().items()]
        parts.append(table(["metric (95% interval)", "these cases", "in validation"], figures))
        parts += map(paragraph, _calibration(model, check.performance, check.malignant_share))
    if dataset.sites is not None:
        parts += _by_site(dataset.sites, check)
    parts += (paragraph(f"CAUTION: {text}") for text in check.versions)
    passed = "No shift was detected."
    if check.performance:
        passed += " The AUC, sensitivity and specificity are not clearly lower than in validation."
    reasons = check.findings or check.doubts or [passed]
    verdict = (paragraph(f"{check.verdict}: {reason}") for reason in reasons)
    return sections(*parts, _shift_table(model, check), paragraph(_reach(model, check)), *verdict)


def _counts(model: ModelFile, dataset: Dataset, check: SiteCheck) -> str:
    sample, flagged = dataset.sample, check.outcomes.flagged[0]
    y, cases = sample.y, describe_cases(sample.patients)
    text = f"Model {model.model_id} on {cases}, at threshold {model.threshold:.3g}: it "
    if check.performance is None:
        text += f"classified {flagged.sum():,} as malignant. "
        text += f"The feature means suggest that about {check.malignant_share:.0%} are malignant."
    else:
        missed = f"missed {(y & ~flagged).sum():,} of {y.sum():,} cancers"
        alarms = f"classified {(~y & flagged).sum():,} of {(~y).sum():,} benign cases as malignant"
        if y.all():
            text += f"{missed}. There are no benign cases, so only its sensitivity can be measured."
        elif not y.any():
            text += f"{alarms}. There are no malignant cases, so only its specificity can be measured."
        else:
            text += f"{missed} and {alarms}."
    if dataset.refused.total:
        text += f" Refused and left out: {counted(dataset.refused.total, 'row')}"
        text += f" ({dataset.refused})." if check.performance else "."
    if filled := int(np.isnan(sample.X[:, dataset.features.is_required]).any(axis=1).sum()):
        text += f" Missing values were filled in for {counted(filled, 'case')}."
    if dataset.unmatched:
        text += f" Not yet diagnosed, and left out: {counted(dataset.unmatched, 'case')}."
    if check.performance and fingerprint(sample) == model.data.sha256:
        text += " These are the model's own training cases, so the results are optimistic."
    return f"{text} {dataset.unit}"


def _by_site(sites: Names, check: SiteCheck) -> list[str]:
    found = describe_sites(check.outcomes, sites)
    if check.performance is None:
        rows = ([printable(row.site), f"{row.cases:,}", f"{row.predicted_rate:.0%}"] for row in found.by_site)
        return [table(["site", "cases", "predicted rate"], rows)]
    return [summarise_sites(found), *(paragraph(f"CAUTION: {text}") for text in site_cautions(check.outcomes, sites))]


def _calibration(model: ModelFile, found: Performance, share: float) -> list[str]:
    """No finding, as a set of cases that was collected for checking often has more cancers than the clinic."""
    if not has_higher_log_loss(found, model):
        return []
    return [
        "CAUTION: the log-loss is clearly higher than in validation, so the probabilities fit these cases less "
        f"well. They assume that {model.assumed_prevalence:.1%} of cases are malignant, and {share:.1%} of these are. "
        "If this rate is typical of the site, correct for it with cytorisk adapt --prevalence."
    ]


def _shift_table(model: ModelFile, check: SiteCheck) -> str:
    shifts, names = check.shifts.values(), [model.features[j] for j in watched(model)]
    weight = np.max([np.abs(shift.sizes) + np.where(shift.flagged, FLAGGED_FIRST, 0) for shift in shifts], axis=0)
    shown = np.sort(np.argsort(-weight, kind="stable")[:MOST_NAMED])
    rows = (
        [printable(names[j]), *(f"{one.sizes[j]:+.2f}{' *' if one.flagged[j] else '  '}" for one in shifts)]
        for j in shown
    )
    title = "shift in training SDs"
    if len(shown) < len(names):
        title += f", the {MOST_NAMED} largest"
    return table([title, *check.shifts], rows)


def _reach(model: ModelFile, check: SiteCheck) -> str:
    sizes = ", ".join(
        f"{shift.visible:.1f} SD ({name})"
        if shift.visible < LARGEST_SHOWN
        else f"{LARGEST_SHOWN:g} SD or more ({name})"
        for name, shift in check.shifts.items()
    )
    text = f"For a typical feature, the smallest shift that this check detects with {POWER:.0%} power is {sizes}."
    if check.performance is None:
        text += " Without diagnoses, a shift is harder to detect if it resembles a change in the prevalence of cancer."
    if model.feature_set == "wdbc":
        text += f" For comparison, a 10% error in lengths shifts the size features by about {WANTED_SHIFT:.1f} SD."
        if check.performance is None:
            text += " Such an error is often missed."
    return text
