"""Sorting cases into groups whose performance is reported apart: the sites, and the subgroups of a column."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import InputError
from cytorisk.features.categories import MOST_LEVELS, Category
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.keys import NUMBER
from cytorisk.limits import MAX_NAME_LENGTH
from cytorisk.messages import option
from cytorisk.reading.values import UnreadableError, read_value, read_word, shown_mark
from training.data.patients import group_names

Names = NDArray[np.str_]
MOST_SITES = 200
NOT_GIVEN = "(not given)"
# A numeric column with no more values than this is a rating, such as breast density, and each value is a group.
MOST_RATINGS = 6


@dataclass(frozen=True, eq=False)
class Subgroups:
    column: str
    members: dict[str, Mask]  # the cases of each group, by its name, in the order to show them

    def rows(self, chosen: Mask) -> "Subgroups":
        return Subgroups(self.column, {name: rows[chosen] for name, rows in self.members.items()})


def site_names(cells: Sequence[str], column: str) -> Names:
    """Return each row's site."""
    sites = np.array([name[:MAX_NAME_LENGTH] or NOT_GIVEN for name in group_names(cells)])
    count = len(np.unique(sites))
    if count > MOST_SITES:
        fault = f"it has {count:,} different values, and at most {MOST_SITES} sites can be compared"
        raise InputError.single("invalid_parameter", f"{option('site', column)}: {fault}", "site")
    return sites


def find_subgroups(column: str, cells: Sequence[object], features: FeatureSet, *, is_category: bool) -> Subgroups:
    """Cut a column's numbers into thirds. Each word, such as "over 89", is a group, and so are the missing values."""
    words = [read_word(cell, features) for cell in cells]
    is_missing = np.array([word is None for word in words], bool)
    numbers = _numbers(words)
    is_number = ~np.isnan(numbers)
    members = {}
    if not is_category and len(np.unique(numbers[is_number])) > MOST_RATINGS:
        members = _thirds(numbers)
        words = [None if taken else word for word, taken in zip(words, is_number, strict=True)]
    category = Category.of(column, words)
    if len(category.levels) > MOST_LEVELS:
        fault = f"it has {len(category.levels):,} different words, and at most {MOST_LEVELS} groups can be compared"
        raise InputError.single("invalid_parameter", f"{option('subgroups', column)}: {fault}", "subgroups")
    codes = category.codes(words)
    for level in sorted(category.levels, key=_leading_number):
        members[level] = codes == category.levels.index(level)
    members[NOT_GIVEN] = is_missing
    return Subgroups(column, {name: rows for name, rows in members.items() if rows.any()})


def _leading_number(level: str) -> float:
    """Sort ratings such as 3, 4a, 4b and 5 by their numbers, and before any words."""
    found = NUMBER.match(level)
    return float(found[0]) if found else np.inf


def _numbers(words: Sequence[object]) -> Floats:
    """Return the values that are numbers, with NaN for the others. A diagnosis list has its own decimal mark."""
    texts = ["" if word is None else str(word) for word in words]
    # Where only cells such as 1,234 have a mark, take it for a decimal one, unless whole numbers stand beside them.
    mark = shown_mark(texts) or ("," if all("," in text for text in texts if text) else ".")
    numbers = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        with suppress(UnreadableError):
            numbers[row] = read_value(text, mark)
    return numbers


def _thirds(numbers: Floats) -> dict[str, Mask]:
    """Name each third by its range. Equal values stay together, so the thirds can differ in size."""
    low, high = np.nanquantile(numbers, [1 / 3, 2 / 3], method="inverted_cdf")
    parts = [rows for rows in (numbers <= low, (numbers > low) & (numbers <= high), numbers > high) if rows.any()]
    ranges = [(numbers[rows].min(), numbers[rows].max()) for rows in parts]
    ends = {end for pair in ranges for end in pair}
    digits = 4
    while len({f"{end:.{digits}g}" for end in ends}) < len(ends):
        digits += 1
    members = {}
    for rows, (first, last) in zip(parts, ranges, strict=True):
        members[f"{first:.{digits}g}" if first == last else f"{first:.{digits}g} to {last:.{digits}g}"] = rows
    return members
