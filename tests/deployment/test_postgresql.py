"""`make record-check`: the decision record on a real PostgreSQL."""

import subprocess
from datetime import UTC, datetime

import pytest

from tests.servers import Server, clean_environment, is_ready, suspended, wait_until
from tests.service.records.callers import Callers, case, export, exported
from tests.service.records.postgresql import PASSWORD, PostgreSQL
from tests.support import CYTORISK, X, expected, named, one_line, run

pytestmark = pytest.mark.deployment


@pytest.fixture
def database():
    """With settings that the record must not inherit: commits that a crash loses, and a zone far from UTC."""
    with PostgreSQL("synchronous_commit=off", "wal_writer_delay=10s", "timezone='Pacific/Auckland'") as running:
        yield running


def test_two_replicas_lose_no_answer_when_the_database_crashes_and_returns(database):
    replicas = [Server(record=database.url) for _ in range(2)]  # together, so that both try to make the tables
    with replicas[0] as first, replicas[1] as second, Callers(first, second) as callers:
        for _ in range(2):
            callers.wait_for(200, 200)
            database.stop()
            callers.wait_for(20, 503)
            assert not any(is_ready(replica.url) for replica in replicas)
            database.start()
        callers.wait_for(200, 200)
        assert all(is_ready(replica.url) for replica in replicas)
        assert "made-up" not in first.log_text() + second.log_text()
    assert callers.statuses() == {200, 503}
    callers.assert_all_recorded(database.url)


def test_a_database_that_hangs_gives_503_until_it_goes_on(database):
    with Server(record=database.url) as server, Callers(server) as callers:
        callers.wait_for(100, 200)
        with suspended(*database.processes()):
            callers.wait_for(200, 503)  # too many to wait for, if each had to time out
            assert not is_ready(server.url)
            assert server.http.get("/health/live").is_success
            assert server.metric("record_failures_total") > 0
            wait_until(lambda: "took more than" in server.log_text())
        callers.wait_for(100, 200)
        assert is_ready(server.url)
    assert callers.statuses() == {200, 503}
    callers.assert_all_recorded(database.url)


def test_the_service_may_start_before_the_database_and_stop_while_it_hangs(database):
    database.stop()
    with Server(record=database.url) as server:
        assert not is_ready(server.url)
        database.start()
        wait_until(lambda: is_ready(server.url))
        with suspended(*database.processes()):
            wait_until(lambda: not is_ready(server.url))
            server.process.terminate()
            assert server.process.wait(60) == 0


def test_a_wrong_password_is_not_logged_and_the_right_one_may_come_apart_from_the_url(database, monkeypatch):
    with Server(record=database.url_of("postgres", "wrong-secret")) as server:
        assert server.http.post("/predict", json=case("a")).status_code == 503
        wait_until(lambda: "password authentication failed" in server.log_text())
        assert "secret" not in server.log_text()
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    with Server(record=database.url_of("postgres", "").replace(":@", "@")) as server:
        assert server.http.post("/predict", json=case("a")).is_success


@pytest.mark.parametrize(
    ("encoding", "statement", "reason"),
    [
        ("UTF8", "CREATE TABLE patients AS SELECT 1 AS id", "it holds other tables"),
        ("UTF8", "CREATE TABLE cytorisk_record AS SELECT 2 AS version", "upgrade cytorisk"),
        ("LATIN1", "SELECT 1", "not UTF8"),
    ],
    ids=["foreign", "newer", "encoding"],
)
def test_a_database_that_is_not_this_releases_is_refused_untouched(database, encoding, statement, reason):
    database.sql(f"CREATE DATABASE other ENCODING '{encoding}' TEMPLATE template0")
    database.sql(statement, "other")
    relations = "SELECT relname FROM pg_class ORDER BY relname"
    before, environment = database.sql(relations, "other"), clean_environment(record=database.url_of("other"), port=0)
    for command in ("serve", "records"):
        done = subprocess.run([CYTORISK, command], env=environment, capture_output=True, text=True, timeout=60)
        assert done.returncode == 2
        assert reason in one_line(done.stderr)
        assert "made-up" not in done.stderr
    assert database.sql(relations, "other") == before


def test_records_filters_prunes_and_gives_back_the_model(database, tmp_path):
    ids, before = ["007", "Łódź'; --", "a\0b"], datetime.now(UTC)
    with Server(record=database.url) as server:
        for case_id in ids:
            answer = server.http.post("/predict", json=case(case_id)).raise_for_status().json()
        assert server.http.post("/predict", json={"id": "bad", "features": named() | {"a\0": "\0"}}).status_code == 422
        rows = exported(database.url)
        assert [row["id"] for row in rows] == [*ids[:2], "a\u2400b", "bad"]
        assert before < datetime.fromisoformat(rows[0]["time"]) < datetime.now(UTC)
        assert float(rows[0]["malignancy_probability"]) == answer["malignancy_probability"]
        assert exported(database.url, "--id", ids[1]) == rows[1:2]
        assert exported(database.url, "--id", "7") == []
        assert exported(database.url, "--since", rows[1]["time"], "--until", rows[2]["time"]) == rows[1:3]
        assert run("records", database.url, "--delete-before", rows[2]["time"]).exit_code == 0
        assert exported(database.url) == rows[2:]
    (tmp_path / "model.json").write_text(export(database.url, "--model-file", answer["model_id"]))
    assert expected(X[81], tmp_path / "model.json") == pytest.approx(answer["malignancy_probability"])
