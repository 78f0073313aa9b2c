"""Telling a file's format from its first bytes, and what the two formats of workbook have in common."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import IO, Literal, NamedTuple

from cytorisk.errors import InputError

Format = Literal["xlsx", "xls"]
# A row's number, and its filled cells by their position from 0.
SparseRow = tuple[int, dict[int, str]]
WORKBOOKS: dict[bytes, Format] = {b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1": "xls"}
LONGEST_CELL = 1024
# Day 0 of each date system. The first allows for Excel's 29 February 1900.
EPOCH_1900 = datetime(1899, 12, 30)
EPOCH_1904 = datetime(1904, 1, 1)
SAVE = "save it as CSV or .xlsx"
UNPACK = "unpack it first"
MEASURE = "send the measurements made on it"
OTHERS = {
    rb"PAR1\x15": ("a Parquet file", SAVE),
    rb"ARROW1\0|FEA1\0": ("an Arrow or Feather file", SAVE),
    rb"\x89HDF": ("an HDF5 file", SAVE),
    rb"\x93NUMPY": ("a NumPy file", SAVE),
    rb"\x80[\x02-\x05][\x95c}\]]": ("a Python pickle", SAVE),
    rb"SQLite format 3\0": ("a SQLite database", SAVE),
    rb"\$FL[23]@": ("an SPSS file", SAVE),
    rb"<stata_dta>": ("a Stata file", SAVE),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*": ("a SAS file", SAVE),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", SAVE),
    rb"RD[XA][23]\n|X\n\0\0": ("an R data file", SAVE),
    rb"%PDF-": ("a PDF document", SAVE),
    rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table))": ("an XML or HTML document", SAVE),
    rb"\x1f\x8b": ("a gzip file (or R's .rds)", UNPACK),
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": ("a compressed file", UNPACK),
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|GIF8[79]a": ("an image", MEASURE),
    rb"(?s:.{128})DICM": ("a DICOM file", MEASURE),
}


def workbook_format(file: IO[bytes]) -> Format | None:
    """Return a workbook's format, or None for what may be text. Refuse by name any other format that is known."""
    start = file.read(256)
    file.seek(0)
    for pattern, (name, advice) in OTHERS.items():
        if re.match(pattern, start):
            raise InputError.single("unreadable_table", f"this is {name}, not a text table or a workbook; {advice}")
    return next((kind for mark, kind in WORKBOOKS.items() if start.startswith(mark)), None)


def other_format(name: str) -> InputError:
    return InputError.single("unreadable_table", f"this is {name}, not an .xlsx workbook; {SAVE}")


class Merge(NamedTuple):
    """A cell that is merged down a column: the numbers of its first and last row, and the column's position."""

    top: int
    bottom: int
    column: int


class Merged(str):
    """The text of a merged cell, in a row below the one that stores it."""


@dataclass(frozen=True)
class Worksheet:
    title: str
    visible: bool
    rows: Callable[[], Iterator[SparseRow]]  # those that hold anything
    merges: Callable[[], Iterator[Merge]]


def dense(cells: dict[int, str], width: int) -> list[str]:
    """Return the first `width` cells of a sparse row, with "" for the empty ones."""
    row = [""] * width
    for column, text in cells.items():
        if column < width:
            row[column] = text
    return row


def date_text(days: float, from_1904: bool) -> str:
    try:
        return str((EPOCH_1904 if from_1904 else EPOCH_1900) + timedelta(seconds=round(days * 86400)))
    except OverflowError, ValueError:
        return str(datetime.max)


def shortened(text: str) -> str:
    """Cut a huge string, which many cells could share. The mark keeps the rest from passing as a number or an id."""
    return text if len(text) <= LONGEST_CELL else text[:LONGEST_CELL] + "…"
