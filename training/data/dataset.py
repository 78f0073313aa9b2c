"""Reading a table of cases for training or checking: the bundled WDBC, or a user's own."""

import hashlib
import io
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from cytorisk.errors import InputError, Issue, NoFeaturesError, counted, listed, quoted
from cytorisk.features.feature_set import WDBC, FeatureSet, own_features
from cytorisk.limits import MAX_NAME_LENGTH
from cytorisk.model.card import LeftOut
from cytorisk.option_names import option
from cytorisk.reading.column_names import by_position, id_column
from cytorisk.reading.options import DEFAULT_OPTIONS, ReadOptions
from cytorisk.reading.tables.columns import Columns, read_columns
from cytorisk.reading.tables.table import Table
from cytorisk.reading.workbooks.choosing import AmbiguousSheetError
from cytorisk.spreadsheet import from_text
from training.data.checks import NOTHING_MISSING, Missing, duplicate_cautions, find_missing, notes_on_codes
from training.data.diagnosis_list import Join, ids_in
from training.data.labels import WITNESS, Labels, read_labels
from training.data.patients import group_names, patient_codes, patient_name
from training.data.roles import ColumnOptions, Roles, assign_roles
from training.data.sample import Sample, count_patients
from training.data.whole_table import Rows, read_rows

WDBC_CSV, WDBC_CASES = Path(__file__).with_name("wdbc.csv"), 569
AS_FOUND = ColumnOptions()
MOST_SITES, NO_SITE = 200, "(not given)"
NONE_LEFT_OUT = LeftOut(benign=0, malignant=0, unlabelled=0)


@dataclass(frozen=True, eq=False)
class Dataset:
    sample: Sample  # the valid rows
    features: FeatureSet
    roles: Roles = field(default_factory=Roles)
    errors: list[Issue] = field(default_factory=list)  # of the invalid rows, in order
    refused: LeftOut = NONE_LEFT_OUT  # those rows, by class
    unmatched: int = 0  # rows that the diagnosis list has no diagnosis for
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)  # these go on the model card, so they name no id
    missing: Missing = NOTHING_MISSING
    sites: NDArray[np.str_] | None = None  # of the valid rows
    can_be_fixed: bool = False  # false if every invalid row is one that the service refused, and so has no values

    def refuse_bad_rows(self) -> None:
        if self.missing.refusal:
            raise InputError(self.errors, self.missing.refusal)
        if self.can_be_fixed:
            advice = f"fix them, or leave them out with {option('skip_bad_rows', True)}"
            raise InputError(self.errors, f"{counted(self.refused.total, 'invalid row')}; {advice}")

    def with_note_on_sites(self) -> "Dataset":
        """For a command that has the option that the note names."""
        return replace(self, notes=self.notes + self.roles.notes_on_sites())

    def describe_reading(self) -> list[str]:
        """The columns' roles and the notes, as lines for a person."""
        return [self.roles.as_text(), *(f"Note: {note}" for note in self.notes)]

    def describe_bad_rows(self) -> list[str]:
        summary = f"Refused {counted(self.refused.total, 'row')} ({self.refused}), which are left out:"
        return [str(InputError(self.errors, summary))] if self.errors else []

    @property
    def left_out(self) -> LeftOut:
        return self.refused.model_copy(update={"unlabelled": self.refused.unlabelled + self.unmatched})

    @property
    def globbed(self) -> list[str]:
        """The features that only a glob asked for."""
        return [
            name for name, k in zip(self.features.names, self.roles.features, strict=False) if k in self.roles.globbed
        ]

    @property
    def other_columns(self) -> list[str]:
        """The headings that a whole row of the table has besides its features. WDBC's cases have no others."""
        names = self.roles.names[: -len(self.roles.join.table.names)] if self.roles.join else self.roles.names
        features = set(self.roles.features)
        others = [name for k, name in enumerate(names) if k not in features]
        as_pandas_has_them = [f"Unnamed: {k}" for k, name in enumerate(names) if not name]
        return list(dict.fromkeys(others + as_pandas_has_them)) if self.features.kind == "own" else []

    @property
    def unit(self) -> str:
        """A sentence that says what counted as one patient."""
        if self.roles.patient is not None:
            return f"Patients were identified by the column {quoted(self.roles.name(self.roles.patient) or '')}."
        if self.sample.has_repeats:
            return "No patient column was used, so each id counted as its own patient."
        return "No patient column was used, so each row counted as its own patient."


