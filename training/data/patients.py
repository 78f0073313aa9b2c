"""Which rows belong to one patient."""

from collections.abc import Container, Hashable, Sequence

import numpy as np

from cytorisk.arrays import Integers
from cytorisk.reading.roles import PATIENT_NAMES, asked_column, usual_column
from cytorisk.reading.values import BLANK_WORDS
from cytorisk.results import CaseId


def patient_column(names: Sequence[str], asked: str | None, features: Container[int]) -> int | None:
    if asked is None:
        return usual_column(names, PATIENT_NAMES, features)
    return asked_column(names, asked, "--patient", features)


def patient_name(cell: str) -> str:
    """Empty where the cell only says that the patient is not known."""
    return "" if cell.strip().lower() in BLANK_WORDS | {"unknown", "none", "-"} else cell.strip()


def patient_codes(ids: Sequence[CaseId], patients: Sequence[str]) -> Integers:
    """A row with no patient goes with the other rows of its id, and one with neither stands alone."""
    ids = [patient_name(str(case_id or "")) for case_id in ids]
    named = {case_id: patient for case_id, patient in zip(ids, patients, strict=True) if case_id and patient}
    keys = (
        patient or named.get(case_id or "") or ((case_id,) if case_id else row)
        for row, (case_id, patient) in enumerate(zip(ids, patients, strict=True))
    )
    codes: dict[Hashable, int] = {}
    return np.array([codes.setdefault(key, len(codes)) for key in keys], np.int64)
