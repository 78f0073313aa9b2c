"""The sheets of an Excel 97 workbook."""

import io
import struct
from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import IO, Any

lazy import olefile  # serving JSON never needs these
lazy import xlrd

from cytorisk.errors import InputError
from cytorisk.features.keys import number_text
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.values import UNCALCULATED
from cytorisk.reading.workbooks.formats import Merge, SparseRow, Worksheet, date_text, other_format, shortened

# xlrd holds a whole sheet, at up to about this many bytes for each byte of the file.
GROWTH = 8
# xlrd's types of cell.
NUMBER = 2
DATE = 3
BOOLEAN = 4
ERROR = 5
# The types of the records that begin and end a sheet or a chart in it, and that list merged cells ([MS-XLS] 2.3).
BEGIN = 0x809
END = 0x0A
MERGE_CELLS = 0xE5


class _Silence(io.StringIO):
    """Discards xlrd's log, in which it prints what it finds odd, with the file's own bytes."""

    def write(self, text: str) -> int:
        return len(text)


def xls_sheets(file: IO[bytes], options: ReadOptions) -> list[Worksheet]:
    limit = options.max_unpacked_bytes // GROWTH
    if file.seek(0, io.SEEK_END) > limit:
        raise InputError.single("workbook_too_large", f"the .xls workbook is over {limit:,} bytes; save it as CSV")
    # xlrd's own reader of the container never ends on a damaged chain of sectors.
    container = olefile.OleFileIO(file, raise_defects=olefile.DEFECT_FATAL)
    name = next(filter(container.exists, ("Workbook", "Book")), None)
    if name is None:
        locked = container.exists("EncryptedPackage")
        raise other_format("a workbook locked with a password" if locked else "an Office document of another kind")
    if container.get_size(name) > limit:
        raise ValueError("the stream claims to be larger than its file")
    content = container.openstream(name).read()
    book = xlrd.open_workbook(file_contents=content, logfile=_Silence(), on_demand=True, ragged_rows=True)
    sheets = []
    for k, title in enumerate(book.sheet_names()):
        # A sheet's own `visibility` is known only once all its cells are loaded.
        visible = not book._sheet_visibility[k]
        merges = partial(_merges, content, book._sh_abs_posn[k])
        sheets.append(Worksheet(title, visible, partial(_rows, book, k), merges))
    return sheets


def _rows(book: Any, index: int) -> Iterator[SparseRow]:
    sheet = book.sheet_by_index(index)
    book.unload_sheet(index)  # so that only one is held at a time
    for row in range(sheet.nrows):
        kinds = sheet.row_types(row)
        values = sheet.row_values(row)
        texts = {k: _text(kinds[k], values[k], book.datemode) for k in compress(range(len(kinds)), kinds)}
        if texts:
            # A formula that was never calculated is stored as empty text, and a row of them must not vanish.
            yield row + 1, texts if any(texts.values()) else dict.fromkeys(texts, UNCALCULATED)


def _merges(content: bytes, position: int) -> Iterator[Merge]:
    """Find the merged cells of the sheet at this position. xlrd gives them only if it loads all the formatting."""
    depth = 0
    while position + 4 <= len(content):
        kind, size = struct.unpack_from("<HH", content, position)
        if kind == MERGE_CELLS:
            for top, bottom, left, _ in struct.iter_unpack("<4H", content[position + 6 : position + 4 + size]):
                yield Merge(top=top + 1, bottom=bottom + 1, column=left)
        elif kind == BEGIN:
            depth += 1
        elif kind == END:
            depth -= 1
        if depth <= 0:
            return
        position += 4 + size


def _text(kind: int, value: Any, from_1904: bool) -> str:
    if kind == NUMBER:
        return number_text(value)
    if kind == DATE:
        return date_text(value, from_1904)
    if kind == BOOLEAN:
        return str(bool(value))
    return "#ERROR" if kind == ERROR else shortened(value)
