"""A categorical column, and the 0/1 features that stand for it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cytorisk.arrays import Floats, Integers
from cytorisk.features.keys import distinct_values, value_key

MOST_LEVELS = 50
# The codes of values that are no level.
ABSENT = -1
UNKNOWN = -2


@dataclass(frozen=True)
class Category:
    name: str
    levels: tuple[str, ...]
    blank: str | None = None  # the level that a blank cell stands for; without one, a blank is missing

    @classmethod
    def of(cls, name: str, values: Iterable[object]) -> Self:
        """Make a category with the levels that these values have. None is a missing value."""
        return cls(name, tuple(distinct_values(value for value in values if value is not None)))

    @cached_property
    def indicators(self) -> tuple[str, ...]:
        """The names of the 0/1 features. If there are two levels, only the second needs a feature."""
        return tuple(f"{self.name}={level}" for level in self.levels[self._skipped :])

    def codes(self, values: Iterable[object]) -> Integers:
        """Return each value's position in `levels`. None gives ABSENT, and any other value gives UNKNOWN."""
        known = self._positions
        return np.array([ABSENT if one is None else known.get(value_key(one), UNKNOWN) for one in values], np.int64)

    def expand(self, codes: Integers) -> Floats:
        """Return the indicators (n, k) of these codes, with NaN throughout a row whose code is no level."""
        return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(self._skipped, len(self.levels)))

    def shares(self, indicators: Floats) -> Floats:
        """Return each level's share (..., levels), from rows of indicators (..., k) or from their means."""
        return np.concatenate([1 - indicators, indicators], axis=-1) if self._skipped else indicators

    @property
    def _skipped(self) -> int:
        return int(len(self.levels) == 2)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {value_key(level): position for position, level in enumerate(self.levels)}
