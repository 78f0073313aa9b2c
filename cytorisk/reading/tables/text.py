"""The rows of a text table: finding its encoding and its separator."""

import codecs
import csv
import io
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO, TYPE_CHECKING

from cytorisk.errors import InputError, quoted
from cytorisk.reading.tables.layout import SAMPLE_ROWS, WIDE, Row, count_names, count_numbers

if TYPE_CHECKING:
    from _csv import Reader

# UTF-32's marks come first, because one of them begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Of those that fit equally the first wins, so a space counts only where nothing else does.
SEPARATORS = ",;\t| "
LONGEST_LINE = 2**16


def text_rows(file: IO[bytes], encoding: str | None, notes: list[str]) -> Iterator[Row]:
    """Every row, blank ones too. `encoding` applies only where the file has no byte-order mark."""
    lines = _lines(file, _encoding(file, encoding, notes))
    head = list(islice(lines, SAMPLE_ROWS))
    if any(line.lower().startswith(("@relation", "@attribute")) for line in head):
        raise InputError.single("unreadable_table", "this is an ARFF file; save it as CSV with the feature names")
    separator = max(SEPARATORS, key=lambda candidate: _fit(head, candidate))
    reader = _reader(chain(head, lines), separator, strict=True)
    number = 0
    while True:
        number, line = number + 1, reader.line_num
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error:
            cells = None
        # A quoted cell may span lines, but not swallow cases: two ditto marks would join two patients' rows.
        if reader.line_num > line + 1 and (cells is None or _holds_a_case(cells, separator)):
            message = f"row {number}: a quotation mark is never closed on its line, so the rows after it run together"
            raise InputError.single("unreadable_table", message)
        yield number, ["(misplaced quotation mark)"] if cells is None else cells


def _holds_a_case(cells: list[str], separator: str) -> bool:
    return any(count_numbers(cell.split(separator)) >= WIDE for cell in cells)


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> "Reader":
    if separator == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _fit(lines: list[str], separator: str) -> tuple[int, int]:
    """How well a separator splits these lines: into feature names first, and then into rows of numbers."""
    rows = [next(_reader([line], separator, strict=False), []) for line in lines]
    return max(map(count_names, rows), default=0), sum(count_numbers(cells) >= WIDE for cells in rows)


def _lines(file: IO[bytes], encoding: str) -> Iterator[str]:
    text = io.TextIOWrapper(file, encoding, newline="")
    try:
        for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), start=1):
            if "\0" in line or len(line) == LONGEST_LINE:
                fault = "holds a NUL byte" if "\0" in line else f"reaches {LONGEST_LINE:,} characters"
                message = f"line {number} {fault}, so this is not a text table; unpack it, or save it as CSV or .xlsx"
                raise InputError.single("unreadable_table", message)
            # A byte-order mark, or the end-of-file mark that DOS tools add, is not content.
            yield line.strip("\ufeff\x1a")
    except UnicodeError:
        raise InputError.single("unreadable_table", f"the text is not valid {encoding}; save it as UTF-8") from None
    finally:
        if not file.closed:
            text.detach()


def _encoding(file: IO[bytes], declared: str | None, notes: list[str]) -> str:
    start = file.read(256)
    file.seek(0)
    for mark, encoding in MARKS.items():
        if start.startswith(mark):
            return encoding
    if declared:
        try:
            "".encode(declared)
            b"0000".decode(declared, "replace")
        except (LookupError, ValueError):
            raise InputError.single("invalid_parameter", f"unknown text encoding {quoted(declared)}") from None
        return declared
    # In UTF-16, every other byte of a Latin letter or a digit is zero.
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    if _decodes(file, "utf-8"):
        return "utf-8"
    notes.append(
        "the text is not UTF-8 and was read as Western European (Windows-1252). The measurements do not depend "
        "on that; if ids look wrong, give the code page (--encoding, or charset over HTTP)"
    )
    return "cp1252" if _decodes(file, "cp1252") else "latin-1"


def _decodes(file: IO[bytes], encoding: str) -> bool:
    try:
        for _ in codecs.iterdecode(iter(lambda: file.read(2**20), b""), encoding):
            pass
    except UnicodeError:
        return False
    finally:
        file.seek(0)
    return True
