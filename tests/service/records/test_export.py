"""`cytorisk records`, and the commands that its output goes into."""

import json
import os
import sqlite3
import subprocess
from contextlib import closing, suppress

import numpy as np
import pytest

from cytorisk.reading.column_names import RECORD_COLUMNS
from tests.servers import Server
from tests.service.browsing import VOLUME, write_findings_model
from tests.service.records.callers import case, export, exported, released_record
from tests.support import (
    CYTORISK,
    LETTERS,
    NAMES,
    QUICK,
    X,
    Y,
    as_text,
    expected,
    named,
    one_line,
    parse_csv,
    run,
    write_other_model,
    write_own_model,
)

# The released record's times are 2026-03-01T00:00, T23:59:59.999999, 03-02T00:00, T12:00 and 03-03T09:30.
EVERY = ["007", "'=1+1", "refused", "007", ""]
pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize(
    ("options", "ids"),
    [
        ("--id 007", ["007", "007"]),
        ("--id 7", []),
        ("--id =1+1", ["'=1+1"]),
        ("--since 2026-03-02", EVERY[2:]),
        ("--until 2026-03-01", EVERY[:2]),
        ("--until 2026-03-02T00:00", EVERY[:3]),
        ("--since 2026-03-02T13:00+01:00 --until 2026-03-02", ["007"]),
        ("--since 2026-03-02+10:00", EVERY[1:]),
        ("--since 2026-03-02-13:00", EVERY[4:]),
        ("--until 2026-03-01+10:00", EVERY[:1]),
        ("--until 2026-03-01-05:00", EVERY[:3]),
        ("--until 20260301-0500", EVERY[:3]),
        ("--until 2026-03-01Z", EVERY[:2]),
        ("--id 007 --since 2026-03-02", ["007"]),
    ],
)
def test_filters(tmp_path, options, ids):
    assert [row["id"] for row in exported(released_record(tmp_path), *options.split())] == ids


@pytest.mark.parametrize(
    "options",
    [
        "--since 1/3/2026",
        "--model-file none",
        "--delete-before 2100-01-01 --id 007",
        "--delete-before=",
        "--delete-before 2100-01-01 --backup unwritten.db",
        "--delete-before 2026-03-02\N{MINUS SIGN}10:00",
        "--delete-before 2026-03-02+25:00",
    ],
)
def test_bad_options_are_refused_and_delete_nothing(tmp_path, options):
    result = run("records", record := released_record(tmp_path), *options.split())
    assert (result.exit_code, result.stdout, len(exported(record))) == (2, "", len(EVERY))


def test_a_date_with_a_zone_deletes_up_to_midnight_in_that_zone(tmp_path):
    result = run("records", record := released_record(tmp_path), "--delete-before", "2026-03-02+10:00")
    assert "Deleted 1 case from before 2026-03-01T14:00:00+00:00" in result.stderr
    assert [row["id"] for row in exported(record)] == EVERY[1:]


def delete_at_terminal(record, date, typed, redirected):
    """Returns the exit status, and what the terminal showed."""
    keyboard, terminal = os.openpty()
    os.write(keyboard, typed.encode())
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal) | dict.fromkeys(redirected, subprocess.DEVNULL)
    shown = b""
    with subprocess.Popen([CYTORISK, "records", record, "--delete-before", date], **streams) as process:
        os.close(terminal)
        with os.fdopen(keyboard, "rb", 0) as screen, suppress(OSError):  # Linux ends a terminal with an error
            while part := screen.read(1024):
                shown += part
    return process.returncode, shown.decode()


@pytest.mark.parametrize(("typed", "status", "kept"), [("\n", 2, EVERY), ("y\n", 0, [])], ids=["Enter", "yes"])
def test_a_future_date_at_a_terminal_deletes_only_when_confirmed(tmp_path, typed, status, kept):
    returned, shown = delete_at_terminal(record := released_record(tmp_path), "2162-03-01", typed, [])
    assert "2162-03-01T00:00:00+00:00 is in the future. Delete 5 cases" in shown
    assert returned == status
    assert [row["id"] for row in exported(record)] == kept


