"""Tables that cytorisk wrote itself: which columns hold its answers, and which rows of a decision record count."""

import re
from collections import defaultdict
from collections.abc import Collection

from cytorisk.errors import InputError, Issue, counted, listed, printable
from cytorisk.features.wdbc import simplify
from cytorisk.reading.cases import Cases
from cytorisk.reading.column_names import RECORD_COLUMNS, is_record_export, record_heading
from cytorisk.reading.tables.columns import Columns

MODEL_ID = re.compile("[0-9a-f]{12}")


def latest_answers(table: Columns, cases: Cases, *, is_joined: bool) -> list[bool]:
    """Which rows of a record count: of a case that was submitted twice, only the latest.

    Two callers who send different values under one id mean different cases, which a diagnosis list cannot tell apart.
    """
    times, callers, ids, errors = (_record_column(table, name) for name in ("time", "caller", "id", "error"))
    in_order = sorted(range(len(times)), key=times.__getitem__)
    by_caller = {(callers[row], ids[row] or row): row for row in in_order}
    by_id = defaultdict(list)
    for row in sorted(by_caller.values(), key=times.__getitem__):
        by_id[ids[row] or row].append(row)
    kept, clashes = set(), []
    for rows in by_id.values():
        scored = [row for row in rows if not errors[row]]
        if len({cases.X[row].tobytes() for row in scored}) > 1:
            clashes.append(scored)
        kept.update(scored if clashes and clashes[-1] is scored else rows[-1:])
    if clashes and is_joined:
        names = sorted({callers[row] or "(no name)" for rows in clashes for row in rows})
        message = (
            f"the callers {listed(names)} sent different cases under the same {counted(len(clashes), 'id')}, so the "
            "diagnosis list cannot be joined by id. Keep only the rows of the caller whose diagnoses these are"
        )
        raise InputError.single("ambiguous_table", message, "labels")
    return [row in kept for row in range(len(times))]


def refused_by_the_service(table: Columns) -> dict[int, list[Issue]]:
    """By position, the rows of a record that have no values."""
    rows = enumerate(zip(table.row_numbers, _record_column(table, "error"), strict=True))
    return {
        row: [Issue(None, "empty_value", f"row {number}: the service refused this case: {printable(error[:200])}")]
        for row, (number, error) in rows
        if error
    }


def _record_column(table: Columns, name: str) -> list[str]:
    """Blank if the table has lost it. A feature of the same name is not it, whether or not that feature is in use."""
    names = table.own_names
    heading = record_heading(names, name)
    return [cell.strip() for cell in table.column(names.index(heading) if heading in names else None)]


def own_answers(table: Columns, named_as_features: Collection[int] = ()) -> set[int]:
    """The columns that come from `predict` or `records`. A model must not be checked against, or learn, its answers."""
    names = table.names
    if is_record_export(names):
        ours = {record_heading(names, name) for name in RECORD_COLUMNS if name != "id"}
        return {k for k, name in enumerate(names) if name in ours}
    simple = list(map(simplify, names))
    model_ids = table.cells[simple.index("modelid")] if "modelid" in simple else ()
    if {"malignancyprobability", "intervallow"}.isdisjoint(simple) and not any(map(MODEL_ID.fullmatch, model_ids)):
        return set()
    ours = set(map(simplify, RECORD_COLUMNS)) - {"id", "time", "error"}
    return {k for k, name in enumerate(simple) if name in ours and k not in named_as_features}
