"""`make record-check`: the decision record on a real PostgreSQL."""

import re
import sqlite3
import subprocess
from contextlib import closing
from datetime import UTC, datetime

import psutil
import psycopg
import pytest

from service.records.database import Database, check_at_start
from tests.servers import Server, clean_environment, free_port, is_ready, suspended, wait_until
from tests.service.records.callers import Callers, case, export, exported, released_record
from tests.service.records.limits import impatient, signalled_after
from tests.service.records.postgresql import PASSWORD, PostgreSQL
from tests.support import CYTORISK, ROOT, X, expected, named, one_line, run

pytestmark = pytest.mark.deployment


@pytest.fixture
def database():
    """With settings that the record must not inherit: commits that a crash loses, and local or rounded output."""
    output = ("timezone='Pacific/Auckland'", "datestyle='SQL, DMY'", "extra_float_digits=0")
    with PostgreSQL("synchronous_commit=off", "wal_writer_delay=10s", *output) as running:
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


def test_a_database_that_hangs_gives_503_until_it_goes_on(database, tmp_path):
    with Server(record=database.url, command=impatient(tmp_path)) as server, Callers(server) as callers:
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


def backends(database):
    others = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()"
    return [pid for (pid,) in database.sql(others)]


def test_a_silent_connection_is_replaced(database, tmp_path):
    with Server(record=database.url, command=impatient(tmp_path)) as server:
        server.http.post("/predict", json=case("before")).raise_for_status()
        (silent,) = backends(database)
        # The load starts afterwards: a backend suspended in a commit holds the WAL lock, and stops all the others.
        with suspended(psutil.Process(silent)), Callers(server) as callers:
            callers.wait_for(1, 503)
            callers.wait_for(100, 200)
            assert is_ready(server.url)
    callers.assert_all_recorded(database.url)


def test_a_lock_that_is_held_times_out_in_the_server(database, tmp_path):
    with Server(record=database.url, command=impatient(tmp_path)) as server:
        with psycopg.connect(database.url) as other:
            other.execute("LOCK cytorisk_decisions")
            assert server.http.post("/predict", json=case("a")).status_code == 503
            wait_until(lambda: "lock timeout" in server.log_text())
        wait_until(lambda: is_ready(server.url))


@pytest.mark.parametrize(
    "privilege", ["USAGE ON cytorisk_decisions_number_seq", "INSERT ON cytorisk_models", "INSERT ON cytorisk_settings"]
)
def test_a_role_is_ready_only_with_the_documented_grants(database, tmp_path, privilege):
    check_at_start(database.url)
    database.sql(f"CREATE ROLE cytorisk_service LOGIN PASSWORD '{PASSWORD}'")
    for grant in re.findall(r"^GRANT .*;", (ROOT / "docs/record.md").read_text(), re.MULTILINE):
        database.sql(grant)
    database.sql(f"REVOKE {privilege} FROM cytorisk_service")
    url = database.url.replace("//cytorisk:", "//cytorisk_service:")
    with Server(record=url, command=impatient(tmp_path)) as server:
        assert not is_ready(server.url)
        wait_until(lambda: "permission denied" in server.log_text())
        database.sql(f"GRANT {privilege} TO cytorisk_service")
        wait_until(lambda: is_ready(server.url))
        server.http.post("/predict", json=case("a")).raise_for_status()
    assert [row["id"] for row in exported(url)] == ["a"]
    assert database.sql("SELECT count(*) FROM cytorisk_models") == [(1,)]


# The tables of a record of schema 1.
SCHEMA_1 = """
CREATE TABLE cytorisk_record (version integer NOT NULL, trial text);
CREATE TABLE cytorisk_models (model_id text PRIMARY KEY, file text NOT NULL);
CREATE TABLE cytorisk_decisions (
    number bigserial PRIMARY KEY, time timestamp with time zone NOT NULL, request_id text NOT NULL, caller text,
    case_id text, model_id text NOT NULL, error text, malignancy_probability double precision, classification text,
    interval_low double precision, interval_high double precision, borderline boolean, warnings text, features text
);
"""


@pytest.fixture
def old_rows(database, tmp_path):
    """Fills the database with a released record of schema 1, and returns that record's export."""
    record = released_record(tmp_path, "record-schema-1-categories")
    with closing(sqlite3.connect(record)) as source, psycopg.connect(database.url) as target:
        target.execute(f"SET timezone = UTC; {SCHEMA_1}")
        for table in ("cytorisk_record", "cytorisk_models", "cytorisk_decisions"):
            with target.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                for row in source.execute(f"SELECT * FROM {table}"):
                    copy.write_row(row)
        target.execute("SELECT setval('cytorisk_decisions_number_seq', 5)")
    return exported(record)


