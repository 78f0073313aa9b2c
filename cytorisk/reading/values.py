"""Reading numbers. Whatever could be misread is refused.

`read_value` defines what a measurement may look like. A fast path gives the same numbers, or else gives up.
"""

import math
import re
import struct
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import chain
from numbers import Real
from string import ascii_lowercase
from typing import Any, Literal

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.errors import Code, Issue, printable, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.keys import NUMBER, marker_key

Row = tuple[int, list[str]]  # of any table: its number as a spreadsheet shows it, and its cells
DecimalMark = Literal[".", ","]
# Thousands separators are read only where they cannot be a decimal mark: 1,234.5 and 1 234, but not 1,234.
GROUPED = re.compile(r"-?[1-9]\d{0,2}((,\d{3})+\.\d+|([ '\u2019\u00a0\u202f]\d{3})+(\.\d+)?)", re.ASCII)
SWAP_MARKS = str.maketrans(".,", ",.")
MARK_NAMES = {".": "point", ",": "comma"}
# What a workbook's reader gives for a formula that no spreadsheet has calculated yet.
UNCALCULATED = "(formula with no stored value)"
# LibreOffice keeps the stored values when it opens a file, unless it is told to recalculate.
RECALCULATE = "open the workbook in a spreadsheet, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it"
# What analysis tools write, in lower case, for a value that is missing or could not be computed.
MISSING_MARKS = frozenset(
    {"", "na", "n/a", "<na>", "null", "?", "."}
    | {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "#spill!", "#calc!", "#error"}  # Excel
    | {f".{letter}" for letter in ascii_lowercase}  # Stata and SAS
    | {sign + word for sign in ("", "+", "-") for word in ("nan", "inf", "infinity", "\N{INFINITY}")}
    | {sign + word for sign in ("", "-") for word in ("1.#inf", "1.#ind", "1.#qnan", "nan(ind)")}  # C on Windows
)
DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{2,4}([ T][\d:.]+)?"  # 2024-02-01, 01.02.2024, 1/2/24
    r"|\d\d?[-. ]+[A-Z][a-z]{2}|[A-Z][a-z]{2}[- ]\d+"  # 1-Feb, Feb-01
    r"|\d\d?:\d\d[\d:.]*"
)
# Half a character, which cannot be written as UTF-8.
SURROGATE = re.compile("[\\ud800-\\udfff]")
# Either a decimal or a thousands mark.
DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class UnreadableError(Exception):
    def __init__(self, code: Code, reason: str, advice: str = "") -> None:
        self.code = code
        self.reason = reason
        self.advice = advice


def is_missing(cell: str) -> bool:
    """Return whether a table's cell is empty or holds a missing-value mark. An uncalculated formula is neither."""
    return cell.strip().lower().replace("\N{MINUS SIGN}", "-") in MISSING_MARKS


def plain_numbers(values: Sequence[Any]) -> Floats | None:
    """Read values all at once if each is a finite number. Otherwise return None; `read_values` then says why."""
    numbers = _packed(values)
    if numbers is None or not np.isfinite(numbers).all():
        return None
    # Packing takes true for 1 and false for 0.
    doubtful = np.flatnonzero((numbers == 0) | (numbers == 1)).tolist()
    return None if any(type(values[k]) is bool for k in doubtful) else numbers


def _packed(values: Sequence[Any]) -> Floats | None:
    """Return None unless all values are numbers. Checking each type in Python is slower; see benchmarks/README.md."""
    try:
        return np.frombuffer(struct.pack(f"{len(values)}d", *values))
    except struct.error, OverflowError:
        return None


def plain_cells(cells: Sequence[str], mark: DecimalMark) -> list[float] | None:
    """Do as `plain_numbers` for a table's cells. Without this fast path, a CSV with quoted cells is far slower."""
    joined = "".join(cells)
    # `float` also takes other scripts' digits, underscores and a decimal point, which `read_value` may refuse.
    if not joined.isascii() or "_" in joined or (mark == "," and "." in joined):
        return None
    try:
        numbers = list(map(float, cells if mark == "." else [cell.replace(",", ".") for cell in cells]))
    except ValueError:
        return None
    return numbers if math.isfinite(sum(numbers)) else None


def read_values(
    names: Sequence[str],
    values: Sequence[object],
    features: FeatureSet,
    mark: DecimalMark = ".",
    *,
    from_table: bool = False,
) -> tuple[list[float], list[Issue]]:
    """Return a case's values of these features as numbers, with NaN and an issue for each that cannot be read.

    A missing value is NaN too, with no issue if the case may lack it.
    """
    numbers = []
    issues = []
    for feature, value in zip(names, values, strict=True):
        is_marked = feature not in features.input_of and _is_marked(value, features)
        if features.may_lack(feature) and (is_marked or _is_absent(value)):
            numbers.append(math.nan)
            continue
        try:
            if is_marked or (from_table and str(value).strip() and is_missing(str(value))):
                raise UnreadableError("empty_value", f"the value is missing (marked {quoted(str(value).strip())})")
            numbers.append(read_value(value, mark))
        except UnreadableError as error:
            numbers.append(math.nan)
            message = f"{printable(feature)}: {error.reason}; {error.advice or features.needed}"
            issues.append(Issue(feature, error.code, message))
    return numbers, issues


