"""Parsing a JSON body: no key twice, and nothing so deep or so crowded that parsing it would spend memory."""

import json

import jiter
import numpy as np

from cytorisk.errors import InputError
from service.state.settings import Settings

# A case needs about 36 brackets and commas; the rest is room for the mistakes that get their own errors.
MARKS_PER_CASE, SPARE_MARKS = 64, 4096
NOT_MARKS = bytes(set(range(256)) - set(b'"[]{},'))
QUOTE, COMMA = b'",'


def parse_json(body: bytes, settings: Settings) -> object:
    body = _as_utf8(body)
    if len(body) > SPARE_MARKS or body.count(b"[") + body.count(b"{") > settings.max_json_depth:
        _check_shape(body, settings)
    try:
        # NaN and Infinity are let through, so that their errors can name the field.
        return jiter.from_json(body, catch_duplicate_keys=True, cache_mode="keys")
    except ValueError as error:
        reason = str(error)
        if reason.startswith("Detected duplicate key"):
            message = f"{reason.removeprefix('Detected ')[:200]}; give each key once"
            raise InputError.single("duplicate_key", message) from None
        raise InputError.single("invalid_json", f"the body is not valid JSON: {reason}") from None


def looks_like_json(body: bytes) -> bool:
    start = body[:256].decode(json.detect_encoding(body), "ignore").lstrip()
    return start.startswith("{") or (start.startswith("[") and start[1:].lstrip()[:1] in '{["]-0123456789')


def too_many_cases(settings: Settings) -> InputError:
    message = f"the request holds more than the limit of {settings.max_cases:,} cases; send it in parts"
    return InputError.single("too_many_cases", message)


def _as_utf8(body: bytes) -> bytes:
    encoding = json.detect_encoding(body)
    try:
        return body if encoding == "utf-8" else body.decode(encoding).encode()
    except UnicodeError:
        raise InputError.single("invalid_json", "the body is not valid JSON: send it as UTF-8") from None


def _check_shape(body: bytes, settings: Settings) -> None:
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(body.translate(None, NOT_MARKS), np.uint8)
    quotes = marks == QUOTE
    marks = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    allowed = MARKS_PER_CASE * settings.max_cases + SPARE_MARKS
    brackets = marks[:allowed][marks[:allowed] != COMMA]
    depths = np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1).cumsum()
    if depths.max(initial=0) > settings.max_json_depth:
        raise InputError.single("too_deep", f"the JSON is nested more than {settings.max_json_depth} levels deep")
    if len(marks) > allowed:
        raise too_many_cases(settings)
