"""What a scrape gives."""

import re

import httpx
import pytest
from prometheus_client import CollectorRegistry, Histogram, generate_latest

from cytorisk.model.file import BUNDLED_MODEL, read_model_file
from service.state.metrics import SECONDS, Metrics
from tests.servers import (
    Server,
)
from tests.support import X, expected, named

CASE = {"id": "patient-17", "features": named()}


def test_every_scrape_gives_the_total_over_all_workers():
    with Server(workers=2) as server:
        cases = [{"features": row} for row in X.tolist()] + [{"features": named(texture_worst=70)}, {}]
        for done, worker in enumerate(server.workers(), 1):
            with server.only(worker):
                httpx.post(f"{server.url}/predict/batch", json={"cases": cases})
                httpx.post(f"{server.url}/predict", json={})
                assert server.metric("request_duration_seconds_count", route="/predict") == done
        server.replace_worker(server.workers()[0])  # what it counted must stay
        probabilities = expected([*X, list(named(texture_worst=70).values())])
        malignant = (probabilities >= read_model_file(BUNDLED_MODEL).threshold).sum()
        for _ in range(3):
            assert server.metric("requests_total", route="/predict/batch", status="200") == 2
            assert server.metric("cases_total", classification="malignant") == 2 * malignant
            assert server.metric("cases_total") == server.metric("malignancy_probability_count") == 2 * 570
            assert server.metric("malignancy_probability_bucket", le="0.5") == 2 * (probabilities <= 0.5).sum()
            assert server.metric("malignancy_probability_sum") == pytest.approx(2 * probabilities.sum())
            assert server.metric("warnings_total") == 2
            assert server.metric("refusals_total", code="missing_field") == 4


def test_the_statuses_that_alerts_read_start_at_zero():
    with Server() as server:
        scrape = server.http.get("/metrics").text
    for route in ("/predict", "/predict/batch", "/health/ready", "other"):
        for status in (500, 503):
            assert f'cytorisk_requests_total{{route="{route}",status="{status}"}} 0.0\n' in scrape
    assert "cytorisk_log_lines_dropped_total 0.0\n" in scrape


@pytest.mark.parametrize(("workers", "folder"), [(1, ""), (1, "missing"), (2, "")])
def test_an_inherited_prometheus_folder_is_ignored(monkeypatch, workers, folder):
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", folder)
    with Server(workers=workers) as server:
        assert server.http.post("/predict", json=CASE).is_success
        assert server.metric("cases_total") == 1


def test_a_histogram_is_as_prometheus_clients_own():
    metrics, registry = Metrics(), CollectorRegistry()
    oracle = Histogram("cytorisk_request_duration_seconds", "", ["route"], buckets=SECONDS, registry=registry)
    for seconds in (0, 0.001, 0.0011, 0.3, 30, 31):
        metrics.count_request("/predict", 200, seconds)
        oracle.labels("/predict").observe(seconds)

    def samples(scrape):
        return [line for line in scrape.splitlines() if re.match(rb"cytorisk_request_dur\w+_(bucket|sum|count)", line)]

    assert samples(metrics.render()) == samples(generate_latest(registry)) != []
