"""How well a column or a score ranks the classes. Ties count one half."""

import numpy as np

from cytorisk.arrays import Floats, Mask

# Ranking takes about ten times the memory of the scores ranked.
SCORES_AT_ONCE = 2**15


def weighted_aucs(scores: Floats, y: Mask, weights: Floats) -> Floats:
    """Return the AUC of each row of `scores` (k, n): (k,) for weights (n,), or (m, k) for m weightings (m, n).

    A missing score is passed over, and the AUC is 0.5 where that leaves only one class.
    """
    blocks = np.array_split(scores, min(len(scores), scores.size // SCORES_AT_ONCE + 1))
    aucs = np.hstack([_aucs(block, y, np.atleast_2d(weights)) for block in blocks])
    return aucs if weights.ndim > 1 else aucs[0]


def _aucs(scores: Floats, y: Mask, weightings: Floats) -> Floats:
    right = np.zeros((len(weightings), len(scores)))
    pairs = np.zeros_like(right)
    # A stable sort breaks ties for the malignant cases from one starting order, and against from the other.
    for start in (np.argsort(y), np.argsort(~y)):
        order = start[np.argsort(scores[:, start], axis=1, kind="stable")]
        known = ~np.isnan(np.take_along_axis(scores, order, axis=1))
        is_malignant = known & y[order]
        is_benign = known & ~y[order]
        for index, w in enumerate(weightings):
            ordered = w[order]
            malignant = ordered * is_malignant
            benign_below = (ordered * is_benign).cumsum(axis=1)
            right[index] += np.vecdot(malignant, benign_below)
            pairs[index] += malignant.sum(axis=1) * benign_below[:, -1]
    aucs: Floats = np.divide(right, pairs, out=np.full(right.shape, 0.5), where=pairs > 0)
    return aucs
