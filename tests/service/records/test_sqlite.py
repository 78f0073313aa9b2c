"""The write-ahead log: moving the file, erasing deleted cases, and SQLite's own limits."""

import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from service.records import database
from tests.servers import Server, is_ready, wait_until
from tests.service.records.callers import Callers, case, exported, released_record
from tests.support import one_line, run


@contextmanager
def reading(record):
    with closing(sqlite3.connect(record)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM cytorisk_decisions").fetchall()
        yield


def answer(server, *ids):
    for case_id in ids:
        server.http.post("/predict", json=case(case_id)).raise_for_status()


def ids_in(record):
    return [row["id"] for row in exported(record)]


def is_on_disk(text, folder):
    return any(text in path.read_bytes() for path in folder.iterdir())


@pytest.mark.usefixtures("slow")
@pytest.mark.parametrize("workers", [1, 3])
def test_archiving_under_load_loses_no_answer_and_is_not_a_failure(tmp_path, workers):
    record, archives = tmp_path / "record.db", [tmp_path / f"archive-{k}.db" for k in range(3)]
    with Server(record=record, workers=workers) as server, Callers(server) as callers:
        for archive in archives:
            callers.wait_for(100, 200)
            record.rename(archive)
        callers.wait_for(100, 200)
        assert server.metric("record_failures_total") == 0, [line for line in server.log_lines() if "message" in line]
    assert callers.statuses() == {200}
    callers.assert_all_recorded(*archives, record)
    for path in (*archives, record):
        with closing(sqlite3.connect(path)) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_switching_a_new_file_to_wal_waits_for_another_workers_lock(tmp_path, monkeypatch):
    with closing(sqlite3.connect(record := released_record(tmp_path))) as other:
        other.execute("PRAGMA journal_mode = DELETE")
        other.execute("BEGIN IMMEDIATE")
        monkeypatch.setattr("time.sleep", lambda _: other.rollback())
        with database.Database(str(record)).open(create=True) as connection:
            assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
        assert not other.in_transaction


def test_a_file_that_is_moved_just_before_the_service_stops_is_complete(tmp_path):
    with Server(record=(record := tmp_path / "record.db")) as server:
        answer(server, "a")
        archive = record.rename(tmp_path / "archive.db")
    assert ids_in(archive) == ["a"]


def test_a_moved_file_is_completed_once_its_reader_has_finished(tmp_path):
    with Server(record=(record := tmp_path / "record.db")) as server:
        with reading(record):
            answer(server, "a")
            archive = record.rename(tmp_path / "archive.db")
            wait_until(lambda: "waiting for other transactions" in server.log_text())
        wait_until(lambda: record.exists() and is_ready(server.url))
        answer(server, "b")
    assert (ids_in(archive), ids_in(record)) == (["a"], ["b"])


def test_a_log_whose_file_was_moved_after_a_crash_is_not_discarded(tmp_path):
    with Server(record=(record := tmp_path / "record.db")) as server:
        answer(server, "a")
        server.process.kill()
    archive = record.rename(tmp_path / "archive.db")
    with pytest.raises(database.UnavailableError, match=r"move record\.db-wal to NEW-wal"):
        database.check_at_start(str(record))
    (tmp_path / "record.db-wal").rename(tmp_path / "archive.db-wal")
    database.check_at_start(str(record))
    assert (ids_in(archive), ids_in(record)) == (["a"], [])


def test_pruning_fails_while_a_reader_keeps_the_cases_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "WAIT_SECONDS", 0.2)
    with Server(record=(record := tmp_path / "record.db")) as server:
        answer(server, "expired")
        with reading(record):
            result = run("records", record, "--delete-before", "2100-01-01")
        assert result.exit_code == 2
        assert "still on disk" in one_line(result.stderr)
        assert is_on_disk(b"expired", tmp_path)
        assert run("records", record, "--delete-before", "2100-01-01").exit_code == 0
        assert not is_on_disk(b"expired", tmp_path)


def test_the_service_answers_while_pruning_waits_for_a_reader(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "WAIT_SECONDS", 60)  # longer than the service waits for the lock
    with Server(record=(record := tmp_path / "record.db")) as server, ThreadPoolExecutor(1) as thread:
        answer(server, "expired", "kept")
        moment = exported(record)[1]["time"]
        with reading(record), closing(sqlite3.connect(record)) as other:
            pruning = thread.submit(run, "records", record, "--delete-before", moment)
            wait_until(lambda: other.execute("SELECT count(*) FROM cytorisk_decisions").fetchall() == [(1,)])
            answer(server, *map(str, range(50)))
            assert not pruning.done()
        assert pruning.result().exit_code == 0
        assert not is_on_disk(b"expired", tmp_path)


def test_commits_are_flushed_from_the_drives_cache(tmp_path):
    with database.Database(str(released_record(tmp_path))).open(create=False) as connection:
        settings = [connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("synchronous", "fullfsync")]
    assert settings == [2, 1]  # FULL, and ON


@pytest.mark.parametrize(
    ("version", "affected"),
    [
        *((version, True) for version in ("3.40.1", "3.44.5", "3.45.0", "3.50.6", "3.51.2")),
        *((version, False) for version in ("3.44.6", "3.50.7", "3.51.3", "3.53.0")),
    ],
)
def test_only_several_workers_on_an_affected_sqlite_draw_a_warning(tmp_path, monkeypatch, caplog, version, affected):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", tuple(map(int, version.split("."))))
    database.warn_of_several_writers(str(tmp_path / "record.db"), 1)
    database.warn_of_several_writers("postgresql://127.0.0.1/record", 2)
    assert not caplog.text
    database.warn_of_several_writers(str(tmp_path / "record.db"), 2)
    assert ("WAL-reset bug" in caplog.text) == affected


def test_the_service_warns_once_at_start(tmp_path):
    command = tmp_path / "with-an-old-sqlite"
    command.write_text(
        f"#!{sys.executable}\n"
        "import sqlite3\n"
        "from cytorisk.commands.group import main\n"
        "sqlite3.sqlite_version_info = (3, 40, 1)\n"
        "if __name__ == '__main__':\n"
        "    main()\n"
    )
    command.chmod(0o755)
    with Server(command=command, record=tmp_path / "record.db", workers=2) as server:
        wait_until(lambda: "WAL-reset bug" in server.log_text())
        assert [line["level"] for line in server.log_lines() if "WAL-reset" in line.get("message", "")] == ["warning"]
