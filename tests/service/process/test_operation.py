import asyncio
import json
import select
import shutil
import ssl
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import numpy as np
import psutil
import pytest

from cytorisk.atomic_write import write_atomically
from cytorisk.model.file import BUNDLED_MODEL, read_model_file
from cytorisk.model.scorer import Scorer
from service.app import create_app
from service.process.server import warn_if_exposed
from service.state.settings import Settings
from tests.servers import Server, clean_environment, free_port, wait_until
from tests.support import CYTORISK, X, as_workbook, expected, named, table_rows, write_other_model

CASE = {"id": "patient-17", "features": named()}
BODY = json.dumps(CASE).encode()
LARGE = json.dumps({"cases": [{"features": row} for row in np.tile(X, (17, 1)).tolist()]}).encode()


def until_closed(connection):
    received = b""
    with connection, suppress(ConnectionResetError):
        while part := connection.recv(2**16):
            received += part
    return received


def admitted(server, path, length):
    """An upload that the service is now waiting for."""
    connection = server.start_post(path, length, "Expect: 100-continue")
    assert connection.recv(100).startswith(b"HTTP/1.1 100")
    return connection


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "missing.json"}, "No such file"),
        ({"model": "damaged.json", "workers": 2}, "damaged"),
        ({"model": "newer.json"}, "upgrade cytorisk"),
        ({"api_keys": " , "}, "holds no key"),
        ({"api_keys_file": "empty"}, "holds no key"),
        ({"port": "eighty"}, "--port or CYTORISK_PORT"),
        ({"ssl_certfile": "empty"}, "PEM certificate"),
        ({}, "already in use"),
    ],
)
def test_a_bad_start_is_one_clear_line(server, tmp_path, settings, message):
    (tmp_path / "damaged.json").write_bytes(BUNDLED_MODEL.read_bytes()[:999])
    (tmp_path / "newer.json").write_text('{"format_version": 99}')
    (tmp_path / "empty").touch()
    environment = clean_environment(**{"port": server.port} | settings)
    done = subprocess.run(
        [CYTORISK, "serve"], env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr


def test_keys_guard_the_data_routes_before_any_body_is_read(tmp_path):
    (tmp_path / "keys").write_text("\ufeffthird-secret\r\n")
    with Server("--api-keys-file", tmp_path / "keys", api_keys="first-secret, second-secret", workers=2) as server:
        for path in ("/model", "/model/coefficients", "/metrics"):
            for offered in ("Bearer", "Bearer first", "Basic first-secret", "first-secret"):
                assert server.http.get(path, headers={"Authorization": offered}).status_code == 401
            for key in ("first-secret", "second-secret", "third-secret"):
                assert server.http.get(path, headers={"Authorization": f"bearer {key}"}).is_success
        for path in ("/predict", "/predict/batch", "/%70redict"):
            with server.start_post(path, 1000, "Expect: 100-continue") as connection:
                assert connection.recv(12) == b"HTTP/1.1 401"
        assert all(server.http.get(path).is_success for path in ("/health/live", "/health/ready", "/", "/docs"))
        assert "secret" not in server.log_text()


@pytest.mark.parametrize(
    ("host", "keys", "warned"), [("0.0.0.0", [], True), ("0.0.0.0", ["k"], False), ("::1", [], False)]
)
def test_listening_beyond_loopback_without_keys_warns(caplog, host, keys, warned):
    warn_if_exposed(host, keys)
    assert ("no API keys" in caplog.text) == warned


def test_cors_is_off_unless_origins_are_named(server):
    def allowed(server, origin):
        return server.http.post("/predict", headers={"Origin": origin}).headers.get("access-control-allow-origin")

    assert allowed(server, "https://lab.example") is None
    with Server(cors_origins="https://lab.example", api_keys="k") as open_to_one:
        assert allowed(open_to_one, "https://lab.example") == "https://lab.example"
        assert allowed(open_to_one, "https://other.example") is None
        preflight = {"Origin": "https://lab.example", "Access-Control-Request-Method": "POST"}
        assert open_to_one.http.options("/predict", headers=preflight).is_success


@pytest.mark.skipif(not shutil.which("openssl"), reason="making a certificate needs openssl")
def test_tls_and_the_health_check(tmp_path):
    files = {"ssl_certfile": tmp_path / "cert", "ssl_keyfile": tmp_path / "key", "port": free_port()}
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-out", "cert", "-keyout", "key"], cwd=tmp_path, check=True, capture_output=True)
    check = [sys.executable, "-m", "service.healthcheck"]
    with Server(**files) as server:
        trust = ssl.create_default_context(cafile=files["ssl_certfile"])
        assert httpx.post(f"https://127.0.0.1:{server.port}/predict", json=CASE, verify=trust).is_success
        assert subprocess.call(check, env=clean_environment(**files)) == 0
    assert subprocess.call(check, env=clean_environment(**files)) == 1


def test_each_request_is_one_json_line_with_nothing_about_the_patient():
    with Server() as server:
        kept = server.http.post("/predict", json=CASE, headers={"X-Request-ID": "trace-1"})
        made = server.http.post("/predict/batch", json={"cases": [CASE] * 3}, headers={"X-Request-ID": 'a" b'})
        server.http.post("/predict", json={"features": named(**{"patient-17": 13.34})})
        server.http.get("/patient-17?radius=13.34")
        wait_until(lambda: "not_found" in server.log_text())
        lines = [line for line in server.log_lines() if "route" in line]
        assert "patient" not in server.log_text() + server.http.get("/metrics").text
    assert [(line["route"], line["status"], line["cases"], line.get("codes")) for line in lines] == [
        ("/predict", 200, 1, None),
        ("/predict/batch", 200, 3, None),
        ("/predict", 422, 1, ["unknown_feature"]),
        ("other", 404, 0, ["not_found"]),
    ]
    fields = {"time", "level", "request_id", "method", "route", "status", "duration_ms", "model_id", "cases"}
    assert (set(lines[0]), lines[0]["model_id"]) == (fields, kept.json()["model_id"])
    assert kept.headers["x-request-id"] == lines[0]["request_id"] == "trace-1"
    assert made.headers["x-request-id"] == lines[1]["request_id"]
    assert len(lines[1]["request_id"]) == 32


@pytest.mark.parametrize(("path", "body"), [("/predict", CASE), ("/predict/batch", {"cases": [CASE]})])
def test_a_fault_of_ours_is_a_problem_document_that_quotes_nothing(monkeypatch, path, body):
    monkeypatch.setattr(Scorer, "answer", lambda *_, **__: int("13.34"))

    async def post():
        transport = httpx.ASGITransport(create_app(Settings(), read_model_file(BUNDLED_MODEL), []))
        return await httpx.AsyncClient(transport=transport).post(f"http://127.0.0.1{path}", json=body)

    with ThreadPoolExecutor() as pool:
        response = pool.submit(asyncio.run, post()).result()
    assert (response.status_code, response.json()["errors"][0]["code"]) == (500, "internal_error")
    assert "13.34" not in response.text


def test_every_scrape_gives_the_total_over_all_workers():
    with Server(workers=2) as server:
        # With one worker stopped, the other must take the request.
        workers = [
            child for child in psutil.Process(server.process.pid).children() if "spawn_main" in str(child.cmdline())
        ]
        cases = [{"features": row} for row in X.tolist()] + [{"features": named(texture_worst=70)}, {}]
        for worker in workers:
            worker.suspend()
            try:
                httpx.post(f"{server.url}/predict/batch", json={"cases": cases})
                httpx.post(f"{server.url}/predict", json={})
            finally:
                worker.resume()
        probabilities = expected([*X, list(named(texture_worst=70).values())])
        malignant = (probabilities >= read_model_file(BUNDLED_MODEL).threshold).sum()
        wait_until(lambda: server.metric("request_duration_seconds_count", route="/predict") == 2)
        for _ in range(3):
            assert server.metric("requests_total", route="/predict/batch", status="200") == 2
            assert server.metric("cases_total", classification="malignant") == 2 * malignant
            assert server.metric("cases_total") == server.metric("malignancy_probability_count") == 2 * 570
            assert server.metric("malignancy_probability_bucket", le="0.5") == 2 * (probabilities <= 0.5).sum()
            assert server.metric("malignancy_probability_sum") == pytest.approx(2 * probabilities.sum())
            assert server.metric("warnings_total") == 2
            assert server.metric("refusals_total", code="missing_field") == 4


def test_reloads_fail_no_request_and_a_bad_file_leaves_the_old_model(tmp_path):
    path, stop = tmp_path / "model.json", threading.Event()
    answers = {write_other_model(path, 0.0): expected(X[81], path)}
    with Server("--reload", model=path, workers=2) as server, ThreadPoolExecutor() as pool:

        def load():
            with httpx.Client() as http:
                replies = (http.post(f"{server.url}/predict", json=CASE) for _ in range(50_000) if not stop.is_set())
                return [reply.raise_for_status().json() for reply in replies]

        def serve_a_few():
            before = server.metric("cases_total")
            wait_until(lambda: server.metric("cases_total") > before + 10)

        loads = [pool.submit(load) for _ in range(3)]
        try:
            for count in (1, 2):
                serve_a_few()
                last = write_other_model(path, float(count))
                answers[last] = expected(X[81], path)
                wait_until(lambda: server.metric("model_reloads_total", result="loaded") == 2 * count)  # noqa: B023
            serve_a_few()
            write_atomically(path, b"{")
            wait_until(lambda: server.metric("model_reloads_total", result="failed") == 2)
        finally:
            stop.set()
        seen = [answer for done in loads for answer in done.result()]
        assert server.http.get("/health/ready").json()["model_id"] == last
        assert f"still serving model {last}" in server.log_text()
    assert {answer["model_id"] for answer in seen} == answers.keys()
    assert all(abs(answer["malignancy_probability"] - answers[answer["model_id"]]) < 1e-12 for answer in seen)


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_finishes_requests_in_flight_and_leaves_no_process(workers):
    with Server(workers=workers) as server:
        children = psutil.Process(server.process.pid).children(recursive=True)
        connection = admitted(server, "/predict", len(BODY))
        server.process.terminate()
        wait_until(lambda: "Shutting down" in server.log_text())
        connection.sendall(BODY)
        assert b'"malignancy_probability"' in until_closed(connection)
        server.process.wait(30)
        wait_until(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))


