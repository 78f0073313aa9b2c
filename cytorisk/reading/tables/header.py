"""Which row of a table is its header, and the name that it gives each column."""

import re
from collections.abc import Iterator
from itertools import accumulate, zip_longest

from cytorisk.errors import InputError, NoFeaturesError, counted, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.wdbc import simplify
from cytorisk.messages import Remark, note
from cytorisk.reading.column_names import CLEAR_LABEL_NAMES, ID_NAMES, LABEL_WORDS
from cytorisk.reading.tables.expected import SAMPLE_COLUMNS, Expected, count_numbers, filled_width, usual_width
from cytorisk.reading.values import Row, is_fraction, is_number


def first_case(rows: list[list[str]], expected: Expected) -> int:
    """The first row that holds numbers as a case does; past the end if there is none."""
    least = usual_width(rows) / 2 if expected.count < 2 * expected.wide else 0
    below = enumerate(rows[(start := _legend_length(rows, expected)) :], start)
    found = (k for k, cells in below if expected.is_case(cells) and filled_width(cells) > least)
    return next((k for k in found if not _names_a_role(rows[k])), len(rows))


def find_header(sample: list[Row], expected: Expected) -> int | None:
    """Its position in the sample: the row with most of the names, or else the widest above the cases."""
    rows = [cells for _, cells in sample]
    counts, first = list(map(expected.names_in, rows)), first_case(rows, expected)
    if (column := _column_of_names(rows, expected, counts)) is not None:
        fault = (
            f"the table is transposed: the feature names run down a column (column {column + 1}), with a row for each"
        )
        raise InputError.single("unreadable_table", f"{fault}; give each case a row and each feature a column")
    header = max(range(len(rows)), key=lambda k: (counts[k], k < first and filled_width(rows[k])))
    if counts[header] and header > first:
        message = f"row {sample[first][0]} contains numbers but is above the header; move the header to the top"
        raise InputError.single("ambiguous_table", message)
    if len(rows) == 1 and counts[0] and count_numbers(rows[0]) >= expected.wide:
        message = "the header and the cases are on one line, as when curl -d strips the line ends; use --data-binary"
        raise InputError.single("unreadable_table", message)
    return header if counts[header] or (header < first and filled_width(rows[header]) >= expected.wide) else None


def read_header(sample: list[Row], header: int, expected: Expected, remarks: list[Remark]) -> tuple[list[str], int]:
    """The name of every column that a row may fill, "" where it has none, and the position of the first case."""
    rows = [cells for _, cells in sample]
    cells, last = rows[header], header
    for top in range(max(header - 1, 0), min(header + 1, len(rows) - 1)):
        both = _joined(rows[top], rows[top + 1], expected)
        if expected.names_in(cells) < expected.count <= expected.names_in(both):
            cells, header, last = both, top, top + 1
        elif last == header and _is_cellprofiler_header(rows[top], rows[top + 1]):
            both = _with_objects(rows[top], rows[top + 1])
            if _needs_objects(rows[top + 1], both, expected):
                cells, header, last = both, top, top + 1
            else:
                cells, header, last = rows[top + 1], top + 1, top + 1
            break
    if last > header:
        remarks.append(note("header", f"read rows {sample[header][0]} and {sample[last][0]} together as the header"))
    note_titles(sample, header, remarks)
    names, body = [cell.strip() for cell in cells[: filled_width(cells)]], rows[last + 1 :]
    if len(names) == len(cells) and _has_row_names(names, body, expected):
        remarks.append(note("header", "the header is one name short, so the first column was read as R's row names"))
        return ["", *names], last + 1
    # An unnamed last column counts if most rows fill it, and not with what could be shifted measurements.
    usual = usual_width(body)
    if usual <= len(cells) and not any(is_fraction(cell) for row in body for cell in row[len(names) : usual]):
        names += [""] * (usual - len(names))
    return names, last + 1


def refuse_lone_header(sample: list[Row], expected: Expected) -> None:
    """Before the features are looked for: a tool that detects nothing may write only some of its headings."""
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


