"""Middleware that checks the key before any body is read, and turns errors into problem documents."""

import hashlib
import hmac
import logging

from starlette.types import ASGIApp, Receive, Scope, Send

from cytorisk.errors import InputError
from service.middleware.problems import problem_response
from service.state.context import exchange_of

# The probes, the page's files and the API docs. Every other route needs a key, also one added later.
PUBLIC = frozenset(
    {"/health/live", "/health/ready", "/v2/health/live", "/v2/health/ready", "/", "/docs", "/openapi.json"}
)


def is_public(path: str) -> bool:
    return path in PUBLIC or path.startswith("/static/")


class Gate:
    def __init__(self, app: ASGIApp, keys: list[str]) -> None:
        self._app = app
        # Digests have one length, so comparing them does not reveal a key's.
        self._digests = [hashlib.sha256(key.encode()).digest() for key in keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        try:
            if self._digests and not is_public(scope["path"]):
                self._check_key(exchange_of(scope).headers.get(b"authorization", b""))
            await self._app(scope, receive, send)
        except InputError as error:
            await problem_response(scope, error)(scope, receive, send)
        except Exception:
            logging.getLogger(__name__).exception("a request failed")
            failure = InputError.single("internal_error", "the service failed; its log has this X-Request-ID")
            await problem_response(scope, failure)(scope, receive, send)

    def _check_key(self, authorization: bytes) -> None:
        scheme, _, key = authorization.partition(b" ")
        offered = hashlib.sha256(key.strip()).digest()
        matches = sum(hmac.compare_digest(offered, digest) for digest in self._digests)
        if scheme.lower() != b"bearer" or not matches:
            raise InputError.single("unauthorized", "a valid key is needed: send Authorization: Bearer KEY")
