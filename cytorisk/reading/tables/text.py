"""The rows of a text table, a block of lines at a time."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import IO, TYPE_CHECKING

from cytorisk.errors import InputError
from cytorisk.reading.encodings import find_encoding
from cytorisk.reading.rows import Row
from cytorisk.reading.tables.cells import SAMPLE_ROWS, WIDE, Expected

if TYPE_CHECKING:
    from _csv import Reader

# Of those that fit equally the first wins, so a space counts only where nothing else does.
SEPARATORS = ",;\t| "
BLOCK_CHARACTERS, LONGEST_LINE = 2**18, 2**20
# A byte-order mark, or the end-of-file mark that DOS tools add, is not content.
MARKS = "\ufeff\x1a"


@dataclass(frozen=True)
class PlainLines:
    """Lines with no quotation mark, so that each is a row and each separator ends a cell."""

    first: int  # row number
    lines: list[str]
    separator: str

    def rows(self) -> list[Row]:
        return [
            (number, line.rstrip("\r\n").split(self.separator)) for number, line in enumerate(self.lines, self.first)
        ]


def text_blocks(
    file: IO[bytes], expected: Expected, encoding: str | None, notes: list[str]
) -> Iterator[list[Row] | PlainLines]:
    """Every row, blank ones too."""
    blocks = _line_blocks(file, find_encoding(file, encoding, notes))
    head = next(blocks, [])
    sample = list(islice(filter(str.strip, head), SAMPLE_ROWS))
    if any(line.lower().startswith(("@relation", "@attribute")) for line in sample):
        raise InputError.single("unreadable_table", "this is an ARFF file; save it as CSV with the feature names")
    separator = max(SEPARATORS, key=lambda candidate: _fit(sample, candidate, expected))
    number = 1
    for lines in chain([head], blocks):
        if separator != " " and '"' not in "".join(lines):
            yield PlainLines(number, lines, separator)
            number += len(lines)
        else:
            rows = _quoted_rows(number, lines, blocks, separator, expected)
            yield rows
            number += len(rows)


def _quoted_rows(
    first: int, lines: list[str], later: Iterator[list[str]], separator: str, expected: Expected
) -> list[Row]:
    """The rows of `lines`, and of the next block too if a quoted cell runs on into it."""

    def source() -> Iterator[str]:
        yield from lines
        more = next(later, [])
        lines.extend(more)
        yield from more

    reader = _reader(source(), separator, strict=True)
    rows: list[Row] = []
    while (line := reader.line_num) < len(lines):
        number = first + len(rows)
        try:
            cells = next(reader)
        except csv.Error:
            cells = None
        # A quoted cell may span lines, but not swallow cases: two ditto marks would join two patients' rows.
        if reader.line_num > line + 1 and (cells is None or _holds_a_case(cells, separator, expected)):
            message = f"row {number}: a quotation mark is never closed on its line, so the rows after it run together"
            raise InputError.single("unreadable_table", message)
        rows.append((number, ["(misplaced quotation mark)"] if cells is None else cells))
    return rows


def _holds_a_case(cells: list[str], separator: str, expected: Expected) -> bool:
    """By its numbers, or because both quotation marks stand alone in a cell, as ditto marks do."""
    spanning = (cell for cell in cells if separator in cell and "\n" in cell.replace("\r", "\n"))
    edges = {separator, "\r", "\n"}
    return any(expected.is_case(cell.split(separator)) or {cell[0], cell[-1]} <= edges for cell in spanning)


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> "Reader":
    if separator == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _fit(lines: list[str], separator: str, expected: Expected) -> tuple[int, ...]:
    """How well a separator splits these lines: into the names, a header, cases, and rows of one width."""
    # No table is so wide that its first columns do not tell, and no cell is so long that the csv module refuses it.
    rows = [next(_reader([line[: 2**16]], separator, strict=False), []) for line in lines]
    width, alike = max(Counter(map(len, rows)).items(), key=lambda item: item[1], default=(0, 0))
    names = max(map(expected.names_in, rows), default=0)
    # Where a few numbers make a case, spaces find them in any date or remark. A header that fits the rows says more.
    headed = expected.wide < WIDE and separator != " " and width > 1 and len(rows[0]) == width
    return names, headed, sum(map(expected.is_case, rows)), alike * (width > 1 or names > 0)


def _line_blocks(file: IO[bytes], encoding: str) -> Iterator[list[str]]:
    text = io.TextIOWrapper(file, encoding, newline="")
    try:
        while start := text.read(BLOCK_CHARACTERS):
            end = text.readline(LONGEST_LINE)
            block = start + end
            if "\0" in block or len(end) == LONGEST_LINE:
                fault = "holds a NUL byte" if "\0" in block else f"has a line of over {LONGEST_LINE:,} characters"
                message = f"the file {fault}, so it is not a text table; save it as CSV or .xlsx"
                raise InputError.single("unreadable_table", message)
            lines = io.StringIO(block, newline="").readlines()
            yield [line.strip(MARKS) for line in lines] if any(mark in block for mark in MARKS) else lines
    except UnicodeError:
        raise InputError.single("unreadable_table", f"the text is not valid {encoding}; save it as UTF-8") from None
    finally:
        if not file.closed:
            text.detach()
