"""What `evaluate` prints, and its JSON."""

import json
from dataclasses import asdict

import numpy as np

from cytorisk.errors import counted, printable
from cytorisk.model.card import METRICS, UNDEFINED, Performance
from cytorisk.model.file import ModelFile
from training.data.dataset import fingerprint
from training.data.sample import describe_cases
from training.plain_text import paragraph, sections, table
from training.report.summary import performance_table, summarise_sites, summarise_subgroups
from training.site.evaluate import SiteCheck
from training.site.shifts import POWER, WANTED_SHIFT, watched

MOST_SHIFTS = 30
LARGEST_SHOWN = 10.0
# Added to the size of a flagged shift, so that it is listed before any other.
FLAGGED_FIRST = 1e9


def describe_site(model: ModelFile, check: SiteCheck) -> str:
    """Describe a check. The verdict comes last, where it stays on the screen."""
    labelled = check.performance is not None
    parts = [paragraph(describe_counts(model, check))]
    if check.performance:
        parts.append(performance_table({"these cases": check.performance, "development": model.performance}))
    if check.sites:
        parts.append(summarise_sites(check.sites, labelled=labelled))
    parts += summarise_subgroups(check.subgroups, labelled=labelled)
    parts += [_shift_table(model, check), paragraph(describe_power(model, check))]
    parts += [paragraph(f"CAUTION: {text}") for text in check.cautions]
    first, *others = check.reasons
    parts.append(paragraph(f"{check.verdict}: {first}"))
    parts += [paragraph(f"Also: {reason}") for reason in others]
    return sections(*parts, paragraph(f"Next step: {check.next_step}"))


def check_as_json(model: ModelFile, check: SiteCheck, provenance: dict[str, str]) -> bytes:
    """`provenance` names the files that were checked, and the time."""
    performance = check.performance or Performance(**dict.fromkeys(METRICS, UNDEFINED))
    sites = [site.model_dump() for site in check.sites.by_site] if check.sites else []
    subgroups = [subgroup.model_dump() for subgroup in check.subgroups]
    if check.performance is None:
        for group in sites + subgroups:
            group.update(
                dict.fromkeys(group.keys() & {*METRICS, "observed_rate"}, UNDEFINED.model_dump()), malignant=None
            )
    document = {
        "verdict": check.verdict,
        "reasons": check.reasons,
        "causes": [finding.cause for finding in check.findings],
        "next_step": check.next_step,
        "cautions": check.cautions,
        "model_id": model.model_id,
        **provenance,
        "cases": len(check.outcomes.y),
        "malignant": int(check.outcomes.y.sum()) if check.performance else None,
        "performance": performance.model_dump(),
        "development": model.performance.model_dump(),
        "sites": sites,
        "subgroups": subgroups,
        "refusals": [asdict(refusal) for refusal in check.dataset.refusals],
    }
    return json.dumps(document, indent=2).encode() + b"\n"


def describe_counts(model: ModelFile, check: SiteCheck) -> str:
    dataset = check.dataset
    sample = dataset.sample
    cases = describe_cases(sample.patients)
    text = f"Model {model.model_id} on {cases}, at threshold {model.threshold:.3g}: it {_classifications(check)}"
    if dataset.refused.total:
        text += f" Refused and left out: {counted(dataset.refused.total, 'row')}"
        text += f" ({dataset.refused})." if check.performance else "."
    filled = int(np.isnan(sample.X[:, dataset.features.is_required]).any(axis=1).sum())
    if filled:
        text += f" Missing values were filled in for {counted(filled, 'case')}."
    if dataset.unmatched:
        text += f" Not yet diagnosed, and left out: {counted(dataset.unmatched, 'case')}."
    if check.performance and not model.training_cases and fingerprint(sample) == model.data.sha256:
        text += " These are the model's own training cases, so the results are optimistic."
    return f"{text} {dataset.unit}"


def largest_shifts(model: ModelFile, check: SiteCheck) -> dict[int, str]:
    """Return the features to show, by their position among the `watched`: the flagged ones, and then the largest."""
    sizes = [np.abs(shift.sizes) + np.where(shift.flagged, FLAGGED_FIRST, 0) for shift in check.shifts.values()]
    shown = np.sort(np.argsort(-np.max(sizes, axis=0), kind="stable")[:MOST_SHIFTS])
    features = watched(model)
    return {j: model.features[features[j]] for j in shown.tolist()}


def describe_power(model: ModelFile, check: SiteCheck) -> str:
    sizes = []
    for name, shift in check.shifts.items():
        size = f"{shift.visible:.1f} SD" if shift.visible < LARGEST_SHOWN else f"{LARGEST_SHOWN:g} SD or more"
        sizes.append(f"{size} ({name})")
    text = (
        f"For a typical feature, the smallest shift that this check detects with {POWER:.0%} power is "
        f"{', '.join(sizes)}."
    )
    if check.performance is None:
        text += " Without diagnoses, a shift is harder to detect if it resembles a change in the prevalence of cancer."
    if model.feature_set == "wdbc":
        text += f" For comparison, a 10% error in lengths shifts the size features by about {WANTED_SHIFT:.1f} SD."
        if check.performance is None:
            text += " Such an error is often missed."
    return text


def _classifications(check: SiteCheck) -> str:
    y = check.outcomes.y
    flagged = check.outcomes.flagged[0]
    if check.performance is None:
        return (
            f"classified {flagged.sum():,} as malignant. The feature means suggest that about "
            f"{check.malignant_share:.0%} are malignant."
        )
    missed = f"missed {(y & ~flagged).sum():,} of {y.sum():,} cancers"
    alarms = f"classified {(~y & flagged).sum():,} of {(~y).sum():,} benign cases as malignant"
    if y.all():
        return f"{missed}. There are no benign cases, so only its sensitivity can be measured."
    if not y.any():
        return f"{alarms}. There are no malignant cases, so only its specificity can be measured."
    return f"{missed} and {alarms}."


def _shift_table(model: ModelFile, check: SiteCheck) -> str:
    shown = largest_shifts(model, check)
    rows = []
    for j, name in shown.items():
        sizes = [f"{shift.sizes[j]:+.2f}{' *' if shift.flagged[j] else '  '}" for shift in check.shifts.values()]
        rows.append([printable(name), *sizes])
    title = "shift in training SDs (* flagged)"
    if len(shown) < len(watched(model)):
        title += f", the {MOST_SHIFTS} largest"
    return table([title, *check.shifts], rows)
