"""The forms in which users' names and values are compared."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from cytorisk.limits import MAX_NAME_LENGTH
from cytorisk.spreadsheet import from_text

NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# The range of a 32-bit number.
LEAST_SINGLE = 1.2e-38
MOST_SINGLE = 3.4028235e38


def name_key(name: str) -> str:
    """Return a name without its letter case, outer spaces and Unicode form. Its unit and its punctuation stay."""
    return unicodedata.normalize("NFKC", from_text(name.strip()[: 2 * MAX_NAME_LENGTH])).strip().casefold()


def value_key(value: object) -> str:
    """Return a value's `name_key`, with one spelling for each number: 3, 3.0 and "3" are the same value."""
    key = name_key(str(value))
    if not NUMBER.fullmatch(key):
        return key
    number = float(key)
    if number % 1 > 0 and float(np.float32(number)) == number:  # a 32-bit column holds 0.1 as 0.10000000149...
        number = float(str(np.float32(number)))
    return number_text(number)


def marker_key(value: object) -> str:
    """Return a marker's `value_key`, which is the same under either decimal mark."""
    return value_key(str(value).replace(",", "."))


def marker_keys(markers: Iterable[str]) -> frozenset[str]:
    """Return the `marker_key` of each marker, and of what a 32-bit column makes of it: -99999999 becomes -1e8."""
    keys = set(map(marker_key, markers))
    for number in [float(key) for key in keys if NUMBER.fullmatch(key)]:
        if LEAST_SINGLE < abs(number) < MOST_SINGLE:
            single = np.float32(number)
            keys |= {marker_key(float(single)), marker_key(single)}  # as its exact value, and as it is printed
    return frozenset(keys)


def distinct_values(values: Iterable[object]) -> list[str]:
    """Return the distinct values in order, with the numbers first. Text keeps its first spelling."""
    spellings: dict[str, str] = {}
    for value in values:
        spellings.setdefault(value_key(value), from_text(str(value).strip()))
    numbers = sorted(filter(NUMBER.fullmatch, spellings), key=float)
    return numbers + [spellings[key] for key in sorted(spellings.keys() - set(numbers))]


def merged_numbers(values: Iterable[object]) -> list[list[str]]:
    """Return each set of spellings that count as one number but could be different codes, such as 4.1 and 4.10.

    3 and 3.0 are not such a set, because tools write a whole number in both ways.
    """
    by_key: dict[str, dict[str, str]] = {}
    for text in sorted({str(value).strip() for value in values}):
        if NUMBER.fullmatch(text):
            by_key.setdefault(value_key(text), {}).setdefault(re.sub(r"\.0*$", "", text), text)
    return [list(spellings.values()) for spellings in by_key.values() if len(spellings) > 1]


def number_text(number: float) -> str:
    return str(int(number)) if number.is_integer() and abs(number) < 2**53 else repr(number)
