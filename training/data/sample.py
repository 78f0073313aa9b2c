"""Labelled cases as arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cytorisk.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Sample:
    X: Floats  # (n, p)
    y: Mask  # (n,), true for malignant
    weights: Floats  # (n,), copies of each row: a row is in one fold with all its copies

    @classmethod
    def unweighted(cls, X: Floats, y: Mask) -> Self:
        return cls(X, y, np.ones(len(y)))

    def rows(self, chosen: Mask) -> "Sample":
        return Sample(self.X[chosen], self.y[chosen], self.weights[chosen])

    def columns(self, chosen: Mask) -> "Sample":
        return Sample(self.X[:, chosen], self.y, self.weights)

    @property
    def smaller_class(self) -> int:
        return int(min(self.y.sum(), (~self.y).sum()))