@pytest.mark.parametrize(
    ("date", "redirected", "kept"),
    [("2026-03-02", [], EVERY[2:]), ("2162-03-01", ["stdin"], []), ("2162-03-01", ["stderr"], [])],
)
def test_a_past_date_or_a_script_needs_no_confirmation(tmp_path, date, redirected, kept):
    returned, shown = delete_at_terminal(record := released_record(tmp_path), date, "n\n", redirected)
    assert returned == 0, shown
    assert [row["id"] for row in exported(record)] == kept


@pytest.mark.usefixtures("slow")
def test_deleted_cases_leave_the_files_while_the_service_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("CYTORISK_RECORD", str(record := tmp_path / "record.db"))
    with Server(record=record) as server:
        server.http.post("/predict/batch", json={"cases": 5000 * [case("expired")]}).raise_for_status()
        server.http.post("/predict", json=case("kept")).raise_for_status()
        moment = exported(record, "--id", "kept")[0]["time"]
        assert "Deleted 5,000 cases" in run("records", "--delete-before", moment).stderr
        assert "Deleted 0 cases" in run("records", "--delete-before", moment).stderr
        assert not any(b"expired" in path.read_bytes() for path in tmp_path.iterdir())
        server.http.post("/predict", json=case("later")).raise_for_status()
    assert [row["id"] for row in exported(record)] == ["kept", "later"]


def test_ids_stay_text(tmp_path):
    ids = ["007", "1e5", "x'); DROP TABLE cytorisk_decisions; --", 'a,"b"\nc', "=1+1", "@A1", "-5"]
    with Server(record=tmp_path / "record.db") as server:
        server.http.post("/predict/batch", json={"cases": list(map(case, [*ids, 10**30]))}).raise_for_status()
    with closing(sqlite3.connect(tmp_path / "record.db")) as connection:
        stored = connection.execute("SELECT case_id FROM cytorisk_decisions ORDER BY number").fetchall()
    assert stored == [(case_id,) for case_id in (*ids, "1" + 30 * "0")]
    assert [row["id"] for row in exported(tmp_path / "record.db")][:-1] == [*ids[:4], "'=1+1", "'@A1", "'-5"]
    assert len(exported(tmp_path / "record.db", "--id", ids[2])) == 1


IDS = ["=0", *(f"{k:04}" for k in range(1, len(X)))]


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """A refusal and 50 cases with others' values, and then every case as it should be."""
    folder = tmp_path_factory.mktemp("history")
    with Server(record=folder / "record.db") as server:
        assert server.http.post("/predict", json={"id": IDS[60], "features": named(area_se=-1)}).status_code == 422
        for cases in ([case(IDS[k], k + 100) for k in range(50)], list(map(case, IDS, range(len(X)), strict=False))):
            server.http.post("/predict/batch", json={"cases": cases}).raise_for_status()
    (folder / "record.csv").write_text(export(folder / "record.db"), newline="")
    (folder / "diagnoses.csv").write_text(as_text([["id", "diagnosis"], *zip(IDS, LETTERS, strict=True)]))
    return folder


@pytest.mark.parametrize("labelled", [False, True])
def test_evaluate_counts_each_case_once(history, labelled):
    options = ["--labels", history / "diagnoses.csv"] if labelled else ["--unlabelled"]
    result = run("evaluate", "-", *options, input=export(history / "record.db"))
    assert result.exit_code == 0, result.stderr
    assert "left out 51 earlier predictions" in one_line(result.stderr)
    assert "569 " in result.stdout


@pytest.mark.parametrize("options", [[], ["--feature", "*"]], ids=["WDBC", "every column"])
def test_train_takes_each_cases_latest_values_and_none_of_the_answer(history, tmp_path, options):
    labels = ["--labels", history / "diagnoses.csv"]
    result = run("train", history / "record.csv", *labels, *options, *QUICK, "--folds=2", "--jobs=1", "--out", tmp_path)
    assert result.exit_code == 0, result.stderr
    model = json.loads((tmp_path / "model.json").read_text())
    assert model["features"] == NAMES
    assert model["scaling"]["means"] == pytest.approx(X.mean(axis=0), rel=1e-12)
    assert model["data"]["malignant"]["means"] == pytest.approx(X[Y].mean(axis=0), rel=1e-5)


