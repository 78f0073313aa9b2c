"""Tables that cytorisk wrote itself: which columns hold its answers, and which rows of a decision record count."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import chain

from cytorisk.errors import InputError, Issue, counted, listed, printable
from cytorisk.features.wdbc import simplify
from cytorisk.reading.cases import Cases
from cytorisk.reading.column_names import RECORD_COLUMNS, is_record_export, record_answers, record_heading
from cytorisk.reading.tables.columns import Columns

MODEL_ID = re.compile("[0-9a-f]{12}")
# What `train --predictions` writes. `evaluate --predictions` adds the cases' inputs.
PREDICTION_COLUMNS = ("id", "patient", "site", "repeat", "diagnosis", "malignancy_probability", "classification")
# It adds this last column if the model was trained on some of the cases. The column is blank for the others.
IN_TRAINING = "in_training"


def latest_answers(table: Columns, cases: Cases, *, is_joined: bool) -> list[bool]:
    """Return which rows of a record count. Of an id that was submitted again, only the latest request's rows do.

    Rows of one request that share an id are separate cases, such as one patient's lesions. Two callers who send
    different values under one id also mean different cases, which a diagnosis list cannot tell apart.
    """
    callers = _record_column(table, "caller")
    errors = _record_column(table, "error")
    kept = set()
    clashes = []
    for requests in _latest_requests(table):
        scored = [[row for row in rows if not errors[row]] for rows in requests]
        if len({_inputs(cases, rows) for rows in scored if rows}) > 1:
            clashes.append(list(chain.from_iterable(scored)))
            kept.update(clashes[-1])
        else:
            kept.update(requests[-1])
    if clashes and is_joined:
        names = sorted({callers[row] or "(no name)" for rows in clashes for row in rows})
        message = (
            f"the callers {listed(names)} sent different cases under the same {counted(len(clashes), 'id')}, so the "
            "diagnosis list cannot be joined by id. Keep only the rows of the caller whose diagnoses these are"
        )
        raise InputError.single("ambiguous_table", message, "labels")
    return [row in kept for row in range(len(callers))]


def _latest_requests(table: Columns) -> Iterator[list[list[int]]]:
    """Yield, for each id, its rows in each caller's latest request, oldest first. A row with no id stands alone.

    A caller may use a request id again, so a request is known by its time too.
    """
    times, requests, callers, ids = (_record_column(table, name) for name in ("time", "request_id", "caller", "id"))
    by_id: dict[str | int, dict[str, list[int]]] = defaultdict(dict)
    for row in sorted(range(len(times)), key=times.__getitem__):
        by_caller = by_id[ids[row] or row]
        rows = by_caller.pop(callers[row], [])
        if rows and (times[rows[0]], requests[rows[0]]) != (times[row], requests[row]):
            rows = []
        rows.append(row)
        by_caller[callers[row]] = rows
    for by_caller in by_id.values():
        yield list(by_caller.values())


def _inputs(cases: Cases, rows: list[int]) -> tuple[bytes, str]:
    """Return these rows' values in a form that can be compared. In training, X does not yet hold the categories."""
    return cases.X[rows].tobytes(), repr([[words[row] for row in rows] for words in cases.words.values()])


def refused_by_the_service(table: Columns) -> dict[int, list[Issue]]:
    """Return the errors of the rows that the service refused, and that therefore have no values, by position."""
    rows = enumerate(zip(table.row_numbers, _record_column(table, "error"), strict=True))
    return {
        row: [Issue(None, "empty_value", f"row {number}: the service refused this case: {printable(error[:200])}")]
        for row, (number, error) in rows
        if error
    }


def _record_column(table: Columns, name: str) -> list[str]:
    """Return one of the record's own columns, which is blank if the table has lost it. It is never an input."""
    names = table.own_names
    heading = record_heading(names, name)
    return [cell.strip() for cell in table.column(names.index(heading) if heading in names else None)]


def is_predictions(names: Sequence[str]) -> bool:
    return all(record_heading(names, name) in names for name in PREDICTION_COLUMNS)


def own_answers(table: Columns, named_as_features: Collection[int] = ()) -> set[int]:
    """Return the columns that cytorisk wrote about the cases. A model must not learn or be checked by its answers."""
    names = table.names
    if is_record_export(names):
        return record_answers(names)
    if is_predictions(names):
        answers = ("repeat", "malignancy_probability", "classification", IN_TRAINING)
        ours = {record_heading(names, name) for name in answers}
        return {k for k, name in enumerate(names) if name in ours and k not in named_as_features}
    simple = list(map(simplify, names))
    model_ids = table.cells[simple.index("modelid")] if "modelid" in simple else ()
    if {"malignancyprobability", "intervallow"}.isdisjoint(simple) and not any(map(MODEL_ID.fullmatch, model_ids)):
        return set()
    ours = set(map(simplify, RECORD_COLUMNS)) - {"id", "time", "error"}
    return {k for k, name in enumerate(simple) if name in ours and k not in named_as_features}
