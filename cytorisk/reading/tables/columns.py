"""Some or all of a table's rows, as named columns of text."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, compress, islice, zip_longest
from typing import Any, Self

from cytorisk.reading.column_names import asked_column, by_position, columns_named
from cytorisk.reading.tables.expected import filled_width
from cytorisk.reading.values import Row
from cytorisk.reading.workbooks.formats import Merged, SparseRow

JOINER = "\0"
CELLS_IN_A_PIECE = 4096
Piece = bytes | Sequence[str]


class Cells(Sequence[str]):
    """A column's cells, joined into long pieces of UTF-8, because a string for each cell takes five times the memory.

    Iterating and slicing split one piece at a time. Taking one cell splits the whole column, and keeps it.
    """

    def __init__(self, pieces: Iterable[Piece], length: int) -> None:
        self.pieces = list(pieces)
        self._length = length

    @classmethod
    def of(cls, cells: Iterable[str]) -> Self:
        remaining = iter(cells)
        pieces: list[Piece] = []
        length = 0
        while some := tuple(islice(remaining, CELLS_IN_A_PIECE)):
            joined = JOINER.join(some)
            # A text table cannot contain the joiner, but a frame or a workbook can.
            is_safe = joined.count(JOINER) == len(some) - 1
            pieces.append(joined.encode(errors="surrogatepass") if is_safe else some)
            length += len(some)
        return cls(pieces, length)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(map(_unpacked, self.pieces))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) and (index.step or 1) > 0:
            return list(islice(self, *index.indices(self._length)))
        return self._split[index]

    @cached_property
    def _split(self) -> list[str]:
        return list(self)


@dataclass(frozen=True, eq=False)
class Columns:
    names: list[str]  # "" where a column has none
    cells: list[Sequence[str]]  # of each column
    row_numbers: Sequence[int]  # as a spreadsheet shows them
    # The number of cells in each row that has too few or too many, by its number. In the columns it is padded or cut.
    malformed: dict[int, int] = field(default_factory=dict)
    joined: int = 0  # how many of the last columns come from another table

    @classmethod
    def of(cls, names: list[str], rows: Sequence[Row]) -> Self:
        width = len(names)
        malformed = {}
        for number, row in rows:
            if len(row) < width:
                malformed[number] = len(row)
            elif len(row) > width and any(map(_is_stray, filter(None, row[width:]))):
                malformed[number] = filled_width(row)
        columns = islice(zip_longest(*(row for _, row in rows), fillvalue=""), width)
        blank = Cells.of([""] * len(rows))
        cells: list[Sequence[str]] = [Cells.of(column) if any(column) else blank for column in columns]
        cells += [blank] * (width - len(cells))
        return cls(names, cells, [number for number, _ in rows], malformed)

    @classmethod
    def of_sparse(cls, names: list[str], rows: Sequence[SparseRow]) -> Self:
        """Gather a workbook's rows. The cost follows the columns that have a filled cell, however far they are."""
        width = len(names)
        malformed = {}
        for number, row in rows:
            if max(row) >= width and any(k >= width and _is_stray(cell) for k, cell in row.items()):
                malformed[number] = max(k for k, cell in row.items() if cell.strip()) + 1
        cells: list[Sequence[str]] = [Cells.of([""] * len(rows))] * width
        for k in set().union(*(row for _, row in rows)):
            if k < width:
                cells[k] = Cells.of([row.get(k, "") for _, row in rows])
        return cls(names, cells, [number for number, _ in rows], malformed)

    @classmethod
    def stacked(cls, names: list[str], parts: Iterable[Columns]) -> Self:
        """Put consecutive parts of one table together."""
        pieces: list[list[Piece]] = [[] for _ in names]
        numbers: list[int] = []
        malformed: dict[int, int] = {}
        for part in parts:
            for column, cells in zip(pieces, part.cells, strict=True):
                column += cells.pieces if isinstance(cells, Cells) else [cells]
            numbers += part.row_numbers
            malformed |= part.malformed
        return cls(names, [Cells(column, len(numbers)) for column in pieces], numbers, malformed)

    @property
    def own_names(self) -> list[str]:
        return self.names[: len(self.names) - self.joined]

    def column(self, position: int | None) -> Sequence[str]:
        """Return a column's cells, which are all blank if there is no such column."""
        return [""] * len(self.row_numbers) if position is None else self.cells[position]

    def asked(self, name: str, setting: str, measured: Collection[int] = ()) -> int:
        """Find the column that an option names. Columns of one name are taken for one if they hold the same."""
        found = columns_named(self.names, name)
        if found[1:] and len({tuple(self.cells[k]) for k in found}) == 1:
            name = by_position(found[0])
        return asked_column(self.names, name, setting, measured)

    def only(self, kept: Sequence[bool]) -> Self:
        if all(kept):
            return self
        cells: list[Sequence[str]] = [Cells.of(compress(column, kept)) for column in self.cells]
        return replace(self, cells=cells, row_numbers=list(compress(self.row_numbers, kept)))

    def well_formed(self) -> Self:
        return self.only([number not in self.malformed for number in self.row_numbers])


def _unpacked(piece: Piece) -> Sequence[str]:
    return piece.decode(errors="surrogatepass").split(JOINER) if isinstance(piece, bytes) else piece


def _is_stray(cell: str) -> bool:
    """Return whether a cell beyond the last column is a fault of its row. A merged remark beside it is not."""
    return bool(cell.strip()) and not isinstance(cell, Merged)