def test_blas_starts_no_threads():
    with Server() as server:
        assert server.http.post("/predict", json=CASE).is_success
        threads = {psutil.Process(thread.id).name() for thread in psutil.Process(server.process.pid).threads()[1:]}
        assert not [name for name in threads if not name.startswith(("libuv", "iou"))]


@pytest.mark.parametrize("sent_as", ["/lab/cyto", ""], ids=["prefix passed on", "prefix stripped"])
def test_a_path_prefix(sent_as):
    with Server(root_path="lab/cyto/", api_keys="k") as server:
        assert server.http.get(f"{sent_as}/openapi.json").json()["servers"] == [{"url": "/lab/cyto"}]
        assert server.http.get(f"{sent_as}/static/swagger-ui.css").is_success
        assert server.http.post(f"{sent_as}/predict", json=CASE).status_code == 401
        assert server.http.post(f"{sent_as}/predict", json=CASE, headers={"Authorization": "Bearer k"}).is_success
        assert server.http.get("/lab/cyto").headers["location"] == "/lab/cyto/"


def test_probes_and_single_cases_are_answered_while_a_large_batch_is_scored(server):
    workbook = as_workbook(Cases=table_rows(np.tile(X, (10, 1))))
    with (
        admitted(server, "/predict/batch", len(workbook)) as batch,
        admitted(server, "/predict/batch", len(workbook)) as other,
    ):
        batch.sendall(workbook)
        other.sendall(workbook)
        assert server.http.post("/predict/batch", json={"cases": [CASE]}).is_success
        for _ in range(10):
            assert server.http.head("/health/live").is_success
            assert server.http.post("/predict", json=CASE).is_success
        assert select.select([batch, other], [], [], 0)[0] == []
        assert batch.recv(12) == other.recv(12) == b"HTTP/1.1 200"


