"""What the scoring routes share: threads for slow work, and recording and counting an answer before it is sent."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from fastapi import Request

from cytorisk.model.scorer import Scorer
from cytorisk.model.scores import Scores
from cytorisk.reading.json_cases import read_cases
from cytorisk.reading.options import ReadOptions
from cytorisk.results import Answer
from service.errors import ClientLeftError, RequestError
from service.middleware import SMALL_BODY
from service.state.context import Exchange, exchange_of
from service.state.metrics import Metrics
lazy from service.records.recorder import Recorder

Waiting = list[tuple[Exchange, object, asyncio.Future[Answer]]]
# A small workbook can unpack to a large one.
ZIP_MARK = b"PK\x03\x04"


async def in_thread[T](request: Request, work: Callable[[ReadOptions], T]) -> T:
    """Runs work that would hold up the event loop, and stops it when its client leaves or its time is up.

    `work` must call its options' checkpoint now and then.
    """
    exchange = exchange_of(request.scope)
    service = exchange.service
    seconds = service.settings.request_timeout
    deadline = time.monotonic() + seconds
    # The body has been read, so the only message still to come is that the client has left.
    left = asyncio.ensure_future(request.receive())

    def checkpoint() -> None:
        if left.done():
            raise ClientLeftError
        if time.monotonic() > deadline:
            message = f"the cases could not be read within {seconds:g} seconds; send fewer cases, or try again later"
            raise RequestError("request_timeout", message)

    def run() -> T:
        checkpoint()
        result = work(replace(service.settings.reading, checkpoint=checkpoint))
        checkpoint()
        return result

    quick = len(exchange.body) <= SMALL_BODY and ZIP_MARK not in exchange.body
    try:
        return await asyncio.get_running_loop().run_in_executor(service.quick_thread if quick else service.threads, run)
    finally:
        left.cancel()  # which also stops the thread, if a shutdown has cancelled this request


class Answering:
    """Scores single cases in groups, and records and counts the answers of every route."""

    def __init__(self, metrics: Metrics, recorder: Recorder | None) -> None:
        self._metrics = metrics
        self._recorder = recorder
        self._groups: dict[Scorer, Waiting] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def check_ready(self) -> None:
        if self._recorder:
            self._recorder.check_ready()

    async def record_and_count(self, scorer: Scorer, parts: Sequence[Scores], requests: Sequence[Exchange]) -> None:
        """Records each case with its item of `requests`. If this raises, no answer may be sent."""
        if self._recorder:
            await self._recorder.record(scorer, parts, requests)
        for scores in parts:
            self._metrics.count_scores(scores)

    def score_in_micro_batch(self, exchange: Exchange, case: object) -> asyncio.Future[Answer]:
        """Scores a single case together with the others that arrive in this turn of the event loop.

        Nearly all the cost of one case is NumPy's fixed cost for each call, which a group shares; see
        benchmarks/README.md. Nothing waits for a group to fill, and a case's result does not depend on its group.
        """
        loop = asyncio.get_running_loop()
        scorer = exchange.scorer
        if scorer not in self._groups:
            self._groups[scorer] = []
            task = loop.create_task(self._score_group(scorer))
            self._tasks.add(task)  # the loop holds only a weak reference
            task.add_done_callback(self._tasks.discard)
        future: asyncio.Future[Answer] = loop.create_future()
        self._groups[scorer].append((exchange, case, future))
        return future

    async def _score_group(self, scorer: Scorer) -> None:
        requests, cases, futures = zip(*self._groups.pop(scorer), strict=True)
        try:
            scores = scorer.score(read_cases(cases, scorer.features, suggested=len(cases)))
            answers = scorer.answers(scores)
            await self.record_and_count(scorer, [scores], requests)
        except Exception as error:  # each request then answers with it, instead of hanging
            for future in futures:
                if not future.cancelled():
                    future.set_exception(error)
        else:
            for future, answer in zip(futures, answers, strict=True):
                if not future.cancelled():
                    future.set_result(answer)


def answering_of(request: Request) -> Answering:
    answering: Answering = request.app.state.answering
    return answering
