"""From a file or a frame to its cases: open the table, give its columns their roles, and keep the rows that count."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from cytorisk.errors import Code, InputError, Issue, counted, listed, listed_in_full
from cytorisk.features.categories import Category
from cytorisk.features.feature_set import FeatureSet, own_features
from cytorisk.features.keys import name_key
from cytorisk.features.protocol import MeasurementProtocol
from cytorisk.messages import Remark, note, option
from cytorisk.reading.cases import Cases
from cytorisk.reading.column_names import by_position, is_record_export
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables.case_reader import CaseReader, Layout
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.tables.expected import Expected
from cytorisk.reading.tables.table import Source, Table
from cytorisk.reading.values import SWAP_MARKS, could_be_read
from cytorisk.spreadsheet import from_text
from training.data.diagnosis_list import DiagnosisList, ids_in, read_list, usable_names
from training.data.groups import patient_name
from training.data.labels import Labels, label_value
from training.data.options import ColumnOptions
from training.data.own_output import latest_answers, refused_by_the_service
from training.data.roles import Roles, asked_columns, chosen_roles, fixed_roles

MOST_REASONS = 8
MOST_ROWS = 5


@dataclass(frozen=True, eq=False)
class OpenTable:
    """A table whose header has been found and whose cells have been read. No column has a meaning yet."""

    table: Table  # knows the decimal mark, and what was assumed about the file
    columns: Columns
    diagnosis_list: DiagnosisList | None = None

    @property
    def diagnoses(self) -> Columns | None:
        return self.diagnosis_list.columns if self.diagnosis_list else None


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's rows, both as text and as cases."""

    table: Columns  # with the diagnosis list's columns, if there is one
    cases: Cases
    layout: Layout
    roles: Roles
    remarks: list[Remark]
    unanswered: frozenset[int] = frozenset()  # the numbers of a decision record's rows that the service refused
    unmatched: int = 0  # how many rows were left out because the diagnosis list has no diagnosis for them
    with_unmatched: Rows | None = None  # the rows before any were left out for that
    labels: Labels | None = None  # once they have been read

    def only(self, kept: Sequence[bool], remarks: list[Remark]) -> Self:
        labels = self.labels.only(kept) if self.labels else None
        cases = self.cases.only(kept)
        return replace(self, table=self.table.only(kept), cases=cases, labels=labels, remarks=self.remarks + remarks)


def open_table(
    source: Source, options: ColumnOptions, reading: ReadOptions, features: FeatureSet | None = None
) -> OpenTable:
    """Open a table and its diagnosis list.

    The header is recognised by a model's `features`, or else by the columns that the options name.
    """
    expected = Expected.of(features) if features else Expected.any_of([*options.chosen, *options.role_names])
    table = Table(source, expected, reading)
    diagnosis_list = read_list(options, reading, table.names)
    return OpenTable(table, table.read_columns(), diagnosis_list)


def fixed_rows(opened: OpenTable, options: ColumnOptions, features: FeatureSet, fallback: FeatureSet | None) -> Rows:
    """Read the cases of a model's `features`. If most of them are impossible, read them as `fallback`."""
    layout = _fixed_layout(opened.columns.names, opened.diagnoses, features, options)
    if options.patient is None and features.patient_column and _has_patients(opened, features.patient_column):
        options = replace(options, patient=features.patient_column)
    columns, roles = fixed_roles(opened.columns, opened.diagnoses, options, layout)
    try:
        return _read_rows(opened, columns, roles, layout)
    except InputError as error:
        if fallback is None or error.errors[0].code != "impossible_table":
            raise
    rows = _read_rows(opened, columns, roles, replace(layout, features=fallback))
    return replace(rows, layout=layout)


def chosen_rows(opened: OpenTable, options: ColumnOptions) -> Rows:
    """Read the cases of the features that the options choose. Their categories have no levels yet."""
    columns, roles = chosen_roles(opened.columns, opened.diagnoses, options)
    return _read_rows(opened, columns, roles, _chosen_layout(roles, options))


