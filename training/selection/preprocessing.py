"""Learning the fill values, the clipping limits and the pruned features, each time from the rows that one fit sees."""

import numpy as np
lazy from scipy.sparse import csr_array  # slow to import, and few models are pruned
lazy from scipy.sparse.csgraph import connected_components

from cytorisk.arrays import Floats, Mask
from cytorisk.model.formula import Preprocessing
from solver.design import weighted_quantiles
from training.data.sample import Sample
from training.settings import Settings

TIE = 1e-12


def learn_preprocessing(
    X: Floats, weights: Floats, settings: Settings, indicators: int = 0
) -> list[Preprocessing | None]:
    """Return the preprocessing for each row of `weights` (fits, n). A weight of 0 hides a case from that fit.

    The medians and the quantiles are those of the values that are not missing. The last columns are
    `indicators`, which are filled with their means and never clipped.
    """
    if not settings.impute and settings.winsorize is None:
        return [None] * len(weights)
    tail = settings.winsorize or 0
    # A feature with no value at all becomes a constant 0, and so gets no coefficient.
    medians, lows, highs = np.nan_to_num(weighted_quantiles(X, weights, [0.5, tail, 1 - tail]))
    unused = Preprocessing.none(medians.shape)
    if indicators:
        flags = X[:, -indicators:]
        medians[:, -indicators:] = weights @ (flags == 1) / np.maximum(weights @ ~np.isnan(flags), np.finfo(float).tiny)
        lows[:, -indicators:] = -np.inf
        highs[:, -indicators:] = np.inf
    if not settings.impute:
        medians = unused.fill
    if settings.winsorize is None:
        lows = unused.low
        highs = unused.high
    return [Preprocessing(fill, low, high) for fill, low, high in zip(medians, lows, highs, strict=True)]


def correlations(sample: Sample) -> Floats:
    """Return the weighted correlations, with shape (p, p). Those of a constant feature are 0."""
    varies = np.ptp(sample.X, axis=0) > 0
    centred = (sample.X - np.average(sample.X, axis=0, weights=sample.weights)) * varies
    # Scaling by a power of two is exact, and keeps the squares of tiny values from vanishing.
    centred = np.ldexp(centred, -np.frexp(np.abs(centred).max(axis=0))[1])
    centred *= np.sqrt(sample.weights)[:, None]
    centred /= np.where(varies, np.linalg.norm(centred, axis=0), 1.0)
    result: Floats = centred.T @ centred
    return result


def kept_features(sample: Sample, limit: float | None) -> Mask:
    """Return the features that pruning keeps, after Pitts (2022).

    Features whose absolute correlation is above `limit` are linked, and each linked group keeps its most central one.
    """
    p = sample.X.shape[1]
    if limit is None:
        return np.ones(p, bool)
    strength = np.abs(correlations(sample))
    _, groups = connected_components(csr_array(strength > limit), directed=False)
    sizes = np.bincount(groups)
    kept: Mask = sizes[groups] == 1
    for number in np.flatnonzero(sizes > 1):
        group = np.flatnonzero(groups == number)
        centrality = strength[np.ix_(group, group)].sum(axis=1)
        kept[group[np.argmax(centrality >= centrality.max() - TIE)]] = True
    return kept
