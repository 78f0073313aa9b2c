"""What a running service records."""

import stat
from datetime import UTC, datetime
from pathlib import Path

import psutil
import pytest

from cytorisk.model.file import BUNDLED_MODEL
from tests.servers import Server, wait_until
from tests.service.records.callers import case, export, exported, values
from tests.support import (
    NAMES,
    X,
    as_text,
    expected,
    named,
    parse_csv,
    run,
    table_rows,
    write_other_model,
    write_own_model,
)

KEY, OTHER_KEY = "first-secret", "second-secret"
FHIR, INFER = {"Accept": "application/fhir+json"}, "/v2/models/cytorisk/infer"
BAD = named(18, area_se=-1)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    (folder / "keys").write_text(f"ward-7 {KEY}\n{OTHER_KEY}\n")
    with Server(record=folder / "record.db", api_keys_file=folder / "keys") as server:
        server.record = folder / "record.db"
        yield server


def ask(server, path, key=KEY, headers=None, **body):
    """The reply, and its rows in the record."""
    reply = server.http.post(path, headers={"Authorization": f"Bearer {key}", **(headers or {})}, **body)
    return reply, [row for row in exported(server.record) if row["request_id"] == reply.headers["x-request-id"]]


def tensors(ids, rows):
    features = {"name": "features", "datatype": "FP64", "shape": [len(ids), 30], "data": rows}
    return {"inputs": [features, {"name": "id", "datatype": "BYTES", "shape": [len(ids)], "data": ids}]}


def test_a_row_holds_the_time_the_caller_the_values_and_the_whole_answer(recording):
    features, before = named(81, smoothness_se=0.04), datetime.now(UTC)
    reply, (row,) = ask(recording, "/predict", json={"id": 7, "features": features})
    answer = reply.json()
    assert before <= datetime.fromisoformat(row["time"]) <= datetime.now(UTC)
    assert ",".join(list(row)[:7]) == "time,request_id,caller,id,model_id,malignancy_probability,classification"
    assert list(row)[-30:] == NAMES
    assert values(row) == list(features.values())
    assert (row["caller"], row["id"], row["error"]) == ("ward-7", "7", "")
    for name in ("model_id", "malignancy_probability", "classification", "threshold", "borderline"):
        assert row[name] == str(answer[name]).lower()
    assert values(row, ["interval_low", "interval_high"]) == answer["interval"]
    assert row["warnings"] == f"{answer['warnings'][0]['message']} [outside_training_range]"


@pytest.mark.parametrize(
    ("path", "sent", "ids"),
    [
        ("/predict", {"json": case("a", 18), "headers": FHIR}, "a"),
        ("/predict/batch", {"json": {"cases": [case("a", 18), case("b", 19)]}}, "ab"),
        ("/predict/batch?detail=false", {"json": {"cases": [case("a", 18), case("b", 19)]}}, "ab"),
        (
            "/predict/batch",
            {"content": as_text(table_rows(X[18:20], id="ab")), "headers": {"Accept": "text/csv"}},
            "ab",
        ),
        (INFER, {"json": tensors(["a", "b"], X[18:20].tolist())}, "ab"),
    ],
    ids=["FHIR", "JSON", "no detail", "CSV", "tensors"],
)
def test_every_route_is_recorded(recording, path, sent, ids):
    reply, rows = ask(recording, path, **sent)
    assert reply.status_code == 200
    assert [(row["id"], row["caller"]) for row in rows] == [(case_id, "ward-7") for case_id in ids]
    for row, features, classification in zip(rows, X[18:], ["malignant", "benign"], strict=False):
        assert (values(row), row["classification"]) == (features.tolist(), classification)
        assert float(row["malignancy_probability"]) == pytest.approx(expected(features))


@pytest.mark.usefixtures("slow")
def test_a_table_that_is_read_in_several_parts_is_recorded_whole(tmp_path):
    ids = [f"part-{k}" for k in range(10 * len(X))]
    with Server(record=(record := tmp_path / "record.db")) as server:
        server.http.post("/predict/batch", content=as_text(table_rows([*X] * 10, id=ids))).raise_for_status()
    assert [(row["id"], values(row)) for row in exported(record)] == list(zip(ids, 10 * X.tolist(), strict=True))


