"""Performance on cases that a model did not see, with 95% intervals that reflect the number of patients."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaincinv, expit, logit, ndtri

from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.model.card import METRICS, UNDEFINED, Estimate, Performance
from cytorisk.model.formula import is_malignant, probability
from solver import fit_newton
from training.data.sample import Sample, count_patients, number_patients
from training.selection.folds import generator, strata
from training.validation.roc import Placements, specificity_at_full_sensitivity

TAIL = 0.025
Z = float(ndtri(1 - TAIL))
RESAMPLES = 1000
# Log-odds that differ by less than this are equal.
ROUNDING = 1e-6
LARGEST_SHIFT = 100.0


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Scored cases with their diagnoses.

    Each repeat scores every case once. A figure is the mean over the repeats, and its interval counts patients.
    """

    y: Mask  # (n,)
    log_odds: Floats  # (repeats, n)
    flagged: Mask  # (repeats, n), classified malignant
    patients: Integers  # (n,), given as in `Sample`, and then numbered from 0
    widening: float = 1.0  # of standard errors; above 1 if models trained on parts stand in for the served one

    def __post_init__(self) -> None:
        object.__setattr__(self, "patients", number_patients(self.patients, len(self.y)))

    @classmethod
    def at_threshold(cls, sample: Sample, log_odds: Floats, threshold: float) -> Self:
        return cls(sample.y, log_odds, is_malignant(probability(log_odds), threshold), sample.patients)

    def of_cases(self, rows: Mask) -> Outcomes:
        return Outcomes(self.y[rows], self.log_odds[:, rows], self.flagged[:, rows], self.patients[rows], self.widening)

    @property
    def log_losses(self) -> Floats:
        """Each case's log-loss, averaged over the repeats."""
        losses: Floats = np.logaddexp(0, np.where(self.y, -self.log_odds, self.log_odds)).mean(axis=0)
        return losses

    @property
    def smaller_class(self) -> int:
        """The number of patients with a case of the class that fewer patients have."""
        return min(count_patients(self.patients[rows]) for rows in (self.y, ~self.y))


def measure(outcomes: Outcomes) -> Performance:
    """Return every metric. With under two patients in a class, only the sensitivity and specificity can be defined."""
    y = outcomes.y
    eta = outcomes.log_odds
    patients = outcomes.patients
    rates = {"sensitivity": sensitivity(outcomes), "specificity": specificity(outcomes)}
    if outcomes.smaller_class < 2:
        return Performance(**dict.fromkeys(METRICS, UNDEFINED) | rates)
    log_losses = outcomes.log_losses
    squared_errors = ((probability(eta) - y) ** 2).mean(axis=0)

    def figures(rows: Integers) -> list[float]:
        cleared = specificity_at_full_sensitivity(eta[:, rows], y[rows])
        return [log_losses[rows].mean(), squared_errors[rows].mean(), cleared]

    log_loss, brier, cleared = resampled(y, patients, figures)
    return Performance(
        auc=_auc(outcomes),
        log_loss=_widened_loss(log_loss, outcomes.widening),
        brier=_widened_loss(brier, outcomes.widening, most=1),
        calibration_slope=_calibration_slope(eta, y, patients, outcomes.widening),
        calibration_in_the_large=calibration_in_the_large(outcomes),
        specificity_at_full_sensitivity=_at_least_wilsons(cleared, patients[~y]),
        **rates,
    )


def clearly_lower(found: Mapping[str, Estimate], development: Performance) -> dict[str, Estimate]:
    """Return those of the AUC, sensitivity and specificity whose interval lies wholly below that in development."""
    names = ("auc", "sensitivity", "specificity")
    return {name: found[name] for name in names if found[name].is_below(development[name].low)}


def sensitivity(outcomes: Outcomes) -> Estimate:
    """Return the share of malignant cases that were flagged, which is not defined if there are none."""
    if not outcomes.y.any():
        return UNDEFINED
    caught = outcomes.flagged[:, outcomes.y].mean()
    cancers = effective_cases(outcomes.patients[outcomes.y])
    found = wilson(caught, cancers)
    if outcomes.widening == 1:
        return found
    # Clopper and Pearson's bound is exact for a threshold set at a rank.
    return extended(found, exact_upper_limit(caught, cancers))


