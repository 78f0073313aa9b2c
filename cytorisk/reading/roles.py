"""The usual names of the columns that are not measurements, and finding such a column."""

from collections.abc import Container, Sequence

from cytorisk.errors import InputError, listed, quoted
from cytorisk.features.feature_set import name_key
from cytorisk.features.spellings import simplify

ID_NAMES = (
    *("id", "idnumber", "caseid", "sampleid", "specimenid", "samplecodenumber"),
    *("accession", "accessionnumber", "patientid", "identifier"),
)
PATIENT_NAMES = ("patientid", "patient", "patientnumber", "patientno", "subjectid", "subject", "personid", "mrn")
LABEL_NAMES = ("diagnosis", "label", "class", "target", "outcome", "y")
# What `cytorisk records` writes before the features.
RECORD_COLUMNS = (
    *("time", "request_id", "caller", "id", "model_id", "malignancy_probability", "classification"),
    *("threshold", "interval_low", "interval_high", "borderline", "warnings", "error"),
)
RECORD_PREFIX = "record_"
# The words that need no explaining in a label column, and whether each means malignant.
LABEL_WORDS = {"m": True, "malignant": True, "b": False, "benign": False}


def columns_named(names: Sequence[str], asked: str) -> list[int]:
    """By its exact name, or else whatever its case, or else whatever its separators."""
    for key in (str, name_key, simplify):
        if key(asked) and (found := [k for k, name in enumerate(names) if key(name) == key(asked)]):
            return found
    return []


def usual_column(names: Sequence[str], usual: Sequence[str], taken: Container[int | None] = ()) -> int | None:
    simple = ["" if k in taken else simplify(name) for k, name in enumerate(names)]
    return next((simple.index(name) for name in usual if name in simple), None)


def asked_column(names: Sequence[str], asked: str, option: str, taken: Container[int] = ()) -> int:
    found = columns_named(names, asked)
    if not found:
        others = listed([name for k, name in enumerate(names) if name and k not in taken], 20) or "none"
        fault = f"no column has that name (there are: {others})"
    elif len(found) > 1:
        fault = f"{len(found)} columns have that name; rename one"
    elif found[0] in taken:
        fault = "that column is a measurement"
    else:
        return found[0]
    raise InputError.single("invalid_parameter", f"{option} {quoted(asked)}: {fault}")


def id_column(names: Sequence[str], asked: str | None, taken: Container[int] = ()) -> int | None:
    return usual_column(names, ID_NAMES, taken) if asked is None else asked_column(names, asked, "--id", taken)


def is_record_export(names: Sequence[str]) -> bool:
    """Whether a table comes from `cytorisk records`."""
    return all(name in names or RECORD_PREFIX + name in names for name in RECORD_COLUMNS[:5])


def record_columns(features: Sequence[str]) -> list[str]:
    """Their headings beside these features. A feature that has one of the names keeps it."""
    taken = set(map(name_key, features))
    return [RECORD_PREFIX * (name in taken) + name for name in RECORD_COLUMNS]
