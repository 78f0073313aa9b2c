"""Finding a table's header and naming its columns. Only a table of WDBC's features may have no header."""

import re
from itertools import chain, zip_longest

from cytorisk.errors import InputError, NoFeaturesError, counted, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.wdbc import simplify
from cytorisk.messages import Remark, note
from cytorisk.reading.column_names import CLEAR_LABEL_NAMES, ID_NAMES, LABEL_WORDS
from cytorisk.reading.tables.expected import (
    SAMPLE_COLUMNS,
    Expected,
    count_filled,
    count_numbers,
    filled_width,
    usual_width,
)
from cytorisk.reading.values import Row, is_fraction, is_number
from cytorisk.reading.workbooks.formats import Merged

WPBC_WIDTH = 35
ADD_HEADER = "add a header row that names the 30 measurements"


def find_header(sample: list[Row], expected: Expected) -> int | None:
    """Return the header's position in the sample: the row with most names, or else the widest above the cases."""
    rows = [cells for _, cells in sample]
    counts = [expected.names_in(cells) for cells in rows]
    first = _first_case(rows, expected)
    column = _column_of_names(rows, expected, counts)
    if column is not None:
        fault = (
            f"the table is transposed: the feature names run down a column (column {column + 1}), with a row for each"
        )
        raise InputError.single("unreadable_table", f"{fault}; give each case a row and each feature a column")
    legend = _legend_length(rows, expected)
    header = max(range(len(rows)), key=lambda k: (counts[k], filled_width(rows[k]) if legend <= k < first else 0))
    if counts[header] and header > first:
        message = f"row {sample[first][0]} contains numbers but is above the header; move the header to the top"
        raise InputError.single("ambiguous_table", message)
    if len(rows) == 1 and counts[0] and count_numbers(rows[0]) >= expected.wide:
        message = "the header and the cases are on one line, as when curl -d strips the line ends; use --data-binary"
        raise InputError.single("unreadable_table", message)
    return header if counts[header] or (header < first and filled_width(rows[header]) >= expected.wide) else None


def read_header(sample: list[Row], header: int, expected: Expected, remarks: list[Remark]) -> tuple[list[str], int]:
    """Return the name of every column that a row may fill ("" if it has none), and the position of the first case."""
    rows = [cells for _, cells in sample]
    cells, header, last = _header_rows(rows, header, expected)
    if last > header:
        remarks.append(note("header", f"read rows {sample[header][0]} and {sample[last][0]} together as the header"))
    _note_titles(sample, header, remarks)
    names = [cell.strip() for cell in cells[: filled_width(cells)]]
    body = rows[last + 1 :]
    if len(names) == len(cells) and _has_row_names(names, body, expected):
        remarks.append(note("header", "the header is one name short, so the first column was read as R's row names"))
        return ["", *names], last + 1
    # An unnamed last column counts if most rows fill it, and not with what could be shifted measurements.
    usual = usual_width(body)
    unnamed = filter(None, chain.from_iterable(row[len(names) : usual] for row in body))
    if usual <= len(cells) and not any(map(is_fraction, unnamed)):
        names += [""] * (usual - len(names))
    return names, last + 1


def refuse_lone_header(sample: list[Row], expected: Expected) -> None:
    """Refuse a table with no cases. This comes first, as a tool that detects nothing may omit some of its headings."""
    if count_numbers(sample[-1][1]):
        return
    if len(sample) > 1:
        header = find_header(sample, expected)
        if header is None or header < len(sample) - 2:
            return
        if header < len(sample) - 1 and not _is_cellprofiler_header(sample[-2][1], sample[-1][1]):
            return
    raise no_cases()


def no_cases() -> InputError:
    return InputError.single("no_cases", "the table has a header but no cases; add a row for each case below it")


def _note_titles(sample: list[Row], titles: int, remarks: list[Remark]) -> None:
    if titles:
        remarks.append(note("title_lines", f"skipped {counted(titles, 'title line')} above row {sample[titles][0]}"))


def _first_case(rows: list[list[str]], expected: Expected) -> int:
    """Return the position of the first row that holds numbers as a case does, or len(rows) if there is none."""
    least = usual_width(rows) / 2 if expected.count < 2 * expected.wide else 0
    for k in range(_legend_length(rows, expected), len(rows)):
        if expected.is_case(rows[k]) and filled_width(rows[k]) > least and not _names_a_role(rows[k]):
            return k
    return len(rows)


