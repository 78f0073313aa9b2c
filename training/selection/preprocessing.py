"""Learning the fill values and clipping limits, each time from the rows that one fit sees."""

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.model.formula import Preprocessing
from solver.quantiles import weighted_quantiles
from training.settings import Settings


def learn_preprocessing(
    X: Floats, weights: Floats, settings: Settings, indicators: int = 0
) -> list[Preprocessing | None]:
    """One for each row of `weights` (fits, n), in which 0 marks a case that the fit does not see.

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
        lows[:, -indicators:], highs[:, -indicators:] = -np.inf, np.inf
    if not settings.impute:
        medians = unused.fill
    if settings.winsorize is None:
        lows, highs = unused.low, unused.high
    return list(map(Preprocessing, medians, lows, highs))
