"""Reading data frames. Those of pandas, polars and Arrow are read without importing any of them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.errors import InputError
from cytorisk.reading.values import SURROGATE, Row

ARROW_NUMBERS = re.compile(r"u?int\d+|float|double")


@dataclass(frozen=True, eq=False)
class Column:
    """A frame's column. Its values become Python objects only when `cells` is used, which numbers seldom need."""

    read: Callable[[], Iterable[Any]]  # gives None where a value is missing
    numbers: Floats | None = None  # if its type holds only numbers; NaN where a value is missing

    @cached_property
    def cells(self) -> list[Any]:
        return list(self.read())


@dataclass(frozen=True)
class Frame:
    labels: list[Any]
    columns: list[Column]
    length: int
    index: Iterable[Any] | None = None  # pandas's labels of the rows
    levels: Sequence[str] = ()  # the columns that were its named index

    def text_index(self) -> list[Any]:
        """Return an unnamed index if it is text, which then holds ids. Numbers may only count the rows."""
        labels = [] if self.index is None else list(self.index)
        return labels if any(isinstance(label, str) for label in labels) else []

    def text_rows(self) -> list[Row]:
        """Return the labels and the rows, numbered as in a spreadsheet. An index of ids is an unnamed first column."""
        columns = [[label, *column.read()] for label, column in zip(self.labels, self.columns, strict=True)]
        index = self.text_index()
        if index:
            columns.insert(0, ["", *index])
        rows = [["" if is_gap(cell) else str(cell) for cell in row] for row in zip(*columns, strict=True)]
        for number, cells in enumerate(rows, 1):
            text = "".join(cells)
            if not text.isascii() and SURROGATE.search(text):
                fault = f"row {number} has text that is not valid Unicode"
                raise InputError.single("unreadable_table", f"{fault}; read the table again with the right encoding")
        return list(enumerate(rows, 1))


def as_frame(table: Any) -> Frame | None:
    """Wrap a data frame, and return None for anything else."""
    if hasattr(table, "iloc") and table.ndim == 2:
        levels = [name for name in table.index.names if isinstance(name, str) and name not in table.columns]
        if levels:
            table = table.reset_index(levels)
        columns = [_pandas_column(series) for _, series in table.items()]
        return Frame(list(table.columns), columns, len(table), table.index, levels)
    if hasattr(table, "column_names") and hasattr(table, "to_pylist"):
        return Frame(table.column_names, list(map(_arrow_column, table.columns)), len(table))
    if hasattr(type(table), "iter_rows"):
        return Frame(table.columns, list(map(_polars_column, table.get_columns())), len(table))
    if hasattr(type(table), "columns"):
        message = f"a {type(table).__name__} cannot be read; collect it into a pandas, polars or Arrow table"
        raise InputError.single("wrong_type", message)
    return None


def row_as_frame(row: Any) -> Frame | None:
    """Wrap one row of a table that has its names with it, and return None for anything else."""
    if hasattr(row, "iloc") and row.ndim == 1:
        return one_row(row.index, _pandas_cells(row))
    if isinstance(row, np.ndarray | np.void) and row.dtype.names and row.ndim == 0:
        return one_row(row.dtype.names, row.tolist())
    if isinstance(row, tuple) and hasattr(row, "_fields"):
        return one_row(row._fields, row)
    return None


def is_gap(cell: Any) -> bool:
    """Return whether a frame's cell holds no value. Polars and Arrow have NaN as well as null."""
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def plain(value: Any) -> Any:
    """Return a value as JSON can carry it. Anything else becomes its text, which is then read like any text."""
    if isinstance(value, np.generic):
        value = value.item()
    return value if value is None or isinstance(value, str | int | float) else str(value)


def one_row(labels: Iterable[Any], cells: Sequence[Any]) -> Frame:
    return Frame(list(labels), [Column([cell].copy) for cell in cells], 1)


def _pandas_cells(series: Any) -> list[Any]:
    cells: list[Any] = series.astype(object).where(series.notna(), None).tolist()
    return cells


def _pandas_column(series: Any) -> Column:
    numbers = series.to_numpy(float, na_value=np.nan) if series.dtype.kind in "fiu" else None
    return Column(lambda: _pandas_cells(series), numbers)


def _arrow_column(array: Any) -> Column:
    if ARROW_NUMBERS.fullmatch(str(array.type)):
        return Column(array.to_pylist, np.asarray(array.to_numpy(zero_copy_only=False), float))
    return Column(array.to_pylist)


def _polars_column(series: Any) -> Column:
    if series.dtype.is_float() or series.dtype.is_integer():
        return Column(series.to_list, series.cast(float).to_numpy())
    return Column(series.to_list)
