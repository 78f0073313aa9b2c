"""Parsing a JSON document within limits, and finding its cases. One that could be read in two ways is refused."""

import json
import re

import jiter
import numpy as np

from cytorisk.errors import InputError, Issue
from cytorisk.features.feature_set import FeatureSet
from cytorisk.messages import option, or_by_option
from cytorisk.reading.encodings import checked_encoding
from cytorisk.reading.json_cases import is_flat, unknown_fields
from cytorisk.reading.options import ReadOptions

# A case needs a comma for each feature and about 6 more marks; the rest is room for mistakes with their own errors.
MARKS_BESIDE_VALUES = 34
SPARE_MARKS = 4096
NOT_MARKS = bytes(set(range(256)) - set(b'"[]{},'))
QUOTE = ord('"')
COMMA = ord(",")
COLON = ord(":")
# Up to this many bytes, jiter finds a duplicate key in less time than it takes to rule one out by counting.
SHORT_BODY = 4096
# An object, an array, or either of them inside a string.
START = re.compile(r'\{|\[\s*([{\["\]]|-?[\d.eE+-]+\s*(,|\]\s*$)|$)|"[{\[][\s{\[]*(\\|-?[\d.]+,)')


def parse_json(body: bytes, features: FeatureSet, options: ReadOptions) -> object:
    """Parse a document that has no key twice, and is not so deep or so crowded that parsing would use much memory."""
    body = _as_utf8(body, options.encoding)
    most = options.most_cases(features)
    each = len(features) + len(features.categories) + len(features.other_columns) + MARKS_BESIDE_VALUES
    allowed = most * each + SPARE_MARKS if most else len(body)
    if len(body) > allowed or _count_openings(body) > options.max_json_depth:
        options.check_count(_count_marks(body, allowed, options.max_json_depth) // each, features)
    document = _parse_if_keys_are_unique(body) if len(body) > SHORT_BODY else None
    if document is not None:
        return document
    try:
        # NaN and Infinity are let through, so that their errors can name the field.
        return jiter.from_json(body, catch_duplicate_keys=True, cache_mode="keys")
    except ValueError as error:
        raise _refusal(body, str(error)) from None


def _count_openings(body: bytes) -> int:
    """Count the opening brackets. In a long body, NumPy is several times as fast as `bytes.count`."""
    if len(body) <= SHORT_BODY:
        return body.count(b"[") + body.count(b"{")
    codes = np.frombuffer(body, np.uint8)
    return int(np.count_nonzero(codes == ord("[")) + np.count_nonzero(codes == ord("{")))


def _parse_if_keys_are_unique(body: bytes) -> object:
    """Parse without jiter's search for duplicate keys, which triples its time. Return None if there could be one.

    Every key is followed by a colon that comes after a quotation mark or white space. If the parsed document has as
    many keys as the body has such colons, no key was lost by being repeated.
    """
    try:
        document = jiter.from_json(body, cache_mode="keys")
    except ValueError:
        return None
    codes = np.frombuffer(body, np.uint8)
    # JSON's white space characters all have lower codes than the quotation mark.
    colons = np.count_nonzero((codes[1:] == COLON) & (codes[:-1] <= QUOTE))
    return document if _count_keys(document) == colons else None


def _count_keys(document: object) -> int:
    """Count the keys of a case or a batch, and of the cases' `features`. Objects in other places are not counted."""
    count = 0
    if isinstance(document, dict) and "cases" in document:
        count = len(document)
        document = document["cases"]
    for case in document if isinstance(document, list) else [document]:
        if isinstance(case, dict):
            features = case.get("features")
            count += len(case) + (len(features) if isinstance(features, dict) else 0)
    return count


def looks_like_json(start: bytes) -> bool:
    """Recognise JSON by its start, also under a comment or a Markdown fence, so that any error is about JSON."""
    text = start[:256].decode(json.detect_encoding(start), "ignore")
    return START.match(re.sub(r"\A\s*((```|//|/\*).*\s*)*", "", text)) is not None


def _refusal(body: bytes, reason: str) -> InputError:
    """Explain why jiter refused a body. It raises only ValueError, so its `reason` is the only sign of the cause."""
    if reason.startswith("Detected duplicate key"):
        return InputError.single("duplicate_key", f"{reason.removeprefix('Detected ')[:200]}; give each key once")
    if body.lstrip().startswith((b"```", b"//", b"/*")):
        reason = "it starts with a comment or a Markdown fence; send the JSON alone"
    elif not _is_utf8(body):
        advice = or_by_option("send UTF-8", f"name it (charset over HTTP, or {option('encoding')})")
        reason = f"its encoding is not UTF-8; {advice}"
    elif reason.startswith("trailing characters") and re.search(rb"[}\]]\s*\n\s*[{\[]", body):
        reason = "it is JSON Lines, a document on each line; put the cases in one array"
    return InputError.single("invalid_json", f"the body is not valid JSON: {reason}")


def _is_utf8(body: bytes) -> bool:
    try:
        body.decode()
    except UnicodeError:
        return False
    return True


def _as_utf8(body: bytes, declared: str | None) -> bytes:
    """Convert a body to UTF-8. That is JSON's standard, so a declared encoding counts only for other bytes."""
    encoding: str = json.detect_encoding(body)
    if encoding == "utf-8" and declared and not _is_utf8(body):
        encoding = checked_encoding(declared)
    try:
        return body if encoding == "utf-8" else body.decode(encoding).encode()
    except UnicodeError:
        raise InputError.single("invalid_json", f"the body is not valid {encoding}: send it as UTF-8") from None


def _count_marks(body: bytes, allowed: int, deepest: int) -> int:
    """Refuse JSON that is too deep. Return its brackets and commas if they are more than `allowed`, or else 0."""
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = body.translate(None, NOT_MARKS)
    # Commas matter only for the count, and only once it could be over the limit.
    codes = np.frombuffer(marks if len(marks) > allowed else marks.translate(None, b","), np.uint8)
    quotes = codes == QUOTE
    codes = codes[~(np.logical_xor.accumulate(quotes) | quotes)]
    brackets = codes[:allowed][codes[:allowed] != COMMA]
    depths = np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1).cumsum()
    if depths.max(initial=0) > deepest:
        raise InputError.single("too_deep", f"the JSON is nested more than {deepest} levels deep")
    return len(codes) if len(codes) > allowed else 0