def _legend_length(rows: list[list[str]], expected: Expected) -> int:
    """Count the rows of a legend above the header.

    The header is then a row of text that has an expected name, or that of the id or the label. Each row of the legend
    has fewer cells than the header, and may hold numbers, but fewer than a case.
    """
    width = usual_width(rows)
    numbers = [count_numbers(cells) for cells in rows]
    headers = []
    for k, cells in enumerate(rows):
        is_text = not numbers[k] and filled_width(cells) >= width
        if is_text and (expected.names_in(cells) or any(map(_is_role, filter(None, cells)))):
            headers.append(k)
    top = max(headers, key=lambda k: count_filled(rows[k]), default=0)
    if not top or max(numbers[:top]) >= max(numbers[top:]):
        return 0
    filled = count_filled(rows[top])
    return top if all(filled_width(cells) < width or count_filled(cells) < filled for cells in rows[:top]) else 0


def _column_of_names(rows: list[list[str]], expected: Expected, counts: list[int]) -> int | None:
    """Find the column of names, if the table has a row for each feature. `counts` has each row's number of names."""
    most_in_a_row = max(counts)
    if most_in_a_row >= max(expected.count, len(expected.asked), 2):
        return None
    for k, column in enumerate(zip_longest(*(cells[:SAMPLE_COLUMNS] for cells in rows), fillvalue="")):
        names = expected.names_in(column)
        if names > max(min(expected.count, len(rows)) // 2, most_in_a_row):
            return k
        # A lone feature's name is no heading if it is below the first row, with numbers beside it and none under it.
        if names == expected.count == sum(counts) == 1 and not expected.asked and not count_numbers(column):
            row = counts.index(1)
            if row and count_numbers(rows[row][k + 1 :]):
                return k
    return None


def _names_a_role(cells: list[str]) -> bool:
    """Return whether a row names the id or the label. It is then a header, even if its other names are numbers."""
    return any(map(_is_role, cells[:2] + cells[-1:]))


def _is_role(name: str) -> bool:
    return simplify(name) in (*ID_NAMES, *CLEAR_LABEL_NAMES)


def _header_rows(rows: list[list[str]], found: int, expected: Expected) -> tuple[list[str], int, int]:
    """Return the header's cells, and its first and last row. It may take in the row above or below the one `found`."""
    for top in range(max(found - 1, 0), min(found + 1, len(rows) - 1)):
        upper = rows[top]
        lower = rows[top + 1]
        both = _joined(upper, lower, expected)
        if expected.names_in(rows[found]) < expected.count <= expected.names_in(both):
            return both, top, top + 1
        if _continues(upper, lower):  # one of the two rows groups the other's names, or gives their units
            return max(upper, lower, key=lambda cells: (expected.names_in(cells), count_filled(cells))), top, top + 1
        if _is_cellprofiler_header(upper, lower):
            both = _with_objects(upper, lower)
            if _needs_objects(lower, both, expected):
                return both, top, top + 1
            return lower, top + 1, top + 1
    return rows[found], found, found


def _continues(upper: list[str], lower: list[str]) -> bool:
    """Return whether two rows of text share a merged heading. A merged remark beside the table is not one."""
    own = [k for k, cell in enumerate(lower) if cell and not isinstance(cell, Merged)]
    shared = [k for k, cell in enumerate(lower) if isinstance(cell, Merged)]
    is_within = bool(own and shared) and shared[0] <= own[-1] + 1
    return is_within and not count_numbers(upper) and not count_numbers(lower)


def _joined(upper: list[str], lower: list[str], expected: Expected) -> list[str]:
    """Read two rows as one. An upper cell stands for the empty ones after it, as a merged cell does."""
    names = []
    group = ""
    for above, below in zip_longest(map(str.strip, upper), map(str.strip, lower), fillvalue=""):
        group = above or group
        both = f"{below} {group}"
        names.append(both if below and expected.name_of(both) else below or above)
    return names


def _is_cellprofiler_header(objects: list[str], measurements: list[str]) -> bool:
    """Recognise CellProfiler's export of several objects, which names each column's object above its measurement."""
    width = filled_width(measurements)
    if "ImageNumber" not in map(str.strip, measurements) or filled_width(objects) != width:
        return False
    return all(map(str.strip, objects[:width])) and not count_numbers(objects) and not count_numbers(measurements)


def _with_objects(objects: list[str], measurements: list[str]) -> list[str]:
    """Make names such as Nuclei_AreaShape_Area. The image's own columns keep their names from a one-row header."""
    return [
        name if not name or group == "Image" or name == "ImageNumber" else f"{group}_{name}"
        for group, name in zip_longest(map(str.strip, objects), map(str.strip, measurements), fillvalue="")
    ]


def _needs_objects(measurements: list[str], joined: list[str], expected: Expected) -> bool:
    """Return whether the objects' names are needed: if they are asked for, or if the measurements' names repeat."""
    alone = expected.asked_in(measurements)
    together = expected.asked_in(joined)
    names = [name for name in map(str.strip, measurements) if name]
    return together > alone or (together == alone and len(set(names)) < len(names))


def _has_row_names(names: list[str], body: list[list[str]], expected: Expected) -> bool:
    """Return whether the first column holds R's row names, which have no heading. The last could lack one instead."""
    if not _could_be_row_names(body, len(names) + 1):
        return False
    measured = [k for k, name in enumerate(names) if expected.name_of(name) not in (None, *expected.categories)]
    if not _hold_numbers(body, [k + 1 for k in measured]):
        return False
    if not _hold_numbers(body, measured):
        return True
    if not expected.checks_order:
        message = "the header is one name short, so either the first or the last column has no name; add the name"
        raise InputError.single("ambiguous_table", f"{message} (in R, write with row.names = FALSE)")
    if simplify(names[0]) in ID_NAMES and any(is_fraction(cells[1]) for cells in body):
        return False
    numbered = len(body) > 1 and all(cells[0].strip() == str(k) for k, cells in enumerate(body, 1))
    return numbered or any(is_fraction(cells[-1]) for cells in body)


def _could_be_row_names(body: list[list[str]], width: int) -> bool:
    """Return whether every row has this width, and the first cells are distinct and are not fractions."""
    if not body or any(filled_width(cells) != width for cells in body):
        return False
    first = [cells[0].strip() for cells in body]
    return len(set(first)) == len(first) and not any(map(is_fraction, first))


def _hold_numbers(body: list[list[str]], columns: list[int]) -> bool:
    """Return whether each of these columns has a number in some row."""
    return all(any(is_number(cells[k]) for cells in body) for k in columns)


def read_without_header(sample: list[Row], expected: Expected, remarks: list[Remark]) -> tuple[list[str], int]:
    """Return the name of each column of a table that has no header, and the position of the first case."""
    features = expected.features
    if features is None:
        message = "found no header above the first numbers; put a row that names the columns at the top"
        raise InputError.single("ambiguous_table", message)
    rows = [cells for _, cells in sample]
    first = _first_case(rows, expected)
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
    _note_titles(sample, start, remarks)
    if start == first < len(rows) - 1 and _numbers_the_columns(rows[first]):
        remarks.append(note("header", f"row {sample[first][0]} only numbers the columns, so it is not a case"))
        first += 1
        start = first
    return _name_columns(rows[first:], features, remarks), start


def _numbers_the_columns(cells: list[str]) -> bool:
    """Recognise the header that pandas gives a frame with no names. The cell above its index is empty."""
    first = 0 if cells[0].strip() else 1
    numbers = [cell.strip() for cell in cells[first : filled_width(cells)]]
    return any(numbers == [str(start + k) for k in range(len(numbers))] for start in (0, 1))


def _name_columns(body: list[list[str]], features: FeatureSet, remarks: list[Remark]) -> list[str]:
    """Name the 30 in canonical order, with at most an id and a label around them, as in UCI's wdbc.data."""
    width = usual_width(body)
    if not len(features) <= width <= len(features) + 2:
        guess = " (like the prognostic WPBC data, which this model is not for)" if width == WPBC_WIDTH else ""
        message = (
            f"the table has no header and {width} columns{guess}, but 30 measurements and at most an id and a label "
            f"are expected; if they are there, {ADD_HEADER}"
        )
        raise NoFeaturesError.single("ambiguous_table", message)
    columns = [[cells[k].strip() for cells in body if len(cells) >= width] for k in range(width)]
    span = _measured_span(columns, len(features))
    # Of two leading columns the first is the id; a lone one is the id unless it holds classes.
    id_column = next((k for k in range(span.start) if not _holds_classes(columns[k])), None)
    names = ["id" if k == id_column else "label" for k in range(width)]
    names[span.start : span.stop] = features.names
    text = f"no header: read columns {span.start + 1} to {span.stop} as the measurements in canonical order"
    remarks.append(note("header", text))
    return names


def _measured_span(columns: list[list[str]], count: int) -> range:
    """Find the only run of `count` columns that has all the fractions and no text."""
    fractions = {k for k, column in enumerate(columns) if any(map(is_fraction, column))}
    words = {k for k, column in enumerate(columns) if any(column) and not count_numbers(column)}
    spans = [range(start, start + count) for start in range(len(columns) - count + 1)]
    spans = [span for span in spans if fractions.issubset(span)]
    if len(spans) == 1 and words.intersection(spans[0]):
        column = min(words.intersection(spans[0]))
        message = f"the table has no header, and column {column + 1} contains text where a measurement should be"
        raise NoFeaturesError.single(
            "unreadable_table", f"{message}; check whether one of the 30 measurements is missing"
        )
    spans = [span for span in spans if words.isdisjoint(span)]
    if len(spans) != 1:
        message = f"the table has no header, and which 30 of its {len(columns)} columns are measurements is ambiguous"
        raise NoFeaturesError.single("ambiguous_table", f"{message}; {ADD_HEADER}")
    return spans[0]


def _holds_classes(column: list[str]) -> bool:
    values = {cell.casefold() for cell in column}
    return values <= LABEL_WORDS.keys() or len(values) <= 2 < len(column)
