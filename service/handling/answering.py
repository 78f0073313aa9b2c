"""The last step of every scoring route: an answer is recorded, then counted, and only then sent."""

import asyncio
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fastapi import Request

from cytorisk.model.scorer import Scorer
from cytorisk.model.scores import Scores
from cytorisk.reading.json.objects import read_cases
from cytorisk.results import Answer
from service.state.context import Exchange
from service.state.metrics import Metrics

if TYPE_CHECKING:
    from service.records.recorder import Recorder

Waiting = list[tuple[Exchange, object, asyncio.Future[Answer]]]


class Answering:
    def __init__(self, metrics: Metrics, recorder: "Recorder | None") -> None:
        self._metrics, self._recorder = metrics, recorder
        self._groups: dict[Scorer, Waiting] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def check_ready(self) -> None:
        if self._recorder:
            self._recorder.check_ready()

    async def record_and_count(self, scorer: Scorer, parts: Sequence[Scores], requests: Sequence[Exchange]) -> None:
        """`requests` has the request of each case. If this raises, no answer may be sent."""
        if self._recorder:
            await self._recorder.record(scorer.file, parts, requests)
        for scores in parts:
            self._metrics.count_scores(scores)

    def score_in_micro_batch(self, exchange: Exchange, case: object) -> asyncio.Future[Answer]:
        """Scores a single case together with the others that arrive in this turn of the event loop.

        Nearly all the cost of one case is NumPy's fixed cost for each call, which a group shares; see
        docs/benchmarks.md. Nothing waits for a group to fill, and a case's result does not depend on its group.
        """
        loop, scorer = asyncio.get_running_loop(), exchange.scorer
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
