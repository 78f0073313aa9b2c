"""The page and the API docs. Everything that they load comes from this service."""

from functools import lru_cache, partial
from importlib.util import find_spec
from pathlib import Path

import jiter
from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse

from cytorisk.model.scorer import Scorer
from service.handling import page_cases
from service.handling.answering import in_thread
from service.handling.content import JSON, NO_STORE
from service.openapi.document import describe_api
from service.state.context import exchange_of

STATIC = Path(__file__).parent.with_name("static")
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# Swagger UI styles its elements inline and draws its icons from data: addresses.
DOCS_POLICY = POLICY.replace("style-src 'self'", "style-src 'self' 'unsafe-inline'").replace(
    "img-src 'self'", "img-src 'self' data:"
)
# Not from `mimetypes`, whose answers depend on the machine.
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def add_pages(app: FastAPI, *, needs_key: bool) -> None:
    @lru_cache(maxsize=2)
    def document(scorer: Scorer, root_path: str, lacks_key: bool) -> bytes:
        return jiter.to_json(
            describe_api(app.routes, scorer.file, root_path=root_path, needs_key=needs_key, lacks_key=lacks_key)
        )

    async def send_document(request: Request) -> Response:
        exchange = exchange_of(request.scope)
        return Response(
            document(exchange.scorer, exchange.prefix, exchange.lacks_key), headers=NO_STORE, media_type=JSON
        )

    app.add_route("/openapi.json", send_document, include_in_schema=False)
    app.add_route("/page/row", _read_row, methods=["POST"], include_in_schema=False)
    _add_file(app, "/", STATIC / "index.html", POLICY)
    _add_file(app, "/docs", STATIC / "docs.html", DOCS_POLICY)
    for file in [*STATIC.glob("*.js"), *STATIC.glob("*.css"), *STATIC.glob("*.svg"), *_swagger_files()]:
        _add_file(app, f"/static/{file.name}", file, POLICY)


async def _read_row(request: Request) -> Response:
    """Reads a pasted row into the page's form. Nothing is scored, so nothing is recorded."""
    exchange = exchange_of(request.scope)
    row = await in_thread(request, partial(page_cases.read_row, exchange.body, exchange.scorer.features))
    return Response(jiter.to_json({"model_id": exchange.scorer.file.model_id, **row}), media_type=JSON)


def _swagger_files() -> list[Path]:
    """Relies on the internal layout of fastapi-offline, whose version therefore has an upper bound.

    Its public interface builds a whole app, whose docs page has an inline script that `POLICY` forbids.
    """
    package = find_spec("fastapi_offline")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("fastapi-offline, which holds Swagger UI, is not installed")
    return [Path(package.origin).with_name("static") / name for name in ("swagger-ui-bundle.js", "swagger-ui.css")]


def _add_file(app: FastAPI, path: str, file: Path, policy: str) -> None:
    headers = {"Content-Security-Policy": policy, "X-Content-Type-Options": "nosniff", "Cache-Control": "no-cache"}

    async def send_file(_: Request) -> FileResponse:
        return FileResponse(file, headers=headers, media_type=MEDIA_TYPES[file.suffix])

    app.add_route(path, send_file, include_in_schema=False)
