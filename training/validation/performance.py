"""Performance on cases that a model did not see, with 95% intervals that reflect the number of cases."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.model.card import Estimate, Performance
from cytorisk.model.formula import probability
from solver import fit_newton
from training.selection.folds import generator
from training.validation.roc import Placements, specificity_at_full_sensitivity

TAIL = 0.025
Z = float(ndtri(1 - TAIL))
RESAMPLES = 1000


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each repeat scores every case once. A figure is the mean over repeats; its interval counts cases."""

    y: Mask  # (n,)
    log_odds: Floats  # (repeats, n)
    flagged: Mask  # (repeats, n), classified malignant
    patients: Integers | None = None  # (n,), as in `Sample`; without it, each case is its own patient


def measure(outcomes: Outcomes) -> Performance:
    y, eta = outcomes.y, outcomes.log_odds
    log_losses = np.logaddexp(0, np.where(y, -eta, eta)).mean(axis=0)
    squared_errors = ((probability(eta) - y) ** 2).mean(axis=0)
    return Performance(
        auc=auc_estimate(Placements.of(eta, y)),
        log_loss=_resampled(y, lambda rows: log_losses[rows].mean()),
        brier=_resampled(y, lambda rows: squared_errors[rows].mean()),
        calibration_slope=_calibration_slope(eta, y),
        sensitivity=wilson(outcomes.flagged[:, y].mean(), int(y.sum())),
        specificity=wilson((~outcomes.flagged[:, ~y]).mean(), int((~y).sum())),
        specificity_at_full_sensitivity=_specificity_at_full_sensitivity(eta, y),
    )


def auc_estimate(placements: Placements) -> Estimate:
    """DeLong's variance, on the logit scale so that the interval stays inside 0 to 1."""
    auc = placements.auc
    if auc in (0, 1):
        # The variance is 0 here, so use the exact bound from as many independent pairs as the cases allow.
        bound = TAIL ** (1 / min(len(placements.malignant), len(placements.benign)))
        return _estimate(1, bound, 1) if auc else _estimate(0, 0, 1 - bound)
    reach = Z * placements.standard_error / (auc * (1 - auc))
    return _estimate(auc, expit(logit(auc) - reach), expit(logit(auc) + reach))


def normal_estimate(value: float, standard_error: float) -> Estimate:
    return _estimate(value, value - Z * standard_error, value + Z * standard_error)


def wilson(share: float, n: int) -> Estimate:
    centre = (share + Z**2 / (2 * n)) / (1 + Z**2 / n)
    reach = Z * np.sqrt(share * (1 - share) / n + Z**2 / (4 * n**2)) / (1 + Z**2 / n)
    return _estimate(share, max(centre - reach, 0), min(centre + reach, 1))


def _calibration_slope(eta: Floats, y: Mask) -> Estimate:
    fits = [fit_newton(row[:, None], y) for row in eta]
    error = float(np.mean([fit.standard_errors[0] for fit in fits]))
    if np.isnan(error):  # the scores separate the classes, or are all equal
        return Estimate(estimate=None, low=None, high=None)
    return normal_estimate(float(np.mean([fit.coefficients[0] for fit in fits])), error)


def _specificity_at_full_sensitivity(eta: Floats, y: Mask) -> Estimate:
    """Resampling alone gives no width where the scores separate the classes, so Wilson's interval is a floor."""
    share = specificity_at_full_sensitivity(eta, y)
    both = (
        _resampled(y, lambda rows: specificity_at_full_sensitivity(eta[:, rows], y[rows])),
        wilson(share, int((~y).sum())),
    )
    return _estimate(share, min(one.low or 0 for one in both), max(one.high or 0 for one in both))


def _resampled(y: Mask, figure: Callable[[Integers], float]) -> Estimate:
    """A percentile interval from resampling the cases within each class."""
    rng = generator(0, "interval")
    classes = np.flatnonzero(y), np.flatnonzero(~y)
    draws = [figure(np.concatenate([rng.choice(rows, len(rows)) for rows in classes])) for _ in range(RESAMPLES)]
    return _estimate(figure(np.arange(len(y))), *np.quantile(draws, [TAIL, 1 - TAIL]))


def _estimate(value: float, low: float, high: float) -> Estimate:
    return Estimate(estimate=float(value), low=float(min(low, value)), high=float(max(high, value)))
