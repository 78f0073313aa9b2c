import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import log_loss, recall_score, roc_auc_score

from tests.support import as_workbook, one_line, reference, run

Y = np.arange(200) < 80
IDS = [f"c{number}" for number in range(len(Y))]


def predictions(distance, seed=0, threshold=0.3, **columns):
    """A file's rows, for a model whose classes are `distance` SDs apart."""
    risks = expit(distance * (np.random.default_rng(seed).normal(size=len(Y)) + distance * (Y - 0.5)))
    return rows(IDS, Y, risks, threshold).assign(**columns)


def rows(ids, y, risks, threshold=0.3):
    words = {"diagnosis": y, "classification": risks >= threshold}
    classes = {name: np.where(mask, "malignant", "benign") for name, mask in words.items()}
    return pd.DataFrame({"id": ids, "patient": "", "site": "", "repeat": 1, "malignancy_probability": risks} | classes)


@pytest.fixture
def compare(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def compare(old, new, *options):
        for name, table in (("old.csv", old), ("new.csv", new)):
            content = table if isinstance(table, bytes) else table.to_csv(index=False).encode()
            (tmp_path / name).write_bytes(content)
        result = run("compare", "old.csv", "new.csv", "--json", "result.json", *options)
        result.text = one_line(result.output)
        result.json = json.loads((tmp_path / "result.json").read_text()) if result.exit_code == 0 else None
        return result

    return compare


def test_the_paired_auc_test_is_procs(compare):
    scores, expected = reference("proc_scores.csv"), reference("proc_delong.json")
    new, old = (rows(scores.row, scores.label == 1, expit(scores[name] / 10)) for name in ("score_a", "score_b"))
    paired = expected["paired"]
    assert compare(old, new.sample(frac=1, random_state=0)).json["auc"] == pytest.approx(
        {
            "old": expected["score_b"]["auc"],
            "new": expected["score_a"]["auc"],
            "difference": paired["difference"],
            "low": paired["ci95_low"],
            "high": paired["ci95_high"],
            "p_value": paired["p_value"],
        },
        rel=1e-9,
    )


def test_the_figures_are_scikit_learns_on_the_cases_that_both_files_have(compare):
    old, new = predictions(1), predictions(1.5, seed=1)
    found = compare(old[5:], new[:190]).json
    assert (found["cases"], found["malignant"], found["unpaired"]) == (185, 75, {"old": 10, "new": 5})
    y = Y[5:190]
    flagged = {}
    for side, table in (("old", old[5:190]), ("new", new[5:190])):
        flagged[side] = (table.classification == "malignant").to_numpy()
        assert found["auc"][side] == pytest.approx(roc_auc_score(y, table.malignancy_probability))
        assert found["log_loss"][side] == pytest.approx(log_loss(y, table.malignancy_probability))
        assert found["sensitivity"][side] == pytest.approx(recall_score(y, flagged[side]))
        assert found["specificity"][side] == pytest.approx(recall_score(~y, ~flagged[side]))
    for diagnosis, members in (("malignant", y), ("benign", ~y)):
        moves = pd.crosstab(flagged["old"][members], flagged["new"][members])
        assert found["changes"][diagnosis] == {"now_malignant": moves[True][False], "now_benign": moves[False][True]}


def test_the_sensitivitys_interval_is_bonett_and_prices(compare):
    old = predictions(1, classification="malignant")
    new = old.assign(classification=["benign"] * 6 + ["malignant"] * 194)
    lost, gained = 7 / 82, 1 / 82
    half_width = 1.959964 * np.sqrt((lost + gained - (lost - gained) ** 2) / 82)
    found = compare(old, new).json["sensitivity"]
    assert [found["low"], found["high"]] == pytest.approx([gained - lost - half_width, gained - lost + half_width])


@pytest.mark.parametrize(
    ("old", "new", "verdict"), [(0.8, 2.2, "BETTER"), (2.2, 0.8, "WORSE"), (1.5, 1.5, "UNDECIDED")]
)
def test_the_verdict_is_said_of_the_new_model(compare, old, new, verdict):
    result = compare(predictions(old, threshold=0.5), predictions(new, seed=1, threshold=0.5))
    assert result.json["verdict"] == verdict
    assert result.text.startswith(f"{verdict}: {result.json['reason']} Next step: {result.json['next_step']}")


def test_a_clear_loss_of_sensitivity_is_never_better(compare):
    found = compare(predictions(0.8, threshold=0.2), predictions(2.2, seed=1, threshold=0.9)).json
    assert found["auc"]["low"] > 0
    assert found["verdict"] == "UNDECIDED"
    assert "misses clearly more cancers" in found["reason"]


def test_a_narrow_gain_of_a_model_cross_validated_on_few_cases_decides_nothing(compare):
    old, new = predictions(0.6)[60:110], predictions(2, seed=1)[60:110]
    fixed = compare(old.assign(size=1), new.assign(size=1)).json
    held_out = compare(old, new).json
    assert held_out["auc"] == fixed["auc"]
    assert (fixed["verdict"], held_out["verdict"]) == ("BETTER", "UNDECIDED")
    assert "training-set variance" in held_out["reason"]


def test_a_handful_of_cases_decides_nothing(compare):
    old, new = predictions(1, malignancy_probability=1.0 - Y), predictions(1, malignancy_probability=1.0 * Y)
    found = compare(old[75:], new).json
    assert (found["auc"]["difference"], found["verdict"]) == (1, "UNDECIDED")
    assert "too few cases are in both" in compare(old[79:], new).text


def test_repeats_and_a_patients_copies_do_not_narrow_the_intervals(compare):
    old, new = predictions(1), predictions(1.5, seed=1)
    once = compare(old, new).json
    repeated = compare(old, pd.concat([new.assign(repeat=number) for number in (1, 2, 3)])).json
    tripled = [pd.concat([one.assign(id=one.id + copy) for copy in "abc"]) for one in (old, new.assign(patient=IDS))]
    copied = compare(*tripled).json
    assert (repeated["cases"], copied["cases"], copied["patients"]) == (200, 600, 200)
    for metric in ("auc", "log_loss", "sensitivity", "specificity"):
        assert repeated[metric] == pytest.approx(once[metric])
        assert copied[metric] == pytest.approx(once[metric])


def test_a_file_that_a_spreadsheet_saved_again_gives_the_same_figures(compare):
    old, new = predictions(1), predictions(1.5, seed=1)
    expected = compare(old, new).json["log_loss"]
    workbook = as_workbook(Sheet=[[name.replace("_", " ").title() for name in new], *new.to_numpy().tolist()])
    found = compare(old.to_csv(index=False, sep=";", decimal=",").encode("utf-8-sig"), workbook).json["log_loss"]
    assert found == pytest.approx(expected)


def changed(column, value, row=3):
    table = predictions(1).astype({column: object})
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (changed("diagnosis", "benign"), "old.csv and new.csv give different diagnoses for 1 case ('c3')"),
        (changed("diagnosis", "1"), "new.csv: row 5, 'diagnosis': '1' is neither malignant nor benign"),
        (changed("id", "c4"), "new.csv: the cases cannot be paired, because more than one has the same id ('c4')"),
        (changed("id", ""), "new.csv: row 5, 'id': the case has no id"),
        (changed("malignancy_probability", 61), "new.csv: row 5, 'malignancy_probability': a probability must be"),
        (changed("malignancy_probability", ""), "new.csv: row 5, 'malignancy_probability': the value is empty"),
        (changed("repeat", 2), "new.csv: repeat '1' lacks the case 'c3'"),
        (predictions(1, id=range(200)), "old.csv and new.csv have no id in common"),
        (predictions(1).drop(columns="diagnosis"), "new.csv: it is not a file of predictions"),
        (predictions(1, in_training=["yes"] * 2 + [""] * 198), "new.csv: the model was trained on 2 cases"),
        (b"", "new.csv: the table is empty"),
    ],
)
def test_bad_input_names_the_file_and_the_cause(compare, table, message):
    result = compare(predictions(1), table)
    assert result.exit_code == 2
    assert message in result.text


