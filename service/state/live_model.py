"""The model being served, and its replacement."""

import asyncio
from collections.abc import Callable

from cytorisk.errors import listed
from cytorisk.model.file import ModelFile
from cytorisk.model.scorer import Scorer
from service.state.file_watch import Reading
from service.state.logs import logger
from service.state.metrics import Metrics

MOST_NAMED = 50
# `FileWatch.reading_after`, in this process or in its parent.
Readings = Callable[[int], Reading | None]


class LiveModel:
    """A request takes `scorer` once, so one model gives its whole answer, whatever is loaded meanwhile."""

    def __init__(self, model: ModelFile) -> None:
        self.scorer: Scorer
        self._seen = 0
        self._serve(model)

    async def catch_up(self, readings: Readings, metrics: Metrics) -> None:
        reading = await asyncio.to_thread(readings, self._seen)
        if reading is None:
            return
        self._seen = reading.number
        if reading.model != self.scorer.file:
            before = _needs(self.scorer)
            self._serve(reading.model)
            if added := sorted(_needs(self.scorer) - before):
                message = "model %s also requires %s; a case that lacks them is refused, or has them imputed"
                logger.warning(message, reading.model.model_id, listed(added, MOST_NAMED))
            metrics.count_reloads["loaded"](1)
        if reading.refusal:
            logger.error("%s; still serving model %s", reading.refusal, reading.model.model_id)
            metrics.count_reloads["failed"](1)

    def _serve(self, model: ModelFile) -> None:
        self.scorer = Scorer(model)
        logger.info("serving model %s", model.model_id)
        for caution in model.cautions:
            logger.warning("model %s: %s", model.model_id, caution)


def _needs(scorer: Scorer) -> set[str]:
    return {*scorer.features.required_inputs, *scorer.features.protocol.columns}
