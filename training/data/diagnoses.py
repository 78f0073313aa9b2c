"""`--labels`: joining diagnoses, and patients, from a second table."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from cytorisk.commands.terminal import open_data
from cytorisk.errors import InputError, counted, listed, quoted
from cytorisk.reading.roles import ID_NAMES, PATIENT_NAMES, columns_named, usual_column
from cytorisk.reading.tables.columns import Columns, read_columns
from cytorisk.reading.tables.table import Table
from cytorisk.spreadsheet import from_text
from training.data.labels import Labelling, label_column, label_value
from training.data.patients import patient_name
from training.data.rows import Rows


def with_diagnoses(rows: Rows, cases: Table, path: Path, labelling: Labelling) -> tuple[Rows, int]:
    """The rows that have a diagnosis there, with new columns for it and any patient; and the diagnosis's column."""
    if cases.layout.id is None:
        raise InputError.single(
            "invalid_id",
            "--labels joins by id, and the cases have no id column; give it a heading, and name that with --id",
        )
    id_name, options = rows.names[cases.layout.id], cases.options
    try:
        with open_data(str(path)) as file:
            table = read_columns(file, list(filter(None, [id_name, labelling.label, labelling.patient])), options)
        key, label, patient = _roles(table, id_name, labelling)
        if set(columns_named(rows.names, table.names[key])) - {cases.layout.id}:
            message = f"it goes by {quoted(table.names[key])}, but the cases' ids are {quoted(id_name)}"
            raise InputError.single("ambiguous_table", f"{message}; name the column to join by with --id")
        known = _one_row_an_id(table, key, label, patient)
    except InputError as error:
        raise InputError(error.errors, f"--labels {path}: {error.detail}") from None
    keys = pd.Index([from_text(str(case_id or "")) for case_id in rows.ids])
    joined = known.reindex(keys, fill_value="")
    without = keys[joined.label == ""]
    if len(without) == len(keys):
        message = (
            f"no id has a diagnosis in {path}: the cases have {listed(keys[:3])}, and it has {listed(known.index[:3])}"
        )
        raise InputError.single("invalid_label", f"{message}. Ids are text, so 007 is not 7")
    notes = [f"{path}: {note}" for note in table.notes]
    cases_joined = counted(len(keys) - len(without), "case")
    notes.append(f"joined {cases_joined} by their {quoted(id_name)} to {quoted(table.names[key])} in {path}")
    if len(without):
        notes.append(f"left out {counted(len(without), 'case')} with no diagnosis there: {listed(without)}")
    if len(unused := known.index.difference(keys, sort=False)):
        notes.append(f"{counted(len(unused), 'id')} there matched no case: {listed(unused)}")
    names, cells = [*rows.names, table.names[label]], [*rows.cells, list(joined.label)]
    if patient is not None and patient != key:
        # It takes the place of a column of the same name among the cases.
        names = ["" if name == table.names[patient] else name for name in names] + [table.names[patient]]
        cells.append(list(joined.patient))
    widened = replace(rows, names=names, cells=cells, notes=rows.notes + notes)
    return widened.only(list(joined.label != "")), len(rows.names)


def _roles(table: Columns, id_name: str, labelling: Labelling) -> tuple[int, int, int | None]:
    """The columns of the id, the diagnosis and the patient."""
    names = table.names
    patient = usual_column(names, PATIENT_NAMES)
    if labelling.patient is not None:
        patient = next(iter(columns_named(names, labelling.patient)), None)
    key = next(iter(columns_named(names, id_name)), usual_column(names, ID_NAMES, {patient}))
    label = label_column(names, table.cells, labelling.label, {key})
    if label_value(names[label]) in {"M", "B"}.intersection(map(label_value, table.cells[label])):
        message = f"its first row is a case, not a header; add a row such as {quoted(f'{id_name},diagnosis')} above it"
        raise InputError.single("ambiguous_table", message)
    # Patients' numbers could match samples' by chance, so they are never taken for the ids.
    spare = [k for k, name in enumerate(names) if name and k not in (label, patient)]
    if key is None and len(spare) != 1:
        advice = f"head it {quoted(id_name)}, or name the cases' column that matches it with --id"
        raise InputError.single("ambiguous_table", f"which of {listed(names)} holds the ids is not clear; {advice}")
    return spare[0] if key is None else key, label, patient


def _one_row_an_id(table: Columns, key: int, label: int, patient: int | None) -> pd.DataFrame:
    if table.malformed:
        message = (
            f"row {table.malformed[0]} does not have a cell for each column; look for a stray or missing separator"
        )
        raise InputError.single("malformed_row", message)
    rows = pd.DataFrame(
        {
            "id": [from_text(cell.strip()) for cell in table.cells[key]],
            "label": list(map(label_value, table.cells[label])),
            "patient": "" if patient is None else list(map(patient_name, table.cells[patient])),
        }
    )
    if (rows.label == "").all():
        raise InputError.single("invalid_label", f"the column {quoted(table.names[label])} is empty")
    if (nameless := rows.index[(rows.id == "") & (rows.label != "")]).size:
        raise InputError.single("invalid_id", f"row {table.numbers[nameless[0]]} has a diagnosis but no id")
    by_id = rows.where(rows != "").groupby("id", sort=False)
    for column, what in (("label", "diagnoses"), ("patient", "patients")):
        counts = by_id[column].nunique()
        if len(doubled := counts.index[counts > 1]):
            message = f"two different {what} are given for {listed(doubled)}; keep one for each id"
            raise InputError.single("invalid_label", message)
    return by_id.first().fillna("")
