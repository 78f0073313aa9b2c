"""Reading a table's rows as the cases of a feature set, for every command and for HTTP."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.errors import InputError, Issue, NoFeaturesError, counted, listed, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.keys import name_key
from cytorisk.features.matching import match_names
from cytorisk.features.wdbc import simplify
from cytorisk.messages import Remark, note
from cytorisk.reading.cases import Cases, check_cases
from cytorisk.reading.column_names import by_position, id_column, record_answers
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.tables.expected import SAMPLE_COLUMNS, Expected, count_numbers, filled_width
from cytorisk.reading.tables.table import Table
from cytorisk.reading.tables.text import PlainLines
from cytorisk.reading.tables.whole_table import Tally, find_summaries
from cytorisk.reading.values import UNCALCULATED, is_number, plain_cells, read_values, without_thousands_marks

MOST_NAMED = 20


@dataclass(frozen=True)
class Layout:
    """Which column holds each feature, and which the id."""

    names: Sequence[str]
    features: FeatureSet
    positions: tuple[int | None, ...]  # in the model's order; None where the table lacks the feature
    word_columns: dict[str, int]  # the position of each category and each column of the protocol that the table has
    id: int | None

    @classmethod
    def of(cls, names: Sequence[str], features: FeatureSet, asked_id: str | None = None) -> Self:
        answers = record_answers(names)
        inputs = ["" if k in answers else name for k, name in enumerate(names)]
        matching = match_names(inputs, features, suggest=False)
        if matching.missing:
            found = len(features.required_inputs) - len(matching.missing)
            summary = f"the header names {found:,} of {features.described_required}"
            raise NoFeaturesError(match_names(inputs, features).errors, summary)
        if not matching.found:
            raise NoFeaturesError.single("missing_feature", f"the header names none of {features.described}")
        if matching.errors:
            raise InputError(matching.errors, "the header names a column twice")
        taken = {position for position in matching.positions if position is not None}
        taken |= {k for name, k in matching.word_columns.items() if name in features.category_names}
        key = id_column(names, asked_id, taken, features.id_column)
        return cls(names, features, matching.positions, matching.word_columns, key)

    @cached_property
    def measured(self) -> list[int]:
        """The columns of the features that the table has."""
        return [position for position in self.positions if position is not None]

    @property
    def used(self) -> list[int]:
        return [*self.measured, *self.word_columns.values()]

    def notes(self, *, on_ignored: bool) -> list[Remark]:
        notes = []
        others = sorted(set(range(len(self.names))) - {self.id, *self.used})
        if on_ignored and others:
            shown = [quoted(self.names[k]) if self.names[k] else f"{by_position(k)} (no name)" for k in others]
            more = f" and {len(others) - MOST_NAMED} more" if len(others) > MOST_NAMED else ""
            notes.append(note("ignored_columns", f"ignored: {', '.join(shown[:MOST_NAMED])}{more}"))
        given = {self.features.feature_of(self.names[k]) or "" for k in self.used}
        imputed = sorted(self.features.required_inputs - {self.features.input_of.get(one, one) for one in given})
        if imputed:
            text = f"the table has no column for {listed(imputed)}, so it is imputed for every case"
            notes.append(note("absent_columns", text))
        uncompared = sorted(set(self.features.protocol.columns) - self.word_columns.keys())
        if uncompared and not self.features.protocol.refuses:
            text = f"the table has no column for {listed(uncompared)}, so it is not compared"
            notes.append(note("absent_columns", text))
        return notes


class CaseReader:
    """Reads a table's cases. The table may still be refused whole after its last row, so hold results until then."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self.table = table
        self.layout = layout
        self.tally = Tally()
        features = layout.features
        self._features = features
        self.mark = table.decimal_mark([k for k in layout.measured if k < len(table.names)])
        self._expected = Expected.of(features)
        self._keys = {name_key(name) for name in table.names if len(name) > 1}
        # The rows are parsed as cases of the features that the table has, and then widened to them all.
        self._given = [j for j, position in enumerate(layout.positions) if position is not None]
        self._present = [features.names[j] for j in self._given]
        self._headings = {name: layout.names[k] for name, k in zip(self._present, layout.measured, strict=True)}
        self._headings |= {name: layout.names[k] for name, k in layout.word_columns.items()}

    def stream(self, others: Sequence[int] = ()) -> Iterator[tuple[Columns, Cases]]:
        """Read the table a block at a time. Of the columns, only the `others` are sure to have their cells."""
        wanted = sorted(
            {0, self.layout.id or 0, *self.layout.word_columns.values(), *others} - set(self.layout.measured)
        )
        for block in self.table.blocks():
            self.table.options.checkpoint()
            parsed = self._parse_at_once(block, wanted) if isinstance(block, PlainLines) else None
            columns = parsed[0] if parsed else self.table.columns(block)
            self.table.options.check_count(self.tally.rows + len(columns.row_numbers), self._features)
            if parsed:
                yield columns, self._check(*parsed, {})
            elif columns.row_numbers:
                yield columns, self._check(columns, *self._parse_by_row(columns))
        self.tally.refuse_if_one_mistake(self._features)

    def read(self, columns: Columns) -> Cases:
        """Read all of the table's rows, which are already in memory."""
        cases = self._check(columns, *self._parse_by_row(columns))
        self.tally.refuse_if_one_mistake(self._features)
        return cases

    def _parse_at_once(self, block: PlainLines, wanted: list[int]) -> tuple[Columns, Floats] | None:
        """Parse lines that all have every cell and only finite numbers, or else return None.

        NumPy's parser makes no Python object for a cell, and parsing is most of the cost of scoring a CSV.
        """
        lines = block.lines
        separator = block.separator
        names = self.table.names
        if self.mark != "." or not self._present or {line.count(separator) for line in lines} != {len(names) - 1}:
            return None
        kind = np.dtype([("X", float, (len(self._present),)), ("texts", object, (len(wanted),))])
        columns = [*self.layout.measured, *wanted]
        try:
            read = np.loadtxt(lines, kind, comments=None, delimiter=separator, usecols=columns, ndmin=1)
        except ValueError:
            return None
        if len(read) < len(lines) or not np.isfinite(read["X"]).all():
            return None
        texts = dict(zip(wanted, read["texts"].T.tolist(), strict=True))
        numbers = range(block.first, block.first + len(lines))
        self.table.count_rows(numbers)
        return Columns(names, [texts.get(k, ()) for k in range(len(names))], numbers), read["X"].copy()

    def _parse_by_row(self, columns: Columns) -> tuple[Floats, dict[int, list[Issue]]]:
        X = np.full((len(columns.row_numbers), len(self._present)), math.nan)
        errors = {}
        rows = zip(columns.row_numbers, *(columns.cells[k] for k in self.layout.measured), strict=True)
        for index, (number, *picked) in enumerate(rows):
            cells = columns.malformed.get(number)
            if cells:
                issues = [self._wrong_width(cells)]
            else:
                X[index], issues = self._read_row(picked)
            # With no numbers to read, a second header gives no issue here.
            words = () if picked else [name_key(columns.cells[k][index]) for k in self.layout.word_columns.values()]
            if issues or not self._keys.isdisjoint(words):
                cells = cells or [column[index] for column in columns.cells[: len(self.table.names)]]
                if self._is_header(cells):
                    issues = [self._second_header(cells, number)]
            if issues:
                errors[index] = issues
        return X, errors

    def _wrong_width(self, cells: list[str]) -> Issue:
        width = len(self.table.names)
        found = len(cells) if len(cells) < width else filled_width(cells)
        fault = f"has {counted(found, 'cell')} for {counted(width, 'column')}"
        return Issue(None, "malformed_row", f"{fault}; look for a stray or missing separator or quotation mark")

    def _read_row(self, picked: list[str]) -> tuple[Sequence[float], list[Issue]]:
        values = plain_cells(picked, self.mark)
        if values is not None:
            return values, []
        if UNCALCULATED in picked:
            named = zip(self._present, picked, strict=True)
            self.tally.uncalculated.update(name for name, cell in named if cell == UNCALCULATED)
        picked = without_thousands_marks(self._present, picked, self._features, self.mark)
        return read_values(self._present, picked, self._features, self.mark, from_table=True)

    def _is_header(self, cells: list[str]) -> bool:
        """Return whether a row that could not be read is a second header.

        With few features, one name in a row that holds no number is all that there is to go by.
        A level may be its column's own name, as `smoker` is, so that says nothing.
        """
        own = {k: name_key(name) for name, k in self.layout.word_columns.items()}
        cells = [cell for k, cell in enumerate(cells[:SAMPLE_COLUMNS]) if k not in own or name_key(cell) != own[k]]
        if self._expected.names_in(cells) >= self._expected.wide:
            return True
        return not count_numbers(cells) and not self._keys.isdisjoint(map(name_key, filter(None, cells)))

    def _second_header(self, cells: list[str], number: int) -> Issue:
        """Refuse a repeated header. Refuse the whole table if it differs, as when two unlike files were joined."""
        first = [simplify(name) for name in self.table.names[: filled_width(self.table.names)]]
        second = [simplify(name) for name in cells[: filled_width(cells)]]
        if first != second:
            message = f"row {number} is a second header that differs from the first; give each part its own file"
            raise InputError.single("ambiguous_table", message)
        return Issue(None, "malformed_row", "repeats the header; remove it")

    def _check(self, columns: Columns, given: Floats, errors: dict[int, list[Issue]]) -> Cases:
        ids = [None if cell == UNCALCULATED else cell.strip() or None for cell in columns.column(self.layout.id)]
        for index, issue in find_summaries(ids, columns.column(None if 0 in self.layout.used else 0)).items():
            given[index] = math.nan
            errors[index] = [issue]
        X = given
        if len(self._present) < len(self._features):
            X = np.full((len(X), len(self._features)), np.nan)
            X[:, self._given] = given
        words = {name: self._with_points(columns.cells[k]) for name, k in self.layout.word_columns.items()}
        cases = check_cases(ids, X, errors, self._features, words)
        for index, issues in cases.errors.items():
            issues[:] = [self._locate(issue, columns.row_numbers[index]) for issue in issues]
        self.tally.add_cases(cases, self._features)
        return cases

    def _with_points(self, words: Sequence[str]) -> Sequence[str]:
        return words if self.mark == "." else [word.replace(",", ".") if is_number(word) else word for word in words]

    def _locate(self, issue: Issue, number: int) -> Issue:
        if issue.field is None:
            return replace(issue, message=f"row {number}: {issue.message}")
        heading = self._headings.get(issue.field, issue.field)
        column = "" if heading == issue.field else f"column {quoted(heading)}, "
        return replace(issue, message=f"row {number}, {column}{issue.message}")
