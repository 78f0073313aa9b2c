"""Joining a diagnosis list to the cases, by the column of the list that holds their ids."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from cytorisk.errors import InputError, counted, listed, quoted
from cytorisk.features.keys import name_key, value_key
from cytorisk.features.wdbc import simplify
from cytorisk.messages import Remark, caution, note, option
from cytorisk.reading.column_names import ID_NAMES, asked_column, columns_named, heading, usual_column
from cytorisk.reading.column_names import id_column as usual_id
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.tables.expected import Expected
from cytorisk.reading.tables.table import Table
from cytorisk.reading.values import UNCALCULATED
from cytorisk.reading.workbooks.choosing import AmbiguousSheetError
from cytorisk.spreadsheet import from_text
from training.data.groups import group_names, is_named_like_patients, is_named_like_sites
from training.data.labels import label_value
from training.data.options import ColumnOptions

# What one table may have after an id that the other has not. Any other ending, such as .left, may name another case.
ENDING = re.compile(
    r"(?<=\d)\.0+$|(\.(bif|bmp|csv|czi|dcm|gz|jpe?g|lif|mh[ad]|mrxs|nd2|ndpi|nii|nrrd|ome|png|qptiff|scn|svs|tiff?|"
    r"tsv|txt|vms|vsi|xlsx?))+$",
    re.IGNORECASE,
)
CASE_NUMBERS = re.compile(r"(case|image|lab|lesion|sample|slide|specimen)(id|no|nr|num|number)?")
# Whole numbers match ids by chance, as ages do. A column of them must be this distinct, and match this share.
DISTINCT = 0.8
MATCHED = 0.5


@dataclass(frozen=True, eq=False)
class DiagnosisList:
    table: Table
    columns: Columns


@dataclass(frozen=True, eq=False)
class Join:
    table: Columns
    key: int
    rows: dict[str, list[int]]  # the list's rows for each of the cases' ids that it has
    without_endings: bool

    @property
    def name(self) -> str:
        return heading(self.table.names, self.key)

    def beside(self, cases: Columns, id_column: int) -> Columns:
        """Return the cases with the list's columns appended. Each id takes its first filled cell."""
        rows = [self.rows.get(case_id, ()) for case_id in ids_in(cases.cells[id_column])]
        cells = [[_first_filled([column[k] for k in found]) for found in rows] for column in self.table.cells]
        return replace(cases, names=cases.names + self.table.names, cells=[*cases.cells, *cells], joined=len(cells))

    def values(self, column: int, read: Callable[[str], str]) -> dict[str, set[str]]:
        """Return the different values that the list gives for each id."""
        cells = self.table.cells[column]
        return {case_id: {read(cells[row]) for row in rows} - {""} for case_id, rows in self.rows.items()}

    def refuse_conflicts(self, column: int, read: Callable[[str], str], what: str) -> None:
        doubled = [case_id for case_id, values in self.values(column, read).items() if len(values) > 1]
        if doubled:
            message = f"two different {what} are given for {listed(doubled)}; keep one for each id"
            raise InputError.single("invalid_label", message, "labels")

    def supply_columns(self, columns: Sequence[int]) -> list[Remark]:
        """Check the list's columns that are used as features, and say that they are."""
        names = [self.table.names[k] for k in columns]
        for k, name in zip(columns, names, strict=True):
            self.refuse_conflicts(k, lambda cell: label_value(cell) and value_key(cell), f"values of {quoted(name)}")
        text = (
            f"the values of {listed(names, 20)} come from the diagnosis list. A case that is sent for prediction must "
            "include them beside its other features"
        )
        return [note("list_features", text)] if names else []

    def notes(self) -> list[Remark]:
        notes = []
        if self.without_endings:
            text = "no id matched exactly, so the ids were matched without a file extension or a final .0"
            notes.append(note("join", text))
        used = {row for rows in self.rows.values() for row in rows}
        keys = ids_in(self.table.cells[self.key])
        unused = list(dict.fromkeys(key for row, key in enumerate(keys) if key and row not in used))
        if unused:
            notes.append(note("unmatched_ids", f"{counted(len(unused), 'id')} matched no case", f": {listed(unused)}"))
        return notes


def read_list(options: ColumnOptions, reading: ReadOptions, cases: Sequence[str]) -> DiagnosisList | None:
    """Open the diagnosis list, if there is one. `cases` are the names of the cases' columns."""
    if options.labels is None:
        return None
    key = usual_id(cases, None)
    named = [*options.role_names, options.labels_id, None if key is None else cases[key], "diagnosis"]
    try:
        table = Table(options.labels, Expected.any_of(list(filter(None, named))), replace(reading, sheet=None))
        return DiagnosisList(table, table.read_columns())
    except AmbiguousSheetError as error:
        fault = (
            f"more than one sheet could contain it ({listed(error.titles, 10)}); save the right sheet as its own file"
        )
        raise InputError.single("ambiguous_table", f"the diagnosis list: {fault}", "labels") from None
    except InputError as error:
        raise error.within("the diagnosis list") from None


