"""Which columns the names and globs of the `features` option choose, and which a glob passes over."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from itertools import compress
from typing import Literal

import numpy as np

from cytorisk.arrays import Mask
from cytorisk.errors import InputError, listed, quoted
from cytorisk.features.categories import MOST_LEVELS
from cytorisk.features.feature_set import own_features
from cytorisk.features.keys import marker_key, marker_keys, name_key, value_key
from cytorisk.features.wdbc import simplify
from cytorisk.limits import MAX_FEATURES, MAX_NAME_LENGTH
from cytorisk.messages import Remark, caution, option
from cytorisk.reading.column_names import CLEAR_LABEL_NAMES, ID_NAMES, is_named_like_ids, is_unnamed
from cytorisk.reading.tables.columns import Cells, Columns
from cytorisk.reading.values import (
    RECALCULATE,
    UNCALCULATED,
    could_be_read,
    is_fraction,
    is_missing,
    is_number,
    plain_cells,
)
from training.data.groups import is_named_like_patients, is_named_like_sites
from training.data.label_column import OTHER_LABEL_NAMES
from training.data.options import ColumnOptions

# Fewer whole numbers than this could rise by chance.
FEWEST_COUNTED = 20
# Row numbers have gaps where rows were removed. With wider steps on average, the table is sorted by a measurement.
WIDEST_STEP = 10
MOST_NAMED = 10
# Levels that say that a finding is absent. They are only suggested, and never assumed.
ABSENT_WORDS = ("none", "no", "absent", "negative", "false", "0")
# What PyRadiomics, CellProfiler and LIFEx write about a run, beside the measurements.
BOOKKEEPING = re.compile(
    r"(?i:(^|_)(diagnostics|general_info|metadata|executiontime|moduleerror)_)|^(PARAMS|INFO|CHECK)_"
)
PANDAS_INDEX = re.compile(r"index|level_0|__index_level_\d+__", re.IGNORECASE)
FEATURE_NAMES = re.compile(r"(feature|measure|measurement|metric|parameter|variable)(name)?")
# A spreadsheet stores a date as a number.
DATE_NAME = re.compile(r"(?i:(^|[\W_])(date|datetime|dob|timestamp)($|[\W_]))|[a-z]Date($|[^a-z])")


@dataclass(frozen=True)
class Choice:
    features: list[int]  # in the table's order
    passed_over: dict[int, str] = field(default_factory=dict)  # why each other column that was matched is none
    remarks: list[Remark] = field(default_factory=list)


@dataclass(frozen=True)
class _Reason:
    """Why a column is no feature. Its kind says how it could become one."""

    text: str
    kind: Literal["few_words", "ticks", "used_if_named", "other"] = "other"
    blank_level: str = ""  # for a column of ticks, the level to suggest for its blanks

    def with_advice(self, name: str, options: ColumnOptions, ending: str = "") -> str:
        """Return the text with the option that would use the column, if the command has it, and then `ending`."""
        if self.kind == "ticks" and options.offers("blank"):
            return f"{self.text}, which can be used with {option('blank', {name: self.blank_level})}{ending}"
        if self.kind == "few_words" and options.offers("categories"):
            return f"{self.text}, which can be used with {option('categories')}{ending}"
        return self.text


def named_outright(names: Sequence[str], options: ColumnOptions) -> set[int]:
    """Return the columns that are asked for by their exact names, and not excluded."""
    keys = set(map(name_key, options.features))
    return {k for k, name in enumerate(names) if name and name_key(name) in keys} - _excluded(names, options)


def choose_features(
    table: Columns,
    options: ColumnOptions,
    reserved: Mapping[int, str],
    most_missing: float,
    *,
    has_categories: bool = False,
) -> Choice:
    """Choose the numeric features. `reserved` says what each column that has another role is.

    A glob never takes a joined column. It passes over a column that is missing in more than the share `most_missing`
    of the rows. A model that `has_categories` needs no numeric feature.
    """
    names = table.names
    table = _without_markers(table, options.missing)
    outright = named_outright(names, options)
    for k in outright:
        reason = _Reason(reserved[k]) if k in reserved else _not_numeric(table.cells[k])
        if reason:
            fault = reason.with_advice(names[k], options, f" in place of {option('features', names[k])}")
            raise _refusal(f"{option('features')} {quoted(names[k])}: that column is {fault}")
    matched = _matched_by_globs(table, options.features, outright)
    reasons = _passed_over(table, matched, dict.fromkeys(_excluded(names, options), "excluded") | dict(reserved))
    reasons |= _often_missing(table, matched - reasons.keys(), outright, most_missing)
    passed_over = {k: reason.with_advice(names[k], options) for k, reason in reasons.items()}
    chosen = sorted((outright | matched) - reasons.keys())
    if not chosen and not has_categories:
        causes = [f"{quoted(names[k])} is {text}" for k, text in passed_over.items()]
        raise _refusal(f"no numeric column is left: {'; '.join(causes[:20])}")
    check_names([names[k] for k in chosen])
    _refuse_long_format(table, chosen)
    return Choice(chosen, passed_over, _lost_predictors(table, reasons) + _other_order(names, chosen, options))


def blank_level_for(levels: Sequence[str]) -> str:
    """Suggest a level for the blank cells of a category that has these other `levels`."""
    absent = [level for level in levels if value_key(level) in ABSENT_WORDS]
    if len(levels) != 1:
        return absent[0] if absent else "none"
    if absent:
        return "blank"
    return "0" if is_number(levels[0]) else "no"


def _without_markers(table: Columns, missing: Sequence[str]) -> Columns:
    """Empty the cells that hold one of the user's markers of a missing value."""
    markers = marker_keys(missing)
    if not markers:
        return table
    cells = [Cells.of("" if marker_key(cell) in markers else cell for cell in column) for column in table.cells]
    return replace(table, cells=list(cells))


