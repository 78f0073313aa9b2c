"""Reading JSON cases: `{"id": ..., "features": ...}`, a flat object of the features, or an array of them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from cytorisk.arrays import Floats, Integers
from cytorisk.errors import Issue, counted, listed, printable, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.matching import MOST_SEPARATE_ERRORS, match_names
from cytorisk.features.pyradiomics import BOOKKEEPING
from cytorisk.features.wdbc import LONGEST_NAME
from cytorisk.limits import MAX_NAME_LENGTH
from cytorisk.reading.cases import Cases, check_cases
from cytorisk.reading.column_names import columns_named, id_column
from cytorisk.reading.values import plain_numbers, read_values

CASE_FIELDS = frozenset({"id", "features"})
# How many more names than features are still looked at one by one. PyRadiomics adds about 40 to each extraction.
SPARE_NAMES = {"wdbc": 30, "own": 200}
# Finding near spellings is slow, so a batch gets them for its first refusals only.
SUGGESTED_CASES = 20


@dataclass(frozen=True, eq=False)
class _Form:
    """Where a case has each of its values. A caller's cases nearly always share one form, which is resolved once."""

    features: Sequence[str]  # those that the case gives, in the model's order
    columns: Integers  # their positions in the model
    positions: Sequence[int] | None = None  # in the case; None if it has just these, in this order
    word_columns: Mapping[str, int] = field(default_factory=dict)
    errors: Sequence[Issue] = ()


@dataclass
class _Group:
    """The cases of one form."""

    rows: list[int] = field(default_factory=list)
    values: list[object] = field(default_factory=list)  # every case's features, one case after another


class _RefusedError(Exception):
    """None of this case's values can be read."""

    def __init__(self, issue: Issue) -> None:
        self.issue = issue


def read_cases(
    cases: Sequence[object], features: FeatureSet, *, id_key: str | None = None, suggested: int = SUGGESTED_CASES
) -> Cases:
    """Read and check JSON cases. The cost depends on what was sent, not on the optional features left out."""
    ids: list[object] = [None] * len(cases)
    errors: dict[int, list[Issue]] = {}
    words: dict[str, list[object]] = defaultdict(lambda: [None] * len(cases))
    groups: dict[_Form, _Group] = defaultdict(_Group)
    whole = _Form(features.names, np.arange(len(features)))
    # Each name of a word takes memory for every case, and the caller can invent such names.
    most_words = len(features.categories) + len(features.protocol.columns) + SPARE_NAMES["own"]
    for index, case in enumerate(cases):
        issues: list[Issue] = []
        try:
            ids[index], given = _split(case, features, id_key, issues)
            form, values = _form_of(given, features, whole, len(errors) < suggested)
        except _RefusedError as refusal:
            errors[index] = [*issues, refusal.issue]
            continue
        if form.positions is not None:
            issues += form.errors
            for name, position in form.word_columns.items():
                if name in words or len(words) < most_words:
                    words[name][index] = values[position]
                else:
                    message = f"{quoted(name)}: the cases have too many different names; give them all the same"
                    issues.append(Issue(name[:LONGEST_NAME], "unknown_feature", message))
                    break
            values = [values[position] for position in form.positions]
        if issues:
            errors[index] = issues
        group = groups[form]
        group.rows.append(index)
        group.values += values
    X = np.full((len(cases), len(features)), np.nan)
    for form, group in groups.items():
        block, unreadable = _read_group(form, group, features)
        if block.shape == X.shape:
            X = block
        else:
            X[np.ix_(np.array(group.rows), form.columns)] = block
        for index, issues in unreadable.items():
            errors.setdefault(index, []).extend(issues)
            if issues[0].field == "features" and isinstance(ids[index], list | dict):
                ids[index] = None  # wrapped by the same mistake
    return check_cases(ids, X, errors, features, words)


def unknown_fields(document: dict[str, Any], known: frozenset[str], advice: str) -> list[Issue]:
    names = [name for name in document if name not in known]
    if len(names) > MOST_SEPARATE_ERRORS:
        return [Issue(None, "unknown_field", f"unknown fields {listed(names)}; {advice}")]
    return [Issue(name[:LONGEST_NAME], "unknown_field", f"{quoted(name)}: unknown field; {advice}") for name in names]


def is_flat(case: dict[str, Any], features: FeatureSet) -> bool:
    """Return whether the features stand at the top level. A failed extraction has only PyRadiomics' other keys."""
    if "features" in case or len(case) > _most_names(features):
        return False
    return any(map(features.feature_of, case)) or (features.kind == "own" and any(map(BOOKKEEPING.search, case)))


def _most_names(features: FeatureSet) -> int:
    return len(features) + len(features.categories) + len(features.other_columns) + SPARE_NAMES[features.kind]


