"""Reading a table's rows as the cases of a feature set, for every command and for HTTP."""

import math
import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import IO, NamedTuple, Self

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.errors import InputError, Issue, NoFeaturesError, counted, listed, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.keys import name_key
from cytorisk.features.matching import match_names
from cytorisk.features.wdbc import simplify
from cytorisk.messages import Remark, note
from cytorisk.outputs import temporary_file
from cytorisk.reading.cases import Cases, check_cases
from cytorisk.reading.column_names import by_position, id_column, record_answers
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.tables.expected import SAMPLE_COLUMNS, Expected, count_numbers
from cytorisk.reading.tables.table import Table
from cytorisk.reading.tables.text import PlainLines
from cytorisk.reading.tables.whole_table import Summaries, Tally
from cytorisk.reading.values import (
    UNCALCULATED,
    plain_cells,
    read_values,
    without_thousands_marks,
    word_with_point,
)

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

    @property
    def ignored(self) -> list[int]:
        return sorted(set(range(len(self.names))) - {self.id, *self.used})

    def notes(self, *, on_ignored: bool) -> list[Remark]:
        notes = []
        others = self.ignored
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


class _Part(NamedTuple):
    """Consecutive rows of a table, before their values are checked."""

    first: int  # how many rows come before them
    columns: Columns
    ids: list[str | None]
    numbers: Floats | None  # of the features that the table has, if they could be parsed at once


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
        self._summaries = Summaries()
        # The rows are parsed as cases of the features that the table has, and then widened to them all.
        self._given = [j for j, position in enumerate(layout.positions) if position is not None]
        self._present = [features.names[j] for j in self._given]
        self._headings = {name: layout.names[k] for name, k in zip(self._present, layout.measured, strict=True)}
        self._headings |= {name: layout.names[k] for name, k in layout.word_columns.items()}

    def stream(self, others: Sequence[int] = ()) -> Iterator[tuple[Columns, Cases]]:
        """Read the table a block at a time. Of the columns, only the `others` are sure to have their cells."""
        parts = self._parts(others)
        if self.table.options.max_cases:  # too many rows are refused before any time is spent on their errors
            yield from self._check_last(list(parts))
            return
        for part in parts:
            if self._summaries.suspects:  # only the whole table shows which rows are summaries
                with temporary_file() as file:
                    yield from self._check_last(_stored(chain([part], parts), file))
                return
            yield part.columns, self._check(part, {})
        self.tally.refuse_if_one_mistake(self._features)

    def read(self, columns: Columns) -> Cases:
        """Read all of the table's rows, which are already in memory."""
        part = self._part(columns, None)
        cases = self._check(part, self._summaries.errors())
        self.tally.refuse_if_one_mistake(self._features)
        return cases

    def _parts(self, others: Sequence[int]) -> Iterator[_Part]:
        wanted = sorted(
            {0, self.layout.id or 0, *self.layout.word_columns.values(), *others} - set(self.layout.measured)
        )
        for block in self.table.blocks():
            self.table.options.checkpoint()
            parsed = self._parse_at_once(block, wanted) if isinstance(block, PlainLines) else None
            columns, numbers = parsed or (self.table.columns(block), None)
            self.table.options.check_count(self._summaries.rows + len(columns.row_numbers), self._features)
            if columns.row_numbers:
                yield self._part(columns, numbers)

    def _check_last(self, parts: Iterable[_Part]) -> Iterator[tuple[Columns, Cases]]:
        """Check the parts that remain when the table has been read to its end."""
        summaries = self._summaries.errors()
        for part in parts:
            yield part.columns, self._check(part, summaries)
        self.tally.refuse_if_one_mistake(self._features)

    def _part(self, columns: Columns, numbers: Floats | None) -> _Part:
        ids = [None if cell == UNCALCULATED else cell.strip() or None for cell in columns.column(self.layout.id)]
        part = _Part(self._summaries.rows, columns, ids, numbers)
        self._summaries.add(ids, columns.column(None if 0 in self.layout.used else 0))
        return part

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
        count = len(self.layout.measured)
        # A second header is recognised by its cells under the first one's names.
        named = [k for k, name in enumerate(self.table.names[:SAMPLE_COLUMNS]) if name]
        positions = list(dict.fromkeys([*self.layout.measured, *named]))
        rows = zip(columns.row_numbers, *(self._in_one_notation(columns, k) for k in positions), strict=True)
        for index, (number, *cells) in enumerate(rows):
            if number in columns.malformed:
                issues = [self._wrong_width(columns.malformed[number])]
            else:
                X[index], issues = self._read_row(cells[:count])
            # With no numbers to read, a second header gives no issue.
            if (issues or not count) and self._is_header(dict(zip(positions, cells, strict=True))):
                issues = [self._second_header(columns, index)]
            if issues:
                errors[index] = issues
        return X, errors

    def _in_one_notation(self, columns: Columns, column: int) -> Iterable[str]:
        """Return a column's cells. A frame's real numbers are given the decimal mark that its text has."""
        if self.mark == "," and column in self.table.typed_numbers:
            return (cell.replace(".", ",") for cell in columns.cells[column])
        return columns.cells[column]

    def _wrong_width(self, found: int) -> Issue:
        fault = f"has {counted(found, 'cell')} for {counted(len(self.table.names), 'column')}"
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

    def _is_header(self, row: dict[int, str]) -> bool:
        """Return whether a row, given as its cells by position, is a second header.

        With few features, one name in a row that holds no number is all that there is to go by.
        A level may be its column's own name, as `smoker` is, so that says nothing.
        """
        own = {k: name_key(name) for name, k in self.layout.word_columns.items()}
        cells = [cell for k, cell in row.items() if k not in own or name_key(cell) != own[k]]
        if not self._present and self._keys.isdisjoint(name_key(row[k]) for k in own if k in row):
            return False
        if self._expected.names_in(cells) >= self._expected.wide:
            return True
        return not count_numbers(cells) and not self._keys.isdisjoint(map(name_key, filter(None, cells)))

    def _second_header(self, columns: Columns, index: int) -> Issue:
        """Refuse a repeated header. Refuse the whole table if it differs, as when two unlike files were joined."""
        number = columns.row_numbers[index]
        cells = [column[index] for column in columns.cells[: len(self.table.names)]]
        is_wider = columns.malformed.get(number, 0) > len(cells)
        if is_wider or list(map(simplify, cells)) != list(map(simplify, self.table.names)):
            message = f"row {number} is a second header that differs from the first; give each part its own file"
            raise InputError.single("ambiguous_table", message)
        return Issue(None, "malformed_row", "repeats the header; remove it")

    def _check(self, part: _Part, summaries: dict[int, Issue]) -> Cases:
        """Read and check a part's values. `summaries` has the errors of the table's summary rows."""
        self.table.options.checkpoint()
        columns = part.columns
        given, errors = self._parse_by_row(columns) if part.numbers is None else (part.numbers, {})
        for row in summaries.keys() & range(part.first, part.first + len(given)):
            given[row - part.first] = math.nan
            errors[row - part.first] = [summaries[row]]
        X = given
        if len(self._present) < len(self._features):
            X = np.full((len(X), len(self._features)), np.nan)
            X[:, self._given] = given
        words = {name: self._with_points(columns.cells[k]) for name, k in self.layout.word_columns.items()}
        cases = check_cases(part.ids, X, errors, self._features, words)
        for index, issues in cases.errors.items():
            issues[:] = [self._locate(issue, columns.row_numbers[index]) for issue in issues]
        self.tally.add_cases(cases, self._features)
        return cases

    def _with_points(self, words: Sequence[str]) -> Sequence[str]:
        return words if self.mark == "." else list(map(word_with_point, words))

    def _locate(self, issue: Issue, number: int) -> Issue:
        if issue.field is None:
            return replace(issue, message=f"row {number}: {issue.message}")
        heading = self._headings.get(issue.field, issue.field)
        column = "" if heading == issue.field else f"column {quoted(heading)}, "
        return replace(issue, message=f"row {number}, {column}{issue.message}")


def _stored(parts: Iterable[_Part], file: IO[bytes]) -> Iterator[_Part]:
    """Write all the parts to a private file now, and give them back one at a time, so that memory stays bounded."""
    count = 0
    for part in parts:
        pickle.dump(part, file)
        count += 1
    file.seek(0)
    return (pickle.load(file) for _ in range(count))
