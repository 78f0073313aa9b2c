"""The scoring routes. Bodies are read by our own checks, so FastAPI only routes and documents them."""

import io
from collections.abc import Callable, Coroutine
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import jiter
from fastapi import FastAPI, Query, Request, Response
from fastapi.routing import APIRoute

from cytorisk.errors import InputError, Issue
from cytorisk.model.scorer import Scorer
from cytorisk.model.scores import HEADER, Scores, csv_rows
from cytorisk.reading.batch import open_batch
from cytorisk.reading.json_document import looks_like_json, one_case, parse_json
from cytorisk.reading.options import ReadOptions
from cytorisk.results import Answer, Prediction
from service.handling import fhir, page_cases
from service.handling.answering import answering_of, in_thread
from service.handling.content import CSV, JSON, preferred, read_content
from service.middleware import SMALL_BODY
from service.openapi import replies
from service.state.context import Exchange, exchange_of

# This many refused cases in a batch list all their errors. Later ones list only the first few.
FULL_REFUSALS = 100
LATER_ERRORS = 3


class _DirectRoute(APIRoute):
    """A route whose function takes the request and returns the response, so FastAPI has no parameters to resolve."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return self.endpoint


def add_routes(app: FastAPI) -> None:
    """Adds the routes to the app itself, because an included router would add a tenth to the cost of a case."""
    app.router.add_api_route(
        "/predict",
        predict,
        methods=["POST"],
        summary="Score one case",
        response_model=Prediction,
        route_class_override=_DirectRoute,
    )
    app.post("/predict/batch", summary="Score many cases", response_model=replies.BatchResults)(predict_batch)


async def predict(request: Request) -> Response:
    """Returns the probability that one case is malignant.

    `features` is an object that maps feature names to values, or an array of values in the model's feature order.
    Send `Accept: application/fhir+json` to receive a FHIR R4 Observation.
    """
    exchange = exchange_of(request.scope)
    if len(exchange.body) <= SMALL_BODY:  # quicker than the hand-over to a thread
        case = _parse_case(exchange, exchange.service.settings.reading)
    else:
        case = await in_thread(request, partial(_parse_case, exchange))
    exchange.cases = 1
    answer = await answering_of(request).score_in_micro_batch(exchange, case)
    if "errors" in answer:
        raise InputError([Issue.from_json(issue) for issue in answer["errors"]])
    if fhir.is_wanted(exchange):
        return Response(jiter.to_json(fhir.observation(answer, exchange.scorer.file)), media_type=fhir.MEDIA_TYPE)
    return Response(jiter.to_json(answer), media_type=JSON)


async def predict_batch(
    request: Request,
    detail: Annotated[bool, Query(description="Include the stability interval and the feature contributions.")] = True,
    echo: Annotated[bool, Query(description="Include each case's parsed values in `features`.")] = False,
    for_page: Annotated[bool, Query(include_in_schema=False)] = False,
) -> Response:
    """Returns one result per case, in input order. If a case is invalid, the other cases are still scored.

    The body can also be a table (delimited text, .xlsx or .xls), sent directly or as the file of a multipart form.
    Send `Accept: text/csv` to receive the results as CSV.
    """
    exchange = exchange_of(request.scope)
    score = partial(_score_for_page, exchange) if for_page else partial(_score_batch, exchange, detail, echo)
    parts, response = await in_thread(request, score)
    await answering_of(request).record_and_count(exchange.scorer, parts, [exchange] * exchange.cases)
    for scores in parts:
        for errors in scores.cases.errors.values():
            exchange.service.metrics.count_refusal(issue.code for issue in errors)
    return response


def _parse_case(exchange: Exchange, options: ReadOptions) -> object:
    body = exchange.body
    content_type = exchange.headers.get(b"content-type", b"")
    if b"charset" in content_type.lower():
        options = replace(options, encoding=read_content(body, content_type).encoding)
    try:
        return one_case(parse_json(body, exchange.scorer.features, options))
    except InputError as error:
        if error.errors[0].code == "invalid_json" and body.strip() and not looks_like_json(body):
            message = (
                "the body is not JSON; this route accepts one case as JSON, so send tables and forms to /predict/batch"
            )
            raise InputError.single("invalid_json", message) from None
        raise


def _score_batch(exchange: Exchange, detail: bool, echo: bool, options: ReadOptions) -> tuple[list[Scores], Response]:
    scorer = exchange.scorer
    content = read_content(exchange.body, exchange.headers.get(b"content-type", b""))
    options = replace(options, encoding=content.encoding)
    batch = open_batch(io.BytesIO(content.body), scorer.features, options, is_json=content.is_json)
    parts = [scorer.score(cases, interval=detail) for cases in batch.parts]
    _shorten_refusals(parts)
    exchange.cases = batch.tally.rows
    if preferred(exchange.headers.get(b"accept", b""), JSON, CSV) == CSV:
        rows = (csv_rows(scores, detail=detail) for scores in parts)
        return parts, Response(b"".join([HEADER, *rows]), media_type=CSV)
    results: list[Answer] = []
    for scores in parts:
        results += _results(scorer, scores, detail, echo)
    reply: dict[str, object] = {"model_id": scorer.file.model_id, "results": results}
    if batch.remarks is not None:
        reply["notes"] = [str(remark) for remark in batch.remarks]
    return parts, Response(jiter.to_json(reply), media_type=JSON)


def _score_for_page(exchange: Exchange, options: ReadOptions) -> tuple[list[Scores], Response]:
    """Adds what the page needs to open a case in its form, and to save the results without scoring them again."""
    scorer = exchange.scorer
    source = page_cases.read_file(exchange.body, scorer.features, options)
    parts = [scorer.score(cases) for cases in source.parts]
    _shorten_refusals(parts)
    exchange.cases = len(source.forms)
    results: list[Answer] = []
    table = HEADER
    for scores in parts:
        forms = source.forms[len(results) : len(results) + len(scores.cases.ids)]
        ids = [f"row {form['row']}" if form["id"] is None else form["id"] for form in forms]
        table += csv_rows(replace(scores, cases=replace(scores.cases, ids=ids)))
        results += scorer.answers(scores)
    reply = {
        "model_id": scorer.file.model_id,
        "results": results,
        "forms": source.forms,
        "notes": source.notes,
        "csv": table.decode(),
    }
    return parts, Response(jiter.to_json(reply), media_type=JSON)


def _results(scorer: Scorer, scores: Scores, detail: bool, echo: bool) -> list[Answer]:
    answers = scorer.answers(scores, detail=detail)
    for answer in answers:
        answer["status"] = "refused" if "errors" in answer else "scored"
    if echo:
        for answer, row in zip(answers, scores.cases.value_lists(), strict=True):
            # Null marks a value of a refused case that could not be read. A scored case omits those that it lacks.
            named = zip(scorer.features.names, row, strict=True)
            answer["features"] = {name: value for name, value in named if value is not None or "errors" in answer}
    return answers


def _shorten_refusals(parts: list[Scores]) -> None:
    """One mistake made in 10,000 cases must not give a reply a hundred times the size of the request."""
    refusals = [scores.cases.errors[index] for scores in parts for index in sorted(scores.cases.errors)]
    for issues in refusals[FULL_REFUSALS:]:
        del issues[LATER_ERRORS:]
