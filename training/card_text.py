"""What a card says of a model's purpose, data, limits, threshold and performance, with the cautions on those."""

import math

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import counted
from cytorisk.features.feature_set import Kind
from cytorisk.model.card import Adaptation, ClassSummary, Data, LeftOut, Performance
from training.data.dataset import Dataset, fingerprint, is_from_wdbc
from training.data.sample import Sample, count_patients, describe_cases
from training.plain_text import ordinal
from training.selection.procedure import Selection
from training.selection.threshold import CAP, ThresholdRule
from training.settings import Settings
from training.validation.nested import Validation

WDBC_SOURCE = "Breast Cancer Wisconsin (Diagnostic), by Wolberg, Mangasarian and Street (UCI, CC BY 4.0)"
OWN_SOURCE = "A table supplied by the person who trained this model"
NO_DEVICE = "It is not a certified medical device and does not give a diagnosis."
LOW_SPECIFICITY = 0.5
# With fewer patients than this in a class, benchmarks/coverage.py finds that the intervals cover too little.
SMALL_CLASS = 50


def describe_data(dataset: Dataset) -> Data:
    sample = dataset.sample
    return Data(
        source=WDBC_SOURCE if is_from_wdbc(sample) else OWN_SOURCE,
        sha256=fingerprint(sample),
        cases=len(sample.y),
        benign=_summarise_class(sample.X, ~sample.y),
        malignant=_summarise_class(sample.X, sample.y),
        patients=count_patients(sample.patients) if sample.has_repeats else None,
        left_out=dataset.left_out if dataset.left_out.total else None,
    )


def intended_use(data: Data, kind: Kind, features: int) -> str:
    measurements = counted(features, "measurement")
    if _are_of_nuclei(data, kind):
        return (
            "Decision support for a clinician who examines a fine-needle aspirate of a breast mass. The model "
            f"estimates the probability that the mass is malignant, from {measurements} of its cell nuclei. "
            f"{NO_DEVICE}"
        )
    return (
        "Decision support for a clinician. The model estimates the probability that a case is malignant, as defined "
        f"by the training labels, from {measurements} chosen by the person who trained it. {NO_DEVICE}"
    )


def limits(data: Data, kind: Kind, adaptation: Adaptation | None = None) -> list[str]:
    share = f"{data.malignant_share:.0%} of the training cases were malignant."
    if adaptation and adaptation.prevalence:
        share = (
            f"The probabilities were adapted to assume that {100 * adaptation.prevalence:.3g}% of cases are malignant."
        )
    correlated = "Many features are" if _are_of_nuclei(data, kind) else "Features may be"
    origin = _rescaled_limits(data, adaptation) if adaptation and adaptation.cases else _trained_limits(data, kind)
    return [
        *origin,
        f"{share} Where cancer is less common, the probabilities are too high, and where it is more common, they are "
        "too low.",
        "A benign classification does not rule out cancer.",
        "The stability interval shows how much a probability changes when the model is retrained on resampled cases. "
        "It is not a confidence interval.",
        f"{correlated} highly correlated, so a selected feature is not necessarily a cause, and another feature could "
        "replace it.",
    ]


def left_out_cautions(left_out: LeftOut) -> list[str]:
    if not left_out.total:
        return []
    return [
        f"The model was made without {counted(left_out.total, 'row')} of the table ({left_out}). If those cases "
        "differ from the others, the reported performance does not apply to similar cases."
    ]


def _are_of_nuclei(data: Data, kind: Kind) -> bool:
    return kind == "wdbc" or data.source == WDBC_SOURCE


def _trained_limits(data: Data, kind: Kind) -> list[str]:
    origin = "one centre" if data.source == WDBC_SOURCE else "one table"
    scale = (
        "The measurements come from a microscope image of an aspirate, not from a mammogram. They must have the same "
        "pixel scale as the training data."
        if _are_of_nuclei(data, kind)
        else "The measurements must be made with the same tool, settings and units as the training data."
    )
    return [
        f"The model was trained and validated on {data.cases:,} cases from {origin}. It has not been tested on "
        "independent data.",
        f"{scale} Otherwise the predictions will be wrong, although they may look plausible. Before use, run cytorisk "
        "evaluate on your own labelled cases.",
    ]


def _rescaled_limits(data: Data, adaptation: Adaptation) -> list[str]:
    return [
        f"The model was trained on {data.cases:,} cases measured elsewhere, and rescaled with the cases of "
        f"{adaptation.cases:,} local patients. Only the scale of each feature was estimated from the local cases.",
        "The measurements must be made in the same way as those local cases. Otherwise the predictions will be wrong, "
        "although they may look plausible. Run cytorisk evaluate as more diagnoses become available.",
    ]


