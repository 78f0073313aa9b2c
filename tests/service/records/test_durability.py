"""No answer is given that the record does not hold."""

import json
import sqlite3
from contextlib import closing

import psutil
import pytest

from tests.servers import Server, is_ready, wait_until
from tests.service.records.callers import Callers, case, exported
from tests.service.records.limits import impatient
from tests.support import X

PROBES = ("/health/ready", "/v2/health/ready", "/v2/models/cytorisk/ready")


def test_killing_every_process_under_load_loses_no_answer_that_was_received(tmp_path):
    with Server(record=tmp_path / "record.db", workers=2) as server, Callers(server) as callers:
        callers.wait_for(500, 200)
        workers = server.workers()
        assert len(workers) == 2
        for process in (server.process, *workers):
            process.kill()
        callers.wait_for(8, None)
    callers.assert_all_recorded(tmp_path / "record.db")


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs to limit another process's files")
def test_a_file_that_cannot_grow_stops_the_answers_until_it_can(tmp_path):
    # The limit would also hold for a log that went straight to a file.
    with Server(record=tmp_path / "record.db", piped=True) as server, Callers(server) as callers:
        callers.wait_for(200, 200)
        process = psutil.Process(server.process.pid)
        usual = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (48 * 1024, usual[1]))
        callers.wait_for(30, 503)
        assert [server.http.get(path).status_code for path in (*PROBES, "/health/live")] == [503, 503, 503, 200]
        tensor = {"name": "features", "datatype": "FP64", "shape": [1, 30], "data": X[0].tolist()}
        assert server.http.post("/v2/models/cytorisk/infer", json={"inputs": [tensor]}).status_code == 503
        assert server.metric("record_failures_total") > 0
        process.rlimit(psutil.RLIMIT_FSIZE, usual)
        callers.wait_for(200, 200)
        assert all(server.http.get(path).is_success for path in PROBES)
        wait_until(lambda: "the record is available again" in server.log_text())
    assert callers.statuses() == {200, 503}
    callers.assert_all_recorded(tmp_path / "record.db")


def test_an_answer_waits_for_its_commit_and_holds_up_no_other_request(tmp_path):
    record = tmp_path / "record.db"
    with Server(record=record, command=impatient(tmp_path)) as server, closing(sqlite3.connect(record)) as other:
        other.execute("BEGIN IMMEDIATE")
        body = json.dumps(case("waiting")).encode()
        with server.admitted("/predict", len(body)) as waiting:
            waiting.sendall(body)
            assert server.http.get("/health/live").is_success
            assert waiting.recv(12) == b"HTTP/1.1 503"
        assert server.metric("cases_total") == 0
        assert not is_ready(server.url)
        other.rollback()
        wait_until(lambda: is_ready(server.url))  # with no traffic


def test_answers_do_not_go_to_a_file_that_was_removed(tmp_path):
    with Server(record=tmp_path / "record.db") as server:
        for path in tmp_path.iterdir():
            path.unlink()
        replies = {case_id: server.http.post("/predict", json=case(case_id)) for case_id in "abc"}
        assert server.metric("record_failures_total") > 0
    answered = [case_id for case_id, reply in replies.items() if reply.is_success]
    assert "c" in answered
    assert [row["id"] for row in exported(tmp_path / "record.db")] == answered
