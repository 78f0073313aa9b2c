"""From a row for each nucleus to a row for each case, with WDBC's three statistics."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np
import pandas as pd

from cytorisk.arrays import Floats, Integers
from cytorisk.errors import InputError, Issue, counted, listed, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.wdbc import STATISTICS
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.roles import asked_column
from cytorisk.reading.tables.columns import read_columns
from cytorisk.reading.tables.table import Table
from cytorisk.reading.values import BLANK_WORDS
from training.data.choice import Choice, choose_features

# The worst is the mean of this many of the largest values, so a case needs at least as many nuclei.
LARGEST = 3
# The rows that tell whether a column is numeric.
LOOKED_AT_ROWS = 1000
Opener = Callable[[str], AbstractContextManager[IO[bytes]]]


@dataclass
class Nuclei:
    """Those that have every chosen measurement, from all the files read so far."""

    features: FeatureSet
    codes: dict[str, int] = field(default_factory=dict)  # a number for each case's id, in order of appearance
    cases: list[Integers] = field(default_factory=list)  # each nucleus's case, in chunks
    values: list[Floats] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_nuclei(names: Sequence[str], opener: Opener, by: str, patterns: Sequence[str], options: ReadOptions) -> Nuclei:
    """The first file decides which columns the patterns choose, and the others must have them."""
    nuclei, seen = None, []
    for name in names:
        try:
            with opener(name) as file:
                if nuclei is None:
                    choice = _choose(file, by, patterns, options)
                    nuclei = Nuclei(choice.features, notes=choice.notes)
                table = Table(file, nuclei.features, replace(options, id_column=by), BLANK_WORDS)
                seen.append(_add(nuclei, name, table))
        except InputError as error:
            raise InputError(error.errors, f"{name}: {error.detail}") from None
    assert nuclei is not None
    nuclei.notes += _pooled(seen, by)
    return nuclei


def summarise(nuclei: Nuclei) -> pd.DataFrame:
    """By id: the count of nuclei, then every mean, every standard error and every worst."""
    cases, every = np.concatenate(nuclei.cases), range(len(nuclei.codes))
    columns = {}
    for j, name in enumerate(nuclei.features.names):
        values = pd.Series(np.concatenate([chunk[:, j] for chunk in nuclei.values]), cases)
        largest = values.sort_values().groupby(level=0).tail(LARGEST)
        by_case = values.groupby(level=0)
        columns[name] = by_case.mean(), by_case.sem(), largest.groupby(level=0).mean()
    named = {
        f"{name}_{statistic}": three[k] for k, statistic in enumerate(STATISTICS) for name, three in columns.items()
    }
    counts = pd.Series(np.bincount(cases, minlength=len(every)))
    return pd.DataFrame({"nuclei": counts, **named}, every).set_axis(pd.Index(list(nuclei.codes), dtype=object))


def _choose(file: IO[bytes], by: str, patterns: Sequence[str], options: ReadOptions) -> Choice:
    columns = read_columns(file, [by, *patterns], options, LOOKED_AT_ROWS)
    return choose_features(columns, patterns, {asked_column(columns.names, by, "--by"): "the id"})


def _add(nuclei: Nuclei, name: str, table: Table) -> set[str]:
    """Returns the file's ids."""
    ids: set[str] = set()
    faults: list[Issue] = []
    blank, first, before = 0, "", len(nuclei.cases)
    for chunk in table.chunks():
        cases = chunk.cases
        if stray := [k for k, case_id in enumerate(cases.ids) if case_id is None and k not in cases.errors]:
            fault = f"the nucleus belongs to no case, as its {quoted(table.options.id_column or '')} is empty"
            later = "; so are later ones" * (len(stray) > 1)
            faults.append(Issue("id", "invalid_id", f"row {chunk.numbers[stray[0]]}: {fault}{later}"))
        for issues in cases.errors.values():
            faults += (issue for issue in issues if issue.code != "empty_value")
            blank, first = blank + 1, first or issues[0].message.partition(";")[0]
        if faults:
            raise InputError(faults, "these rows cannot be read; mend or remove them")
        keys = [str(case_id) for case_id in cases.ids if case_id is not None]
        ids.update(keys)
        codes = np.array([nuclei.codes.setdefault(key, len(nuclei.codes)) for key in keys], np.int64)
        named = np.array([case_id is not None for case_id in cases.ids])
        whole = np.isnan(cases.X).sum(axis=1) == 0
        nuclei.cases.append(codes[whole[named]])
        nuclei.values.append(cases.X[whole])
    nuclei.notes += [f"{name}: {note}" for note in table.all_notes(used=range(len(table.layout.names)))]
    order = np.concatenate(nuclei.cases[before:])
    runs = pd.Series(order[np.diff(order, prepend=-1) != 0])
    if scattered := runs[runs.duplicated()].unique().tolist():
        names = list(nuclei.codes)
        nuclei.notes.append(
            f"{name}: the nuclei of {listed([names[code] for code in scattered])} are in more than one place, and "
            "were pooled. If the file joins exports that each number their images, those are different cases"
        )
    if blank:
        nuclei.notes.append(f"{name}: left out {blank:,} of {table.tally.rows:,} nuclei for blanks, first at {first}")
    return ids


def _pooled(seen: list[set[str]], by: str) -> list[str]:
    """A case may span files. But CellProfiler numbers each export's images from 1, and those are other cases."""
    ids = pd.Series([case_id for ids in seen for case_id in sorted(ids)])
    shared = ids[ids.duplicated()].unique().tolist()
    if shared and all(map(_counts_from_the_start, seen)):
        message = (
            f"each file numbers {quoted(by)} from the start, so the same number may be different cases. "
            "Use a column that names the case, such as the image's file name; or if they are the same, join the files"
        )
        raise InputError.single("ambiguous_table", message)
    note = f"pooled the nuclei of {counted(len(shared), 'id')} found in several files: {listed(shared)}"
    return [note] if shared else []


def _counts_from_the_start(ids: set[str]) -> bool:
    """An image with no nuclei leaves a gap, so the numbers need only be small."""
    return all(key.isdecimal() and key == str(int(key)) for key in ids) and min(map(int, ids)) <= len(ids) + 1