def note_titles(sample: list[Row], titles: int, remarks: list[Remark]) -> None:
    if titles:
        remarks.append(note("title_lines", f"skipped {counted(titles, 'title line')} above row {sample[titles][0]}"))


def _legend_length(rows: list[list[str]], expected: Expected) -> int:
    """A legend above the header may hold numbers, but its rows are narrower than the cases and hold fewer."""
    width = usual_width(rows)
    top = next((k for k, cells in enumerate(rows) if filled_width(cells) >= width), 0)
    if not top or count_numbers(rows[top]) or not (_names_a_role(rows[top]) or expected.names_in(rows[top])):
        return 0
    return top if max(map(count_numbers, rows[:top])) < max(map(count_numbers, rows[top:])) else 0


def _column_of_names(rows: list[list[str]], expected: Expected, counts: list[int]) -> int | None:
    """The column that holds the names, if the table has a row for each feature. `counts` has each row's names."""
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
    """Such a row is a header even if its other names are numbers, as wavelengths are."""
    return any(simplify(cell) in (*ID_NAMES, *CLEAR_LABEL_NAMES) for cell in cells[:2] + cells[-1:])


def _joined(upper: list[str], lower: list[str], expected: Expected) -> list[str]:
    """Two rows as one. An upper cell stands for the empty ones after it, as a merged cell does."""
    pairs = list(zip_longest(map(str.strip, upper), map(str.strip, lower), fillvalue=""))
    spread: Iterator[str] = accumulate([above for above, _ in pairs], lambda earlier, above: above or earlier)
    return [
        both if below and expected.name_of(both := f"{below} {group}") else below or above
        for (above, below), group in zip(pairs, spread, strict=True)
    ]


def _is_cellprofiler_header(objects: list[str], measurements: list[str]) -> bool:
    """Its export of several objects in one file names each column's object in a row above the measurements."""
    width = filled_width(measurements)
    if "ImageNumber" not in map(str.strip, measurements) or filled_width(objects) != width:
        return False
    return all(map(str.strip, objects[:width])) and not count_numbers(objects) and not count_numbers(measurements)


def _with_objects(objects: list[str], measurements: list[str]) -> list[str]:
    """Such as Nuclei_AreaShape_Area. The image's own columns keep the names that they have in a one-row header."""
    return [
        name if not name or group == "Image" or name == "ImageNumber" else f"{group}_{name}"
        for group, name in zip_longest(map(str.strip, objects), map(str.strip, measurements), fillvalue="")
    ]


def _needs_objects(measurements: list[str], joined: list[str], expected: Expected) -> bool:
    """Not where the measurements' own names are the ones asked for, or fit as well and are distinct."""
    alone, together = expected.asked_in(measurements), expected.asked_in(joined)
    names = [name for name in map(str.strip, measurements) if name]
    return together > alone or (together == alone and len(set(names)) < len(names))


def _has_row_names(names: list[str], body: list[list[str]], expected: Expected) -> bool:
    """R's write.table gives its row names no heading. But the column without one could also be the last."""
    if not body or any(filled_width(cells) != len(names) + 1 for cells in body):
        return False
    first = [cells[0].strip() for cells in body]
    if len(set(first)) < len(first) or any(map(is_fraction, first)):
        return False
    measured = [k for k, name in enumerate(names) if expected.name_of(name) not in (None, *expected.categories)]
    fits = [all(any(is_number(cells[k + shift]) for cells in body) for k in measured) for shift in (0, 1)]
    if fits != [True, True]:
        return fits[1]
    if not expected.checks_order:
        message = "the header is one name short, so either the first or the last column has no name; add the name"
        raise InputError.single("ambiguous_table", f"{message} (in R, write with row.names = FALSE)")
    if simplify(names[0]) in ID_NAMES and any(is_fraction(cells[1]) for cells in body):
        return False
    numbered = len(body) > 1 and first == [str(k + 1) for k in range(len(body))]
    return numbered or any(is_fraction(cells[-1]) for cells in body)


# Naming the columns of a table that has no header, which only WDBC's features allow.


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
