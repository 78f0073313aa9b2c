"""The service in a process that is not its own: under another ASGI server, or mounted in another app."""

import asyncio

import jiter
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cytorisk.errors import CytoriskError, Issue
from cytorisk.model.file import read_model_file
from service.app import create_app
from service.errors import MEDIA_TYPE, Problem
from service.process.server import check_record, log_start
from service.state import logs
from service.state.keys import read_keys
from service.state.logs import logger
from service.state.metrics import Metrics
from service.state.settings import PREFIX, load_settings

SERVE_ONLY = ("host", "port", "workers", "ssl_certfile", "ssl_keyfile")
# The reason can name files and hosts, and the caller has shown no key.
NOT_STARTED = "the service could not start; see its log for the reason"


class Hosted:
    """Starts with the server's lifespan. A mounted app is sent none, so there the first request starts it."""

    def __init__(self) -> None:
        self._app: ASGIApp | None = None
        self._own_lifespan: asyncio.Task[None] | None = None
        self._answered = asyncio.Event()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._run(scope, receive, send)
            return
        if self._app is None:
            await self._start()
        app = self._app or _not_started()
        await app(scope, receive, send)

    async def _run(self, scope: Scope, receive: Receive, send: Send) -> None:
        metrics = Metrics()

        async def send_and_open(message: Message) -> None:
            self._app = app if message["type"] == "lifespan.startup.complete" else None
            await send(message)

        with logs.capturing_own(metrics.count_dropped_lines):
            try:
                app = await asyncio.to_thread(_from_environment, metrics)
            except Exception as error:  # if this raised, a server would take it that there is no lifespan, and serve
                if isinstance(error, CytoriskError | OSError):
                    logger.error("cannot start: %s", error)
                else:
                    logger.exception("cannot start")
                await receive()
                await send({"type": "lifespan.startup.failed", "message": NOT_STARTED})
            else:
                await app(scope, receive, send_and_open)

    async def _start(self) -> None:
        """Requests that arrive together share one try. After a failure, the next request tries again."""
        if self._own_lifespan is None or self._own_lifespan.done():
            self._answered = asyncio.Event()
            self._own_lifespan = asyncio.create_task(self._run_until_cancelled())
        await self._answered.wait()

    async def _run_until_cancelled(self) -> None:
        """No shutdown event comes: the event loop cancels this when it closes."""
        events = asyncio.Queue[Message]()
        events.put_nowait({"type": "lifespan.startup"})

        async def send(_: Message) -> None:
            self._answered.set()

        try:
            await self._run({"type": "lifespan"}, events.get, send)
        finally:
            self._answered.set()


def _from_environment(metrics: Metrics) -> ASGIApp:
    settings = load_settings({})
    model = read_model_file(settings.model)
    found = read_keys(settings)
    check_record(settings)
    log_start(settings, model, found)
    for name in SERVE_ONLY:
        if name in settings.model_fields_set:
            logger.warning("%s%s is ignored: only `cytorisk serve` uses it", PREFIX, name.upper())
    return create_app(settings, model, found.keys, metrics)


def _not_started() -> Response:
    problem = Problem("about:blank", "Service Unavailable", 503, NOT_STARTED, (Issue(None, "busy", NOT_STARTED),))
    return Response(jiter.to_json(problem), 503, {"Retry-After": "1"}, MEDIA_TYPE)