def read_dataset(
    file: IO[bytes],
    options: ColumnOptions = AS_FOUND,
    reading: ReadOptions = DEFAULT_OPTIONS,
    features: FeatureSet | None = None,
    *,
    one_class: bool = False,
    impute: bool = False,
) -> Dataset:
    """With a model's `features`, or else those that the options choose, or else WDBC's.

    `one_class` allows a table that has only cancers, or none. With `impute`, a row of chosen features is valid
    unless it lacks most of them.
    """
    is_chosen = features is None and bool(options.features)
    if is_chosen:
        # The file is read twice: as text to choose the columns, and then just as `predict` will read it.
        columns = read_columns(file, [*options.features, *_named(options)], reading)
        roles = assign_roles(columns, options, _diagnosis_list(options, reading, columns))
        del columns
        features = own_features([from_text(roles.names[k]) for k in roles.features])
        key = None if roles.id is None else by_position(roles.id)
        rows = read_rows(Table(file, replace(features, most_missing=len(features)), replace(reading, id_column=key)))
    elif impute:
        message = (
            f"{option('impute', True)} applies only to your own features, because all 30 WDBC features are required. "
            f"Choose the columns with {option('features')}, such as {option('features', '*')}"
        )
        raise InputError.single("invalid_parameter", message, "impute")
    else:
        table = _open(file, features, replace(reading, id_column=options.id))
        features, rows = table.features, read_rows(table)
        diagnoses = _diagnosis_list(options, reading, rows.as_columns())
        roles = assign_roles(rows.as_columns(), options, diagnoses, table.layout.features, features.id_column)
    every = len(rows.numbers)
    if roles.join:
        rows = _diagnosed(rows, roles, roles.join)
    missing = find_missing(rows, features.names, impute=impute) if is_chosen else NOTHING_MISSING
    dataset = _assemble(rows, roles, features, _labels(rows, roles, features, options, one_class=one_class), missing)
    return replace(dataset, unmatched=every - len(rows.numbers))


def load_wdbc() -> Sample:
    with WDBC_CSV.open("rb") as file:
        return read_dataset(file).sample


def fingerprint(sample: Sample) -> str:
    return hashlib.sha256(np.column_stack([sample.X, sample.y]).astype("<f8").tobytes()).hexdigest()


def is_from_wdbc(sample: Sample) -> bool:
    """Whether these are the bundled cases, with all or some of their columns."""
    if len(sample.y) != WDBC_CASES:
        return False
    wdbc = load_wdbc()
    return np.array_equal(sample.y, wdbc.y) and set(map(bytes, sample.X.T)) <= set(map(bytes, wdbc.X.T))


def _named(options: ColumnOptions) -> list[str]:
    return [name for name in (options.label, options.patient, options.id, options.site) if name]


def _open(file: IO[bytes], features: FeatureSet | None, reading: ReadOptions) -> Table:
    try:
        return Table(file, features or WDBC, reading)
    except NoFeaturesError as error:
        if features:
            raise
        causes = "; ".join(issue.message for issue in error.errors)
        message = (
            f"the table's columns are not the 30 WDBC features ({causes}). To train on its own columns, name them "
            f"with {option('features')}, or select them all with {option('features', '*')}"
        )
        raise InputError.single("missing_feature", message, "features") from None


def _diagnosis_list(options: ColumnOptions, reading: ReadOptions, cases: Columns) -> Columns | None:
    if options.labels is None:
        return None
    key = id_column(cases.names, None)
    named = [*_named(options), options.labels_id, None if key is None else cases.names[key], "diagnosis"]
    try:
        return read_columns(io.BytesIO(options.labels), list(filter(None, named)), replace(reading, sheet=None))
    except AmbiguousSheetError as error:
        fault = (
            f"more than one sheet could contain it ({listed(error.titles, 10)}); save the right sheet as its own file"
        )
        raise InputError.single("ambiguous_table", f"the diagnosis list: {fault}", "labels") from None
    except InputError as error:
        raise error.within("the diagnosis list") from None


