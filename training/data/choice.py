"""`--feature`: which of a table's columns are the measurements."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from cytorisk.errors import InputError, counted, listed, quoted
from cytorisk.features.feature_set import FeatureSet, name_key, own_features
from cytorisk.features.spellings import simplify
from cytorisk.limits import MAX_FEATURES, MAX_NAME_LENGTH
from cytorisk.reading.roles import ID_NAMES, LABEL_NAMES, PATIENT_NAMES
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.values import BLANK_WORDS, could_be_read
from cytorisk.spreadsheet import from_text

# Fewer whole numbers than this could rise by chance.
FEWEST_COUNTED = 20


@dataclass(frozen=True)
class Choice:
    features: FeatureSet
    globbed: frozenset[str]  # those that only a glob asked for
    notes: list[str]


def named_outright(table: Columns, patterns: Sequence[str]) -> set[int]:
    keys = set(map(name_key, patterns))
    return {k for k, name in enumerate(table.names) if name and name_key(name) in keys}


def choose_features(table: Columns, patterns: Sequence[str], reserved: Mapping[int, str]) -> Choice:
    """In the table's order. `reserved` says what each column that has another job is."""
    outright = named_outright(table, patterns)
    for k in outright:
        if reason := reserved.get(k) or _not_numeric(table.cells[k]):
            raise _refusal(f"--feature {quoted(table.names[k])}: that column is {reason}")
    globbed, left_out = set(), defaultdict(list)
    for k in sorted({k for pattern in patterns for k in _matches(table, pattern)} - outright):
        if (
            reason := reserved.get(k)
            or _no_measurement(table.names[k])
            or _not_numeric(table.cells[k])
            or _counter(table.cells[k])
        ):
            left_out[reason].append(table.names[k] or f"column {k + 1}")
        else:
            globbed.add(k)
    notes = [f"--feature left out {listed(names, 20)}: {reason}" for reason, names in left_out.items()]
    names = {k: from_text(table.names[k]) for k in sorted(outright | globbed)}
    _check_names(list(names.values()), notes)
    notes.append(f"--feature took {counted(len(names), 'column')}: {listed(list(names.values()), 20)}")
    return Choice(own_features(list(names.values())), frozenset(names[k] for k in globbed), notes)


def _matches(table: Columns, pattern: str) -> list[int]:
    """A column's own name is never a glob, and in `Area [µm]*` the brackets may be the name's."""
    keys, wanted = list(map(name_key, table.names)), name_key(pattern)
    if wanted and wanted in keys:
        return []
    for glob in (wanted.replace("[", "[[]"), wanted):
        if found := [k for k, key in enumerate(keys) if fnmatchcase(key, glob)]:
            return found
    names = list(filter(None, table.names))
    near = own_features(names).resembles(pattern)
    hint = f"the nearest name is {quoted(near[0])}" if near else f"the table has {listed(names, 20)}"
    raise _refusal(f"--feature {quoted(pattern)} matches no column; {hint}")


def _no_measurement(name: str) -> str | None:
    if not name or fnmatchcase(name, "Unnamed: *"):
        return "without a name, as row numbers are"
    if simplify(name) in LABEL_NAMES[:-1]:  # y may be a position
        return "named like a label"
    return "named like an id" if simplify(name) in (*ID_NAMES, *PATIENT_NAMES) else None


def _not_numeric(cells: Sequence[str]) -> str | None:
    """A few cells of text do not make a column text. They are faults of their rows."""
    filled = [cell for cell in cells if cell.strip().lower() not in BLANK_WORDS]
    if not filled:
        return f"empty in all {len(cells):,} rows that were looked at"
    return None if 2 * sum(map(could_be_read, filled)) > len(filled) else "not numeric"


def _counter(cells: Sequence[str]) -> str | None:
    """Tables are often sorted by class, so a row's number can predict it."""
    if len(cells) < FEWEST_COUNTED or not all(cell.strip().isdecimal() and len(cell) < 19 for cell in cells):
        return None
    numbers = list(map(int, cells))
    distinct = len(set(numbers)) == len(numbers)
    counts = numbers == sorted(numbers) or max(numbers) - min(numbers) == len(numbers) - 1
    return "only numbering the rows" if distinct and counts else None


def _check_names(names: list[str], notes: list[str]) -> None:
    if not names:
        raise _refusal("; ".join(["no numeric column is left", *notes]))
    if len(names) > MAX_FEATURES:
        raise _refusal(f"--feature chooses {len(names):,} columns, over the limit of {MAX_FEATURES:,}")
    if long := [name for name in names if len(name) > MAX_NAME_LENGTH]:
        raise _refusal(f"a feature's name has at most {MAX_NAME_LENGTH} characters; shorten {listed(long)}")
    counts = Counter(map(name_key, names))
    if doubled := list(dict.fromkeys(name for name in names if counts[name_key(name)] > 1)):
        raise _refusal(f"more than one column is named {listed(doubled)}; rename one, or leave them out of --feature")


def _refusal(message: str) -> InputError:
    return InputError.single("invalid_parameter", message)