def read_word(value: object, features: FeatureSet) -> object:
    """Return the value of a column that holds words, or None if it is missing. As a word, `inf` means inferior."""
    is_inferior = isinstance(value, str) and value.strip().lower() == "inf"
    return None if (_is_absent(value) and not is_inferior) or _is_marked(value, features) else value


def word_with_point(word: str) -> str:
    """Respell a level that is a number, from a table whose decimal mark is the comma."""
    return word.replace(",", ".") if is_number(word) else word


def read_value(value: object, mark: DecimalMark = ".") -> float:
    if type(value) is float and math.isfinite(value):
        return value
    if value is None or (isinstance(value, str) and not value.strip()):
        raise UnreadableError("empty_value", "the value is empty")
    if isinstance(value, str):
        value = _plain_digits(value.strip().replace("\N{MINUS SIGN}", "-"), mark)
    elif isinstance(value, bool) or not isinstance(value, Real | Decimal):
        kind = "true or false" if isinstance(value, bool) else "this kind of value"
        raise UnreadableError("not_a_number", f"a number is needed, not {kind}")
    try:
        number = float(value)
    except OverflowError, ValueError:
        number = math.inf
    if not math.isfinite(number):
        raise UnreadableError("not_finite", "the value is missing or not finite")
    return number


def without_thousands_marks(
    names: Sequence[str], cells: Sequence[str], features: FeatureSet, mark: DecimalMark
) -> list[str]:
    """Read a table's 1,234 as thousands, but only where the checks will refute a wrong reading."""
    other = mark.translate(SWAP_MARKS)
    return [
        cell.replace(other, "") if feature in features.checks_thousands and DOUBTFUL.fullmatch(cell.strip()) else cell
        for feature, cell in zip(names, cells, strict=True)
    ]


def decimal_mark(measured: Sequence[Sequence[str]], others: Iterable[str]) -> DecimalMark:
    """Find the mark in a text table's first rows: in its measurements, or if they do not show it, its other cells."""
    mark = shown_mark(chain.from_iterable(measured)) or shown_mark(others)
    if mark:
        return mark
    if any("," in cell for cell in chain.from_iterable(measured)):
        return "."
    # With no decimal in sight, 1.100 beside 950 may be thousands. Taking the comma has such cells refused.
    for column in measured:
        cells = [cell.strip() for cell in column]
        if any(map(DOUBTFUL.fullmatch, cells)) and any(re.fullmatch(r"\d{2,3}", cell) for cell in cells):
            return ","
    return "."


def shown_mark(cells: Iterable[str]) -> DecimalMark | None:
    """Return the decimal mark that most of these cells show. A cell such as 1,234 shows neither."""
    numbers = "".join(cell for cell in cells if is_number(cell) and not DOUBTFUL.fullmatch(cell.strip()))
    if numbers.count(",") > numbers.count("."):
        return ","
    return "." if "." in numbers else None


def could_be_read(text: str) -> bool:
    """Return whether text is a number in any form that `read_value` takes."""
    plain = text.strip().replace("\N{MINUS SIGN}", "-")
    return is_number(plain) or any(GROUPED.fullmatch(form) for form in (plain, plain.translate(SWAP_MARKS)))


def as_number(text: str) -> float | None:
    """Read a number under either decimal mark, to tell what a column holds. Never read a measurement with this."""
    pointed = text.strip().replace(",", ".")
    return float(pointed) if NUMBER.fullmatch(pointed) else None


def is_number(text: str) -> bool:
    return as_number(text) is not None


def is_fraction(text: str) -> bool:
    return (as_number(text) or 0) % 1 != 0


def _is_marked(value: object, features: FeatureSet) -> bool:
    return bool(features.missing_markers) and marker_key(value) in features.marker_keys


def _is_absent(value: object) -> bool:
    if isinstance(value, float):
        return not math.isfinite(value)
    return value is None or (isinstance(value, str) and is_missing(value))


def _plain_digits(text: str, mark: DecimalMark) -> str:
    pointed = text if mark == "." else text.translate(SWAP_MARKS)
    if NUMBER.fullmatch(pointed):
        return pointed
    if GROUPED.fullmatch(pointed):
        return re.sub(r"[^\d.-]", "", pointed)
    if is_number(pointed):
        other = MARK_NAMES[mark.translate(SWAP_MARKS)]
        advice = f"use a decimal {MARK_NAMES[mark]} and no {other}"
        raise UnreadableError("ambiguous_number", f"its {other} could mark decimals or thousands", advice)
    if text == UNCALCULATED:
        raise UnreadableError(
            "empty_value", "the cell is a formula with no stored value, as it was never calculated", RECALCULATE
        )
    if DATE.fullmatch(text):
        advice = "a spreadsheet may have converted the number, so copy it again from the original source"
        raise UnreadableError("not_a_number", "the value is a date or a time", advice)
    raise UnreadableError("not_a_number", "the text is not a number", "give digits only, with no unit")
