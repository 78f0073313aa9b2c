"""The rows of an .xlsx workbook, streamed from the one sheet that holds the cases."""

import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

from cytorisk.errors import InputError, quoted
from cytorisk.features.wdbc import FEATURES
from cytorisk.reading.tables.layout import SAMPLE_ROWS, Row, count_names, count_numbers

ZIP_MARK = b"PK\x03\x04"
# A file can place a cell anywhere, and every cell before it would have to be filled in.
LAST_ROW, LAST_COLUMN = 2**20, 512
LONGEST_CELL = 1024


def workbook_rows(file: IO[bytes], max_unpacked_bytes: int, notes: list[str]) -> Iterator[Row]:
    import openpyxl  # serving JSON never needs it

    # It warns of styles and extensions that it drops, none of which bear on the values.
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        _check_size(file, max_unpacked_bytes)
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        yield from _rows(_choose_sheet(workbook.worksheets, notes))
    except InputError:
        raise
    except Exception:  # zipfile, the XML parser and openpyxl each fail in their own ways on a damaged file
        message = "the file is damaged, or is an archive but not an .xlsx workbook; save it as CSV or .xlsx"
        raise InputError.single("unreadable_table", message) from None


def _check_size(file: IO[bytes], limit: int) -> None:
    """zipfile never unpacks more than the declared size, so the declared sizes can be trusted."""
    with zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limit:
        message = f"the workbook unpacks to {size:,} bytes, over the limit of {limit:,}; save it as CSV"
        raise InputError.single("workbook_too_large", message)


def _choose_sheet(sheets: list[Any], notes: list[str]) -> Any:
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    tables = [sheet for sheet in visible if _holds_cases(sheet)]
    if len(tables) > 1:
        titles = ", ".join(quoted(sheet.title) for sheet in tables[:10])
        message = f"more than one sheet holds measurements ({titles}); save the one you mean as its own file"
        raise InputError.single("ambiguous_table", message)
    chosen = (tables or visible)[0]
    if len(sheets) > 1:
        notes.append(f"read the sheet {quoted(chosen.title)} and no other")
    return chosen


def _holds_cases(sheet: Any) -> bool:
    sample = islice(_rows(sheet), SAMPLE_ROWS)
    return any(max(count_names(cells), count_numbers(cells)) > len(FEATURES) // 2 for _, cells in sample)


def _rows(sheet: Any) -> Iterator[Row]:
    # Explicit bounds, because the size that a sheet declares is often wrong.
    rows = sheet.iter_rows(min_row=1, min_col=1, max_row=LAST_ROW, max_col=LAST_COLUMN, values_only=True)
    for number, cells in enumerate(rows, start=1):
        if cells.count(None) < len(cells):
            yield number, ["" if cell is None else _text(cell) for cell in cells]


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    text = str(cell)
    # Many cells can share one huge string. The mark keeps what is left from passing as a number or an id.
    return text if len(text) <= LONGEST_CELL else text[:LONGEST_CELL] + "…"
