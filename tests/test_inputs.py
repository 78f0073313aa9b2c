"""What people send and save, from tests/inputs: each is read as its clean form is, or refused once with its cause."""

import json
import shutil
import subprocess

import pandas as pd
import polars as pl
import pyarrow.csv
import pytest

import cytorisk
from tests.support import INPUTS, NAMES, QUICK, expected, one_line, parse_csv, run

GOOD = (INPUTS / "good.csv").read_bytes()
VALUES = pd.read_csv(INPUTS / "good.csv")[NAMES].to_numpy()
ANSWERS, IDS = expected(VALUES).tolist(), ["a1", "a2", "a3"]
pytestmark = pytest.mark.usefixtures("no_figures")


def post(server, path, name, **headers):
    return server.http.post(path, content=(INPUTS / name).read_bytes(), headers=headers)


def only_error(response):
    (error,) = response.json()["errors"]
    return error["message"]


def scored(results):
    return [result["id"] or None for result in results], [float(result["malignancy_probability"]) for result in results]


@pytest.mark.parametrize(("name", "case_id"), [("good.json", "a2"), ("flat.json", None), ("nested_row.json", None)])
def test_one_case_is_read(server, name, case_id):
    wanted = [case_id], pytest.approx(ANSWERS[1:2])
    assert scored([post(server, "/predict", name).json()]) == wanted
    assert scored(parse_csv(run("predict", INPUTS / name).stdout)) == wanted


@pytest.mark.parametrize("key", ["id", "Sample ID"])
def test_an_id_may_stand_beside_flat_features(server, key):
    case = json.loads((INPUTS / "flat.json").read_text()) | {key: "007"}
    assert scored([server.http.post("/predict", json=case).json()]) == (["007"], pytest.approx(ANSWERS[1:2]))


@pytest.mark.parametrize(
    "name",
    [
        *("good.csv", "records.json", "cases_flat.json", "points_dimension.csv", "r_write_table_subset.txt"),
        *("two_row_header.xlsx", "old.xls", "strict.xlsx"),
    ],
)
def test_a_batch_is_read(server, name):
    assert scored(post(server, "/predict/batch", name).json()["results"]) == (IDS, pytest.approx(ANSWERS))
    assert scored(parse_csv(run("predict", INPUTS / name).stdout)) == (IDS, pytest.approx(ANSWERS))


@pytest.mark.parametrize("body", [VALUES.tolist(), {"cases": VALUES.tolist()}, {"features": VALUES.tolist()}])
def test_a_list_of_arrays_is_a_batch_and_not_a_case(server, body):
    wanted = [None] * 3, pytest.approx(ANSWERS)
    assert scored(server.http.post("/predict/batch", json=body).json()["results"]) == wanted
    assert scored(parse_csv(run("predict", "-", input=json.dumps(body)).stdout)) == wanted
    assert "batch" in only_error(server.http.post("/predict", json=body))


def test_features_given_in_two_places_are_refused(server):
    flat = json.loads((INPUTS / "flat.json").read_text())
    assert "unknown fields" in only_error(server.http.post("/predict", json=flat | {"features": VALUES[0].tolist()}))


@pytest.mark.parametrize("path", ["/predict", "/predict/batch"])
def test_a_declared_charset_is_read_and_an_undeclared_one_is_named(server, path):
    reply = post(server, path, "latin1.json", **{"Content-Type": "application/json; charset=iso-8859-1"}).json()
    assert scored(reply.get("results", [reply])) == (["prøve-1"], pytest.approx(ANSWERS[1:2]))
    assert "encoding is not UTF-8" in only_error(post(server, path, "latin1.json"))


@pytest.mark.parametrize(
    ("path", "name", "cause"),
    [
        ("/predict", "r_boxed.json", "auto_unbox = TRUE"),
        ("/predict", "double_encoded.json", "encoded twice"),
        ("/predict/batch", "double_encoded.json", "encoded twice"),
        ("/predict", "good.csv", "/predict/batch"),
        ("/predict", "records.json", "/predict/batch"),
        ("/predict/batch", "v1_v30.csv", "'V1', 'V2'"),
        ("/predict/batch", "cases.parquet", "a Parquet file, not a text table or a workbook; save it as CSV"),
        ("/predict/batch", "blank_column.csv", "the column symmetry_se has no value in any of the 150 rows"),
    ],
)
def test_one_mistake_is_one_error(server, path, name, cause):
    assert cause in only_error(post(server, path, name))