def usable_names(cases: Sequence[str], diagnoses: Columns | None, is_wanted: Callable[[str], bool]) -> list[str]:
    """Return the names of the cases' columns and then the list's, which are blank unless they are wanted and new."""
    own = set(map(name_key, cases))
    others = diagnoses.names if diagnoses else []
    return [*cases, *(name if name_key(name) not in own and is_wanted(name) else "" for name in others)]


def ids_in(cells: Sequence[str]) -> list[str]:
    return ["" if cell == UNCALCULATED else from_text(cell.strip()) for cell in cells]


def match_without_endings(texts: Collection[str], ids: Collection[str]) -> dict[str, str]:
    """Return the id that each text names if endings are ignored. Nothing matches if only endings tell two apart."""
    ours = {ENDING.sub("", case_id): case_id for case_id in ids}
    theirs = {ENDING.sub("", text): text for text in texts}
    if len(ours) < len(ids) or len(theirs) < len(texts):
        return {}
    return {text: ours[stem] for stem, text in theirs.items() if stem in ours}


def find_join(
    cases: Columns, id_column: int, table: Columns, label: int, asked: str | None
) -> tuple[Join, list[Remark]]:
    """Join the list `table`, whose diagnoses are in the column `label`. Also return any cautions about its key."""
    ids = set(ids_in(cases.cells[id_column])) - {""}
    _check_list(table, label, heading(cases.names, id_column))
    joins = {k: _join(table, k, ids) for k in range(len(table.names)) if k != label}
    cautions: list[str] = []
    if asked is not None:
        join = _join(table, asked_column(table.names, asked, "labels_id"), ids)
    else:
        join, cautions = _infer(cases, id_column, joins, label, ids)
    if not join.rows:
        raise _no_match(join.table, [join.key], ids)
    keys = ids_in(table.cells[join.key])
    nameless = [row for row, key in enumerate(keys) if not key and label_value(table.cells[label][row])]
    if nameless:
        raise InputError.single(
            "invalid_id", f"row {table.row_numbers[nameless[0]]} has a diagnosis but no id; add the id", "labels"
        )
    join.refuse_conflicts(label, label_value, "diagnoses")
    return join, [caution("join_key", text) for text in cautions]


def check_sites(table: Columns, site: int | None) -> list[Remark]:
    """Sites may number their cases alike, so that one site's diagnoses are joined to another's cases.

    A conflict in `site` is an error.
    """
    cautions = []
    for k, name in enumerate(table.own_names):
        differing = _count_differences(table, k) if k == site or is_named_like_sites(name) else 0
        if not differing:
            continue
        message = (
            f"The diagnosis list gives another {quoted(name)} for {counted(differing, 'case')}, so their ids may "
            "belong to other cases. Make the ids unique across sites, and spell each site alike in both tables"
        )
        if k == site:
            raise InputError.single("ambiguous_table", message, "labels")
        cautions.append(caution("join_sites", f"{message}."))
    return cautions


def _first_filled(cells: Sequence[str]) -> str:
    """If no cell has a value, a mark such as NA is kept, because a blank may stand for a level."""
    filled = [cell for cell in cells if label_value(cell)]
    marked = [cell for cell in cells if cell.strip()]
    return next(iter(filled or marked), "")


def _count_differences(table: Columns, column: int) -> int:
    """Count the cases for which the list's column of the same name has another value."""
    own = len(table.own_names)
    twins = columns_named(table.names[own:], table.names[column])
    if not twins:
        return 0
    pairs = zip(group_names(table.cells[column]), group_names(table.cells[own + twins[0]]), strict=True)
    return sum(bool(ours and theirs) and name_key(ours) != name_key(theirs) for ours, theirs in pairs)


def _check_list(table: Columns, label: int, id_name: str) -> None:
    values = set(map(label_value, table.cells[label]))
    if label_value(table.names[label]) in {"M", "B"} & values:
        message = f"its first row is a case, not a header; add a row such as {quoted(f'{id_name},diagnosis')} above it"
        raise InputError.single("ambiguous_table", message, "labels")
    if table.malformed:
        fault = f"row {min(table.malformed)} does not have a cell for each column"
        raise InputError.single("malformed_row", f"{fault}; look for a stray or missing separator", "labels")
    if values == {""}:
        raise InputError.single("invalid_label", f"the column {quoted(table.names[label])} is empty", "labels")
    if len(table.names) == 1:
        raise InputError.single("invalid_id", f"it has no column of ids; add one, headed {quoted(id_name)}", "labels")


def _join(table: Columns, key: int, ids: set[str]) -> Join:
    rows = defaultdict(list)
    for row, cell in enumerate(ids_in(table.cells[key])):
        rows[cell].append(row)
    exact = {case_id: rows[case_id] for case_id in rows if case_id in ids}
    if exact:
        return Join(table, key, exact, without_endings=False)
    matched = {case_id: rows[text] for text, case_id in match_without_endings(rows, ids).items()}
    return Join(table, key, matched, without_endings=True)


