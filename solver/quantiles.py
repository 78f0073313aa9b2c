"""Quantiles of every column under several weightings of the rows, from one sort."""

import numpy as np

from solver.kernels.jit import Floats, Indices, kernel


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
