"""Checked cases: what every reader gives and the scorer takes."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from cytorisk.arrays import Floats
from cytorisk.errors import Code, ImpossibleCode, InputError, Issue, listed, printable, quoted
from cytorisk.features.categories import UNKNOWN, Category
from cytorisk.features.feature_set import LARGEST, FeatureSet
from cytorisk.features.protocol import Words
from cytorisk.limits import MAX_ID_LENGTH
from cytorisk.reading.values import RECALCULATE, SURROGATE, read_word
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
    protocol_issues: dict[int, list[Issue]] = field(default_factory=dict)

    def only(self, kept: Sequence[bool]) -> "Cases":
        rows = list(compress(range(len(kept)), kept))
        errors, warnings = (
            {place: issues[row] for place, row in enumerate(rows) if row in issues}
            for issues in (self.errors, self.protocol_issues)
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


# Filling a category's indicators from its words, and checking those that were sent directly.


def read_indicators(
    category: Category, sent: Floats, words: Sequence[object], features: FeatureSet, errors: dict[int, list[Issue]]
) -> Floats:
    """Return the indicators (n, k), from those `sent` and from each case's word, and add to `errors`.

    NaN and None mark what a case lacks. An unknown level of an optional category counts as missing.
    """
    name, codes = category.name, category.codes(words)
    from_words = category.expand(codes)
    is_sent = ~np.isnan(sent)
    ones = (sent == 1).sum(axis=1)
    indicators = np.where(codes[:, None] >= 0, from_words, np.where(ones[:, None] == 1, np.nan_to_num(sent), sent))
    # All zeros are what a misspelt level becomes when a caller does the encoding.
    is_none = (category.shares(indicators) == 0).all(axis=1)
    indicators[is_none | (codes == UNKNOWN)] = np.nan
    settled = {None, "features", name, *category.indicators}

    def refuse(rows: ArrayLike, code: Code, reason: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            if settled.isdisjoint(issue.field for issue in errors.get(row, ())):
                value = f"{quoted(str(words[row]))} " if code == "unknown_category" and codes[row] == UNKNOWN else ""
                errors.setdefault(row, []).append(Issue(name, code, f"{printable(name)}: {value}{reason}"))

    if name in features.required_inputs:
        known = f"the levels are {', '.join(map(repr, category.levels))}"
        refuse(codes == UNKNOWN, "unknown_category", f"is not a level that the model knows; {known}")
        refuse(is_none, "unknown_category", f"every indicator is 0, which is no level; {known}")
    if is_sent.any():
        advice = f"send the level as {quoted(name)} instead"
        is_no_flag = np.any(is_sent & (sent != 0) & (sent != 1), axis=1)
        refuse(is_no_flag, "not_a_number", f"an indicator must be 0 or 1; {advice}")
        refuse(ones > 1, "duplicate_feature", f"more than one of its indicators is 1; {advice}")
        differs = (codes >= 0) & np.any(is_sent & (sent != from_words), axis=1)
        refuse(differs, "duplicate_feature", "its indicators do not agree with its level; send only one of the two")
    if not features.may_lack(name):
        needed = [indicator in features.required for indicator in category.indicators]
        refuse(np.isnan(indicators[:, needed]).any(axis=1), "empty_value", f"the value is missing; {features.needed}")
    return indicators


# Counting a table's refused rows, to refuse it whole when they show one mistake.


IMPOSSIBLE = frozenset(get_args(ImpossibleCode))


@dataclass
class Tally:
    rows: int = 0
    refused: int = 0
    impossible: int = 0
    example: Sequence[Issue] = ()
    empty: Counter[str | None] = field(default_factory=Counter)  # by feature
    uncalculated: set[str] = field(default_factory=set)  # the features in which a formula was never calculated

    def add(self, rows: int, refusals: Iterable[Sequence[Issue]]) -> None:
        self.rows += rows
        for issues in refusals:
            self.refused += 1
            self.empty.update(issue.field for issue in issues if issue.code == "empty_value")
            if any(issue.code in IMPOSSIBLE for issue in issues):
                self.impossible += 1
                self.example = self.example or issues

    @property
    def mostly_impossible(self) -> bool:
        """If so, the rows that passed came through the same mistake, and are wrong too."""
        return 2 * self.impossible > self.rows

    def refuse_if_one_mistake(self, features: FeatureSet) -> None:
        if self.mostly_impossible:
            message = (
                f"{self.impossible} of {self.rows} rows contain {features.impossible}, so the whole table is refused"
            )
            raise InputError([Issue(None, "impossible_table", message), *self.example], message)
        if self.rows > 1 and (blank := [name for name in features.inputs if self.empty[name] == self.rows]):
            which = f"the column {printable(blank[0])} has" if len(blank) == 1 else f"the columns {listed(blank)} have"
            message = f"{which} no value in any of the {self.rows:,} rows (each is empty or missing); {features.needed}"
            if self.uncalculated.intersection(blank):
                message += f". The formulas there have no stored values, as they were never calculated; {RECALCULATE}"
            raise InputError.single("empty_value", message, blank[0])