def test_too_many_uploads_get_503_while_single_cases_go_on():
    with Server(max_uploads=2) as server:
        with admitted(server, "/predict/batch", 10**6), admitted(server, "/predict/batch", 10**6):
            busy = server.http.post("/predict/batch", content=LARGE)
            assert (busy.status_code, busy.headers["retry-after"]) == (503, "1")
            assert server.http.post("/predict", json=CASE).is_success
        wait_until(lambda: server.http.post("/predict/batch?detail=false", content=LARGE).is_success)


def test_stalled_clients_are_timed_out():
    with Server(request_timeout=1, max_uploads=1) as server:
        silent, half_headers, half_body = server.connect(), server.connect(), admitted(server, "/predict", 100)
        half_headers.sendall(b"POST /predict HTTP/1.1\r\nHost:")
        with admitted(server, "/predict/batch", len(LARGE)) as never_reads:
            never_reads.sendall(LARGE)
            assert never_reads.recv(12) == b"HTTP/1.1 200"
            assert server.http.post("/predict/batch", content=LARGE).status_code == 503
            wait_until(lambda: server.http.post("/predict/batch?detail=false", content=LARGE).is_success)
        assert until_closed(half_body).startswith(b"HTTP/1.1 408")
        assert until_closed(silent) == until_closed(half_headers) == b""


def test_endless_headers_are_cut_off(server):
    with server.connect() as connection, pytest.raises(ConnectionError):
        connection.sendall(b"GET / HTTP/1.1\r\nX-Long: " + b"a" * 30_000_000)


def test_a_reply_arrives_in_one_piece_and_one_with_no_body_still_arrives(server):
    for _ in range(50):
        with admitted(server, "/predict", len(BODY)) as connection:
            connection.sendall(BODY)
            assert connection.recv(2**16).endswith(b"}")
    assert server.http.head("/").is_success
    with server.connect() as connection:
        connection.sendall(b"not HTTP\r\n\r\n")
        assert until_closed(connection).startswith(b"HTTP/1.1 400")
