"""Reading a table of cases for training or checking: the bundled WDBC, or a user's own."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cytorisk.errors import InputError, Issue, NoFeaturesError, counted, listed, quoted
from cytorisk.features.feature_set import WDBC, FeatureSet, own_features
from cytorisk.limits import MAX_NAME_LENGTH
from cytorisk.model.card import LeftOut
from cytorisk.option_names import option
from cytorisk.reading.cases import Cases
from cytorisk.reading.column_names import by_position, is_record_export
from cytorisk.reading.options import DEFAULT_OPTIONS, ReadOptions
from cytorisk.reading.tables.case_reader import CaseReader, Layout
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.tables.expected import Expected
from cytorisk.reading.tables.table import Source, Table
from cytorisk.remarks import Remark, RemarkCode, caution, note
from cytorisk.spreadsheet import from_text
from training.data.checks import (
    NOTHING_MISSING,
    Missing,
    duplicate_cautions,
    find_missing,
    notes_on_codes,
    words_for_numbers,
)
from training.data.diagnosis_list import ids_in, read_list
from training.data.labels import WITNESS, Labels, read_labels
from training.data.options import ColumnOptions
from training.data.own_output import latest_answers, refused_by_the_service
from training.data.patients import group_names, patient_codes, patient_name
from training.data.roles import Roles, assign_roles
from training.data.sample import Sample, count_patients

WDBC_CSV, WDBC_CASES = Path(__file__).with_name("wdbc.csv"), 569
AS_FOUND = ColumnOptions()
MOST_SITES, NO_SITE = 200, "(not given)"
# These cautions are about how the command was given. They do not concern the model's users, so no card holds them.
FOR_THE_TRAINER = frozenset({"predictors_left_out", "feature_order", "words_for_numbers"})
NONE_LEFT_OUT = LeftOut(benign=0, malignant=0, unlabelled=0)


@dataclass(frozen=True, eq=False)
class Dataset:
    sample: Sample  # the valid rows
    features: FeatureSet
    roles: Roles = field(default_factory=Roles)
    errors: list[Issue] = field(default_factory=list)  # of the invalid rows, in order
    refused: LeftOut = NONE_LEFT_OUT  # those rows, by class
    unmatched: int = 0  # rows that the diagnosis list has no diagnosis for
    remarks: list[Remark] = field(default_factory=list)
    missing: Missing = NOTHING_MISSING
    sites: NDArray[np.str_] | None = None  # of the valid rows
    can_be_fixed: bool = False  # false if every invalid row is one that the service refused, and so has no values

    def refuse_bad_rows(self) -> None:
        words = "".join(f". {remark.text[:-1]}" for remark in self.remarks if remark.code == "words_for_numbers")
        if words:
            raise InputError(self.errors, f"{counted(self.refused.total, 'invalid row')}{words}")
        if self.missing.refusal:
            raise InputError(self.errors, self.missing.refusal)
        if self.can_be_fixed:
            advice = f"fix them, or leave them out with {option('skip_bad_rows', True)}"
            raise InputError(self.errors, f"{counted(self.refused.total, 'invalid row')}; {advice}")

    def without(self, code: RemarkCode) -> "Dataset":
        """For a command that lacks the option that such a remark names."""
        return replace(self, remarks=[remark for remark in self.remarks if remark.code != code])

    @property
    def cautions(self) -> list[str]:
        """Those that go on the model card."""
        return [one.text for one in self.remarks if one.severity == "caution" and one.code not in FOR_THE_TRAINER]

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
    source: Source,
    options: ColumnOptions = AS_FOUND,
    reading: ReadOptions = DEFAULT_OPTIONS,
    features: FeatureSet | None = None,
    *,
    fallback: FeatureSet | None = None,
    one_class: bool = False,
    impute: bool = False,
) -> Dataset:
    """Read the cases of a model's `features`, or else of those that the options choose, or else of WDBC's.

    If most of the cases are impossible as `features`, they are read as `fallback`. `one_class` allows a table that
    has only cancers, or none. With `impute`, a row of chosen features is valid unless it lacks most of them.
    """
    table, layout = _open(source, options, reading, features, impute=impute)
    is_chosen, columns = layout is None, table.read_columns()
    listing, diagnoses = read_list(options, reading, table.names) or (None, None)
    columns, roles = assign_roles(columns, options, diagnoses, layout)
    layout = layout or _chosen_layout(table.names, roles, options)
    cases = _read_cases(table, layout, columns, fallback)
    remarks = [*table.remarks, *layout.notes(on_ignored=False)]
    unanswered = frozenset[int]()
    if is_record_export(table.names):
        refusals = refused_by_the_service(columns)
        unanswered = frozenset(columns.numbers[row] for row in refusals)
        kept = latest_answers(columns, cases, is_joined=roles.join is not None)
        columns, cases = columns.only(kept), replace(cases, errors=cases.errors | refusals).only(kept)
        if earlier := kept.count(False):
            text = f"left out {counted(earlier, 'earlier prediction')} for cases that were submitted again"
            remarks.append(note("earlier_predictions", text))
    every = len(cases.ids)
    if listing and roles.join:
        remarks += (remark.within("diagnosis list") for remark in listing.remarks + roles.join.notes())
        kept, notes = _diagnosed(columns, cases, roles)
        columns, cases, remarks = columns.only(kept), cases.only(kept), remarks + notes
    missing, features = NOTHING_MISSING, layout.features
    if is_chosen:
        missing = find_missing(cases, np.array(columns.numbers), features.names, impute=impute)
        remarks += missing.notes + words_for_numbers(columns, cases, layout)
        features = replace(features, most_missing=0)
    labels = _labels(columns, cases, roles, features, options, one_class=one_class)
    dataset = _assemble(columns, cases, roles, features, labels, missing, unanswered)
    return replace(dataset, remarks=remarks + dataset.remarks, unmatched=every - len(cases.ids))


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


def _open(
    source: Source, options: ColumnOptions, reading: ReadOptions, features: FeatureSet | None, *, impute: bool
) -> tuple[Table, Layout | None]:
    """There is no layout yet if the options choose the features."""
    if features is None and options.features:
        return Table(source, Expected.any_of([*options.features, *options.role_names]), reading), None
    if impute:
        message = (
            f"{option('impute', True)} applies only to your own features, because all 30 WDBC features are required. "
            f"Choose the columns with {option('features')}, such as {option('features', '*')}"
        )
        raise InputError.single("invalid_parameter", message, "impute")
    wanted = features or replace(WDBC, missing_markers=options.missing)
    try:
        table = Table(source, Expected.of(wanted), reading)
        return table, Layout.of(table.names, wanted, options.id)
    except NoFeaturesError as error:
        if features:
            raise
        causes = "; ".join(issue.message for issue in error.errors)
        message = (
            f"the table's columns are not the 30 WDBC features ({causes}). To train on its own columns, name them "
            f"with {option('features')}, or select them all with {option('features', '*')}"
        )
        raise InputError.single("missing_feature", message, "features") from None


def _chosen_layout(names: Sequence[str], roles: Roles, options: ColumnOptions) -> Layout:
    """Any value may be missing at first. `find_missing` then decides which rows can be used."""
    features = own_features([from_text(names[k]) for k in roles.features])
    features = replace(features, most_missing=len(features), missing_markers=options.missing)
    return Layout.of(names, features, None if roles.id is None else by_position(roles.id))


def _read_cases(table: Table, layout: Layout, columns: Columns, fallback: FeatureSet | None) -> Cases:
    try:
        return CaseReader(table, layout).read(columns)
    except InputError as error:
        if fallback is None or error.errors[0].code != "impossible_table":
            raise
    return CaseReader(table, replace(layout, features=fallback)).read(columns)


def _diagnosed(table: Columns, cases: Cases, roles: Roles) -> tuple[list[bool], list[Remark]]:
    """Which rows the list has a diagnosis for."""
    ids, diagnoses = ids_in(table.column(roles.id)), table.column(roles.label)
    # The id of a malformed row may be another cell, so the row stays, to be reported.
    shifted = {row for row, issues in cases.errors.items() if any(issue.code == "malformed_row" for issue in issues)}
    kept = [bool(diagnosis) or (ids[row] != "" and row in shifted) for row, diagnosis in enumerate(diagnoses)]
    notes = [note("join", f"joined {counted(sum(map(bool, diagnoses)), 'case')} to the diagnosis list")]
    if without := [case_id for case_id, keep in zip(ids, kept, strict=True) if not keep]:
        text = f"left out {counted(len(without), 'case')} with no diagnosis in the list"
        notes.append(note("rows_left_out", text, f": {listed(without)}"))
    return kept, notes


def _labels(
    table: Columns, cases: Cases, roles: Roles, features: FeatureSet, options: ColumnOptions, *, one_class: bool
) -> Labels:
    if roles.label is None:
        unknown = np.zeros(len(cases.ids), bool)
        return Labels(unknown, unknown, {}, [])
    sizes = cases.X[:, features.names.index(WITNESS)] if features.kind == "wdbc" else None
    name, cells = roles.name(roles.label) or "", table.column(roles.label)
    return read_labels(name, cells, options.malignant, options.benign, sizes, one_class=one_class)


def _assemble(
    table: Columns,
    cases: Cases,
    roles: Roles,
    features: FeatureSet,
    labels: Labels,
    missing: Missing,
    unanswered: frozenset[int],
) -> Dataset:
    errors = {number: list(cases.errors.get(row, ())) for row, number in enumerate(table.numbers)}
    name = roles.name(roles.label) or ""
    for row, fault in labels.faults.items():
        number = table.numbers[row]
        errors[number].append(Issue(name, "invalid_label", f"row {number}, {quoted(name)}: {fault}"))
    bad = np.array([bool(issues) or number in missing.rows for number, issues in errors.items()], bool)
    patients = table.column(roles.patient)
    sample = Sample.unweighted(cases.X, labels.y, patient_codes(table.column(roles.id), patients)).rows(~bad)
    remarks = [*notes_on_codes(sample.X, features.names), *roles.remarks, *labels.remarks]
    if roles.patient is not None or sample.has_repeats:
        text = f"{counted(len(sample.y), 'case')} of {counted(count_patients(sample.patients), 'patient')}"
        remarks.append(note("patients", text))
    remarks += duplicate_cautions(sample, np.array(table.numbers)[~bad])
    if roles.patient is not None and (unnamed := sum(not patient_name(cell) for cell in patients)):
        text = (
            f"{counted(unnamed, 'row')} named no patient, so each of their ids was counted as a separate patient. If "
            "some belong to the same patient, performance looks better than it is."
        )
        remarks.append(caution("patients", text))
    return Dataset(
        sample=sample,
        features=features,
        roles=roles,
        errors=[*missing.issues, *(issue for issues in errors.values() for issue in issues)],
        missing=missing,
        sites=None if roles.site is None else _sites(table.column(roles.site), roles.name(roles.site) or "")[~bad],
        refused=LeftOut(
            benign=int((bad & labels.known & ~labels.y).sum()),
            malignant=int((bad & labels.y).sum()),
            unlabelled=int((bad & ~labels.known).sum()),
        ),
        remarks=remarks,
        can_be_fixed=any(issues and number not in unanswered for number, issues in errors.items()),
    )


def _sites(cells: Sequence[str], column: str) -> NDArray[np.str_]:
    sites = np.array([name[:MAX_NAME_LENGTH] or NO_SITE for name in group_names(cells)])
    if (count := len(np.unique(sites))) > MOST_SITES:
        fault = f"it has {count:,} different values, and at most {MOST_SITES} sites can be compared"
        raise InputError.single("invalid_parameter", f"{option('site', column)}: {fault}", "site")
    return sites
