"""Writing answers to the record. One thread commits all that arrived during its last commit."""

import asyncio
import logging
import queue
import secrets
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

import jiter
from sqlalchemy import Connection, insert, select, text, update

from cytorisk.errors import CytoriskError
from cytorisk.model.file import ModelFile, model_file_bytes
from cytorisk.model.scores import Scores
from service.errors import RequestError
from service.records import schema
from service.records.database import Database
from service.state.context import Exchange
from service.state.logs import logger
from service.state.metrics import Metrics

# An answer that is not recorded within this time is not given.
PATIENCE_SECONDS = 8
# How often a record with no traffic is tried.
IDLE_SECONDS = 1.0
# A commit takes no further request once it has this many, so that a queue of batches is answered as it goes.
CASES_PER_COMMIT = 10_000
# After a failure, readiness returns once this much can be written.
TRIAL_BYTES = 2**16
ADD_MODEL = text(f"INSERT INTO {schema.models.name} VALUES (:model_id, :file) ON CONFLICT DO NOTHING")
ADD_DECISIONS = insert(schema.decisions)
EMPTY_DECISION = dict.fromkeys(column.name for column in schema.decisions.c if not column.primary_key)


@dataclass(frozen=True)
class Entry:
    time: datetime
    model: ModelFile
    parts: Sequence[Scores]
    requests: Sequence[Exchange]  # one for each case
    done: Future[None]


class Recorder:
    """Commits predictions to the record. Its threads run inside a `with` block."""

    def __init__(self, source: str, metrics: Metrics) -> None:
        self._database = Database(source)
        self._metrics = metrics
        self._queue: queue.SimpleQueue[Entry | None] = queue.SimpleQueue()
        # A daemon, so that a database that hangs cannot keep the process alive.
        self._thread = threading.Thread(target=self._run, name="record", daemon=True)
        self._tried = threading.Event()
        self._stopping = threading.Event()
        self._waiting_since = time.monotonic()
        # False at first, and after the database has hung, until a write succeeds.
        self._accepting = False
        self._fault: str | None = None

    def __enter__(self) -> Self:
        self._waiting_since = time.monotonic()
        self._thread.start()
        threading.Thread(target=self._watch, name="record-watchdog", daemon=True).start()
        self._tried.wait(PATIENCE_SECONDS)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._queue.put(None)
        self._thread.join(IDLE_SECONDS)

    def check_ready(self) -> None:
        if self._fault or not self._accepting:
            raise _not_recorded()

    async def record(self, model: ModelFile, parts: Sequence[Scores], requests: Sequence[Exchange]) -> None:
        """Returns once the answers are durable."""
        if not self._accepting:  # the queue would grow, and each caller would wait in vain
            self._metrics.count_record_failures(1)
            raise _not_recorded()
        entry = Entry(datetime.now(UTC), model, parts, requests, Future())
        self._queue.put(entry)
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                await asyncio.wrap_future(entry.done)
        except TimeoutError:
            self._report_slowness()
            raise _not_recorded() from None

    def _watch(self) -> None:
        """Drops a connection that has been silent for too long, so that `_run` opens another."""
        while not self._stopping.wait(self._waiting_since + PATIENCE_SECONDS - time.monotonic()):
            if time.monotonic() - self._waiting_since >= PATIENCE_SECONDS:
                self._accepting = False
                self._waiting_since = time.monotonic()
                self._report_slowness()
                self._database.backend.disconnect()

    def _report_slowness(self) -> None:
        self._report(f"the record {self._database.name} took more than {PATIENCE_SECONDS} seconds")

    def _report(self, fault: str | None) -> None:
        """Counts each failure, but logs only a change."""
        if fault:
            self._metrics.count_record_failures(1)
        if fault != self._fault:
            logger.log(logging.ERROR if fault else logging.INFO, fault or "the record is available again")
        self._fault = fault

    def _run(self) -> None:
        """Opens the record again after a failure, and after it was archived, which is not a failure."""
        complete_if_archived = self._database.backend.complete_if_archived
        entries: list[Entry] = []
        while not self._stopping.is_set():
            try:
                with self._database.open(create=True) as connection:
                    stored = set[str]()
                    _try_writing(connection)
                    while not self._stopping.is_set() and not complete_if_archived(connection):
                        _write(connection, entries, stored)
                        # The file may have been renamed or deleted during the commit.
                        is_archived = complete_if_archived(connection)
                        self._finish(entries, None)
                        entries = [] if is_archived else self._take()
            except Exception as error:  # whatever it is, no answer is given, and the thread lives on
                self._finish(entries, str(error) if isinstance(error, CytoriskError) else type(error).__name__)
                entries = self._take()

    def _take(self) -> list[Entry]:
        """Returns the entries that are waiting, or an empty list if none arrives within `IDLE_SECONDS`."""
        entries: list[Entry] = []
        cases = 0
        with suppress(queue.Empty):
            while cases < CASES_PER_COMMIT and (entry := self._queue.get(not entries, IDLE_SECONDS)):
                if entry.done.set_running_or_notify_cancel():
                    entries.append(entry)
                    cases += len(entry.requests)
        return entries

    def _finish(self, entries: list[Entry], fault: str | None) -> None:
        self._waiting_since = time.monotonic()
        if not fault:
            self._accepting = True
        self._report(fault)
        self._tried.set()
        for entry in entries:
            if fault:
                entry.done.set_exception(_not_recorded())
            else:
                entry.done.set_result(None)


def _not_recorded() -> RequestError:
    return RequestError("busy", "the prediction cannot be recorded, so it is withheld; try again shortly")


def _try_writing(connection: Connection) -> None:
    """Tests every privilege that a prediction needs, and then that a commit has room. It leaves no row behind."""
    unused = secrets.token_hex()
    connection.execute(ADD_MODEL, {"model_id": unused, "file": ""})
    decision = EMPTY_DECISION | {"time": datetime.now(UTC), "request_id": "", "model_id": unused}
    connection.execute(ADD_DECISIONS, [decision])
    connection.rollback()
    for trial in (secrets.token_hex(TRIAL_BYTES // 2), None):
        connection.execute(update(schema.about).values(trial=trial))
        connection.commit()


def _write(connection: Connection, entries: list[Entry], stored: set[str]) -> None:
    """Commits the entries. With none, it only checks that the database responds."""
    for model in (entry.model for entry in entries):
        if model.model_id not in stored:
            connection.execute(ADD_MODEL, {"model_id": model.model_id, "file": model_file_bytes(model).decode()})
            stored.add(model.model_id)
    if rows := [row for entry in entries for row in _rows(entry)]:
        connection.execute(ADD_DECISIONS, rows)
    else:
        connection.scalar(select(schema.about.c.version))
    connection.commit()


def _rows(entry: Entry) -> Iterator[dict[str, Any]]:
    requests = iter(entry.requests)
    for scores in entry.parts:
        columns = scores.columns()
        cases = zip(zip(*columns.values(), strict=True), scores.cases.value_lists(), requests, strict=False)
        for cells, values, request in cases:
            row = dict(zip(columns, cells, strict=True))
            case_id = row.pop("id")
            yield row | {
                "time": entry.time,
                "request_id": request.request_id,
                "caller": request.caller,
                # PostgreSQL's text cannot hold NUL, and one such id must not fail everybody's commit.
                "case_id": None if case_id is None else str(case_id).replace("\0", "\u2400"),
                "error": row["error"] or None,
                "warnings": row["warnings"] or None,
                "borderline": None if row["interval_low"] is None else row["borderline"],
                "features": None if row["error"] else jiter.to_json(values).decode(),
            }
