"""Reading one measurement. Whatever could be misread is refused."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Literal

from cytorisk.errors import Code, Issue
from cytorisk.features.wdbc import FEATURES

DecimalMark = Literal[".", ","]
NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Thousands separators are read only where they cannot be a decimal mark: 1,234.5 and 1 234, but not 1,234.
GROUPED = re.compile(r"[1-9]\d{0,2}((,\d{3})+\.\d+|([ '\u2019\u00a0\u202f]\d{3})+(\.\d+)?)", re.ASCII)
SWAP_MARKS = str.maketrans(".,", ",.")
MARK_NAMES = {".": "point", ",": "comma"}


class UnreadableError(Exception):
    def __init__(self, code: Code, reason: str) -> None:
        self.code, self.reason = code, reason


def read_values(values: Sequence[object], mark: DecimalMark = ".") -> tuple[list[float], list[Issue]]:
    """30 values in canonical order as numbers, with NaN and an issue for each that cannot be read."""
    numbers, issues = [], []
    for feature, value in zip(FEATURES, values, strict=True):
        try:
            numbers.append(read_value(value, mark))
        except UnreadableError as error:
            numbers.append(math.nan)
            issues.append(Issue(feature, error.code, f"{feature}: {error.reason}"))
    return numbers, issues


def read_value(value: object, mark: DecimalMark = ".") -> float:
    if type(value) is float and math.isfinite(value):
        return value
    if value is None or (isinstance(value, str) and not value.strip()):
        raise UnreadableError("empty_value", "the value is empty; all 30 measurements are needed")
    if isinstance(value, str):
        value = _plain_digits(value.strip(), mark)
    elif isinstance(value, bool) or not isinstance(value, Real | Decimal):
        kind = "true or false" if isinstance(value, bool) else "this kind of value"
        raise UnreadableError("not_a_number", f"a number is needed, not {kind}")
    try:
        number = float(value)
    except (OverflowError, ValueError):
        number = math.inf
    if not math.isfinite(number):
        raise UnreadableError("not_finite", "the value is missing or not finite; all 30 measurements are needed")
    return number


def without_thousands_marks(cells: Sequence[str], mark: DecimalMark) -> list[str]:
    """Read a table's 1,234 as thousands, but only in an area: its radius will refute a wrong reading."""
    other = mark.translate(SWAP_MARKS)
    return [
        cell.replace(other, "")
        if feature in ("area_mean", "area_worst") and re.fullmatch(rf"[1-9]\d{{0,2}}[{other}]\d{{3}}", cell.strip())
        else cell
        for feature, cell in zip(FEATURES, cells, strict=True)
    ]


def is_number(text: str) -> bool:
    """Whether text is a number under either decimal mark."""
    return NUMBER.fullmatch(text.strip().replace(",", ".")) is not None


def _plain_digits(text: str, mark: DecimalMark) -> str:
    pointed = text if mark == "." else text.translate(SWAP_MARKS)
    if NUMBER.fullmatch(pointed):
        return pointed
    if GROUPED.fullmatch(pointed):
        return re.sub(r"[^\d.]", "", pointed)
    if is_number(pointed):
        other = MARK_NAMES[mark.translate(SWAP_MARKS)]
        reason = f"its {other} could mark decimals or thousands; use a decimal {MARK_NAMES[mark]} and no {other}"
        raise UnreadableError("ambiguous_number", reason)
    raise UnreadableError("not_a_number", "the text is not a number; give digits only, with no unit")
