import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logit
from sklearn.metrics import recall_score, roc_auc_score

import cytorisk
from tests.support import one_line, run
from tests.training_runs import train, train_frame, try_training

pytestmark = [pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning"), pytest.mark.usefixtures("no_figures")]
SUBGROUPS = ["--subgroup=age", "--subgroup=side", "--subgroup=density"]


def simulate(seed):
    """Each age from 30 to 89 has five cases."""
    rng = np.random.default_rng(seed)
    cases = pd.DataFrame({"age": 30 + np.arange(300) % 60, "size": rng.normal(20, 4, 300)})
    y = (cases.age - 60) / 20 + (cases["size"] - 20) / 2 + rng.logistic(size=300) > 0
    side = rng.choice(["<b>left", "right", None], 300)
    return cases.assign(side=side, density=rng.integers(1, 5, 300), diagnosis=np.where(y, "malignant", "benign"))


def members(cases):
    groups = {("age", f"{low} to {low + 19}"): cases.age.between(low, low + 19) for low in (30, 50, 70)}
    groups |= {("side", side): cases.side == side for side in ("<b>left", "right")}
    groups["side", "(not given)"] = cases.side.isna()
    return groups | {("density", str(grade)): cases.density == grade for grade in range(1, 5)}


def reference_figures(cases, answers):
    y = cases.diagnosis == "malignant"
    risks = answers.malignancy_probability
    flagged = answers.classification == "malignant"
    return {
        "auc": roc_auc_score(y, risks),
        "sensitivity": recall_score(y, flagged),
        "specificity": recall_score(~y, ~flagged),
        "calibration_in_the_large": brentq(lambda shift: expit(logit(risks) + shift).sum() - y.sum(), -9, 9),
    }


def assert_as_scikit_learn(subgroups, cases, answers):
    assert [(one["column"], one["group"]) for one in subgroups] == list(members(cases))
    for found, rows in zip(subgroups, members(cases).values(), strict=True):
        assert found["cases"] == rows.sum()
        for name, value in reference_figures(cases[rows], answers[rows]).items():
            assert found[name]["estimate"] == pytest.approx(value, abs=1e-6)
            assert found[name]["low"] < found[name]["high"]


@pytest.fixture
def trained(tmp_path):
    options = ["--feature=age", "--feature=size", "--predictions", tmp_path / "held_out.csv"]
    return train(tmp_path, *options, *SUBGROUPS, cases=simulate(0))


def test_train_gives_each_groups_held_out_figures(trained, tmp_path):
    assert_as_scikit_learn(trained.model["subgroups"], simulate(0), pd.read_csv(tmp_path / "held_out.csv"))
    assert f"30 to 49 100 {trained.model['subgroups'][0]['auc']['estimate']:.3f}" in trained.text
    report = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;left" in report
    assert "<b>" not in report


def test_evaluate_gives_each_groups_figures_and_the_same_verdict(trained, tmp_path):
    cases = simulate(1)
    checks = []
    for options in ([], SUBGROUPS):
        arguments = ["--model", trained.path, "--json", tmp_path / "check.json", *options]
        run("evaluate", "-", *arguments, input=cases.to_csv(index=False))
        checks.append(json.loads((tmp_path / "check.json").read_text()))
    plain, grouped = checks
    assert_as_scikit_learn(grouped["subgroups"], cases, cytorisk.load_model(trained.path).predict_frame(cases))
    assert grouped["reasons"] == plain["reasons"]


def test_without_diagnoses_a_group_has_only_its_cases_and_mean_probability(trained, tmp_path):
    cases = simulate(1)
    arguments = ["--model", trained.path, "--unlabelled", "--subgroup=age", "--json", tmp_path / "check.json"]
    result = run("evaluate", "-", *arguments, input=cases.to_csv(index=False))
    risk = cytorisk.load_model(trained.path).predict_frame(cases[cases.age < 50]).malignancy_probability.mean()
    assert f"30 to 49 100 {risk:.0%}" in one_line(result.stdout)
    assert json.loads((tmp_path / "check.json").read_text())["subgroups"][0]["specificity"]["estimate"] is None


def test_subgroups_do_not_change_the_model_and_an_adapted_model_has_none(tmp_path):
    grouped = train_frame(simulate(0), subgroups=["age", "side"], test_fraction=0.3)
    assert grouped.card["model_id"] == train_frame(simulate(0), test_fraction=0.3).card["model_id"]
    assert sum(one["cases"] for one in grouped.card["subgroups"] if one["column"] == "age") == pytest.approx(90, abs=1)
    grouped.save(tmp_path / "model.json")
    run("adapt", "--prevalence=0.1", "--model", tmp_path / "model.json", "--out", tmp_path / "new")
    assert json.loads((tmp_path / "new/model.json").read_text())["subgroups"] == []


def test_a_column_of_the_diagnosis_list_may_have_decimal_commas_and_a_missing_marker(tmp_path):
    cases = simulate(0).assign(id=range(300))
    listing = cases[["id", "diagnosis"]].assign(weight=(cases.age + 0.5).where(cases.age < 87, -99))
    listing.to_csv(tmp_path / "list.csv", index=False, sep=";", decimal=",")
    options = ["--feature=size", "--labels", tmp_path / "list.csv", "--subgroup=weight", "--missing=-99"]
    found = train(tmp_path, *options, cases=cases[["id", "size"]]).model["subgroups"]
    expected = {"30.5 to 48.5": 95, "49.5 to 67.5": 95, "68.5 to 86.5": 95, "(not given)": 15}
    assert {one["group"]: one["cases"] for one in found} == expected


def test_words_in_a_numeric_column_are_groups_of_their_own_and_ratings_are_in_order(tmp_path):
    cases = simulate(0)
    cases["years"] = cases.age.astype(str).mask(cases.age > 86, "over 86").mask(cases.age < 39, "not available")
    cases["rating"] = ["5", "4b", "3", "4a"] * 75
    found = train(tmp_path, "--feature=size", "--subgroup=years", "--subgroup=rating", cases=cases).model["subgroups"]
    expected = {"39 to 54": 80, "55 to 70": 80, "71 to 86": 80, "not available": 45, "over 86": 15}
    assert {one["group"]: one["cases"] for one in found[:5]} == expected
    assert [one["group"] for one in found[5:]] == ["3", "4a", "4b", "5"]


@pytest.mark.parametrize(
    ("column", "fault"),
    [
        ("absent", "no column has that name"),
        ("diagnosis", "that column is the label"),
        ("patient", "that column is the patient"),
        ("notes", "300 different words"),
    ],
)
def test_a_column_that_makes_no_groups_is_refused(tmp_path, column, fault):
    names = [f"note {k}" for k in range(300)]
    cases = simulate(0).assign(patient=np.arange(300) // 10, notes=names)
    result = try_training(tmp_path, "--feature=size", "--subgroup", column, cases=cases)
    assert result.exit_code == 2
    assert "--subgroup" in result.text
    assert fault in result.text
