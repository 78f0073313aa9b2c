"""Labelled cases as arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.errors import counted
from cytorisk.model.formula import Preprocessing


@dataclass(frozen=True, eq=False)
class Sample:
    X: Floats  # (n, p), NaN where a value is missing
    y: Mask  # (n,), true for malignant
    weights: Floats  # (n,), copies of each row: a row is in one fold with all its copies
    patients: Integers  # (n,), any codes: rows with the same code are one patient's, whatever their labels
    indicators: int = 0  # how many of the last columns stand for categories

    def __post_init__(self) -> None:
        # Always a column at a time, as the solver reads it. The order in memory also decides a sum's last digit.
        object.__setattr__(self, "X", np.asfortranarray(self.X))

    @classmethod
    def unweighted(cls, X: Floats, y: Mask, patients: Integers | None = None) -> Self:
        """Without `patients`, each row is its own patient."""
        return cls(X, y, np.ones(len(y)), number_patients(patients, len(y)))

    def rows(self, chosen: Mask) -> Sample:
        if chosen.all():
            return self
        X = self.X.T.compress(chosen, axis=1).T
        return Sample(X, self.y[chosen], self.weights[chosen], self.patients[chosen], self.indicators)

    def columns(self, chosen: Mask) -> Sample:
        indicators = int(chosen[len(chosen) - self.indicators :].sum())
        return self if chosen.all() else replace(self, X=self.X[:, chosen], indicators=indicators)

    def prepared(self, preprocessing: Preprocessing | None) -> Sample:
        return self if preprocessing is None else replace(self, X=preprocessing.apply(self.X))

    @property
    def cancers(self) -> int:
        """The number of patients with a malignant case."""
        return count_patients(self.patients[self.y])

    @property
    def smaller_class(self) -> int:
        """The number of patients with a case of the class that fewer patients have."""
        return min(self.cancers, count_patients(self.patients[~self.y]))

    @property
    def has_repeats(self) -> bool:
        return count_patients(self.patients) < len(self.y)


def count_patients(patients: Integers) -> int:
    return len(np.unique(patients))


def describe_cases(patients: Integers, noun: str = "case") -> str:
    """Return a phrase such as "120 cases from 40 patients", or "40 cases" if each has its own patient."""
    cases = counted(len(patients), noun)
    count = count_patients(patients)
    return f"{cases} from {counted(count, 'patient')}" if count < len(patients) else cases


def number_patients(patients: Integers | None, rows: int) -> Integers:
    """Number each row's patient from 0, in order of appearance, so that no result depends on the codes."""
    if patients is None:
        return np.arange(rows)
    _, first_rows, codes = np.unique(patients, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_rows))[codes]
