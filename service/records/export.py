"""Reading and pruning a record, a page at a time, so that neither holds much memory or holds up the service."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import jiter
from sqlalchemy import Connection, delete, func, select

from cytorisk.errors import CytoriskError, quoted
from cytorisk.features.keys import name_key
from cytorisk.model.scores import as_csv
from cytorisk.reading.column_names import record_columns
from cytorisk.spreadsheet import as_text
from service.records.schema import decisions, models

PAGE_VALUES = 2**16
PRUNED_AT_ONCE = 2**12


@dataclass(frozen=True)
class StoredModel:
    """The parts of a model file that the export needs."""

    threshold: float
    features: list[str]


def export(
    connection: Connection, case_id: str | None, since: datetime | None, before: datetime | None
) -> Iterator[bytes]:
    """Yields CSV, oldest case first, with a column for every model's features. A case fills only its own model's."""
    wanted = [decisions.c.number <= _last_number(connection)]
    wanted += [] if case_id is None else [decisions.c.case_id == case_id]
    wanted += [] if since is None else [decisions.c.time >= since]
    wanted += [] if before is None else [decisions.c.time < before]
    used = (
        select(decisions.c.model_id)
        .where(*wanted)
        .group_by(decisions.c.model_id)
        .order_by(func.min(decisions.c.number))
    )
    stored = {model_id: _stored_model(connection, model_id) for model_id in connection.scalars(used).all()}
    # A commit that was under way may add a row of another model among these numbers.
    wanted.append(decisions.c.model_id.in_(stored))
    names = list({name_key(name): name for model in stored.values() for name in model.features}.values())
    yield as_csv([[*record_columns(names), *map(as_text, names)]])
    last = 0
    page = select(decisions).order_by(decisions.c.number).limit(PAGE_VALUES // (len(names) + len(decisions.c)) + 1)
    while rows := connection.execute(page.where(decisions.c.number > last, *wanted)).all():
        connection.rollback()  # an open transaction would keep the writers' log from being emptied
        last = rows[-1].number
        yield as_csv(_cells(row, stored, names) for row in rows)


def model_file(connection: Connection, model_id: str) -> str:
    file: str | None = connection.scalar(select(models.c.file).where(models.c.model_id == model_id))
    if file is None:
        raise CytoriskError(f"the record has no model with the id {quoted(model_id)}; see the model_id column")
    return file


def count_before(connection: Connection, moment: datetime) -> int:
    count = connection.execute(select(func.count()).where(decisions.c.time < moment)).scalar_one()
    connection.rollback()
    return count


def delete_before(connection: Connection, moment: datetime) -> int:
    """Returns how many cases were deleted. The models stay."""
    deleted = 0
    old = decisions.c.time < moment
    first, last = connection.execute(
        select(func.min(decisions.c.number), func.max(decisions.c.number)).where(old)
    ).one()
    connection.rollback()
    for start in range(first, last + 1, PRUNED_AT_ONCE) if last else ():
        page = decisions.c.number.between(start, start + PRUNED_AT_ONCE - 1)
        started = time.monotonic()
        deleted += connection.execute(delete(decisions).where(page, old)).rowcount
        connection.commit()
        time.sleep(time.monotonic() - started)  # SQLite has no queue for its lock, so the service needs gaps
    return deleted


def _last_number(connection: Connection) -> int:
    return connection.scalar(select(func.max(decisions.c.number))) or 0


def _stored_model(connection: Connection, model_id: str) -> StoredModel:
    file = jiter.from_json(model_file(connection, model_id).encode())
    return StoredModel(file["threshold"], file["features"])


def _cells(row: Sequence[Any], stored: dict[str, StoredModel], names: list[str]) -> list[object]:
    _, moment, request_id, caller, case_id, model_id, error, probability, classification, *rest = row
    low, high, borderline, warnings, features = rest
    model = stored[model_id]
    values = features[1:-1].replace("null", "").split(",") if features else [""] * len(names)
    if features and model.features != names:
        by_key = dict(zip(map(name_key, model.features), values, strict=True))
        values = [by_key.get(name_key(name), "") for name in names]
    # SQLite keeps no zone.
    utc = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return [
        f"{utc.isoformat(timespec='microseconds')}Z",
        *(text and as_text(text) for text in (request_id, caller, case_id)),
        *(model_id, probability, classification, None if error else model.threshold, low, high),
        None if borderline is None else str(borderline).lower(),
        *(text and as_text(text) for text in (warnings, error)),
        *values,
    ]
