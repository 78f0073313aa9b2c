"""The model being served, and its replacement."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from cytorisk.model.file import ModelFile
from cytorisk.model.scorer import Scorer
from service.state.file_watch import Reading
from service.state.metrics import Metrics

POLL_SECONDS = 0.5
logger = logging.getLogger(__name__)

# `FileWatch.reading_after`, in this process or in its parent.
Readings = Callable[[int], Reading | None]


class LiveModel:
    """A request takes `scorer` once, so one model gives its whole answer, whatever is loaded meanwhile."""

    def __init__(self, model: ModelFile) -> None:
        self.scorer: Scorer
        self._seen = 0
        self._serve(model)

    @asynccontextmanager
    async def following(self, readings: Readings, metrics: Metrics) -> AsyncIterator[None]:
        """Catches up before it is entered, as the model may have been replaced while the process started."""

        async def follow() -> None:
            while True:
                await asyncio.sleep(POLL_SECONDS)
                await self._catch_up(readings, metrics)

        await self._catch_up(readings, metrics)
        task = asyncio.create_task(follow())
        try:
            yield
        finally:
            task.cancel()

    async def _catch_up(self, readings: Readings, metrics: Metrics) -> None:
        reading = await asyncio.to_thread(readings, self._seen)
        if reading is None:
            return
        self._seen = reading.number
        if reading.model != self.scorer.file:
            self._serve(reading.model)
            metrics.count_reloads["loaded"](1)
        if reading.refusal:
            logger.error("%s; still serving model %s", reading.refusal, reading.model.model_id)
            metrics.count_reloads["failed"](1)

    def _serve(self, model: ModelFile) -> None:
        self.scorer = Scorer(model)
        logger.info("serving model %s", model.model_id)
        for caution in model.cautions:
            logger.warning("model %s: %s", model.model_id, caution)
