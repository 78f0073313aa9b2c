"""The XML parts of an .xlsx archive, parsed as they are unpacked, in bounded time and memory.

openpyxl builds a whole row before any limit applies, and holds the styles whole; calamine holds the whole sheet.
"""

import re
import zipfile
from collections.abc import Callable, Iterator
from typing import IO
from xml.parsers import expat

from cytorisk.errors import InputError
from cytorisk.reading.options import ReadOptions

# An element's name without its prefix, and its attributes.
Start = Callable[[str, dict[str, str]], None]
# An element's name, and its own text.
End = Callable[[str, str], None]
PIECE_BYTES = 2**16
LONGEST_FOUND = 1024
# No spreadsheet writes a longer tag or text, nests deeper, uses more names, or spends fewer bytes on an element.
LONGEST_TOKEN = 2**20
DEEPEST = 64
MOST_NAMES = 10_000
BYTES_PER_ELEMENT = 12


class Archive:
    def __init__(self, file: IO[bytes], options: ReadOptions) -> None:
        self._zip = zipfile.ZipFile(file)
        self._options = options
        self._members = {_part_key(member.filename): member for member in self._zip.infolist()}
        if len(self._members) < len(set(self._zip.namelist())):
            raise ValueError("two parts have equivalent names")
        size = sum(member.file_size for member in self._zip.infolist())
        limit = options.max_unpacked_bytes
        if size > limit:
            raise too_large(f"unpacks to {size:,} bytes, over the limit of {limit:,}")
        self._spare_elements = max(limit // BYTES_PER_ELEMENT, MOST_NAMES)

    def __contains__(self, part: str) -> bool:
        return _part_key(part) in self._members

    def read(self, part: str, start: Start, end: End = lambda *_: None) -> None:
        for _ in self.stream(part, start, end):
            pass

    def find(self, part: str, tag: re.Pattern[bytes]) -> Iterator[re.Match[bytes]]:
        """Search a part for a short tag without parsing it, which is many times as fast."""
        rest = b""
        for piece in self._pieces(part):
            whole, end, rest = (rest[-LONGEST_FOUND:] + piece).rpartition(b">")
            yield from tag.finditer(whole + end)

    def stream(self, part: str, start: Start, end: End) -> Iterator[None]:
        """Call `start` and `end` for each element, and yield after each piece of the part."""
        names: dict[str, str] = {}
        texts: list[str] = []
        opened = 0
        closed = 0

        def on_start(name: str, attributes: dict[str, str]) -> None:
            nonlocal opened
            opened += 1
            texts.clear()
            start(name.rpartition(":")[2], attributes)

        def on_end(name: str) -> None:
            nonlocal closed
            closed += 1
            end(name.rpartition(":")[2], "".join(texts))
            texts.clear()

        parser = expat.ParserCreate(intern=names)
        parser.buffer_text = True
        parser.StartElementHandler = on_start
        parser.EndElementHandler = on_end
        parser.CharacterDataHandler = texts.append
        parser.StartDoctypeDeclHandler = _refuse_entities
        since_element = 0
        for piece in self._pieces(part):
            before = opened
            parser.Parse(piece)
            since_element = 0 if opened > before else since_element + len(piece)
            self._spare_elements -= opened - before
            if since_element > LONGEST_TOKEN or opened - closed > DEEPEST or len(names) > MOST_NAMES:
                raise ValueError("not a workbook's XML")
            if self._spare_elements < 0:
                raise too_large(
                    "contains more cells, including empty ones, than the limit on its uncompressed size allows"
                )
            yield
        parser.Parse(b"", True)
        yield

    def _pieces(self, part: str) -> Iterator[bytes]:
        entry = self._members[_part_key(part)]
        # zipfile stops at a member's declared size. Only for these two methods does it unpack no more than is asked.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("not a workbook's compression")
        with self._zip.open(entry) as member:
            while piece := member.read(PIECE_BYTES):
                self._options.checkpoint()
                yield piece


def too_much_text() -> InputError:
    return too_large("contains more text than the limit on its uncompressed size allows")


def too_large(reason: str) -> InputError:
    return InputError.single("workbook_too_large", f"the workbook {reason}; save it as CSV")


def _part_key(name: str) -> str:
    """Part names have no letter case (ECMA-376 part 2), and some Windows tools write them with backslashes."""
    return name.replace("\\", "/").lstrip("/").lower()


def _refuse_entities(*_: object) -> None:
    raise ValueError("a workbook has no document type")
