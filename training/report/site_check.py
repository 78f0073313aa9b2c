"""What `evaluate` prints."""

import numpy as np

from cytorisk.errors import counted, printable
from cytorisk.model.card import Sites
from cytorisk.model.file import ModelFile
from training.data.dataset import Dataset, fingerprint
from training.data.sample import describe_cases
from training.plain_text import paragraph, sections, table
from training.report.summary import performance_table, summarise_sites
from training.site.evaluate import MOST_NAMED, SiteCheck
from training.site.shifts import POWER, WANTED_SHIFT, watched

LARGEST_SHOWN = 10.0
# Added to the size of a flagged shift, so that it is listed before any other.
FLAGGED_FIRST = 1e9


def describe_site(model: ModelFile, dataset: Dataset, check: SiteCheck) -> str:
    parts = [paragraph(describe_counts(model, dataset, check))]
    if check.performance:
        parts.append(performance_table({"these cases": check.performance, "in validation": model.performance}))
    if check.sites:
        parts.append(summarise_sites(check.sites) if check.performance else _predicted_rates(check.sites))
    parts += (paragraph(f"CAUTION: {text}") for text in check.cautions)
    verdict = (paragraph(f"{check.verdict}: {reason}") for reason in check.reasons)
    return sections(*parts, _shift_table(model, check), paragraph(describe_power(model, check)), *verdict)


def describe_counts(model: ModelFile, dataset: Dataset, check: SiteCheck) -> str:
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


def largest_shifts(model: ModelFile, check: SiteCheck) -> dict[int, str]:
    """The features to show, by their position among the `watched`: the flagged ones, and then the largest."""
    sizes = [np.abs(shift.sizes) + np.where(shift.flagged, FLAGGED_FIRST, 0) for shift in check.shifts.values()]
    shown, features = np.sort(np.argsort(-np.max(sizes, axis=0), kind="stable")[:MOST_NAMED]), watched(model)
    return {j: model.features[features[j]] for j in shown.tolist()}


def _predicted_rates(sites: Sites) -> str:
    rows = ([printable(row.site), f"{row.cases:,}", f"{row.predicted_rate:.0%}"] for row in sites.by_site)
    return table(["site", "cases", "predicted rate"], rows)


def _shift_table(model: ModelFile, check: SiteCheck) -> str:
    shown = largest_shifts(model, check)
    rows = (
        [printable(name), *(f"{one.sizes[j]:+.2f}{' *' if one.flagged[j] else '  '}" for one in check.shifts.values())]
        for j, name in shown.items()
    )
    title = "shift in training SDs"
    if len(shown) < len(watched(model)):
        title += f", the {MOST_NAMED} largest"
    return table([title, *check.shifts], rows)


def describe_power(model: ModelFile, check: SiteCheck) -> str:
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
