"""The `cytorisk` command with one optimisation replaced by plain code.

Usage: untuned.py NAME ARGUMENT..., where NAME is a function below and the arguments are the command's.
"""

import json
import logging
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from logging.handlers import QueueHandler, QueueListener
from queue import Queue
from typing import Any
from unittest.mock import patch

from cytorisk.commands.group import main


def nothing() -> None:
    """The product as it is, started in the same way."""


def micro_batches() -> None:
    from cytorisk.reading.json_cases import read_cases

    async def alone(answering: Any, exchange: Any, case: object) -> Any:
        scorer = exchange.scorer
        scores = scorer.score(read_cases([case], scorer.features))
        await answering.record_and_count(scorer, [scores], [exchange])
        return scorer.answers(scores)[0]

    _replace("service.handling.answering.Answering.score_in_micro_batch", alone)


def direct_route() -> None:
    from fastapi.routing import APIRoute

    _replace("service.routes.predict._DirectRoute", APIRoute)


def counting_keys() -> None:
    _replace("cytorisk.reading.json_document.SHORT_BODY", sys.maxsize)


def log_writer() -> None:
    queue: Queue[logging.LogRecord] = Queue(10_000)
    QueueListener(queue, logging.StreamHandler()).start()
    logger = logging.Logger("requests")
    logger.addHandler(QueueHandler(queue))

    def write(level: str, fields: dict[str, object]) -> None:
        logger.info(json.dumps({"time": datetime.now(UTC).isoformat(), "level": level, **fields}))

    _replace("service.state.logs.write", write)


def packing() -> None:
    import numpy as np

    def by_type(values: Sequence[object]) -> Any:
        return np.array(values, float) if set(map(type, values)) <= {int, float} else None

    _replace("cytorisk.reading.values._packed", by_type)


def collection_threshold() -> None:
    _replace("service.process.worker._collect_garbage_less_often", nothing)


def mmap_threshold() -> None:
    _replace("service.process.worker._raise_mmap_threshold", nothing)


def switch_interval() -> None:
    _replace("service.process.worker._switch_threads_sooner", nothing)


def collection_at_exit() -> None:
    _replace("cytorisk.commands.group._skip_collection_at_exit", nothing)


def _replace(name: str, plain: object) -> None:
    """Fails if the product no longer has that name."""
    patch(name, plain).start()


if __name__ == "__main__":
    globals()[sys.argv.pop(1)]()
    main()
