"""The app factory."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import cache, partial

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from starlette.exceptions import HTTPException
from starlette.routing import Route
from starlette.types import ASGIApp

from cytorisk.errors import InputError, Issue
from cytorisk.model_file import ModelFile
from service.coalescer import Coalescer
from service.exchange import Service
from service.gate import Gate
from service.live_model import LiveModel
from service.metrics import Metrics
from service.observer import Observer
from service.openapi import describe_api
from service.pages import add_pages
from service.problems import problem_response
from service.routes import add_routes, shortcut
from service.settings import Settings, split_list
from service.uploads import Uploads

# Two, so that one long batch does not hold up all the others. More would only share the GIL and use more memory.
BATCH_THREADS = 2


def create_app(settings: Settings, model: ModelFile, keys: list[str]) -> ASGIApp:
    metrics = Metrics()
    service = Service(
        settings,
        LiveModel(model),
        metrics,
        Coalescer(metrics),
        ThreadPoolExecutor(BATCH_THREADS),
        ThreadPoolExecutor(1),
    )
    app = FastAPI(
        lifespan=partial(_lifespan, service),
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
    add_routes(app)
    add_pages(app)
    app.openapi = cache(partial(describe_api, app, root_path=settings.root_path, needs_key=bool(keys)))  # type: ignore[method-assign]
    # The middleware wraps FastAPI, innermost first, so that `shortcut` can pass it by.
    wrapped: ASGIApp = Gate(Uploads(partial(shortcut, app), settings), keys)
    if origins := [origin.rstrip("/") for origin in split_list(settings.cors_origins)]:
        wrapped = CORSMiddleware(
            wrapped,
            allow_origins=origins,
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization", "Content-Type", "X-Request-ID"],
            expose_headers=["Retry-After", "X-Request-ID"],
        )
    return Observer(wrapped, service, frozenset(route.path for route in app.routes if isinstance(route, Route)))


@asynccontextmanager
async def _lifespan(service: Service, _: FastAPI) -> AsyncIterator[None]:
    follow = partial(service.model.follow, service.settings.model, service.metrics)
    watcher = asyncio.create_task(follow()) if service.settings.reload else None
    with service.threads, service.quick_thread:
        yield
    if watcher:
        watcher.cancel()


async def _leave_to_gate(_: Request, error: Exception) -> Response:
    """Otherwise FastAPI would send its own plain-text 500."""
    raise error


async def _no_such_route(request: Request, error: HTTPException) -> Response:
    if error.status_code == 405:
        allowed = (error.headers or {}).get("Allow")
        refusal = InputError.single("method_not_allowed", f"this route takes only {allowed}")
    else:
        refusal = InputError.single("not_found", "there is no such route; /docs lists them")
    return problem_response(request.scope, refusal, error.headers)


async def _bad_parameter(request: Request, error: RequestValidationError) -> Response:
    """FastAPI's own answer would echo the value."""
    names = [str(fault["loc"][-1]) for fault in error.errors()]
    issues = [Issue(name, "invalid_parameter", f"{name}: must be true or false") for name in names]
    return problem_response(request.scope, InputError(issues))
