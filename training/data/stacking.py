"""Putting the rows of several tables under one another, so that a case that is in two of them counts once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, combinations, compress
from typing import Any, Self

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.errors import InputError, Issue, counted, listed, quoted
from cytorisk.features.keys import name_key, value_key
from cytorisk.messages import Remark, caution, note
from cytorisk.reading.cases import Cases
from cytorisk.reading.column_names import is_unnamed
from cytorisk.reading.tables.columns import Cells, Columns
from training.data.checks import is_distinctive
from training.data.dataset import ROW_ID
from training.data.groups import patient_name
from training.data.labels import Labels
from training.data.own_output import is_predictions, own_answers
from training.data.roles import Roles
from training.data.rows import OpenTable, Rows

KEY_ROLES = ("id", "patient", "site", "label")
# Two tables' values are compared within each class of which both have this many.
FEWEST_COMPARED = 20


class RowNumber(int):
    """A row's position among all the tables. A message shows it as its number in its own table."""

    table: str
    number: int

    @classmethod
    def of(cls, table: str, number: int, earlier_rows: int) -> Self:
        position = cls(earlier_rows + number)
        position.table = table
        position.number = number
        return position

    def __str__(self) -> str:
        return f"{self.number} of {self.table}"


def numbered(opened: Mapping[str, OpenTable]) -> dict[str, OpenTable]:
    """Give every row a `RowNumber`. Do this before the cases are read, so that their errors name the table."""
    found = {}
    earlier_rows = 0
    for name, table in opened.items():
        numbers = [RowNumber.of(name, number, earlier_rows) for number in table.columns.row_numbers]
        malformed = {earlier_rows + number: count for number, count in table.columns.malformed.items()}
        found[name] = replace(table, columns=replace(table.columns, row_numbers=numbers, malformed=malformed))
        earlier_rows = numbers[-1]
    return found


def stack(parts: Mapping[str, Rows]) -> Rows:
    """Stack tables that have the same inputs and whose labels have been read. The first gives the columns' order."""
    every = list(parts.values())
    table, roles = _stacked_columns(every)
    remarks = []
    for name, rows in parts.items():
        remarks.append(note("tables", f"{name}: {_describe(rows)}"))
        remarks += [remark.within(name) for remark in rows.remarks + rows.roles.remarks]
    remarks += _mostly_missing(parts) + _other_scales(parts)
    stacked = replace(
        every[0],
        table=table,
        cases=_stacked_cases(every),
        labels=_stacked_labels(parts),
        roles=roles,
        remarks=remarks,
        unanswered=frozenset().union(*(rows.unanswered for rows in every)),
    )
    sources = [name for name, rows in parts.items() for _ in rows.table.row_numbers]
    return _counted_once(stacked, sources)


def _describe(rows: Rows) -> str:
    names = {role: rows.roles.name(getattr(rows.roles, role)) for role in KEY_ROLES}
    keys = ", ".join(f"{role} {quoted(name)}" for role, name in names.items() if name)
    return f"{counted(len(rows.table.row_numbers), 'row')}, with {keys}"


def _stacked_columns(every: Sequence[Rows]) -> tuple[Columns, Roles]:
    """Match the key columns by their roles, the features as the model names them, and the others by their names."""
    first = every[0]
    names = list(first.table.names)
    # For each of the stacked columns, its position in each table.
    places: list[list[int | None]] = [[k, *[None] * (len(every) - 1)] for k in range(len(names))]
    by_name = {name_key(name): k for k, name in reversed(list(enumerate(names)))}
    features = dict(zip(map(name_key, first.layout.features.names), first.layout.measured, strict=True))
    subgroups = list(first.roles.subgroups)
    for index, rows in enumerate(every[1:], 1):
        measured = dict(zip(rows.layout.measured, map(name_key, rows.layout.features.names), strict=True))
        skipped = {*rows.roles.keys, *own_answers(rows.table, measured)} - set(rows.roles.subgroups)
        for k, name in enumerate(rows.table.names):
            if k in skipped or is_unnamed(name):
                continue
            column = features[measured[k]] if k in measured else by_name.setdefault(name_key(name), len(names))
            if column == len(names):
                names.append(name)
                places.append([None] * len(every))
            places[column][index] = k
            if k in rows.roles.subgroups and column not in subgroups:
                subgroups.append(column)
    keys = _key_columns(every, names, places)
    cells: list[Sequence[str]] = []
    for positions in places:
        pieces = [rows.table.column(k) for rows, k in zip(every, positions, strict=True)]
        cells.append(Cells.of(chain.from_iterable(pieces)))
    numbers = [number for rows in every for number in rows.table.row_numbers]
    roles = replace(first.roles, names=names, subgroups=subgroups, remarks=[], **keys)
    return Columns(names, cells, numbers), roles