def _diagnosed(rows: Rows, roles: Roles, join: Join) -> Rows:
    """The rows that the list has a diagnosis for, with its columns after their own."""
    ids = ids_in(rows.column(roles.id))
    rows = replace(rows, names=roles.names, cells=[*rows.cells, *join.beside(ids)])
    diagnoses, notes = rows.column(roles.label), [*rows.notes, *join.notes()]
    # The id of a malformed row may be another cell, so the row stays, to be reported.
    kept = [
        bool(diagnosis) or (case_id != "" and _is_shifted(rows, number))
        for diagnosis, case_id, number in zip(diagnoses, ids, rows.numbers, strict=True)
    ]
    notes.append(f"joined {counted(sum(map(bool, diagnoses)), 'case')} to the diagnosis list")
    if without := [case_id for case_id, keep in zip(ids, kept, strict=True) if not keep]:
        notes.append(f"left out {counted(len(without), 'case')} with no diagnosis in the list: {listed(without)}")
    return replace(rows.only(kept), notes=notes)


def _is_shifted(rows: Rows, number: int) -> bool:
    return any(issue.code == "malformed_row" for issue in rows.errors.get(number, ()))


def _labels(rows: Rows, roles: Roles, features: FeatureSet, options: ColumnOptions, *, one_class: bool) -> Labels:
    if roles.label is None:
        unknown = np.zeros(len(rows.numbers), bool)
        return Labels(unknown, unknown, {}, "", [])
    sizes = rows.X[:, features.names.index(WITNESS)] if features.kind == "wdbc" else None
    name, cells = roles.name(roles.label) or "", rows.column(roles.label)
    return read_labels(name, cells, options.malignant, options.benign, sizes, one_class=one_class)


def _assemble(rows: Rows, roles: Roles, features: FeatureSet, labels: Labels, missing: Missing) -> Dataset:
    errors, name = {number: list(rows.errors.get(number, ())) for number in rows.numbers}, roles.name(roles.label) or ""
    for index, fault in labels.faults.items():
        number = rows.numbers[index]
        errors[number].append(Issue(name, "invalid_label", f"row {number}, {quoted(name)}: {fault}"))
    bad = np.array([bool(issues) or number in missing.rows for number, issues in errors.items()], bool)
    patients = rows.column(roles.patient)
    sample = Sample.unweighted(rows.X, labels.y, patient_codes(rows.column(roles.id), patients)).rows(~bad)
    notes = [*rows.notes, *missing.notes, *notes_on_codes(sample.X, features.names)]
    if labels.coding:
        notes.append(f"in {quoted(name)}, {labels.coding}")
    if roles.patient is not None or sample.has_repeats:
        notes.append(f"{counted(len(sample.y), 'case')} of {counted(count_patients(sample.patients), 'patient')}")
    cautions = [*roles.cautions, *labels.cautions, *duplicate_cautions(sample, np.array(rows.numbers)[~bad])]
    if roles.patient is not None and (unnamed := sum(not patient_name(cell) for cell in patients)):
        cautions.append(
            f"{counted(unnamed, 'row')} named no patient, so each of their ids was counted as a separate patient. If "
            "some belong to the same patient, performance looks better than it is."
        )
    return Dataset(
        sample=sample,
        features=features,
        roles=roles,
        errors=[*missing.issues, *(issue for issues in errors.values() for issue in issues)],
        missing=missing,
        sites=None if roles.site is None else _sites(rows.column(roles.site), roles.name(roles.site) or "")[~bad],
        refused=LeftOut(
            benign=int((bad & labels.known & ~labels.y).sum()),
            malignant=int((bad & labels.y).sum()),
            unlabelled=int((bad & ~labels.known).sum()),
        ),
        notes=notes,
        cautions=cautions,
        can_be_fixed=any(issues and number not in rows.unanswered for number, issues in errors.items()),
    )


def _sites(cells: Sequence[str], column: str) -> NDArray[np.str_]:
    sites = np.array([name[:MAX_NAME_LENGTH] or NO_SITE for name in group_names(cells)])
    if (count := len(np.unique(sites))) > MOST_SITES:
        fault = f"it has {count:,} different values, and at most {MOST_SITES} sites can be compared"
        raise InputError.single("invalid_parameter", f"{option('site', column)}: {fault}", "site")
    return sites
