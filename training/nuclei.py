"""From a row for each nucleus to a row for each case, with WDBC's three statistics."""

import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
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
from training.data.roles import Roles, assign_roles

# The worst is the mean of this many of the largest values, so a case needs at least as many nuclei.
LARGEST = 3
# The rows that tell whether a column is numeric.
LOOKED_AT_ROWS = 1000
# ImageJ's label is the image's name and then the region's position.
IMAGEJ_REGION = re.compile(r":\d{4,}-\d{4,}(-\d+)*$")
Opener = Callable[[str], AbstractContextManager[IO[bytes]]]


@dataclass
class Nuclei:
    """Those that have every chosen measurement, from all the files read so far."""

    features: FeatureSet
    roles: Roles  # in the first file
    codes: dict[str, int] = field(default_factory=dict)  # a number for each case's id, in order of appearance
    cases: list[Integers] = field(default_factory=list)  # each nucleus's case, in chunks
    values: list[Floats] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)


def read_nuclei(
    names: Sequence[str], opener: Opener, by: str | None, chosen: ColumnOptions, options: ReadOptions
) -> tuple[Nuclei, list[str]]:
    """The nuclei, and the files that hold none. Without `by`, each file is a case.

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
                key = None if by is None else by_position(columns.asked(by, "by"))
                if nuclei is None:
                    _, roles = assign_roles(columns, replace(chosen, id=key, unlabelled=True), most_missing=1)
                    nuclei = Nuclei(own_features([from_text(roles.names[k]) for k in roles.features]), roles)
                seen.append(_add(nuclei, name, CaseReader(table, Layout.of(table.names, nuclei.features, key)), by))
        except InputError as error:
            if error.errors[0].code != "no_cases":
                raise error.within(name) from None
            empty.append(name)
    if nuclei is None:
        raise InputError.single("no_cases", f"there are no nuclei in {listed(empty)}")
    nuclei.remarks += _pooled(seen, by or "")
    return nuclei, empty


def summarise(nuclei: Nuclei) -> pd.DataFrame:
    """By id: the count of nuclei, then every mean, every standard error and every worst."""
    cases, every = np.concatenate(nuclei.cases), range(len(nuclei.codes))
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
    if by_file and (doubled := stems[stems.duplicated()].tolist()):
        raise CytoriskError(f"more than one file is named {listed(doubled)}, so they would be one case; rename them")


def _add(nuclei: Nuclei, name: str, reader: CaseReader, by: str | None) -> set[str]:
    """Returns the file's ids."""
    ids: set[str] = set()
    lost = 0
    first = ""
    before = len(nuclei.cases)
    regions = False
    twins = columns_named(reader.table.names, by or "")
    for columns, cases in reader.stream(twins):
        _refuse_faults(columns, cases, by, twins)
        if cases.errors:
            index = min(cases.errors)
            first = first or f"row {columns.row_numbers[index]}, {quoted(cases.errors[index][0].field or '')}"
            lost += len(cases.errors)
        keys = [str(case_id or "") for case_id in cases.ids] if by else [Path(name).stem] * len(cases.ids)
        if not ids:  # ImageJ gives each region a label of its own
            regions = (
                (by or "").lower() == "label" and len(set(keys)) == len(keys) and all(map(IMAGEJ_REGION.search, keys))
            )
        images = {key: IMAGEJ_REGION.sub("", key) if regions else key for key in dict.fromkeys(keys) if key}
        ids.update(images.values())
        codes = {key: nuclei.codes.setdefault(image, len(nuclei.codes)) for key, image in images.items()}
        whole = ~np.isnan(cases.X).any(axis=1)
        nuclei.cases.append(np.array([codes.get(key, -1) for key in keys], np.int64)[whole])
        nuclei.values.append(cases.X[whole])
    notes = reader.table.remarks
    if regions:
        text = f"read {quoted(by or '')} as ImageJ's image:region, and treated each image as a case"
        notes.append(note("imagej_regions", text))
    order = np.concatenate(nuclei.cases[before:])
    runs = pd.Series(order[np.diff(order, prepend=-1) != 0])
    if scattered := runs[runs.duplicated()].unique().tolist():
        names = list(nuclei.codes)
        text = (
            f"the nuclei of {listed([names[code] for code in scattered])} are not in consecutive rows, and were "
            "pooled. If the file combines exports that each number their images separately, these are different "
            "cases and need different ids"
        )
        notes.append(note("pooled_nuclei", text))
    if lost:
        text = f"left out {lost:,} of {reader.tally.rows:,} nuclei for missing values, first at {first}"
        notes.append(note("rows_left_out", text))
    nuclei.remarks += [remark.within(name) for remark in notes]
    return ids


def _refuse_faults(columns: Columns, cases: Cases, by: str | None, twins: list[int]) -> None:
    """A missing value costs only its nucleus. `twins` are the columns named `by`, which must agree throughout."""
    faults = []
    if len({tuple(columns.cells[k]) for k in twins}) > 1:
        raise InputError.single("ambiguous_table", f"the columns named {quoted(by or '')} differ; rename one")
    if by and (stray := [k for k, case_id in enumerate(cases.ids) if case_id is None and k not in cases.errors]):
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
