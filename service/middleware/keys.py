"""Middleware that checks the key before any body is read, and answers every error."""

from collections.abc import Callable

from starlette.types import ASGIApp, Receive, Scope, Send

from cytorisk.errors import InputError
from service.errors import RequestError
from service.state.context import exchange_of
from service.state.live_keys import LiveKeys
from service.state.logs import logger

# The probes, the page's files and the API docs. Every other route needs a key, also one added later.
PUBLIC = frozenset(
    {"/health/live", "/health/ready", "/v2/health/live", "/v2/health/ready", "/", "/docs", "/openapi.json"}
)


def is_public(path: str) -> bool:
    return path in PUBLIC or path.startswith("/static/")


class Gate:
    def __init__(
        self, app: ASGIApp, keys: LiveKeys, error_response: Callable[[Scope, InputError | RequestError], ASGIApp]
    ) -> None:
        self._app, self._error_response = app, error_response
        self._keys = keys

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        try:
            if self._keys.are_needed:
                self._check_key(scope)
            await self._app(scope, receive, send)
        except (InputError, RequestError) as error:
            await self._error_response(scope, error)(scope, receive, send)
        except Exception:
            logger.exception("a request failed")
            failure = RequestError("internal_error", "an internal error occurred; look up this X-Request-ID in the log")
            await self._error_response(scope, failure)(scope, receive, send)

    def _check_key(self, scope: Scope) -> None:
        exchange = exchange_of(scope)
        if names := self._keys.callers(exchange.headers.get(b"authorization", b"")):
            exchange.caller = names[0]
        elif is_public(scope["path"]):
            exchange.lacks_key = True
        else:
            raise RequestError("unauthorized", "a valid API key is required; send the header Authorization: Bearer KEY")
