"""JSON lines on standard error. They never hold a measurement, a case's id or a key."""

import logging
import sys
import traceback
from contextlib import suppress
from datetime import UTC, datetime

import jiter


def write(level: str, fields: dict[str, object]) -> None:
    """One write a line, so that the workers' lines do not mix. A full disk must not fail a request."""
    line = jiter.to_json({"time": datetime.now(UTC), "level": level, **fields}) + b"\n"
    with suppress(OSError):
        sys.stderr.buffer.write(line)
        sys.stderr.buffer.flush()


def configure() -> None:
    logging.basicConfig(level=logging.INFO, handlers=[_Handler()], force=True)
    logging.captureWarnings(True)
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)  # it quotes the bytes that it refuses


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields: dict[str, object] = {"message": record.getMessage().encode(errors="replace").decode()}
        if record.exc_info and record.exc_info[0]:
            # An exception's own text may quote the input, so only its type and place are kept.
            frames = traceback.extract_tb(record.exc_info[2])
            fields["exception"] = record.exc_info[0].__name__
            fields["frames"] = [f"{frame.filename}:{frame.lineno}" for frame in frames]
        write(record.levelname.lower(), fields)