@pytest.mark.parametrize(
    ("orient", "cause"),
    [({"orient": "columns"}, 'orient="records"'), ({"orient": "records", "lines": True}, "JSON Lines")],
)
def test_pandass_other_json_is_named(server, orient, cause):
    reply = server.http.post("/predict/batch", content=pd.read_csv(INPUTS / "good.csv").to_json(**orient)).json()
    (error,) = reply.get("results", [reply])[0]["errors"]
    assert cause in error["message"]


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_curls_stripped_line_ends_are_named(server):
    reply = subprocess.check_output(["curl", "-s", f"{server.url}/predict/batch", "-d", f"@{INPUTS / 'good.csv'}"])
    (error,) = json.loads(reply)["errors"]
    assert "--data-binary" in error["message"]


def test_a_form_part_needs_no_filename(server):
    reply = server.http.post("/predict/batch", files={"note": (None, b"urgent"), "file": (None, GOOD)})
    assert scored(reply.json()["results"]) == (IDS, pytest.approx(ANSWERS))


@pytest.mark.parametrize(
    "read", [lambda path: pl.read_csv(path)[:, ::-1], pyarrow.csv.read_csv], ids=["polars", "arrow"]
)
def test_other_libraries_frames_are_read_by_name(server, read):
    with cytorisk.Client(server.url) as client:
        for predictor in (client, cytorisk.load_model()):
            results = predictor.predict(read(INPUTS / "good.csv"))
            assert [result.id for result in results] == IDS
            assert [result.malignancy_probability for result in results] == pytest.approx(ANSWERS)


def test_a_numbered_header_is_no_case(server):
    reply = post(server, "/predict/batch", "numbered_header.csv").json()
    assert scored(reply["results"]) == ([None] * 3, pytest.approx(ANSWERS))
    assert "only numbers the columns" in reply["notes"][0]


def test_no_hint_points_at_another_statistic(server):
    assert "For radius_mean, 'radius' does not say" in only_error(post(server, "/predict/batch", "wrong_hint.csv"))
    short = GOOD
    for name, given in (("mean", "Compact"), ("se", "CompactSE"), ("worst", "CompactW")):
        short = short.replace(f"compactness_{name}".encode(), given.encode())
    mean, se, worst = (error["message"] for error in server.http.post("/predict/batch", content=short).json()["errors"])
    assert "'Compact' does not say" in mean
    assert "'CompactSE'" in se
    assert "'CompactW'" in worst


def test_a_formula_with_no_value_and_a_date_are_each_named(server):
    formula, date, sound = post(server, "/predict/batch", "formula_and_date.xlsx").json()["results"]
    assert "a formula with no stored value" in formula["errors"][0]["message"]
    assert "a date" in date["errors"][0]["message"]
    assert sound["malignancy_probability"] == pytest.approx(ANSWERS[2])


def test_an_average_row_is_refused_in_a_file_and_in_a_frame(server):
    *cases, average = post(server, "/predict/batch", "average_row.csv").json()["results"]
    assert scored(cases) == (IDS, pytest.approx(ANSWERS))
    assert "'Average' marks a summary" in average["errors"][0]["message"]
    frame = cytorisk.load_model().predict_frame(pd.read_csv(INPUTS / "average_row.csv"))
    assert frame.malignancy_probability.isna().tolist() == [False, False, False, True]


def test_a_frames_row_of_means_is_refused_by_its_index():
    frame = pd.read_csv(INPUTS / "good.csv")[NAMES]
    frame.loc["mean"] = frame.mean()
    assert "marks a summary" in cytorisk.load_model().predict_frame(frame).error["mean"]


def test_repeated_patients_fold_together_and_their_threshold_is_capped(tmp_path):
    run("train", INPUTS / "repeated_patients.csv", *QUICK, "--out", tmp_path)
    model = json.loads((tmp_path / "model.json").read_text())
    assert model["threshold"] <= 0.5
    assert (model["data"]["cases"], model["data"]["patients"]) == (150, 50)
    assert "from 50 patients" in model["validation"]


@pytest.mark.parametrize(
    ("name", "doubt"),
    [
        ("repeated_patients.csv", "4 more malignant patients"),
        ("refused_cancers.csv", "35 of 60 malignant cases were refused"),
    ],
)
def test_evaluate_does_not_pass_what_it_cannot_see(name, doubt):
    result = run("evaluate", INPUTS / name, "--strict")
    assert (result.exit_code, "PASSED" in result.stdout) == (3, False)
    assert doubt in one_line(result.stdout)
