import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import recall_score, roc_auc_score

import cytorisk
from tests.support import LETTERS, QUICK, X, Y, one_line, parse_csv, run
from training import pipeline

pytestmark = [pytest.mark.usefixtures("no_figures"), pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning")]
ROWS = range(120)
CASES = pd.DataFrame(
    {
        "id": [f"lesion-{row}" for row in ROWS],
        "patient": [f"person-{row // 2}" for row in ROWS],
        "centre": ["north" if row < 50 else "south" for row in ROWS],
        "diagnosis": LETTERS[ROWS],
        "rough": X[ROWS, 1],
        "smooth": X[ROWS, 4],
        "even": X[ROWS, 8],
    }
)
OPTIONS = {"features": ["rough", "smooth"], "repeats": 2, "bootstrap": 0, "jobs": 1}
FLAGS = ["--feature=rough", "--feature=smooth", *QUICK, "--jobs=1"]


@pytest.mark.parametrize(("options", "repeats"), [([], 3), (["--test-fraction=0.3"], 1)])
def test_the_file_names_the_right_cases_and_gives_the_cards_figures(tmp_path, options, repeats):
    table, path = CASES.assign(rough=CASES.rough.mask(CASES.index == 3)), tmp_path / "new/folder/held-out.csv"
    options = [*options, "--repeats=3", "--site=centre", "--skip-bad-rows", "--out", tmp_path, "--predictions", path]
    assert run("train", "-", *FLAGS, *options, input=table.to_csv(index=False)).exit_code == 0
    found, card = pd.read_csv(path), json.loads((tmp_path / "model.json").read_text())
    cases = found.id.nunique()
    assert f" {cases} cases from {found.patient.nunique()} patients." in card["validation"]
    assert ",".join(found) == "id,patient,site,repeat,diagnosis,malignancy_probability,classification"
    assert found.groupby("repeat").id.nunique().to_dict() == dict.fromkeys(range(1, repeats + 1), cases)
    assert len(found) == repeats * cases
    source = CASES.drop(3).set_index("id").loc[found.id]
    assert list(found.patient) == list(source.patient)
    assert list(found.site) == list(source.centre)
    assert list(found.diagnosis) == list(source.diagnosis.map({"M": "malignant", "B": "benign"}))
    aucs = [roc_auc_score(part.diagnosis, part.malignancy_probability) for _, part in found.groupby("repeat")]
    assert np.mean(aucs) == pytest.approx(card["performance"]["auc"]["estimate"], abs=1e-12)
    for name, label in (("sensitivity", "malignant"), ("specificity", "benign")):
        rate = recall_score(found.diagnosis, found.classification, pos_label=label)
        assert rate == pytest.approx(card["performance"][name]["estimate"], abs=1e-12)


@pytest.mark.parametrize("fraction", [None, 0.3])
def test_the_splits_depend_on_the_seed_and_not_on_the_features(monkeypatch, fraction):
    splits, validate = [], pipeline.validate

    def recorded(*arguments):
        validation = validate(*arguments)
        splits.append([(repeat, list(held_out)) for repeat, held_out in validation.splits])
        return validation

    monkeypatch.setattr(pipeline, "validate", recorded)
    for changes in ({}, {"features": "even", "categories": "centre"}, {"seed": 99}):
        cytorisk.train(CASES, test_fraction=fraction, **OPTIONS | changes)
    assert splits[0] == splits[1]
    assert splits[0] != splits[2]


def test_names_stay_text_and_reach_no_other_output(tmp_path):
    table = CASES.assign(id="=" + CASES.id + ',"', patient="@" + CASES.patient, centre="+" + CASES.centre)
    model = cytorisk.train(table, site="centre", out=tmp_path, predictions=str(tmp_path / "p.csv"), **OPTIONS)
    first = parse_csv((tmp_path / "p.csv").read_text())[0]
    assert [first["id"], first["patient"], first["site"]] == ["'=lesion-0,\"", "'@person-0", "'+north"]
    for content in (pickle.dumps(model), *((tmp_path / name).read_bytes() for name in ("model.json", "report.html"))):
        assert b"lesion-" not in content
        assert b"person-" not in content


def test_a_case_without_an_id_is_named_by_its_row(tmp_path):
    cytorisk.train(CASES.drop(columns=["id", "patient"]), predictions=tmp_path / "p.csv", **OPTIONS)
    found = parse_csv((tmp_path / "p.csv").read_text())
    assert [(row["id"], row["patient"], row["site"]) for row in found] == 2 * [(f"row {k + 2}", "", "") for k in ROWS]


@pytest.mark.parametrize("name", ["cases.csv", "list.csv", "cases.csv/p.csv", "out", "out/../out/model.json"])
def test_a_path_that_cannot_be_written_or_is_in_use_is_refused_before_training(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pipeline, "train", lambda *_, **__: pytest.fail("training began"))
    CASES.drop(columns="diagnosis").to_csv("cases.csv", index=False)
    CASES[["id", "diagnosis"]].to_csv("list.csv", index=False)
    result = run("train", "cases.csv", "--labels=list.csv", *FLAGS, "--out=out", "--predictions", name)
    assert result.exit_code == 2
    assert name.split("/")[0] in result.stderr.split("Error:")[1]
    with pytest.raises((cytorisk.InputError, OSError), match=name.split("/")[0]):
        cytorisk.train("cases.csv", labels="list.csv", out="out", predictions=name, **OPTIONS)


def test_the_models_answers_are_never_read_back_as_features_or_diagnoses(tmp_path):
    path = tmp_path / "p.csv"
    cytorisk.train(CASES, predictions=path, **OPTIONS)
    merged = pd.read_csv(path).query("repeat == 1").merge(CASES[["id", "even"]])
    assert (merged.classification != merged.diagnosis).any()
    card = cytorisk.train(merged, **OPTIONS | {"features": "*"}).card
    assert "malignancy_probability" not in card["features"]
    assert card["data"]["malignant"]["cases"] == Y[ROWS].sum()
    card = cytorisk.train(CASES.drop(columns="diagnosis"), labels=path, **OPTIONS).card
    assert card["data"]["cases"] == len(CASES)
    assert card["data"]["malignant"]["cases"] == Y[ROWS].sum()
    result = run("train", "-", *FLAGS[2:], "--feature=even", input=merged.drop(columns="diagnosis").to_csv(index=False))
    assert result.exit_code == 2
    assert "--label" in one_line(result.stderr)
