"""Cases as JSON gives them, `{"id": ..., "features": ...}`, read and checked."""

import math
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.errors import Issue, quoted
from cytorisk.features.plausibility import find_impossible
from cytorisk.features.spellings import LONGEST_NAME, MOST_SUGGESTIONS, feature_of, match_names, nearest_feature
from cytorisk.features.wdbc import FEATURES
from cytorisk.limits import MAX_ID_LENGTH
from cytorisk.reading.values import read_values
from cytorisk.results import CaseId

ROW = struct.Struct(f"{len(FEATURES)}d")
UNREAD = (math.nan,) * len(FEATURES)
CASE_FIELDS = frozenset({"id", "features"})
# Half a character, which cannot be written as UTF-8.
SURROGATE = re.compile("[\\ud800-\\udfff]")
MOST_NAMES = 2 * len(FEATURES)
# Finding near spellings is slow, so a batch gets them for its first refusals only.
SUGGESTED_CASES = 20


@dataclass(frozen=True, eq=False)
class Cases:
    """Checked cases in input order. A case with an entry in `errors` must not be scored."""

    ids: list[CaseId]
    X: Floats  # (n, 30), NaN where a value could not be read
    errors: dict[int, list[Issue]]


def check_cases(ids: list[CaseId], X: Floats, errors: dict[int, list[Issue]]) -> Cases:
    """Add the plausibility checks to what reading found."""
    for index, issues in find_impossible(X).items():
        errors.setdefault(index, []).extend(issues)
    return Cases(ids, X, errors)


def read_cases(cases: Sequence[object], suggested_cases: int = SUGGESTED_CASES) -> Cases:
    ids, given, packed = [], [], bytearray()
    errors: dict[int, list[Issue]] = {}
    for index, case in enumerate(cases):
        issues: list[Issue] = []
        case_id, values = _read_case(case, issues, len(errors) < suggested_cases)
        ids.append(case_id)
        given.append(values)
        try:
            packed += ROW.pack(*values)
        except (struct.error, OverflowError):
            packed += ROW.pack(*UNREAD)
        if issues:
            errors[index] = issues
    X = np.frombuffer(packed).reshape(len(ids), len(FEATURES))
    # Packing is quick but takes true for 1 and false for 0, so those rows too are read value by value.
    for index in set(((X == 0) | (X == 1) | ~np.isfinite(X)).nonzero()[0].tolist()):
        if given[index] is not UNREAD:
            X[index], unreadable = read_values(given[index])
            missing = {issue.field for issue in errors.get(index, ()) if issue.code == "missing_feature"}
            if unreadable:
                errors.setdefault(index, []).extend(issue for issue in unreadable if issue.field not in missing)
    return check_cases(ids, X, errors)


def check_id(case_id: Any, issues: list[Issue]) -> CaseId:
    if isinstance(case_id, str) and len(case_id) <= MAX_ID_LENGTH and not SURROGATE.search(case_id):
        return case_id
    if case_id is None or (type(case_id) is int and abs(case_id) < 10**MAX_ID_LENGTH):
        return case_id
    message = f"id: must be text or an integer, of at most {MAX_ID_LENGTH} characters"
    issues.append(Issue("id", "invalid_id", message))
    return None


def unknown_fields(document: dict[str, Any], known: frozenset[str], advice: str) -> list[Issue]:
    names = [name for name in document if name not in known][:MOST_NAMES]
    return [Issue(name[:LONGEST_NAME], "unknown_field", f"{quoted(name)}: unknown field; {advice}") for name in names]


def _read_case(case: object, issues: list[Issue], suggest: bool) -> tuple[CaseId, Sequence[object]]:
    """The id, and the values as given but in canonical order."""
    if not isinstance(case, dict):
        issues.append(Issue(None, "wrong_type", 'a case must be an object: {"id": ..., "features": ...}'))
        return None, UNREAD
    if not CASE_FIELDS.issuperset(case):
        issues += unknown_fields(case, CASE_FIELDS, 'a case has "id" and "features" only')
    case_id = case.get("id")
    if case_id is not None:
        case_id = check_id(case_id, issues)
    if "features" not in case:
        issues.append(Issue("features", "missing_field", "features: missing; put the 30 measurements there"))
        return case_id, UNREAD
    features = case["features"]
    if isinstance(features, list) and len(features) == len(FEATURES):
        return case_id, features
    if isinstance(features, dict) and len(features) <= MOST_NAMES:
        return case_id, _by_name(features, issues, suggest)
    if isinstance(features, list | dict):
        message = f"features: {len(features)} values were given; exactly {len(FEATURES)} are needed"
        issues.append(Issue("features", "wrong_length", message))
    else:
        message = "features: must be an object of the 30 measurements by name, or an array in canonical order"
        issues.append(Issue("features", "wrong_type", message))
    return case_id, UNREAD


def _by_name(features: dict[str, Any], issues: list[Issue], suggest: bool) -> list[Any]:
    names = tuple(features)
    values = list(features.values())
    if names == FEATURES:
        return values
    # Long names are not worth remembering, and would let a caller fill the cache with megabytes.
    resolve = _resolve if max(map(len, names), default=0) <= LONGEST_NAME else _resolve.__wrapped__
    positions, errors = resolve(names, suggest)
    issues += errors
    return [None if position is None else values[position] for position in positions]


@lru_cache(maxsize=64)
def _resolve(names: tuple[str, ...], suggest: bool) -> tuple[tuple[int | None, ...], tuple[Issue, ...]]:
    matching = match_names(names, suggest=suggest)
    missing = [issue.field or "" for issue in matching.errors if issue.code == "missing_feature"]
    errors = []
    for rank, position in enumerate(matching.unknown):
        name, advice = names[position], "only the 30 measurements belong here"
        if feature_of(f"{name} mean"):
            advice = "add mean, se or worst to its name"
        elif suggest and rank < MOST_SUGGESTIONS and (near := nearest_feature(name, missing or FEATURES)):
            advice = f"the nearest name is {near}"
        errors.append(Issue(name[:LONGEST_NAME], "unknown_feature", f"{quoted(name)}: unknown feature; {advice}"))
    return matching.positions, (*errors, *matching.errors)
