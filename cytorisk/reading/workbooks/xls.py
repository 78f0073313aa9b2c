"""The sheets of an Excel 97 workbook."""

import io
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

from cytorisk.errors import InputError
from cytorisk.features.keys import number_text
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.values import UNCALCULATED, Row
from cytorisk.reading.workbooks.formats import Worksheet, date_text, other_format, shortened

# xlrd holds a whole sheet, at up to about this many bytes for each byte of the file.
GROWTH = 8
# xlrd's types of cell.
NUMBER = 2
DATE = 3
BOOLEAN = 4
ERROR = 5


class _Silence(io.StringIO):
    """Discards xlrd's log, in which it prints what it finds odd, with the file's own bytes."""

    def write(self, text: str) -> int:
        return len(text)


def xls_sheets(file: IO[bytes], options: ReadOptions) -> list[Worksheet]:
    import olefile  # serving JSON never needs these
    import xlrd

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
    # A sheet's own `visibility` is known only once all its cells are loaded.
    hidden = book._sheet_visibility
    return [Worksheet(title, not hidden[k], partial(_rows, book, k)) for k, title in enumerate(book.sheet_names())]


def _rows(book: Any, index: int) -> Iterator[Row]:
    sheet = book.sheet_by_index(index)
    book.unload_sheet(index)  # so that only one is held at a time
    for row in range(sheet.nrows):
        kinds = sheet.row_types(row)
        if any(kinds):
            cells = zip(kinds, sheet.row_values(row), strict=True)
            texts = [_text(kind, value, book.datemode) if kind else "" for kind, value in cells]
            # A formula that was never calculated is stored as empty text, and a row of them must not vanish.
            yield row + 1, texts if any(texts) else [UNCALCULATED if kind else "" for kind in kinds]


def _text(kind: int, value: Any, from_1904: bool) -> str:
    if kind == NUMBER:
        return number_text(value)
    if kind == DATE:
        return date_text(value, from_1904)
    if kind == BOOLEAN:
        return str(bool(value))
    return "#ERROR" if kind == ERROR else shortened(value)