def specificity(outcomes: Outcomes) -> Estimate:
    """Return the share of benign cases that were not flagged, which is not defined if there are none."""
    if outcomes.y.all():
        return UNDEFINED
    cleared = (~outcomes.flagged[:, ~outcomes.y]).mean()
    benign = effective_cases(outcomes.patients[~outcomes.y]) / outcomes.widening**2
    found = wilson(cleared, benign)
    # Less than one case's worth of evidence does not show that the served model clears any.
    if outcomes.widening > 1 and cleared * benign < 1:
        return extended(found, 0)
    return found


def calibration_in_the_large(outcomes: Outcomes) -> Estimate:
    """Return the intercept of a logistic regression with the scores as its offset, with Wald's interval."""
    y = outcomes.y
    shifts = []
    errors = []
    for scores in outcomes.log_odds:
        shift = _calibrating_shift(scores, y)
        fitted = expit(scores + shift)
        information = (fitted * (1 - fitted)).sum()
        if abs(shift) > LARGEST_SHIFT - 1 or information < ROUNDING:
            return UNDEFINED
        shifts.append(shift)
        errors.append(_clustering(y - fitted, outcomes.patients) / np.sqrt(information))
    return normal_estimate(float(np.mean(shifts)), float(np.mean(errors)))


def effective_cases(patients: Integers) -> float:
    """Return Kish's effective sample size: what these cases are worth if each patient's cases always agree."""
    sizes = np.unique(patients, return_counts=True)[1]
    return float(sizes.sum() ** 2 / (sizes**2).sum())


def auc_estimate(placements: Placements, tail: float = TAIL) -> Estimate:
    return auc_interval(placements.auc, placements.standard_error, min(placements.patient_counts), tail)


def auc_interval(auc: float, standard_error: float, smaller_class: int, tail: float = TAIL) -> Estimate:
    """Return the AUC with an interval on the logit scale, so that it stays between 0 and 1."""
    if auc in (0, 1):
        # The variance is 0 here, so use the exact bound from as many independent pairs as the cases allow.
        bound = tail ** (1 / smaller_class)
        return _estimate(1, bound, 1) if auc else _estimate(0, 0, 1 - bound)
    half_width = ndtri(1 - tail) * standard_error / (auc * (1 - auc))
    return _estimate(auc, expit(logit(auc) - half_width), expit(logit(auc) + half_width))


def normal_estimate(value: float, standard_error: float) -> Estimate:
    return _estimate(value, value - Z * standard_error, value + Z * standard_error)


def wilson(share: float, n: float) -> Estimate:
    """Return a share of `n` cases with Wilson's score interval."""
    centre = (share + Z**2 / (2 * n)) / (1 + Z**2 / n)
    half_width = Z * np.sqrt(share * (1 - share) / n + Z**2 / (4 * n**2)) / (1 + Z**2 / n)
    return _estimate(share, max(centre - half_width, 0), min(centre + half_width, 1))


def exact_upper_limit(share: float, n: float, tail: float = TAIL) -> float:
    """Return Clopper and Pearson's upper confidence limit for a share of `n` cases."""
    return float(betaincinv(n * share + 1, n * (1 - share), 1 - tail)) if share < 1 else 1


def extended(figure: Estimate, *values: float | None) -> Estimate:
    """Return the figure with its interval extended to include these values."""
    if figure.estimate is None:
        return figure
    limits = [value for value in (figure.low, figure.high, *values) if value is not None]
    return _estimate(figure.estimate, min(limits), max(limits))


