"""The log, when its reader is slow, stalled or gone."""

import json
import select
import subprocess
import sys

import pytest

from service.state.logs import MOST_WAITING
from tests.servers import (
    Server,
    patched,
    suspended,
    until_closed,
    wait_until,
)


def probe(server, count):
    """Pipelined, for speed. A long request id makes a long line."""
    request = b"GET /health/live HTTP/1.1\r\nHost: test\r\nX-Request-ID: " + b"a" * 128 + b"\r\n\r\n"
    for _ in range(count // 200):
        connection = server.connect()
        connection.sendall(199 * request + request.replace(b"Host", b"Connection: close\r\nHost"))
        assert until_closed(connection).count(b"HTTP/1.1 200") == 200


def probes_logged(server):
    return sum(line.get("route") == "/health/live" for line in server.log_lines())


def test_while_the_reader_stalls_requests_go_on_and_each_line_is_kept_or_counted():
    with Server(piped=True) as server:
        with suspended(server.log_reader):
            probe(server, MOST_WAITING + 1000)
            dropped = server.metric("log_lines_dropped_total")
        assert dropped > 0
        server.process.terminate()
        server.log_reader.wait(60)
        assert probes_logged(server) + dropped == MOST_WAITING + 1000


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_ends_a_service_whose_reader_has_stalled(tmp_path, workers):
    command = patched(tmp_path, "from service.state import logs; logs.CLOSING_SECONDS = 0.1")
    with Server(piped=True, workers=workers, command=command) as server, suspended(server.log_reader):
        probe(server, 1000)
        server.process.terminate()
        assert server.process.wait(30) == 0


def test_workers_that_share_a_full_pipe_mix_no_lines_and_lose_none_at_shutdown():
    with Server(piped=True, workers=2) as server:
        with suspended(server.log_reader):
            for worker in server.workers():
                with server.only(worker):
                    probe(server, 2000)
        probe(server, 200)
        server.process.terminate()
        server.log_reader.wait(60)
        assert probes_logged(server) == 4200
        assert server.log_text().count("Finished server process") == 2


def test_lines_are_counted_as_dropped_once_the_reader_has_gone():
    with Server(piped=True) as server:
        server.log_reader.kill()
        server.log_reader.wait(60)
        probe(server, 200)
        wait_until(lambda: server.metric("log_lines_dropped_total") >= 200)


def test_a_long_line_is_shortened_to_what_a_pipe_takes_whole():
    script = """
from service.state import logs
with logs.capturing(print):
    logs.write("error", {"message": "start" + 9000 * "é", "frames": [*range(9000), "cause"]})
"""
    line = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr
    assert len(line) <= select.PIPE_BUF
    assert (json.loads(line)["message"][:6], json.loads(line)["frames"][-1]) == ("starté", "cause")
