"""The findings that flag a check: reasons not to use a model at a site."""

import numpy as np

from cytorisk.errors import counted, listed_in_full, printable
from cytorisk.features.plausibility import SIZES
from cytorisk.model.card import METRICS, Estimate
from cytorisk.model.file import ModelFile
from training.data.sample import Sample
from training.site.adapt import FEWEST_IN_A_CLASS, FEWEST_PATIENTS, OWN_MODEL, has_enough_cases, rescaling_helps
from training.site.findings import Cause, Finding
from training.site.shifts import (
    FEWEST_AT_A_SITE,
    MOST_DIFFERENCES,
    ServiceChecks,
    Shift,
    moved_features,
    still_binary,
    watched,
)

NOTHING_REFUSED = ServiceChecks(refused=set(), settings=[], versions=[], far_cases=0, far_features=[])


def find_faults(
    model: ModelFile,
    sample: Sample,
    shifts: dict[str, Shift],
    lower: dict[str, Estimate] | None,
    service: ServiceChecks = NOTHING_REFUSED,
) -> list[Finding]:
    """Find how these cases and their performance differ from development.

    `lower` has the figures that are clearly lower than then, by name. It is None without diagnoses.
    """
    found = other_case_mix(model, sample, shifts)
    if service.refused or moved_features(model, shifts):
        remedy = _choose_remedy(model, sample, labelled=lower is not None, is_same_mix=not found)
        found += _other_protocol(service, remedy)
        found += _other_scale(service, sample, remedy)
        found += _shifted_measurements(model, sample, shifts, remedy)
    return found + _lower_performance(model, lower or {})


def uninformative(model: ModelFile) -> list[Finding]:
    if not model.is_uninformative:
        return []
    reason = "In development, the model was not clearly better than chance."
    step = "Do not use this model at any site. Train again with more cases, or with other features."
    return [Finding("uninformative", reason, step)]


def other_version(service: ServiceChecks) -> list[Finding]:
    """Return the findings for a check that has failed. Another version alone is often harmless."""
    step = (
        "Extract the features again with the versions that were used in training, and evaluate again. Until then, do "
        "not use the model on these cases, and do not rescale or retrain it with them: their values may be wrong."
    )
    return [Finding("version", text, step) for text in service.versions]


def mostly_refused(scored: int, refused: int) -> list[Finding]:
    """Report one site's rows if most were refused. Among the other sites' rows they can be too few to show."""
    if refused <= scored or refused < FEWEST_AT_A_SITE:
        return []
    reason = f"Most of its rows were refused: {refused:,} of {scored + refused:,}."
    return [Finding("scale", reason, "Correct its refused rows, which are listed by reason, and evaluate again.")]


def _other_protocol(service: ServiceChecks, remedy: str) -> list[Finding]:
    step = f"Measure the cases again with the training settings, and evaluate again. If you cannot, {remedy}."
    return [Finding("protocol", f"{text} The service refuses such cases.", step) for text in service.settings]


def _other_scale(service: ServiceChecks, sample: Sample, remedy: str) -> list[Finding]:
    if not service.far_cases:
        return []
    reason = (
        f"The scale differs from that of the training data: {service.far_cases:,} of {len(sample.y):,} cases are so "
        f"far outside the training range of {listed_in_full(service.far_features)} that the service would refuse them."
    )
    step = f"Check the units, convert the values, and evaluate again. If you cannot, {remedy}."
    return [Finding("scale", reason, step)]


def other_case_mix(model: ModelFile, sample: Sample, shifts: dict[str, Shift]) -> list[Finding]:
    """Report the 0/1 findings and levels that have become more or less common. They have no scale to correct."""
    is_binary = still_binary(model, sample)
    moved = [j for j in moved_features(model, shifts) if is_binary[j]]
    if not moved:
        return []
    benign = model.data.benign
    malignant = model.data.malignant
    shares = []
    for j in moved[:MOST_DIFFERENCES]:
        before = np.average([benign.means[j], malignant.means[j]], weights=[benign.cases, malignant.cases])
        now = np.nanmean(sample.X[:, j])
        shares.append(f"{printable(model.features[j])} is in {now:.0%} of these cases, and {before:.0%} in development")
    if len(moved) > MOST_DIFFERENCES:
        shares.append(f"and {counted(len(moved) - MOST_DIFFERENCES, 'other')} changed too")
    reason = f"The case mix differs, by more than the share of cancers explains: {'; '.join(shares)}."
    step = (
        "Check that these findings are reported by the same rules as in development. If they are, this site sees other "
        f"patients, which rescaling cannot correct: {OWN_MODEL}."
    )
    return [Finding("case_mix", reason, step)]


def _shifted_measurements(model: ModelFile, sample: Sample, shifts: dict[str, Shift], remedy: str) -> list[Finding]:
    is_binary = still_binary(model, sample)
    names = [model.features[j] for j in moved_features(model, shifts) if not is_binary[j]]
    if not names:
        return []
    reason = f"{len(names):,} of the {len(watched(model)):,} features shifted: {listed_in_full(names)}."
    suspects = "the units, the equipment and its settings"
    if model.feature_set == "wdbc" and any(name.startswith(SIZES) for name in names):
        suspects = "the microscope's magnification and pixel scale"
    step = (
        f"Do not rely on this model here until the cause is found. Check {suspects}, and evaluate again. If the "
        f"difference is permanent, {remedy}."
    )
    return [Finding("shift", reason, step)]


def _lower_performance(model: ModelFile, lower: dict[str, Estimate]) -> list[Finding]:
    causes: dict[str, tuple[Cause, str]] = {
        "auc": (
            "lower_auc",
            "Do not use this model here: it ranks these cases less well, and no other threshold or scale corrects "
            f"that. Check the diagnoses and how the cases were measured. If both are right, {OWN_MODEL}.",
        ),
        "sensitivity": (
            "lower_sensitivity",
            "Do not rely on a benign classification here. Check the diagnoses and measurements of the missed cancers, "
            f"which --predictions lists. If they are right, {OWN_MODEL}, which also chooses a new threshold.",
        ),
        "specificity": (
            "lower_specificity",
            "Expect more false alarms here. Check whether these benign cases are typical of the site, and not only "
            f"those that looked suspicious. If they are typical, {OWN_MODEL}.",
        ),
    }
    findings = []
    for name, figure in lower.items():
        cause, step = causes[name]
        reason = (
            f"{METRICS[name].title} is clearly lower: it is {figure.estimate or 0:.3f} here, and was "
            f"{model.performance[name].estimate or 0:.3f} in development."
        )
        findings.append(Finding(cause, reason, step))
    return findings


def _choose_remedy(model: ModelFile, sample: Sample, *, labelled: bool, is_same_mix: bool) -> str:
    """Say what to do if a difference in the measurements is permanent. `adapt` is tried before it is advised."""
    if not (labelled and has_enough_cases(sample)):
        return (
            f"evaluate at least {FEWEST_PATIENTS} patients with their diagnoses, {FEWEST_IN_A_CLASS} in each class, to "
            "learn whether the model can be rescaled"
        )
    if is_same_mix and rescaling_helps(model, sample):
        return "rescale the model with cytorisk adapt, using these cases"
    return f"{OWN_MODEL}, because rescaling would not make this one fit"