def _auc(outcomes: Outcomes) -> Estimate:
    """Return the AUC. Validation tends to understate the served model's, so widening moves only the upper limit."""
    y = outcomes.y
    eta = outcomes.log_odds
    patients = outcomes.patients
    placements = Placements.of(eta, y, patients)
    found = auc_estimate(placements)
    if outcomes.widening == 1:
        return found
    # A weak model's repeats disagree, so averaging a case over them hides much of the error.
    one_repeat = float(np.mean([Placements.of(row[None], y, patients).standard_error for row in eta]))
    widened = auc_interval(placements.auc, outcomes.widening * one_repeat, outcomes.smaller_class)
    return extended(found, widened.high, min(placements.auc + Z * placements.standard_error, 1))


def _widened_loss(loss: Estimate, widening: float, most: float = sys.float_info.max) -> Estimate:
    """Widen a loss's interval on the log scale, because a loss is mostly a few bad cases, which a sample may lack."""
    if widening == 1 or not (loss.estimate and loss.low and loss.high):
        return loss
    with np.errstate(over="ignore"):  # an extreme outlier in a held-out case can have a loss of any size
        factor = float(np.float64(loss.high / loss.low) ** (widening / 2))
    return _estimate(loss.estimate, loss.estimate / factor, min(loss.estimate * factor, most))


def _calibrating_shift(eta: Floats, y: Mask) -> float:
    """Find, by bisection, the log-odds to add so that the mean probability is the observed rate."""
    low = -LARGEST_SHIFT
    high = LARGEST_SHIFT
    while high - low > 1e-10:
        shift = (low + high) / 2
        if expit(eta + shift).sum() < y.sum():
            low = shift
        else:
            high = shift
    return shift


def _clustering(pulls: Floats, patients: Integers) -> float:
    """Return the ratio of the clustered sandwich standard error to the unclustered one, and at least 1."""
    return max(float(np.linalg.norm(np.bincount(patients, pulls)) / np.linalg.norm(pulls)), 1)


def _calibration_slope(eta: Floats, y: Mask, patients: Integers, widening: float) -> Estimate:
    slopes, errors = np.transpose([_slope(row, y, patients) for row in eta])
    return UNDEFINED if np.isnan(errors).any() else normal_estimate(slopes.mean(), widening * errors.mean())


def _slope(eta: Floats, y: Mask, patients: Integers) -> tuple[float, float]:
    """Return the calibration slope and Wald's standard error."""
    if np.ptp(eta) < ROUNDING:
        return np.nan, np.nan
    fit = fit_newton(eta[:, None], y)
    slope = fit.coefficients[0]
    error = fit.standard_errors[0]
    if np.isnan(error):  # the scores separate the classes
        return slope, error
    fitted = expit(fit.intercept + slope * eta)
    pulls = (y - fitted) * (eta - np.average(eta, weights=fitted * (1 - fitted)))
    return slope, error * _clustering(pulls, patients)


def _at_least_wilsons(share: Estimate, patients: Integers) -> Estimate:
    """Extend an interval to Wilson's, because resampling gives no width where the scores separate the classes."""
    floor = wilson(share.estimate or 0, effective_cases(patients))
    return extended(share, floor.low, floor.high)


def resampled(y: Mask, patients: Integers, figures: Callable[[Integers], list[float]]) -> list[Estimate]:
    """Return the `figures` of all rows, with percentile intervals from resampling the patients in each stratum.

    `patients` are numbered from 0, as in `Outcomes`.
    """
    rng = generator(0, "interval")
    groups = strata(y, patients)
    rows = np.arange(len(y))
    draws = []
    for _ in range(RESAMPLES):
        drawn = np.concatenate([rng.choice(members, len(members)) for members in groups])
        copies = np.bincount(drawn, minlength=len(drawn))  # of each patient
        draws.append(figures(rows.repeat(copies[patients])))
    lows, highs = np.quantile(draws, [TAIL, 1 - TAIL], axis=0)
    return [_estimate(value, low, high) for value, low, high in zip(figures(rows), lows, highs, strict=True)]


def _estimate(value: float, low: float, high: float) -> Estimate:
    return Estimate(estimate=float(value), low=float(min(low, value)), high=float(max(high, value)))