def _key_columns(every: Sequence[Rows], names: list[str], places: list[list[int | None]]) -> dict[str, Any]:
    """Return the stacked column of each key role, which is added to `names` and `places` if need be."""
    keys: dict[str, int | None] = dict.fromkeys(KEY_ROLES)
    for role in KEY_ROLES:
        positions = [getattr(rows.roles, role) for rows in every]
        headings = list(filter(None, (rows.roles.name(getattr(rows.roles, role)) for rows in _own_first(every))))
        if not headings:
            continue
        column = positions[0]
        # One column can be both the id and the patient in the first table, and not in the others.
        if column is None or (column in keys.values() and places[column] != positions):
            column = len(names)
            names.append(headings[0])
            places.append(positions)
        if is_predictions(every[0].table.names):
            names[column] = headings[0]
        places[column] = positions
        keys[role] = column
    return keys


def _own_first(every: Iterable[Rows]) -> list[Rows]:
    """Put files of predictions last, because the model should remember the user's own headings and codes."""
    return sorted(every, key=lambda rows: is_predictions(rows.table.names))


def _stacked_cases(every: Sequence[Rows]) -> Cases:
    order = list(map(name_key, every[0].layout.features.names))
    spellings: dict[str, str] = {}
    for rows in every:
        for name in rows.cases.words:
            spellings.setdefault(name_key(name), name)
    blocks = []
    errors: dict[int, list[Issue]] = {}
    words: dict[str, list[object]] = {name: [] for name in spellings.values()}
    count = 0
    for rows in every:
        cases = rows.cases
        positions = {name_key(name): j for j, name in enumerate(rows.layout.features.names)}
        blocks.append(cases.X[:, [positions[key] for key in order]])
        errors |= {count + row: issues for row, issues in cases.errors.items()}
        own = {name_key(name): values for name, values in cases.words.items()}
        for key, name in spellings.items():
            words[name] += own.get(key, [None] * len(cases.ids))
        count += len(cases.ids)
    return Cases([case for rows in every for case in rows.cases.ids], np.vstack(blocks), errors, words)


def _stacked_labels(parts: Mapping[str, Rows]) -> Labels:
    every = {name: rows.labels for name, rows in parts.items() if rows.labels}
    faults: dict[int, str] = {}
    count = 0
    for labels in every.values():
        faults |= {count + row: fault for row, fault in labels.faults.items()}
        count += len(labels.y)
    return Labels(
        y=np.concatenate([labels.y for labels in every.values()]),
        known=np.concatenate([labels.known for labels in every.values()]),
        faults=faults,
        remarks=[remark.within(name) for name, labels in every.items() for remark in labels.remarks],
        codes=next(rows.labels.codes for rows in _own_first(parts.values()) if rows.labels),
    )


def _mostly_missing(parts: Mapping[str, Rows]) -> list[Remark]:
    cautions = []
    for name, rows in parts.items():
        cases = rows.cases
        features = rows.layout.features
        shares = dict(zip(features.names, np.isnan(cases.X).mean(axis=0), strict=True))
        shares |= {
            column: np.mean([word is None for word in cases.words[column]]) for column in features.category_names
        }
        rare = [column for column, share in shares.items() if share > 0.5]
        if rare:
            text = f"Most cases of {name} lack {listed(rare)}, so the model learns little about that from this table."
            cautions.append(caution("tables", text))
    return cautions


def _other_scales(parts: Mapping[str, Rows]) -> list[Remark]:
    """Caution against a feature whose values in two tables hardly overlap, as with millimetres and centimetres."""
    ranges = {name: _usual_ranges(rows) for name, rows in parts.items()}
    cautions = []
    for first, second in combinations(parts, 2):
        apart = set()
        for feature, malignant in ranges[first].keys() & ranges[second].keys():
            low, high = ranges[first][feature, malignant]
            other_low, other_high = ranges[second][feature, malignant]
            if high < other_low or other_high < low:
                apart.add(feature)
        if apart:
            names = [name for name in parts[first].layout.features.names if name_key(name) in apart]
            text = (
                f"The values of {listed(names)} in {first} and in {second} hardly overlap, even for the same "
                "diagnosis. If the units or the equipment differ, this model mixes two scales; convert one table, or "
                "leave it out."
            )
            cautions.append(caution("tables", text))
    return cautions


