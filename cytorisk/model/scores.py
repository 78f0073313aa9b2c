"""What a model says of some cases: as arrays, as the named columns of every tabular output, and as CSV."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jiter
import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import Issue
from cytorisk.reading.cases import Cases
from cytorisk.results import Answer, CaseId
from cytorisk.spreadsheet import as_text

COLUMNS = (
    *("id", "malignancy_probability", "interval_low", "interval_high", "classification", "borderline"),
    *("warnings", "error", "model_id"),
)
HEADER = f"{','.join(COLUMNS)}\r\n".encode()
_FLAGS = {True: "true", False: "false", None: ""}
# Text that is no formula and needs no quotation marks.
_PLAIN = re.compile(r'\w[^,"\r\n]*')


@dataclass(frozen=True, eq=False)
class Scores:
    """The results for some cases. A refused case has NaN for its numbers, and no warning."""

    cases: Cases
    probabilities: Floats  # (n,)
    malignant: Mask  # (n,)
    intervals: Floats | None  # (n, 2), NaN where a case has none; None if not asked for, or the model has none
    borderline: Mask  # (n,)
    warnings: dict[int, list[Issue]]
    model_ids: Sequence[str | None]

    @classmethod
    def from_answers(cls, answers: Sequence[Answer]) -> Self:
        """Gather a service's answers. The cases then have their ids and errors, but no values."""

        def issues(key: str) -> dict[int, list[Issue]]:
            return {row: list(map(Issue.from_json, one[key])) for row, one in enumerate(answers) if one.get(key)}

        return cls(
            cases=Cases([answer["id"] for answer in answers], np.empty((len(answers), 0)), issues("errors")),
            probabilities=np.array([answer.get("malignancy_probability") for answer in answers], float),
            malignant=np.array([answer.get("classification") == "malignant" for answer in answers], bool),
            intervals=np.array([answer.get("interval") or (None, None) for answer in answers], float).reshape(-1, 2),
            borderline=np.array([answer.get("borderline", False) for answer in answers], bool),
            warnings=issues("warnings"),
            model_ids=[answer.get("model_id") for answer in answers],
        )

    def interval_lists(self) -> list[list[float] | None]:
        if self.intervals is None:
            return [None] * len(self.probabilities)
        return [None if math.isnan(interval[0]) else interval for interval in self.intervals.tolist()]

    def columns(self) -> dict[str, list[Any]]:
        """Return the `COLUMNS`, with None where a case has no such value, and "" where it has no warning or error."""
        count = len(self.probabilities)
        intervals = np.full((count, 2), np.nan) if self.intervals is None else self.intervals
        numbers = np.vstack([self.probabilities, intervals.T])
        cells = numbers.astype(object)
        cells[np.isnan(numbers)] = None
        classes = np.where(self.malignant, "malignant", "benign").tolist()
        borderline = self.borderline.tolist()
        warnings = [""] * count
        errors = [""] * count
        for row, issues in self.warnings.items():
            warnings[row] = in_one_cell(issues)
        for row, issues in self.cases.errors.items():
            errors[row] = in_one_cell(issues)
            classes[row] = None
            borderline[row] = None
        columns = (self.cases.ids, *cells.tolist(), classes, borderline, warnings, errors, list(self.model_ids))
        return dict(zip(COLUMNS, columns, strict=True))


def in_one_cell(issues: Sequence[Issue]) -> str:
    return " | ".join(f"{issue.message} [{issue.code}]" for issue in issues)


def csv_rows(scores: Scores, *, detail: bool = True) -> bytes:
    """Return the rows that go under `HEADER`, in UTF-8."""
    columns = scores.columns()
    for name in ("malignancy_probability", "interval_low", "interval_high"):
        columns[name] = _number_cells(columns[name])
    for name in ("id", "warnings", "error"):
        columns[name] = _text_cells(columns[name])
    columns["classification"] = [word or "" for word in columns["classification"]]
    columns["borderline"] = [_FLAGS[flag if detail else None] for flag in columns["borderline"]]
    # The csv module would look at every digit for something to quote, and take ten times as long.
    return "\r\n".join([*map(",".join, zip(*columns.values(), strict=True)), ""]).encode()


def _number_cells(numbers: list[float | None]) -> list[str]:
    """Spell numbers as a JSON answer does. That is exact, and several times as fast as `repr`."""
    return jiter.to_json(numbers).decode()[1:-1].replace("null", "").split(",") if numbers else []


def _text_cells(values: list[CaseId]) -> list[str]:
    """Quote each distinct value only once, because many rows have the same warning, or none."""
    cells = {value: _cell(value) for value in set(values)}
    return [cells[value] for value in values]


def _cell(value: CaseId) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    if value.isalnum() or _PLAIN.fullmatch(value):
        return value
    return as_csv([[as_text(value), ""]]).decode().removesuffix(",\r\n")


def as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
