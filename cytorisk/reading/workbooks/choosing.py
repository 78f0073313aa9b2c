"""The rows of a workbook, from the one sheet that holds the cases, with its merged cells filled in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import islice, zip_longest
from typing import IO, NamedTuple, Self

from cytorisk.errors import CytoriskError, InputError, listed, quoted
from cytorisk.features.keys import name_key
from cytorisk.messages import Remark, note, option, or_by_option
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.values import Row, is_number
from cytorisk.reading.workbooks.archive import BYTES_PER_ELEMENT, too_large, too_much_text
from cytorisk.reading.workbooks.formats import SAVE, Format, Merge, Merged, SparseRow, Worksheet, dense
from cytorisk.reading.workbooks.xls import xls_sheets
from cytorisk.reading.workbooks.xlsx import xlsx_sheets

BLOCK_ROWS = 128
BLOCK_CELLS = 2**16
MOST_MERGES = 2**18
MOST_SHEETS = 256
LOOKED_AT_ROWS = 100
LOOKED_AT_COLUMNS = 1024
# More sheets than this that tie are not a table and its codebooks, and are not compared with each other.
MOST_COMPARED = 8
CODEBOOK_COLUMNS = 3


class Evidence(IntEnum):
    NONE = 0
    NUMERIC = 1
    NAMED = 2


class Likeness(NamedTuple):
    """How much a sheet looks like the table that is wanted. Each field decides between sheets that tie in the last."""

    evidence: Evidence
    names: int = 0
    has_values: bool = False  # a sheet that explains the columns has their names too


Judge = Callable[[list[list[str]]], Likeness]


class AmbiguousSheetError(InputError):
    """Several sheets could hold the table. A caller that cannot choose one can word its own remedy."""

    titles: Sequence[str] = ()

    @classmethod
    def among(cls, titles: Sequence[str]) -> Self:
        advice = or_by_option(
            "save the one you mean as its own file", f"name it with {option('sheet')} (not over HTTP)"
        )
        error = cls.single(
            "ambiguous_table", f"more than one sheet could contain the table ({listed(titles, 10)}); {advice}"
        )
        error.titles = titles
        return error


@dataclass(frozen=True)
class SparseRows:
    """Some of a sheet's rows, with only their filled cells, because one of those may be thousands of columns away."""

    filled: list[SparseRow]

    def rows(self) -> list[Row]:
        return [(number, dense(cells, max(cells) + 1)) for number, cells in self.filled]


def workbook_blocks(
    file: IO[bytes], kind: Format, judge: Judge, options: ReadOptions, remarks: list[Remark]
) -> Iterator[SparseRows]:
    try:
        sheets = xlsx_sheets(file, options) if kind == "xlsx" else xls_sheets(file, options)
        block = []
        cells = 0
        spare_bytes = options.max_unpacked_bytes
        for number, filled in _with_merges(_choose(sheets, judge, options, remarks)):
            # Shared strings and merged cells can make a sheet's text far longer than its file.
            spare_bytes -= len("".join(filled.values()).encode(errors="replace")) + BYTES_PER_ELEMENT * len(filled)
            if spare_bytes < 0:
                raise too_much_text()
            block.append((number, filled))
            cells += len(filled)
            if cells > BLOCK_CELLS or len(block) == BLOCK_ROWS:
                yield SparseRows(block)
                block = []
                cells = 0
        yield SparseRows(block)
    except CytoriskError:
        raise
    except Exception:  # the archive, the XML parser and xlrd each fail in their own ways on a damaged file
        raise InputError.single("unreadable_table", f"the .{kind} workbook is damaged; {SAVE} again") from None


