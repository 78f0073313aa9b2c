"""Labelled tables: the bundled WDBC, or a user's own."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.errors import InputError, Issue, counted, quoted
from cytorisk.features.feature_set import WDBC, FeatureSet
from cytorisk.model.card import LeftOut
from cytorisk.reading.tables.table import Table
from training.data.labels import WITNESS, Labelling, label_column, label_value, read_labels
from training.data.patients import patient_codes, patient_column, patient_name
from training.data.rows import Rows, read_rows
from training.data.sample import Sample

WDBC_CSV = Path(__file__).with_name("wdbc.csv")
AS_FOUND = Labelling()
NONE_LEFT_OUT = LeftOut(benign=0, malignant=0, unlabelled=0)


@dataclass(frozen=True, eq=False)
class Dataset:
    sample: Sample  # the sound rows
    features: FeatureSet
    errors: list[Issue] = field(default_factory=list)  # of the bad rows, in order
    refused: LeftOut = NONE_LEFT_OUT  # those rows, by class
    unmatched: int = 0  # rows that a second table has no diagnosis for
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)  # these go on the model card, so they name no id
    can_be_mended: bool = False  # false if every bad row is one that the service refused, and so has no values

    def refuse_bad_rows(self) -> None:
        if self.can_be_mended:
            advice = "mend them, or leave them out with --skip-bad-rows"
            raise InputError(self.errors, f"{counted(self.refused.total, 'bad row')}; {advice}")


def read_dataset(table: Table, labelling: Labelling = AS_FOUND, *, one_class: bool = False) -> Dataset:
    """`one_class` allows a table that has only cancers, or none."""
    rows = every = read_rows(table)
    if labelling.labels is None:
        column = label_column(rows.names, rows.cells, labelling.label, {*table.layout.features, table.layout.id})
    else:
        from training.data.diagnoses import with_diagnoses  # pandas is slow to import

        rows, column = with_diagnoses(rows, table, labelling.labels, labelling)
    name, values = rows.names[column], list(map(label_value, rows.cells[column]))
    sizes = rows.X[:, table.features.names.index(WITNESS)] if table.features is WDBC else None
    y, known, coding = read_labels(name, values, labelling.malignant, sizes, one_class=one_class)
    for index in np.flatnonzero(~known).tolist():
        fault = f"{quoted(values[index])} is neither of the two classes" if values[index] else "the label is empty"
        issue = Issue(name, "invalid_label", f"row {rows.numbers[index]}, {quoted(name)}: {fault}")
        rows.errors.setdefault(rows.numbers[index], []).append(issue)
    dataset = _assemble(table, rows, y, known, labelling.patient, {column})
    return replace(dataset, unmatched=len(every.ids) - len(rows.ids), notes=[*dataset.notes, coding])


def read_unlabelled(table: Table, patient: str | None) -> Dataset:
    """Its sample's `y` means nothing."""
    rows = read_rows(table)
    unknown = np.zeros(len(rows.ids), bool)
    return _assemble(table, rows, unknown, unknown, patient, set())


def load_wdbc() -> Sample:
    with WDBC_CSV.open("rb") as file:
        return read_dataset(Table(file, WDBC)).sample


def fingerprint(sample: Sample) -> str:
    return hashlib.sha256(np.column_stack([sample.X, sample.y]).astype("<f8").tobytes()).hexdigest()


def is_from_wdbc(sample: Sample) -> bool:
    """Whether these are the bundled cases, with all or some of their columns."""
    wdbc = load_wdbc()
    return np.array_equal(sample.y, wdbc.y) and set(map(bytes, sample.X.T)) <= set(map(bytes, wdbc.X.T))


def _assemble(table: Table, rows: Rows, y: Mask, known: Mask, patient: str | None, used: set[int]) -> Dataset:
    column = patient_column(rows.names, patient, set(table.layout.features))
    patients = [""] * len(y) if column is None else list(map(patient_name, rows.cells[column]))
    bad = np.array([number in rows.errors for number in rows.numbers], bool)
    sample = Sample.unweighted(rows.X, y, patient_codes(rows.ids, patients)).rows(~bad)
    notes = [*table.all_notes(used | {column}), *rows.notes]
    cautions = _copies(sample.X, np.array(rows.numbers)[~bad], sample.patients)
    if column is not None or len(set(sample.patients)) < len(sample.y):
        source = "their ids" if column is None else quoted(rows.names[column])
        notes.append(
            f"{counted(len(sample.y), 'case')} of {counted(len(set(sample.patients)), 'patient')}, by {source}"
        )
    if column is not None and "" in patients:
        cautions.append(
            f"{counted(patients.count(''), 'row')} named no patient, and each id among them counts as one. If some "
            "share a patient, performance looks better than it is."
        )
    refused = LeftOut(
        benign=int((bad & known & ~y).sum()), malignant=int((bad & y).sum()), unlabelled=int((bad & ~known).sum())
    )
    can_be_mended = any(number in rows.errors and number not in rows.unanswered for number in rows.numbers)
    errors = [issue for number in rows.numbers for issue in rows.errors.get(number, ())]
    return Dataset(sample, table.features, errors, refused, 0, notes, cautions, can_be_mended)


def _copies(X: Floats, numbers: Integers, patients: Integers) -> list[str]:
    """Equal rows of different patients. Grades on a few scales are often equal by chance, so they do not count."""
    first: dict[bytes, int] = {}
    pairs = [(row, first.setdefault(values.tobytes(), row)) for row, values in enumerate(X)]
    pairs = [(row, other) for row, other in pairs if patients[row] != patients[other] and (X[row] % 1 != 0).sum() > 2]
    if not pairs:
        return []
    row, other = numbers[list(pairs[0])]
    return [
        f"Duplicate measurements in {len(pairs)} of {len(X)} rows (row {row} repeats row {other}). "
        "Duplicates leak across folds and count twice, so performance may look better than it is."
    ]
