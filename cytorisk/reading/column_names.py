"""The usual headings of the columns that are not measurements, and finding a column by its heading."""

import re
from collections.abc import Container, Sequence

from cytorisk.errors import InputError, listed, quoted
from cytorisk.features.keys import name_key
from cytorisk.features.wdbc import simplify
from cytorisk.messages import option

ID_NAMES = (
    *("id", "idnumber", "caseid", "sampleid", "specimenid", "samplecodenumber"),
    *("accession", "accessionnumber", "patientid", "identifier"),
)
ID_ENDING = re.compile(r"(?i:(^|[\W_])(p|u|uu)?id)$|[a-z]U?I[Dd]$")
NUMBERED_THING = re.compile(
    r".*(accession|case|frame|group|image|instance|lab|lesion|object|record|roi|row|sample|serial|series|slide|"
    r"specimen|study|visit)(id|index|no|nr|num|number)|case|image|pt|sample|slide|specimen"
)
CLEAR_LABEL_NAMES = ("diagnosis", "label", "class", "target", "outcome")
# A column named y may also be a coordinate.
LABEL_NAMES = (*CLEAR_LABEL_NAMES, "y")
# What `cytorisk records` writes before the features. The first group identifies such an export.
RECORD_KEYS = ("time", "request_id", "caller", "id", "model_id")
RECORD_COLUMNS = (
    *RECORD_KEYS,
    *("malignancy_probability", "classification", "threshold", "interval_low", "interval_high", "borderline"),
    *("warnings", "error"),
)
RECORD_PREFIX = "record_"
# The words that need no explaining in a label column, and whether each means malignant.
LABEL_WORDS = {"m": True, "malignant": True, "b": False, "benign": False}


def is_unnamed(name: str) -> bool:
    """Return whether a column has no heading. pandas calls such a column `Unnamed: 0`."""
    return not name or name.startswith("Unnamed: ")


def is_named_like_ids(name: str) -> bool:
    simple = simplify(name)
    return simple in ID_NAMES or bool(ID_ENDING.search(name) or NUMBERED_THING.fullmatch(simple))


def heading(names: Sequence[str], column: int) -> str:
    """Return a name by which `columns_named` finds the column, even if it has no heading."""
    return by_position(column) if is_unnamed(names[column]) else names[column]


def by_position(column: int) -> str:
    return f"column {column + 1}"


def columns_named(names: Sequence[str], asked: str) -> list[int]:
    """Find columns by their exact name, or else in any case, or else with any separators, or else as `column 3`."""
    for key in (str, name_key, simplify):
        wanted = key(asked)
        found = [k for k, name in enumerate(names) if key(name) == wanted]
        if wanted and found:
            return found
    position = re.fullmatch(r"column ([1-9]\d{0,4})", asked)
    return [int(position[1]) - 1] if position and int(position[1]) <= len(names) else []


def usual_column(names: Sequence[str], usual: Sequence[str], taken: Container[int | None] = ()) -> int | None:
    simple = ["" if k in taken else simplify(name) for k, name in enumerate(names)]
    return next((simple.index(name) for name in usual if name in simple), None)


def asked_column(names: Sequence[str], asked: str, setting: str, taken: Container[int] = ()) -> int:
    found = columns_named(names, asked)
    if not found:
        others = listed([name for k, name in enumerate(names) if name and k not in taken], 20) or "none"
        fault = f"no column has that name (there are: {others})"
    elif len(found) > 1:
        fault = f"{len(found)} columns have that name; rename one, or use {option(setting, by_position(found[0]))}"
    elif found[0] in taken:
        fault = "that column is a measurement"
    else:
        return found[0]
    raise InputError.single("invalid_parameter", f"{option(setting)} {quoted(asked)}: {fault}", setting)


def id_column(
    names: Sequence[str], asked: str | None, taken: Container[int] = (), trained: str | None = None
) -> int | None:
    """Find the ids: in the column asked for, or else that which the model was `trained` with, or else a usual one."""
    if asked is not None:
        return asked_column(names, asked, "id", taken)
    usual_names = [simplify(record_heading(names, "id"))] if is_record_export(names) else ID_NAMES
    usual = usual_column(names, usual_names, taken)
    for k in columns_named(names, trained) if trained else ():
        if k in taken:
            continue
        if simplify(names[k]) == simplify(trained or ""):
            return k
        # The training ids had no heading. In this table such a column could as well hold row numbers.
        if usual is None and is_unnamed(names[k]):
            return k
    return usual


def is_record_export(names: Sequence[str]) -> bool:
    """Return whether a table comes from `cytorisk records`."""
    return all(record_heading(names, name) in names for name in RECORD_KEYS)


def record_heading(names: Container[str], name: str) -> str:
    """Return the heading of one of `RECORD_COLUMNS` in an export with these `names`."""
    for heading in (2 * RECORD_PREFIX + name, RECORD_PREFIX + name):
        if heading in names:
            return heading
    return name


def record_answers(names: Sequence[str]) -> set[int]:
    """Return the columns that `cytorisk records` added to the cases' ids and inputs. Other tables have none."""
    if not is_record_export(names):
        return set()
    ours = {record_heading(names, name) for name in RECORD_COLUMNS if name != "id"}
    return {k for k, name in enumerate(names) if name in ours}


def record_columns(inputs: Sequence[str], own: Sequence[str] = RECORD_COLUMNS) -> list[str]:
    """Return the headings of our `own` columns beside these inputs. An input that has one of the names keeps it."""
    taken = set(map(name_key, inputs))
    headings = []
    for name in own:
        if RECORD_PREFIX + name in taken:
            headings.append(2 * RECORD_PREFIX + name)
        else:
            headings.append(RECORD_PREFIX + name if name in taken else name)
    return headings