def _infer(cases: Columns, id_column: int, joins: dict[int, Join], label: int, ids: set[str]) -> tuple[Join, list[str]]:
    """Choose the list's key by its name, or else by how many ids it holds. `joins` has a join for each candidate."""
    table = next(iter(joins.values())).table
    named = _key_by_name(table, joins, cases.names[id_column])
    holders = [join for join in joins.values() if _holds_the_ids(join, ids)]
    if named is None and not holders:
        for candidate in joins.values():
            _refuse_other_key(cases, id_column, candidate, label)
        raise _no_match(table, list(joins), ids)
    join = max(holders, key=lambda one: len(one.rows)) if named is None else joins[named]
    _refuse_other_key(cases, id_column, join, label)
    rivals = [one for one in holders if one.values(label, label_value) != join.values(label, label_value)]
    if named is not None:
        return join, [_rival_key(join, rival) for rival in rivals]
    if rivals:
        names = [one.name for one in [join, *rivals]]
        choices = " or ".join(option("labels_id", name) for name in names[:5])
        fault = f"each of {listed(names)} could contain the case ids, and they give different diagnoses"
        raise InputError.single("ambiguous_table", f"{fault}; choose with {choices}", "labels_id")
    return join, _doubts_about_numbers(join, heading(cases.names, id_column), ids)


def _key_by_name(table: Columns, joins: dict[int, Join], id_name: str) -> int | None:
    """Among the columns that hold some of the ids, find the one named as the cases' ids are, or as ids usually are."""
    names = [name if k in joins and joins[k].rows else "" for k, name in enumerate(table.names)]
    for k in columns_named(names, id_name):
        if names[k]:
            return k
    return usual_column(names, ID_NAMES, {k for k in joins if is_named_like_patients(names[k])})


def _rival_key(join: Join, rival: Join) -> str:
    return (
        f"The diagnosis list was joined on {quoted(join.name)}, but {quoted(rival.name)} also contains the case ids "
        "and gives different diagnoses. If that is the right column, this model is wrong, and you should use "
        f"{option('labels_id', rival.name)}."
    )


def _doubts_about_numbers(join: Join, id_name: str, ids: set[str]) -> list[str]:
    """A key that was chosen only for its values may be a serial number that matches the ids by chance."""
    if not _are_numbers(join) or CASE_NUMBERS.fullmatch(simplify(join.name)):
        return []
    # Patients are fewer than their samples, and are numbered alike.
    if is_named_like_patients(join.table.names[join.key]) and len(join.rows) < DISTINCT * len(ids):
        raise _no_match(join.table, [join.key], ids)
    return [
        f"The diagnosis list was joined on {quoted(join.name)} only because its numbers match those of "
        f"{quoted(id_name)}. Serial numbers can match by chance. If the column is right, confirm it with "
        f"{option('labels_id', join.name)}."
    ]


def _are_numbers(join: Join) -> bool:
    return all(ENDING.sub("", case_id).isdecimal() for case_id in join.rows)


def _holds_the_ids(join: Join, ids: set[str]) -> bool:
    if not join.rows or not _are_numbers(join):
        return bool(join.rows)
    keys = list(filter(None, ids_in(join.table.cells[join.key])))
    distinct = len(set(keys))
    return distinct >= DISTINCT * len(keys) and len(join.rows) >= MATCHED * min(distinct, len(ids))


def _refuse_other_key(cases: Columns, id_column: int, join: Join, label: int) -> None:
    """The list may go by another column of the cases, whose values match their ids only by chance."""
    for k in columns_named(cases.names, join.table.names[join.key]):
        other = _join(join.table, join.key, set(ids_in(cases.cells[k])) - {""})
        if other.rows and ids_in(cases.cells[k]) != ids_in(cases.cells[id_column]):
            if not join.rows and any(len(values) > 1 for values in other.values(label, label_value).values()):
                continue
            fault = (
                f"it identifies cases by {quoted(join.name)}, but the id column of the cases is "
                f"{quoted(heading(cases.names, id_column))}"
            )
            remedy = f"to join by that column, use {option('id', cases.names[k])}"
            raise InputError.single("ambiguous_table", f"{fault}; {remedy}", "id")


def _no_match(table: Columns, columns: list[int], ids: set[str]) -> InputError:
    found = "; ".join(f"{quoted(heading(table.names, k))} has {listed(table.cells[k][:3])}" for k in columns[:5])
    message = f"no column contains the case ids. The ids include {listed(sorted(ids)[:3])}, but {found}"
    best = max((_join(table, k, ids) for k in columns), key=lambda join: len(join.rows))
    if best.rows:
        advice = f"{quoted(best.name)} has {len(best.rows):,} of them, perhaps by chance; if it is the id column, use "
        return InputError.single("invalid_label", f"{message}. {advice}{option('labels_id', best.name)}", "labels_id")
    return InputError.single("invalid_label", f"{message}. Ids are compared as text, so 007 does not match 7", "labels")
