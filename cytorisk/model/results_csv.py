"""Scores as CSV."""

import csv
import io
import re
from collections.abc import Iterable

import jiter

from cytorisk.model.scores import COLUMNS, Scores
from cytorisk.results import CaseId
from cytorisk.spreadsheet import as_text

HEADER = f"{','.join(COLUMNS)}\r\n".encode()
FLAGS = {True: "true", False: "false", None: ""}
# Text that is no formula and needs no quotation marks.
PLAIN = re.compile(r'\w[^,"\r\n]*')


def csv_rows(scores: Scores, *, detail: bool = True) -> bytes:
    """UTF-8 rows to go under `HEADER`."""
    columns = scores.columns()
    for name in ("malignancy_probability", "interval_low", "interval_high"):
        columns[name] = _number_cells(columns[name])
    for name in ("id", "warnings", "error"):
        columns[name] = _text_cells(columns[name])
    columns["classification"] = [word or "" for word in columns["classification"]]
    columns["borderline"] = [FLAGS[flag if detail else None] for flag in columns["borderline"]]
    # The csv module would look at every digit for something to quote, and take ten times as long.
    return "\r\n".join([*map(",".join, zip(*columns.values(), strict=True)), ""]).encode()


def _number_cells(numbers: list[float | None]) -> list[str]:
    """Spell them as a JSON answer does. That is exact, and several times as fast as `repr`."""
    return jiter.to_json(numbers).decode()[1:-1].replace("null", "").split(",") if numbers else []


def _text_cells(values: list[CaseId]) -> list[str]:
    """Many rows have the same warning, or none, so each distinct value is quoted once."""
    cells = {value: _cell(value) for value in set(values)}
    return [cells[value] for value in values]


def _cell(value: CaseId) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    if value.isalnum() or PLAIN.fullmatch(value):
        return value
    return as_csv([[as_text(value), ""]]).decode().removesuffix(",\r\n")


def as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
