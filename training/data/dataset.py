"""Labelled tables: the bundled WDBC, or a user's own."""

import hashlib
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cytorisk.errors import InputError, Issue, quoted
from cytorisk.reading.tables.table import Table
from training.data.labels import choose_column, label_value, read_labels
from training.data.sample import Sample

WDBC = Path(__file__).with_name("wdbc.csv")


@dataclass(frozen=True, eq=False)
class Dataset:
    sample: Sample  # the sound rows
    refused: dict[int, list[Issue]]  # by row number
    notes: list[str]
    cautions: list[str]  # these go on the model card, so they name no id

    def errors(self) -> list[Issue]:
        return [issue for number in sorted(self.refused) for issue in self.refused[number]]

    def refuse_bad_rows(self) -> None:
        if self.refused:
            count = len(self.refused)
            summary = f"{count} bad row{'s' * (count > 1)}; mend or remove them, as none is dropped for you"
            raise InputError(self.errors(), summary)


def read_dataset(table: Table, label: str | None = None, malignant: str | None = None) -> Dataset:
    others = table.layout.others
    columns: list[tuple[str, list[str]]] = [(table.layout.names[k], []) for k in others]
    blocks, ids, numbers = [], [], []
    refused: dict[int, list[Issue]] = {}
    for chunk in table.chunks():
        blocks.append(chunk.cases.X)
        ids += chunk.cases.ids
        numbers += [number for number, _ in chunk.rows]
        refused |= {chunk.rows[index][0]: issues for index, issues in chunk.cases.errors.items()}
        for k, (_, values) in zip(others, columns, strict=True):
            values += [label_value(cells[k]) if k < len(cells) else "" for _, cells in chunk.rows]
    X = np.concatenate(blocks)
    chosen = choose_column(columns, label)
    name, values = columns[chosen]
    y, known, coding = read_labels(name, values, malignant, X)
    for index in np.flatnonzero(~known).tolist():
        fault = f"{quoted(values[index])} is neither of the two classes" if values[index] else "the label is empty"
        issue = Issue(name, "invalid_label", f"row {numbers[index]}, {quoted(name)}: {fault}")
        refused.setdefault(numbers[index], []).append(issue)
    sound = np.array([number not in refused for number in numbers])
    cautions = _repeats("measurements", (row.tobytes() for row in X), numbers) + _repeats("id", ids, numbers)
    return Dataset(Sample.unweighted(X, y).rows(sound), refused, [*table.all_notes([others[chosen]]), coding], cautions)


def load_wdbc() -> Sample:
    with WDBC.open("rb") as file:
        return read_dataset(Table(file)).sample


def fingerprint(sample: Sample) -> str:
    return hashlib.sha256(np.column_stack([sample.X, sample.y]).astype("<f8").tobytes()).hexdigest()


def _repeats(what: str, keys: Iterable[Hashable], numbers: list[int]) -> list[str]:
    first: dict[Hashable, int] = {}
    pairs = [
        (number, first[key])
        for key, number in zip(keys, numbers, strict=True)
        if key is not None and first.setdefault(key, number) != number
    ]
    if not pairs:
        return []
    return [
        f"Duplicate {what} in {len(pairs)} of {len(numbers)} rows (row {pairs[0][0]} repeats row {pairs[0][1]}). "
        "Duplicates leak across folds and count twice, so performance may look better than it is."
    ]
