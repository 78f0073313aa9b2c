"""Labelled cases as arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cytorisk.arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Sample:
    X: Floats  # (n, p)
    y: Mask  # (n,), true for malignant
    weights: Floats  # (n,), copies of each row: a row is in one fold with all its copies
    patients: Integers  # (n,), any codes: rows with the same code are one patient's, whatever their labels

    @classmethod
    def unweighted(cls, X: Floats, y: Mask, patients: Integers | None = None) -> Self:
        """Without `patients`, each row is its own patient."""
        return cls(X, y, np.ones(len(y)), np.arange(len(y)) if patients is None else patients)

    def rows(self, chosen: Mask) -> "Sample":
        return Sample(self.X[chosen], self.y[chosen], self.weights[chosen], self.patients[chosen])

    def columns(self, chosen: Mask) -> "Sample":
        return replace(self, X=self.X[:, chosen])

    @property
    def smaller_class(self) -> int:
        """The number of patients with a case of the class that fewer patients have."""
        return min(len(np.unique(self.patients[rows])) for rows in (self.y, ~self.y))
