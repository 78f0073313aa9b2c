"""Some or all of a table's rows, as named columns of text."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Self

from cytorisk.reading.column_names import asked_column, by_position, columns_named
from cytorisk.reading.values import Row


@dataclass(frozen=True, eq=False)
class Columns:
    names: list[str]  # "" where a column has none
    cells: list[Sequence[str]]  # of each column
    row_numbers: Sequence[int]  # as a spreadsheet shows them
    # By number, the rows that have too few cells or too many. In the columns they are padded or cut.
    malformed: dict[int, list[str]] = field(default_factory=dict)
    joined: int = 0  # how many of the last columns come from another table

    @classmethod
    def of(cls, names: list[str], rows: Sequence[Row]) -> Self:
        width = len(names)
        malformed = {number: cells for number, cells in rows if len(cells) < width or "".join(cells[width:]).strip()}
        even = (cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in rows)
        return cls(names, list(zip(*even, strict=True)) or [()] * width, [number for number, _ in rows], malformed)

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
        cells: list[Sequence[str]] = [list(compress(column, kept)) for column in self.cells]
        return replace(self, cells=cells, row_numbers=list(compress(self.row_numbers, kept)))

    def well_formed(self) -> Self:
        return self.only([number not in self.malformed for number in self.row_numbers])
