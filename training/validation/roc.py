"""ROC curves, their areas, and DeLong's (1988) variance. Ties count one half."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from cytorisk.arrays import Floats, Integers, Mask
from training.data.sample import count_patients, number_patients


@dataclass(frozen=True, eq=False)
class Placements:
    """For each case, the share of the other class that it is rightly ranked against."""

    malignant: Floats
    benign: Floats
    patients: Integers  # numbered from 0, for the malignant cases and then the benign

    @classmethod
    def of(cls, scores: Floats, y: Mask, patients: Integers | None = None) -> Self:
        """Place the cases by `scores`, which is (repeats, n). A case is averaged over its repeats, and counts once."""
        patients = number_patients(patients, len(y))
        return cls(
            np.mean([share_below(row[y], row[~y]) for row in scores], axis=0),
            np.mean([1 - share_below(row[~y], row[y]) for row in scores], axis=0),
            np.concatenate([patients[y], patients[~y]]),
        )

    def __sub__(self, other: Placements) -> Placements:
        return Placements(self.malignant - other.malignant, self.benign - other.benign, self.patients)

    @property
    def auc(self) -> float:
        return float(self.malignant.mean())

    @property
    def patient_counts(self) -> list[int]:
        """The number of patients with a malignant case, and the number with a benign one."""
        return [count_patients(part) for part in np.split(self.patients, [len(self.malignant)])]

    @property
    def standard_error(self) -> float:
        """DeLong's standard error. A patient's deviations are summed before they are squared (Obuchowski, 1997)."""
        deviations = [
            (part - part.mean()) / len(part) * np.sqrt(count / (count - 1))
            for part, count in zip((self.malignant, self.benign), self.patient_counts, strict=True)
        ]
        return float(np.linalg.norm(np.bincount(self.patients, np.concatenate(deviations))))


def paired_p_value(difference: Placements) -> float:
    """Return the two-sided p-value for no difference between two AUCs on the same cases."""
    if difference.standard_error == 0:
        return float(difference.auc == 0)
    return float(2 * ndtr(-abs(difference.auc) / difference.standard_error))


def roc_curve(scores: Floats, y: Mask) -> tuple[Floats, Floats]:
    """Return the false and true positive rates at every distinct score, from (0, 0) to (1, 1)."""
    cuts = np.append(np.inf, np.unique(scores)[::-1])

    def share_flagged(part: Floats) -> Floats:
        return 1 - np.searchsorted(np.sort(part), cuts) / len(part)

    return share_flagged(scores[~y]), share_flagged(scores[y])


def specificity_at_full_sensitivity(scores: Floats, y: Mask) -> float:
    """Return the share of benign cases below every cancer, for scores (n,) or averaged over (repeats, n)."""
    return float(np.mean(scores[..., ~y] < scores[..., y].min(axis=-1, keepdims=True)))


def share_below(values: Floats, others: Floats) -> Floats:
    """Return the share of `others` that lie below each value. Ties count one half."""
    ordered = np.sort(others)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / (2 * len(others))