def test_rows_of_one_request_that_share_an_id_are_separate_cases(tmp_path):
    """Each of 40 patients has three lesions, and then the first patient's are sent again under the same request id."""
    lesions = [case(f"patient {k // 3}", k) for k in range(120)]
    with Server(record=tmp_path / "record.db") as server:
        for cases in (lesions, lesions[:3]):
            server.http.post("/predict/batch", json={"cases": cases}, headers={"X-Request-ID": "a"}).raise_for_status()
    result = run("evaluate", "-", "--unlabelled", input=export(tmp_path / "record.db"))
    assert "left out 3 earlier predictions" in one_line(result.stderr)
    assert "on 120 cases from 40 patients" in one_line(result.stdout)


def test_adapt_takes_the_export(history, tmp_path):
    result = run("adapt", history / "record.csv", "--labels", history / "diagnoses.csv", "--out", tmp_path)
    assert result.exit_code == 0, result.stderr
    assert "joined 569 cases" in one_line(result.stderr)
    assert np.abs(expected(X, tmp_path / "model.json") - expected(X)).mean() < 0.02


def test_predict_replays_every_row_but_a_refused_one(history, tmp_path):
    write_other_model(tmp_path / "new.json")
    result = run("predict", history / "record.csv", "--model", tmp_path / "new.json")
    refused, *rows = parse_csv(result.stdout)
    assert (result.exit_code, refused["malignancy_probability"]) == (1, "")
    assert [row["id"] for row in rows[50:]] == ["'=0", *IDS[1:]]
    wanted = expected([*X[100:150], *X], tmp_path / "new.json")
    assert [float(row["malignancy_probability"]) for row in rows] == pytest.approx(wanted)


def test_features_named_like_the_records_columns_are_not_taken_for_them(history, tmp_path):
    names, own = ["time", "error", "Area, µm²", "=ratio"], X[:, -4:]
    write_own_model(tmp_path / "own.json", names)
    with Server(record=tmp_path / "record.db", model=tmp_path / "own.json") as server:
        for rows in (own[::-1], own):
            cases = [{"id": case_id, "features": row} for case_id, row in zip(IDS, rows.tolist(), strict=True)]
            server.http.post("/predict/batch", json={"cases": cases}).raise_for_status()
        assert server.http.post("/predict", json={"id": IDS[-1], "features": [1]}).status_code == 422
    for pattern, first in (("*", 0), ("[A=]*", 2)):
        options = ["--labels", history / "diagnoses.csv", "--feature", pattern, *QUICK, "--folds=2", "--jobs=1"]
        result = run("train", "-", *options, "--out", tmp_path / str(first), input=export(tmp_path / "record.db"))
        assert result.exit_code == 0, result.stderr
        model = json.loads((tmp_path / str(first) / "model.json").read_text())
        assert model["features"] == names[first:]
        assert model["scaling"]["means"] == pytest.approx(own[:-1, first:].mean(axis=0), rel=1e-12)


def test_a_protocol_value_that_was_not_recorded_is_not_a_different_protocol(tmp_path):
    model = tmp_path / "model.json"
    write_findings_model(model)
    inputs = {VOLUME: "0.5", "age": "50", "margin": "smooth", "calcifications": "none"}

    def evaluated(columns, probes):
        rows = [[*(columns | {"id": number} | inputs).values(), probe] for number, probe in enumerate(probes)]
        table = tmp_path / "cases.csv"
        table.write_text(as_text([[*(columns | {"id": ""} | inputs), "probe"], *rows]))
        return " ".join(run("evaluate", table, "--model", model, "--unlabelled").output.split())

    recorded = dict.fromkeys(RECORD_COLUMNS, "") | {"time": "2026-03-01T00:00:00Z"}
    probes = ["", "", "", "linear", "phased"] * 4
    output = evaluated(recorded, probes)
    assert "the record has no 'probe' for 12 cases, so it is not compared" in output
    assert "In 4 of 20 cases, probe is phased" in output
    assert "probe is missing" not in output
    assert "In 12 of 20 cases, probe is missing" in evaluated({}, probes)
