"""Requests that offer HTTP/2, as the JDK's client and `curl --http2` send them."""

import json
import socket
from http.client import parse_headers

import pytest

from tests.support import X, expected, named

OFFER = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABkAAQCAAAAAAIAAAAA")


def post(row, *headers, chunked=False):
    body = json.dumps({"features": named(row)}).encode()
    size = "Transfer-Encoding: chunked" if chunked else f"Content-Length: {len(body)}"
    if chunked:
        body = b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in (body[:99], body[99:], b""))
    return "\r\n".join(["POST /predict HTTP/1.1", "Host: test", size, *headers, "", ""]).encode(), body


def read_reply(replies):
    status, headers = int(replies.readline().split()[1]), parse_headers(replies)
    return status, headers, replies.read(int(headers.get("content-length", 0)))


def assert_scored(replies, row):
    status, _, body = read_reply(replies)
    assert status == 200, body
    assert json.loads(body)["malignancy_probability"] == pytest.approx(expected(X[row]), abs=1e-12)


@pytest.fixture
def wire(server):
    with server.connect() as connection, connection.makefile("rb") as replies:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield connection.sendall, replies


@pytest.mark.parametrize("chunked", [False, True], ids=["sized", "chunked"])
class TestAnOfferIsIgnored:
    def test_wherever_the_request_is_split(self, server, wire, chunked):
        send, replies = wire
        head, body = post(81, *OFFER, chunked=chunked)
        for cut in (0, 9, *range(len(head) - 4, len(head) + 6), len(head) + 200, len(head + body) - 1):
            send((head + body)[:cut])
            server.http.get("/health/live")  # by its answer, the service has read the first part
            send((head + body)[cut:])
            assert_scored(replies, 81)

    def test_with_100_continue(self, wire, chunked):
        send, replies = wire
        for row in (81, 13):
            head, body = post(row, *OFFER, "Expect: 100-continue", chunked=chunked)
            send(head)
            assert read_reply(replies)[0] == 100
            send(body)
            assert_scored(replies, row)

    def test_in_a_pipeline(self, wire, chunked):
        send, replies = wire
        probe = "\r\n".join(["GET /health/live HTTP/1.1", "Host: test", *OFFER, "", ""]).encode()
        offers = {81: OFFER, 13: (), 40: OFFER, 41: ("Connection: close, Upgrade", "Upgrade: websocket")}
        send(probe + b"".join(b"".join(post(row, *offer, chunked=chunked)) for row, offer in offers.items()))
        assert json.loads(read_reply(replies)[2])["status"] == "ok"
        for row in offers:
            assert_scored(replies, row)
        assert replies.read() == b""


def test_a_body_that_looks_like_a_request_is_only_a_body(wire):
    send, replies = wire
    inner = b"GET /health/live HTTP/1.1\r\nHost: test\r\n\r\n"
    head = "\r\n".join(["POST /predict HTTP/1.1", "Host: test", f"Content-Length: {len(inner)}", *OFFER, "", ""])
    send(head.encode() + inner + b"".join(post(81)))
    assert read_reply(replies)[0] == 400
    assert_scored(replies, 81)


@pytest.mark.parametrize(
    "sent",
    [
        b"not HTTP\r\n\r\n",
        b"CONNECT / HTTP/1.1\r\nHost: test\r\n\r\n",
        b"".join(post(81, *OFFER, "Content-Length: 5", chunked=True)),
    ],
    ids=["not HTTP", "a tunnel", "two lengths"],
)
def test_what_cannot_be_parsed_gets_a_problem_document(wire, sent):
    send, replies = wire
    send(sent)
    status, headers, body = read_reply(replies)
    assert (status, headers["content-type"], json.loads(body)["status"]) == (400, "application/problem+json", 400)
    assert replies.read() == b""
