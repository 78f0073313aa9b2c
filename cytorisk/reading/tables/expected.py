"""What a table is expected to hold, and the counts by which its header, its cases and its sheet are recognised."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import compress
from typing import Self

from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.keys import name_key
from cytorisk.reading.values import is_number
from cytorisk.reading.workbooks.choosing import Evidence, Likeness

SAMPLE_ROWS = 100
SAMPLE_COLUMNS = 1024
# A row with this many cells is no title, and one with this many numbers is a case.
WIDE = 8


@dataclass(frozen=True)
class Expected:
    """The names that a table's header is expected to hold."""

    name_of: Callable[[str], str | None]
    count: int
    features: FeatureSet | None = None
    asked: tuple[str, ...] = ()  # names and globs, where the features are not chosen yet

    @classmethod
    def of(cls, features: FeatureSet) -> Self:
        return cls(features.feature_of, len(features.required_inputs) or 1, features)

    @classmethod
    def any_of(cls, names: Sequence[str]) -> Self:
        """Expect any of these names and globs, in a table whose measurements are not chosen yet."""
        by_key = {name_key(name): name for name in names}
        return cls(lambda cell: by_key.get(name_key(cell)), 1, asked=tuple(names))

    @property
    def globs(self) -> list[str]:
        return [name for name in self.asked if not set(name).isdisjoint("*?[")]

    @property
    def wide(self) -> int:
        return min(self.count, WIDE)

    @property
    def checks_order(self) -> bool:
        return self.features is not None and self.features.checks_order

    @property
    def categories(self) -> tuple[str, ...]:
        return () if self.features is None else self.features.category_names

    def names_in(self, cells: Sequence[str]) -> int:
        return len(set(map(self.name_of, set(filter(None, cells[:SAMPLE_COLUMNS])))) - {None})

    def is_case(self, cells: Sequence[str]) -> bool:
        return count_numbers(cells) >= self.wide

    def asked_in(self, cells: Sequence[str], *, headings: Sequence[str] | None = None) -> int:
        """Count the expected names in a row, and the globs that match one of `headings` (by default, the cells)."""
        if not self.globs:
            return self.names_in(cells)
        keys = [name_key(cell) for cell in (cells if headings is None else headings) if cell.strip()]
        matched = {glob for glob in self.globs if any(_matches(key, name_key(glob)) for key in keys)}
        return len(matched.union(filter(None, map(self.name_of, cells[:SAMPLE_COLUMNS]))))

    def likeness(self, rows: list[list[str]]) -> Likeness:
        """Judge a sheet by its first rows. Only in a wide table do the numbers say as much as some of the names."""
        half = min(self.count, SAMPLE_COLUMNS) // 2
        names = self._most_names(rows)
        if names > half:
            has_values = any(map(count_numbers, rows))
            # A model needs all of its required features, and gains nothing from having more.
            return Likeness(Evidence.NAMED, names if self.asked else any(map(self._is_complete, rows)), has_values)
        if any(count_numbers(cells) > half for cells in rows):
            return Likeness(Evidence.NAMED if half >= WIDE else Evidence.NUMERIC, has_values=True)
        return Likeness(Evidence.NONE)

    def _is_complete(self, cells: Sequence[str]) -> bool:
        """Return whether a row names every input that the model requires."""
        if self.features is None:
            return False
        named = filter(None, map(self.name_of, set(filter(None, cells))))
        return self.features.required_inputs <= {self.features.input_of.get(name, name) for name in named}

    def _most_names(self, rows: list[list[str]]) -> int:
        """Return the most names that one row has. A glob could match any text, so it counts only above a number."""
        if not self.globs:
            return max(map(self.names_in, rows), default=0)
        most = 0
        numeric: set[int] = set()
        for cells in reversed(rows):
            numbers = {k for k, cell in enumerate(cells) if is_number(cell)}
            headings = [cell for k, cell in enumerate(cells) if k in numeric and k not in numbers]
            most = max(most, self.asked_in(cells, headings=headings))
            numeric |= numbers
        return most


def _matches(key: str, glob: str) -> bool:
    """Match a glob whose brackets may be a name's own, as around a unit."""
    return fnmatchcase(key, glob.replace("[", "[[]")) or fnmatchcase(key, glob)


def count_numbers(cells: Sequence[str]) -> int:
    return sum(map(is_number, filter(None, cells[:SAMPLE_COLUMNS])))


def count_filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in filter(None, cells))


def filled_width(cells: Sequence[str]) -> int:
    not_empty = compress(reversed(range(len(cells))), reversed(cells))
    return next((k + 1 for k in not_empty if cells[k].strip()), 0)


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    return Counter(map(filled_width, rows)).most_common(1)[0][0] if rows else 0