def _read_rows(opened: OpenTable, columns: Columns, roles: Roles, layout: Layout) -> Rows:
    reader = CaseReader(opened.table, layout)
    remarks = [*opened.table.remarks, *layout.notes(on_ignored=False)]
    if opened.diagnosis_list and roles.join:
        listing = opened.diagnosis_list.table
        columns = _in_one_notation(columns, reader, listing)
        remarks += [remark.within("diagnosis list") for remark in listing.remarks + roles.join.notes()]
    cases = reader.read(columns)
    rows = Rows(columns, cases, layout, roles, remarks + reader.tally.notes)
    if is_record_export(opened.columns.names):
        rows = _latest(rows)
    return _diagnosed(rows) if roles.join else rows


def _has_patients(opened: OpenTable, heading: str) -> bool:
    """Return whether the cases or their diagnosis list name patients under this heading."""
    for table in filter(None, (opened.columns, opened.diagnoses)):
        for name, cells in zip(table.names, table.cells, strict=True):
            if name_key(name) == name_key(heading):
                return any(map(patient_name, cells))
    return False


def _fixed_layout(names: list[str], diagnoses: Columns | None, features: FeatureSet, options: ColumnOptions) -> Layout:
    """Find a model's inputs. Those that the cases lack may be in the diagnosis list, as in training."""

    def input_of(name: str) -> str | None:
        feature = features.feature_of(name)
        return features.input_of.get(feature, feature) if feature else features.words_of(name)

    given = {None, *map(input_of, names)}
    usable = usable_names(names, diagnoses, lambda name: input_of(name) not in given)
    if options.protocol:  # as the table spells them
        columns = [from_text(usable[k]) for k in asked_columns(usable, options.protocol, "protocol")]
        taken = [name for name in columns if features.feature_of(name)]
        if taken:
            message = f"{option('protocol', taken[0])}: that column is a measurement"
            raise InputError.single("invalid_parameter", message, "protocol")
        features = replace(features, protocol=MeasurementProtocol.to_learn(columns))
    return Layout.of(usable, features, options.id)


def _chosen_layout(roles: Roles, options: ColumnOptions) -> Layout:
    """At first any value may be missing and no level is known, because both depend on which rows are valid."""
    names = [from_text(name) for name in roles.names]
    categories = [Category(names[k], (), roles.blank_levels.get(k)) for k in roles.categories]
    features = own_features([names[k] for k in roles.features], categories=categories)
    protocol = MeasurementProtocol.to_learn([names[k] for k in roles.protocol])
    features = replace(_allowing_any_gaps(features), missing_markers=options.missing, protocol=protocol)
    used = {*roles.features, *roles.categories, *roles.protocol}
    usable = [name if k < len(roles.own_names) or k in used else "" for k, name in enumerate(roles.names)]
    return Layout.of(usable, features, None if roles.id is None else by_position(roles.id))


def _allowing_any_gaps(features: FeatureSet) -> FeatureSet:
    return replace(features, most_missing=len(features))


def _in_one_notation(columns: Columns, reader: CaseReader, listing: Table) -> Columns:
    """Rewrite the diagnosis list's numbers with the cases' decimal mark, if the two differ."""
    own = len(columns.own_names)
    cells = list(columns.cells)
    from_list = [k for k in reader.layout.used if k >= own]
    if listing.decimal_mark([k - own for k in from_list]) != reader.mark:
        for k in from_list:
            cells[k] = [cell.translate(SWAP_MARKS) if could_be_read(cell) else cell for cell in cells[k]]
    return replace(columns, cells=cells)


def _latest(rows: Rows) -> Rows:
    """Keep the latest answer for each case of a decision record."""
    refusals = refused_by_the_service(rows.table)
    kept = latest_answers(rows.table, rows.cases, is_joined=rows.roles.join is not None)
    text = f"left out {counted(kept.count(False), 'earlier prediction')} for cases that were submitted again"
    cases = replace(rows.cases, errors=rows.cases.errors | refusals)
    rows = replace(rows, cases=cases, unanswered=frozenset(rows.table.row_numbers[row] for row in refusals))
    rows = rows.only(kept, [] if all(kept) else [note("earlier_predictions", text)])
    return replace(rows, remarks=[*rows.remarks, *_notes_on_unrecorded(rows)])