def version(database):
    return database.sql("SELECT version FROM cytorisk_record")[0][0]


def test_a_kill_during_the_upgrade_loses_nothing_and_replicas_then_upgrade_together(database, old_rows, tmp_path):
    command = [signalled_after(tmp_path, "UPDATE cytorisk_record SET version"), "serve"]
    assert subprocess.run(command, env=clean_environment(record=database.url, port=0), timeout=60).returncode == -9
    assert exported(database.url) == old_rows
    assert version(database) == 1
    (tmp_path / "model.json").write_text(export(database.url, "--model-file", old_rows[0]["model_id"]))
    words = {"margin": "smooth", "smoker": "no", "stain": "Pap", "lens": "40x"}
    words["diagnostics_Configuration_Settings"] = "{'binWidth': 25}"
    replicas = [Server(record=database.url, model=tmp_path / "model.json") for _ in range(2)]
    with replicas[0], replicas[1]:
        for replica in replicas:
            replica.http.post("/predict", json={"size": 15, "age": 60} | words).raise_for_status()
    assert version(database) == 2
    rows = exported(database.url)
    assert all(kept.items() <= row.items() for kept, row in zip(old_rows, rows[:5], strict=True))
    assert [{name: row[name] for name in words} for row in rows[5:]] == [words, words]
    assert database.sql("SELECT count(*) FROM cytorisk_settings") == [(1,)]


def test_a_restricted_role_says_what_the_upgrade_needs_and_recovers_after_it(database, old_rows, tmp_path):
    database.sql(f"CREATE ROLE cytorisk_service LOGIN PASSWORD '{PASSWORD}'")
    grants = re.findall(r"^GRANT .*;", (ROOT / "docs/record.md").read_text(), re.MULTILINE)
    for grant in grants:
        if "cytorisk_settings" not in grant:
            database.sql(grant)
    url = database.url.replace("//cytorisk:", "//cytorisk_service:")
    assert exported(url) == old_rows
    with Server(record=url, command=impatient(tmp_path)) as server:
        wait_until(lambda: "start the service once as the tables' owner" in server.log_text())
        assert not is_ready(server.url)
        assert version(database) == 1
        check_at_start(database.url)
        wait_until(lambda: "permission denied for table cytorisk_settings" in server.log_text())
        for grant in grants:
            database.sql(grant)
        wait_until(lambda: is_ready(server.url))
        server.http.post("/predict", json=case("a")).raise_for_status()
    assert len(exported(url)) == len(old_rows) + 1


def test_an_extensions_views_are_not_other_tables(database):
    database.sql("CREATE EXTENSION pg_stat_statements")
    check_at_start(database.url)
    assert exported(database.url) == []


def test_the_first_host_that_answers_is_used(database):
    check_at_start(database.url)
    assert exported(database.url.replace("@", f"@127.0.0.1:{free_port()},")) == []
    start, port = re.fullmatch(r"(.*@)127.0.0.1:(\d+)/postgres", database.url).groups()
    assert exported(f"{start}127.0.0.1:{port},127.0.0.1:{free_port()}/postgres") == []
    assert exported(f"{start}127.0.0.1,127.0.0.1/postgres?port={port},{port}") == []
    assert exported(f"{start}/postgres?host=127.0.0.1:{free_port()}&host=127.0.0.1:{port}") == []


def test_the_urls_timeouts_override_the_defaults(database):
    with Database(f"{database.url}?connect_timeout=30&keepalives_idle=40").open(create=True) as connection:
        used = connection.connection.driver_connection.info.get_parameters()
    assert (used["connect_timeout"], used["keepalives_idle"], used["tcp_user_timeout"]) == ("30", "40", "5000")


def test_the_export_has_every_digit(database):
    with Server(record=database.url) as server:
        answers = server.http.post("/predict/batch", json={"cases": [case(k, k) for k in range(20)]}).json()["results"]
    recorded = [float(row["malignancy_probability"]) for row in exported(database.url)]
    assert recorded == [answer["malignancy_probability"] for answer in answers]


def test_the_service_may_start_before_the_database_and_stop_while_it_hangs(database, tmp_path):
    database.stop()
    with Server(record=database.url, command=impatient(tmp_path)) as server:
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
        ("UTF8", "CREATE TABLE cytorisk_record AS SELECT 99 AS version", "upgrade cytorisk"),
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
