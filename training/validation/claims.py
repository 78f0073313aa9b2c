"""What a card may claim about its threshold and its performance, and the cautions that they call for."""

import math

import numpy as np

from cytorisk.errors import counted
from cytorisk.model.card import Performance
from training.data.sample import Sample, count_patients, describe_cases
from training.plain_text import ordinal
from training.selection.procedure import Selection
from training.selection.threshold import CAP, ThresholdRule
from training.settings import Settings
from training.validation.nested import Validation

LOW_SPECIFICITY = 0.5
# With fewer patients than this in a class, benchmarks/coverage.py finds that the intervals cover too little.
SMALL_CLASS = 50


def cautions(performance: Performance, selection: Selection, settings: Settings) -> list[str]:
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