GRADES = ["2", "3", "4a", "4b", "4c", "5"]
RANKS = np.clip(np.random.default_rng(0).normal(1.5 + 2 * Y, 1.3).round(), 0, 5).astype(int)


@pytest.mark.parametrize("spelling", ["{}", "BI-RADS {}", "BI-RADS-{}"])
def test_a_rating_is_ranked_in_the_order_that_is_printed(compare, spelling):
    grades = [spelling.format(GRADES[rank].upper() if row % 2 else GRADES[rank]) for row, rank in enumerate(RANKS)]
    table = pd.DataFrame({"Lesion": IDS, "age": 50, "BIRADS": ["", *grades[1:]]})
    result = compare(table, predictions(3), "--score=birads", "--id=Lesion")
    assert "2 < 3 < 4a < 4b < 4c < 5" in result.text
    assert "Left out 1 row" in result.text
    assert result.json["auc"]["old"] == pytest.approx(roc_auc_score(Y[1:], RANKS[1:]))
    assert (result.json["verdict"], result.json["cautions"]) == ("BETTER", [])
    assert "sensitivity" not in result.json


def test_ratings_are_ordered_as_numbers_and_not_as_text(compare):
    scores = np.array([-2, -0.5, 2, 9, 10, 100])[RANKS]
    found = compare(pd.DataFrame({"id": IDS, "risk": scores}), predictions(1), "--score=risk").json
    assert found["auc"]["old"] == pytest.approx(roc_auc_score(Y, scores))


