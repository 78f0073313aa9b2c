"""A table's valid and labelled cases, for training or checking.

If a model fixes the features, open the table with `rows.open_table` and call `read_fixed`. If the user chooses them,
call `read_dataset`, or take its three steps to combine several tables.
"""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cytorisk.arrays import Integers, Mask
from cytorisk.errors import InputError, Issue, NoFeaturesError, counted, listed, quoted
from cytorisk.features.feature_set import WDBC, FeatureSet
from cytorisk.features.keys import name_key
from cytorisk.features.protocol import MeasurementProtocol, Words
from cytorisk.messages import Remark, RemarkCode, caution, note, option
from cytorisk.model.card import LeftOut
from cytorisk.reading.options import DEFAULT_OPTIONS, ReadOptions
from cytorisk.reading.tables.table import Source
from training.data.checks import (
    check_protocol_column,
    duplicate_cautions,
    notes_on_codes,
    notes_on_unknown_levels,
    remarks_on_levels,
    with_levels,
)
from training.data.groups import Subgroups, find_subgroups, group_names, patient_codes, patient_name, site_names
from training.data.labels import SIZE_FEATURE, Labels, read_labels, with_known_codes
from training.data.missing import NOTHING_MISSING, Missing, find_missing, words_for_numbers
from training.data.options import ColumnOptions
from training.data.roles import Roles
from training.data.rows import (
    OpenTable,
    Refusal,
    Rows,
    chosen_rows,
    describe_refusals,
    fixed_rows,
    group_refusals,
    open_table,
)
from training.data.sample import Sample, count_patients

WDBC_CSV = Path(__file__).with_name("wdbc.csv")
WDBC_CASES = 569
AS_FOUND = ColumnOptions()
# What stands for the id of a case that has none.
ROW_ID = re.compile(r"row \d+( of .+)?")
# These cautions are about how the command was given. They do not concern the model's users, so no card holds them.
FOR_THE_TRAINER = frozenset({"predictors_left_out", "feature_order", "words_for_numbers", "doubtful_levels"})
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
    subgroups: Sequence[Subgroups] = ()  # of the valid rows
    refusals: Sequence[Refusal] = ()  # the invalid rows, by reason, except for those that `missing` describes
    refused_sites: Sequence[str] = ()  # the site of each row whose values are invalid
    with_undiagnosed: Dataset | None = None  # if some cases have no diagnosis: all the cases, without diagnoses
    label_codes: dict[str, list[str]] = field(default_factory=dict)  # as in `Labels`

    def refuse_bad_rows(self) -> None:
        summary = counted(self.refused.total, "invalid row")
        for remark in self.remarks:
            if remark.code == "words_for_numbers":
                raise InputError(self.errors, f"{summary}. {remark.text.removesuffix('.')}")
        if self.missing.refusal:
            raise InputError(self.errors, self.missing.refusal)
        if self.can_be_fixed:
            advice = f"fix them, or leave them out with {option('skip_bad_rows', True)}"
            raise InputError(self.errors, f"{summary}; {advice}")

    @property
    def given_ids(self) -> list[str]:
        """The id of each valid row, or "" where the user gave none."""
        if not self.ids:
            return [""] * len(self.sample.y)
        return ["" if ROW_ID.fullmatch(case) else patient_name(case) for case in self.ids]

    def without(self, code: RemarkCode) -> Dataset:
        return replace(self, remarks=[remark for remark in self.remarks if remark.code != code])

    @property
    def cautions(self) -> list[str]:
        """The cautions that go on the model card."""
        return [one.text for one in self.remarks if one.severity == "caution" and one.code not in FOR_THE_TRAINER]

    def describe_refused(self) -> str:
        classes = "" if self.roles.label is None else f" ({self.refused})"
        return f"Refused {counted(self.refused.total, 'row')}{classes}, which are left out:"

    def refusal_reasons(self) -> list[str]:
        return [*(issue.message for issue in self.missing.issues), *describe_refusals(self.refusals)]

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
        if self.features.kind != "own":
            return []
        names = self.roles.own_names
        features = {*self.roles.features, *self.roles.categories}
        others = [name for k, name in enumerate(names) if k not in features]
        as_pandas_has_them = [f"Unnamed: {k}" for k, name in enumerate(names) if not name]
        return list(dict.fromkeys(others + as_pandas_has_them))

    @property
    def unit(self) -> str:
        """A sentence that says what counted as one patient."""
        if self.roles.patient is not None:
            return f"Patients were identified by the column {quoted(self.roles.name(self.roles.patient) or '')}."
        if self.sample.has_repeats:
            return "No patient column was used, so each id counted as its own patient."
        return "No patient column was used, so each row counted as its own patient."


