"""The rows of a text table, a block of lines at a time."""

import csv
import io
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import IO, TYPE_CHECKING

from cytorisk.errors import InputError
from cytorisk.messages import Remark
from cytorisk.reading.encodings import find_encoding
from cytorisk.reading.tables.expected import SAMPLE_ROWS, WIDE, Expected
from cytorisk.reading.values import Row

if TYPE_CHECKING:
    from _csv import Reader

# Of those that fit equally the first wins, so a space counts only where nothing else does.
SEPARATORS = ",;\t| "
BLOCK_CHARACTERS = 2**18
LONGEST_LINE = 2**20
SAMPLE_CHARACTERS = 2**18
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
    file: IO[bytes], expected: Expected, encoding: str | None, remarks: list[Remark]
) -> Iterator[list[Row] | PlainLines]:
    """Yield every row of a text file in blocks, blank rows too."""
    blocks = _line_blocks(file, find_encoding(file, encoding, remarks))
    head = _head(blocks)
    sample = list(islice(filter(str.strip, head), SAMPLE_ROWS))
    if any(line.lower().startswith(("@relation", "@attribute")) for line in sample):
        raise InputError.single("unreadable_table", "this is an ARFF file; save it as CSV with the feature names")
    splits = {candidate: _splits(sample, candidate) for candidate in SEPARATORS}
    separator = max(SEPARATORS, key=lambda mark: max(_fit(rows, mark, expected) for rows in splits[mark]))
    width, _ = _commonest_width(splits[separator][-1])
    number = 1
    lines = head
    while lines:
        if separator != " " and '"' not in "".join(lines):
            yield PlainLines(number, lines, separator)
            number += len(lines)
            lines = next(blocks, [])
        else:
            rows, rest = _quoted_rows(number, lines, blocks, separator, expected, width)
            yield rows
            number += len(rows)
            lines = rest or next(blocks, [])


def _head(blocks: Iterator[list[str]]) -> list[str]:
    """Return the lines of the first blocks, which are enough to show the separator."""
    head: list[str] = []
    size = 0
    for lines in blocks:
        head += lines
        size += sum(map(len, lines))
        if len(head) >= SAMPLE_ROWS or size >= SAMPLE_CHARACTERS:
            break
    return head


def _quoted_rows(
    first: int, lines: list[str], later: Iterator[list[str]], separator: str, expected: Expected, width: int
) -> tuple[list[Row], list[str]]:
    """Return the rows that start in `lines`, and the unread lines of any `later` block into which the last runs on."""
    unread: deque[str] = deque()

    def source() -> Iterator[str]:
        yield from lines
        size = 0
        for more in later:
            unread.extend(more)
            while unread:
                size += len(unread[0])
                if size > LONGEST_LINE:
                    return
                yield unread.popleft()

    reader = _reader(source(), separator, strict=True)
    rows: list[Row] = []
    while reader.line_num < len(lines):
        line = reader.line_num
        number = first + len(rows)
        try:
            cells = next(reader)
        except csv.Error:
            cells = None
        # A quoted cell may span lines, but not swallow cases: two ditto marks would join two patients' rows.
        if reader.line_num > line + 1 and (cells is None or _holds_a_case(cells, separator, expected, width)):
            fault = "a quotation mark is never closed on its line, so the rows after it run together"
            advice = "remove the mark, or if the cell is meant to have several lines, remove its line breaks"
            raise InputError.single("unreadable_table", f"row {number}: {fault}; {advice}")
        rows.append((number, ["(misplaced quotation mark)"] if cells is None else cells))
    return rows, list(unread)


def _holds_a_case(cells: list[str], separator: str, expected: Expected, width: int) -> bool:
    """Return whether a quoted cell has swallowed a case.

    That shows in its numbers, or because both quotation marks stand alone in a cell, as ditto marks do.
    Two rows that were joined either have the wrong `width`, or hide a whole row's separators in the cell.
    """
    for cell in cells:
        if separator in cell and "\n" in cell.replace("\r", "\n"):
            parts = cell.split(separator)
            could_be_joined = len(cells) != width or len(parts) >= width
            if (could_be_joined and expected.is_case(parts)) or {cell[0], cell[-1]} <= {separator, "\r", "\n"}:
                return True
    return False


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> Reader:
    if separator == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _splits(lines: list[str], separator: str) -> list[list[list[str]]]:
    """Split the lines into a row each. If there are quotation marks, split them also with cells that span lines."""
    # No table is so wide that its first columns do not tell, and no cell is so long that the csv module refuses it.
    splits = [[next(_reader([line[: 2**16]], separator, strict=False), []) for line in lines]]
    if any(line.count('"') % 2 for line in lines):
        with suppress(csv.Error):
            splits.append(list(_reader(lines, separator, strict=False)))
    return splits


def _commonest_width(rows: list[list[str]]) -> tuple[int, int]:
    """Return the commonest number of cells, and how many rows have it."""
    return max(Counter(map(len, rows)).items(), key=lambda item: item[1], default=(0, 0))


def _fit(rows: list[list[str]], separator: str, expected: Expected) -> tuple[int, ...]:
    """Rank how well a separator split these rows: into the names, a header, cases, and rows of one width."""
    width, alike = _commonest_width(rows)
    names = max(map(expected.names_in, rows), default=0)
    # Where a few numbers make a case, spaces find them in any date or remark. A header that fits the rows says more.
    headed = expected.wide < WIDE and separator != " " and width > 1 and len(rows[0]) == width
    if separator == " " and expected.count == 1 and rows and len(rows[0]) != width:
        names = 0  # spaces also find one name, such as `id`, inside a longer one
    return names, headed, sum(map(expected.is_case, rows)), alike if width > 1 or names else 0


def _line_blocks(file: IO[bytes], encoding: str) -> Iterator[list[str]]:
    text = io.TextIOWrapper(file, encoding, newline="")
    try:
        while start := text.read(BLOCK_CHARACTERS):
            end = text.readline(LONGEST_LINE)
            block = start + end
            if "\0" in block or len(end) == LONGEST_LINE:
                fault = "contains a NUL byte" if "\0" in block else f"has a line of over {LONGEST_LINE:,} characters"
                message = f"the file {fault}, so it is not a text table; save it as CSV or .xlsx"
                raise InputError.single("unreadable_table", message)
            lines = io.StringIO(block, newline="").readlines()
            yield [line.strip(MARKS) for line in lines] if any(mark in block for mark in MARKS) else lines
    except UnicodeError:
        raise InputError.single("unreadable_table", f"the text is not valid {encoding}; save it as UTF-8") from None
    finally:
        if not file.closed:
            text.detach()
