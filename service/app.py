"""The app factory."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, AsyncExitStack, asynccontextmanager
from functools import partial

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.routing import iter_route_contexts
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from cytorisk.errors import InputError, Issue
from cytorisk.model.file import ModelFile
from service.errors import RequestError
from service.handling.answering import Answering
from service.handling.error_responses import error_response
from service.middleware import Gate, Observer, Uploads
from service.routes import open_inference, predict, status
from service.routes.pages import add_pages
from service.state.context import Service
from service.state.keys import LiveKeys
from service.state.live_model import FileWatch, LiveModel, ModelUpdates, polling
from service.state.metrics import Metrics
from service.state.settings import Keys, ServiceSettings, split_list
lazy from service.records.recorder import Recorder  # with no record, its library is never imported

# Two, so that one long batch does not hold up all the others. More would only share the GIL and use more memory.
BATCH_THREADS = 2


def create_app(
    settings: ServiceSettings,
    model: ModelFile,
    keys: Keys,
    metrics: Metrics | None = None,
    updates: ModelUpdates | None = None,
) -> ASGIApp:
    """Returns the app. One of several workers is given the `metrics` and `updates` that it shares with the others."""
    metrics = metrics or Metrics()
    if settings.reload and not updates:
        updates = FileWatch(settings.model, model).update_after
    service = Service(
        settings,
        LiveModel(model),
        metrics,
        ThreadPoolExecutor(BATCH_THREADS),
        ThreadPoolExecutor(1),
    )
    live_keys = LiveKeys(settings, keys)
    recorder = None
    if settings.record_source:
        recorder = Recorder(settings.record_source, metrics)
    app = FastAPI(
        lifespan=partial(_lifespan, service, live_keys, updates, recorder),
        openapi_url=None,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        exception_handlers={
            HTTPException: _no_such_route,
            RequestValidationError: _bad_parameter,
            Exception: _leave_to_gate,
        },
    )
    app.state.answering = Answering(metrics, recorder)
    predict.add_routes(app)
    for group in (status, open_inference):
        app.include_router(group.router)
    add_pages(app, needs_key=live_keys.are_needed)
    # The middleware wraps FastAPI, innermost first.
    wrapped: ASGIApp = Gate(Uploads(partial(_head_as_get, app), settings), live_keys, error_response)
    origins = [origin.rstrip("/") for origin in split_list(settings.cors_origins)]
    if origins:
        wrapped = CORSMiddleware(
            wrapped,
            allow_origins=origins,
            allow_methods=["GET", "HEAD", "POST"],
            allow_headers=["Authorization", "Content-Type", "Inference-Header-Content-Length", "X-Request-ID"],
            expose_headers=["Retry-After", "X-Request-ID"],
        )
    routes = frozenset(str(route.path) for route in iter_route_contexts(app.routes))
    metrics.expect_routes([*routes, "other"])
    return Observer(wrapped, service, routes)


@asynccontextmanager
async def _lifespan(
    service: Service,
    keys: LiveKeys,
    updates: ModelUpdates | None,
    recorder: AbstractContextManager[object] | None,
    _: FastAPI,
) -> AsyncIterator[None]:
    async with AsyncExitStack() as running:
        running.enter_context(service.threads)
        running.enter_context(service.quick_thread)
        if recorder:
            running.enter_context(recorder)
        if updates:
            await running.enter_async_context(polling(partial(service.model.catch_up, updates, service.metrics)))
        if service.settings.api_keys_file:
            await running.enter_async_context(polling(partial(asyncio.to_thread, keys.refresh)))
        yield


async def _head_as_get(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    """FastAPI's routes do not answer HEAD. The server keeps its own scope, and so still leaves the body out."""
    await app({**scope, "method": "GET"} if scope.get("method") == "HEAD" else scope, receive, send)


async def _leave_to_gate(_: Request, error: Exception) -> Response:
    """Passes the error on to `Gate`. FastAPI would otherwise send its own plain-text 500."""
    raise error


async def _no_such_route(request: Request, error: HTTPException) -> Response:
    if error.status_code == 405:
        methods = set((error.headers or {})["Allow"].split(", "))
        allowed = ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))
        failure = RequestError("method_not_allowed", f"this route accepts only {allowed}")
        return error_response(request.scope, failure, {"Allow": allowed})
    return error_response(request.scope, RequestError("not_found", "this route does not exist; see /docs"))


async def _bad_parameter(request: Request, error: RequestValidationError) -> Response:
    """Names the parameter without its value, which FastAPI's own answer would echo."""
    names = [str(fault["loc"][-1]) for fault in error.errors()]
    issues = [Issue(name, "invalid_parameter", f"{name}: must be true or false") for name in names]
    return error_response(request.scope, InputError(issues))
