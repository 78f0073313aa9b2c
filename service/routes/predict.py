"""The scoring routes. Bodies are read by our own checks, so FastAPI only routes and documents them."""

import asyncio
import math
from typing import Annotated

import jiter
from fastapi import APIRouter, Query, Request, Response

from cytorisk.errors import InputError, Issue
from cytorisk.features.wdbc import FEATURES
from cytorisk.reading.tables.workbook import ZIP_MARK
from cytorisk.results import Answer, Prediction
from cytorisk.results_csv import HEADER, csv_rows
from service.middleware.body_limits import SMALL_BODY
from service.routes import openapi
from service.routes.batch_body import read_batch
from service.routes.json_body import parse_json
from service.routes.media import JSON
from service.state.context import Exchange, exchange_of

router = APIRouter()


@router.post("/predict", summary="Score one case", response_model=Prediction)
async def predict(request: Request) -> Response:
    """`features` is an object of all 30 measurements by name, in any order, or an array in canonical order."""
    exchange = exchange_of(request.scope)
    service = exchange.service
    if len(exchange.body) <= SMALL_BODY:  # quicker than the hand-over to a thread
        case = parse_json(exchange.body, service.settings)
    else:
        loop = asyncio.get_running_loop()
        case = await loop.run_in_executor(service.threads, parse_json, exchange.body, service.settings)
    exchange.cases = 1
    answer = await service.singles.answer(exchange.scorer, case)
    if "errors" in answer:
        raise InputError([Issue.from_json(issue) for issue in answer["errors"]])
    return Response(jiter.to_json(answer), media_type=JSON)


@router.post("/predict/batch", summary="Score many cases", response_model=openapi.BatchResults)
async def predict_batch(
    request: Request,
    detail: Annotated[bool, Query(description="False leaves out the interval and the contributions.")] = True,
    echo: Annotated[bool, Query(description="True adds `features`: each case's values as they were read.")] = False,
) -> Response:
    """Send JSON, or a table (text or .xlsx) as the body or as a form's file. Results keep the input's order,
    and a bad case costs only itself. With `Accept: text/csv` the results are CSV."""
    exchange = exchange_of(request.scope)
    quick = len(exchange.body) <= SMALL_BODY and ZIP_MARK not in exchange.body
    threads = exchange.service.quick_thread if quick else exchange.service.threads
    return await asyncio.get_running_loop().run_in_executor(threads, _score_batch, exchange, detail, echo)


def _score_batch(exchange: Exchange, detail: bool, echo: bool) -> Response:
    batch = read_batch(exchange.body, exchange.headers.get(b"content-type", b""), exchange.service.settings)
    as_csv = _prefers_csv(exchange.headers.get(b"accept", b""))
    answers: list[Answer] = []
    for cases in batch.parts:
        part = exchange.scorer.answer(cases, interval=detail, contributions=detail and not as_csv)
        if echo:
            for answer, row in zip(part, cases.X.tolist(), strict=True):
                answer["features"] = dict(zip(FEATURES, (None if math.isnan(x) else x for x in row), strict=True))
        answers += part
    exchange.cases = len(answers)
    exchange.service.metrics.count_answers(answers)
    model_id = exchange.scorer.file.model_id
    if as_csv:
        return Response(HEADER + csv_rows(answers, model_id), media_type="text/csv")
    notes = {} if batch.notes is None else {"notes": batch.notes}
    return Response(jiter.to_json({"model_id": model_id, "results": answers, **notes}), media_type=JSON)


def _prefers_csv(accept: bytes) -> bool:
    """By the header's q values; of equals, the one named first."""
    quality: dict[bytes, float] = {}
    for offer in accept.lower().replace(b" ", b"").split(b","):
        try:
            quality[offer.partition(b";")[0]] = float(offer.partition(b";q=")[2] or 1)
        except ValueError:
            continue
    offered = [kind for kind in quality if kind in (b"text/csv", JSON.encode()) and quality[kind] > 0]
    return max(offered, key=quality.__getitem__, default=None) == b"text/csv"