@pytest.mark.parametrize(
    ("grades", "message", "status"),
    [
        (["low", "low", "low", "high", "high", "high"], "has no place in an order", 2),
        (["TR1", "TR2", "TR3", "U3", "U4", "U5"], "mixes the scales", 2),
        (["2", "3", "4", "4a", "4b", "5"], "Caution: The rating 4,", 0),
        (["0", "2", "3", "4", "4", "5"], "Caution: The rating 0,", 0),
        (GRADES[::-1], "Caution: Cancers have the lower ratings", 0),
    ],
)
def test_a_doubtful_order_is_never_taken_silently(compare, grades, message, status):
    result = compare(pd.DataFrame({"id": IDS, "birads": np.array(grades)[RANKS]}), predictions(1), "--score=birads")
    assert result.exit_code == status
    assert message in result.text


def test_a_table_of_ratings_must_agree_on_the_diagnoses_and_have_ids(compare):
    table = pd.DataFrame({"id": IDS, "grade": RANKS, "diagnosis": "M"})
    assert "different diagnoses for 120 cases" in compare(table, predictions(1), "--score=grade").text
    assert "name it with --id" in compare(table.drop(columns="id"), predictions(1), "--score=grade").text


def test_the_report_has_the_verdict_and_both_plots_and_replaces_no_input(compare, tmp_path):
    old, new = predictions(1), predictions(2.2, seed=1)
    found = compare(old, new, "--report=report.html").json
    page = (tmp_path / "report.html").read_text()
    assert found["reason"] in page
    assert re.findall(r'<img [^>]*alt="([^"]*)"', page) == ["ROC curves", "Decision curve"]
    assert compare(old, b"", "--report=report.html").exit_code == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new.csv", "old.csv"]
    assert compare(old, new, "--report=old.csv").exit_code == 2
    assert len(pd.read_csv("old.csv")) == len(old)


def test_ids_are_paired_without_a_file_extension_as_in_a_diagnosis_list(compare):
    new = predictions(1.5)
    grades = np.random.default_rng(0).integers(2, 5, len(Y)) + Y
    ratings = pd.DataFrame({"id": range(len(Y)), "image": [f"{case}.png" for case in IDS], "grade": grades})
    assert "name it with --id" in compare(ratings, new, "--score=grade").text
    result = compare(ratings[::-1], new, "--score=grade", "--id=image")
    assert result.json["auc"]["old"] == pytest.approx(roc_auc_score(Y, grades))
    assert "matched without a file extension" in result.text
    seen = predictions(1, id=ratings.image, in_training="yes")
    assert "the model was trained on 200 cases" in compare(seen, new).text
