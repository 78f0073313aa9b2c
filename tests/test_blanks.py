"""A blank cell that stands for a level, from training through every route."""

import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import cytorisk
from tests.servers import Server
from tests.support import as_workbook, parse_csv, run
from tests.training.data.tables import write
from tests.training_runs import train, train_frame, try_training

pytestmark = [pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning"), pytest.mark.usefixtures("no_figures")]


def simulate(count=160):
    rng = np.random.default_rng(0)
    size = rng.normal(10, 2, count).round(2)
    spiculated = rng.random(count) < 0.4
    halo = rng.random(count) < 0.4
    malignant = rng.logistic(size=count) < 0.5 * (size - 10) + 3 * spiculated + 2 * halo - 2
    columns = {
        "id": [f"c{k}" for k in range(count)],
        "diagnosis": np.where(malignant, "M", "B"),
        "size": size,
        "halo": np.where(halo, 1, 0),
        "spiculated": np.where(spiculated, "X", "no"),
    }
    return pd.DataFrame(columns)


WRITTEN_OUT = simulate()
TICKED = WRITTEN_OUT.assign(
    halo=WRITTEN_OUT.halo.where(WRITTEN_OUT.halo == 1),
    spiculated=WRITTEN_OUT.spiculated.where(WRITTEN_OUT.spiculated == "X"),
)
BLANK = {"spiculated": "no", "halo": 0}
FLAGS = ["--feature", "size", "--blank", "spiculated=no", "--blank", "halo=0"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blanks")
    train_frame(TICKED, blank=BLANK).save(folder / "model.json")
    return folder / "model.json"


@pytest.fixture(scope="module")
def written_out():
    """The model of the same cases, with every level in words."""
    return train_frame(WRITTEN_OUT, categories=["halo", "spiculated"])


@pytest.fixture(scope="module")
def expected(written_out):
    assert (written_out.coefficients.coefficient != 0).all()
    return list(written_out.predict_frame(WRITTEN_OUT).malignancy_probability)


@pytest.fixture(scope="module")
def server(path):
    with Server(model=path) as server:
        yield server


def workbook(path, frame):
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    path.write_bytes(as_workbook(Cases=[list(frame), *rows]))
    return path


def test_the_model_remembers_the_level_and_its_id_depends_on_it(path, written_out, tmp_path):
    model = cytorisk.load_model(path)
    assert model.card["blank_levels"] == {"halo": "0", "spiculated": "no"}
    assert model.coefficients.equals(written_out.coefficients)
    assert model.model_id != written_out.model_id
    edited = json.loads(path.read_text()) | {"blank_levels": {"halo": "0", "spiculated": "X"}}
    (tmp_path / "model.json").write_text(json.dumps(edited))
    with pytest.raises(cytorisk.ModelFileError, match="model_id"):
        cytorisk.load_model(tmp_path / "model.json")


@pytest.mark.parametrize("save", [write, workbook])
def test_a_file_trains_and_scores_as_if_the_level_were_written(save, path, expected, tmp_path):
    file = save(tmp_path / "cases", TICKED)
    assert train(tmp_path, file, *FLAGS).model["model_id"] == cytorisk.load_model(path).model_id
    rows = parse_csv(run("predict", file, "--model", path).stdout)
    assert [float(row["malignancy_probability"]) for row in rows] == pytest.approx(expected)


def test_a_frames_missing_values_are_the_level_in_process_and_through_the_client(path, server, expected):
    with_nan = pl.from_pandas(TICKED).with_columns(pl.col("halo").fill_null(np.nan))
    assert train_frame(with_nan, blank=BLANK).model_id == cytorisk.load_model(path).model_id
    with cytorisk.Client(server.url) as client:
        for predictor in (cytorisk.load_model(path), client):
            for frame in (TICKED, TICKED.convert_dtypes(), with_nan, pa.Table.from_pandas(TICKED)):
                assert list(predictor.predict_frame(frame).malignancy_probability) == pytest.approx(expected)
                assert [one.malignancy_probability for one in predictor.predict(frame)] == pytest.approx(expected)
            rows = [predictor.predict(row).malignancy_probability for _, row in TICKED[:8].iterrows()]
            assert rows == pytest.approx(expected[:8])


def test_an_empty_string_is_the_level_in_json_and_in_tensors(server, expected):
    cases = TICKED[["size", "halo", "spiculated"]].astype(object).fillna("")
    reply = server.http.post("/predict/batch", json={"cases": cases.to_dict("records")}).json()
    assert [one["malignancy_probability"] for one in reply["results"]] == pytest.approx(expected)
    inputs = [{"name": "size", "datatype": "FP64", "shape": [len(cases)], "data": list(cases["size"])}]
    for name in BLANK:
        inputs.append({"name": name, "datatype": "BYTES", "shape": [len(cases)], "data": list(map(str, cases[name]))})
    outputs = server.http.post("/v2/models/cytorisk/infer", json={"inputs": inputs}).json()["outputs"]
    assert {one["name"]: one["data"] for one in outputs}["malignancy_probability"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("sent", "code"),
    [({}, "missing_feature"), ({"spiculated": None}, "empty_value"), ({"spiculated": "NA"}, "empty_value")],
)
def test_a_finding_that_was_not_sent_is_never_the_level(server, sent, code):
    reply = server.http.post("/predict", json={"size": 10, "halo": 1} | sent).json()
    assert [(error["field"], error["code"]) for error in reply["errors"]] == [("spiculated", code)]


def test_a_column_that_is_absent_is_imputed_with_a_warning_and_not_read_as_blank(tmp_path):
    model = train_frame(TICKED, blank=BLANK, impute=True, out=tmp_path)
    cases = TICKED[:3].drop(columns="spiculated")
    rows = parse_csv(run("predict", write(tmp_path / "a.csv", cases), "--model", tmp_path / "model.json").stdout)
    for row, result, blank in zip(rows, model.predict(cases), model.predict(cases.assign(spiculated="")), strict=True):
        assert ("spiculated", "imputed_value") in [(issue.field, issue.code) for issue in result.warnings]
        assert float(row["malignancy_probability"]) == pytest.approx(result.malignancy_probability)
        assert result.malignancy_probability > blank.malignancy_probability


def test_the_record_shows_the_level_and_keeps_an_omitted_finding_missing_even_through_pandas(tmp_path):
    model = train_frame(TICKED, blank=BLANK, impute=True, out=tmp_path)
    cases = [{"size": 10, "halo": 1, "spiculated": ""}, {"size": 10, "halo": 1}]
    with Server(model=tmp_path / "model.json", record=tmp_path / "record.db") as server:
        server.http.post("/predict/batch", json={"cases": cases})
    export = pd.read_csv(io.StringIO(run("records", tmp_path / "record.db").stdout))
    assert export.spiculated[0] == "no"
    assert export.malignancy_probability[0] < export.malignancy_probability[1]
    assert list(model.predict_frame(export).malignancy_probability) == pytest.approx(
        list(export.malignancy_probability)
    )


def test_a_diagnosis_list_keeps_a_blank_apart_from_a_missing_value():
    listed = TICKED[["id", "diagnosis", "spiculated"]].copy()
    listed.loc[:2, "spiculated"] = "n/a"
    cases = TICKED[["id", "size"]]
    model = train_frame(cases, labels=listed, blank={"spiculated": "no"}, skip_bad_rows=True)
    assert model.card["data"]["cases"] == len(cases) - 3


def test_evaluate_and_adapt_read_the_blanks(path, tmp_path):
    cases = write(tmp_path / "cases.csv", TICKED.assign(size=TICKED["size"] + 0.01))
    assert "Refused" not in run("evaluate", cases, "--model", path).output
    assert run("adapt", cases, "--model", path, "--out", tmp_path).exit_code == 0
    assert cytorisk.load_model(tmp_path / "model.json").card["blank_levels"] == {"halo": "0", "spiculated": "no"}


def test_openapi_gives_the_level(server):
    document = json.dumps(server.http.get("/openapi.json").json())
    assert json.dumps({"enum": ["no", "X", ""], "description": "An empty string means 'no'."}) in document


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["spiculated"], "'spiculated' is not COLUMN=LEVEL"),
        (["spiculated="], "'' means a missing value"),
        (["spiculated=NA"], "'NA' means a missing value"),
        (["margin=no"], "--blank 'margin': no column has that name"),
        (["diagnosis=B", "--label", "diagnosis"], "--blank diagnosis=B: that column is the label"),
        (["spiculated=no", "--blank", "Spiculated=none"], "is already 'no'"),
    ],
)
def test_a_bad_option_is_explained(tmp_path, given, message):
    result = try_training(tmp_path, "--feature", "size", "--blank", *given, cases=TICKED)
    assert result.exit_code == 2
    assert message in result.text


def test_python_takes_only_a_dict():
    with pytest.raises(cytorisk.InputError, match="blank= takes a dict"):
        train_frame(TICKED, blank="spiculated=no")
