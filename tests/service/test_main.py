"""`service.main:app` under uvicorn and gunicorn, and mounted in another app."""

import json
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest

from tests.servers import clean_environment, free_port, is_refused, wait_until
from tests.support import ROOT, X, expected, named, parse_csv, run, write_other_model

KEY = "0123456789abcdef"
CASE, WITH_KEY = {"id": "a", "features": named()}, {"Authorization": f"Bearer {KEY}"}
DOCS = (ROOT / "docs/operations.md").read_text()
(UVICORN,) = re.findall(r"^uvicorn service\.main:app.*", DOCS, re.MULTILINE)
(GUNICORN,) = re.findall(r"^gunicorn service\.main:app.*", DOCS, re.MULTILINE)
(PORTAL,) = re.findall(r"```python\n(# portal\.py.*?)```", DOCS, re.DOTALL)
MOUNTED = "uvicorn portal:portal --port 8000"


def start(folder, command, port, **settings):
    (folder / "portal.py").write_text(PORTAL)
    if command.startswith("gunicorn"):
        command += " --no-control-socket"  # it would be made in the home folder
    arguments = [sys.executable, "-m", *shlex.split(command.replace("8000", str(port)))]
    with (folder / "log").open("wb") as log:
        return subprocess.Popen(arguments, cwd=folder, env=clean_environment(**settings), stdout=log, stderr=log)


@contextmanager
def serving(folder, command, **settings):
    port = free_port()
    with start(folder, command, port, **settings) as process:
        try:
            wait_until(lambda: process.poll() is not None or not is_refused(port))
            assert process.poll() is None, (folder / "log").read_text()
            with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60) as client:
                yield client
        finally:
            process.terminate()


def test_importing_it_loads_no_library_and_reads_no_setting():
    code = "import sys; old = set(sys.modules); import service.main; print(*set(sys.modules) - old)"
    loaded = subprocess.check_output([sys.executable, "-c", code], env=clean_environment(port="bad"), text=True).split()
    assert {name for name in loaded if name.split(".")[0] not in sys.stdlib_module_names} == {"service", "service.main"}


@pytest.mark.parametrize(
    ("command", "settings", "sent_as", "prefix"),
    [
        (UVICORN, {}, "", ""),
        (f"{UVICORN} --root-path /lab", {}, "", "/lab"),
        (f"{UVICORN} --root-path /v2/", {}, "", "/v2"),
        (f"{GUNICORN} --preload", {"root_path": "/lab"}, "/lab", "/lab"),
        (MOUNTED, {}, "/cytorisk", "/cytorisk"),
        (f"{MOUNTED} --root-path /lab", {}, "/cytorisk", "/lab/cytorisk"),
    ],
    ids=["uvicorn", "root path", "root path like a route", "gunicorn", "mounted", "mounted with a root path"],
)
def test_it_guards_scores_records_and_logs(tmp_path, command, settings, sent_as, prefix):
    record = tmp_path / "record.db"
    with serving(tmp_path, command, api_keys=KEY, record=record, **settings) as http, ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: http.post(f"{sent_as}/predict", json=CASE, headers=WITH_KEY), range(4)))
        for path in ("/health/live", "/health/ready", "/v2/health/ready", "/", "/docs", "/static/page.css"):
            assert http.get(sent_as + path).status_code == 200, path
        assert http.get(f"{sent_as}/openapi.json").json()["servers"] == [{"url": prefix or "/"}]
        assert http.post(f"{sent_as}/predict/batch", json=[named()], headers=WITH_KEY).is_success
        assert http.post(f"{sent_as}/predict", json=CASE).status_code == 401
        assert list(http.get(f"{sent_as}/v2/models/cytorisk").json()) == ["error"]
    assert [reply.json()["malignancy_probability"] for reply in replies] == pytest.approx([expected(X[81])] * 4)
    assert [row["id"] for row in parse_csv(run("records", record).stdout)] == ["a", "a", "a", "a", ""]
    log = (tmp_path / "log").read_text()
    assert "Traceback" not in log
    lines = [json.loads(line) for line in log.splitlines() if line.startswith("{")]
    assert {line.get("route") for line in lines if line.get("status") == 200} >= {"/predict"}
    if not command.startswith("gunicorn"):
        assert log.count("serving model") == 1


@pytest.mark.parametrize("command", [UVICORN, GUNICORN], ids=["uvicorn", "gunicorn"])
def test_a_bad_setting_stops_the_server_and_says_why(tmp_path, command):
    process = start(tmp_path, command, free_port(), api_keys=" , ")
    try:
        assert process.wait(60) != 0
    finally:
        process.terminate()
    assert "CYTORISK_API_KEYS contains no key" in (tmp_path / "log").read_text()


def test_mounted_it_is_unready_until_it_can_start_and_then_follows_the_model(tmp_path):
    model = tmp_path / "model.json"
    with serving(tmp_path, MOUNTED, model=model, reload=True, api_keys="short", workers=2) as http:
        reply = http.get("/cytorisk/health/ready")
        assert (reply.status_code, reply.json()["detail"]) == (
            503,
            "the service could not start; see its log for the reason",
        )
        assert str(model) in (tmp_path / "log").read_text()
        assert http.get("/openapi.json").is_success
        first = write_other_model(model)
        assert http.get("/cytorisk/health/ready").json()["model_id"] == first
        second = write_other_model(model, shift=2)
        wait_until(lambda: http.get("/cytorisk/health/ready").json()["model_id"] == second)
    log = (tmp_path / "log").read_text()
    assert "CYTORISK_WORKERS is ignored" in log
    assert "CYTORISK_API_KEYS, key 1" in log


def test_mounted_it_starts_again_in_each_new_event_loop(tmp_path):
    """A test client that is not entered runs each request in a loop of its own."""
    code = f"""{PORTAL}
from fastapi.testclient import TestClient
for _ in range(2):
    TestClient(portal).post("/cytorisk/predict/batch", json=[{named()}]).raise_for_status()
"""
    record = tmp_path / "record.db"
    command, environment = [sys.executable, "-c", code], clean_environment(record=record, reload=True)
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    assert done.stderr.count('"route":"/predict/batch"') == len(parse_csv(run("records", record).stdout)) == 2


def test_a_host_keeps_its_own_loggers_named_service(tmp_path):
    host = (
        "import logging; logging.basicConfig(format='HOST %(message)s')\n"
        "portal.get('/own')(lambda: logging.getLogger('service.billing').warning('paid'))\n"
    )
    (tmp_path / "host.py").write_text(PORTAL + host)
    with serving(tmp_path, MOUNTED.replace("portal:", "host:")) as client:
        assert client.get("/cytorisk/health/ready").is_success
        client.get("/own")
    assert "HOST paid" in (tmp_path / "log").read_text()
