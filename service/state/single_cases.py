"""Scoring together the single cases that arrive in one turn of the event loop.

Nearly all the cost of one case is NumPy's fixed cost for each call, which a group shares. Nothing waits for a
group to fill, and the scorer gives a case the same answer in any company.
"""

import asyncio

from cytorisk.model.scorer import Scorer
from cytorisk.reading.json.case import read_cases
from cytorisk.results import Answer
from service.state.metrics import Metrics

Waiting = list[tuple[object, asyncio.Future[Answer]]]


class Coalescer:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._groups: dict[Scorer, Waiting] = {}

    def answer(self, scorer: Scorer, case: object) -> asyncio.Future[Answer]:
        loop = asyncio.get_running_loop()
        if scorer not in self._groups:
            self._groups[scorer] = []
            loop.call_soon(self._score, scorer)
        future: asyncio.Future[Answer] = loop.create_future()
        self._groups[scorer].append((case, future))
        return future

    def _score(self, scorer: Scorer) -> None:
        waiting = [(case, future) for case, future in self._groups.pop(scorer) if not future.cancelled()]
        try:
            cases = read_cases([case for case, _ in waiting], scorer.features, suggested=len(waiting))
            answers = scorer.answers(scorer.score(cases))
            self._metrics.count_predictions([answer for answer in answers if "errors" not in answer])
        except Exception as error:  # each request then logs it and answers 500, instead of hanging
            for _, future in waiting:
                future.set_exception(error)
        else:
            for (_, future), answer in zip(waiting, answers, strict=True):
                future.set_result(answer)
