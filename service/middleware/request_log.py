"""The outermost middleware: the path prefix, the request id, and a log line and metrics for each request."""

import random
import re
import time

from starlette.responses import RedirectResponse
from starlette.routing import compile_path
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.state import logs
from service.state.context import SCOPE_KEY, Exchange, Service

REQUEST_ID = re.compile(rb"[\w.:-]{1,128}")
METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})
# What nginx logs for a client that left before its answer.
CLIENT_LEFT = 499


class Observer:
    def __init__(self, app: ASGIApp, service: Service, routes: frozenset[str]) -> None:
        self._app, self._service, self._routes = app, service, routes
        self._templates = {route: compile_path(route)[0] for route in routes if "{" in route}
        self._prefix = service.settings.root_path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status = time.perf_counter(), CLIENT_LEFT
        headers = dict(scope["headers"])
        request_id = headers.get(b"x-request-id", b"")
        if not REQUEST_ID.fullmatch(request_id):
            request_id = random.randbytes(16).hex().encode()  # it need not be secret
        prefix = self._prefix
        if root_path := scope.get("root_path"):
            scope, prefix = _below(root_path, scope), prefix or root_path.rstrip("/")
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
        """Some proxies pass the prefix on and some strip it; both work."""
        if scope["path"] in self._routes:
            return self._app
        if scope["path"] in (self._prefix, ""):  # the page's links are relative, so it needs the slash
            return RedirectResponse(f"{prefix}/")
        if scope["path"].startswith(f"{self._prefix}/"):
            scope["path"] = scope["path"].removeprefix(self._prefix)
        return self._app

    def _route_of(self, path: str) -> str:
        """An unknown path is the caller's own text, and could hold anything."""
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
