"""From a row for each nucleus to a row for each case, with WDBC's three statistics."""

import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from cytorisk.arrays import Floats, Integers
from cytorisk.errors import CytoriskError, InputError, Issue, counted, listed, quoted
from cytorisk.features.feature_set import FeatureSet, own_features
from cytorisk.features.wdbc import STATISTICS
from cytorisk.messages import Remark, note, option
from cytorisk.reading.cases import Cases
from cytorisk.reading.column_names import by_position, columns_named
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables.case_reader import CaseReader, Layout
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.tables.expected import Expected
from cytorisk.reading.tables.table import Table
from cytorisk.spreadsheet import from_text
from training.data.options import ColumnOptions
from training.data.patterns import choose_features
from training.data.roles import Roles

# The worst is the mean of this many of the largest values, so a case needs at least as many nuclei.
LARGEST = 3
# The rows that tell whether a column is numeric.
LOOKED_AT_ROWS = 1000
# ImageJ's label is the image's name and then the region's position.
IMAGEJ_REGION = re.compile(r":\d{4,}-\d{4,}(-\d+)*$")
Opener = Callable[[str], AbstractContextManager[IO[bytes]]]


@dataclass
class Nuclei:
    """The nuclei that have every chosen measurement, from all the files read so far."""

    features: FeatureSet
    roles: Roles  # in the first file
    codes: dict[str, int] = field(default_factory=dict)  # a number for each case's id, in order of appearance
    cases: list[Integers] = field(default_factory=list)  # each nucleus's case, in chunks
    values: list[Floats] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)


def read_nuclei(
    names: Sequence[str], opener: Opener, by: str | None, chosen: ColumnOptions, options: ReadOptions
) -> tuple[Nuclei, list[str]]:
    """Return the nuclei, and the files that hold none. Without `by`, each file is a case.

    The first file decides which columns the patterns choose, and the others must have them.
    """
    _check_files(names, by_file=by is None)
    nuclei = None
    seen = []
    empty = []
    for name in names:
        try:
            with opener(name) as file:
                table = Table(file, Expected.any_of([by, *chosen.features] if by else chosen.features), options)
                columns = table.first_columns(LOOKED_AT_ROWS)
                key = None if by is None else columns.asked(by, "by")
                if nuclei is None:
                    nuclei = _choose_measurements(columns, key, chosen)
                layout = Layout.of(table.names, nuclei.features, None if key is None else by_position(key))
                seen.append(_add(nuclei, name, CaseReader(table, layout), by))
        except InputError as error:
            if error.errors[0].code != "no_cases":
                raise error.within(name) from None
            empty.append(name)
    if nuclei is None:
        raise InputError.single("no_cases", f"there are no nuclei in {listed(empty)}")
    nuclei.remarks += _pooled(seen, by or "")
    return nuclei, empty


def summarise(nuclei: Nuclei) -> pd.DataFrame:
    """Return a row for each id: the count of nuclei, then every mean, every standard error and every worst."""
    cases = np.concatenate(nuclei.cases)
    every = range(len(nuclei.codes))
    columns = {}
    for j, name in enumerate(nuclei.features.names):
        values = pd.Series(np.concatenate([chunk[:, j] for chunk in nuclei.values]), cases)
        largest = values.sort_values().groupby(level=0).tail(LARGEST)
        by_case = values.groupby(level=0)
        columns[name] = {"mean": by_case.mean(), "se": by_case.sem(), "worst": largest.groupby(level=0).mean()}
    named = {f"{name}_{statistic}": columns[name][statistic] for statistic in STATISTICS for name in columns}
    counts = pd.Series(np.bincount(cases, minlength=len(every)))
    return pd.DataFrame({"nuclei": counts, **named}, every).set_axis(pd.Index(list(nuclei.codes), dtype=object))


def _check_files(names: Sequence[str], *, by_file: bool) -> None:
    if len({Path(name).resolve() for name in names}) < len(names):
        raise CytoriskError("a file is listed twice, so its nuclei would be counted twice; list each file once")
    if by_file and "-" in names:
        raise CytoriskError(f"{option('by_file', True)} takes each id from a file's name, and standard input has none")
    stems = pd.Series([Path(name).stem for name in names])
    doubled = stems[stems.duplicated()].tolist()
    if by_file and doubled:
        raise CytoriskError(f"more than one file is named {listed(doubled)}, so they would be one case; rename them")


def _choose_measurements(columns: Columns, key: int | None, chosen: ColumnOptions) -> Nuclei:
    """Start an empty collection, with the columns that the patterns choose. `key` is the column of the cases' ids."""
    reserved = {} if key is None else {key: "the id"}
    choice = choose_features(columns.well_formed(), chosen, reserved, most_missing=1)
    unused = set(range(len(columns.names))) - {key, *choice.features}
    left_out = {k: choice.passed_over.get(k, "not used") for k in unused if k is not None}
    features = own_features([from_text(columns.names[k]) for k in choice.features])
    return Nuclei(features, Roles(columns.names, choice.features, id=key, left_out=left_out))


