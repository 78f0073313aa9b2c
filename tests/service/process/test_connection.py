"""Clients that stall or never finish, and how a reply is written."""

import json

import numpy as np
import pytest

from tests.servers import Server, patched, until_closed, wait_until
from tests.support import X, named

BODY = json.dumps({"features": named()}).encode()
LARGE = json.dumps({"cases": [{"features": row} for row in np.tile(X, (17, 1)).tolist()]}).encode()


@pytest.mark.usefixtures("slow")
def test_clients_that_stall_while_sending_are_timed_out():
    with Server(request_timeout=0.2) as server, server.connect() as silent, server.connect() as half_headers:
        half_headers.sendall(b"POST /predict HTTP/1.1\r\nHost:")
        assert until_closed(server.admitted("/predict", 100)).startswith(b"HTTP/1.1 408")
        assert until_closed(silent) == until_closed(half_headers) == b""


def test_a_client_that_never_reads_its_reply_is_timed_out(tmp_path):
    # Only the connection's timer is shortened, to 2 s, as a busy machine needs time for the work on the batch.
    command = patched(tmp_path, "from service.process import connection; connection.GRACE_SECONDS = -58")
    with (
        Server(request_timeout=60, max_uploads=1, command=command) as server,
        server.admitted("/predict/batch", len(LARGE)) as stalled,
    ):
        stalled.sendall(LARGE)
        assert stalled.recv(12) == b"HTTP/1.1 200"
        with server.start_post("/predict/batch", len(LARGE)) as second:
            assert second.recv(12) == b"HTTP/1.1 503"
        wait_until(lambda: server.http.post("/predict/batch?detail=false", content=LARGE).is_success, 30)


def test_endless_headers_are_cut_off(server):
    with server.connect() as connection, pytest.raises(ConnectionError):
        connection.sendall(b"GET / HTTP/1.1\r\nX-Long: " + b"a" * 30_000_000)


def test_a_reply_arrives_in_one_piece_and_one_with_no_body_still_arrives(server):
    for _ in range(50):
        with server.admitted("/predict", len(BODY)) as connection:
            connection.sendall(BODY)
            assert connection.recv(2**16).endswith(b"}")
    assert server.http.head("/").is_success
