"""The table of thresholds to choose from, each with what it did in validation."""

import math
from dataclasses import dataclass, replace

from cytorisk.model.card import UNDEFINED, Estimate, OperatingPoint, Performance
from cytorisk.model.formula import is_malignant, probability
from training.selection.procedure import Selection
from training.selection.threshold import cancer_scores, offered_rules
from training.settings import Settings
from training.validation.nested import Validation
from training.validation.performance import (
    Outcomes,
    effective_cases,
    extended,
    measure,
    sensitivity,
    specificity,
    wilson,
)


@dataclass(frozen=True)
class Share:
    """A share of all cases, with its 95% interval."""

    estimate: float
    low: float
    high: float


def operating_points(selection: Selection, validation: Validation, settings: Settings) -> list[OperatingPoint]:
    sample = selection.sample
    scores = cancer_scores(selection, settings)
    prevalence = float(sample.y.mean())
    patients = effective_cases(sample.patients)
    points = []
    for rule, flagged in zip(offered_rules(settings), validation.flagged, strict=True):
        outcomes = replace(validation.outcomes, flagged=flagged)
        threshold = rule.threshold(scores)
        caught = sensitivity(outcomes)
        if rule.fixed is None and rule.safe_rank(len(scores)) <= 1:
            # The lowest score can lie far below every other cancer's, and validation still misses that cancer.
            caught = extended(caught, 1)
        cleared = _specificity_at(threshold, outcomes)
        points.append(
            OperatingPoint(
                option=rule.flags,
                threshold=threshold,
                sensitivity=caught,
                specificity=cleared,
                ppv=sampled_predictive_value(caught, cleared, wilson(prevalence, patients)),
                npv=sampled_predictive_value(cleared, caught, wilson(1 - prevalence, patients)),
                prevalence=prevalence,
            )
        )
    return points


def served_performance(selection: Selection, validation: Validation, served: OperatingPoint) -> Performance:
    """Return the card's figures, whose sensitivity and specificity are those of the served operating point."""
    figures = dict(measure(validation.outcomes), sensitivity=served.sensitivity, specificity=served.specificity)
    if not selection.model.coefficients.any():  # one probability for every case has no slope
        figures["calibration_slope"] = UNDEFINED
    return Performance(**figures)


def sampled_predictive_value(own: Estimate, other: Estimate, prevalence: Estimate) -> Estimate:
    """Return `predictive_value` for a prevalence that is itself estimated. The two errors add in squares."""
    known = predictive_value(own, other, prevalence.estimate or 0)
    if known.estimate is None or known.low is None or known.high is None:
        return known
    if_rare = predictive_value(own, other, prevalence.low or 0).estimate or 0
    if_common = predictive_value(own, other, prevalence.high or 0).estimate or 0
    below = math.hypot(known.estimate - known.low, known.estimate - if_rare)
    above = math.hypot(known.high - known.estimate, if_common - known.estimate)
    return extended(known, max(known.estimate - below, 0), min(known.estimate + above, 1))


def predictive_value(own: Estimate, other: Estimate, prevalence: float) -> Estimate:
    """Return how often a call is right, by Bayes's rule, from the rate at which each class is classified correctly.

    `own` is that rate in the class that is called, and `prevalence` that class's share. The interval combines the two
    rates' intervals by the method of variance estimates recovery (MOVER; Donner and Zou, 2012).
    """
    right = Share(*(prevalence * (value or 0) for value in (own.estimate, own.low, own.high)))
    wrong = Share(*((1 - prevalence) * (1 - (value or 0)) for value in (other.estimate, other.high, other.low)))
    if right.estimate + wrong.estimate == 0:  # no case got this call
        return UNDEFINED
    share = right.estimate / (right.estimate + wrong.estimate)
    low = _least_share(right, wrong)
    high = 1 - _least_share(wrong, right)
    return Estimate(estimate=share, low=min(low, share), high=max(high, share))


def _specificity_at(threshold: float, outcomes: Outcomes) -> Estimate:
    """Return the specificity of the threshold's rule, with an interval that also covers the served threshold.

    That threshold can be far from those of the validation splits.
    """
    served = specificity(replace(outcomes, flagged=is_malignant(probability(outcomes.log_odds), threshold)))
    return extended(specificity(outcomes), served.low, served.high)


def _least_share(part: Share, rest: Share) -> float:
    """Return the lower limit of part / (part + rest), from MOVER's lower limit of the ratio part / rest."""
    a = part.low * (2 * part.estimate - part.low)
    b = rest.high * (2 * rest.estimate - rest.high)
    product = part.estimate * rest.estimate
    return a / (a + product + math.sqrt(max(product**2 - a * b, 0))) if a else 0.0