def _summarise_class(X: Floats, rows: Mask) -> ClassSummary:
    """Summarise the values that are not missing. If the class has fewer than two, the mean of all cases stands in."""
    few = (~np.isnan(X[rows])).sum(axis=0) < 2
    values = np.where(few, np.nanmean(X, axis=0), X[rows])
    means = np.nanmean(values, axis=0)
    sds = np.nanstd(values, axis=0, ddof=1)
    return ClassSummary(cases=len(values), means=means.tolist(), sds=sds.tolist())


def performance_cautions(performance: Performance, selection: Selection, settings: Settings) -> list[str]:
    found = []
    sample = selection.sample
    cancers = sample.cancers
    unit = "patients with cancer" if sample.has_repeats else "cancers"
    rule = ThresholdRule.of(settings)
    active = int(np.count_nonzero(selection.model.coefficients))
    if not (performance.beats_chance and active):
        found.append(
            f"This model is uninformative: with an AUC of {performance.auc} and {counted(active, 'active feature')}, "
            "it is not clearly better than chance. Too few cases may be the cause, so this does not show that the "
            "features are useless. Do not use this model."
        )
    if rule.fixed is None and not rule.safe_rank(cancers):
        needed = math.ceil(math.log(1 - rule.confidence) / math.log(rule.sensitivity))
        found.append(
            f"The {cancers} {unit} can support a sensitivity of only {rule.supported_sensitivity(cancers):.3f}. At "
            f"least {needed} are required for a sensitivity of {settings.sensitivity:g}."
        )
    found += specificity_cautions(
        performance, "or choose another threshold from the training report's operating points"
    )
    if selection.refitted:
        found.append(
            "The coefficients were refitted without a penalty. This tends to push the probabilities too close to 0 or "
            "1, and can greatly increase the log-loss."
        )
    elif settings.refit:
        found.append(
            "The selected features separate the classes perfectly, so the unpenalised refit has no finite solution. "
            "The penalised coefficients are used instead."
        )
    if sample.smaller_class < SMALL_CLASS:
        found.append(
            f"With only {sample.smaller_class} {'patients' if sample.has_repeats else 'cases'} in the smaller class, "
            "the confidence intervals are approximate. A 95% interval may contain the true value considerably less "
            "than 95% of the time."
        )
    return found


def specificity_cautions(performance: Performance, remedy: str) -> list[str]:
    specificity = performance.specificity.estimate
    if specificity is None or specificity >= LOW_SPECIFICITY:
        return []
    return [
        f"At its threshold, the model classifies {1 - specificity:.0%} of benign cases as malignant, so a malignant "
        f"classification gives little information. Use the probability instead, {remedy}."
    ]


def threshold_reason(threshold: float, sample: Sample, settings: Settings) -> str:
    if settings.threshold is not None:
        return "The threshold was set manually, so it does not guarantee any sensitivity."
    rule = ThresholdRule.of(settings)
    rank = rule.safe_rank(sample.cancers)
    target = rule.supported_sensitivity(sample.cancers)
    cancers = f"the {sample.cancers:,} malignant cases"
    if sample.has_repeats:
        cancers = f"the {sample.cancers:,} patients with cancer (using each patient's lowest score)"
    lowest = f"{ordinal(rank)} lowest" if rank > 1 else "lowest"
    score = f"the {lowest} score among {cancers} in cross-validation, averaged over the repeats"
    origin = f"It is {score}."
    if threshold == CAP:
        origin = f"It is capped at {CAP}, although {score}, would allow a higher threshold."
    return (
        f"The threshold was chosen to give a sensitivity of at least {target:.3g}, with about "
        f"{100 * settings.confidence:.3g}% confidence. {origin} The guarantee is approximate, because the scores come "
        "from the cross-validation models and not from the final model."
    )


def validation_method(validation: Validation, settings: Settings) -> str:
    patients = validation.outcomes.patients
    tested = describe_cases(patients)
    if settings.test_fraction is None:
        method = f"Nested cross-validation ({settings.repeats} x {settings.folds} folds) on {tested}."
    else:
        method = f"A stratified hold-out of {tested}. The final model was then fitted on all cases."
    steps = "Every training step"
    if settings.threshold is None:
        steps += ", including the choice of threshold,"
    text = f"{method} {steps} was repeated without the held-out cases."
    if count_patients(patients) < len(patients):
        text += " Each patient's cases were held out together, and the confidence intervals count patients, not cases."
    return text
