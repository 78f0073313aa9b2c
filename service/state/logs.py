"""JSON lines on standard error. They never hold a measurement, a case's id or a key."""

import logging
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache

import jiter

from service.state.background_writer import WHOLE_WRITE, BackgroundWriter

STANDARD_ERROR = 2
# How long a process that is ending waits for the log's reader.
CLOSING_SECONDS = 2
# Not named after the package, because an application that mounts the service may have its own `service` logger.
logger = logging.getLogger("cytorisk.service")


def write(level: str, fields: dict[str, object]) -> None:
    """Never blocks and never fails: a line that cannot be written is dropped and counted."""
    fields = {"time": datetime.now(UTC), "level": level, **fields}
    while len(line := jiter.to_json(fields) + b"\n") > WHOLE_WRITE:
        _halve_longest(fields)
    _writer().put(line)


@contextmanager
def capturing(count_dropped: Callable[[int], None]) -> Iterator[None]:
    """For the life of a process: what libraries log or warn of becomes lines too."""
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
    """In another server's process: only the service's own messages become lines, and the root logger is left alone."""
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
    """It quotes the bytes that it refuses."""
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)


@cache
def _writer() -> BackgroundWriter:
    return BackgroundWriter(STANDARD_ERROR)


def _halve_longest(fields: dict[str, object]) -> None:
    """A list keeps its end, where a traceback's cause is."""
    name, value = max(fields.items(), key=lambda field: len(jiter.to_json(field[1])))
    fields[name] = value[(len(value) + 1) // 2 :] if isinstance(value, list) else str(value)[: len(str(value)) // 2]


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields: dict[str, object] = {"message": record.getMessage().encode(errors="replace").decode()}
        if record.exc_info and record.exc_info[0]:
            # An exception's own text may quote the input, so only its type and place are kept.
            frames = traceback.extract_tb(record.exc_info[2])
            fields["exception"] = record.exc_info[0].__name__
            fields["frames"] = [f"{frame.filename}:{frame.lineno}" for frame in frames]
        write(record.levelname.lower(), fields)