def _split(case: object, features: FeatureSet, id_key: str | None, issues: list[Issue]) -> tuple[object, object]:
    """Return a case's id and its features, which are `...` if it has none. Unknown fields are added to `issues`."""
    if isinstance(case, list):
        return None, case
    if not isinstance(case, dict):
        raise _RefusedError(Issue(None, "wrong_type", 'a case must be an object: {"id": ..., "features": ...}'))
    if "features" in case and CASE_FIELDS.issuperset(case):
        case_id = case.get("id")
        values = case["features"]
        if case_id is None and features.other_columns and features.id_column and isinstance(values, dict):
            case_id = _id_in_row(values, features)
        return case_id, values
    if is_flat(case, features):
        key = _id_key(tuple(case), features, id_key)
        return case.get(key), {name: value for name, value in case.items() if name != key}
    issues += unknown_fields(case, CASE_FIELDS, 'a case has "id" and "features" only')
    return case.get("id"), case.get("features", ...)


def _id_in_row(values: dict[str, Any], features: FeatureSet) -> object:
    """Return the id inside a whole row of the training table. pandas may have turned an integer into a float."""
    key = _id_key(tuple(name for name in values if name in features.other_columns), features, None)
    found = None if key is None else values[key]
    if isinstance(found, float):
        return int(found) if found.is_integer() else None
    return found


def _id_key(names: tuple[str, ...], features: FeatureSet, asked: str | None) -> str | None:
    if asked is None and features.id_column in names and features.id_column not in features.names:
        return features.id_column
    if asked is None and "id" in names:
        return "id"
    others = [name for name in names if name not in features.names and not features.feature_of(name)]
    if asked is None:
        found = id_column(others, None, trained=features.id_column)
    else:
        found = next(iter(columns_named(others, asked)), None)
    return None if found is None else others[found]


def _form_of(values: object, features: FeatureSet, whole: _Form, suggest: bool) -> tuple[_Form, list[Any]]:
    count = len(features.names)
    if isinstance(values, list):
        if len(values) == 1 and isinstance(values[0], list):  # one row of a matrix, as scikit-learn takes a case
            values = values[0]
        if len(values) == count:
            return whole, values
    elif isinstance(values, dict):
        if len(values) <= _most_names(features):
            names = tuple(values)
            if names == features.names:
                return whole, list(values.values())
            # Long names are not worth remembering, and would let a caller fill the cache with megabytes.
            resolve = _resolve if max(map(len, names), default=0) <= MAX_NAME_LENGTH else _resolve.__wrapped__
            return resolve(names, features, suggest), list(values.values())
    elif values is ...:
        raise _RefusedError(Issue("features", "missing_field", f"features: missing; put {features.described} there"))
    else:
        message = f"features: must be an object of {features.described} by name, or an array in the model's order"
        raise _RefusedError(Issue("features", "wrong_type", message))
    message = f"features: contains {counted(len(values), 'value')}, but the model takes exactly {count:,}"
    if isinstance(values, list) and values and isinstance(values[0], list):
        message = f"features: contains {counted(len(values), 'row')}, but a case is one row; send them as a batch"
    raise _RefusedError(Issue("features", "wrong_length", message))


@lru_cache(maxsize=64)
def _resolve(names: tuple[str, ...], features: FeatureSet, suggest: bool) -> _Form:
    matching = match_names(names, features, suggest=suggest)
    errors = []
    for position, near in matching.unknown.items():
        name = names[position]
        if len(near) > 1:
            advice = "add mean, se or worst to its name"
        elif near:
            advice = f"the nearest name is {printable(near[0])}"
        else:
            advice = f"only {features.described} can be given here"
        errors.append(Issue(name[:LONGEST_NAME], "unknown_feature", f"{quoted(name)}: unknown feature; {advice}"))
    errors += matching.errors
    positions = {j: position for j, position in enumerate(matching.positions) if position is not None}
    if errors and errors[-1].field is None:  # so many are missing that it is one mistake
        positions = {}
        errors = errors[-1:]
    return _Form(
        features=[features.names[j] for j in positions],
        columns=np.array(list(positions), np.int64),
        positions=list(positions.values()),
        word_columns=matching.word_columns,
        errors=errors,
    )


def _read_group(form: _Form, group: _Group, features: FeatureSet) -> tuple[Floats, dict[int, list[Issue]]]:
    """Return a group's numbers (cases, form's features), and the issues of the cases that have unreadable values."""
    count = len(form.features)
    numbers = plain_numbers(group.values)
    if numbers is not None:
        return numbers.reshape(len(group.rows), count), {}
    block = np.empty((len(group.rows), count))
    unreadable = {}
    for place, index in enumerate(group.rows):
        block[place], issues = _read_row(form.features, group.values[place * count : (place + 1) * count], features)
        if issues:
            unreadable[index] = issues
    return block, unreadable


def _read_row(
    names: Sequence[str], values: Sequence[object], features: FeatureSet
) -> tuple[Sequence[float] | Floats, list[Issue]]:
    numbers = plain_numbers(values)
    if numbers is not None:
        return numbers, []
    if not all(isinstance(value, list | dict) for value in values):
        return read_values(names, values, features)
    if all(isinstance(value, list) and len(value) == 1 for value in values):
        cause = "every value is in an array of its own, as R's jsonlite writes it; use auto_unbox = TRUE, digits = NA"
    else:
        cause = 'every feature contains a column of values; give each case its own object (in pandas, orient="records")'
    return [math.nan] * len(names), [Issue("features", "not_a_number", f"features: {cause}")]