def _matched_by_globs(table: Columns, patterns: Sequence[str], outright: set[int]) -> set[int]:
    exact = {name_key(table.names[k]) for k in outright}
    matched: set[int] = set()
    for pattern in patterns:
        if name_key(pattern) not in exact:
            matched.update(_matches(table.names, pattern, "features", len(table.own_names)))
    return matched - outright


def _passed_over(table: Columns, matched: set[int], taken: Mapping[int, str]) -> dict[int, _Reason]:
    reasons = {}
    for k in sorted(matched):
        name = table.names[k]
        cells = table.cells[k]
        text = taken.get(k) or _no_measurement(name, cells)
        reason = _Reason(text) if text else _not_numeric(cells) or _counter(cells)
        if reason:
            reasons[k] = reason
    return reasons


def _excluded(names: Sequence[str], options: ColumnOptions) -> set[int]:
    return {k for pattern in options.exclude for k in _matches(names, pattern, "exclude")}


def matching_columns(names: Sequence[str], pattern: str) -> list[int]:
    """Return the columns that a pattern matches.

    A column's name is never a glob, and in `Area [µm]*` the brackets may be part of the name.
    """
    keys = list(map(name_key, names))
    wanted = name_key(pattern)
    if wanted and wanted in keys:
        return [k for k, key in enumerate(keys) if key == wanted]
    for glob in (wanted.replace("[", "[[]"), wanted):
        found = [k for k, key in enumerate(keys) if fnmatchcase(key, glob)]
        if found:
            return found
    return []


def _matches(names: Sequence[str], pattern: str, setting: str, count: int | None = None) -> list[int]:
    """Return the columns among the first `count` that an option's pattern matches, and refuse it if there are none."""
    found = matching_columns(names[:count], pattern)
    if found:
        return found
    names = list(filter(None, names))
    near = own_features(names).resembles(pattern)
    hint = f"the nearest name is {quoted(near[0])}" if near else f"the table has {listed(names, 20)}"
    raise _refusal(f"{option(setting)} {quoted(pattern)} matches no column; {hint}", setting)


def _no_measurement(name: str, cells: Sequence[str]) -> str | None:
    """Say why a column's name shows that it is no measurement, if it does."""
    if is_unnamed(name):
        return "unnamed, so probably row numbers"
    if PANDAS_INDEX.fullmatch(name):
        return "named like a pandas index, so probably row numbers"
    if simplify(name) in CLEAR_LABEL_NAMES:
        return "named like a label"
    if BOOKKEEPING.search(name):
        return "metadata, not a measurement"
    if DATE_NAME.search(name):
        return "named like a date"
    # PyRadiomics has a texture feature named glcm_Id, which its fractions tell from an id.
    numbers_things = (is_named_like_ids(name) or is_named_like_patients(name)) and not any(map(is_fraction, cells))
    if numbers_things or simplify(name) in ID_NAMES:
        return "named like an id"
    return None


def _not_numeric(cells: Sequence[str]) -> _Reason | None:
    """A few cells of text do not make a column text. They are faults of their rows."""
    if _are_plain_numbers(cells):
        return None
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled:
        return _Reason(f"empty in all {len(cells):,} rows that were examined")
    if 2 * filled.count(UNCALCULATED) > len(filled):
        return _Reason(f"made of formulas that were never calculated; {RECALCULATE}")
    if 2 * sum(map(could_be_read, filled)) > len(filled):
        return None
    if 1 < len(set(map(value_key, set(filled)))) <= min(MOST_LEVELS, len(cells) / 3):
        return _Reason("text with few values", "few_words")
    return _ticks(cells) or _Reason("not numeric")


def _ticks(cells: Sequence[str]) -> _Reason | None:
    """Recognise a column in which one value recurs, and the other cells are blank."""
    filled = [cell.strip() for cell in cells if not is_missing(cell)]
    if len(filled) < 2 or len(set(map(value_key, set(filled)))) > 1 or all(cell.strip() for cell in cells):
        return None
    return _Reason("either one value or blank", "ticks", blank_level_for(filled[:1]))


