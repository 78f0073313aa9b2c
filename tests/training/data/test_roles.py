"""No case gets the wrong diagnosis, patient or id, and every remedy that a message suggests works."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cytorisk
from tests.servers import Server
from tests.support import one_line, parse_csv, run
from tests.training.data.tables import FILES, PLAIN, F, model_id, suggested, write
from training.data.dataset import read_dataset
from training.data.options import ColumnOptions

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize("command", ["train", "evaluate", "adapt"])
@pytest.mark.parametrize("as_list", [False, True])
def test_a_models_own_answers_are_no_diagnoses(tmp_path, command, as_list):
    cases, options = FILES / "own_answers.csv", [] if command == "evaluate" else ["--out", tmp_path]
    if as_list:
        (tmp_path / "answers.csv").write_text(run("predict", cases).stdout)
        options += ["--labels", tmp_path / "answers.csv"]
    result = run(command, cases, *options)
    assert result.exit_code == 2
    assert re.search("own predictions.*--labels.*--unlabelled", result.stderr)


def test_the_remedies_for_own_answers_work(tmp_path):
    cases = FILES / "own_answers.csv"
    assert "all cases" in run("evaluate", cases, "--unlabelled").stdout
    assert "own predictions, not diagnoses" in run("evaluate", cases, "--label", "classification").stderr
    table = pd.read_csv(cases)
    truth = table[["id"]].assign(diagnosis=np.where(table.area_worst > 900, "M", "B"))
    result = run("evaluate", cases, "--labels", write(tmp_path / "list.csv", truth))
    assert f"of {(table.area_worst > 900).sum()} cancers" in one_line(result.stdout)


def test_a_patient_column_with_a_prefix_is_found(train):
    model = train("hidden_patient.csv", "--feature", "m*").model
    assert model["data"]["patients"] == 24
    assert model["performance"]["auc"]["low"] < 0.55


def test_a_patient_column_with_an_unusual_name_is_used_only_if_it_is_named(train, tmp_path):
    table = pd.read_csv("hidden_patient.csv").rename(columns={"Metadata_Patient": "woman"})
    arguments = [write(tmp_path / "cases.csv", table), "--feature", "m?"]
    result = train(*arguments)
    for text in (one_line(result.stdout), json.dumps(result.model)):
        assert "each row counted as its own patient" in text
    assert train(*arguments, "--patient", "woman").model["data"]["patients"] == 24


def test_a_second_column_that_is_named_like_patients_is_pointed_out(train, tmp_path):
    table = PLAIN.assign(patient_id=np.arange(60), Metadata_Subject=np.arange(60) // 3)
    arguments = [write(tmp_path / "cases.csv", table), *F]
    (remedy,) = suggested(train(*arguments).model["cautions"][-1].removesuffix("."), "--patient")
    assert train(*arguments, *remedy).model["data"]["patients"] == 20


def test_a_patient_or_a_site_in_another_letter_case_or_unicode_form_is_the_same(train, tmp_path):
    table = PLAIN.assign(patient=[f"{'pP'[k % 2]}{k // 2}" for k in range(60)], site=["Süd", "SU\u0308D", "Nord"] * 20)
    model = train(write(tmp_path / "cases.csv", table), *F, "--site=site").model
    assert model["data"]["patients"] == 30
    assert {row["site"]: row["cases"] for row in model["sites"]["by_site"]} == {"Nord": 20, "Süd": 40}


def test_two_unusual_patient_columns_that_disagree_are_an_error(train, tmp_path):
    table = PLAIN.assign(PatientName=np.arange(60) // 2, Metadata_Patient=np.arange(60) // 3)
    arguments = [write(tmp_path / "cases.csv", table), *F]
    choices = suggested(train(*arguments).text, "--patient")
    assert [train(*arguments, *choice).model["data"]["patients"] for choice in choices] == [30, 20]


def test_a_mask_value_is_no_diagnosis(train, plain, tmp_path):
    result = train("mask_label.csv", *F)
    assert "--malignant" not in result.text
    assert result.exit_code == 2 or result.model["model_id"] == model_id(plain)
    table = pd.read_csv("mask_label.csv")
    assert train(write(tmp_path / "a.csv", table.assign(Label=1)), *F).model["model_id"] == model_id(plain)
    table["Label"] = np.arange(60) % 3 // 2 + 1
    assert "--label Pathology" in train(write(tmp_path / "a.csv", table), *F).text
    assert "'Pathology' also looks like" in train(tmp_path / "a.csv", *F, "--malignant", "2").model["cautions"][-1]
    alone = write(tmp_path / "b.csv", table.drop(columns="Pathology").assign(Mask="mask.nrrd"))
    assert "usually the mask's value" in train(alone, *F, "--malignant", "2").text
    assert train(alone, *F, "--malignant", "2", "--label", "Label").exit_code == 0


def test_a_glob_leaves_out_ids_and_bookkeeping_and_the_report_lists_them(train, tmp_path):
    rng = np.random.default_rng(0)
    kept = {"original_glcm_Id": rng.random(60), "EulerNumber": rng.integers(-3, 3, 60)}
    bookkeeping = ["diagnostics_Mean", "T2_general_info_VoxelNum", "Metadata_Z", "ExecutionTime_01Images", "StudyDate"]
    table = pd.read_csv("idlike.csv").assign(
        ObjectNumber=rng.integers(99, size=60), **{name: rng.random(60) for name in bookkeeping}, **kept
    )
    result = train(write(tmp_path / "cases.csv", table), "--feature", "*")
    assert result.model["features"] == ["size", "rough", *kept]
    for name in ("record_id", "study_id", "PID", "PatientName", "ObjectNumber", *bookkeeping):
        assert name in result.stderr
        assert name in (tmp_path / "report.html").read_text()
    assert result.stderr.count("Columns:") == 1
    for name in ("study_id", "PatientName", "Metadata_Z"):
        assert name in train(tmp_path / "cases.csv", "--feature", "*", "--feature", name).model["features"]


@pytest.mark.parametrize(("name", "options"), [("unnamed_id.csv", []), ("own_id_name.csv", ["--id", "Lab no"])])
def test_predictions_keep_the_ids_that_the_model_was_trained_with(train, name, options):
    path, ids, frame = train(name, *F, *options).path, list(PLAIN.id), pd.read_csv(name)
    assert [row["id"] for row in parse_csv(run("predict", name, "--model", path).stdout)] == ids
    assert list(cytorisk.load_model(path).predict_frame(frame).id) == ids
    with Server(model=path) as server, cytorisk.Client(server.url) as client:
        reply = server.http.post("/predict/batch", content=Path(name).read_bytes()).json()
        assert [result["id"] for result in reply["results"]] == ids
        assert list(client.predict_frame(frame).id) == ids
        assert (
            server.http.post("/predict", json=frame.drop(columns="diagnosis").iloc[1].to_dict()).json()["id"] == "c001"
        )


def test_a_second_word_for_benign_is_named_with_its_option(train, plain):
    result = train("three_words.csv", *F, "--malignant", "malignant")
    remedy = suggested(result.text, "--benign")[0]
    assert train("three_words.csv", *F, *remedy).model["model_id"] == model_id(plain)


def test_several_labels_may_mean_each_class(train, plain, tmp_path):
    words = np.where(PLAIN.diagnosis == "malignant", ["IDC", "IDC", "ILC"] * 20, ["Cyst", "Cyst", "Adenoma"] * 20)
    arguments = [write(tmp_path / "cases.csv", PLAIN.assign(diagnosis=words)), *F]
    assert "'Adenoma' and 'Cyst' and 'IDC' and 'ILC'" in train(*arguments).text
    arguments += ["--malignant", "IDC", "--malignant", "ilc"]
    assert "use --benign Cyst --benign Adenoma or" in train(*arguments).text
    assert "'Cyst' was treated as benign only because" in train(*arguments, "--skip-bad-rows").text
    assert train(*arguments, "--benign", "Cyst", "--benign", "Adenoma").model["model_id"] == model_id(plain)
    assert "both malignant and benign" in train(*arguments, "--benign", "IDC").text


def test_labels_are_quoted_as_the_file_has_them(train):
    assert "'malignant' is malignant and 'benign' is benign" in train("plain.csv", *F).text


def test_a_table_of_other_columns_is_told_to_name_them(train, plain):
    result = train("plain.csv")
    assert "not the 30 WDBC features" in result.text
    assert train("plain.csv", *suggested(result.text, "--feature")[-1]).model["model_id"] == model_id(plain)


def test_a_constant_model_has_no_calibration_slope(train):
    assert "Calibration slope not defined" in train("constant.csv", "--feature", "one").text


@pytest.mark.parametrize("options", [[], ["--unlabelled"]])
def test_evaluate_names_adapt_for_another_unit_and_adapt_works(plain, tmp_path, options):
    cases = write(tmp_path / "cases.csv", PLAIN.assign(size=PLAIN["size"] * 1000))
    result = run("evaluate", cases, "--model", plain, *options)
    assert result.exit_code == 1
    # Without diagnoses, it is not yet known whether adapting helps.
    step = "with their diagnoses" if options else "cytorisk adapt"
    assert re.search(f"FLAGGED: The scale differs.*range of size.*Next step: .*{step}", one_line(result.stdout))
    assert run("adapt", cases, "--model", plain, "--out", tmp_path).exit_code == 0
    assert "FLAGGED" not in run("evaluate", cases, "--model", tmp_path / "model.json", *options).stdout


def test_a_few_numbered_patients_with_many_rows_are_found_by_their_columns_name():
    codes = np.arange(6).repeat(30)
    table = pd.DataFrame({"Metadata_Patient": codes, "m": np.random.default_rng(0).normal(size=len(codes))})
    file = io.BytesIO(table.assign(diagnosis=np.array(["M", "B"])[codes % 2]).to_csv(index=False).encode())
    assert list(read_dataset(file, ColumnOptions(("*",))).sample.patients) == list(codes)


@pytest.mark.parametrize(
    ("labels", "options", "status", "message"),
    [
        (("pending", "normal"), ["--benign=normal"], 2, "'pending' is not malignant"),
        (("IDC", "DCIS"), ["--malignant=IDC", "--malignant=DCSI"], 0, "not 'DCSI', which does not occur"),
        (("T", "M"), ["--malignant=T"], 0, "M was treated as benign"),
        (("cancer", "malignant"), ["--malignant=cancer"], 2, "all of one class"),
    ],
)
def test_a_class_that_is_only_implied_is_checked(train, tmp_path, labels, options, status, message):
    table = PLAIN.assign(diagnosis=np.where(PLAIN.diagnosis == "malignant", *labels))
    result = train(write(tmp_path / "cases.csv", table), *F, *options)
    assert result.exit_code == status
    assert message in result.text


def test_one_class_alone_is_benign_by_its_option_or_with_a_caution(plain, tmp_path):
    arguments = ["evaluate", write(tmp_path / "cases.csv", PLAIN.assign(diagnosis="no")), "--model", plain]
    implied, named = run(*arguments, "--malignant=1"), run(*arguments, "--benign=no")
    assert implied.stdout == named.stdout != ""
    assert ["treated as benign" in result.stderr for result in (implied, named)] == [True, False]


def test_a_coded_diagnosis_beside_a_mask_value_is_named(train, tmp_path):
    table = pd.read_csv("mask_label.csv").assign(Pathology=lambda rows: (rows.Pathology == "malignant") * 1)
    assert "--label Pathology" in train(write(tmp_path / "a.csv", table), *F, "--malignant=1").text
    table = table.drop(columns="Pathology").assign(**{"diagnostics_Mask-original_VoxelNum": 9})
    assert "usually the mask's value" in train(write(tmp_path / "a.csv", table), *F, "--malignant=1").text


def test_a_scanners_model_id_does_not_make_a_table_our_own_output(train, plain, tmp_path):
    table = PLAIN.rename(columns={"diagnosis": "classification"}).assign(model_id="Aera 1.5T")
    assert train(write(tmp_path / "cases.csv", table), *F).model["model_id"] == model_id(plain)


def test_a_whole_row_keeps_its_trained_id_on_every_route(train, tmp_path):
    table = pd.read_csv("own_id_name.csv").assign(id=range(60))
    path, row = train(write(tmp_path / "cases.csv", table), *F, "--id=Lab no").path, table.to_dict("records")[1]
    assert cytorisk.load_model(path).predict(row).id == "c001"
    kinds = {"Lab no": "BYTES", "size": "FP64", "rough": "FP64"}
    inputs = [{"name": name, "datatype": kind, "shape": [1], "data": [row[name]]} for name, kind in kinds.items()]
    with Server(model=path, record=tmp_path / "record.db") as server:
        for route, body in (
            ("predict", row),
            ("predict", {"features": row}),
            ("v2/models/cytorisk/infer", {"inputs": inputs}),
        ):
            server.http.post(f"/{route}", json=body)
    assert [one["id"] for one in parse_csv(run("records", tmp_path / "record.db").stdout)] == ["c001"] * 3
