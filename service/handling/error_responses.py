"""Error responses. The HTTP status of each code is decided here only."""

from collections.abc import Mapping
from http import HTTPStatus

import jiter
from starlette.responses import Response
from starlette.types import Scope

from cytorisk.errors import Code, InputError
from service.errors import MEDIA_TYPE, Problem, RequestError
from service.handling import fhir
from service.handling.content import JSON
from service.state.context import exchange_of

OPEN_INFERENCE_PREFIX = "/v2"
# Any other code is 422.
STATUSES: dict[Code, int] = {
    "invalid_json": 400,
    "duplicate_key": 400,
    "too_deep": 400,
    "unauthorized": 401,
    "not_found": 404,
    "method_not_allowed": 405,
    "request_timeout": 408,
    "body_too_large": 413,
    "too_many_cases": 413,
    "workbook_too_large": 413,
    "unsupported_encoding": 415,
    "internal_error": 500,
    "busy": 503,
}
# These are the released titles. Python has newer names for the two statuses.
TITLES = {413: "Request Entity Too Large", 422: "Unprocessable Entity"}
HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 408: {"Connection": "close"}, 503: {"Retry-After": "1"}}


def error_response(
    scope: Scope, error: InputError | RequestError, headers: Mapping[str, str] | None = None
) -> Response:
    """Returns the error in the form that the caller's protocol has for errors."""
    exchange = exchange_of(scope)
    exchange.codes = sorted({issue.code for issue in error.errors})
    status = STATUSES.get(error.errors[0].code, 422)
    body: object
    if f"{scope['path']}/".startswith(f"{OPEN_INFERENCE_PREFIX}/"):
        status = 400 if status == 422 else status  # that protocol has one status for all bad input
        body = {"error": str(error)}
        media_type = JSON
    elif scope["path"] == "/predict" and fhir.is_wanted(exchange):
        body = fhir.operation_outcome(error, status)
        media_type = fhir.MEDIA_TYPE
    else:
        body = Problem("about:blank", TITLES.get(status, HTTPStatus(status).phrase), status, error.detail, error.errors)
        media_type = MEDIA_TYPE
    return Response(jiter.to_json(body), status, headers or HEADERS.get(status), media_type)
