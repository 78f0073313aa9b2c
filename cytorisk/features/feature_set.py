"""A feature set: the one value that tells readers and routes what a model's cases look like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property, partial
from typing import Literal

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import Issue, printable
from cytorisk.features import plausibility, wdbc
from cytorisk.features.categories import Category, indicator_readings
from cytorisk.features.keys import NUMBER, marker_keys, name_key
from cytorisk.features.protocol import MeasurementProtocol
from cytorisk.features.pyradiomics import BOOKKEEPING
from cytorisk.features.wdbc import FEATURES

Kind = Literal["wdbc", "own"]
# A value this many widths of the training range beyond it is an error, such as another unit.
WIDTHS = 10
# A feature whose spread is below this share of its size varies only by rounding, and counts as constant.
CONSTANT = 1e-12
# Squares of anything larger overflow.
LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class FeatureSet:
    kind: Kind
    names: tuple[str, ...]
    feature_of: Callable[[str], str | None]  # the feature, or the category, that a given name means
    # For messages only, as a near name is never read: one feature if it is misspelt, several if it could be each.
    resembles: Callable[[str], tuple[str, ...]]
    find_impossible: Callable[[Floats], dict[int, list[Issue]]]  # by row; NaN is passed over
    impossible: str  # what such rows hold
    checks_order: bool  # whether the checks refute a wrong order, so that a table needs no header
    checks_thousands: tuple[str, ...]  # the features in which they refute a wrong reading of 1,234
    required: frozenset[str]  # the features that are checked, and that a case must have
    most_missing: int = 0  # how many of those it may lack, to have them filled in
    id_column: str | None = None  # the heading of the training table's ids
    patient_column: str | None = None  # the heading of its patients
    label_column: str | None = None  # the heading of its diagnoses
    label_codes: dict[str, list[str]] = field(default_factory=dict)  # the labels of each class in that column
    other_columns: frozenset[str] = frozenset()  # that table's other headings, which a case may repeat
    missing_markers: tuple[str, ...] = ()  # the user's own, besides the usual ones
    categories: tuple[Category, ...] = ()  # their indicators are the last of the names, in this order
    protocol: MeasurementProtocol = field(default_factory=MeasurementProtocol)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def category_names(self) -> tuple[str, ...]:
        return tuple(category.name for category in self.categories)

    @cached_property
    def blank_levels(self) -> dict[str, str]:
        """The level that a blank stands for, in each category that has such a level."""
        return {category.name: category.blank for category in self.categories if category.blank is not None}

    def words_of(self, name: str) -> str | None:
        """Return the key in `Words` of the category, protocol column or other indicator that a given name means."""
        feature = self.feature_of(name)
        if feature is None:
            return self.protocol.column_of(name) or self._other_indicator(name)
        return feature if feature in self.category_names else None

    def _other_indicator(self, name: str) -> str | None:
        """Recognise `category=level` where that is no feature, as in the export of a model with other levels."""
        for column, level in indicator_readings(name):
            category = self.feature_of(column)
            if category in self.category_names:
                return f"{category}={level}"
        return None

    def ignores(self, name: str) -> bool:
        """Return whether a case may have a value of this name, although it is no feature."""
        return name.strip() in self.other_columns or (self.kind == "own" and bool(BOOKKEEPING.search(name)))

    @cached_property
    def indicator_columns(self) -> dict[Category, slice]:
        columns = {}
        start = self.numeric
        for category in self.categories:
            end = start + len(category.indicators)
            columns[category] = slice(start, end)
            start = end
        return columns

    @cached_property
    def numeric(self) -> int:
        """The number of numeric features. They come before the indicators in `names`."""
        return len(self) - sum(len(category.indicators) for category in self.categories)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """What a case gives: the numeric features, and then each category as one value."""
        return (*self.names[: self.numeric], *(category.name for category in self.categories))

    @cached_property
    def input_of(self) -> dict[str, str]:
        """The category of each indicator."""
        return {name: category.name for category in self.categories for name in category.indicators}

    @cached_property
    def required_inputs(self) -> frozenset[str]:
        return frozenset(self.input_of.get(name, name) for name in self.required)

    def by_input(self, marked: Mask) -> Mask:
        """Reduce a mask (n, features) to (n, inputs). A category is marked if any of its indicators is."""
        if not self.categories:
            return marked
        categories = (marked[:, columns].any(axis=1) for columns in self.indicator_columns.values())
        return np.column_stack([marked[:, : self.numeric], *categories])

    @property
    def described(self) -> str:
        return f"the {len(self.inputs):,} measurements" if len(self.inputs) > 1 else "the one measurement"

    @property
    def needed(self) -> str:
        if len(self.required_inputs) < len(self.inputs):
            return "the model uses this feature, so it is needed"
        return f"all {len(self.inputs):,} measurements are needed" if len(self.inputs) > 1 else "it is needed"

    @property
    def described_required(self) -> str:
        count = len(self.required_inputs)
        if count == len(self.inputs):
            return self.described
        return f"the {count:,} required features" if count > 1 else "the required feature"

    @cached_property
    def is_required(self) -> Mask:
        return np.array([name in self.required for name in self.names], bool)

    @cached_property
    def marker_keys(self) -> frozenset[str]:
        return marker_keys(self.missing_markers)

    @cached_property
    def marker_numbers(self) -> list[float]:
        """The markers of missing values that are numbers, both exactly and as a 32-bit column holds them."""
        numbers = [float(key) for key in self.marker_keys if NUMBER.fullmatch(key)]
        # A key has a 32-bit fraction in its short form, such as -9.9 for -9.899999618530273.
        return numbers + [float(np.float32(number)) for number in numbers if number % 1 > 0]

    def may_lack(self, name: str) -> bool:
        """Return whether a case may omit this. It may omit any indicator, as the category is checked as a whole."""
        return bool(self.most_missing) or name not in self.required_inputs


WDBC = FeatureSet(
    kind="wdbc",
    names=FEATURES,
    feature_of=wdbc.feature_of,
    resembles=wdbc.resembles,
    find_impossible=plausibility.find_impossible,
    impossible="physically impossible values",
    checks_order=True,
    checks_thousands=("area_mean", "area_worst"),
    required=frozenset(FEATURES),
)


def own_features(
    names: Sequence[str],
    low: Sequence[float] = (),
    high: Sequence[float] = (),
    required: Sequence[str] | None = None,
    *,
    imputes: bool = False,
    categories: Sequence[Category] = (),
) -> FeatureSet:
    """Describe a site's own columns, by default all required. `low` and `high` are their training ranges, if known."""
    checked = frozenset(names if required is None else required)
    exact = frozenset([*names, *(category.name for category in categories)])
    by_key = {name_key(name): name for name in [*names, *sorted(exact.difference(names))]}
    indicators = {name for category in categories for name in category.indicators}
    least = np.full(len(names), -LARGEST)
    most = np.full(len(names), LARGEST)
    reasons = [f"the magnitude is above {LARGEST:g}, which is too large; check the value"] * len(names)
    for j, (start, end) in enumerate(zip(low, high, strict=True)):
        if names[j] in checked and names[j] not in indicators and not is_constant(start, end):
            least[j], most[j] = credible_range(start, end)
            reasons[j] = f"far outside the range that the model was trained on ({start:g} to {end:g}); check the unit"
    issues = [
        Issue(name, "excessive_value", f"{printable(name)}: {reason}")
        for name, reason in zip(names, reasons, strict=True)
    ]
    features = FeatureSet(
        kind="own",
        names=tuple(names),
        feature_of=lambda name: name if name in exact else by_key.get(name_key(name)),
        resembles=lambda name: tuple(by_key[key] for key in get_close_matches(name_key(name), by_key, 1, 0.7)),
        find_impossible=partial(find_outside, low=least, high=most, issues=issues),
        impossible="values far outside the training range",
        checks_order=False,
        checks_thousands=(),
        required=checked,
        categories=tuple(categories),
    )
    return replace(features, most_missing=len(features.required_inputs) // 2) if imputes else features


def credible_range(low: float, high: float) -> tuple[float, float]:
    """Return the least and the greatest value that is believed, for a feature with this training range."""
    return low - WIDTHS * (high - low), high + WIDTHS * (high - low)


def is_constant(low: float, high: float) -> bool:
    return high - low <= CONSTANT * max(abs(low), abs(high))


def find_outside(X: Floats, low: Floats, high: Floats, issues: Sequence[Issue]) -> dict[int, list[Issue]]:
    """Return, for each row of X (n, p) that leaves the bounds, the `issues` of the features in which it does."""
    found: dict[int, list[Issue]] = {}
    for position in np.flatnonzero((low > X) | (high < X)).tolist():
        row, column = divmod(position, len(issues))
        found.setdefault(row, []).append(issues[column])
    return found
