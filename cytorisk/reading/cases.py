"""Checked cases: what every reader gives and the scorer takes, and their inputs written out again as a table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cytorisk.arrays import Floats
from cytorisk.errors import Code, Issue, printable, quoted
from cytorisk.features.categories import UNKNOWN, Category
from cytorisk.features.feature_set import LARGEST, FeatureSet
from cytorisk.features.keys import NUMBER, value_key
from cytorisk.features.protocol import Words
from cytorisk.features.pyradiomics import LONGEST_TEXT
from cytorisk.limits import MAX_ID_LENGTH
from cytorisk.reading.values import SURROGATE, read_word
from cytorisk.results import CaseId
from cytorisk.spreadsheet import as_text

LARGEST_ID = 10**MAX_ID_LENGTH
# A case with one of these errors could not be read at all, so nothing is known of its protocol.
UNREAD = frozenset({"malformed_row", "wrong_type", "wrong_length", "missing_field"})
# A blank cell of a category can be a level, so a finding that was not given needs a marker. It is not NA, which
# pandas reads as it reads a blank.
NOT_GIVEN = "?"


@dataclass(frozen=True, eq=False)
class Cases:
    """Cases in input order. A case with an entry in `errors` must not be scored.

    The scorer sees only X. Together with `words`, it holds all of each case's inputs; see `input_columns`.
    """

    ids: list[CaseId]
    X: Floats  # (n, p), NaN where a value is missing or could not be read
    errors: dict[int, list[Issue]]
    words: Words = field(default_factory=dict)  # of the categories and the protocol's columns that were given
    protocol_issues: dict[int, list[Issue]] = field(default_factory=dict)

    def only(self, kept: Sequence[bool]) -> Cases:
        rows = list(compress(range(len(kept)), kept))

        def renumbered(issues: dict[int, list[Issue]]) -> dict[int, list[Issue]]:
            return {place: issues[row] for place, row in enumerate(rows) if row in issues}

        return Cases(
            ids=[self.ids[row] for row in rows],
            X=self.X[rows],
            errors=renumbered(self.errors),
            words={name: list(compress(values, kept)) for name, values in self.words.items()},
            protocol_issues=renumbered(self.protocol_issues),
        )

    def value_lists(self) -> list[list[float | None]]:
        """Return the rows of X as JSON can hold them, with None for NaN."""
        values: list[list[float | None]] = self.X.tolist()
        for row, column in np.argwhere(np.isnan(self.X)).tolist():
            values[row][column] = None
        return values


def check_cases(ids: list[Any], X: Floats, errors: dict[int, list[Issue]], features: FeatureSet, words: Words) -> Cases:
    """Add the checks of the ids and of the feature set to what reading found."""
    _refuse_invalid_ids(ids, errors)
    if features.marker_numbers:
        X = _without_markers(X, errors, features)
    read = {name: _read_words(name, values, features) for name, values in words.items()}
    if features.categories:
        X = _with_indicators(X, read, errors, features)
    if features.most_missing:
        _refuse_too_many_gaps(X, errors, features)
    protocol_issues = features.protocol.check(read, len(X))
    _refuse_impossible_or_different(X, protocol_issues, errors, features)
    return Cases(ids, X, errors, read, protocol_issues)


def _read_words(name: str, values: Sequence[object], features: FeatureSet) -> list[object]:
    """Return a column's words, with None where one is missing. Only empty text is blank: None was never sent."""
    level = features.blank_levels.get(name)
    if level is not None:
        values = [level if isinstance(value, str) and not value.strip() else value for value in values]
    return [read_word(value, features) for value in values]


def _refuse_invalid_ids(ids: list[Any], errors: dict[int, list[Issue]]) -> None:
    if set(map(type, ids)) == {str} and max(map(len, ids)) <= MAX_ID_LENGTH and "".join(ids).isascii():
        return
    for index, case_id in enumerate(ids):
        if case_id is not None and not _is_valid_id(case_id):
            message = f"id: must be text or an integer, of at most {MAX_ID_LENGTH} characters"
            errors.setdefault(index, []).insert(0, Issue("id", "invalid_id", message))
            ids[index] = None


def _is_valid_id(case_id: object) -> bool:
    if isinstance(case_id, str):
        return len(case_id) <= MAX_ID_LENGTH and (case_id.isascii() or not SURROGATE.search(case_id))
    return type(case_id) is int and abs(case_id) < LARGEST_ID


def _without_markers(X: Floats, errors: dict[int, list[Issue]], features: FeatureSet) -> Floats:
    """Return X with NaN in place of each marker, such as -999, that was read as a number."""
    marked = np.isin(X, features.marker_numbers)
    marked[:, features.numeric :] = False
    for row, j in np.argwhere(marked).tolist():
        name = features.names[j]
        if not features.may_lack(name):
            message = f"{printable(name)}: the value is missing (marked {X[row, j]:g}); {features.needed}"
            errors.setdefault(row, []).append(Issue(name, "empty_value", message))
    return np.where(marked, np.nan, X)


def _with_indicators(
    X: Floats, words: dict[str, list[object]], errors: dict[int, list[Issue]], features: FeatureSet
) -> Floats:
    """Return X with each category's indicators. In `words`, other indicators are replaced by the level they give."""
    blocks = [X[:, : features.numeric]]
    for category, columns in features.indicator_columns.items():
        others = _take_other_indicators(category, words, features)
        levels = words.get(category.name, [None] * len(X))
        for level, flags in others.items():
            levels = [level if word is None and flag == "1" else word for word, flag in zip(levels, flags, strict=True)]
            words[category.name] = levels
        indicators = _read_indicators(category, X[:, columns], levels, features, errors)
        if others:
            _refuse_contradictions(category, indicators, levels, others, errors)
        blocks.append(indicators)
    return np.hstack(blocks)


