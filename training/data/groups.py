"""Which rows belong together: those of one patient, of one site, or of one subgroup."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.errors import InputError, listed
from cytorisk.features.categories import MOST_LEVELS, Category
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.keys import NUMBER, name_key
from cytorisk.features.wdbc import simplify
from cytorisk.limits import MAX_NAME_LENGTH
from cytorisk.messages import Remark, caution, option
from cytorisk.reading.column_names import columns_named, usual_column
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.values import UNCALCULATED, UnreadableError, is_missing, read_value, read_word, shown_mark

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


Names = NDArray[np.str_]
MOST_SITES = 200
NOT_GIVEN = "(not given)"
# A numeric column with no more values than this is a rating, such as breast density, and each value is a group.
MOST_RATINGS = 6


@dataclass(frozen=True, eq=False)
class Subgroups:
    column: str
    members: dict[str, Mask]  # the cases of each group, by its name, in the order to show them

    def rows(self, chosen: Mask) -> Subgroups:
        return Subgroups(self.column, {name: rows[chosen] for name, rows in self.members.items()})


def site_names(cells: Sequence[str], column: str) -> Names:
    """Return each row's site."""
    sites = np.array([name[:MAX_NAME_LENGTH] or NOT_GIVEN for name in group_names(cells)])
    count = len(np.unique(sites))
    if count > MOST_SITES:
        fault = f"it has {count:,} different values, and at most {MOST_SITES} sites can be compared"
        raise InputError.single("invalid_parameter", f"{option('site', column)}: {fault}", "site")
    return sites


def find_subgroups(column: str, cells: Sequence[object], features: FeatureSet, *, is_category: bool) -> Subgroups:
    """Cut a column's numbers into thirds. Each word, such as "over 89", is a group, and so are the missing values."""
    words = [read_word(cell, features) for cell in cells]
    is_missing = np.array([word is None for word in words], bool)
    numbers = _numbers(words)
    is_number = ~np.isnan(numbers)
    members = {}
    if not is_category and len(np.unique(numbers[is_number])) > MOST_RATINGS:
        members = _thirds(numbers)
        words = [None if taken else word for word, taken in zip(words, is_number, strict=True)]
    category = Category.of(column, words)
    if len(category.levels) > MOST_LEVELS:
        fault = f"it has {len(category.levels):,} different words, and at most {MOST_LEVELS} groups can be compared"
        raise InputError.single("invalid_parameter", f"{option('subgroups', column)}: {fault}", "subgroups")
    codes = category.codes(words)
    for level in sorted(category.levels, key=_leading_number):
        members[level] = codes == category.levels.index(level)
    members[NOT_GIVEN] = is_missing
    return Subgroups(column, {name: rows for name, rows in members.items() if rows.any()})


def _leading_number(level: str) -> float:
    """Sort ratings such as 3, 4a, 4b and 5 by their numbers, and before any words."""
    found = NUMBER.match(level)
    return float(found[0]) if found else np.inf


def _numbers(words: Sequence[object]) -> Floats:
    """Return the values that are numbers, with NaN for the others. A diagnosis list has its own decimal mark."""
    texts = ["" if word is None else str(word) for word in words]
    # Where only cells such as 1,234 have a mark, take it for a decimal one, unless whole numbers stand beside them.
    mark = shown_mark(texts) or ("," if all("," in text for text in texts if text) else ".")
    numbers = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        with suppress(UnreadableError):
            numbers[row] = read_value(text, mark)
    return numbers


def _thirds(numbers: Floats) -> dict[str, Mask]:
    """Name each third by its range. Equal values stay together, so the thirds can differ in size."""
    low, high = np.nanquantile(numbers, [1 / 3, 2 / 3], method="inverted_cdf")
    parts = [rows for rows in (numbers <= low, (numbers > low) & (numbers <= high), numbers > high) if rows.any()]
    ranges = [(numbers[rows].min(), numbers[rows].max()) for rows in parts]
    ends = {end for pair in ranges for end in pair}
    digits = 4
    while len({f"{end:.{digits}g}" for end in ends}) < len(ends):
        digits += 1
    members = {}
    for rows, (first, last) in zip(parts, ranges, strict=True):
        members[f"{first:.{digits}g}" if first == last else f"{first:.{digits}g} to {last:.{digits}g}"] = rows
    return members
