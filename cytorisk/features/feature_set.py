"""A feature set: the one value that tells readers and routes what a model's cases look like."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, partial
from typing import Literal

import numpy as np

from cytorisk.arrays import Floats, Integers
from cytorisk.errors import Issue, printable
from cytorisk.features import plausibility, spellings
from cytorisk.features.keys import NUMBER, name_key, value_key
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
    feature_of: Callable[[str], str | None]  # the feature that a given name means
    # For messages only, as a near name is never read: one feature if it is misspelt, several if it could be each.
    resembles: Callable[[str], tuple[str, ...]]
    find_impossible: Callable[[Floats], dict[int, list[Issue]]]  # by row; NaN is passed over
    impossible: str  # what such rows hold
    checks_order: bool  # whether the checks refute a wrong order, so that a table needs no header
    checks_thousands: tuple[str, ...]  # the features in which they refute a wrong reading of 1,234
    required: frozenset[str]  # the features that are checked, and that a case must have
    most_missing: int = 0  # how many of those it may lack, to have them filled in
    id_column: str | None = None  # the heading of the training table's ids
    other_columns: frozenset[str] = frozenset()  # that table's other headings, which a case may repeat
    missing_markers: tuple[str, ...] = ()  # the user's own, besides the usual ones

    def __len__(self) -> int:
        return len(self.names)

    @property
    def described(self) -> str:
        return f"the {len(self):,} measurements" if len(self) > 1 else "the one measurement"

    @property
    def needed(self) -> str:
        if len(self.required) < len(self):
            return "the model uses this feature, so it is needed"
        return f"all {len(self):,} measurements are needed" if len(self) > 1 else "it is needed"

    @property
    def described_required(self) -> str:
        if len(self.required) == len(self):
            return self.described
        return f"the {len(self.required):,} required features" if len(self.required) > 1 else "the required feature"

    @cached_property
    def required_columns(self) -> Integers:
        return np.flatnonzero([name in self.required for name in self.names])

    @cached_property
    def marker_keys(self) -> frozenset[str]:
        return frozenset(map(value_key, self.missing_markers))

    @cached_property
    def marker_numbers(self) -> list[float]:
        return [float(key) for key in self.marker_keys if NUMBER.fullmatch(key)]

    def may_lack(self, name: str) -> bool:
        return bool(self.most_missing) or name not in self.required


WDBC = FeatureSet(
    kind="wdbc",
    names=FEATURES,
    feature_of=spellings.feature_of,
    resembles=spellings.resembles,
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
) -> FeatureSet:
    """A site's own columns, by default all required. `low` and `high` are their training ranges, once known."""
    checked = frozenset(names if required is None else required)
    exact, by_key = frozenset(names), {name_key(name): name for name in names}
    least, most = np.full(len(names), -LARGEST), np.full(len(names), LARGEST)
    reasons = [f"the magnitude is above {LARGEST:g}, which is too large; check the value"] * len(names)
    for j, (start, end) in enumerate(zip(low, high, strict=True)):
        if names[j] in checked and not is_constant(start, end):
            least[j], most[j] = credible_range(start, end)
            reasons[j] = f"far outside the range that the model was trained on ({start:g} to {end:g}); check the unit"
    issues = [
        Issue(name, "excessive_value", f"{printable(name)}: {reason}")
        for name, reason in zip(names, reasons, strict=True)
    ]
    return FeatureSet(
        kind="own",
        names=tuple(names),
        feature_of=lambda name: name if name in exact else by_key.get(name_key(name)),
        resembles=lambda name: tuple(by_key[key] for key in get_close_matches(name_key(name), by_key, 1, 0.7)),
        find_impossible=partial(find_outside, low=least, high=most, issues=issues),
        impossible="values far outside the training range",
        checks_order=False,
        checks_thousands=(),
        required=checked,
        most_missing=len(checked) // 2 if imputes else 0,
    )


def credible_range(low: float, high: float) -> tuple[float, float]:
    """For a feature with this training range."""
    return low - WIDTHS * (high - low), high + WIDTHS * (high - low)


def is_constant(low: float, high: float) -> bool:
    return high - low <= CONSTANT * max(abs(low), abs(high))


def find_outside(X: Floats, low: Floats, high: Floats, issues: Sequence[Issue]) -> dict[int, list[Issue]]:
    """For each row of X (n, p) that leaves the bounds, the `issues` of the features in which it does."""
    found: dict[int, list[Issue]] = {}
    for position in np.flatnonzero((low > X) | (high < X)).tolist():
        row, column = divmod(position, len(issues))
        found.setdefault(row, []).append(issues[column])
    return found
