"""Joining a diagnosis list to the cases, by the column of the list that holds their ids."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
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
from training.data.labels import label_value
from training.data.options import ColumnOptions
from training.data.patients import group_names, is_named_like_patients, is_named_like_sites

# What one table may have after an id that the other has not. Any other ending, such as .left, may name another case.
ENDING = re.compile(
    r"(?<=\d)\.0+$|(\.(bif|bmp|csv|czi|dcm|gz|jpe?g|lif|mh[ad]|mrxs|nd2|ndpi|nii|nrrd|ome|png|qptiff|scn|svs|tiff?|"
    r"tsv|txt|vms|vsi|xlsx?))+$",
    re.IGNORECASE,
)
CASE_NUMBERS = re.compile(r"(case|image|lab|lesion|sample|slide|specimen)(id|no|nr|num|number)?")
# Whole numbers match ids by chance, as ages do. A column of them must be this distinct, and match this share.
DISTINCT, MATCHED = 0.8, 0.5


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
        """The cases, and after their columns the list's, with the first filled cell for each id."""
        rows = [self.rows.get(case_id, ()) for case_id in ids_in(cases.cells[id_column])]
        cells = [
            [next((cells[k] for k in found if label_value(cells[k])), "") for found in rows]
            for cells in self.table.cells
        ]
        return replace(cases, names=cases.names + self.table.names, cells=[*cases.cells, *cells], joined=len(cells))

    def values(self, column: int, read: Callable[[str], str]) -> dict[str, set[str]]:
        """The different values that the list gives for each id."""
        cells = self.table.cells[column]
        return {case_id: {read(cells[row]) for row in rows} - {""} for case_id, rows in self.rows.items()}

    def refuse_conflicts(self, column: int, read: Callable[[str], str], what: str) -> None:
        if doubled := [case_id for case_id, values in self.values(column, read).items() if len(values) > 1]:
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
        if unused := list(dict.fromkeys(key for row, key in enumerate(keys) if key and row not in used)):
            notes.append(note("unmatched_ids", f"{counted(len(unused), 'id')} matched no case", f": {listed(unused)}"))
        return notes


def read_list(options: ColumnOptions, reading: ReadOptions, cases: Sequence[str]) -> tuple[Table, Columns] | None:
    """`cases` are the names of the cases' columns."""
    if options.labels is None:
        return None
    key = usual_id(cases, None)
    named = [*options.role_names, options.labels_id, None if key is None else cases[key], "diagnosis"]
    try:
        table = Table(options.labels, Expected.any_of(list(filter(None, named))), replace(reading, sheet=None))
        return table, table.read_columns()
    except AmbiguousSheetError as error:
        fault = (
            f"more than one sheet could contain it ({listed(error.titles, 10)}); save the right sheet as its own file"
        )
        raise InputError.single("ambiguous_table", f"the diagnosis list: {fault}", "labels") from None
    except InputError as error:
        raise error.within("the diagnosis list") from None


def usable_names(cases: Sequence[str], diagnoses: Columns | None, is_wanted: Callable[[str], bool]) -> list[str]:
    """The names of the cases' columns and then of the list's. The list's are blank unless wanted and new."""
    own = set(map(name_key, cases))
    others = diagnoses.names if diagnoses else []
    return [*cases, *(name if name_key(name) not in own and is_wanted(name) else "" for name in others)]


def ids_in(cells: Sequence[str]) -> list[str]:
    return ["" if cell == UNCALCULATED else from_text(cell.strip()) for cell in cells]


def find_join(
    cases: Columns, id_column: int, table: Columns, label: int, asked: str | None
) -> tuple[Join, list[Remark]]:
    """The join of the list `table`, whose diagnoses are in the column `label`, and any cautions about its key."""
    ids, id_name = set(ids_in(cases.cells[id_column])) - {""}, heading(cases.names, id_column)
    _check_list(table, label, id_name)
    joins = {k: _join(table, k, ids) for k in range(len(table.names)) if k != label}
    cautions: list[str] = []
    if asked is not None:
        join = _join(table, asked_column(table.names, asked, "labels_id"), ids)
    else:
        join, cautions = _infer(cases, id_column, joins, label, ids)
    if not join.rows:
        raise _no_match(join.table, [join.key], ids)
    keys = ids_in(table.cells[join.key])
    if nameless := [row for row, key in enumerate(keys) if not key and label_value(table.cells[label][row])]:
        raise InputError.single(
            "invalid_id", f"row {table.row_numbers[nameless[0]]} has a diagnosis but no id; add the id", "labels"
        )
    join.refuse_conflicts(label, label_value, "diagnoses")
    return join, [caution("join_key", text) for text in cautions]


