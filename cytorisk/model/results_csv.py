"""Scores as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from cytorisk.errors import Issue
from cytorisk.model.scorer import Scores
from cytorisk.spreadsheet import as_text

COLUMNS = (
    *("id", "malignancy_probability", "interval_low", "interval_high", "classification", "borderline"),
    *("warnings", "error", "model_id"),
)
HEADER = f"{','.join(COLUMNS)}\r\n".encode()


def csv_rows(scores: Scores, model_id: str, *, detail: bool = True) -> bytes:
    """UTF-8 rows to go under `HEADER`."""
    count = len(scores.cases.ids)
    low, high = ([""] * count for _ in range(2)) if scores.intervals is None else scores.intervals.T.tolist()
    answer = [
        scores.probabilities.tolist(),
        low,
        high,
        np.where(scores.malignant, "malignant", "benign").tolist(),
        np.where(scores.borderline, "true", "false").tolist() if detail else [""] * count,
    ]
    warnings, errors = [""] * count, [""] * count
    for index, issues in scores.warnings.items():
        warnings[index] = as_text(in_one_cell(issues))
    for index, issues in scores.cases.errors.items():
        errors[index] = as_text(in_one_cell(issues))
        for column in answer:
            column[index] = ""
    ids = [as_text(case_id) if isinstance(case_id, str) else case_id for case_id in scores.cases.ids]
    return as_csv(zip(ids, *answer, warnings, errors, repeat(model_id), strict=False))


def in_one_cell(issues: Sequence[Issue]) -> str:
    return " | ".join(f"{issue.message} [{issue.code}]" for issue in issues)


def as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
