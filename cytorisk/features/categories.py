"""A categorical column, and the 0/1 features that stand for it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cytorisk.arrays import Floats, Integers
from cytorisk.features.keys import distinct_values, value_key

MOST_LEVELS = 50
# An indicator's name is split at only so many, because a caller's name could consist of them.
MOST_EQUALS_SIGNS = 4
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

    def level_of(self, indicators: Sequence[float]) -> str | None:
        """Return the level that one case's indicators stand for, or None if they settle none."""
        return self._by_indicators.get(tuple(indicators))

    def shares(self, indicators: Floats) -> Floats:
        """Return each level's share (..., levels), from rows of indicators (..., k) or from their means."""
        return np.concatenate([1 - indicators, indicators], axis=-1) if self._skipped else indicators

    @property
    def _skipped(self) -> int:
        return int(len(self.levels) == 2)

    @cached_property
    def _by_indicators(self) -> dict[tuple[float, ...], str]:
        rows = self.expand(np.arange(len(self.levels))).tolist()
        return {tuple(row): level for row, level in zip(rows, self.levels, strict=True)}

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {value_key(level): position for position, level in enumerate(self.levels)}


def indicator_readings(name: str) -> list[tuple[str, str]]:
    """Return each way to read a name as `column=level`, longest column first. Either part may itself contain `=`."""
    parts = name.split("=", MOST_EQUALS_SIGNS)
    readings = [("=".join(parts[:k]).strip(), "=".join(parts[k:]).strip()) for k in range(len(parts) - 1, 0, -1)]
    return [(column, level) for column, level in readings if column and level]
