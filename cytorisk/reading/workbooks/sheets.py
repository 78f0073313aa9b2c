"""The rows of a workbook, from the one sheet that holds the cases."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO

from cytorisk.errors import CytoriskError, InputError, listed, quoted
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.rows import Row
from cytorisk.reading.workbooks.formats import SAVE, Format
from cytorisk.reading.workbooks.worksheet import Worksheet
from cytorisk.reading.workbooks.xls import xls_sheets
from cytorisk.reading.workbooks.xlsx import xlsx_sheets

BLOCK_CELLS = 2**16
MOST_SHEETS, LOOKED_AT_ROWS = 256, 100
# How much a row looks like part of the table that is wanted; 0 for not at all.
Likeness = Callable[[list[str]], int]


def workbook_blocks(
    file: IO[bytes], kind: Format, likeness: Likeness, options: ReadOptions, notes: list[str]
) -> Iterator[list[Row]]:
    try:
        sheets = xlsx_sheets(file, options) if kind == "xlsx" else xls_sheets(file, options)
        block, cells = [], 0
        for row in _choose(sheets, likeness, options, notes).rows():
            block.append(row)
            cells += len(row[1])
            if cells > BLOCK_CELLS:
                yield block
                block, cells = [], 0
        yield block
    except CytoriskError:
        raise
    except Exception:  # the archive, the XML parser and xlrd each fail in their own ways on a damaged file
        raise InputError.single("unreadable_table", f"the .{kind} workbook is damaged; {SAVE} again") from None


def _choose(sheets: list[Worksheet], likeness: Likeness, options: ReadOptions, notes: list[str]) -> Worksheet:
    if len(sheets) > MOST_SHEETS:
        message = f"the workbook has over {MOST_SHEETS} sheets; save the one you mean as its own file"
        raise InputError.single("workbook_too_large", message)
    best = [sheet for sheet in sheets if sheet.visible]
    if len(best) > 1:
        scores = []
        for sheet in best:
            options.checkpoint()
            scores.append(max((likeness(cells) for _, cells in islice(sheet.rows(), LOOKED_AT_ROWS)), default=-1))
        best = [sheet for sheet, score in zip(best, scores, strict=True) if score == max(scores)]
        if max(scores) > 0 and len(best) > 1:
            titles = listed([sheet.title for sheet in best], 10)
            message = f"more than one sheet holds measurements ({titles}); save the one you mean as its own file"
            raise InputError.single("ambiguous_table", message)
    if len(sheets) > 1:
        others = listed([sheet.title for sheet in sheets if sheet is not best[0]])
        notes.append(f"read the sheet {quoted(best[0].title)} and not {others}")
    return best[0]
