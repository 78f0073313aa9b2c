"""What must be done below the app, on uvicorn's connections."""

import asyncio
from functools import partial
from http import HTTPStatus
from typing import Any, cast

import httptools
import jiter
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from service.errors import MEDIA_TYPE, Problem

NOT_HTTP = "the request is not valid HTTP/1.1"
MAX_HEADER_BYTES = 2**16
# Joining a larger body to its head would hold it in memory twice, for as long as the client takes to read it.
MOST_COPIED_BYTES = 2**16
# Lets the app answer a slow body with its 408 before the connection is dropped.
GRACE_SECONDS = 1.0


class PlainProtocol(HttpToolsProtocol):
    """Reads a request that offers another protocol as plain HTTP/1.1, which RFC 9110, 7.8, allows.

    Java's default client and `curl --http2` offer HTTP/2. httptools takes every offer as accepted and skips the body,
    and has no switch for that. So the head is parsed a second time, without the offer.
    """

    def data_received(self, data: bytes | memoryview) -> None:
        """Replaces uvicorn's method, which does not say where the head ended."""
        self._unset_keepalive_if_required()
        rest = data
        try:
            while True:
                try:
                    self.parser.feed_data(rest)
                    return
                except httptools.HttpParserUpgrade as offer:
                    rest = memoryview(rest)[offer.args[0] :]
                self._parse_without_offer()
        # Only CONNECT is still an upgrade without its Upgrade header.
        except httptools.HttpParserError, httptools.HttpParserUpgrade:
            self._refuse()

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def _parse_without_offer(self) -> None:
        start = b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        headers = [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
        # A new parser, as the old one reads nothing more after `Connection: close`. It is set up as uvicorn's is.
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
        self.parser.feed_data(b"\r\n".join([start, *headers, b"", b""]))

    def _refuse(self) -> None:
        self.logger.warning(NOT_HTTP)
        status = HTTPStatus.BAD_REQUEST
        body = jiter.to_json(Problem("about:blank", status.phrase, status.value, NOT_HTTP, ()))
        head = f"HTTP/1.1 {status.value} {status.phrase}\r\ncontent-type: {MEDIA_TYPE}\r\n"
        self.transport.write(f"{head}content-length: {len(body)}\r\nconnection: close\r\n\r\n".encode() + body)
        self.transport.close()


class JoinedWrites:
    """A transport that sends a reply's head together with its body.

    uvicorn writes them apart. If a replica dies between the two, a proxy can no longer try another.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._head = b""
        self.is_closing = transport.is_closing

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._head and data.startswith(b"HTTP/1.1 ") and not data.startswith(b"HTTP/1.1 100"):
            self._head = data
            return
        head = self._head
        self._head = b""
        if len(data) > MOST_COPIED_BYTES:
            self._transport.writelines([head, data])
        else:
            self._transport.write(head + data)

    def flush(self) -> None:
        if self._head:
            self.write(b"")

    def close(self) -> None:
        self.flush()
        self._transport.close()


class TimedProtocol(PlainProtocol):
    """Drops a client that takes too long over sending a request or reading a reply, or whose headers never end."""

    def __init__(self, seconds: float, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._seconds = seconds + GRACE_SECONDS
        self._clocks: dict[str, asyncio.TimerHandle] = {}
        self._receiving = False
        self._header_bytes: int | None = 0  # None once the headers are complete

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._writes = JoinedWrites(transport)
        self.transport = cast(asyncio.Transport, self._writes)
        self._start("request")

    def connection_lost(self, exc: Exception | None) -> None:
        for clock in self._clocks.values():
            clock.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes | memoryview) -> None:
        continues_headers = self._receiving and self._header_bytes is not None
        super().data_received(data)
        if continues_headers and self._receiving and self._header_bytes is not None:
            self._header_bytes += len(data)
            if self._header_bytes > MAX_HEADER_BYTES:
                self.transport.abort()
        # Any data cancels uvicorn's idle timer, also the rest of a body that was already refused.
        if self._receiving or self.cycle is None or self.cycle.response_complete:
            self._start("request")

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._receiving = True
        self._header_bytes = 0
        self._stop("request")

    def on_headers_complete(self) -> None:
        self._header_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._receiving = False
        self._stop("request")
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._writes.flush()  # a reply to HEAD has no body
        super().on_response_complete()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._start("reply")

    def resume_writing(self) -> None:
        self._stop("reply")
        super().resume_writing()

    def _start(self, clock: str) -> None:
        if clock not in self._clocks:
            self._clocks[clock] = self.loop.call_later(self._seconds, self.transport.abort)

    def _stop(self, clock: str) -> None:
        if clock in self._clocks:
            self._clocks.pop(clock).cancel()


def timed_protocol(seconds: float) -> type[asyncio.Protocol]:
    """Returns the protocol for uvicorn. It is a partial and not a subclass, because it is pickled for the workers."""
    return cast(type[asyncio.Protocol], partial(TimedProtocol, seconds))
