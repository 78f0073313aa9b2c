"""Sorting cases into groups whose performance is reported apart: the sites, and the subgroups of a column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import InputError
from cytorisk.features.categories import MOST_LEVELS, Category
from cytorisk.features.feature_set import FeatureSet
from cytorisk.limits import MAX_NAME_LENGTH
from cytorisk.messages import option
from cytorisk.reading.values import UnreadableError, is_number, read_value, read_word, shown_mark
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
    """Cut a numeric column into thirds, and any other into its values. Missing values are a group of their own."""
    words = [read_word(cell, features) for cell in cells]
    category = Category.of(column, words)
    numbers = None
    if not is_category and len(category.levels) > MOST_RATINGS:
        numbers = _numbers(column, words)
    if numbers is not None:
        members = _thirds(numbers)
    elif len(category.levels) <= MOST_LEVELS:
        codes = category.codes(words)
        members = {level: codes == code for code, level in enumerate(category.levels)}
    else:
        raise _refusal(
            column, f"it has {len(category.levels):,} different words, and at most {MOST_LEVELS} are allowed"
        )
    members[NOT_GIVEN] = np.array([word is None for word in words], bool)
    return Subgroups(column, {name: rows for name, rows in members.items() if rows.any()})


def _numbers(column: str, words: Sequence[object]) -> Floats | None:
    """Return the numbers, with NaN where one is missing, or None if the column mostly holds words."""
    given = [str(word) for word in words if word is not None]
    if sum(map(is_number, given)) < 0.9 * len(given):
        return None
    mark = shown_mark(given) or ("," if any("," in text for text in given) else ".")
    try:
        return np.array([np.nan if word is None else read_value(word, mark) for word in words])
    except UnreadableError as error:
        raise _refusal(column, f"it is mostly numbers, but {error.reason}; correct or empty that cell") from None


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


def _refusal(column: str, fault: str) -> InputError:
    return InputError.single("invalid_parameter", f"{option('subgroups', column)}: {fault}", "subgroups")
