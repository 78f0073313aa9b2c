"""Opening a table. Its encoding, sheet, separator and header are found here, once, before any column has a meaning."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import IO

from cytorisk.errors import InputError, counted
from cytorisk.limits import MAX_BLANK_ROWS, MAX_COLUMNS
from cytorisk.messages import Remark, note
from cytorisk.reading.frames import Frame
from cytorisk.reading.options import DEFAULT_OPTIONS, ReadOptions
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.tables.expected import SAMPLE_ROWS, Expected
from cytorisk.reading.tables.header import find_header, no_cases, read_header, read_without_header, refuse_lone_header
from cytorisk.reading.tables.text import PlainLines, text_blocks
from cytorisk.reading.values import DecimalMark, Row, decimal_mark, shown_mark
from cytorisk.reading.workbooks.choosing import SparseRows, workbook_blocks
from cytorisk.reading.workbooks.formats import workbook_format

Source = IO[bytes] | Frame  # a file must be seekable
Block = list[Row] | PlainLines | SparseRows
MOST_BLANK_ROWS_NAMED = 10


class Table:
    """An open table, whose header has been read. Its rows can be read once, in `blocks` or with `read_columns`."""

    def __init__(self, source: Source, expected: Expected, options: ReadOptions = DEFAULT_OPTIONS) -> None:
        self.expected = expected
        self.options = options
        self._remarks: list[Remark] = []
        self._spare_blanks = MAX_BLANK_ROWS
        self._width = 0
        self._is_text = False
        # The columns of a frame whose type holds only numbers. Their text has a point, whatever the other columns have.
        self.typed_numbers: set[int] = set()
        self._blocks = self._open(source)
        first = self._first_rows()
        sample = first[:SAMPLE_ROWS]
        self.names, start = self._name_columns(sample, is_frame=isinstance(source, Frame))
        if start == len(sample):
            raise no_cases()
        self._first = first[start:]
        self._sample = [cells for _, cells in sample[start:] if len(cells) >= len(self.names)]
        self._last_number = sample[start - 1][0] if start else sample[0][0] - 1
        self._blank_count = 0
        self._first_blanks: list[int] = []

    @property
    def remarks(self) -> list[Remark]:
        """What was assumed or skipped. The blank rows are known only once the rows have been read."""
        count = self._blank_count
        first = self._first_blanks
        if not count:
            return list(self._remarks)
        places = ("row " if count == 1 else "rows ") + ", ".join(map(str, first))
        if count > len(first):
            places += f" and {count - len(first):,} more"
        advice = "match any results to the cases by id, not by position"
        return [*self._remarks, note("blank_rows", f"skipped {counted(count, 'blank row')} ({places}); {advice}")]

    def decimal_mark(self, measured: Sequence[int]) -> DecimalMark:
        """Return the decimal mark that the first rows show, chiefly in the `measured` columns."""
        numbers = [[cells[k] for cells in self._sample] for k in measured if k not in self.typed_numbers]
        if not self._is_text:  # its real numbers come with a point, whatever the locale
            return shown_mark(chain.from_iterable(numbers)) or "."
        others = set(range(len(self.names))).difference(measured)
        return decimal_mark(numbers, (cells[k] for k in others for cells in self._sample))

    def read_columns(self) -> Columns:
        return self._checked(Columns.stacked(self.names, map(self.columns, self.blocks())))

    def first_columns(self, count: int) -> Columns:
        """Look at the first `count` rows, which stay to be read."""
        self._first += self._take(count - len(self._first))
        return self._checked(Columns.of(self.names, self._first[:count]))

    def blocks(self) -> Iterator[Block]:
        """Yield the unread blocks. Give each one to `columns`, or the numbers of its rows to `count_rows`."""
        first = self._first
        self._first = []
        yield first
        yield from self._blocks

    def columns(self, block: Block) -> Columns:
        if isinstance(block, SparseRows):
            filled = [row for row in block.filled if any(map(str.strip, row[1].values()))]
            self._check_blanks(len(filled), len(block.filled))
            columns = Columns.of_sparse(self.names, filled)
        else:
            columns = Columns.of(self.names, self._filled_rows(block))
        self.count_rows(columns.row_numbers)
        return columns

    def count_rows(self, numbers: Sequence[int]) -> None:
        """Find blank rows from the gaps in the other rows' numbers, because a workbook does not store them."""
        if not numbers:
            return
        if numbers[-1] - self._last_number > len(numbers):
            for before, number in pairwise([self._last_number, *numbers]):
                self._blank_count += number - before - 1
                self._first_blanks += range(before + 1, number)[: MOST_BLANK_ROWS_NAMED - len(self._first_blanks)]
        self._last_number = numbers[-1]

    def _checked(self, columns: Columns) -> Columns:
        if len(columns.malformed) == len(columns.row_numbers):
            fault = f"no row has a cell for each of the header's {counted(len(self.names), 'name')}"
            advice = "look for a stray or missing separator, or a column with no name, such as R's row names"
            raise InputError.single("unreadable_table", f"{fault}; {advice}")
        return columns

    def _open(self, source: Source) -> Iterator[Block]:
        if not isinstance(source, Frame):
            source.seek(0)
            kind = workbook_format(source)
            if kind:
                return workbook_blocks(source, kind, self.expected.likeness, self.options, self._remarks)
        self.options.refuse_sheet()
        if isinstance(source, Frame):
            first = 1 if source.text_index() else 0
            self.typed_numbers = {k for k, column in enumerate(source.columns, first) if column.numbers is not None}
            return iter([source.text_rows()])
        self._is_text = True
        return text_blocks(source, self.expected, self.options.encoding, self._remarks)

    def _first_rows(self) -> list[Row]:
        rows = self._take(SAMPLE_ROWS)
        if not rows:
            raise InputError.single("no_cases", "the table is empty")
        if not self._is_text:  # a workbook does not store the empty cells at the end of a row
            self._width = max(len(cells) for _, cells in rows[:SAMPLE_ROWS])
            rows = self._filled_rows(rows)
        return rows

    def _take(self, least: int) -> list[Row]:
        rows: list[Row] = []
        while len(rows) < least:
            block = next(self._blocks, None)
            if block is None:
                break
            rows += self._filled_rows(block)
        return rows

    def _name_columns(self, sample: list[Row], *, is_frame: bool) -> tuple[list[str], int]:
        """Return the names, and the position of the first case in the sample."""
        labels = sample[0][1]
        # Other labels may only number the columns of a table that was loaded without its header.
        if is_frame and self.expected.asked_in(labels, headings=[label for label in labels if not label.isdecimal()]):
            return [label.strip() for label in labels], 1
        refuse_lone_header(sample, self.expected)
        header = find_header(sample, self.expected)
        if header is None:
            return read_without_header(sample, self.expected, self._remarks)
        return read_header(sample, header, self.expected, self._remarks)

    def _filled_rows(self, block: Block) -> list[Row]:
        every = block if isinstance(block, list) else block.rows()
        rows = [row for row in every if any(map(str.strip, filter(None, row[1])))]
        self._check_blanks(len(rows), len(every))
        for number, cells in rows:
            if len(cells) > MAX_COLUMNS:
                raise InputError.single("unreadable_table", f"row {number} has over {MAX_COLUMNS:,} cells")
            if len(cells) < self._width:
                cells += [""] * (self._width - len(cells))
        return rows

    def _check_blanks(self, filled: int, every: int) -> None:
        self.options.checkpoint()
        self._spare_blanks += 2 * filled - every
        if self._spare_blanks < 0:
            message = f"the table has over {MAX_BLANK_ROWS:,} more blank rows than filled ones; remove them"
            raise InputError.single("unreadable_table", message)