def check_sites(table: Columns, site: int | None) -> list[Remark]:
    """Sites may number their cases alike, so that one site's diagnoses are joined to another's cases.

    A conflict in `site` is an error.
    """
    cautions, of_cases = [], len(table.own_names)
    for k, name in enumerate(table.own_names):
        if (k == site or is_named_like_sites(name)) and (twin := columns_named(table.names[of_cases:], name)):
            ours, theirs = (map(name_key, group_names(table.cells[j])) for j in (k, of_cases + twin[0]))
            if differing := sum(bool(one and other) and one != other for one, other in zip(ours, theirs, strict=True)):
                message = (
                    f"The diagnosis list gives another {quoted(name)} for {counted(differing, 'case')}, so their ids "
                    "may belong to other cases. Make the ids unique across sites, and spell each site alike in both "
                    "tables"
                )
                if k == site:
                    raise InputError.single("ambiguous_table", message, "labels")
                cautions.append(caution("join_sites", f"{message}."))
    return cautions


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
    if exact := {case_id: rows[case_id] for case_id in rows if case_id in ids}:
        return Join(table, key, exact, without_endings=False)
    ours, theirs = ({ENDING.sub("", text): text for text in side} for side in (ids, rows))
    one_to_one = (len(ours), len(theirs)) == (len(ids), len(rows))
    matched = {ours[stem]: rows[text] for stem, text in theirs.items() if stem in ours and one_to_one}
    return Join(table, key, matched, without_endings=True)


def _infer(cases: Columns, id_column: int, joins: dict[int, Join], label: int, ids: set[str]) -> tuple[Join, list[str]]:
    table, id_name = next(iter(joins.values())).table, heading(cases.names, id_column)
    names = [name if k in joins and joins[k].rows else "" for k, name in enumerate(table.names)]
    patients = {k for k in joins if is_named_like_patients(names[k])}
    same_name = (k for k in columns_named(names, cases.names[id_column]) if names[k])
    named = next(same_name, usual_column(names, ID_NAMES, patients))
    holders = [join for join in joins.values() if _holds_the_ids(join, ids)]
    join = joins[named] if named is not None else max(holders, key=lambda one: len(one.rows), default=None)
    for k in joins if join is None else [join.key]:
        _refuse_other_key(cases, id_column, joins[k], label)
    if join is None:
        raise _no_match(table, list(joins), ids)
    rivals = [one for one in holders if one.values(label, label_value) != join.values(label, label_value)]
    if rivals and named is None:
        choices = " or ".join(option("labels_id", one.name) for one in [join, *rivals][:5])
        both = listed([one.name for one in [join, *rivals]])
        message = f"each of {both} could contain the case ids, and they give different diagnoses; choose with {choices}"
        raise InputError.single("ambiguous_table", message, "labels_id")
    cautions = [
        f"The diagnosis list was joined on {quoted(join.name)}, but {quoted(one.name)} also contains the case ids and "
        "gives different diagnoses. If that is the right column, this model is wrong, and you should use "
        f"{option('labels_id', one.name)}."
        for one in rivals
    ]
    if named is None and _are_numbers(join) and not CASE_NUMBERS.fullmatch(simplify(join.name)):
        # Patients are fewer than their samples, and are numbered alike.
        if join.key in patients and len(join.rows) < DISTINCT * len(ids):
            raise _no_match(table, [join.key], ids)
        cautions.append(
            f"The diagnosis list was joined on {quoted(join.name)} only because its numbers match those of "
            f"{quoted(id_name)}. Serial numbers can match by chance. If the column is right, confirm it with "
            f"{option('labels_id', join.name)}."
        )
    return join, cautions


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
    if possible := [join for k in columns if (join := _join(table, k, ids)).rows]:
        best = max(possible, key=lambda join: len(join.rows))
        advice = f"{quoted(best.name)} has {len(best.rows):,} of them, perhaps by chance; if it is the id column, use "
        return InputError.single("invalid_label", f"{message}. {advice}{option('labels_id', best.name)}", "labels_id")
    return InputError.single("invalid_label", f"{message}. Ids are compared as text, so 007 does not match 7", "labels")