def _usual_ranges(rows: Rows) -> dict[tuple[str, bool], Floats]:
    """Return the 10th and 90th percentiles of each numeric feature, by its `name_key` and the class."""
    assert rows.labels is not None
    features = rows.layout.features
    ranges = {}
    for malignant in (False, True):
        X = rows.cases.X[rows.labels.known & (rows.labels.y == malignant)]
        for j, name in enumerate(features.names[: features.numeric]):
            values = X[np.isfinite(X[:, j]), j]
            if len(values) >= FEWEST_COMPARED:
                ranges[name_key(name), malignant] = np.quantile(values, [0.1, 0.9])
    return ranges


def _counted_once(rows: Rows, sources: list[str]) -> Rows:
    """Drop each row that repeats a case of an earlier table: by its values, and by its id unless those are unique."""
    assert rows.labels is not None
    numbers = rows.table.row_numbers
    ids = list(map(patient_name, rows.table.column(rows.roles.id)))
    patients = list(rows.table.column(rows.roles.patient))
    earlier: dict[tuple[str, str], int] = {}
    first_with_id: dict[str, int] = {}
    kept = [True] * len(ids)
    reused = []
    for row in np.flatnonzero(rows.labels.known).tolist():
        if row in rows.cases.errors:
            continue
        case = value_key(ids[row])
        is_unique = is_distinctive(rows.cases.X[row])
        other = earlier.setdefault((_inputs(rows, row), "" if is_unique else case), row) if case or is_unique else row
        if sources[other] != sources[row]:
            if rows.labels.y[other] != rows.labels.y[row]:
                message = f"rows {numbers[other]} and {numbers[row]} are one case with two diagnoses; correct one"
                if not is_unique:
                    message += ". If they are different cases with the same id and values, give each case its own id"
                raise InputError.single("invalid_label", message, "label")
            kept[row] = False
            patients[other] = patient_name(patients[other]) or patients[row]
        elif case and sources[first_with_id.setdefault(case, row)] != sources[row]:
            reused.append(ids[row])
    if rows.roles.patient is not None:
        rows.table.cells[rows.roles.patient] = patients
    rows = rows.only(kept, _remarks_on_copies(list(compress(numbers, np.logical_not(kept))), reused))
    return replace(rows, remarks=rows.remarks + _possible_copies(rows, list(compress(sources, kept))))


def _possible_copies(rows: Rows, sources: list[str]) -> list[Remark]:
    """Caution against equal rows in two tables that could not be counted once, because one of them has no id."""
    ids = [patient_name(cell) for cell in rows.table.column(rows.roles.id)]
    has_id = [bool(case) and not ROW_ID.fullmatch(case) for case in ids]
    first_with_inputs: dict[str, int] = {}
    count = 0
    for row, source in enumerate(sources):
        other = first_with_inputs.setdefault(_inputs(rows, row), row)
        if sources[other] != source and row not in rows.cases.errors and not (has_id[row] and has_id[other]):
            count += 1
    if not count:
        return []
    text = (
        f"An earlier table has the same values as {counted(count, 'row')}. Without ids, that could be chance, so all "
        "were kept. If the tables share cases, performance looks better than it is; give each case its own id."
    )
    return [caution("tables", text)]


def _inputs(rows: Rows, row: int) -> str:
    """Return a case's values for comparing. Single precision allows for a table that was saved with fewer digits."""
    with np.errstate(over="ignore"):
        numbers = rows.cases.X[row].astype(np.float32).tolist()
    levels = [value_key(rows.cases.words[name][row]) for name in rows.layout.features.category_names]
    return repr([numbers, levels])


def _remarks_on_copies(copies: list[int], reused: list[str]) -> list[Remark]:
    remarks = []
    if copies:
        text = f"left out {counted(len(copies), 'row')} whose case is in an earlier table too, such as row {copies[0]}"
        remarks.append(note("tables", text))
    if reused:
        text = (
            f"The tables give different values under {counted(len(set(reused)), 'id')}. Each row is kept as a separate "
            "case. If a case was measured again, remove one of its rows; otherwise, give each case its own id."
        )
        remarks.append(Remark("tables", "caution", text, f" The ids are {listed(list(dict.fromkeys(reused)))}."))
    return remarks
