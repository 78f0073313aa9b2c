"""JSON lines on standard error. They never hold a measurement, a case's id or a key."""

import logging
import os
import select
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache

import jiter

STANDARD_ERROR = 2
# How long a process that is ending waits for the log's reader.
CLOSING_SECONDS = 2
# A pipe takes a write of up to this size whole, so the lines of several workers cannot mix.
WHOLE_WRITE: int = getattr(select, "PIPE_BUF", 512)
MOST_WAITING = 10_000
# Lines gather for this long, as waking the thread for each one would cost more than writing it.
GATHER_SECONDS = 0.01

# Not named after the package, because an application that mounts the service may have its own `service` logger.
logger = logging.getLogger("cytorisk.service")


class BackgroundWriter:
    """Writes lines from a background thread, so that a stalled reader blocks nothing else.

    `logging.handlers.QueueHandler` costs more per request, and its listener cannot be stopped while a write is blocked.
    """

    def __init__(self, descriptor: int) -> None:
        self.count_dropped: Callable[[int], None] = lambda lines: None
        self._descriptor = descriptor
        self._lines: deque[bytes] = deque()
        self._wanted = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="log", daemon=True)
        self._thread.start()

    def put(self, line: bytes) -> None:
        if len(self._lines) >= MOST_WAITING:
            self.count_dropped(1)
            return
        self._lines.append(line)
        if not self._wanted.is_set():
            self._wanted.set()

    def close(self, seconds: float) -> None:
        """Waits at most that long for the remaining lines to be written."""
        self._closing = True
        self._wanted.set()
        self._thread.join(seconds)

    def _run(self) -> None:
        while self._lines or not self._closing:
            self._wanted.wait()
            time.sleep(GATHER_SECONDS)
            self._wanted.clear()
            for block in self._blocks():
                self._write(block)

    def _blocks(self) -> Iterator[bytearray]:
        while self._lines:
            block = bytearray(self._lines.popleft())
            while self._lines and len(block) + len(self._lines[0]) <= WHOLE_WRITE:
                block += self._lines.popleft()
            yield block

    def _write(self, block: bytearray) -> None:
        while block:
            try:
                del block[: os.write(self._descriptor, block)]
            except BlockingIOError:  # whoever shares the descriptor may have made it non-blocking
                time.sleep(GATHER_SECONDS)
            except OSError:  # a full disk, or a reader that has gone
                self.count_dropped(block.count(b"\n"))
                return


def write(level: str, fields: dict[str, object]) -> None:
    """Logs a line without ever blocking or failing. A line that cannot be written is dropped and counted."""
    fields = {"time": datetime.now(UTC), "level": level, **fields}
    line = jiter.to_json(fields) + b"\n"
    while len(line) > WHOLE_WRITE:
        _halve_longest(fields)
        line = jiter.to_json(fields) + b"\n"
    _writer().put(line)


@contextmanager
def capturing(count_dropped: Callable[[int], None]) -> Iterator[None]:
    """Turns every message and warning of this process into a line, including those of libraries."""
    _writer().count_dropped = count_dropped
    logging.basicConfig(level=logging.INFO, handlers=[_Handler()], force=True)
    logging.captureWarnings(True)
    _silence_form_parser()
    try:
        yield
    finally:
        _writer().close(CLOSING_SECONDS)


@contextmanager
def capturing_own(count_dropped: Callable[[int], None]) -> Iterator[None]:
    """Turns only the service's own messages into lines, for a process that belongs to another server."""
    handler = _Handler()
    _writer().count_dropped = count_dropped
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    logger.propagate = False  # another handler would print an exception's text
    _silence_form_parser()
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = True
        _writer().close(CLOSING_SECONDS)
        _writer.cache_clear()  # the process may start the service again


def _silence_form_parser() -> None:
    """Silences python-multipart, which quotes the bytes that it refuses."""
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)


@cache
def _writer() -> BackgroundWriter:
    return BackgroundWriter(STANDARD_ERROR)


def _halve_longest(fields: dict[str, object]) -> None:
    """Halves the longest field. A list keeps its end, where a traceback's cause is."""
    name, value = max(fields.items(), key=lambda field: len(jiter.to_json(field[1])))
    if isinstance(value, list):
        fields[name] = value[(len(value) + 1) // 2 :]
    else:
        text = str(value)
        fields[name] = text[: len(text) // 2]


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields: dict[str, object] = {"message": record.getMessage().encode(errors="replace").decode()}
        if record.exc_info and record.exc_info[0]:
            # An exception's own text may quote the input, so only its type and place are kept.
            frames = traceback.extract_tb(record.exc_info[2])
            fields["exception"] = record.exc_info[0].__name__
            fields["frames"] = [f"{frame.filename}:{frame.lineno}" for frame in frames]
        write(record.levelname.lower(), fields)
