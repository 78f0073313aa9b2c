"""Middleware that answers HEAD wherever GET is answered. FastAPI's routes do not."""

from starlette.types import ASGIApp, Receive, Scope, Send


async def head_as_get(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    """The server keeps its own scope, and so still leaves the body out."""
    await app({**scope, "method": "GET"} if scope.get("method") == "HEAD" else scope, receive, send)
