"""The scoring formula. HTTP, the command line and validation all use it, so what was validated is served.

Each case is computed on its own, so its answer does not depend, even in the last digit, on its batch.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cytorisk.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Preprocessing:
    """For each feature, the value that fills a missing one, and the limits to which it is then clipped."""

    fill: Floats  # NaN where nothing is filled in
    low: Floats  # -inf where there is no limit
    high: Floats

    @classmethod
    def none(cls, shape: int | tuple[int, ...]) -> Self:
        return cls(np.full(shape, np.nan), np.full(shape, -np.inf), np.full(shape, np.inf))

    def apply(self, X: Floats) -> Floats:
        prepared: Floats = np.minimum(np.maximum(np.where(np.isnan(X), self.fill, X), self.low), self.high)
        return prepared


@dataclass(frozen=True, eq=False)
class LinearModel:
    """One fit: its preprocessing, if it has any, and then a linear predictor on the raw scale."""

    intercept: float
    coefficients: Floats  # (p,)
    preprocessing: Preprocessing | None = None

    def prepared(self, X: Floats) -> Floats:
        return X if self.preprocessing is None else self.preprocessing.apply(X)

    def log_odds(self, X: Floats) -> Floats:
        """Return the log-odds (n,) of X (n, p). A feature with no coefficient may be missing, which NaN marks."""
        return log_odds(np.where(self.coefficients != 0, self.prepared(X), 0), self.intercept, self.coefficients)


def log_odds(X: Floats, intercept: float | Floats, coefficients: Floats) -> Floats:
    """Return the log-odds: (n,) for one fit's coefficients (p,), or (n, k) for those of k fits (k, p)."""
    product: Floats = np.vecdot(X, coefficients) if coefficients.ndim == 1 else np.matvec(coefficients, X)
    product += intercept
    return product


def probability(eta: Floats) -> Floats:
    result: Floats = 1 / (1 + np.exp(np.minimum(-eta, 700)))
    return result


def is_malignant(probabilities: Floats, threshold: float) -> Mask:
    return probabilities >= threshold
