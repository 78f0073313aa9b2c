"""Answers as CSV."""

import csv
import io
from collections.abc import Iterable

from cytorisk.results import Answer

HEADER = b"id,malignancy_probability,interval_low,interval_high,classification,borderline,warnings,error,model_id\r\n"
FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def csv_rows(answers: Iterable[Answer], model_id: str) -> bytes:
    """UTF-8 rows to go under `HEADER`."""
    text = io.StringIO()
    csv.writer(text).writerows([*_cells(answer), model_id] for answer in answers)
    return text.getvalue().encode()


def _cells(answer: Answer) -> list[object]:
    case_id = _as_text(answer["id"])
    if "errors" in answer:
        return [case_id, "", "", "", "", "", "", _messages(answer["errors"])]
    low, high = answer.get("interval") or ("", "")
    borderline = str(answer.get("borderline", "")).lower()
    warnings = _messages(answer["warnings"]) if answer["warnings"] else ""
    return [
        case_id,
        answer["malignancy_probability"],
        low,
        high,
        answer["classification"],
        borderline,
        warnings,
        "",
    ]


def _messages(issues: list[Answer]) -> object:
    return _as_text(" | ".join(f"{issue['message']} [{issue['code']}]" for issue in issues))


def _as_text(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str) and (value.lstrip().startswith(FORMULA_STARTS) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return value
