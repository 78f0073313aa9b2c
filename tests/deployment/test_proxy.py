"""`make proxy-check`: the files for nginx, compose and Prometheus. Needs nginx 1.27.3, Compose 2 and promtool."""

import json
import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import threading
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import httpx
import psutil
import psycopg
import pytest
import yaml

import cytorisk
from tests.deployment import alerts
from tests.deployment.load import send_load
from tests.servers import Server, clean_environment, is_refused, nginx, suspended, until_closed, wait_until
from tests.service.records.postgresql import PASSWORD, PostgreSQL
from tests.support import ROOT, X, expected, named, parse_csv, run

pytestmark = pytest.mark.deployment

CASE = {"features": named()}


def test_killing_one_of_two_replicas_under_load_fails_no_request():
    truth = {cytorisk.load_model().model_id: expected(X)}
    with Server() as first, Server() as second, nginx(first, second) as url:
        outcomes = send_load(httpx.URL(url).port, 20_000, truth, lambda done: done >= 0.4 and first.process.kill())
        assert first.log_text().count('"route"') > 1000
        assert first.process.poll() is not None
    assert set(outcomes) == {200, 400, 404, 422}
    assert outcomes.total() == 20_000


def test_nginxs_own_refusals_are_problem_documents():
    with Server() as first, Server() as second, nginx(first, second) as url:
        too_large = httpx.post(f"{url}/predict/batch", content=bytes(17 * 2**20))
        for replica in (first, second):
            replica.process.kill()
            replica.process.wait()
        busy = httpx.post(f"{url}/predict")
    assert (too_large.status_code, too_large.json()["errors"][0]["code"]) == (413, "body_too_large")
    assert (busy.status_code, busy.headers["retry-after"], busy.json()["errors"][0]["code"]) == (503, "1", "busy")
    assert busy.headers["content-type"] == too_large.headers["content-type"] == "application/problem+json"
    assert all(re.fullmatch("[0-9a-f]{32}", reply.headers["x-request-id"]) for reply in (busy, too_large))


