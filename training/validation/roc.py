"""ROC curves, their areas, and DeLong's (1988) variance. Ties count one half."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from cytorisk.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Placements:
    """For each case, the share of the other class that it is rightly ranked against."""

    malignant: Floats
    benign: Floats

    @classmethod
    def of(cls, scores: Floats, y: Mask) -> Self:
        """`scores` is (repeats, n). A case is averaged over its repeats, and so counts once."""
        return cls(
            np.mean([_share_below(row[y], row[~y]) for row in scores], axis=0),
            np.mean([1 - _share_below(row[~y], row[y]) for row in scores], axis=0),
        )

    def __sub__(self, other: "Placements") -> "Placements":
        return Placements(self.malignant - other.malignant, self.benign - other.benign)

    @property
    def auc(self) -> float:
        return float(self.malignant.mean())

    @property
    def standard_error(self) -> float:
        return float(np.sqrt(sum(part.var(ddof=1) / len(part) for part in (self.malignant, self.benign))))


def paired_p_value(difference: Placements) -> float:
    """Two-sided, for no difference between two AUCs on the same cases."""
    if difference.standard_error == 0:
        return float(difference.auc == 0)
    return float(2 * ndtr(-abs(difference.auc) / difference.standard_error))


def roc_curve(scores: Floats, y: Mask) -> tuple[Floats, Floats]:
    """False and true positive rates at every distinct score, from (0, 0) to (1, 1)."""
    cuts = np.append(np.inf, np.unique(scores)[::-1])
    false, true = (1 - np.searchsorted(np.sort(part), cuts) / len(part) for part in (scores[~y], scores[y]))
    return false, true


def specificity_at_full_sensitivity(scores: Floats, y: Mask) -> float:
    """For scores (n,), or averaged over (repeats, n)."""
    return float(np.mean(scores[..., ~y] < scores[..., y].min(axis=-1, keepdims=True)))


def _share_below(values: Floats, others: Floats) -> Floats:
    ordered = np.sort(others)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / (2 * len(others))
