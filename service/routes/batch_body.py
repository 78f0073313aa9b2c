"""Reading the body of a batch: JSON, a table, or either as the file of a form."""

import io
from dataclasses import dataclass

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import File, FormParser, parse_options_header

from cytorisk.errors import InputError, Issue
from cytorisk.reading.cases import Cases, read_cases, unknown_fields
from cytorisk.reading.tables.table import Table
from cytorisk.reading.tally import Tally
from service.routes.json_body import looks_like_json, parse_json, too_many_cases
from service.state.settings import Settings

MOST_FORM_PARTS = 16
FULL_REFUSALS, LATER_ERRORS = 100, 3


@dataclass(frozen=True)
class Batch:
    parts: list[Cases]
    notes: list[str] | None  # how a table was read, or a doubt about JSON cases


def read_batch(body: bytes, content_type: bytes, settings: Settings) -> Batch:
    """Clients often send no Content-Type or a default one, so the body itself decides what it is."""
    try:
        kind, options = parse_options_header(content_type)
    except (ValueError, TypeError):
        raise InputError.single("invalid_parameter", "the Content-Type header is malformed") from None
    if kind.lower() == b"multipart/form-data":
        body, options = _only_file(body, options.get(b"boundary"))
    if kind.lower().endswith(b"json") or looks_like_json(body):
        return _read_json(body, settings)
    # Many clients call every text UTF-8, and the reader finds UTF-8 unaided.
    charset = options.get(b"charset", b"").decode("latin-1").lower()
    encoding = None if charset in ("", "utf-8", "utf8") else charset
    table = Table(io.BytesIO(body), encoding=encoding, max_unpacked_bytes=settings.max_unpacked_bytes)
    parts = []
    for chunk in table.chunks():
        if table.tally.rows > settings.max_cases:
            raise too_many_cases(settings)
        parts.append(chunk.cases)
    return Batch(_shortened(parts), table.all_notes())


def _read_json(body: bytes, settings: Settings) -> Batch:
    """These cases may each come from elsewhere, so unlike a table's they are scored even if most are impossible."""
    cases, tally = read_cases(_cases_of(parse_json(body, settings), settings)), Tally()
    tally.add(len(cases.ids), cases.errors.values())
    doubt = "most cases are impossible; if they all come from one source, the scored ones are wrong too"
    return Batch(_shortened([cases]), [doubt] if tally.mostly_impossible and tally.refused < tally.rows else None)


def _shortened(parts: list[Cases]) -> list[Cases]:
    """One mistake made in 10,000 cases must not give a reply a hundred times the size of the request."""
    refusals = [cases.errors[index] for cases in parts for index in sorted(cases.errors)]
    for issues in refusals[FULL_REFUSALS:]:
        del issues[LATER_ERRORS:]
    return parts


def _cases_of(document: object, settings: Settings) -> list[object]:
    if not isinstance(document, dict):
        raise InputError.single("wrong_type", 'the body must be an object: {"cases": [...]}')
    issues = unknown_fields(document, frozenset({"cases"}), 'a batch has "cases" only')
    cases = document.get("cases")
    if "cases" not in document:
        issues.append(Issue("cases", "missing_field", "cases: missing; put the list of cases there"))
    elif not isinstance(cases, list):
        issues.append(Issue("cases", "wrong_type", "cases: must be an array of cases"))
    elif not cases:
        issues.append(Issue("cases", "no_cases", "cases: the list is empty; send at least one case"))
    elif len(cases) > settings.max_cases:
        raise too_many_cases(settings)
    elif not issues:
        return cases
    raise InputError(issues)


def _only_file(body: bytes, boundary: bytes | None) -> tuple[bytes, dict[bytes, bytes]]:
    """Its content, and the options of its own Content-Type."""
    parts: list[object] = []
    refusal = InputError.single("unreadable_table", "the form must be whole and hold exactly one file")

    def keep(part: object) -> None:
        parts.append(part)
        if len(parts) > MOST_FORM_PARTS:
            raise refusal

    try:
        # Held in memory: measurements are never written to disk.
        config = {"MAX_MEMORY_FILE_SIZE": len(body) + 1}
        parser = FormParser("multipart/form-data", keep, keep, boundary=boundary, config=config)
        parser.write(body)
        parser.finalize()
    except (FormParserError, ValueError, TypeError):
        raise refusal from None
    files = [part for part in parts if isinstance(part, File)]
    if len(files) != 1:
        raise refusal
    files[0].file_object.seek(0)
    return files[0].file_object.read(), parse_options_header(files[0].content_type)[1]