def _add(nuclei: Nuclei, name: str, reader: CaseReader, by: str | None) -> set[str]:
    """Add one file's nuclei, and return its ids."""
    ids: set[str] = set()
    lost = 0
    first_lost = ""
    before = len(nuclei.cases)
    has_regions = False
    twins = columns_named(reader.table.names, by or "")
    for columns, cases in reader.stream(twins):
        _refuse_faults(columns, cases, by, twins)
        if cases.errors and not lost:
            index = min(cases.errors)
            first_lost = f"row {columns.row_numbers[index]}, {quoted(cases.errors[index][0].field or '')}"
        lost += len(cases.errors)
        keys = [str(case_id or "") for case_id in cases.ids] if by else [Path(name).stem] * len(cases.ids)
        if not ids:
            has_regions = _are_imagej_regions(by, keys)
        ids.update(_add_block(nuclei, cases.X, keys, has_regions=has_regions))
    notes = reader.table.remarks
    if has_regions:
        text = f"read {quoted(by or '')} as ImageJ's image:region, and treated each image as a case"
        notes.append(note("imagej_regions", text))
    notes += _notes_on_scattered_rows(np.concatenate(nuclei.cases[before:]), list(nuclei.codes))
    if lost:
        text = f"left out {lost:,} of {reader.tally.rows:,} nuclei for missing values, first at {first_lost}"
        notes.append(note("rows_left_out", text))
    nuclei.remarks += [remark.within(name) for remark in notes]
    return ids


def _are_imagej_regions(by: str | None, keys: list[str]) -> bool:
    """ImageJ gives each region a label of its own."""
    return (by or "").lower() == "label" and len(set(keys)) == len(keys) and all(map(IMAGEJ_REGION.search, keys))


def _add_block(nuclei: Nuclei, X: Floats, keys: list[str], *, has_regions: bool) -> list[str]:
    """Add the rows that have every measurement, and return the ids of the cases."""
    ids = {key: IMAGEJ_REGION.sub("", key) if has_regions else key for key in dict.fromkeys(keys) if key}
    codes = {key: nuclei.codes.setdefault(case_id, len(nuclei.codes)) for key, case_id in ids.items()}
    whole = ~np.isnan(X).any(axis=1)
    nuclei.cases.append(np.array([codes.get(key, -1) for key in keys], np.int64)[whole])
    nuclei.values.append(X[whole])
    return list(ids.values())


def _notes_on_scattered_rows(cases: Integers, ids: list[str]) -> list[Remark]:
    runs = pd.Series(cases[np.diff(cases, prepend=-1) != 0])
    scattered = [ids[code] for code in runs[runs.duplicated()].unique()]
    if not scattered:
        return []
    text = (
        f"the nuclei of {listed(scattered)} are not in consecutive rows, and were pooled. If the file combines "
        "exports that each number their images separately, these are different cases and need different ids"
    )
    return [note("pooled_nuclei", text)]


def _refuse_faults(columns: Columns, cases: Cases, by: str | None, twins: list[int]) -> None:
    """Refuse any fault but a missing value. `twins` are the columns named `by`, which must agree throughout."""
    faults = []
    if len({tuple(columns.cells[k]) for k in twins}) > 1:
        raise InputError.single("ambiguous_table", f"the columns named {quoted(by or '')} differ; rename one")
    stray = [k for k, case_id in enumerate(cases.ids) if case_id is None and k not in cases.errors]
    if by and stray:
        fault = f"row {columns.row_numbers[stray[0]]}: the nucleus belongs to no case, as its {quoted(by)} is empty"
        faults.append(Issue("id", "invalid_id", f"{fault}; so are later ones" if stray[1:] else fault))
    faults += (issue for issues in cases.errors.values() for issue in issues if issue.code != "empty_value")
    if faults:
        raise InputError(faults, "these rows cannot be read; fix or remove them")


def _pooled(seen: list[set[str]], by: str) -> list[Remark]:
    """A case may span files. But CellProfiler numbers each export's images from 1, and those are other cases."""
    ids = pd.Series([case_id for ids in seen for case_id in sorted(ids)])
    shared = ids[ids.duplicated()].unique().tolist()
    if shared and all(map(_counts_from_the_start, seen)):
        message = (
            f"each file numbers {quoted(by)} from the start, so the same number may be different cases. Use a column "
            "that identifies the case, such as the image's file name. If they are the same cases, combine the files"
        )
        raise InputError.single("ambiguous_table", message)
    text = f"pooled the nuclei of {counted(len(shared), 'id')} found in several files: {listed(shared)}"
    return [note("pooled_nuclei", text)] if shared else []


def _counts_from_the_start(ids: set[str]) -> bool:
    """An image with no nuclei leaves a gap, so the numbers need only be small."""
    return all(key.isdecimal() and key == str(int(key)) for key in ids) and min(map(int, ids)) <= len(ids) + 1