@pytest.mark.parametrize(
    "sent",
    [
        b"not HTTP",
        b"TRACE / HTTP/1.1\r\nHost: t",
        b"GET /%s HTTP/1.1" % (9000 * b"a"),
        b"GET / HTTP/1.1\r\nA: " + 9000 * b"a",
    ],
    ids=["not HTTP", "TRACE", "a long path", "a long header"],
)
def test_what_nginx_cannot_read_gets_a_problem_document(server, sent):
    with nginx(server, server) as url:
        connection = socket.create_connection(("127.0.0.1", httpx.URL(url).port), timeout=30)
        connection.sendall(sent + b"\r\n\r\n")
        connection.shutdown(socket.SHUT_WR)
        head, _, body = until_closed(connection).partition(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 400")
    assert b"X-Request-ID: " in head
    assert b"application/problem+json" in head
    assert json.loads(body)["status"] == 400


def test_one_request_id_is_in_the_reply_and_the_logs_and_no_url_is(tmp_path):
    path = tmp_path / "log"
    with Server() as replica, path.open("ab") as log, nginx(replica, replica, log) as url:
        made = httpx.post(f"{url}/predict", json=CASE, headers={"X-Request-ID": "patient 17"}).headers["x-request-id"]
        wait_until(lambda: f'"request_id":"{made}"' in replica.log_text())
        httpx.post(f"{url}/patient-17?patient=17", content=bytes(17 * 2**20))
        httpx.post(f"{url}/predict/batch?patient=17", json={"cases": 100 * [CASE]})  # nginx warns of buffering it
        replica.process.kill()
        replica.process.wait()
        busy = httpx.post(f"{url}/predict?patient=17", headers={"X-Request-ID": "trace-1"})
    assert "patient" not in path.read_text()
    lines = [json.loads(line) for line in path.read_text().splitlines() if line.startswith("{")]
    assert [line["status"] for line in lines] == ["413", "503"]
    assert busy.headers["x-request-id"] == lines[1]["request_id"] == "trace-1"


def test_nginx_serves_600_connections_at_once(server):
    with nginx(server, server) as url, ExitStack() as stack:
        connections = [HTTPConnection("127.0.0.1", httpx.URL(url).port, timeout=60) for _ in range(600)]
        for _ in range(2):
            for connection in connections:
                stack.callback(connection.close)
                connection.request("POST", "/predict", json.dumps(CASE).encode())
            for connection in connections:
                reply = connection.getresponse()
                assert (reply.status, b"malignancy_probability" in reply.read()) == (200, True)


@pytest.mark.parametrize(
    ("path", "body"), [("/predict", CASE), ("/predict/batch", {"cases": 5000 * [CASE]})], ids=["single", "batch"]
)
def test_a_replica_that_hangs_is_passed_over_within_the_clients_timeout(path, body):
    with Server() as first, Server() as second, nginx(first, second) as url:
        with suspended(psutil.Process(first.process.pid)):
            replies = [httpx.post(f"{url}{path}", json=body, timeout=30).raise_for_status().json() for _ in range(4)]
        assert second.metric("requests_total", route=path, status="200") >= 4
    for reply in replies:
        assert reply.get("results", [reply])[-1]["malignancy_probability"] == pytest.approx(expected(X[81]))


def test_an_answer_that_takes_longer_than_the_first_try_still_arrives():
    with Server() as replica, nginx(replica, replica) as url:
        process = psutil.Process(replica.process.pid)
        with suspended(process):
            threading.Timer(7, process.resume).start()
            assert httpx.post(f"{url}/predict", json=CASE, timeout=60).is_success


def test_a_replica_that_is_not_ready_is_passed_over():
    with socket.socket() as no_database:
        no_database.bind(("127.0.0.1", 0))
        record = f"postgresql://cytorisk@127.0.0.1:{no_database.getsockname()[1]}/cytorisk"
        with Server(record=record) as unready, Server() as ready, nginx(unready, ready) as url:
            assert unready.http.get("/health/ready").status_code == 503
            with httpx.Client(base_url=url) as client:
                assert {client.post("/predict", json=CASE).status_code for _ in range(100)} == {200}
                assert unready.metric("requests_total", route="/predict") < 10
                ready.process.kill()
                ready.process.wait()
                busy = client.post("/predict", json=CASE)
    assert (busy.status_code, busy.headers["retry-after"], busy.json()["errors"][0]["code"]) == (503, "1", "busy")


@pytest.mark.parametrize("version", ["", "/versions/{}"], ids=["any version", "one version"])
def test_a_slow_inference_request_is_recorded_once(tmp_path, version):
    record = tmp_path / "record.db"
    path = f"/v2/models/cytorisk{version.format(cytorisk.load_model().model_id)}/infer"
    body = {"inputs": [{"name": "features", "datatype": "FP64", "shape": [3, 30], "data": X[:3].tolist()}]}
    with (
        Server(record=record) as replica,
        nginx(replica, replica, first_try="100ms") as url,
        closing(sqlite3.connect(record, check_same_thread=False)) as other_writer,
    ):
        other_writer.execute("BEGIN IMMEDIATE")
        release = threading.Timer(0.6, other_writer.rollback)
        release.start()
        reply = httpx.post(f"{url}{path}", json=body, timeout=60)
        release.join()
    assert reply.is_success
    assert len(parse_csv(run("records", record).stdout)) == 3


@pytest.fixture(scope="module")
def services():
    compose = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    command = [*compose, "--profile", "train", "--profile", "replicas", "--profile", "postgresql", "config"]
    environment = clean_environment(record="/records/record.db")
    return yaml.safe_load(subprocess.check_output(command, cwd=ROOT, env=environment))["services"]


def test_the_proxy_has_as_long_to_stop_as_a_replica_and_finishes_its_requests(services, server):
    assert services["proxy"]["stop_grace_period"] == services["replica-1"]["stop_grace_period"]
    body, others = json.dumps(CASE).encode(), psutil.Process().children()
    with nginx(server, server) as url:
        (proxy,) = (child for child in psutil.Process().children() if child not in others)
        port = httpx.URL(url).port
        upload = socket.create_connection(("127.0.0.1", port), timeout=30)
        upload.sendall(
            b"POST /predict HTTP/1.1\r\nHost: t\r\nContent-Length: %d\r\nExpect: 100-continue\r\n\r\n" % len(body)
        )
        assert b" 100 " in upload.recv(100)
        proxy.send_signal(signal.Signals[services["proxy"]["stop_signal"]])
        wait_until(lambda: is_refused(port))
        upload.sendall(body)
        assert until_closed(upload).startswith(b"HTTP/1.1 200")


def test_the_services_database_role_keeps_the_record_and_is_no_superuser(services):
    assert "deploy/postgresql.sql" in str(services["postgresql"]["volumes"])
    assert "/docker-entrypoint-initdb.d/" in str(services["postgresql"]["volumes"])
    assert "POSTGRES_USER" not in services["postgresql"]["environment"]
    with PostgreSQL() as cluster:
        # As the image leaves a new cluster: the superuser is postgres, and has the one password.
        cluster.sql(f"CREATE ROLE postgres SUPERUSER LOGIN PASSWORD '{PASSWORD}'")
        superuser = cluster.url.replace("//cytorisk:", "//postgres:")
        rename, script = "ALTER ROLE cytorisk RENAME TO first", ROOT / "deploy/postgresql.sql"
        command = ["psql", "--no-psqlrc", "-v", "ON_ERROR_STOP=1", "-c", rename, "-f", script, superuser]
        subprocess.run(command, env=os.environ | {"POSTGRES_PASSWORD": PASSWORD}, check=True)
        record = cluster.url_of("cytorisk")
        with Server(record=record) as replica:
            replica.http.post("/predict", json=CASE).raise_for_status()
        assert len(parse_csv(run("records", record).stdout)) == 1
        assert run("records", record, "--delete-before", "2999-01-01").exit_code == 0
        rights = "SELECT rolsuper, rolcreaterole, rolcreatedb FROM pg_roles WHERE rolname = current_user"
        assert cluster.sql(rights, "cytorisk") == [(False, False, False)]
        with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
            psycopg.connect(superuser)


def test_the_compose_file_is_valid_and_confines_every_service(services):
    assert set(services) == {"cytorisk", "train", "replica-1", "replica-2", "proxy", "postgresql"}
    assert services["postgresql"]["environment"]["POSTGRES_PASSWORD"] == ""
    assert "ports" not in services["postgresql"]
    for name in ("cytorisk", "replica-1", "replica-2"):
        assert services[name]["environment"]["CYTORISK_RECORD"] == "/records/record.db"
        assert "/records" in str(services[name]["volumes"])
    for service in services.values():
        assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"])
        assert all("127.0.0.1" in str(port) for port in service.get("ports", []))


def test_nginx_holds_only_so_many_large_uploads_and_lets_small_requests_by():
    with Server() as first, Server() as second, nginx(first, second) as url, ExitStack() as stack:
        for _ in range(24):
            upload = stack.enter_context(socket.create_connection(("127.0.0.1", httpx.URL(url).port)))
            upload.sendall(
                b"POST /predict HTTP/1.1\r\nHost: t\r\nContent-Length: 999999\r\nExpect: 100-continue\r\n\r\n"
            )
            assert b" 100 " in upload.recv(100)
        assert httpx.post(f"{url}/predict/batch", content=bytes(100_000)).status_code == 503
        assert httpx.post(f"{url}/predict/batch", json={"cases": [{"features": X[0].tolist()}]}).is_success


def test_the_alerting_rules_are_valid_and_each_has_a_case():
    alerts.promtool("check", "rules", alerts.FILE)
    assert {f"Cytorisk{name}" for name, *_ in alerts.CASES} == alerts.RULES.keys()


@pytest.mark.parametrize("fires", [True, False], ids=["fires", "is quiet"])
@pytest.mark.parametrize(("name", "times", "series"), alerts.CASES, ids=[case[0] for case in alerts.CASES])
def test_an_alert(tmp_path, name, times, series, fires):
    alerts.check_case(tmp_path, name, times, series, fires)


def test_a_real_scrape_is_well_formed_and_has_every_series_that_the_rules_read():
    with Server() as server:
        server.http.post("/predict", json={"features": named()})
        scrape = server.http.get("/metrics").text
    alerts.promtool("check", "metrics", input=scrape)
    for name, label in re.findall(r'(cytorisk_\w+)(?:\{(\w+="[^"]+")\})?', alerts.FILE.read_text()):
        assert re.search(rf"^{name}\b.*{label}", scrape, re.MULTILINE), (name, label)