@pytest.mark.parametrize(
    ("path", "sent", "ids"),
    [
        ("/predict", {"json": {"id": "bad", "features": BAD}}, ["bad"]),
        ("/predict", {"json": {"id": "bad", "features": BAD}, "headers": FHIR}, ["bad"]),
        ("/predict/batch", {"json": {"cases": [{"id": "bad", "features": BAD}, case("a"), case("b")]}}, ["bad", *"ab"]),
        (
            "/predict/batch",
            {"content": as_text(table_rows([[*BAD.values()], *X[:2]], id=["bad", *"ab"]))},
            ["bad", *"ab"],
        ),
        # The sound case is told nothing there.
        (INFER, {"json": tensors(["a", "bad"], [X[0].tolist(), [*BAD.values()]])}, ["bad"]),
    ],
    ids=["single", "FHIR", "JSON", "CSV", "tensors"],
)
def test_a_refused_case_has_its_code_and_neither_an_answer_nor_values(recording, path, sent, ids):
    _, rows = ask(recording, path, **sent)
    assert [row["id"] for row in rows] == ids
    assert {name for name, cell in rows[0].items() if cell} == {
        "time",
        "request_id",
        "caller",
        "id",
        "model_id",
        "error",
    }
    assert rows[0]["error"].endswith("[negative_value]")
    assert all(row["malignancy_probability"] and not row["error"] for row in rows[1:])


def test_a_keys_name_is_the_caller_and_no_key_is_kept(recording):
    for key, caller in ((KEY, "ward-7"), (OTHER_KEY, "")):
        reply, (row,) = ask(recording, "/predict", key, json=case("patient-17"))
        wanted = reply.headers["x-request-id"]
        (line,) = wait_until(lambda id=wanted: [line for line in recording.log_lines() if line.get("request_id") == id])
        assert row["caller"] == line.get("caller", "") == caller
    reply, rows = ask(recording, "/predict", "ward-7", json=case("a"))
    assert (reply.status_code, rows) == (401, [])
    stored = b"".join(path.read_bytes() for path in recording.record.parent.glob("record.db*"))
    assert b"patient-17" in stored
    assert b"secret" not in stored
    assert "secret" not in recording.log_text()
    assert "patient-17" not in recording.log_text()


def test_only_its_owner_can_read_the_record_even_if_an_empty_file_was_there(recording, tmp_path):
    (tmp_path / "record.db").touch()
    (tmp_path / "record.db").chmod(0o644)
    with Server(record=tmp_path / "record.db"):
        for folder in (tmp_path, recording.record.parent):
            modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in folder.glob("record.db*")}
            assert modes == dict.fromkeys(["record.db", "record.db-wal", "record.db-shm"], 0o600)


def test_with_no_record_nothing_is_imported_or_stored(monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    with Server() as server:
        server.http.post("/predict", json=case("a")).raise_for_status()
        imported = {line.rpartition("|")[2].strip() for line in server.log_text().splitlines()}
        assert [path.name for path in Path(psutil.Process(server.process.pid).cwd()).iterdir()] == ["log"]
    assert "service.handling.answering" in imported
    assert not imported & {"sqlalchemy", "sqlite3", "psycopg", "service.records"}


def test_past_answers_can_be_recomputed_from_the_stored_models(tmp_path):
    model, record = tmp_path / "model.json", tmp_path / "record.db"
    model.write_bytes(BUNDLED_MODEL.read_bytes())
    with Server(record=record, model=model, reload=True) as server:
        answers = [server.http.post("/predict", json=case("a")).json()]
        other = write_other_model(model, threshold=0.9)
        wait_until(lambda: server.http.get("/health/ready").json().get("model_id") == other)
        answers.append(server.http.post("/predict", json=case("a")).json())
    assert answers[0]["malignancy_probability"] != answers[1]["malignancy_probability"]
    for row, answer in zip(exported(record), answers, strict=True):
        model.write_text(export(record, "--model-file", row["model_id"]))
        assert (row["model_id"], float(row["threshold"])) == (answer["model_id"], answer["threshold"])
        assert expected(values(row), model) == pytest.approx(answer["malignancy_probability"])
        replayed = run("predict", "-", "--model", model, input=export(record))
        assert float(parse_csv(replayed.stdout)[0]["malignancy_probability"]) == answer["malignancy_probability"]


def test_each_models_own_features_keep_their_columns(tmp_path):
    first, second = ['Area, "µm²"', "time", "=ratio"], ["=ratio", "error", "TIME"]
    for names in (first, second):
        write_own_model(tmp_path / "model.json", names)
        with Server(record=tmp_path / "record.db", model=tmp_path / "model.json") as server:
            server.http.post("/predict", json={"id": "a", "features": [0.1, 0.2, 0.3]}).raise_for_status()
    rows = exported(tmp_path / "record.db")
    columns = [first[0], "TIME", "'=ratio", "error"]
    assert list(rows[0])[-5:] == ["record_error", *columns]
    assert [[row[name] for name in columns] for row in rows] == [["0.1", "0.2", "0.3", ""], ["", "0.3", "0.1", "0.2"]]
    assert rows[0]["record_time"] < rows[1]["record_time"]
