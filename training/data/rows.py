"""A whole table in memory: its measurements, and the text of its other columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.errors import Issue
from cytorisk.reading.tables.table import Table
from cytorisk.results import CaseId


@dataclass(frozen=True, eq=False)
class Rows:
    numbers: list[int]  # as a spreadsheet shows them
    ids: list[CaseId]
    X: Floats
    names: list[str]  # of every column
    cells: list[list[str]]  # of every column; none for a feature
    errors: dict[int, list[Issue]]  # by row number
    notes: list[str]

    def only(self, kept: Sequence[bool]) -> "Rows":
        return replace(
            self,
            numbers=list(compress(self.numbers, kept)),
            ids=list(compress(self.ids, kept)),
            X=self.X[np.array(kept, bool)],
            cells=[list(compress(column, kept)) for column in self.cells],
        )


def read_rows(table: Table) -> Rows:
    chunks = list(table.chunks(range(len(table.layout.names))))
    return Rows(
        numbers=[number for chunk in chunks for number in chunk.numbers],
        ids=[case_id for chunk in chunks for case_id in chunk.cases.ids],
        X=np.concatenate([chunk.cases.X for chunk in chunks]),
        names=list(table.layout.names),
        cells=[[cell for chunk in chunks for cell in chunk.texts.get(k, ())] for k in range(len(table.layout.names))],
        errors={chunk.numbers[index]: issues for chunk in chunks for index, issues in chunk.cases.errors.items()},
        notes=[],
    )
