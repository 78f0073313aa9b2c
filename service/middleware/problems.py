"""Errors as problem documents (RFC 9457). The HTTP status of each code is decided here only."""

from collections.abc import Mapping
from dataclasses import dataclass
from http import HTTPStatus

import jiter
from starlette.responses import Response
from starlette.types import Scope

from cytorisk.errors import Code, InputError, Issue
from service.state.context import exchange_of

MEDIA_TYPE = "application/problem+json"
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
HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 408: {"Connection": "close"}, 503: {"Retry-After": "1"}}


@dataclass(frozen=True)
class Problem:
    """Why a request was refused. `errors` lists all that is wrong with it."""

    type: str
    title: str
    status: int
    detail: str
    errors: tuple[Issue, ...]


def problem_response(scope: Scope, error: InputError, headers: Mapping[str, str] | None = None) -> Response:
    exchange_of(scope).codes = sorted({issue.code for issue in error.errors})
    status = STATUSES.get(error.errors[0].code, 422)
    problem = Problem("about:blank", HTTPStatus(status).phrase, status, error.detail, error.errors)
    return Response(jiter.to_json(problem), status, headers or HEADERS.get(status), MEDIA_TYPE)
