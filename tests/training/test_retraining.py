"""Several tables, `--like`, `evaluate --predictions`, and recognising the training cases."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import cytorisk
from tests.servers import Server
from tests.support import LETTERS, ROOT, X, as_text, as_workbook, one_line, run, table_rows
from tests.training_runs import train, train_frame, try_training

pytestmark = [pytest.mark.usefixtures("no_figures"), pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning")]
CHOSEN = ["--feature=*", "--category=margin", "--blank=calcified=no", "--protocol=lens", "--missing=-99", "--impute"]
CODED = ["--id=Lesion", "--patient=Who", "--label=Result", "--malignant=1"]


def study(count, seed, prefix):
    rng = np.random.default_rng(seed)
    y = np.arange(count) % 5 < 2
    return pd.DataFrame(
        {
            "Lesion": [f"{prefix}{row}" for row in range(count)],
            "Who": [f"{prefix}-patient{row // 5}{'m' if y[row] else 'b'}" for row in range(count)],
            "Result": y.astype(int),
            **{name: (rng.normal(10, 1, count) + 1.1 * y).round(5) for name in ("size", "rough", "dark")},
            "noise": np.where(rng.random(count) < 0.05, -99, rng.normal(size=count).round(5)),
            "margin": np.where(rng.random(count) < 0.3 + 0.4 * y, "spiculated", rng.choice(["smooth", "lobed"], count)),
            "calcified": np.where(rng.random(count) < 0.2 + 0.3 * y, "X", ""),
            "lens": "40x",
            "remark": [f"seen on day {row}" for row in range(count)],
        }
    )


FIRST, LATER = study(120, 0, "a"), study(90, 1, "b")


def write(path, table, **dialect):
    table.to_csv(path, index=False, **dialect)
    return path


def numbers(model):
    names = ("features", "categories", "blank_levels", "protocol", "intercept", "coefficients", "threshold")
    return {name: model[name] for name in (*names, "performance", "missing_markers", "settings")}


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("v1")
    return train(folder, write(folder / "first.csv", FIRST), *CHOSEN, *CODED, "--sensitivity=0.8")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """What a user gets by joining the tables in pandas."""
    cases = pd.concat([FIRST, LATER])
    return train(tmp_path_factory.mktemp("whole"), *CHOSEN, *CODED, "--sensitivity=0.8", cases=cases).model


@pytest.fixture
def first(tmp_path):
    return write(tmp_path / "first.csv", FIRST)


def evaluate(model, cases, *options):
    return one_line(run("evaluate", "-", "--model", model, *options, input=cases.to_csv(index=False)).stdout)


def test_recorded_cases_retrain_as_the_joined_tables_do_and_old_requests_still_work(old, whole, first, tmp_path):
    requests = LATER.drop(columns="Result")
    with Server(model=old.path, record=tmp_path / "record.db") as server:
        reply = server.http.post("/predict/batch", content=requests.to_csv(index=False))
        assert "training_cases" not in server.http.get("/model").text
    answers = [result["malignancy_probability"] for result in reply.json()["results"]]
    biopsies = write(tmp_path / "biopsies.csv", LATER[["Lesion", "Who", "Result"]])
    new, held_out = tmp_path / "new.csv", tmp_path / "v2.csv"
    export = run("records", tmp_path / "record.db").stdout
    run("evaluate", "-", "--model", old.path, "--labels", biopsies, "--patient=Who", "--predictions", new, input=export)
    written = pd.read_csv(new)
    assert list(written)[:7] == [
        "id",
        "patient",
        "site",
        "repeat",
        "diagnosis",
        "malignancy_probability",
        "classification",
    ]
    assert list(written.malignancy_probability) == pytest.approx(answers)

    result = train(tmp_path / "v2", first, new, "--like", old.path, "--predictions", held_out)
    assert numbers(result.model) == numbers(whole)
    assert "Caution" not in result.stderr
    scored = cytorisk.load_model(result.path).predict_batch(requests.to_dict("records"))
    assert [answer.id for answer in scored] == list(LATER.Lesion)
    run("compare", new, held_out, "--json", tmp_path / "result.json")
    found = json.loads((tmp_path / "result.json").read_text())
    assert (found["cases"], found["patients"], found["unpaired"]) == (90, 36, {"old": 0, "new": 120})


def test_tables_are_matched_by_name_whatever_their_order_notation_and_labels(whole, first, tmp_path):
    words = LATER.assign(diagnosis=np.where(LATER.Result, "M", "B")).drop(columns=["Result", "remark"])
    other = words.rename(columns={"Lesion": "case_id", "Who": "Subject", "size": "SIZE"}).iloc[:, ::-1]
    benign = tmp_path / "benign.xlsx"
    benign.write_bytes(as_workbook(Notes=[["none"]], Cases=[list(other), *other[87:].to_numpy().tolist()]))
    later = write(tmp_path / "later.csv", other[:87], sep=";", decimal=",")
    result = train(tmp_path, first, later, benign, *CHOSEN, *CODED, "--sensitivity=0.8", "--sheet=Cases")
    assert numbers(result.model) == numbers(whole)


def test_python_takes_a_list_of_tables_and_a_model(old, whole, first):
    card = cytorisk.train([first, LATER], like=cytorisk.load_model(old.path), jobs=1).card
    assert (card["performance"], card["threshold"]) == (whole["performance"], whole["threshold"])
    # 5 and 0.95 are also the defaults.
    settings = cytorisk.train(FIRST, like=old.path, sensitivity=0.95, folds=3, jobs=1).card["settings"]
    assert settings == old.model["settings"] | {"sensitivity": 0.95, "folds": 3}


def test_a_case_in_two_tables_counts_once(old, whole, first, tmp_path):
    copies = pd.concat([FIRST[:10], FIRST[10:15].assign(Lesion=list("vwxyz"))])
    result = train(tmp_path, first, write(tmp_path / "later.csv", pd.concat([LATER, copies])), "--like", old.path)
    assert numbers(result.model) == numbers(whole)
    assert "left out 15 rows" in result.text


def test_an_id_with_other_values_is_two_cases_and_a_patient_stays_together(old, first, tmp_path):
    later = LATER.assign(Lesion=[*FIRST.Lesion[:3], *LATER.Lesion[3:]], Who=FIRST.Who[:90])
    result = train(tmp_path, first, write(tmp_path / "later.csv", later), "--like", old.path)
    assert (result.model["data"]["cases"], result.model["data"]["patients"]) == (210, 48)
    assert "different values under 3 ids" in " ".join(result.model["cautions"])
    assert "'a0'" not in result.path.read_text()


@pytest.mark.parametrize(
    ("later", "options", "message"),
    [
        (FIRST.assign(Result=1 - FIRST.Result), [], "rows 2 of first.csv and 2 of later.csv are one case with two"),
        (LATER.assign(dark=["tall", *LATER.dark[1:]]), [], "row 2 of later.csv, dark: the text is not a number"),
        (LATER.drop(columns="Result"), [], "later.csv: found no diagnosis column"),
        (LATER.drop(columns="lens"), [], "later.csv has no values for 'lens'"),
        (LATER, ["--patient=Nobody"], "--patient Nobody: no table has such a column"),
        (LATER, ["--labels", ROOT / "examples/diagnoses.csv"], "run cytorisk evaluate on it with --labels"),
    ],
)
def test_an_error_names_the_table_and_the_cause(old, first, tmp_path, later, options, message):
    result = try_training(tmp_path, first, write(tmp_path / "later.csv", later), "--like", old.path, *options)
    assert result.exit_code == 2
    assert message in result.text


@pytest.mark.parametrize("by_wildcard", [True, False])
@pytest.mark.parametrize("later", [LATER.drop(columns=["noise", "calcified"]), LATER.assign(noise="", calcified="NA")])
def test_a_column_that_one_table_lacks_stops_training_until_the_advice_is_followed(
    old, first, tmp_path, later, by_wildcard
):
    arguments = [
        first,
        write(tmp_path / "later.csv", later),
        *([*CHOSEN, *CODED] if by_wildcard else ["--like", old.path]),
    ]
    for _ in range(2 if by_wildcard else 1):
        refusal = try_training(tmp_path, *arguments)
        assert "later.csv has no values for" in refusal.text
        arguments += shlex.split(re.search(r"--exclude.*", refusal.text)[0])
    model = train(tmp_path, *arguments).model
    assert (model["features"][:4], list(model["categories"])) == (["size", "rough", "dark", "margin=lobed"], ["margin"])


def test_like_says_what_callers_will_notice(old, tmp_path):
    same = train(tmp_path, "--like", old.path, cases=FIRST)
    assert same.model["model_id"] == old.model["model_id"]
    assert "need not change" in same.text
    narrow = train(tmp_path / "narrow", *CHOSEN, *CODED, "--exclude=dark", cases=FIRST)
    later = LATER.assign(lens="20x", margin=LATER.margin.replace("lobed", "angular")).drop(columns="Who")
    text = train(tmp_path, "--like", narrow.path, "--feature=size", "--feature=dark", cases=later).text
    for change in (
        "Newly required: 'dark'",
        "No longer used, and ignored in a request: 'rough', 'noise'",
        "'margin' gained the levels 'angular'",
        "'margin' lost the levels 'lobed'",
        "lens must now be 20x, not 40x",
        "The list of features differs",
        "no patient column was found here",
    ):
        assert change in text
    assert cytorisk.load_model(tmp_path / "model.json").predict(later.iloc[0].to_dict()).id == "b0"


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_like_takes_a_model_of_every_released_format(tmp_path, version):
    path = ROOT / f"tests/released/model-format-{version}.json"
    released = json.loads(path.read_text())
    categories = released.get("categories", {})
    if released.get("feature_set", "wdbc") == "wdbc":
        cases = as_text(table_rows(X[::3], diagnosis=LETTERS[::3]))
    else:
        rng = np.random.default_rng(0)
        columns = {
            name: rng.normal(FIRST.Result + 5) for name in released["features"] if name.split("=")[0] not in categories
        }
        columns |= {name: rng.choice(levels, 120) for name, levels in categories.items()}
        columns |= {name: released["protocol"][name][0] for name in released.get("protocol_columns", ())}
        cases = pd.DataFrame(columns).assign(diagnosis=np.where(FIRST.Result, "M", "B"))
    model = train(tmp_path, "--like", path, cases=cases).model
    assert model["features"] == released.get("features", model["features"])
    assert model["protocol"] == released.get("protocol", {})
    assert model["settings"] | released["settings"] | {"repeats": 1, "bootstrap": 0} == model["settings"]


def test_an_input_named_like_a_column_of_predictions_keeps_its_name(tmp_path):
    names = {"margin": "site", "size": "repeat", "rough": "classification"}
    options = ["--feature=*", "--category=site", "--missing=-99", "--impute", *CODED]
    model = train(tmp_path / "v1", *options, cases=FIRST.rename(columns=names)).path
    later = LATER.rename(columns=names)
    evaluate(model, later, "--patient=Who", "--predictions", tmp_path / "new.csv")
    again = train(tmp_path, tmp_path / "new.csv", "--like", model, "--predictions", tmp_path / "v2.csv").model
    assert numbers(again) == numbers(train(tmp_path, *options, cases=later).model)
    assert run("compare", tmp_path / "new.csv", tmp_path / "v2.csv").exit_code == 0


def test_the_predictions_leave_out_a_case_that_the_service_would_refuse(old, tmp_path):
    evaluate(old.path, LATER.assign(lens=["20x"] * 5 + ["40x"] * 85), "--predictions", tmp_path / "new.csv")
    assert list(pd.read_csv(tmp_path / "new.csv").id) == list(LATER.Lesion[5:])


def test_training_cases_are_recognised_shuffled_in_part_and_without_their_ids(old, tmp_path):
    assert "PASSED" in evaluate(old.path, LATER.assign(Who=LATER.Lesion))  # its 36 patients would be too few
    seen = FIRST[:7].assign(Lesion=list("tuvwxyz")).astype({"size": "float32"})
    mixed = pd.concat([LATER, seen]).sample(frac=1, random_state=0)
    predictions = tmp_path / "new.csv"
    text = evaluate(old.path, mixed, "--predictions", predictions)
    assert "INCONCLUSIVE: The model was trained on 7 of these 97 cases" in text
    written = pd.read_csv(predictions)
    assert sorted(written.id[written.in_training == "yes"]) == list("tuvwxyz")
    assert "trained on 7 cases" in one_line(run("compare", predictions, predictions).stderr)
    assert "trained on 120 of these 120" in evaluate(old.path, FIRST[::-1].drop(columns="Result"), "--unlabelled")


def test_most_training_cases_are_recognised_after_rounding_to_six_digits(tmp_path):
    cases = FIRST[["size", "rough", "dark"]] * np.pi
    cases["diagnosis"] = np.where(FIRST.Result, "M", "B")
    model = train(tmp_path, "--feature=*", cases=cases).path
    for digits, least in ((10, 120), (6, 80)):
        text = one_line(run("evaluate", "-", "--model", model, input=cases.to_csv(float_format=f"%.{digits}g")).stdout)
        assert int(re.search(r"trained on (\d+) of these 120", text)[1]) >= least


def test_an_adapted_model_recognises_its_parents_cases_and_the_local_ones(old, tmp_path):
    run("adapt", "-", "--model", old.path, "--out", tmp_path, input=LATER.to_csv(index=False))
    cases = pd.concat([FIRST[:20], LATER[:30], study(50, 2, "c")])
    assert "trained on 50 of these 100" in evaluate(tmp_path / "model.json", cases)


def test_findings_alone_are_recognised_by_id_and_independent_cases_are_never_accused(tmp_path):
    def findings(table):
        cases = table[["margin", "calcified"]].assign(diagnosis=np.where(table.Result, "M", "B"))
        return cases.assign(age=(table["size"] * 5).round(), id=range(len(table)))

    options = {"features": "age", "categories": "margin", "blank": {"calcified": "no"}}
    train_frame(findings(FIRST), **options).save(tmp_path / "ids.json")
    assert "trained on 60 of these 60" in evaluate(tmp_path / "ids.json", findings(FIRST)[::-2])
    assert "trained on" not in evaluate(tmp_path / "ids.json", findings(LATER).assign(id=LATER.Lesion))
    train_frame(findings(FIRST).drop(columns="id"), **options).save(tmp_path / "none.json")
    for model, cases in (
        ("ids", findings(LATER)),
        ("ids", findings(LATER).drop(columns="id")),
        ("none", findings(LATER)),
    ):
        text = evaluate(tmp_path / f"{model}.json", cases)
        assert "It could not be checked whether" in text
        assert not re.search(r"trained on \d", text)


def test_a_released_model_recognises_its_cases():
    assert "trained on 60 of these 60" in evaluate(ROOT / "tests/released/model-format-5.json", FIRST[::2])


def test_the_bundled_model_recognises_wdbc():
    text = one_line(run("evaluate", "-", input=as_text(table_rows(X[::-2], diagnosis=LETTERS[::-2]))).stdout)
    assert "INCONCLUSIVE: The model was trained on 285 of these 285 cases" in text


@pytest.mark.parametrize("listed", [False, True])
def test_evaluate_and_adapt_group_cases_by_the_models_patient_column(old, tmp_path, listed):
    labels = ["--labels", write(tmp_path / "list.csv", LATER[["Lesion", "Who", "Result"]])] if listed else []
    cases = write(tmp_path / "later.csv", LATER.drop(columns=["Who", "Result"]) if listed else LATER)
    checked = run("evaluate", cases, *labels, "--model", old.path, "--predictions", tmp_path / "new.csv")
    adapted = run("adapt", cases, *labels, "--model", old.path, "--out", tmp_path / "adapted")
    for result in (checked, adapted):
        assert "90 cases of 36 patients" in result.output
    assert pd.read_csv(tmp_path / "new.csv").patient.tolist() == LATER.Who.tolist()
    assert "No patient column was used" in evaluate(old.path, LATER.assign(Who=""))


def test_a_model_remembers_the_users_headings_and_codes_if_predictions_are_the_first_table(old, first, tmp_path):
    evaluate(old.path, LATER, "--predictions", tmp_path / "new.csv")
    second = train(tmp_path, tmp_path / "new.csv", first, "--like", old.path).model
    remembered = ("id_column", "patient_column", "label_column", "label_codes")
    assert [second[name] for name in remembered] == [old.model[name] for name in remembered]


def test_equal_rows_that_no_id_tells_apart_get_a_caution(tmp_path):
    grades = FIRST.assign(size=FIRST["size"].round(1), diagnosis=FIRST.Result.map({0: "B", 1: "M"}))
    nameless = write(tmp_path / "nameless.csv", grades[["size", "margin", "diagnosis"]])
    named = write(tmp_path / "named.csv", grades[["size", "margin", "diagnosis"]].assign(id=FIRST.Lesion))
    options = ("--feature=size", "--category=margin")
    assert "An earlier table has the same values as 120 rows" in train(tmp_path, nameless, named, *options).text
    assert "An earlier table has" not in train(tmp_path, named, named, *options).text


def test_keeping_only_the_features_that_the_old_model_selected_gets_a_caution(first, tmp_path):
    sparse = train(tmp_path / "v1", first, *CHOSEN, *CODED, "--one-se")
    assert "noise" not in sparse.model["required_features"]
    caution = "they helped to choose the features"
    assert caution in train(tmp_path, first, "--like", sparse.path, "--exclude=noise").text
    assert caution not in train(tmp_path, first, "--like", sparse.path, "--exclude=size").text


def test_training_like_a_rescaled_model_cautions_against_mixing_scales(old, first, tmp_path):
    later = write(tmp_path / "later.csv", LATER.assign(size=LATER["size"] * 1.3))
    run("adapt", later, "--model", old.path, "--out", tmp_path / "rescaled")
    run("adapt", "--prevalence=0.1", "--model", old.path, "--out", tmp_path / "rarer")
    assert "rescales no table" in train(tmp_path, first, later, "--like", tmp_path / "rescaled/model.json").text
    assert "rescales no table" not in train(tmp_path, first, "--like", tmp_path / "rarer/model.json").text


def test_predictions_of_only_the_biopsied_cases_come_with_a_caution(old, tmp_path):
    evaluate(old.path, LATER, "--predictions", tmp_path / "all.csv")
    biopsied = LATER[pd.read_csv(tmp_path / "all.csv").classification == "malignant"]
    labels = write(tmp_path / "list.csv", biopsied[["Lesion", "Result"]])
    some = tmp_path / "some.csv"
    text = evaluate(old.path, LATER.drop(columns="Result"), "--labels", labels, "--predictions", some)
    assert "some.csv has the same verification bias" in text
    assert "verification bias" in one_line(run("compare", some, tmp_path / "all.csv").stdout)
    assert "verification bias" not in one_line(run("compare", tmp_path / "all.csv", tmp_path / "all.csv").stdout)


def test_a_table_in_another_unit_gets_a_caution_and_a_table_of_cancers_does_not(old, first, tmp_path):
    centimetres = write(tmp_path / "cm.csv", LATER.assign(size=LATER["size"] / 10))
    cautions = train(tmp_path, first, centimetres, "--like", old.path).model["cautions"]
    assert any("The values of 'size' in first.csv and in cm.csv hardly overlap" in text for text in cautions)
    cancers = write(tmp_path / "cancers.csv", LATER[LATER.Result == 1])
    assert "hardly overlap" not in train(tmp_path, first, cancers, "--like", old.path).text


def test_tables_that_number_the_diagnoses_differently_are_refused_until_the_codes_are_confirmed(first, tmp_path):
    later = write(tmp_path / "later.csv", LATER.assign(Result=2 - LATER.Result))
    refused = try_training(tmp_path, first, later, *CHOSEN, *CODED)
    assert refused.exit_code == 2
    assert "benign would be 0 in first.csv and 2 in later.csv" in refused.text
    assert "--benign 0 --benign 2" in refused.text
    assert "(84 malignant)" in train(tmp_path, first, later, *CHOSEN, *CODED, "--benign=0", "--benign=2").text


def test_a_lacking_column_of_ticks_is_named_once(old, first, tmp_path):
    later = write(tmp_path / "later.csv", LATER.drop(columns="calcified"))
    assert "no values for 'calcified', and" in try_training(tmp_path, first, later, "--like", old.path).text


def test_a_categorys_indicators_are_not_listed_as_features(old):
    indicators = {f"margin={level}": (LATER.margin == level).astype(int) for level in old.model["categories"]["margin"]}
    result = run("evaluate", "-", "--model", old.path, input=LATER.assign(**indicators).to_csv(index=False))
    assert "4 features 'size', 'rough', 'dark', 'noise' categories" in one_line(result.stderr)


def test_a_wildcard_takes_indicators_whose_words_are_only_in_the_diagnosis_list(tmp_path):
    cases = FIRST[["Lesion", "size"]].assign(**{"margin=smooth": (FIRST.margin == "smooth").astype(int)})
    labels = write(tmp_path / "list.csv", FIRST[["Lesion", "Who", "Result", "margin"]])
    options = ("--feature=*", "--labels", labels, *CODED)
    assert train(tmp_path, *options, cases=cases).model["features"] == ["size", "margin=smooth"]
    assert len(train(tmp_path, *options, "--category=margin", cases=cases).model["features"]) == 4
