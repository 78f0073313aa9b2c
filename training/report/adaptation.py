"""What `adapt` says: whether adapting helped, what changed, and which model to serve."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from cytorisk.errors import counted, printable
from cytorisk.features.protocol import shown
from cytorisk.features.pyradiomics import VERSIONS
from cytorisk.model.card import Adaptation
from cytorisk.model.file import ModelFile
from training.data.dataset import Dataset
from training.plain_text import paragraph, sections, table
from training.report.summary import describe_claims, shown_features
from training.site.adapt import OWN_MODEL, describe_harm
from training.site.faults import other_case_mix
from training.site.shifts import MOST_DIFFERENCES, labelled_shifts, run_service_checks, watched

# A smaller share of the log-loss is not worth replacing a model for, even if the gain is beyond chance.
LEAST_GAIN = 0.05


@dataclass(frozen=True)
class Advice:
    headline: str
    reasons: list[str]  # what changed, and the evidence
    next_step: str
    serve: bool  # whether the new model is the one to serve


def advise(parent: ModelFile, model: ModelFile, dataset: Dataset | None) -> Advice:
    """`model` was adapted from `parent`, with `dataset` if its scale was."""
    adaptation = model.adaptation
    assert adaptation is not None
    new = f"the new model, {model.model_id}"
    original = f"the original model, {parent.model_id}"
    changes = _prevalence_change(parent, model)
    before = adaptation.parent_performance
    if dataset is None or before is None:
        reasons = [*changes, "No cases were given, so whether this helps was not measured."]
        if parent.is_uninformative:
            step = "Serve neither model, because the original is not clearly better than chance."
            return Advice("Adapting cannot help this model", reasons, step, serve=False)
        step = f"Serve {new}, where that prevalence holds. Check it with cytorisk evaluate on consecutive cases."
        return Advice("Adapted to another prevalence", reasons, step, serve=True)

    after = model.performance
    evidence = (
        f"On the local cases, the log-loss goes from {before.log_loss.estimate:.3f} to {after.log_loss.estimate:.3f}, "
        f"a change of {adaptation.log_loss_change}; lower is better. The sensitivity goes from "
        f"{before.sensitivity.estimate:.3f} to {after.sensitivity.estimate:.3f}, and the specificity from "
        f"{before.specificity.estimate:.3f} to {after.specificity.estimate:.3f}."
    )
    protocol = _protocol_changes(parent, model)
    results = [evidence, _scale_change(model, adaptation), *changes]
    reasons = protocol + results
    service = run_service_checks(parent, dataset)
    if service.versions:
        step = f"Keep {original}. Extract the features again with the training versions, and evaluate it on them."
        return Advice("Adapted to values that may be wrong", service.versions + reasons, step, serve=False)
    mix = other_case_mix(parent, dataset.sample, labelled_shifts(parent, dataset.sample))
    if mix:
        return Advice("Adapting is not enough", [*protocol, mix[0].reason, *results], mix[0].next_step, serve=False)
    if describe_harm(after, before, parent.performance):
        step = f"Keep {original}, unless you know that the scale differs."
        if service.settings:
            step = f"Measure the cases again with the training settings, and keep {original}. Or {OWN_MODEL}."
        return Advice("Adapting did not help", reasons, step, serve=False)
    serve = f"Serve {new}, for cases that are measured like these. Check it with cytorisk evaluate on later cases."
    change = adaptation.log_loss_change
    if change.is_below(0) and -(change.estimate or 0) >= LEAST_GAIN * (before.log_loss.estimate or 0):
        return Advice("Adapting helped", reasons, serve, serve=True)
    is_needed = bool(service.refused or changes)
    step = serve if is_needed else f"Keep {original}, unless you know that the scale differs."
    return Advice("Rescaling made little difference", reasons, step, serve=is_needed)


def summarise_adaptation(model: ModelFile, advice: Advice) -> str:
    adaptation = model.adaptation
    assert adaptation is not None
    first, *others = advice.reasons
    parts = [paragraph(text) for text in (f"{advice.headline}. {first}", *others, f"Next step: {advice.next_step}")]
    parts.append(f"Model {model.model_id}, adapted from {adaptation.parent}.")
    changes = zip(model.features, adaptation.factors, adaptation.shifts, strict=True)
    rows = []
    for name, factor, shift in compress(changes, shown_features(model)):
        if (factor, shift) != (1, 0):
            rows.append([printable(name), f"{factor:.4g}", f"{shift:+.4g}" if shift else ""])
    if rows:
        parts.append(table(["local = factor x training + offset", "factor", "offset"], rows))
    return sections(*parts, *describe_claims(model))


def _protocol_changes(parent: ModelFile, model: ModelFile) -> list[str]:
    """Say which cases the new model refuses that the original accepts, and what it no longer checks."""
    changes = []
    for name in dict.fromkeys([*parent.protocol, *model.protocol]):
        if name.rpartition(": ")[2] in VERSIONS.values():  # another version is never refused
            continue
        setting = printable(name)
        old = parent.protocol.get(name, [])
        new = model.protocol.get(name, [])
        lost = " or ".join(shown(value) for value in old if value not in new)
        added = " or ".join(shown(value) for value in new if value not in old)
        accepted = " or ".join(map(shown, new))
        if old and not new:
            changes.append(f"The new model no longer checks {setting}.")
        elif lost:
            changes.append(f"The new model refuses cases whose {setting} is {lost}. It accepts only {accepted}.")
        elif old and added:
            changes.append(f"The new model also accepts cases whose {setting} is {added}.")
    if model.protocol.keys() - parent.protocol.keys():
        changes.append(
            "The new model remembers more settings than the original, and refuses cases that differ in them."
        )
    if len(changes) > MOST_DIFFERENCES:
        changes[MOST_DIFFERENCES:] = [f"It has {counted(len(changes) - MOST_DIFFERENCES, 'more change')} of protocol."]
    return [" ".join(changes)] if changes else []


def _scale_change(model: ModelFile, adaptation: Adaptation) -> str:
    used = watched(model)
    factors = np.take(adaptation.factors, used)
    offsets = np.count_nonzero(np.take(adaptation.shifts, used))
    scaled = factors[factors != 1]
    parts = []
    if len(scaled):
        size = f"{scaled[0]:.3g}" if len(scaled) == 1 else f"{scaled.min():.3g} to {scaled.max():.3g}"
        parts.append(f"{len(scaled):,} got a scale factor ({size})")
    if offsets:
        parts.append(f"{offsets:,} got an offset")
    changed = " and ".join(parts) or "none was rescaled"
    return f"Of the model's {counted(len(used), 'required feature')}, {changed}."


def _prevalence_change(parent: ModelFile, model: ModelFile) -> list[str]:
    if model.assumed_prevalence == parent.assumed_prevalence:
        return []
    return [
        f"The probabilities now assume that {100 * model.assumed_prevalence:.3g}% of cases are malignant, and not "
        f"{100 * parent.assumed_prevalence:.3g}%. The threshold moved with them, so that changes no classification."
    ]
