"""The model being served, and its replacement when the file changes."""

import asyncio
import logging
from pathlib import Path

from cytorisk.errors import ModelFileError
from cytorisk.model.file import ModelFile, read_model_file
from cytorisk.model.scorer import Scorer
from service.state.metrics import Metrics

POLL_SECONDS = 0.5
logger = logging.getLogger(__name__)


class LiveModel:
    """A request takes `scorer` once, so one model gives its whole answer, whatever is loaded meanwhile."""

    def __init__(self, model: ModelFile) -> None:
        self.scorer: Scorer
        self._serve(model)

    async def follow(self, path: Path, metrics: Metrics) -> None:
        """Runs until cancelled. Polling, unlike file events, also sees changes to mounted volumes."""
        seen: tuple[int, ...] | None = None
        while True:
            stamp = await asyncio.to_thread(_stamp, path)
            if stamp != seen:
                seen = stamp
                await self._reload(path, metrics)
            await asyncio.sleep(POLL_SECONDS)

    async def _reload(self, path: Path, metrics: Metrics) -> None:
        try:
            model = await asyncio.to_thread(read_model_file, path)
        except ModelFileError as error:
            metrics.reloads["failed"].inc()
            logger.error("%s; still serving model %s", error, self.scorer.file.model_id)
            return
        if model != self.scorer.file:
            self._serve(model)
            metrics.reloads["loaded"].inc()

    def _serve(self, model: ModelFile) -> None:
        self.scorer = Scorer(model)
        logger.info("serving model %s", model.model_id)
        for caution in model.cautions:
            logger.warning("model %s: %s", model.model_id, caution)


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
