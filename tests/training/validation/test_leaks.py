import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import cytorisk
from tests.servers import Server
from tests.support import parse_csv, run
from tests.training_runs import train
from training.validation.leaks import outcome_cautions

pytestmark = pytest.mark.usefixtures("no_figures")
CHOSEN = ["--feature=*", "--malignant=1"]
Y = np.arange(200) % 2


def table(signal):
    values = np.random.default_rng(0).normal(size=(200, 30)) + signal * Y[:, None] * (np.arange(30) < 6)
    return pd.DataFrame(values).add_prefix("f").assign(label=Y)


def test_a_feature_that_gives_the_diagnosis_away_is_named_unless_it_was_asked_for(tmp_path):
    cases = table(0.3).assign(months=np.random.default_rng(1).normal(size=200) - 2 * Y)
    model = train(tmp_path, *CHOSEN, cases=cases).model
    single = model["best_single_feature"]
    assert single["name"] == "months"
    assert single["auc"]["estimate"] == pytest.approx(roc_auc_score(Y, -cases.months), abs=0.01)
    assert "'months' alone gives" in model["cautions"][0]
    assert "months" not in " ".join(train(tmp_path, *CHOSEN, "--feature", "months", cases=cases).model["cautions"])


def test_signal_that_is_spread_over_several_features_draws_no_such_caution(tmp_path):
    assert "wildcard pattern" not in " ".join(train(tmp_path, *CHOSEN, cases=table(1)).model["cautions"])


@pytest.mark.parametrize("others", ["a correlated neighbour", "too few to compare"])
def test_a_strong_measurement_that_does_not_stand_alone_among_many_draws_no_such_caution(tmp_path, others):
    rng = np.random.default_rng(1)
    cases = table(0).assign(diameter=rng.normal(size=200) + 2 * Y)
    if others == "a correlated neighbour":
        cases["volume"] = cases.diameter + rng.normal(size=200)
    else:
        cases = cases[["f0", "f1", "diameter", "label"]]
    model = train(tmp_path, *CHOSEN, cases=cases).model
    assert model["best_single_feature"]["name"] == "diameter"
    assert model["best_single_feature"]["auc"]["estimate"] > model["performance"]["auc"]["estimate"] - 0.01
    assert "alone gives" not in " ".join(model["cautions"])


def test_the_best_of_many_meaningless_features_is_not_flattered(tmp_path):
    cases = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 400))).add_prefix("f").assign(label=Y)
    single = train(tmp_path, *CHOSEN, cases=cases).model["best_single_feature"]
    assert abs(roc_auc_score(Y, cases[single["name"]]) - 0.5) > 0.1
    assert single["auc"]["low"] < 0.5


def test_names_of_outcomes_are_told_from_names_of_measurements():
    outcomes = ["Survival", "surv2yr", "OS_months", "TimeToRecurrence", "logit_0", "Status", "follow-up days"]
    measurements = ["ER_status", "glcm_ClusterShade", "Nodes_Stats_peak", "Position", "TimeToPeak", "Dose"]
    assert [name for name in outcomes + measurements if outcome_cautions([name])] == outcomes


def test_every_answer_of_a_model_that_is_no_better_than_chance_says_so(tmp_path):
    cases, path = table(0), tmp_path / "model.json"
    assert "Too few cases may be the cause" in " ".join(train(tmp_path, *CHOSEN, cases=cases).model["cautions"])
    case, code = cases.iloc[0].to_dict(), "uninformative_model"
    assert [issue.code for issue in cytorisk.load_model(path).predict(case).warnings] == [code]
    assert all(
        code in row["warnings"] for row in parse_csv(run("predict", "-", "--model", path, input=cases.to_csv()).stdout)
    )
    tensor = {"inputs": [{"name": "features", "datatype": "FP64", "shape": [1, 30], "data": list(case.values())[:30]}]}
    with Server(model=path, record=tmp_path / "record.db") as server:
        for route, body, accept in (
            ("/predict", case, "*/*"),
            ("/predict/batch?detail=false", [case], "*/*"),
            ("/predict/batch", [case], "text/csv"),
            ("/v2/models/cytorisk/infer", tensor, "*/*"),
            ("/v2/models/cytorisk/infer", tensor | {"outputs": [{"name": "classification"}]}, "*/*"),
        ):
            assert code in server.http.post(route, json=body, headers={"Accept": accept}).text
        fhir = server.http.post("/predict", json=case, headers={"Accept": "application/fhir+json"})
        assert "no better than chance" in fhir.text
    assert [code in row["warnings"] for row in parse_csv(run("records", tmp_path / "record.db").stdout)] == [True] * 6
