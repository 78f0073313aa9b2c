"""Media types, and a request's body as its Content-Type describes it."""

from contextlib import suppress
from dataclasses import dataclass

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import Field, File, FormParser, parse_options_header

from cytorisk.errors import InputError

JSON = "application/json"
CSV = "text/csv"
# The model can change at any moment.
NO_STORE = {"Cache-Control": "no-store"}
MOST_FORM_PARTS = 16


@dataclass(frozen=True)
class Content:
    body: bytes
    is_json: bool  # by its Content-Type. Clients often send none, or a default one, so the body also decides
    encoding: str | None


def preferred(accept: bytes, *offers: str) -> str:
    """Returns the offer that an Accept header likes best. The first is the default, and wins among wildcards."""
    ranges: dict[str, tuple[float, int]] = {}
    for place, entry in enumerate(accept.decode("latin-1").lower().split(",")):
        kind, *parameters = (part.replace(" ", "").strip() for part in entry.split(";"))
        qualities = [part.removeprefix("q=") for part in parameters if part.startswith("q=")]
        with suppress(ValueError):
            ranges[kind] = (float(qualities[0]) if qualities else 1.0, place)

    def rank(offer: str) -> tuple[float, bool, int]:
        """Ranks by the quality of the most specific matching range, then by an exact match, then by position."""
        for kind in (offer, f"{offer.partition('/')[0]}/*", "*/*"):
            if kind in ranges:
                quality, place = ranges[kind]
                return quality, kind == offer, -place
        return 0, False, 0

    best = max(offers, key=rank)
    return best if rank(best)[0] > 0 else offers[0]


def read_content(body: bytes, content_type: bytes | str) -> Content:
    """Returns the body as its Content-Type describes it, taken out of its form if it came in one."""
    try:
        kind, options = parse_options_header(content_type)
    except ValueError, TypeError:
        raise InputError.single("invalid_parameter", "the Content-Type header is malformed") from None
    if kind.lower() == b"multipart/form-data":
        body, options = _only_file(body, options.get(b"boundary"))
    # Many clients call every text UTF-8, and the readers find UTF-8 unaided.
    charset = options.get(b"charset", b"").decode("latin-1").lower()
    return Content(body, kind.lower().endswith(b"json"), None if charset in ("", "utf-8", "utf8") else charset)


def _only_file(body: bytes, boundary: bytes | None) -> tuple[bytes, dict[bytes, bytes]]:
    """Returns a form's file and the options of its own Content-Type. Some clients give that part no filename."""
    parts: list[Field | File] = []
    refusal = InputError.single("unreadable_table", "the multipart form must be complete and contain exactly one file")

    def keep(part: Field | File) -> None:
        parts.append(part)
        if len(parts) > MOST_FORM_PARTS:
            raise refusal

    try:
        # Held in memory: measurements are never written to disk.
        config = {"MAX_MEMORY_FILE_SIZE": len(body) + 1}
        parser = FormParser("multipart/form-data", keep, keep, boundary=boundary, config=config)
        parser.write(body)
        parser.finalize()
    except FormParserError, ValueError, TypeError:
        raise refusal from None
    files: list[Field | File] = [part for part in parts if isinstance(part, File)]
    files = files or [part for part in parts if part.field_name == b"file"] or parts
    if len(files) != 1:
        raise refusal
    (part,) = files
    if isinstance(part, File):
        part.file_object.seek(0)
        content = part.file_object.read()
    else:
        content = part.value or b""
    return content, parse_options_header(part.content_type)[1]
