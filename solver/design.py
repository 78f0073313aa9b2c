"""Preparing a fit's input: checking it, finding its columns' quantiles, and standardising them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from solver.kernels.jit import Floats, Indices, kernel

# `standardise` cannot resolve an SD below this share of a column's size, so such a column gets no coefficient.
RESOLUTION = 1e-14


@dataclass(frozen=True)
class Design:
    """The rows of positive weight, standardised. Term 0 is the intercept and term j + 1 is column j of X."""

    Z: Floats  # (p + 1, n), a term a row; a constant column is all zero
    y: Floats  # (n,), 0 or 1
    w: Floats  # (n,), sums to 1
    total_weight: float
    means: Floats  # (p,)
    scales: Floats  # (p,), 1 for a constant column

    def null_coefficients(self) -> Floats:
        """Return the fit with the intercept alone."""
        beta = np.zeros(len(self.Z))
        beta[0] = np.log((self.w @ self.y) / (self.w @ (1 - self.y)))
        return beta

    def to_raw(self, beta: Floats) -> tuple[Floats, Floats]:
        """Convert standardised terms (..., p + 1) to intercepts (...) and coefficients (..., p) on the scale of X."""
        with np.errstate(over="ignore"):
            coefficients = beta[..., 1:] / self.scales
        if not np.isfinite(coefficients).all():
            raise ValueError("a column of X is so small that its coefficient overflows; rescale it")
        return beta[..., 0] - np.vecdot(coefficients, self.means), coefficients


def build_design(X: ArrayLike, y: ArrayLike, weights: ArrayLike | None) -> Design:
    X = finite(X, "X")
    y = finite(y, "y")
    if X.ndim != 2 or y.shape != X.shape[:1]:
        raise ValueError(f"X must have shape (n, p) and y shape (n,); they have {X.shape} and {y.shape}")
    if not ((y == 0) | (y == 1)).all():
        raise ValueError("y must contain only 0 and 1")
    w = np.ones(len(y)) if weights is None else amounts(weights, "weights", len(y))
    if not w.all():
        X = X[w > 0]
        y = y[w > 0]
        w = w[w > 0]
    if y.all() or not y.any():
        raise ValueError("y has only one class among the rows of positive weight; both 0 and 1 are needed")
    largest = float(w.max())
    w = w / largest
    total_weight = largest * float(w.sum())
    w /= w.sum()
    Z = np.empty((X.shape[1] + 1, len(y)))
    Z[0] = 1.0
    Z[1:] = X.T
    means, scales = np.empty((2, X.shape[1]))
    _standardise_rows(Z[1:], w, means, scales)
    return Design(Z, y.copy(), w, total_weight, means, scales)


def finite(values: ArrayLike, name: str) -> Floats:
    if np.iscomplexobj(values):
        raise ValueError(f"{name} must be real, not complex")
    array = np.asarray(values, dtype=np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity; every value must be finite")
    return array


def amounts(values: ArrayLike, name: str, length: int) -> Floats:
    array = finite(values, name)
    if array.shape != (length,):
        raise ValueError(f"{name} must have shape ({length},), not {array.shape}")
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative")
    return array


def freeze[ArrayT: NDArray[Any]](array: ArrayT) -> ArrayT:
    array.flags.writeable = False
    return array


@kernel
def standardise(z: Floats, w: Floats) -> tuple[float, float]:
    """Give z weighted mean 0 and variance 1 (divisor n), in place. Returns its mean, and its SD or 0 if constant."""
    mean = size = 0.0
    for i in range(len(z)):
        mean += w[i] * z[i]
        size += w[i] * abs(z[i])
    # In units of the column's own size, squares neither overflow nor vanish.
    size = max(size, 1e-300)
    shift = square = 0.0
    for i in range(len(z)):
        z[i] = (0.5 * z[i] - 0.5 * mean) / (0.5 * size)
        shift += w[i] * z[i]
        square += w[i] * z[i] * z[i]
    spread = np.sqrt(max(square - shift * shift, 0.0))
    factor = 1 / spread if spread > RESOLUTION else 0.0
    for i in range(len(z)):
        z[i] = (z[i] - shift) * factor
    return mean + shift * size, spread * size if factor else 0.0


@kernel
def _standardise_rows(Z: Floats, w: Floats, means: Floats, scales: Floats) -> None:
    for j in range(len(Z)):
        means[j], scale = standardise(Z[j], w)
        scales[j] = scale or 1.0


def weighted_quantiles(X: Floats, weights: Floats, levels: list[float]) -> Floats:
    """Return quantiles of shape (levels, k, p), for X (n, p) and `weights` (k, n). A weight counts as copies of a row.

    They are `numpy.nanquantile`'s of those copies, and NaN for a column with no value.
    """
    columns = np.array(X.T, float, order="C")
    weights = np.require(weights, float, ["C", "W"])
    return _quantiles(columns, np.argsort(columns, axis=1), weights, weights.sum(axis=1), np.array(levels, float))


@kernel
def _quantiles(columns: Floats, orders: Indices, weights: Floats, totals: Floats, levels: Floats) -> Floats:
    found = np.empty((len(levels), len(weights), len(columns)))
    for j in range(len(columns)):
        values = columns[j]
        order = orders[j]
        known = len(order)
        while known and np.isnan(values[order[known - 1]]):  # NaN sorts last
            known -= 1
        for k in range(len(weights)):
            w = weights[k]
            total = totals[k]
            for position in range(known, len(order)):
                total -= w[order[position]]
            for index in range(len(levels)):
                found[index, k, j] = _quantile(values, order, known, w, total, levels[index])
    return found


@kernel
def _quantile(values: Floats, order: Indices, known: int, w: Floats, total: float, level: float) -> float:
    """Count copies from the nearer end, and interpolate between the two on either side of the level's rank."""
    if total <= 0:
        return np.nan
    first, last, step = (0, known - 1, 1) if level <= 0.5 else (known - 1, 0, -1)
    rank = min(level, 1 - level) * max(total - 1, 0.0)
    below = np.floor(rank)
    position = first
    seen = w[order[first]]
    while seen <= below and position != last:
        position += step
        seen += w[order[position]]
    nearer = values[order[position]]
    while seen <= below + 1 and position != last:
        position += step
        seen += w[order[position]]
    return float(nearer + (rank - below) * (values[order[position]] - nearer))
