"""The sheets of an .xlsx workbook, Transitional or Strict."""

import posixpath
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import repeat
from typing import IO

from cytorisk.errors import InputError
from cytorisk.features.keys import number_text
from cytorisk.limits import MAX_COLUMNS
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.values import UNCALCULATED
from cytorisk.reading.workbooks.archive import Archive, too_large, too_much_text
from cytorisk.reading.workbooks.formats import Merge, SparseRow, Worksheet, date_text, other_format, shortened

OTHER_ARCHIVES = {
    "content.xml": "an OpenDocument file",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "Index/Document.iwa": "an Apple Numbers file",
    "word/document.xml": "a Word document",
}
# ECMA-376 part 1, 18.8.30: the built-in formats of dates and times.
DATE_FORMATS = frozenset(map(str, [*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)]))
# Excel's own limit on styles.
MOST_ENTRIES = 2**16
MERGE_TAG = re.compile(
    rb"""mergeCell\s+ref\s*=\s*["']\$?([A-Z]{1,3})\$?(\d{1,9}):\$?[A-Z]{1,3}\$?(\d{1,9})["'][^<>]*>"""
)


@dataclass(frozen=True)
class Book:
    archive: Archive
    strings: list[str]
    date_styles: frozenset[str]
    from_1904: bool
    awaits_calculation: bool  # its writer did not vouch for the stored values of its formulas


def xlsx_sheets(file: IO[bytes], options: ReadOptions) -> list[Worksheet]:
    archive = Archive(file, options)
    for part, name in OTHER_ARCHIVES.items():
        if part in archive:
            raise other_format(name)
    if "_rels/.rels" not in archive:
        raise other_format("a zip archive")
    main = next(part for kind, part in _related(archive, "").values() if kind == "officeDocument")
    related = _related(archive, main)
    listed = _elements(archive, main, "sheet", "workbookPr", "calcPr")
    parts = {kind: part for kind, part in related.values() if part in archive}
    book = Book(
        archive=archive,
        strings=_shared_strings(archive, parts["sharedStrings"], options) if "sharedStrings" in parts else [],
        date_styles=_date_styles(archive, parts["styles"]) if "styles" in parts else frozenset(),
        from_1904=any(attributes.get("date1904") in ("1", "true") for _, attributes in listed),
        awaits_calculation=any(_awaits_calculation(attributes) for name, attributes in listed if name == "calcPr"),
    )
    return _worksheets(book, [attributes for name, attributes in listed if name == "sheet"], related)


def _worksheets(book: Book, listed: list[dict[str, str]], related: dict[str, tuple[str, str]]) -> list[Worksheet]:
    """Return the listed sheets that hold cells, and not those that hold a chart."""
    sheets = []
    for attributes in listed:
        kind, part = related[next(value for key, value in attributes.items() if key.endswith(":id"))]
        if kind == "worksheet":
            visible = attributes.get("state", "visible") == "visible"
            rows = partial(_rows, book, part)
            sheets.append(Worksheet(attributes["name"], visible, rows, partial(_merges, book, part)))
    return sheets


def _awaits_calculation(settings: dict[str, str]) -> bool:
    """XlsxWriter stores 0 for each formula and sets the first of these, or in manual mode the second."""
    return settings.get("fullCalcOnLoad") in ("1", "true") or settings.get("calcOnSave") in ("0", "false")


def _elements(archive: Archive, part: str, *names: str) -> list[tuple[str, dict[str, str]]]:
    """Return the elements with these names, in order, each with its attributes."""
    found: list[tuple[str, dict[str, str]]] = []

    def keep(name: str, attributes: dict[str, str]) -> None:
        if name in names:
            found.append((name, attributes))
            if len(found) > 3 * MOST_ENTRIES or len(attributes) > 64:
                raise too_large("has more styles or parts than a spreadsheet allows")

    archive.read(part, keep)
    return found


