"""Recording answers before they are sent. One thread commits all that arrived during its last commit."""

import asyncio
import logging
import queue
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from datetime import UTC, datetime
from typing import Self

from cytorisk.errors import CytoriskError
from cytorisk.model.scorer import Scorer
from cytorisk.model.scores import Scores
from service.errors import RequestError
from service.records.database import Database
from service.records.writing import Entry, Writer
from service.state.context import Exchange
from service.state.logs import logger
from service.state.metrics import Metrics

# An answer that is not recorded within this time is not given.
PATIENCE_SECONDS = 8
# How often a record with no traffic is tried.
IDLE_SECONDS = 1.0
# A commit takes no further request once it has this many, so that a queue of batches is answered as it goes.
CASES_PER_COMMIT = 10_000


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

    async def record(self, scorer: Scorer, parts: Sequence[Scores], requests: Sequence[Exchange]) -> None:
        """Returns once the answers are durable."""
        if not self._accepting:  # the queue would grow, and each caller would wait in vain
            self._metrics.count_record_failures(1)
            raise _not_recorded()
        entry = Entry(datetime.now(UTC), scorer, parts, requests, Future())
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
                    writer = Writer(connection)
                    writer.try_writing()
                    while not self._stopping.is_set() and not complete_if_archived(connection):
                        writer.commit(entries)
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
