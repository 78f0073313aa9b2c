"""The scoring formula. HTTP, the command line and validation all use it, so what was validated is served.

Each case is computed on its own, so its answer does not depend, even in the last digit, on its batch.
"""

import numpy as np

from cytorisk.arrays import Floats, Mask

# The share of the bootstrap fits left out at each end of a stability interval.
TAIL = 0.025


def log_odds(X: Floats, intercept: float | Floats, coefficients: Floats) -> Floats:
    """(n,) for one fit's coefficients (p,), or (n, k) for those of k fits (k, p)."""
    product: Floats = np.vecdot(X, coefficients) if coefficients.ndim == 1 else np.matvec(coefficients, X)
    product += intercept
    return product


def probability(eta: Floats) -> Floats:
    result: Floats = 1 / (1 + np.exp(np.minimum(-eta, 700)))
    return result


def is_malignant(probabilities: Floats, threshold: float) -> Mask:
    return probabilities >= threshold


def stability_interval(X: Floats, served: Floats, intercepts: Floats, coefficients: Floats) -> Floats:
    """(n, 2): the middle 95% of the bootstrap fits' probabilities, widened to hold the `served` one."""
    refits = log_odds(X, intercepts, coefficients)
    refits.sort(axis=1)
    skipped = int(TAIL * (len(intercepts) - 1))
    interval = probability(refits.take((skipped, -1 - skipped), axis=1))
    np.minimum(interval[:, 0], served, out=interval[:, 0])
    np.maximum(interval[:, 1], served, out=interval[:, 1])
    return interval
