"""What every request passes on its way to a route: the request log, the API key, and the limits on its body."""

import asyncio
import random
import re
import time
from collections.abc import Callable
from functools import partial

from starlette.responses import RedirectResponse
from starlette.routing import compile_path
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cytorisk.errors import InputError
from service.errors import ClientLeftError, RequestError
from service.state import logs
from service.state.context import SCOPE_KEY, Exchange, Service, exchange_of
from service.state.keys import LiveKeys
from service.state.logs import logger
from service.state.settings import ServiceSettings

REQUEST_ID = re.compile(rb"[\w.:-]{1,128}")
METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})
# What nginx logs for a client that left before its answer.
CLIENT_LEFT = 499
# The probes, the page's files and the API docs. Every other route needs a key, also one added later.
PUBLIC = frozenset(
    {"/health/live", "/health/ready", "/v2/health/live", "/v2/health/ready", "/", "/docs", "/openapi.json"}
)
# A body up to this size takes no upload slot, so that single cases get through while batches wait.
# A case of 1,000 radiomics features has about 65,000 bytes. deploy/nginx.conf draws the same line.
SMALL_BODY = 100_000
# How many of those are held at once. A small batch can have a reply of megabytes.
SMALL_SLOTS = {"single": 1024, "batch": 64}


class Observer:
    """The outermost middleware. It removes the path prefix, sets the request id, and logs and counts each request."""

    def __init__(self, app: ASGIApp, service: Service, routes: frozenset[str]) -> None:
        self._app = app
        self._service = service
        self._routes = routes
        self._templates = {route: compile_path(route)[0] for route in routes if "{" in route}
        self._prefix = service.settings.root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = time.perf_counter()
        status = CLIENT_LEFT
        headers = dict(scope["headers"])
        request_id = headers.get(b"x-request-id", b"")
        if not REQUEST_ID.fullmatch(request_id):
            request_id = random.randbytes(16).hex().encode()  # it need not be secret
        prefix = self._prefix
        root_path = scope.get("root_path")
        if root_path:
            scope = _below(root_path, scope)
            prefix = prefix or root_path.rstrip("/")
        exchange = Exchange(self._service, headers, self._service.model.scorer, request_id.decode(), prefix)
        scope[SCOPE_KEY] = exchange

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id)]
            await send(message)

        try:
            app = self._remove_prefix(scope, prefix) if prefix else self._app
            await app(scope, receive, send_with_id)
        finally:
            self._log(scope, exchange, status, time.perf_counter() - started)

    def _remove_prefix(self, scope: Scope, prefix: str) -> ASGIApp:
        """Removes the prefix if the proxy has not stripped it, and returns the app that answers the request."""
        if scope["path"] in self._routes:
            return self._app
        if scope["path"] in (self._prefix, ""):  # the page's links are relative, so it needs the slash
            return RedirectResponse(f"{prefix}/")
        if scope["path"].startswith(f"{self._prefix}/"):
            scope["path"] = scope["path"].removeprefix(self._prefix)
        return self._app

    def _route_of(self, path: str) -> str:
        """Returns the route's template, or "other". An unknown path is the caller's text, and could hold anything."""
        if path in self._routes:
            return path
        return next((route for route, pattern in self._templates.items() if pattern.match(path)), "other")

    def _log(self, scope: Scope, exchange: Exchange, status: int, seconds: float) -> None:
        route = self._route_of(scope["path"])
        self._service.metrics.count_request(route, status, seconds)
        line: dict[str, object] = {
            "request_id": exchange.request_id,
            "method": scope["method"] if scope["method"] in METHODS else "other",
            "route": route,
            "status": status,
            "duration_ms": round(1000 * seconds, 3),
            "model_id": exchange.scorer.file.model_id,
            "cases": exchange.cases,
        }
        if exchange.caller:
            line["caller"] = exchange.caller
        if "unauthorized" in exchange.codes and scope.get("client"):
            line["peer"] = scope["client"][0]
        if exchange.codes:
            self._service.metrics.count_refusal(exchange.codes)
            line["codes"] = exchange.codes
        logs.write("info", line)


def _below(root_path: str, scope: Scope) -> Scope:
    """ASGI's `path` includes its `root_path`. The scope is copied, as an app that mounts this one still uses it."""
    path = scope["path"]
    if f"{path}/".startswith(f"{root_path}/"):
        path = path.removeprefix(root_path)
    return {**scope, "path": path, "root_path": ""}


def is_public(path: str) -> bool:
    return path in PUBLIC or path.startswith("/static/")


class Gate:
    """Checks the API key before any body is read, and answers every error."""

    def __init__(
        self, app: ASGIApp, keys: LiveKeys, error_response: Callable[[Scope, InputError | RequestError], ASGIApp]
    ) -> None:
        self._app = app
        self._error_response = error_response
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
        names = self._keys.callers(exchange.headers.get(b"authorization", b""))
        if names:
            exchange.caller = names[0]
        elif is_public(scope["path"]):
            exchange.lacks_key = True
        else:
            raise RequestError("unauthorized", "a valid API key is required; send the header Authorization: Bearer KEY")


class Uploads:
    """Reads request bodies within limits of size, time and number."""

    def __init__(self, app: ASGIApp, settings: ServiceSettings) -> None:
        self._app = app
        self._settings = settings
        self._free = {**SMALL_SLOTS, "large": settings.max_uploads}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST":
            await self._app(scope, receive, send)
            return
        exchange = exchange_of(scope)
        if exchange.headers.get(b"content-encoding", b"identity").lower() != b"identity":
            raise InputError.single("unsupported_encoding", "send the body uncompressed, with no Content-Encoding")
        held: list[str] = []
        kind = "single" if scope["path"] == "/predict" else "batch"
        try:
            body = await self._read(kind, receive, int(exchange.headers.get(b"content-length", 0)), held)
            if body is not None:
                exchange.body = body
                await self._app(scope, receive, send if kind == "single" else partial(_drain, send))
        except ClientLeftError:
            pass
        finally:
            for slot in held:
                self._free[slot] += 1

    async def _read(self, kind: str, receive: Receive, declared: int, held: list[str]) -> bytes | None:
        """Returns the body, or None if the client left."""
        self._admit(kind, declared, held)
        body = bytearray()
        try:
            async with asyncio.timeout(self._settings.request_timeout):
                while (message := await receive())["type"] == "http.request":
                    body += message["body"]
                    if len(body) > declared:  # a chunked body declares no length
                        self._admit(kind, len(body), held)
                    if not message.get("more_body"):
                        return bytes(body)
        except TimeoutError:
            late = f"the body did not arrive within {self._settings.request_timeout:g} seconds"
            raise RequestError("request_timeout", late) from None
        return None

    def _admit(self, kind: str, size: int, held: list[str]) -> None:
        limit = self._settings.max_body_bytes
        if size > limit:
            message = f"the body exceeds the limit of {limit:,} bytes; split it into smaller requests"
            raise InputError.single("body_too_large", message)
        slot = "large" if size > SMALL_BODY else kind
        if slot not in held:
            if not self._free[slot]:
                raise RequestError("busy", "too many uploads are in progress; try again shortly")
            self._free[slot] -= 1
            held.append(slot)


async def _drain(send: Send, message: Message) -> None:
    """Waits until the client has taken a large reply, so that its slot is held for as long as its memory."""
    if len(message.get("body", b"")) > SMALL_BODY:
        await send({**message, "more_body": True})
        message = {**message, "body": b""}
    await send(message)
