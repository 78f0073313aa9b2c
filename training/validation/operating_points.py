"""The table of thresholds to choose from, each with what it did in validation."""

import math
from dataclasses import replace

from cytorisk.model.card import UNDEFINED, Estimate, OperatingPoint
from training.selection.procedure import Selection
from training.selection.threshold import cancer_scores, offered_rules
from training.settings import Settings
from training.validation.nested import Validation
from training.validation.performance import sensitivity, specificity


def operating_points(selection: Selection, validation: Validation, settings: Settings) -> list[OperatingPoint]:
    scores, prevalence, points = cancer_scores(selection, settings), float(selection.sample.y.mean()), []
    for rule, flagged in zip(offered_rules(settings), validation.flagged, strict=True):
        outcomes = replace(validation.outcomes, flagged=flagged)
        caught, cleared = sensitivity(outcomes), specificity(outcomes)
        points.append(
            OperatingPoint(
                option=rule.flags,
                threshold=rule.threshold(scores),
                sensitivity=caught,
                specificity=cleared,
                ppv=predictive_value(caught, cleared, prevalence),
                npv=predictive_value(cleared, caught, 1 - prevalence),
                prevalence=prevalence,
            )
        )
    return points


def predictive_value(own: Estimate, other: Estimate, prevalence: float) -> Estimate:
    """How often a call is right, by Bayes's rule, from the rate at which each class is classified correctly.

    `own` is that rate in the class that is called, and `prevalence` that class's share. The interval combines the two
    rates' intervals by the method of variance estimates recovery (MOVER; Donner and Zou, 2012).
    """
    right = [prevalence * (value or 0) for value in (own.estimate, own.low, own.high)]
    wrong = [(1 - prevalence) * (1 - (value or 0)) for value in (other.estimate, other.high, other.low)]
    if right[0] + wrong[0] == 0:  # no case got this call
        return UNDEFINED
    share = right[0] / (right[0] + wrong[0])
    low, high = _least_share(right, wrong), 1 - _least_share(wrong, right)
    return Estimate(estimate=share, low=min(low, share), high=max(high, share))


def _least_share(part: list[float], rest: list[float]) -> float:
    """The lower limit of part / (part + rest), from MOVER's lower limit of the ratio part / rest.

    Each is given as its estimate, its lower limit and its upper limit.
    """
    a, b = part[1] * (2 * part[0] - part[1]), rest[2] * (2 * rest[0] - rest[2])
    product = part[0] * rest[0]
    return a / (a + product + math.sqrt(max(product**2 - a * b, 0))) if a else 0.0
