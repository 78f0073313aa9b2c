"""Which databases are taken for a record, and how an older one is read and upgraded."""

import sqlite3
import subprocess
from contextlib import closing

import pytest

from service.records.database import check_at_start
from tests.servers import Server, clean_environment, free_port
from tests.service.records.callers import case, export, exported, released_record
from tests.service.records.limits import signalled_after
from tests.support import CYTORISK, ROOT, X, expected, one_line, parse_csv, run

RELEASED = sorted(path.stem for path in (ROOT / "tests/released").glob("record-*.db"))


def released_export(name="record-schema-1"):
    """What the release that wrote the record exported from it."""
    return parse_csv((ROOT / f"tests/released/{name}.csv").read_bytes().decode())


def dump(record):
    with closing(sqlite3.connect(record)) as connection:
        return list(connection.iterdump())


def test_a_released_record_opens_whole(tmp_path):
    record = released_record(tmp_path)
    rows = parse_csv(export(record))
    assert rows == released_export()
    for row in (row for row in rows if not row["error"]):
        (tmp_path / "model.json").write_text(export(record, "--model-file", row["model_id"]))
        features = [float(row[name]) for name in ("size", "shape", "texture")]
        assert float(row["malignancy_probability"]) == pytest.approx(expected(features, tmp_path / "model.json"))


@pytest.mark.parametrize("name", RELEASED)
def test_every_released_column_keeps_its_place_and_its_cells(tmp_path, name):
    for kept, row in zip(released_export(name), exported(released_record(tmp_path, name)), strict=True):
        assert list(row.items())[: len(kept)] == list(kept.items())


@pytest.mark.parametrize("name", RELEASED)
def test_the_service_adds_to_a_released_record(tmp_path, name):
    record = released_record(tmp_path, name)
    before = exported(record)
    with Server(record=record) as server:
        server.http.post("/predict", json=case("new")).raise_for_status()
    *old, new = exported(record)
    assert all(kept.items() <= row.items() for kept, row in zip(before, old, strict=True))
    assert (new["id"], float(new["radius_mean"])) == ("new", X[81, 0])


def test_rows_of_schema_1_get_their_words_from_the_stored_model(tmp_path):
    """The model accepts one lens, but two stains, so a case's stain is not known."""
    rows = exported(released_record(tmp_path, "record-schema-1-categories"))
    assert [[row[name] for name in ("margin", "smoker", "lens", "stain")] for row in rows] == [
        ["smooth", "no", "40x", ""],
        ["spiculated", "yes", "40x", ""],
        ["?", "no", "40x", ""],
        ["?", "?", "", ""],
        ["lobulated", "yes", "40x", ""],
    ]


@pytest.mark.parametrize("statement", ["ALTER TABLE", "CREATE TABLE", "UPDATE cytorisk_record SET version"])
def test_a_kill_during_the_upgrade_loses_nothing(tmp_path, statement):
    record = released_record(tmp_path, "record-schema-1-categories")
    before = dump(record)
    rows = exported(record)
    command = [signalled_after(tmp_path, statement), "serve"]
    assert subprocess.run(command, env=clean_environment(record=record, port=0), timeout=60).returncode == -9
    assert exported(record) == rows
    assert dump(record) == before
    check_at_start(str(record))
    assert """INSERT INTO "cytorisk_record" VALUES(2,NULL);""" in dump(record)
    assert exported(record) == rows


def test_pruning_does_not_upgrade_a_record_that_an_older_service_may_be_using(tmp_path):
    record = released_record(tmp_path)
    assert run("records", record, "--delete-before", "2026-03-02").exit_code == 0
    assert "cytorisk_settings" not in "".join(dump(record))


def files(folder):
    return {file: (file.read_bytes(), file.stat().st_mode) for file in folder.iterdir()}


@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
@pytest.mark.parametrize("name", RELEASED)
def test_reading_changes_no_file(tmp_path, name, journal):
    folder = tmp_path / "a?b#c %41"  # SQLite is given the path as a URI
    folder.mkdir()
    record = changed(released_record(folder, name), f"PRAGMA journal_mode = {journal}")
    before = files(folder)
    export(record, "--model-file", exported(record)[0]["model_id"])
    export(record, "--backup", tmp_path / "backup.db")
    assert files(folder) == before


def changed(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)
    return path


def not_a_database(path):
    path.write_text(100 * "id,diagnosis\n")
    return path


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (
            lambda folder: changed(released_record(folder), "UPDATE cytorisk_record SET version = 99"),
            "upgrade cytorisk",
        ),
        (lambda folder: changed(folder / "other.db", "CREATE TABLE patients (name)"), "it holds other tables"),
        (lambda folder: not_a_database(folder / "cases.csv"), "it is not a database"),
    ],
    ids=["newer", "foreign", "text"],
)
def test_a_database_that_is_not_this_releases_is_refused_untouched(tmp_path, make, reason):
    path = make(tmp_path)
    before = files(tmp_path)
    for options in ([], ["--delete-before", "2100-01-01"]):
        result = run("records", path, *options)
        assert (result.exit_code, result.stdout) == (2, "")
        assert reason in one_line(result.stderr)
    environment = clean_environment(record=path, port=0)
    served = subprocess.run([CYTORISK, "serve"], env=environment, capture_output=True, text=True, timeout=60)
    assert served.returncode == 2
    assert reason in one_line(served.stderr)
    assert files(tmp_path) == before


def test_reading_makes_no_record(tmp_path):
    assert "no such file" in one_line(run("records", tmp_path / "typo.db").stderr)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "source",
    [
        "postgresql://u:secret@127.0.0.1:{port}/d",
        "postgresql://u@127.0.0.1:{port}/d?password=secret",
        "postgresql://u:x@secret@127.0.0.1:{port}/d",
        "postgresql://u@127.0.0.1:{port}/d&password=secret",
        "postgresql://u@127.0.0.1:{port}/d;Password=secret",
        "postgresql://u@127.0.0.1:{port}/d?sslmode=require?password=secret",
        "postgresql://127.0.0.1:{port}/d?password=x@127.0.0.1:{port}/secret",
        "postgresql://u:secret@127.0.0.1:{port},127.0.0.1:{port}/d",
        "postgresql://u:secret,/x@127.0.0.1:{port}/d",
        "postgresql://u@/d?host=127.0.0.1&port=secret",
        "postgresql:/u:secret@127.0.0.1:{port}/d",
        "mysql://u:secret@127.0.0.1:{port}/d",
        "host=127.0.0.1 port={port} password=secret",
    ],
)
def test_a_password_is_never_shown(source):
    result = run("records", source.format(port=free_port()))
    assert result.exit_code == 2
    assert "postgresql://" in result.stderr
    assert "secret" not in result.stderr
