"""What the two kinds of workbook have in common: a sheet, and a cell as text."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from cytorisk.reading.values import Row

LONGEST_CELL = 1024
# Day 0 of each date system. The first allows for Excel's 29 February 1900.
EPOCH_1900, EPOCH_1904 = datetime(1899, 12, 30), datetime(1904, 1, 1)


@dataclass(frozen=True)
class Worksheet:
    title: str
    visible: bool
    rows: Callable[[], Iterator[Row]]  # those that hold anything, without their last empty cells


def date_text(days: float, from_1904: bool) -> str:
    try:
        return str((EPOCH_1904 if from_1904 else EPOCH_1900) + timedelta(seconds=round(days * 86400)))
    except (OverflowError, ValueError):
        return str(datetime.max)


def shortened(text: str) -> str:
    """Many cells can share one huge string. The mark keeps what is left from passing as a number or an id."""
    return text if len(text) <= LONGEST_CELL else text[:LONGEST_CELL] + "…"
