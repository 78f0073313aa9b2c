"""Replacing the model while it is served."""

import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from cytorisk.outputs import write_atomically
from tests.servers import (
    Server,
    wait_until,
)
from tests.support import NAMES, X, expected, named, write_other_model, write_own_model

CASE = {"id": "patient-17", "features": named()}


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


def assert_every_worker_serves(server, model_id, probability):
    workers = server.workers()
    assert len(workers) == 2
    for worker in workers:
        with server.only(worker):
            answer = httpx.post(f"{server.url}/predict", json=CASE, timeout=30).json()
        assert (answer["model_id"], answer["malignancy_probability"]) == (model_id, pytest.approx(probability))


def test_a_restarted_worker_serves_the_last_good_model_though_the_file_is_damaged(tmp_path):
    path = tmp_path / "model.json"
    write_other_model(path, 0.0)
    with Server("--reload", model=path, workers=2) as server:
        current = write_other_model(path, 1.0), expected(X[81], path)
        wait_until(lambda: server.metric("model_reloads_total", result="loaded") == 2)
        write_atomically(path, b"{")
        server.replace_worker(server.workers()[0])
        assert_every_worker_serves(server, *current)


def test_a_worker_that_missed_a_model_before_the_file_was_damaged_still_gets_it(tmp_path):
    path = tmp_path / "model.json"
    write_other_model(path, 0.0)
    with Server("--reload", model=path, workers=2) as server:
        with server.only(server.workers()[0]):
            current = write_other_model(path, 1.0), expected(X[81], path)
            wait_until(lambda: server.metric("model_reloads_total", result="loaded") == 1)
            write_atomically(path, b"{")
        wait_until(lambda: server.metric("model_reloads_total", result="failed") == 2)
        assert_every_worker_serves(server, *current)


def test_without_reload_a_restarted_worker_keeps_the_model_of_the_others(tmp_path):
    path = tmp_path / "model.json"
    first = write_other_model(path, 0.0), expected(X[81], path)
    with Server(model=path, workers=2) as server:
        write_other_model(path, 1.0)
        server.replace_worker(server.workers()[0])
        assert_every_worker_serves(server, *first)


def test_a_lone_worker_reloads_and_rolls_back(tmp_path):
    path = tmp_path / "model.json"
    write_other_model(path, 0.0)
    with Server("--reload", model=path) as server:
        for count, shift in enumerate((1.0, 0.0), 1):
            model_id = write_other_model(path, shift)
            wait_until(lambda: server.metric("model_reloads_total", result="loaded") == count)  # noqa: B023
            assert server.http.get("/health/ready").json()["model_id"] == model_id


@pytest.mark.parametrize("names", [["area", "texture", "radius"], ["radius", "texture"]], ids=["reordered", "fewer"])
@pytest.mark.usefixtures("slow")
def test_a_model_with_other_features_is_refused_and_one_with_the_same_is_loaded(tmp_path, names):
    path, served = tmp_path / "model.json", ["radius", "texture", "area"]
    first = write_own_model(path, served)
    with Server("--reload", model=path) as server:
        write_own_model(path, names)
        wait_until(lambda: server.metric("model_reloads_total", result="failed") == 1)
        wait_until(lambda: f"service to change them; still serving model {first}" in server.log_text())
        assert server.http.get("/health/ready").json()["model_id"] == first
        second = write_own_model(path, served, intercept=-6.0)
        wait_until(lambda: server.http.get("/health/ready").json()["model_id"] == second)


@pytest.mark.parametrize(
    "names", [["radius", "texture"], NAMES], ids=["other names", "the same, without WDBC's checks"]
)
def test_a_restarted_worker_refuses_other_features_too(tmp_path, names):
    path = tmp_path / "model.json"
    first = write_other_model(path, 0.0), expected(X[81], path)
    with Server("--reload", model=path, workers=2) as server:
        write_own_model(path, names)
        wait_until(lambda: server.metric("model_reloads_total", result="failed") == 2)
        server.replace_worker(server.workers()[0])
        assert_every_worker_serves(server, *first)
        assert server.metric("model_reloads_total", result="failed") == 3
        assert server.metric("model_reloads_total", result="loaded") == 0


def test_a_reload_names_the_features_that_are_newly_required(tmp_path):
    path, names = tmp_path / "model.json", ["size", "rough"]
    write_own_model(
        path, names, format_version=3, coefficients=[1.0, 0.0], required_features=["size"], bootstrap_fits=[]
    )
    with Server(model=path, reload=True) as server:
        new = write_own_model(path, names, coefficients=[1.0, 2.0], bootstrap_fits=[])
        wait_until(lambda: f"model {new} also requires 'rough';" in server.log_text())
        assert server.http.get("/health/ready").json()["model_id"] == new