def one_case(document: object) -> object:
    _refuse_encoded_twice(document)
    if _is_list_of_cases(document) or (isinstance(document, dict) and _is_list_of_cases(document.get("cases"))):
        raise InputError.single("wrong_type", "the body is a list of cases; send it to /predict/batch")
    return document


def many_cases(document: object, features: FeatureSet, options: ReadOptions) -> list[object]:
    """Return the cases of `{"cases": [...]}`, a bare list, a matrix under `features`, or a case on its own."""
    _refuse_encoded_twice(document)
    if isinstance(document, list):
        cases = document if _is_list_of_cases(document) or not document else [document]
    elif not isinstance(document, dict):
        raise InputError.single("wrong_type", 'the body must be an object or an array: {"cases": [...]}')
    elif document.keys() == {"features"} and _is_list_of_cases(document["features"]):
        cases = document["features"]
    elif "cases" not in document and ("features" in document or is_flat(document, features)):
        cases = [document]
    else:
        cases = _under_cases(document)
    if not cases:
        raise InputError.single("no_cases", "cases: the list is empty; send at least one case", "cases")
    options.check_count(len(cases), features)
    return cases


def _under_cases(document: dict[str, object]) -> list[object]:
    issues = unknown_fields(document, frozenset({"cases"}), 'a batch has "cases" only')
    cases = document.get("cases")
    if "cases" not in document:
        issues.append(Issue("cases", "missing_field", "cases: missing; put the list of cases there"))
    elif not isinstance(cases, list):
        issues.append(Issue("cases", "wrong_type", "cases: must be an array of cases"))
    elif not issues:
        return cases
    raise InputError(issues)


def _is_list_of_cases(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(item, list | dict) for item in value)


def _refuse_encoded_twice(document: object) -> None:
    if isinstance(document, str) and document.lstrip().startswith(("{", "[")):
        message = "the body is JSON inside a JSON string, so it was encoded twice; encode it once"
        raise InputError.single("wrong_type", message)