def _notes_on_unrecorded(rows: Rows) -> list[Remark]:
    """Note the scored cases that lack a value of the model's protocol, as those of schema 1 or another model may."""
    protocol = rows.layout.features.protocol
    notes = []
    for name in protocol.columns:
        words = rows.cases.words.get(name, ())
        count = sum(word is None and row not in rows.cases.errors for row, word in enumerate(words))
        if count and name in protocol.values:
            text = f"the record has no {listed([name])} for {counted(count, 'case')}, so it is not compared there"
            notes.append(note("absent_columns", text))
    return notes


def _diagnosed(rows: Rows) -> Rows:
    """Keep the cases that the diagnosis list has a diagnosis for."""
    ids = ids_in(rows.table.column(rows.roles.id))
    diagnoses = list(map(label_value, rows.table.column(rows.roles.label)))
    # The id of a malformed row may be another cell, so the row stays, to be reported.
    shifted = {row for row, issues in rows.cases.errors.items() if any(one.code == "malformed_row" for one in issues)}
    kept = [bool(diagnosis) or (ids[row] != "" and row in shifted) for row, diagnosis in enumerate(diagnoses)]
    notes = [note("join", f"joined {counted(sum(map(bool, diagnoses)), 'case')} to the diagnosis list")]
    without = [case_id for case_id, keep in zip(ids, kept, strict=True) if not keep]
    if without:
        text = f"left out {counted(len(without), 'case')} with no diagnosis in the list"
        notes.append(note("rows_left_out", text, f": {listed(without)}"))
    return replace(rows.only(kept, notes), unmatched=len(without), with_unmatched=rows if without else None)


@dataclass(frozen=True)
class Refusal:
    """The rows that were refused for one reason."""

    code: Code
    columns: list[str]
    rows: list[int]  # as a spreadsheet numbers them
    first: str  # the message of the first row

    def __str__(self) -> str:
        if len(self.rows) == 1:
            return self.first
        rows = ", ".join(map(str, self.rows[:MOST_ROWS]))
        if len(self.rows) > MOST_ROWS:
            rows += f" and {len(self.rows) - MOST_ROWS:,} more"
        columns = f", for {listed_in_full(self.columns)}" if len(self.columns) > 1 else ""
        return f"{counted(len(self.rows), 'row')} ({rows}){columns}. The first is {self.first}"


def group_refusals(errors: Mapping[int, Sequence[Issue]]) -> list[Refusal]:
    """Group rows, given by number, by their first error. The most common reason comes first."""
    groups: dict[tuple[Code, str], dict[int, Issue]] = defaultdict(dict)
    for number, issues in errors.items():
        if issues:
            issue = issues[0]
            # A record keeps the message of a refusal, but not its code or column. Its numbers and quotations vary.
            wording = "" if issue.field else re.sub(r"\d+|'.*'", "", issue.message)
            groups[issue.code, wording][number] = issue
    refusals = []
    for (code, _), by_row in groups.items():
        columns = list(dict.fromkeys(issue.field for issue in by_row.values() if issue.field))
        refusals.append(Refusal(code, columns, list(by_row), next(iter(by_row.values())).message))
    return sorted(refusals, key=lambda refusal: -len(refusal.rows))


def describe_refusals(refusals: Sequence[Refusal]) -> list[str]:
    """Return a line for each of the most common reasons, and one for all the others."""
    lines = [str(refusal) for refusal in refusals[:MOST_REASONS]]
    others = sum(len(refusal.rows) for refusal in refusals[MOST_REASONS:])
    if others:
        lines.append(f"and {counted(others, 'more row')}, for other reasons")
    return lines