def _related(archive: Archive, part: str) -> dict[str, tuple[str, str]]:
    """Return the kind and the path of each part that this one refers to, by its id."""
    folder, name = posixpath.split(part)
    related = {}
    for _, link in _elements(archive, posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship"):
        kind = link["Type"].rpartition("/")[2]
        path = posixpath.normpath(posixpath.join(folder, link["Target"].replace("\\", "/")))
        related[link["Id"]] = kind, path.lstrip("/")
    return related


def _date_styles(archive: Archive, part: str) -> frozenset[str]:
    dates = set(DATE_FORMATS)
    styles = []
    counting = False
    for name, attributes in _elements(archive, part, "numFmt", "cellXfs", "cellStyleXfs", "xf"):
        if name == "numFmt" and not counting:
            code = re.sub(r'"[^"]*"|\[(?![hms]+\])[^]]*\]|[\\_*].', "", attributes.get("formatCode", "")[:256])
            if re.search("[dmyhs]", code, re.IGNORECASE):
                dates.add(attributes["numFmtId"])
            else:
                dates.discard(attributes["numFmtId"])
        elif name == "xf" and counting:
            styles.append(attributes.get("numFmtId"))
        elif name.startswith("cell"):
            counting = name == "cellXfs"
    return frozenset(str(k) for k, number_format in enumerate(styles) if number_format in dates)


class _Text:
    """Gathers the runs of one string, without their phonetic guides."""

    def __init__(self) -> None:
        self._text = ""
        self._run = ""

    def end(self, name: str, text: str) -> None:
        if name == "t":
            self._text = shortened(self._text + self._run)
            self._run = text
        elif name == "rPh":
            self._run = ""

    def take(self) -> str:
        text = self._text + self._run
        self._text = ""
        self._run = ""
        if "_x" in text:  # an escaped control character
            text = re.sub("_x(00[0-9A-F]{2})_", lambda code: chr(int(code[1], 16)), text)
        return shortened(text)


def _shared_strings(archive: Archive, part: str, options: ReadOptions) -> list[str]:
    strings: list[str] = []
    gathered = _Text()
    size = 0

    def end(name: str, text: str) -> None:
        nonlocal size
        gathered.end(name, text)
        if name == "si":
            strings.append(gathered.take())
            size += sys.getsizeof(strings[-1]) + 16
            if size > options.max_unpacked_bytes:
                raise too_much_text()

    archive.read(part, lambda *_: None, end)
    return strings


def _rows(book: Book, part: str) -> Iterator[SparseRow]:
    sheet = _SheetParser(book)
    for _ in book.archive.stream(part, sheet.start, sheet.end):
        yield from sheet.rows
        sheet.rows.clear()


def _merges(book: Book, part: str) -> Iterator[Merge]:
    """Search for the merged cells. A sheet lists them after its rows, but they are needed to read those."""
    for found in book.archive.find(part, MERGE_TAG):
        yield Merge(top=int(found[2]), bottom=int(found[3]), column=_column(found[1].decode()) - 1)


class _SheetParser:
    def __init__(self, book: Book) -> None:
        self.rows: list[SparseRow] = []  # finished and not yet taken
        self._book = book
        self._inline = _Text()
        self._number = 0
        self._column = 0
        self._count = 0
        self._filled: dict[int, str] = {}
        self._cell: dict[str, str] = {}
        self._value: str | None = None
        self._formula = False
        self._array_ends = [0] * (MAX_COLUMNS + 1)  # by column, the last row that an array formula fills

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "c":
            self._cell = attributes
            self._value = None
            self._formula = False
            self._column = _column(attributes["r"].rstrip("0123456789")) if "r" in attributes else self._column + 1
            self._count += 1
            if self._column > MAX_COLUMNS or self._count > MAX_COLUMNS:
                raise too_large(f"has a row of over {MAX_COLUMNS:,} cells")
        elif name == "row":
            number = int(attributes.get("r", self._number + 1))
            if number <= self._number:
                raise _out_of_order(number)
            self._number = number
            self._column = 0
            self._count = 0
            self._filled = {}
        elif name == "f" and attributes.get("t") == "array" and self._book.awaits_calculation:
            self._start_array(attributes.get("ref", ""))

    def end(self, name: str, text: str) -> None:
        if name == "v":
            self._value = text
        elif name == "c":
            content = self._content()
            if content:
                if self._column - 1 in self._filled:
                    raise _out_of_order(self._number)
                self._filled[self._column - 1] = content
        elif name == "row":
            if self._filled:
                self.rows.append((self._number, self._filled))
        elif name == "f":
            self._formula = True
        elif name == "is":
            self._value = self._inline.take()
        else:
            self._inline.end(name, text)

    def _start_array(self, area: str) -> None:
        """Note the cells of an array formula. Only the first holds it, and the others look like plain numbers."""
        corner = re.search(r":\$?([A-Z]+)\$?(\d+)$", area)
        if corner:
            last = min(_column(corner[1]), MAX_COLUMNS)
            self._array_ends[self._column : last + 1] = repeat(int(corner[2]), last + 1 - self._column)

    def _is_placeholder(self, kind: str, value: str) -> bool:
        """Recognise the 0 that stands for an uncalculated formula. A true result of 0 looks the same."""
        from_formula = self._formula or self._number <= self._array_ends[self._column]
        return from_formula and kind in ("n", "str") and value in ("0", "0.0")

    def _content(self) -> str:
        kind = self._cell.get("t", "n")
        value = self._value
        if not value:
            # A formula whose result is empty text has been calculated.
            return UNCALCULATED if self._formula and (value is None or kind != "str") else ""
        if self._book.awaits_calculation and self._is_placeholder(kind, value):
            return UNCALCULATED
        if kind == "s":
            return self._book.strings[int(value)]
        if kind == "b":
            return str(value == "1")
        if kind != "n":
            return shortened(value)
        if self._cell.get("s", "0") in self._book.date_styles:
            return date_text(float(value), self._book.from_1904)
        return shortened(value) if value.isdecimal() else number_text(float(value))


@cache
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError("not a cell's address")
    return sum((ord(letter) - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))


def _out_of_order(number: int) -> InputError:
    message = f"row {number} is stored out of order or twice; open the workbook in a spreadsheet and save it"
    return InputError.single("unreadable_table", message)
