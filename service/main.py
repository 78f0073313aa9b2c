"""`service.main:app`: the service for any ASGI server, configured by the `CYTORISK_*` variables.

Importing this loads and starts nothing, so a server may import it and then fork.
"""

from functools import cache

lazy from starlette.types import ASGIApp, Receive, Scope, Send

lazy from service.process.hosted import Hosted

__all__ = ["app"]


async def app(scope: Scope, receive: Receive, send: Send) -> None:
    await _hosted()(scope, receive, send)


@cache
def _hosted() -> ASGIApp:
    return Hosted()
