"""A table's valid and labelled cases, for training or checking: the bundled WDBC, or a user's own."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cytorisk.errors import InputError, Issue, counted, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.protocol import Words
from cytorisk.limits import MAX_NAME_LENGTH
from cytorisk.messages import Remark, RemarkCode, caution, note, option
from cytorisk.model.card import LeftOut
from cytorisk.reading.options import DEFAULT_OPTIONS, ReadOptions
from cytorisk.reading.tables.table import Source
from training.data.checks import (
    NOTHING_MISSING,
    Missing,
    check_protocol_column,
    duplicate_cautions,
    find_missing,
    notes_on_codes,
    notes_on_unknown_levels,
    with_levels,
    words_for_numbers,
)
from training.data.labels import SIZE_FEATURE, Labels, read_labels
from training.data.options import ColumnOptions
from training.data.patients import group_names, patient_codes, patient_name
from training.data.roles import Roles
from training.data.rows import Rows, read_rows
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
    words: Words = field(default_factory=dict)  # of the valid rows
    can_be_fixed: bool = False  # false if every invalid row is one that the service refused, and so has no values
    ids: Sequence[str] = ()  # of the valid rows; such as "row 2" where there is none
    patient_names: Sequence[str] = ()  # of the valid rows; empty where there is none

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
    def from_wildcard(self) -> list[str]:
        """The features that only a glob asked for."""
        return [
            name
            for name, k in zip(self.features.names, self.roles.features, strict=False)
            if k in self.roles.from_wildcard
        ]

    @property
    def other_columns(self) -> list[str]:
        """The headings that a whole row of the table has besides its features. WDBC's cases have no others."""
        names, features = self.roles.own_names, {*self.roles.features, *self.roles.categories}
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
    """`features` and `fallback` are as in `read_rows`. `one_class` allows a table that has only cancers, or none.

    With `impute`, a row of chosen features is valid unless it lacks most of them.
    """
    is_chosen = features is None and bool(options.chosen)
    if impute and not is_chosen:
        message = (
            f"{option('impute', True)} applies only to your own features, because all 30 WDBC features are required. "
            f"Choose the columns with {option('features')}, such as {option('features', '*')}"
        )
        raise InputError.single("invalid_parameter", message, "impute")
    rows = read_rows(source, options, reading, features, fallback)
    table, cases, roles, features = rows.table, rows.cases, rows.roles, rows.layout.features
    labels = _labels(rows, options, one_class=one_class)
    for name in features.protocol.columns if options.protocol else ():
        check_protocol_column(name, cases.words[name])
    missing = (
        find_missing(cases, np.array(table.row_numbers), features, impute=impute) if is_chosen else NOTHING_MISSING
    )
    errors = _errors(rows, labels)
    bad = np.array([bool(issues) or number in missing.rows for number, issues in errors.items()], bool)
    if is_chosen:
        remarks = missing.notes + words_for_numbers(table, cases, rows.layout)
        cases, features = with_levels(cases, (~bad).tolist(), features)
    else:
        remarks = notes_on_unknown_levels(cases, features)
    patients = patient_codes(table.column(roles.id), table.column(roles.patient))
    sample = replace(Sample.unweighted(cases.X, labels.y, patients), indicators=len(features) - features.numeric)
    sample = sample.rows(~bad)
    remarks += notes_on_codes(sample.X, features.names) if is_chosen else []
    remarks += [*roles.remarks, *labels.remarks, *_remarks_on_patients(rows, sample)]
    remarks += duplicate_cautions(sample, np.array(table.row_numbers)[~bad])
    ids = (
        cell.strip() or f"row {number}" for cell, number in zip(table.column(roles.id), table.row_numbers, strict=True)
    )
    return Dataset(
        sample=sample,
        features=features,
        roles=roles,
        errors=[*missing.issues, *(issue for issues in errors.values() for issue in issues)],
        refused=LeftOut(
            benign=int((bad & labels.known & ~labels.y).sum()),
            malignant=int((bad & labels.y).sum()),
            unlabelled=int((bad & ~labels.known).sum()),
        ),
        unmatched=rows.unmatched,
        remarks=rows.remarks + remarks,
        missing=missing,
        sites=None if roles.site is None else _sites(table.column(roles.site), roles.name(roles.site) or "")[~bad],
        words={name: list(compress(values, ~bad)) for name, values in cases.words.items()},
        can_be_fixed=any(issues and number not in rows.unanswered for number, issues in errors.items()),
        ids=list(compress(ids, ~bad)),
        patient_names=list(compress(group_names(table.column(roles.patient)), ~bad)),
    )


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


def _labels(rows: Rows, options: ColumnOptions, *, one_class: bool) -> Labels:
    roles, features = rows.roles, rows.layout.features
    if roles.label is None:
        unknown = np.zeros(len(rows.cases.ids), bool)
        return Labels(unknown, unknown, {}, [])
    sizes = rows.cases.X[:, features.names.index(SIZE_FEATURE)] if features.kind == "wdbc" else None
    name, cells = roles.name(roles.label) or "", rows.table.column(roles.label)
    return read_labels(name, cells, options.malignant, options.benign, sizes, one_class=one_class)


def _errors(rows: Rows, labels: Labels) -> dict[int, list[Issue]]:
    """Of every row, by its number."""
    numbers, name = rows.table.row_numbers, rows.roles.name(rows.roles.label) or ""
    errors = {number: list(rows.cases.errors.get(row, ())) for row, number in enumerate(numbers)}
    for row, fault in labels.faults.items():
        errors[numbers[row]].append(Issue(name, "invalid_label", f"row {numbers[row]}, {quoted(name)}: {fault}"))
    return errors


def _remarks_on_patients(rows: Rows, sample: Sample) -> list[Remark]:
    remarks, column = [], rows.roles.patient
    if column is not None or sample.has_repeats:
        text = f"{counted(len(sample.y), 'case')} of {counted(count_patients(sample.patients), 'patient')}"
        remarks.append(note("patients", text))
    if column is not None and (unnamed := sum(not patient_name(cell) for cell in rows.table.column(column))):
        text = (
            f"{counted(unnamed, 'row')} named no patient, so each of their ids was counted as a separate patient. If "
            "some belong to the same patient, performance looks better than it is."
        )
        remarks.append(caution("patients", text))
    return remarks


def _sites(cells: Sequence[str], column: str) -> NDArray[np.str_]:
    sites = np.array([name[:MAX_NAME_LENGTH] or NO_SITE for name in group_names(cells)])
    if (count := len(np.unique(sites))) > MOST_SITES:
        fault = f"it has {count:,} different values, and at most {MOST_SITES} sites can be compared"
        raise InputError.single("invalid_parameter", f"{option('site', column)}: {fault}", "site")
    return sites
