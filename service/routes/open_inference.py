"""The Open Inference Protocol over REST, which KServe, Seldon and Triton's clients speak."""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import jiter
from fastapi import APIRouter, Request, Response

from cytorisk.errors import InputError, listed
from cytorisk.model.file import ModelFile
from cytorisk.model.scorer import UNINFORMATIVE
from cytorisk.model.scores import Scores, in_one_cell
from cytorisk.reading.cases import Cases
from cytorisk.reading.json_document import parse_json
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tensors import read_tensors
from cytorisk.version import __version__
from service.errors import RequestError
from service.handling.answering import answering_of, in_thread
from service.handling.content import JSON, NO_STORE
from service.handling.error_responses import OPEN_INFERENCE_PREFIX
from service.state.context import Exchange, exchange_of

NAME = "cytorisk"
MODEL = "/models/{name}"
VERSION = "/models/{name}/versions/{version}"
# Each output's datatype, and its shape for one case.
OUTPUTS: dict[str, tuple[str, list[int]]] = {
    "malignancy_probability": ("FP64", []),
    "classification": ("BYTES", []),
    "interval": ("FP64", [2]),
    "borderline": ("BOOL", []),
    "warnings": ("BYTES", []),
}
FROM_BOOTSTRAP = {"interval", "borderline"}
JSON_LENGTH = "Inference-Header-Content-Length"
ROWS_NAMED = 5
# The protocol has a specification of its own.
router = APIRouter(prefix=OPEN_INFERENCE_PREFIX, include_in_schema=False)


@router.post(f"{MODEL}/infer")
@router.post(f"{VERSION}/infer")
async def infer(request: Request) -> Response:
    """The protocol cannot refuse one row, so a refused case fails the request."""
    exchange = _exchange(request)
    scores, outcome = await in_thread(request, partial(_infer, exchange))
    await answering_of(request).record_and_count(exchange.scorer, [scores], [exchange] * len(scores.cases.ids))
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


@router.get("")
async def server_metadata() -> Response:
    """Binary inputs are read, but `binary_tensor_data` would also promise binary outputs.

    tritonclient asks for those by default, and its callers' `str` values would become `bytes`.
    """
    return _reply({"name": NAME, "version": __version__, "extensions": []})


@router.get("/health/live")
async def live() -> Response:
    return _reply({"live": True})


@router.get("/health/ready")
async def ready(request: Request) -> Response:
    answering_of(request).check_ready()
    return _reply({"ready": True})


@router.get(f"{MODEL}/ready")
@router.get(f"{VERSION}/ready")
async def model_ready(request: Request) -> Response:
    _exchange(request)
    answering_of(request).check_ready()
    return _reply({"name": NAME, "ready": True})


@router.get(MODEL)
@router.get(VERSION)
async def model_metadata(request: Request) -> Response:
    model = _exchange(request).scorer.file
    inputs = [{"name": "features", "datatype": "FP64", "shape": [-1, len(model.features)]}]
    inputs += [{"name": name, "datatype": "BYTES", "shape": [-1]} for name in model.protocol_columns]
    outputs = [_described(name, -1) for name in _offered(model)]
    return _reply({"name": NAME, "versions": [model.model_id], "platform": NAME, "inputs": inputs, "outputs": outputs})


def _exchange(request: Request) -> Exchange:
    """Refuses a path that names another model, or a version that is not being served."""
    exchange = exchange_of(request.scope)
    model_id = exchange.scorer.file.model_id
    if request.path_params["name"] != NAME or request.path_params.get("version", model_id) != model_id:
        raise RequestError("not_found", f"the model was not found; this service serves only {NAME}, version {model_id}")
    return exchange


def _infer(exchange: Exchange, options: ReadOptions) -> tuple[Scores, Response | InputError]:
    """Returns the scores to record, and the response or the error that the caller then gets."""
    scorer = exchange.scorer
    document, binary = _split_body(exchange, options)
    wanted = _wanted(document.get("outputs"), scorer.file)
    cases = read_tensors(document.get("inputs"), binary, scorer.features, options)
    exchange.cases = len(cases.ids)
    if cases.errors:
        # The valid cases get no prediction, so they are not recorded.
        refused = cases.only([row in cases.errors for row in range(len(cases.ids))])
        return scorer.score(refused, interval=False), _refusal(cases)
    scores = scorer.score(cases, interval=not FROM_BOOTSTRAP.isdisjoint(wanted))
    columns = scores.columns()
    columns["interval"] = list(chain.from_iterable(zip(columns["interval_low"], columns["interval_high"], strict=True)))
    outputs = [_described(name, len(cases.ids)) | {"data": columns[name]} for name in wanted]
    reply: dict[str, Any] = {"model_name": NAME, "model_version": scorer.file.model_id, "outputs": outputs}
    if scorer.file.is_uninformative:  # the caller may not have asked for the warnings
        reply["parameters"] = {"warning": in_one_cell([UNINFORMATIVE])}
    if isinstance(document.get("id"), str):
        reply["id"] = document["id"]
    return scores, _reply(reply)


def _split_body(exchange: Exchange, options: ReadOptions) -> tuple[dict[str, Any], memoryview]:
    """Returns the leading JSON, and the bytes of any binary tensors."""
    body = exchange.body
    declared = exchange.headers.get(JSON_LENGTH.lower().encode())
    length = b"%d" % len(body) if declared is None else declared
    if not length.isdigit() or len(length) > 12 or int(length) > len(body):
        message = f"{JSON_LENGTH} must be the length of the JSON in a body of {len(body):,} bytes"
        raise InputError.single("wrong_length", message)
    try:
        document = parse_json(body[: int(length)], exchange.scorer.features, options)
    except InputError as error:
        if error.errors[0].code == "invalid_json" and (declared or b'"binary_data_size"' in body):
            message = f"check that {JSON_LENGTH} gives the length of the JSON before any binary tensors"
            raise InputError(error.errors, message) from None
        raise
    if not isinstance(document, dict):
        raise InputError.single("wrong_type", 'the body must be an object that contains "inputs"')
    return document, memoryview(body)[int(length) :]


def _offered(model: ModelFile) -> list[str]:
    return [name for name in OUTPUTS if model.bootstrap_fits or name not in FROM_BOOTSTRAP]


def _wanted(asked: object, model: ModelFile) -> list[str]:
    offered = _offered(model)
    if not asked:
        return offered
    if not isinstance(asked, list) or not all(isinstance(one, dict) and one.get("name") in offered for one in asked):
        message = f'"outputs" must be a list of objects, each with a "name" from {listed(offered)}'
        raise InputError.single("invalid_parameter", message)
    return list(dict.fromkeys(output["name"] for output in asked))


def _described(name: str, cases: int) -> dict[str, Any]:
    datatype, shape = OUTPUTS[name]
    return {"name": name, "datatype": datatype, "shape": [cases, *shape]}


def _refusal(cases: Cases) -> InputError:
    issues = []
    for row in sorted(cases.errors)[:ROWS_NAMED]:
        issues += [replace(issue, message=f"row {row}, {issue.message}") for issue in cases.errors[row]]
    invalid = f"{len(cases.errors):,} of {len(cases.ids):,}"
    summary = f"no predictions were returned, because the request has invalid cases ({invalid}; rows count from 0)"
    return InputError(issues, summary)


def _reply(document: object) -> Response:
    return Response(jiter.to_json(document), headers=NO_STORE, media_type=JSON)