def _with_merges(sheet: Worksheet) -> Iterator[SparseRow]:
    """Repeat a cell that is merged down a column in each of its rows, unless the row is otherwise blank."""
    starting = _merges_by_top_row(sheet)
    running: dict[int, tuple[Merged, int]] = {}  # by column, the text and the last row that it applies to
    for number, cells in sheet.rows():
        if running and any(map(str.strip, cells.values())):
            running = {column: merged for column, merged in running.items() if number <= merged[1]}
            cells = {column: text for column, (text, _) in running.items()} | cells
        for merge in starting.get(number, ()):
            if merge.column in cells:
                running[merge.column] = Merged(cells[merge.column]), merge.bottom
        yield number, cells


def _merges_by_top_row(sheet: Worksheet) -> dict[int, list[Merge]]:
    merges: dict[int, list[Merge]] = {}
    for count, merge in enumerate(sheet.merges(), 1):
        if count > MOST_MERGES:
            raise too_large(f"has over {MOST_MERGES:,} merged cells")
        if merge.bottom > merge.top:
            merges.setdefault(merge.top, []).append(merge)
    return merges


def _choose(sheets: list[Worksheet], judge: Judge, options: ReadOptions, remarks: list[Remark]) -> Worksheet:
    if len(sheets) > MOST_SHEETS:
        message = f"the workbook has over {MOST_SHEETS} sheets; save the one you mean as its own file"
        raise InputError.single("workbook_too_large", message)
    chosen = _likeliest(sheets, judge, options) if options.sheet is None else _named(sheets, options.sheet)
    if len(sheets) > 1:
        others = listed([sheet.title for sheet in sheets if sheet is not chosen])
        remarks.append(note("sheet", f"read the sheet {quoted(chosen.title)} and not {others}"))
    return chosen


def _named(sheets: list[Worksheet], asked: str) -> Worksheet:
    for key in (str, name_key):
        found = [sheet for sheet in sheets if key(sheet.title) == key(asked)]
        if len(found) == 1:
            return found[0]
    titles = listed([sheet.title for sheet in sheets], 20)
    message = f"{option('sheet')} {quoted(asked)}: the workbook has no sheet of that name; name one of {titles}"
    raise InputError.single("invalid_parameter", message)


def _likeliest(sheets: list[Worksheet], judge: Judge, options: ReadOptions) -> Worksheet:
    visible = [sheet for sheet in sheets if sheet.visible]
    if len(visible) == 1:
        return visible[0]
    scores = {}
    for sheet in visible:
        rows = _first_rows(sheet, options)
        if rows:
            scores[sheet] = judge(rows)
    if not scores:
        return visible[0]
    top = max(scores.values())
    best = [sheet for sheet, score in scores.items() if score == top]
    if 1 < len(best) <= MOST_COMPARED:
        best = _without_codebooks(best, options) or best
    if len(best) > 1 and top.evidence is not Evidence.NONE:
        raise AmbiguousSheetError.among([sheet.title for sheet in best])
    return best[0]


def _first_rows(sheet: Worksheet, options: ReadOptions) -> list[list[str]]:
    options.checkpoint()
    return [dense(cells, min(max(cells) + 1, LOOKED_AT_COLUMNS)) for _, cells in islice(sheet.rows(), LOOKED_AT_ROWS)]


def _without_codebooks(sheets: list[Worksheet], options: ReadOptions) -> list[Worksheet]:
    """Leave out each sheet that lists the headings of another down one of its first columns."""
    headings = {}
    lists = {}
    for sheet in sheets:
        rows = _first_rows(sheet, options)
        headings[sheet] = {name_key(cell) for cell in max(rows, key=len) if not is_number(cell)}
        columns = zip_longest(*(cells[:CODEBOOK_COLUMNS] for cells in rows), fillvalue="")
        lists[sheet] = [[name_key(cell) for cell in column if cell.strip()] for column in columns]

    def describes(sheet: Worksheet, other: Worksheet) -> bool:
        return any(2 * len(headings[other].intersection(keys)) > max(len(keys), 2) for keys in lists[sheet])

    return [sheet for sheet in sheets if not any(describes(sheet, other) for other in sheets if other is not sheet)]