def _take_other_indicators(
    category: Category, words: dict[str, list[object]], features: FeatureSet
) -> dict[str, list[str | None]]:
    """Remove the category's indicators that are no features from `words`, and return their values by level."""
    start = f"{category.name}="
    named = (*features.category_names, *features.protocol.columns)
    others = {}
    for name in [name for name in words if name.startswith(start) and name not in named]:
        others[name.removeprefix(start)] = [None if flag is None else value_key(flag) for flag in words.pop(name)]
    return others


def _refuse_contradictions(
    category: Category,
    indicators: Floats,
    words: Sequence[object],
    others: dict[str, list[str | None]],
    errors: dict[int, list[Issue]],
) -> None:
    """Refuse each case whose level is not the one that its other indicators give."""
    flags_by_key = {value_key(level): flags for level, flags in others.items()}
    fault = "its indicators do not agree with its level, or with each other; send only the level"
    for row, values in enumerate(indicators.tolist()):
        level = category.level_of(values) or words[row]
        if level is None or any(issue.field in (None, category.name) for issue in errors.get(row, ())):
            continue
        own = value_key(level)
        if any(flags[row] not in (None, "1" if key == own else "0") for key, flags in flags_by_key.items()):
            issue = Issue(category.name, "duplicate_feature", f"{printable(category.name)}: {fault}")
            errors.setdefault(row, []).append(issue)


def _read_indicators(
    category: Category, sent: Floats, words: Sequence[object], features: FeatureSet, errors: dict[int, list[Issue]]
) -> Floats:
    """Return the indicators (n, k), from those `sent` and from each case's word, and add to `errors`.

    NaN and None mark what a case lacks. An unknown level of an optional category counts as missing.
    """
    name = category.name
    codes = category.codes(words)
    from_words = category.expand(codes)
    is_sent = ~np.isnan(sent)
    ones = (sent == 1).sum(axis=1)
    # An indicator of 1 settles the level, so the others may be left out.
    completed = np.where(ones[:, None] == 1, np.nan_to_num(sent), sent)
    indicators = np.where(codes[:, None] >= 0, from_words, completed)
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


def _refuse_too_many_gaps(X: Floats, errors: dict[int, list[Issue]], features: FeatureSet) -> None:
    lacking = features.by_input(np.isnan(X) & features.is_required).sum(axis=1)
    for index in np.flatnonzero(lacking > features.most_missing).tolist():
        fault = f"the case lacks {lacking[index]:,} of {features.described_required}"
        message = f"{fault}, and at most {features.most_missing:,} can be filled in"
        errors.setdefault(index, [Issue(None, "missing_feature", message)])


def _refuse_impossible_or_different(
    X: Floats, protocol_issues: dict[int, list[Issue]], errors: dict[int, list[Issue]], features: FeatureSet
) -> None:
    """Refuse impossible values and other protocols. Where a case has both, the protocol is given as the cause."""
    impossible = features.find_impossible(X)
    for index, issues in protocol_issues.items():
        differences = [issue for issue in issues if issue.code == "different_protocol"]
        if differences and features.protocol.refuses:
            impossible.pop(index, None)
            if not any(issue.code in UNREAD for issue in errors.get(index, ())):
                errors[index] = differences + errors.get(index, [])
        elif differences and features.kind == "own" and not (np.abs(X[index]) > LARGEST).any():
            impossible.pop(index, None)  # the case is to be measured, however far outside the training range
        elif index in impossible:  # a refused case has no warnings, but this one may be the cause
            first, *others = impossible[index]
            impossible[index] = [replace(first, message=f"{first.message}. {issues[0].message}"), *others]
    for index, issues in impossible.items():
        errors.setdefault(index, []).extend(issues)


def input_columns(cases: Cases, features: FeatureSet) -> dict[str, list[str]]:
    """Return the cases' inputs as CSV cells under their headings: the numbers, and then the `input_words`."""
    columns = {}
    for name, numbers in zip(features.names[: features.numeric], cases.X.T.tolist(), strict=False):
        columns[as_text(name)] = ["" if math.isnan(number) else repr(number) for number in numbers]
    for name, words in input_words(cases, features).items():
        is_category = name in features.category_names
        columns[as_text(name)] = [word_cell(word, is_category=is_category) for word in words]
    return columns


def input_words(cases: Cases, features: FeatureSet) -> dict[str, list[str | None]]:
    """Return each category's level, the protocol's columns, and any of PyRadiomics' settings and versions.

    A level has the model's spelling, whether it was sent as a word or as indicators. A level that the model does not
    know is kept as it was sent, because a retrained model may use it. None is a missing value.
    """
    absent = [None] * len(cases.X)
    columns = {}
    for category, indicators in features.indicator_columns.items():
        levels = map(category.level_of, cases.X[:, indicators].tolist())
        sent = cases.words.get(category.name, absent)
        columns[category.name] = [level or _text(word) for level, word in zip(levels, sent, strict=True)]
    for name in (*features.protocol.columns, *cases.words):
        if name not in columns:
            columns[name] = [_text(value) for value in cases.words.get(name, absent)]
    return columns


def word_cell(word: str | None, *, is_category: bool = False) -> str:
    """Return one of the `input_words` as a CSV cell that a spreadsheet will not run as a formula."""
    if word is None:
        return NOT_GIVEN if is_category else ""
    return word if NUMBER.fullmatch(word) else as_text(word)


def _text(value: object) -> str | None:
    """Return text that a database and a CSV file can hold. Settings that were too long to read stay too long."""
    if value is None:
        return None
    text = str(value)[: LONGEST_TEXT + 1].strip()
    return text.replace("\0", "\N{SYMBOL FOR NULL}").encode(errors="replace").decode()
