"""Which rows belong to one patient, and what a column of patients, or of sites, looks like."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from cytorisk.arrays import Integers
from cytorisk.errors import InputError, listed
from cytorisk.features.keys import name_key
from cytorisk.features.wdbc import simplify
from cytorisk.messages import Remark, caution, option
from cytorisk.reading.column_names import columns_named, heading, is_named_like_ids, usual_column
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.values import DATE, UNCALCULATED, as_number, is_fraction, is_missing, is_number
from training.auc import weighted_aucs
from training.data.labels import OTHER_LABEL_NAMES, label_value

# In order of preference.
PATIENT_NAMES = ("patientid", "patient", "patientnumber", "patientno", "subjectid", "subject", "personid", "mrn")
OTHER_PATIENT_NAMES = re.compile(
    r"(image|info)?(metadata)?((patient|subject|participant|person)(barcode|code|id|key|name|no|nr|num|number|uid)?|mrn)"
)
SITE_NAMES = re.compile(
    r"(metadata|study)?(batch|center|centre|clinic|cohort|device|hospital|institution|manufacturer|scanner|site|vendor)"
    r"(code|id|model|modelname|name|no|number|type)?"
)
# A column with fewer values, or with larger groups, holds categories such as a grade or a hospital.
FEWEST_PATIENTS = 8
LARGEST_MEAN_GROUP = 50
# Groups whose diagnoses agree this often, and this many standard errors above chance, behave as patients do.
AGREEMENT = 0.9
AGREEMENT_Z = 3.5
# A group's rows stand together if this share of the repeats follow directly. A number with this AUC is a score.
TOGETHER = 0.5
SCORE_AUC = 0.8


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
    usual = usual_column(names, PATIENT_NAMES, {*measured, key})
    if usual is not None:
        return usual
    # A name such as Anonymous in every row groups nothing.
    found = [
        k
        for k, name in enumerate(names)
        if k not in measured and is_named_like_patients(name) and len(set(group_names(table.cells[k])) - {""}) > 2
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


def doubts_about_patients(
    table: Columns, key: int | None, patient: int | None, label: int | None, unused: list[int], from_wildcard: list[int]
) -> list[Remark]:
    ids, named, labels = map(table.column, (key, patient, label))
    codes, labels = patient_codes(ids, named), list(map(label_value, labels))
    rivals = []
    for k in unused:
        name, cells = table.names[k], table.cells[k]
        like_patients = is_named_like_patients(name)
        if (
            (like_patients or patient is None or patient == key)
            and not is_named_like_sites(name)
            and simplify(name) not in OTHER_LABEL_NAMES
            and _looks_like_patients(cells, labels, named_like_ids=like_patients or is_named_like_ids(name))
            and _joins_patients(cells, codes)
        ):
            rivals.append(heading(table.names, k))
    if patient is None or patient == key:
        rivals += [table.names[k] for k in from_wildcard if _numbers_patients(table.cells[k], labels, codes)]
    if not rivals:
        return []
    text = (
        f"The repeated values of {listed(rivals)} look like patient ids, but rows with the same value were counted as "
        "different patients. If they are patient ids, performance looks better than it is, and you should use "
        f"{option('patient', rivals[0])}."
    )
    return [caution("patients", text)]


def _joins_patients(cells: Sequence[str], patients: Integers) -> bool:
    """Whether a value of this column is shared by rows that count as different patients."""
    first: dict[str, int] = {}
    pairs = zip(group_names(cells), patients.tolist(), strict=True)
    return any(name and first.setdefault(name, patient) != patient for name, patient in pairs)


def _looks_like_patients(cells: Sequence[str], labels: Sequence[str], *, named_like_ids: bool) -> bool:
    """Many groups, which are small and named by codes such as P17, or which behave as patients do."""
    if any(map(is_fraction, cells)):
        return False
    names = list(map(patient_name, cells))
    sizes = Counter(filter(None, names))
    if not FEWEST_PATIENTS <= len(sizes) < sizes.total():
        return False
    codes = all(re.fullmatch(r"\S*\d\S*", name) and not (is_number(name) or DATE.fullmatch(name)) for name in sizes)
    codes = codes and any(re.search(r"\d\d", name) for name in sizes)  # unlike the grades 3+4, 4a and T2N0
    are_small = sizes.total() <= LARGEST_MEAN_GROUP * len(sizes)
    return named_like_ids or (codes and are_small) or _behave_as_patients(names, labels, AGREEMENT)


def _numbers_patients(cells: Sequence[str], labels: Sequence[str], patients: Integers) -> bool:
    """For a feature. A strong one also has much the same diagnosis at each value, so they must agree without fail."""
    if any(map(is_fraction, cells)) or not FEWEST_PATIENTS <= len(set(cells)) <= len(cells) / 2:
        return False
    return _behave_as_patients(list(map(patient_name, cells)), labels, 1) and _joins_patients(cells, patients)


def _behave_as_patients(names: Sequence[str], labels: Sequence[str], least: float) -> bool:
    """Each group has much the same diagnosis. So has each histological type, and each value of a risk score.

    Patients are told from those by their rows standing together, or by numbers whose size predicts nothing.
    """
    if not _diagnoses_agree(names, labels, least):
        return False
    rows = [(name, label) for name, label in zip(names, labels, strict=True) if name and label]
    runs, groups = len(list(groupby(name for name, _ in rows))), len({name for name, _ in rows})
    if len(rows) - runs >= TOGETHER * (len(rows) - groups):
        return True
    numbers = np.array([as_number(name) for name, _ in rows], float)
    y = np.array([label == rows[0][1] for _, label in rows])
    return (
        not np.isnan(numbers).any() and abs(weighted_aucs(numbers[None], y, np.ones(len(y)))[0] - 0.5) < SCORE_AUC - 0.5
    )


def _diagnoses_agree(names: Sequence[str], labels: Sequence[str], least: float) -> bool:
    """Compares each row that repeats a name with the first row of that name."""
    first: dict[str, str] = {}
    agreed = []
    for name, label in zip(names, labels, strict=True):
        if name and label:
            if name in first:
                agreed.append(first[name] == label)
            first.setdefault(name, label)
    if not agreed:
        return False
    counts = Counter(filter(None, labels))
    chance = sum((count / counts.total()) ** 2 for count in counts.values())
    share, error = float(np.mean(agreed)), (chance * (1 - chance) / len(agreed)) ** 0.5
    return bool(share >= least and share - chance > AGREEMENT_Z * error)
