"""Checked cases: what every reader gives and the scorer takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.errors import Issue, printable
from cytorisk.features.feature_set import LARGEST, FeatureSet
from cytorisk.features.protocol import Words
from cytorisk.limits import MAX_ID_LENGTH
from cytorisk.reading.indicators import read_indicators
from cytorisk.reading.values import SURROGATE, read_word
from cytorisk.results import CaseId

LARGEST_ID = 10**MAX_ID_LENGTH
# A case with one of these errors could not be read at all, so nothing is known of its protocol.
UNREAD = frozenset({"malformed_row", "wrong_type", "wrong_length", "missing_field"})


@dataclass(frozen=True, eq=False)
class Cases:
    """In input order. A case with an entry in `errors` must not be scored."""

    ids: list[CaseId]
    X: Floats  # (n, p), NaN where a value is missing or could not be read
    errors: dict[int, list[Issue]]
    words: Words = field(default_factory=dict)  # of the categories and the protocol's columns that were given
    warnings: dict[int, list[Issue]] = field(default_factory=dict)

    def only(self, kept: Sequence[bool]) -> "Cases":
        rows = list(compress(range(len(kept)), kept))
        errors, warnings = (
            {place: issues[row] for place, row in enumerate(rows) if row in issues}
            for issues in (self.errors, self.warnings)
        )
        words = {name: list(compress(values, kept)) for name, values in self.words.items()}
        return Cases([self.ids[row] for row in rows], self.X[rows], errors, words, warnings)

    def value_lists(self) -> list[list[float | None]]:
        """As JSON can hold them, with None for NaN."""
        values: list[list[float | None]] = self.X.tolist()
        for row, column in np.argwhere(np.isnan(self.X)).tolist():
            values[row][column] = None
        return values


def check_cases(ids: list[Any], X: Floats, errors: dict[int, list[Issue]], features: FeatureSet, words: Words) -> Cases:
    """Add the checks of the ids and of the feature set to what reading found."""
    for index in _invalid_ids(ids):
        message = f"id: must be text or an integer, of at most {MAX_ID_LENGTH} characters"
        errors.setdefault(index, []).insert(0, Issue("id", "invalid_id", message))
        ids[index] = None
    if features.marker_numbers:
        X = _without_markers(X, errors, features)
    words = {name: [read_word(value, features) for value in values] for name, values in words.items()}
    if len(features) > features.numeric:
        blocks = [
            read_indicators(category, X[:, columns], words.get(category.name, [None] * len(X)), features, errors)
            for category, columns in features.indicator_columns.items()
        ]
        X = np.hstack([X[:, : features.numeric], *blocks])
    if features.most_missing:
        lacking = features.by_input(np.isnan(X) & features.is_required).sum(axis=1)
        for index in np.flatnonzero(lacking > features.most_missing).tolist():
            fault = f"the case lacks {lacking[index]:,} of {features.described_required}"
            message = f"{fault}, and at most {features.most_missing:,} can be filled in"
            errors.setdefault(index, [Issue(None, "missing_feature", message)])
    impossible, warnings = features.find_impossible(X), features.protocol.check(words, len(X))
    for index, issues in warnings.items():
        differences = [issue for issue in issues if issue.code == "different_protocol"]
        if differences and features.protocol.refuses:
            impossible.pop(index, None)  # they are its effect
            if not any(issue.code in UNREAD for issue in errors.get(index, ())):
                errors[index] = differences + errors.get(index, [])
        elif differences and features.kind == "own" and not (np.abs(X[index]) > LARGEST).any():
            impossible.pop(index, None)  # the case is to be measured, however far outside the training range
        elif index in impossible:  # a refused case has no warnings, but this one may be the cause
            first, *others = impossible[index]
            impossible[index] = [replace(first, message=f"{first.message}. {issues[0].message}"), *others]
    for index, issues in impossible.items():
        errors.setdefault(index, []).extend(issues)
    return Cases(ids, X, errors, words, warnings)


def _without_markers(X: Floats, errors: dict[int, list[Issue]], features: FeatureSet) -> Floats:
    """A marker such as -999 has been read as a number."""
    marked = np.isin(X, features.marker_numbers)
    marked[:, features.numeric :] = False
    for row, j in np.argwhere(marked).tolist():
        if not features.may_lack(name := features.names[j]):
            message = f"{printable(name)}: the value is missing (marked {X[row, j]:g}); {features.needed}"
            errors.setdefault(row, []).append(Issue(name, "empty_value", message))
    return np.where(marked, np.nan, X)


def _invalid_ids(ids: list[Any]) -> list[int]:
    if set(map(type, ids)) == {str} and max(map(len, ids)) <= MAX_ID_LENGTH and "".join(ids).isascii():
        return []
    return [index for index, case_id in enumerate(ids) if case_id is not None and not _is_valid(case_id)]


def _is_valid(case_id: object) -> bool:
    if isinstance(case_id, str):
        return len(case_id) <= MAX_ID_LENGTH and (case_id.isascii() or not SURROGATE.search(case_id))
    return type(case_id) is int and abs(case_id) < LARGEST_ID
