"""Which rows belong to one patient, and the usual names of a column of patients or sites."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from cytorisk.arrays import Integers
from cytorisk.errors import InputError, listed
from cytorisk.features.keys import name_key
from cytorisk.features.wdbc import simplify
from cytorisk.messages import Remark, caution, option
from cytorisk.reading.column_names import columns_named, usual_column
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.values import UNCALCULATED, is_missing

# In order of preference.
PATIENT_NAMES = ("patientid", "patient", "patientnumber", "patientno", "subjectid", "subject", "personid", "mrn")
OTHER_PATIENT_NAMES = re.compile(
    r"(image|info)?(metadata)?((patient|subject|participant|person)(barcode|code|id|key|name|no|nr|num|number|uid)?|mrn)"
)
SITE_NAMES = re.compile(
    r"(metadata|study)?(batch|center|centre|clinic|cohort|device|hospital|institution|manufacturer|scanner|site|vendor)"
    r"(code|id|model|modelname|name|no|number|type)?"
)


def is_named_like_patients(name: str) -> bool:
    return OTHER_PATIENT_NAMES.fullmatch(simplify(name)) is not None


def is_named_like_sites(name: str) -> bool:
    return SITE_NAMES.fullmatch(simplify(name)) is not None


def patient_name(cell: str) -> str:
    """Return the name, which is empty where the cell only says that the patient is not known."""
    name = cell.strip()
    return "" if is_missing(name) or name.lower() in {"unknown", "none", "-", UNCALCULATED} else name


def group_names(cells: Sequence[str]) -> list[str]:
    """Return each row's patient or site. Names that differ only in letter case or Unicode form are spelt alike."""
    spellings: dict[str, str] = {}
    return [spellings.setdefault(name_key(name), name) for name in map(patient_name, cells)]


def patient_codes(ids: Sequence[str], patients: Sequence[str]) -> Integers:
    """A row with no patient goes with the other rows of its id, and one with neither stands alone."""
    pairs = list(zip(map(patient_name, ids), group_names(patients), strict=True))
    patient_of = {case_id: patient for case_id, patient in pairs if case_id and patient}
    codes: dict[Hashable, int] = {}
    found = []
    for row, (case_id, named) in enumerate(pairs):
        patient = named or patient_of.get(case_id)
        key = ("patient", patient) if patient else ("id", case_id) if case_id else ("row", row)
        found.append(codes.setdefault(key, len(codes)))
    return np.array(found, np.int64)


def find_patient(table: Columns, asked: str | None, measured: set[int], key: int | None) -> int | None:
    """Find the patient column by the option, or else by its name. `key` is the diagnosis list's id column."""
    names = _distinct_names(table, key)
    if asked is not None:
        return replace(table, names=names).asked(asked, "patient", measured)
    # A file of predictions has a patient column even if it knows no patient.
    empty = [k for k, name in enumerate(names) if name == "patient" and not any(table.cells[k])]
    usual = usual_column(names, PATIENT_NAMES, {*measured, key, *empty})
    if usual is not None:
        return usual
    found = [
        k
        for k, name in enumerate(names)
        if k not in measured and is_named_like_patients(name) and _groups_rows(table.cells[k])
    ]
    found = [k for k in found if k != key] or found
    if len({patient_codes(table.column(None), table.cells[k]).tobytes() for k in found}) > 1:
        choices = " or ".join(option("patient", names[k]) for k in found[:5])
        fault = f"each of {listed([names[k] for k in found])} could identify the patients, and they group the rows"
        raise InputError.single("ambiguous_table", f"{fault} differently; choose one with {choices}", "patient")
    return found[0] if found else None


def _distinct_names(table: Columns, key: int | None) -> list[str]:
    """Where the cases and the diagnosis list share a name, leave it to the fuller column, or else to the list's."""
    names = list(table.names)
    own = len(table.own_names)
    for k in range(own, len(names)):
        if k != key and names[k] in names[:own]:
            both = [names.index(names[k]), k]
            emptier = min(both, key=lambda one: sum(map(bool, group_names(table.cells[one]))))
            names[emptier] = ""
    if key is not None and columns_named(names[:own], names[key]):
        names[key] = ""
    return names


def doubts_about_patients(table: Columns, key: int | None, patient: int | None, unused: list[int]) -> list[Remark]:
    """Caution against an `unused` column that is named like patients, and that groups rows which were kept apart."""
    named = [k for k in unused if is_named_like_patients(table.names[k])]
    if not named:
        return []
    codes = patient_codes(table.column(key), table.column(patient))
    rivals = [table.names[k] for k in named if _groups_rows(table.cells[k]) and _joins_patients(table.cells[k], codes)]
    if not rivals:
        return []
    text = (
        f"Rows with the same value of {listed(rivals)} were counted as different patients. If that column identifies "
        f"the patients, performance looks better than it is, and you should use {option('patient', rivals[0])}."
    )
    return [caution("patients", text)]


def _groups_rows(cells: Sequence[str]) -> bool:
    """A name such as Anonymous in every row groups nothing."""
    return len(set(group_names(cells)) - {""}) > 2


def _joins_patients(cells: Sequence[str], patients: Integers) -> bool:
    """Whether a value of this column is shared by rows that count as different patients."""
    first: dict[str, int] = {}
    pairs = zip(group_names(cells), patients.tolist(), strict=True)
    return any(name and first.setdefault(name, patient) != patient for name, patient in pairs)
