"""`make proxy-check`: the nginx and compose files. Needs nginx and docker-compose."""

import shutil
import socket
import subprocess
from contextlib import ExitStack

import httpx
import pytest
import yaml

import cytorisk
from tests.deployment.load import send_load
from tests.servers import Server, nginx
from tests.support import ROOT, X, expected

pytestmark = pytest.mark.deployment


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


def test_the_compose_file_is_valid_and_confines_every_service():
    compose = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    command = [*compose, "--profile", "train", "--profile", "replicas", "config"]
    services = yaml.safe_load(subprocess.check_output(command, cwd=ROOT))["services"]
    assert set(services) == {"cytorisk", "train", "replica-1", "replica-2", "proxy"}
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
