"""A threshold chosen for sensitivity, by the order statistic of Tong, Feng and Li (2018)."""

import numpy as np
from scipy.special import bdtr

from cytorisk.model.formula import probability
from training.selection.procedure import Selection, out_of_fold_log_odds
from training.settings import Settings

# The accepted chance that the true sensitivity falls short of the target.
RISK = 0.05
# Log-odds past this would round to a threshold of exactly 1.
EXTREME = 30.0


def safe_rank(cancers: int, sensitivity: float) -> int:
    """The largest k with BinomCDF(k - 1; cancers, 1 - sensitivity) <= RISK; 0 if there are too few."""
    return int((bdtr(np.arange(cancers), cancers, 1 - sensitivity) <= RISK).sum())


def supported_sensitivity(cancers: int) -> float:
    """The most that even the lowest of this many scores can promise."""
    return float(RISK ** (1 / cancers))


def choose_threshold(selection: Selection, settings: Settings) -> float:
    if settings.threshold is not None:
        return settings.threshold
    y = selection.cross_validation.sample.y
    scores = np.sort(out_of_fold_log_odds(selection, settings)[:, y], axis=1)
    rank = max(safe_rank(int(y.sum()), settings.sensitivity), 1)
    # One split's order statistic is noisy, so the repeats' are averaged.
    return float(probability(np.clip(scores[:, rank - 1].mean(), -EXTREME, EXTREME)))