def _are_plain_numbers(cells: Sequence[str]) -> bool:
    """Recognise the usual column, which has only finite numbers, several times as fast as by testing each cell."""
    return bool(plain_cells(list(cells), "."))


def _gaps(cells: Sequence[str]) -> Mask:
    return np.zeros(len(cells), bool) if _are_plain_numbers(cells) else np.fromiter(map(is_missing, cells), bool)


def _often_missing(table: Columns, from_wildcard: set[int], outright: set[int], most: float) -> dict[int, _Reason]:
    """A row with no measurement at all says nothing of any one column."""
    columns = sorted(from_wildcard | outright)
    missing = np.array([_gaps(table.cells[k]) for k in columns], bool)
    missing = missing.reshape(-1, len(table.row_numbers))
    if len(columns) > 1:
        missing = missing[:, ~missing.all(axis=0)]
    often = compress(columns, missing.sum(axis=1) > most * missing.shape[1])
    reason = _Reason(f"missing in more than {most:.0%} of the rows", "used_if_named")
    return {k: _ticks(table.cells[k]) or reason for k in often if k in from_wildcard}


def _counter(cells: Sequence[str]) -> _Reason | None:
    """Tables are often sorted by class, so a row's number can predict it."""
    if len(cells) < FEWEST_COUNTED or not all(cell.strip().isdecimal() and len(cell) < 19 for cell in cells):
        return None
    numbers = list(map(int, cells))
    distinct = len(set(numbers)) == len(numbers)
    span = max(numbers) - min(numbers) + 1
    counts = span == len(numbers) or (numbers == sorted(numbers) and span <= WIDEST_STEP * len(numbers))
    return _Reason("numbered like a row counter", "used_if_named") if distinct and counts else None


def check_names(names: list[str]) -> None:
    if len(names) > MAX_FEATURES:
        raise _refusal(f"{option('features')} chooses {len(names):,} columns, over the limit of {MAX_FEATURES:,}")
    long = [name for name in names if len(name) > MAX_NAME_LENGTH]
    if long:
        raise _refusal(f"a feature name can have at most {MAX_NAME_LENGTH} characters; shorten {listed(long)}")
    counts = Counter(map(name_key, names))
    doubled = list(dict.fromkeys(name for name in names if counts[name_key(name)] > 1))
    if doubled:
        advice = f"rename one, or leave them out of {option('features')}"
        raise _refusal(f"more than one column is named {listed(doubled)}; {advice}")


def _refuse_long_format(table: Columns, chosen: list[int]) -> None:
    """Refuse a table with a row for each feature, such as CaPTk's vertical export or a melted frame."""
    values = [table.names[k] for k in chosen if simplify(table.names[k]) == "value"]
    for name, cells in zip(table.names, table.cells, strict=True):
        if values and FEATURE_NAMES.fullmatch(simplify(name)) and len(set(cells)) > 1:
            message = (
                f"the table is in long format: {quoted(name)} names a different feature in each row, and "
                f"{quoted(values[0])} holds the values of them all. Pivot it, so that each case has one row and each "
                "feature has a column"
            )
            raise InputError.single("unreadable_table", message)


def _lost_predictors(table: Columns, passed_over: Mapping[int, _Reason]) -> list[Remark]:
    """Name the columns that a glob left out for their values. An outcome is not named, and a site has its own note."""
    found = defaultdict(list)
    ticks = {}
    for k, reason in passed_over.items():
        name = table.names[k]
        if reason.kind == "used_if_named":
            found[f"{reason.text}, but used if named exactly"].append(name)
        elif is_named_like_sites(name) or simplify(name) in OTHER_LABEL_NAMES:
            continue
        elif reason.kind == "few_words":
            found[f"{reason.text}, usable with {option('categories')} if known before the diagnosis"].append(name)
        elif reason.kind == "ticks":
            ticks[name] = reason.blank_level
    if ticks:
        remedy = option("blank", dict(list(ticks.items())[:MOST_NAMED]))
        found[f"ticks, usable with {remedy} if a blank means that the finding is absent"] = list(ticks)
    if not found:
        return []
    groups = "; ".join(f"{listed(names, MOST_NAMED)} ({why})" for why, names in found.items())
    text = f"A wildcard pattern left out columns that could be predictors: {groups}."
    return [caution("predictors_left_out", f"{text} To confirm that they are not wanted, use {option('exclude')}.")]


def _other_order(names: Sequence[str], chosen: list[int], options: ColumnOptions) -> list[Remark]:
    in_table = [name_key(names[k]) for k in chosen]
    asked = [key for key in dict.fromkeys(map(name_key, options.features)) if key in in_table]
    if asked == sorted(asked, key=in_table.index):
        return []
    text = (
        f"The features keep the table's order ({listed([names[k] for k in chosen])}), not the order in which you named "
        "them. An array of values must be in the table's order; values that are sent by name can be in any order."
    )
    return [caution("feature_order", text)]


def _refusal(message: str, setting: str = "features") -> InputError:
    return InputError.single("invalid_parameter", message, setting)