def read_dataset(
    source: Source, options: ColumnOptions = AS_FOUND, reading: ReadOptions = DEFAULT_OPTIONS, *, impute: bool = False
) -> Dataset:
    """Read one training table. Its features are those that the options choose, or else WDBC's."""
    opened = open_for_training(source, options, reading, impute=impute)
    return training_dataset(training_rows(opened, options), options, impute=impute)


def open_for_training(source: Source, options: ColumnOptions, reading: ReadOptions, *, impute: bool) -> OpenTable:
    if options.chosen:
        return open_table(source, options, reading)
    if impute:
        message = (
            f"{option('impute', True)} applies only to your own features, because all 30 WDBC features are required. "
            f"Choose the columns with {option('features')}, such as {option('features', '*')}"
        )
        raise InputError.single("invalid_parameter", message, "impute")
    with _as_wdbc(options) as wdbc:
        return open_table(source, options, reading, wdbc)


def training_rows(opened: OpenTable, options: ColumnOptions) -> Rows:
    if options.chosen:
        return chosen_rows(opened, options)
    with _as_wdbc(options) as wdbc:
        return fixed_rows(opened, options, wdbc, None)


def training_dataset(rows: Rows, options: ColumnOptions, *, impute: bool) -> Dataset:
    if options.chosen:
        return _chosen_dataset(rows, options, impute=impute)
    return _fixed_dataset(rows, options, one_class=False)


@contextmanager
def _as_wdbc(options: ColumnOptions) -> Iterator[FeatureSet]:
    """Give WDBC's features. If a table turns out not to have them, say how to train on its own."""
    try:
        yield replace(WDBC, missing_markers=options.missing, protocol=MeasurementProtocol.to_learn(options.protocol))
    except NoFeaturesError as error:
        causes = "; ".join(issue.message for issue in error.errors)
        message = (
            f"the table's columns are not the 30 WDBC features ({causes}). To train on its own columns, name them "
            f"with {option('features')}, or select them all with {option('features', '*')}"
        )
        raise InputError.single("missing_feature", message, "features") from None


def read_fixed(
    opened: OpenTable,
    options: ColumnOptions,
    features: FeatureSet,
    *,
    fallback: FeatureSet | None = None,
    one_class: bool = False,
) -> Dataset:
    """Read the cases of a model's `features`.

    If most cases are impossible as `features`, they are read as `fallback`. `one_class` allows a table that has only
    cancers, or none.
    """
    return _fixed_dataset(fixed_rows(opened, options, features, fallback), options, one_class=one_class)


def _fixed_dataset(rows: Rows, options: ColumnOptions, *, one_class: bool) -> Dataset:
    labels = labels_of(rows, options, one_class=one_class)
    _check_protocol(rows, options)
    features = rows.layout.features
    dataset = _dataset(rows, features, labels, NOTHING_MISSING, notes_on_unknown_levels(rows.cases, features))
    if not (rows.unmatched or labels.faults):
        return dataset
    every_row = replace(rows.with_unmatched or rows, roles=replace(rows.roles, label=None))
    no_labels = labels_of(every_row, options, one_class=one_class)
    return replace(dataset, with_undiagnosed=_dataset(every_row, features, no_labels, NOTHING_MISSING, []))


def _chosen_dataset(rows: Rows, options: ColumnOptions, *, impute: bool) -> Dataset:
    """Learn the levels of the chosen categories, and find the valid rows.

    With `impute`, a row is valid unless it lacks most of its features.
    """
    labels = labels_of(rows, options, one_class=False)
    _check_protocol(rows, options)
    missing = find_missing(rows, labels, _patients(rows), impute=impute)
    remarks = missing.remarks + words_for_numbers(rows)
    valid = _valid_rows(rows, labels, missing)
    cases, features = with_levels(rows.cases, valid.tolist(), rows.layout.features)
    remarks += remarks_on_levels(cases, valid.tolist(), features)
    remarks += notes_on_codes(cases, valid, features.names)
    return _dataset(replace(rows, cases=cases), features, labels, missing, remarks)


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


def _dataset(rows: Rows, features: FeatureSet, labels: Labels, missing: Missing, remarks: list[Remark]) -> Dataset:
    """Gather the valid rows, and what there is to say about the others. `remarks` are those on the features."""
    table = rows.table
    roles = rows.roles
    errors = _errors(rows, labels)
    valid = _valid_rows(rows, labels, missing)
    sample = Sample.unweighted(rows.cases.X, labels.y, _patients(rows))
    sample = replace(sample, indicators=len(features) - features.numeric).rows(valid)
    remarks = [*rows.remarks, *remarks, *roles.remarks, *labels.remarks, *_remarks_on_patients(rows, sample)]
    remarks += _notes_on_repeated_ids(rows, valid)
    remarks += duplicate_cautions(sample, list(compress(table.row_numbers, valid)))
    sites = None if roles.site is None else site_names(table.column(roles.site), roles.name(roles.site) or "")
    return Dataset(
        sample=sample,
        features=features,
        roles=roles,
        errors=[*missing.issues, *(issue for issues in errors.values() for issue in issues)],
        refused=LeftOut(
            benign=int((~valid & labels.known & ~labels.y).sum()),
            malignant=int((~valid & labels.y).sum()),
            unlabelled=int((~valid & ~labels.known).sum()),
        ),
        unmatched=rows.unmatched,
        remarks=remarks,
        missing=missing,
        sites=None if sites is None else sites[valid],
        subgroups=_subgroups(rows, features, valid),
        refusals=group_refusals(errors),
        refused_sites=[] if sites is None else [str(sites[row]) for row, issues in rows.cases.errors.items() if issues],
        label_codes=labels.codes,
        words={name: list(compress(values, valid)) for name, values in rows.cases.words.items()},
        can_be_fixed=any(issues and number not in rows.unanswered for number, issues in errors.items()),
        ids=list(compress(_ids(rows), valid)),
        patient_names=list(compress(group_names(table.column(roles.patient)), valid)),
    )


