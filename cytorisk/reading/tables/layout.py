"""Which row of a table is its header, and which column holds what."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cytorisk.errors import InputError, quoted
from cytorisk.features.spellings import feature_of, match_names, simplify
from cytorisk.features.wdbc import FEATURES, LABEL_WORDS
from cytorisk.reading.values import is_number

Row = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its cells
SAMPLE_ROWS = 100
SAMPLE_COLUMNS = 1024
ID_NAMES = (
    *("id", "idnumber", "caseid", "sampleid", "specimenid", "samplecodenumber"),
    *("accession", "accessionnumber", "patientid", "identifier"),
)
# A row with this many cells is no title, and one with this many numbers is a case.
WIDE = 8
WPBC_WIDTH = 35
ADD_HEADER = "add a header row that names the 30 measurements"


@dataclass(frozen=True)
class Layout:
    first_case: int  # its position in the sample
    names: tuple[str, ...]  # of every column that a row may fill; "" where one has no name
    features: tuple[int, ...]  # the column of each feature, in canonical order
    id: int | None

    @property
    def others(self) -> list[int]:
        return [k for k in range(len(self.names)) if k != self.id and k not in self.features]


def count_names(cells: Sequence[str]) -> int:
    return len({feature_of(cell) for cell in cells[:SAMPLE_COLUMNS] if cell and not is_number(cell)} - {None})


def count_numbers(cells: Sequence[str]) -> int:
    return sum(map(is_number, filter(None, cells[:SAMPLE_COLUMNS])))


def filled_width(cells: Sequence[str]) -> int:
    return next((k + 1 for k in reversed(range(len(cells))) if cells[k].strip()), 0)


def named_columns(names: Sequence[str]) -> tuple[tuple[int, ...], int | None]:
    """The column of each feature, and of the id."""
    matching = match_names(names)
    if matching.errors:
        found = len(FEATURES) - matching.positions.count(None)
        summary = f"the header names {found} of the 30 measurements"
        raise InputError(matching.errors, summary if found < len(FEATURES) else "the header names a feature twice")
    simple = [simplify(name) for name in names]
    id_column = next((simple.index(name) for name in ID_NAMES if name in simple), None)
    return tuple(position for position in matching.positions if position is not None), id_column


def find_layout(sample: Sequence[Row], notes: list[str]) -> Layout:
    """From a table's first rows that are not blank."""
    if not sample:
        raise InputError.single("no_cases", "the table is empty")
    if count_names([cell for _, cells in sample for cell in cells[:2]]) > len(FEATURES) // 2:
        raise InputError.single("unreadable_table", "the feature names run down a column; give each case a row")
    rows = [cells for _, cells in sample]
    first_case = next((k for k, cells in enumerate(rows) if count_numbers(cells) >= WIDE), len(rows))
    header = max(range(len(rows)), key=lambda k: (count_names(rows[k]), k < first_case and filled_width(rows[k])))
    if count_names(rows[header]) and header > first_case:
        message = f"row {sample[first_case][0]} holds numbers but is above the header; move the header to the top"
        raise InputError.single("ambiguous_table", message)
    if count_names(rows[header]) or (header < first_case and filled_width(rows[header]) >= WIDE):
        layout, titles = _with_header(rows, header, notes), header
    elif first_case < len(rows):
        # A damaged first case must be refused as a row, not skipped as a title.
        decimals = (len(re.findall(r"\d[.]\d", " ".join(cells))) for cells in rows[:first_case])
        titles = next((k for k, count in enumerate(decimals) if count >= 2), first_case)
        layout = replace(_without_header(rows, first_case, notes), first_case=titles)
    else:
        message = "found neither feature names nor rows of 30 numbers; the 30 WDBC measurements are needed"
        raise InputError.single("unreadable_table", message)
    if titles:
        notes.append(f"skipped {titles} title line{'s' * (titles > 1)} above row {sample[titles][0]}")
    return layout


def _with_header(rows: list[list[str]], header: int, notes: list[str]) -> Layout:
    names = [cell.strip() for cell in rows[header][: filled_width(rows[header])]]
    body = rows[header + 1 :]
    # R's write.table numbers the rows and gives that column no name at all.
    if body and all(filled_width(cells) == len(names) + 1 == len(rows[header]) + 1 for cells in body):
        numbers = [int(cells[0]) for cells in body if cells[0].isdecimal() and len(cells[0]) < 10]
        if len(numbers) == len(body) > 1 and numbers == list(range(1, len(body) + 1)):
            notes.append("the header is one name short, so the first column was taken for R's row numbers")
            names.insert(0, "")
    # An unnamed last column counts if most rows fill it, and not with what could be shifted measurements.
    usual = _usual_width(body) if body else 0
    if usual <= len(rows[header]) and not any(_is_fraction(c) for cells in body for c in cells[len(names) : usual]):
        names += [""] * (usual - len(names))
    return Layout(header + 1, tuple(names), *named_columns(names))


def _without_header(rows: list[list[str]], first_case: int, notes: list[str]) -> Layout:
    """The 30 in canonical order, with at most an id and a label around them, as in UCI's wdbc.data."""
    body = rows[first_case:]
    width = _usual_width(body)
    if not len(FEATURES) <= width <= len(FEATURES) + 2:
        guess = " (like the prognostic WPBC data, which this model is not for)" * (width == WPBC_WIDTH)
        message = (
            f"the table has no header and {width} columns{guess}, where 30 measurements and at most an id and a "
            f"label are expected; if they are there, {ADD_HEADER}"
        )
        raise InputError.single("ambiguous_table", message)
    columns = [[cells[k].strip() for cells in body if len(cells) >= width] for k in range(width)]
    measured = [k for k, column in enumerate(columns) if any(map(_is_fraction, column))]
    words = [k for k, column in enumerate(columns) if any(column) and not count_numbers(column)]
    spans = [range(start, start + len(FEATURES)) for start in range(width - len(FEATURES) + 1)]
    spans = [span for span in spans if set(measured) <= set(span)]
    if len(spans) == 1 and (inside := [k for k in words if k in spans[0]]):
        message = f"the table has no header, and column {inside[0] + 1} holds text where a measurement should be"
        raise InputError.single("unreadable_table", f"{message}; is one of the 30 missing?")
    spans = [span for span in spans if not set(words) & set(span)]
    if len(spans) != 1:
        message = f"the table has no header, and which 30 of its {width} columns are measurements is ambiguous"
        raise InputError.single("ambiguous_table", f"{message}; {ADD_HEADER}")
    span = spans[0]
    # Of two leading columns the first is the id; a lone one is the id unless it holds classes.
    id_column = next((k for k in range(span.start) if not _holds_classes(columns[k])), None)
    names = ["id" if k == id_column else "label" for k in range(width)]
    names[span.start : span.stop] = FEATURES
    notes.append(f"no header: read columns {span.start + 1} to {span.stop} as the measurements in canonical order")
    return Layout(first_case, tuple(names), tuple(span), id_column)


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(filled_width, rows)).most_common(1)[0][0]


def _is_fraction(cell: str) -> bool:
    return is_number(cell) and float(cell.replace(",", ".")) % 1 != 0


def _holds_classes(column: list[str]) -> bool:
    values = {cell.casefold() for cell in column}
    return values <= LABEL_WORDS.keys() or len(values) <= 2 < len(column)


def describe_columns(layout: Layout, columns: Sequence[int]) -> str:
    shown = [quoted(layout.names[k]) if layout.names[k] else f"column {k + 1} (no name)" for k in columns[:20]]
    return ", ".join(shown) + (f" and {len(columns) - 20} more" if len(columns) > 20 else "")
