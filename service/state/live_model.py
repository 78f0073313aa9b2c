"""The model being served, and its replacement when its file changes."""

import asyncio
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from cytorisk.errors import ModelFileError, listed
from cytorisk.model.file import ModelFile, read_model_file
from cytorisk.model.scorer import Scorer
from service.state.logs import logger
from service.state.metrics import Metrics

POLL_SECONDS = 0.5
MOST_NAMED = 50


@dataclass(frozen=True)
class ModelUpdate:
    """The outcome of reading the file once."""

    number: int
    model: ModelFile  # the last one that was fit to serve
    refusal: str | None = None  # why the file's present content is not


# `FileWatch.update_after`, in this process or in its parent.
ModelUpdates = Callable[[int], ModelUpdate | None]


class FileWatch:
    """Follows the model file. A service has one watch, however many workers, so they all settle on one model."""

    def __init__(self, path: Path, model: ModelFile) -> None:
        self.latest = ModelUpdate(0, model)
        self._path = path
        self._stamp: tuple[int, ...] | None = None
        self._lock = threading.Lock()

    def update_after(self, number: int) -> ModelUpdate | None:
        """Returns the latest update, if it is newer. Unlike file events, polling sees changes to mounted volumes."""
        with self._lock:
            stamp = _stamp(self._path)
            if stamp != self._stamp:
                self.latest = self._read()
                self._stamp = stamp
            return self.latest if self.latest.number > number else None

    def _read(self) -> ModelUpdate:
        number = self.latest.number + 1
        served = self.latest.model
        try:
            model = read_model_file(self._path)
        except ModelFileError as error:
            return ModelUpdate(number, served, str(error))
        if (model.features, model.feature_set) != (served.features, served.feature_set):
            # Callers send arrays in the served order, and the API's description was made from it.
            reason = "its features, or their order, differ from the served model's; restart the service to change them"
            return ModelUpdate(number, served, f"cannot use the model file {self._path}: {reason}")
        return ModelUpdate(number, model)


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@asynccontextmanager
async def polling(catch_up: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
    """Calls `catch_up` repeatedly, and once on entry, as a file may have been replaced while the process started."""

    async def follow() -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            await catch_up()

    await catch_up()
    task = asyncio.create_task(follow())
    try:
        yield
    finally:
        task.cancel()


class LiveModel:
    """A request takes `scorer` once, so one model gives its whole answer, whatever is loaded meanwhile."""

    def __init__(self, model: ModelFile) -> None:
        self.scorer: Scorer
        self._seen = 0
        self._serve(model)

    async def catch_up(self, updates: ModelUpdates, metrics: Metrics) -> None:
        update = await asyncio.to_thread(updates, self._seen)
        if update is None:
            return
        self._seen = update.number
        if update.model != self.scorer.file:
            before = _needs(self.scorer)
            self._serve(update.model)
            added = sorted(_needs(self.scorer) - before)
            if added:
                message = "model %s also requires %s; a case that lacks them is refused, or has them imputed"
                logger.warning(message, update.model.model_id, listed(added, MOST_NAMED))
            metrics.count_reloads["loaded"](1)
        if update.refusal:
            logger.error("%s; still serving model %s", update.refusal, update.model.model_id)
            metrics.count_reloads["failed"](1)

    def _serve(self, model: ModelFile) -> None:
        self.scorer = Scorer(model)
        logger.info("serving model %s", model.model_id)
        for caution in model.cautions:
            logger.warning("model %s: %s", model.model_id, caution)


def _needs(scorer: Scorer) -> set[str]:
    return {*scorer.features.required_inputs, *scorer.features.protocol.columns}
