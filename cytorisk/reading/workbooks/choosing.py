"""The rows of a workbook, from the one sheet that holds the cases."""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from itertools import islice, zip_longest
from typing import IO, Self

from cytorisk.errors import CytoriskError, InputError, listed, quoted
from cytorisk.features.keys import name_key
from cytorisk.messages import Remark, note, option
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.values import Row, is_number
from cytorisk.reading.workbooks.formats import SAVE, Format, Worksheet
from cytorisk.reading.workbooks.xls import xls_sheets
from cytorisk.reading.workbooks.xlsx import xlsx_sheets

BLOCK_CELLS = 2**16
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


# That a sheet holds the table that is wanted, and the count of names that decides between equal evidence.
Likeness = tuple[Evidence, int]
Judge = Callable[[list[list[str]]], Likeness]


class AmbiguousSheetError(InputError):
    """Several sheets could hold the table. A caller that cannot choose one can word its own remedy."""

    titles: Sequence[str] = ()

    @classmethod
    def among(cls, titles: Sequence[str]) -> Self:
        advice = f"name the one you mean with {option('sheet')} (not over HTTP), or save it as its own file"
        error = cls.single(
            "ambiguous_table", f"more than one sheet could contain the table ({listed(titles, 10)}); {advice}"
        )
        error.titles = titles
        return error


def workbook_blocks(
    file: IO[bytes], kind: Format, judge: Judge, options: ReadOptions, remarks: list[Remark]
) -> Iterator[list[Row]]:
    try:
        sheets = xlsx_sheets(file, options) if kind == "xlsx" else xls_sheets(file, options)
        block = []
        cells = 0
        for row in _choose(sheets, judge, options, remarks).rows():
            block.append(row)
            cells += len(row[1])
            if cells > BLOCK_CELLS:
                yield block
                block = []
                cells = 0
        yield block
    except CytoriskError:
        raise
    except Exception:  # the archive, the XML parser and xlrd each fail in their own ways on a damaged file
        raise InputError.single("unreadable_table", f"the .{kind} workbook is damaged; {SAVE} again") from None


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
    if len(best) > 1 and top[0] is not Evidence.NONE:
        raise AmbiguousSheetError.among([sheet.title for sheet in best])
    return best[0]


def _first_rows(sheet: Worksheet, options: ReadOptions) -> list[list[str]]:
    options.checkpoint()
    return [cells[:LOOKED_AT_COLUMNS] for _, cells in islice(sheet.rows(), LOOKED_AT_ROWS)]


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
