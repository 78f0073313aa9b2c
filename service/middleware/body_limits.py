"""Middleware that reads request bodies within limits of size, time and number."""

import asyncio
from functools import partial

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cytorisk.errors import InputError
from service.errors import ClientLeftError, RequestError
from service.state.context import exchange_of
from service.state.settings import ServiceSettings

# A body up to this size takes no upload slot, so that single cases get through while batches wait.
# A case of 1,000 radiomics features has about 65,000 bytes. deploy/nginx.conf draws the same line.
SMALL_BODY = 100_000
# How many of those are held at once. A small batch can have a reply of megabytes.
SMALL_SLOTS = {"single": 1024, "batch": 64}


class Uploads:
    def __init__(self, app: ASGIApp, settings: ServiceSettings) -> None:
        self._app, self._settings = app, settings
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
        """None if the client left."""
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
    """Wait until the client has taken a large reply, so that its slot is held for as long as its memory."""
    if len(message.get("body", b"")) > SMALL_BODY:
        await send({**message, "more_body": True})
        message = {**message, "body": b""}
    await send(message)