def labels_of(rows: Rows, options: ColumnOptions, *, one_class: bool) -> Labels:
    column = rows.roles.label
    if column is None:
        unknown = np.zeros(len(rows.cases.ids), bool)
        return Labels(unknown, unknown, {}, [])
    if rows.labels is not None:
        return rows.labels
    features = rows.layout.features
    sizes = rows.cases.X[:, features.names.index(SIZE_FEATURE)] if features.kind == "wdbc" else None
    name = rows.roles.name(column) or ""
    cells = rows.table.column(column)
    if features.label_column and name_key(name) == name_key(features.label_column):
        options = with_known_codes(options, cells, features.label_codes)
    return read_labels(name, cells, options, sizes, one_class=one_class)


def _check_protocol(rows: Rows, options: ColumnOptions) -> None:
    if options.protocol:
        for name in rows.layout.features.protocol.columns:
            check_protocol_column(name, rows.cases.words[name])


def _valid_rows(rows: Rows, labels: Labels, missing: Missing) -> Mask:
    errors = _errors(rows, labels)
    return np.array([not issues and number not in missing.rows for number, issues in errors.items()], bool)


def _patients(rows: Rows) -> Integers:
    return patient_codes(rows.table.column(rows.roles.id), rows.table.column(rows.roles.patient))


def _ids(rows: Rows) -> list[str]:
    cells = rows.table.column(rows.roles.id)
    return [cell.strip() or f"row {number}" for cell, number in zip(cells, rows.table.row_numbers, strict=True)]


def _errors(rows: Rows, labels: Labels) -> dict[int, list[Issue]]:
    """Return the errors of every row, by its number."""
    numbers = rows.table.row_numbers
    name = rows.roles.name(rows.roles.label) or ""
    errors = {number: list(rows.cases.errors.get(row, ())) for row, number in enumerate(numbers)}
    for row, fault in labels.faults.items():
        errors[numbers[row]].append(Issue(name, "invalid_label", f"row {numbers[row]}, {quoted(name)}: {fault}"))
    return errors


def _remarks_on_patients(rows: Rows, sample: Sample) -> list[Remark]:
    remarks = []
    column = rows.roles.patient
    if column is not None or sample.has_repeats:
        text = f"{counted(len(sample.y), 'case')} of {counted(count_patients(sample.patients), 'patient')}"
        remarks.append(note("patients", text))
    unnamed = sum(not patient_name(cell) for cell in rows.table.column(column))
    if column is not None and unnamed:
        text = (
            f"{counted(unnamed, 'row')} named no patient, so each of their ids was counted as a separate patient. If "
            "some belong to the same patient, performance looks better than it is."
        )
        remarks.append(caution("patients", text))
    return remarks


def _notes_on_repeated_ids(rows: Rows, valid: Mask) -> list[Remark]:
    counts = Counter(filter(None, map(patient_name, compress(rows.table.column(rows.roles.id), valid))))
    repeated = [case_id for case_id, count in counts.items() if count > 1]
    if not repeated:
        return []
    text = (
        f"in {quoted(rows.roles.name(rows.roles.id) or '')}, {counted(len(repeated), 'id')} "
        f"{'repeat' if repeated[1:] else 'repeats'}, in {sum(counts[one] for one in repeated):,} rows. Each row is a "
        "separate case. To join diagnoses or compare predictions by id, give each case its own id"
    )
    return [note("repeated_ids", text, f". The repeated ids are {listed(repeated)}")]


def _subgroups(rows: Rows, features: FeatureSet, valid: Mask) -> list[Subgroups]:
    found = []
    levels = {rows.layout.word_columns.get(name): rows.cases.words.get(name) for name in features.category_names}
    for column in rows.roles.subgroups:
        words = levels.get(column)
        values = list(compress(words or rows.table.column(column), valid))
        found.append(find_subgroups(rows.roles.name(column) or "", values, features, is_category=bool(words)))
    return found
