"""Which encoding a text is in."""

import codecs
from typing import IO

from cytorisk.errors import InputError, quoted
from cytorisk.messages import Remark, note, option, or_by_option

# UTF-32's marks come first, because one of them begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def checked_encoding(declared: str) -> str:
    try:
        "".encode(declared)
        b"0000".decode(declared, "replace")
    except LookupError, ValueError:
        raise InputError.single("invalid_parameter", f"unknown text encoding {quoted(declared)}") from None
    return declared


def find_encoding(file: IO[bytes], declared: str | None, remarks: list[Remark]) -> str:
    """Find a file's encoding. The `declared` one applies only if the file has no byte-order mark."""
    start = file.read(256)
    file.seek(0)
    for mark, encoding in MARKS.items():
        if start.startswith(mark):
            return encoding
    if declared:
        return checked_encoding(declared)
    # In UTF-16, every other byte of a Latin letter or a digit is zero.
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    if _decodes(file, "utf-8"):
        return "utf-8"
    advice = or_by_option(
        "save the file as UTF-8", f"specify the encoding ({option('encoding')}, or charset over HTTP)"
    )
    text = (
        "the text is not UTF-8 and was read as Western European (Windows-1252). The measurements are not affected. "
        f"If ids or names look wrong, {advice}"
    )
    remarks.append(note("encoding", text))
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
