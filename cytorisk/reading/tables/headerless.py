"""Naming the columns of a table that has no header, which only WDBC's features allow."""

import re

from cytorisk.errors import InputError, NoFeaturesError, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.reading.column_names import LABEL_WORDS
from cytorisk.reading.tables.expected import Expected, count_numbers, filled_width, usual_width
from cytorisk.reading.tables.header import first_case, note_titles
from cytorisk.reading.values import Row, is_fraction
from cytorisk.remarks import Remark, note

WPBC_WIDTH = 35
ADD_HEADER = "add a header row that names the 30 measurements"


def read_without_header(sample: list[Row], expected: Expected, remarks: list[Remark]) -> tuple[list[str], int]:
    """The name of each column, and the position of the first case."""
    features = expected.features
    if features is None:
        message = "found no header above the first numbers; put a row that names the columns at the top"
        raise InputError.single("ambiguous_table", message)
    rows = [cells for _, cells in sample]
    first = first_case(rows, expected)
    if first == len(rows):
        message = f"no row names any of {features.described}, and none contains enough values to be a case"
        raise NoFeaturesError.single("unreadable_table", message)
    if not features.checks_order:
        message = (
            f"the table has no header; add a row that names {features.described}, such as {quoted(features.names[0])}"
        )
        raise NoFeaturesError.single("ambiguous_table", message)
    # A damaged first case must be refused as a row, not skipped as a title.
    decimals = (len(re.findall(r"\d[.]\d", " ".join(cells))) for cells in rows[:first])
    start = next((k for k, count in enumerate(decimals) if count >= 2), first)
    note_titles(sample, start, remarks)
    if start == first < len(rows) - 1 and _numbers_the_columns(rows[first]):
        remarks.append(note("header", f"row {sample[first][0]} only numbers the columns, so it is not a case"))
        start = first = first + 1
    return _name_columns(rows[first:], features, remarks), start


def _numbers_the_columns(cells: list[str]) -> bool:
    """As pandas heads a frame that has no names, with an empty cell above its index."""
    first = 0 if cells[0].strip() else 1
    numbers = [cell.strip() for cell in cells[first : filled_width(cells)]]
    return any(numbers == [str(start + k) for k in range(len(numbers))] for start in (0, 1))


def _name_columns(body: list[list[str]], features: FeatureSet, remarks: list[Remark]) -> list[str]:
    """The 30 in canonical order, with at most an id and a label around them, as in UCI's wdbc.data."""
    width = usual_width(body)
    if not len(features) <= width <= len(features) + 2:
        guess = " (like the prognostic WPBC data, which this model is not for)" if width == WPBC_WIDTH else ""
        message = (
            f"the table has no header and {width} columns{guess}, but 30 measurements and at most an id and a label "
            f"are expected; if they are there, {ADD_HEADER}"
        )
        raise NoFeaturesError.single("ambiguous_table", message)
    columns = [[cells[k].strip() for cells in body if len(cells) >= width] for k in range(width)]
    measured = [k for k, column in enumerate(columns) if any(map(is_fraction, column))]
    words = [k for k, column in enumerate(columns) if any(column) and not count_numbers(column)]
    spans = [range(start, start + len(features)) for start in range(width - len(features) + 1)]
    spans = [span for span in spans if set(measured) <= set(span)]
    if len(spans) == 1 and (inside := [k for k in words if k in spans[0]]):
        message = f"the table has no header, and column {inside[0] + 1} contains text where a measurement should be"
        raise NoFeaturesError.single(
            "unreadable_table", f"{message}; check whether one of the 30 measurements is missing"
        )
    spans = [span for span in spans if not set(words) & set(span)]
    if len(spans) != 1:
        message = f"the table has no header, and which 30 of its {width} columns are measurements is ambiguous"
        raise NoFeaturesError.single("ambiguous_table", f"{message}; {ADD_HEADER}")
    span = spans[0]
    # Of two leading columns the first is the id; a lone one is the id unless it holds classes.
    id_column = next((k for k in range(span.start) if not _holds_classes(columns[k])), None)
    names = ["id" if k == id_column else "label" for k in range(width)]
    names[span.start : span.stop] = features.names
    text = f"no header: read columns {span.start + 1} to {span.stop} as the measurements in canonical order"
    remarks.append(note("header", text))
    return names


def _holds_classes(column: list[str]) -> bool:
    values = {cell.casefold() for cell in column}
    return values <= LABEL_WORDS.keys() or len(values) <= 2 < len(column)
