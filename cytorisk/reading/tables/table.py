"""The one reader of tables, for `train`, `evaluate`, `predict` and HTTP."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from operator import itemgetter
from typing import IO

import numpy as np

from cytorisk.errors import InputError, Issue, quoted
from cytorisk.features.spellings import simplify
from cytorisk.features.wdbc import FEATURES
from cytorisk.limits import MAX_UNPACKED_BYTES
from cytorisk.reading.cases import UNREAD, Cases, check_cases, check_id
from cytorisk.reading.tables.layout import (
    SAMPLE_ROWS,
    WIDE,
    Row,
    count_names,
    describe_columns,
    filled_width,
    find_layout,
)
from cytorisk.reading.tables.text import text_rows
from cytorisk.reading.tables.workbook import ZIP_MARK, workbook_rows
from cytorisk.reading.tally import Tally
from cytorisk.reading.values import DecimalMark, is_number, read_values, without_thousands_marks

CHUNK_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Chunk:
    cases: Cases
    rows: list[Row]


class Table:
    """A table in a seekable file. The header is read at once and the cases in chunks, once."""

    def __init__(
        self, file: IO[bytes], *, encoding: str | None = None, max_unpacked_bytes: int = MAX_UNPACKED_BYTES
    ) -> None:
        self.notes: list[str] = []
        self.tally = Tally()
        is_workbook = file.read(len(ZIP_MARK)) == ZIP_MARK
        file.seek(0)
        if is_workbook:
            rows = workbook_rows(file, max_unpacked_bytes, self.notes)
        else:
            rows = text_rows(file, encoding, self.notes)
        rows = (row for row in rows if any(map(str.strip, row[1])))
        sample = list(islice(rows, SAMPLE_ROWS))
        self.layout = find_layout(sample, self.notes)
        body = sample[self.layout.first_case :]
        if not body:
            raise InputError.single("no_cases", "the table has a header but no cases")
        self._rows = chain(body, rows)
        self._pick = itemgetter(*self.layout.features)
        self._mark = self._decimal_mark(body)

    def chunks(self) -> Iterator[Chunk]:
        """The table may still be refused whole after its last chunk, so hold results back until then."""
        while rows := list(islice(self._rows, CHUNK_ROWS)):
            cases = self._read(rows)
            self.tally.add(len(rows), (cases.errors[index] for index in sorted(cases.errors)))
            yield Chunk(cases, rows)
        self.tally.refuse_if_mostly_impossible()

    def all_notes(self, used: Sequence[int] = ()) -> list[str]:
        """What was assumed or left out in reading. `used` are other columns that the caller read."""
        ignored = [column for column in self.layout.others if column not in used]
        return self.notes + [f"ignored: {describe_columns(self.layout, ignored)}"] * bool(ignored)

    def _read(self, rows: list[Row]) -> Cases:
        ids, numbers, errors = [], [], {}
        column = self.layout.id
        for index, (number, cells) in enumerate(rows):
            values, issues = self._read_row(cells)
            if issues and count_names(cells) >= WIDE:
                issues = [self._second_header(cells, number)]
            case_id = cells[column].strip() if column is not None and column < len(cells) else None
            ids.append(check_id(case_id or None, issues))
            numbers.append(values)
            if issues:
                errors[index] = issues
        cases = check_cases(ids, np.array(numbers), errors)
        for index, issues in errors.items():
            issues[:] = [self._locate(issue, rows[index][0]) for issue in issues]
        return cases

    def _read_row(self, cells: list[str]) -> tuple[Sequence[float], list[Issue]]:
        width = len(self.layout.names)
        if len(cells) < width or any(map(str.strip, filter(None, cells[width:]))):
            found = len(cells) if len(cells) < width else filled_width(cells)
            message = f"has {found} cells for {width} columns; look for a stray or missing separator or quotation mark"
            return UNREAD, [Issue(None, "malformed_row", message)]
        picked = self._pick(cells)
        # The quick way, taken only where `float` and `read_values` cannot disagree.
        joined = "".join(picked)
        if joined.isascii() and "_" not in joined and (self._mark == "." or "." not in joined):
            try:
                values = list(map(float, picked if self._mark == "." else [c.replace(",", ".") for c in picked]))
                if math.isfinite(sum(values)):
                    return values, []
            except ValueError:
                pass
        return read_values(without_thousands_marks(picked, self._mark), self._mark)

    def _second_header(self, cells: list[str], number: int) -> Issue:
        """Where two files were joined, the second may have its columns in another order."""
        first, second = ([simplify(name) for name in row[: filled_width(row)]] for row in (self.layout.names, cells))
        if first != second:
            message = f"row {number} is a second header that differs from the first; give each part its own file"
            raise InputError.single("ambiguous_table", message)
        return Issue(None, "malformed_row", "repeats the header; remove it")

    def _decimal_mark(self, body: list[Row]) -> DecimalMark:
        complete = [cells for _, cells in body if len(cells) >= len(self.layout.names)]
        numbers = "".join(filter(is_number, chain.from_iterable(map(self._pick, complete))))
        return "," if numbers.count(",") > numbers.count(".") else "."

    def _locate(self, issue: Issue, number: int) -> Issue:
        if issue.field is None:
            return replace(issue, message=f"row {number}: {issue.message}")
        message = issue.message
        if issue.field in FEATURES:
            name = self.layout.names[self.layout.features[FEATURES.index(issue.field)]]
            if name != issue.field:
                message = message.replace(issue.field, f"{issue.field} (column {quoted(name)})", 1)
        return replace(issue, message=f"row {number}, {message}")
