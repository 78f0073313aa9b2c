"""A data frame's rows as cases: as JSON for the service, or checked and as arrays for a model in process."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.features.feature_set import FeatureSet
from cytorisk.reading.cases import Cases, check_cases
from cytorisk.reading.column_names import by_position
from cytorisk.reading.frames import Column, Frame, is_gap, plain
from cytorisk.reading.tables.case_reader import Layout
from cytorisk.reading.tables.expected import SAMPLE_ROWS
from cytorisk.reading.tables.whole_table import Summaries
from cytorisk.reading.values import (
    SWAP_MARKS,
    DecimalMark,
    could_be_read,
    read_values,
    shown_mark,
    without_thousands_marks,
    word_with_point,
)
from cytorisk.results import Answer

Case = dict[str, Any]


class FrameCases:
    def __init__(self, frame: Frame, features: FeatureSet) -> None:
        names = list(map(str, frame.labels))
        # Columns numbered from 0 have no names, so they are in the model's order, like an array.
        if frame.labels == list(range(len(features))) and not any(map(features.feature_of, names)):
            layout = Layout(names, features, tuple(frame.labels), {}, None)
        else:
            layout = Layout.of(names, features)
        self.features = features
        self.ids: list[Any] = [None] * frame.length
        if layout.id is not None:
            self.ids = list(map(_table_id, frame.columns[layout.id].cells))
        elif features.id_column == by_position(0):  # the training ids had no heading
            self.ids = frame.text_index() or self.ids
        self._frame = frame
        # By the feature's position in the model.
        self._columns = {j: frame.columns[k] for j, k in enumerate(layout.positions) if k is not None}
        self._word_columns = {
            name: _with_blanks(frame.columns[k]) if name in features.blank_levels else frame.columns[k]
            for name, k in layout.word_columns.items()
        }
        self._starts_with_text = frame.columns[0].numbers is None and 0 not in layout.word_columns.values()
        self._read_text_as_a_table_is_read()

    def _read_text_as_a_table_is_read(self) -> None:
        """Rewrite numbers that are text with a decimal point. A frame has one decimal mark, as it has in training."""
        texts = {j: column for j, column in self._columns.items() if column.numbers is None}
        mark = shown_mark(str(cell) for column in texts.values() for cell in column.cells[: SAMPLE_ROWS - 1]) or "."
        for j, column in texts.items():
            name = self.features.names[j]
            if mark == "," or name in self.features.checks_thousands:
                self._columns[j] = _rewritten(column, partial(_number_with_point, name, self.features, mark))
        if mark == ",":
            for name, column in self._word_columns.items():
                self._word_columns[name] = _rewritten(column, word_with_point)

    def summaries(self) -> dict[int, Answer]:
        """Return the refusal of each row that sums up others."""
        frame = self._frame
        blank = [None] * frame.length
        labels = blank if frame.index is None else frame.index
        cells = frame.columns[0].cells if self._starts_with_text else blank
        starts = []
        for label, cell in zip(labels, cells, strict=True):
            start = label if isinstance(label, str) else cell
            starts.append(start if isinstance(start, str) else "")
        summaries = Summaries()
        summaries.add([None if case_id is None else str(case_id) for case_id in self.ids], starts)
        return {row: {"id": self.ids[row], "errors": [issue.to_json()]} for row, issue in summaries.errors().items()}

    def as_json(self, rows: Sequence[int]) -> list[Case]:
        columns = {self.features.names[j]: column.cells for j, column in self._columns.items()}
        columns |= {name: column.cells for name, column in self._word_columns.items()}
        return [
            {"id": self.ids[row], "features": {name: plain(cells[row]) for name, cells in columns.items()}}
            for row in rows
        ]

    def checked(self, rows: Sequence[int]) -> Cases:
        """Return what `read_cases` makes of `as_json(rows)`. Only a row with a doubtful cell is read value by value."""
        X = np.full((len(rows), len(self.features)), math.nan)
        taken = np.array(rows)
        doubtful: dict[int, dict[int, Any]] = {}  # cells, by case and then by feature
        for j, column in self._columns.items():
            X[:, j], unread = _numbers(column, taken, self.features.may_lack(self.features.names[j]))
            for case in np.flatnonzero(unread).tolist():
                doubtful.setdefault(case, {})[j] = plain(column.cells[rows[case]])
        X[np.isinf(X)] = math.nan
        errors = {}
        for case, cells in doubtful.items():
            values = [cells.get(j, number) for j, number in enumerate(X[case].tolist())]
            X[case], issues = read_values(self.features.names, values, self.features)
            if issues:
                errors[case] = issues
        words = {name: [plain(column.cells[row]) for row in rows] for name, column in self._word_columns.items()}
        return check_cases([self.ids[row] for row in rows], X, errors, self.features, words)


def _rewritten(column: Column, rewrite: Callable[[str], str]) -> Column:
    return Column(lambda: [rewrite(cell) if isinstance(cell, str) else cell for cell in column.cells])


def _number_with_point(name: str, features: FeatureSet, mark: DecimalMark, cell: str) -> str:
    """A number with the other mark gets a comma, and is therefore refused, as it is in a table."""
    (cell,) = without_thousands_marks([name], [cell], features, mark)
    return cell.translate(SWAP_MARKS) if mark == "," and could_be_read(cell) else cell


def _with_blanks(column: Column) -> Column:
    """A frame holds a blank cell as a missing value. As JSON's null, that would mean that it was not sent."""
    return Column(lambda: ["" if is_gap(cell) else cell for cell in column.cells])


def _numbers(column: Column, rows: Integers, may_lack: bool) -> tuple[Floats, Mask]:
    """Return a column's numbers, and the cells that are neither a finite number nor a gap that the model allows."""
    if column.numbers is not None:
        numbers = column.numbers[rows]
        return numbers, np.zeros(len(rows), bool) if may_lack else ~np.isfinite(numbers)
    cells = [column.cells[row] for row in rows.tolist()]
    numbers = np.array([cell if type(cell) is float else math.nan for cell in cells])
    unread = ~np.isfinite(numbers)
    if may_lack:
        unread &= [cell is not None for cell in cells]
    return numbers, unread


def _table_id(value: Any) -> Any:
    """Restore an integer id, which pandas turns into a float when it shares a row or a column with floats."""
    value = plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
