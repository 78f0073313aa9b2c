"""Categorical features, from training through every route."""

import json
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import cytorisk
from tests.servers import Server
from tests.support import INPUTS, QUICK, as_workbook, one_line, parse_csv, run
from tests.training.data.tables import suggested, write
from tests.training_runs import train_frame

pytestmark = [pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning"), pytest.mark.usefixtures("no_figures")]
TABLES = INPUTS / "tables"
MARGINS = {"<b>Lobulated": 0.3, "=spiculated": 2.0, "smooth": -1.8}
CASE = {"size": 10.5, "margin": "smooth", "smoker": True, "grade": 3}


def simulate(count=240, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": [f"c{k}" for k in range(count)], "size": rng.normal(10, 2, count).round(2)})
    table["margin"], table["smoker"] = rng.choice(list(MARGINS), count), rng.random(count) < 0.3
    table["grade"] = rng.choice([2, 3, 10], count)
    eta = 0.6 * (table["size"] - 10) + table.margin.map(MARGINS) + 2 * table.smoker + 1.5 * (table.grade == 3) - 1.3
    return table.assign(diagnosis=np.where(rng.logistic(size=count) < eta, "malignant", "benign"))


CASES = simulate()
GAPPY = CASES.assign(margin=CASES.margin.mask(CASES.index % 10 == 0))


train = partial(train_frame, categories=["margin", "smoker", "grade"])


def probabilities(results):
    return [float(row["malignancy_probability"]) for row in results]


def codes(model, case):
    (result,) = model.predict_batch([case])
    return [(issue.field, issue.code) for issue in getattr(result, "errors", None) or result.warnings]


@pytest.fixture(scope="module")
def model():
    return train(CASES, bootstrap=10)


@pytest.fixture(scope="module")
def path(model, tmp_path_factory):
    model.save(path := tmp_path_factory.mktemp("categories") / "model.json")
    return path


def test_each_level_has_an_indicator_and_two_levels_share_one(model):
    assert model.card["categories"] == {"margin": list(MARGINS), "smoker": ["False", "True"], "grade": ["2", "3", "10"]}
    assert model.features == (
        "size",
        *(f"margin={one}" for one in MARGINS),
        "smoker=True",
        "grade=2",
        "grade=3",
        "grade=10",
    )
    assert model.card["other_columns"] == ["id", "diagnosis"]


@pytest.mark.parametrize("table", [CASES, GAPPY], ids=["complete", "imputed"])
def test_the_probabilities_are_those_of_a_scikit_learn_pipeline(table):
    model = train(table, impute=True, alpha=0.5)  # the LASSO alone may choose any of several equal solutions
    encoder = OneHotEncoder(drop="if_binary", handle_unknown="ignore", sparse_output=False)
    encoder.set_params(categories=[list(MARGINS), [False, True], [2, 3, 10]])
    columns = make_column_transformer(("passthrough", ["size"]), (encoder, ["margin", "smoker", "grade"]))
    known = table.fillna({"margin": "smooth"})
    X = columns.fit_transform(known).astype(float)
    X[table.margin.isna(), 1:4] = np.nan
    strength = model.card["lambda"] * len(table)
    fit = LogisticRegression(alpha=strength, l1_ratio=0.5, solver="saga", tol=1e-12, max_iter=10**5, random_state=0)
    pipeline = make_pipeline(SimpleImputer(), StandardScaler(), fit).fit(X, table.diagnosis == "malignant")
    assert np.count_nonzero(fit.coef_) > 4
    assert list(model.predict_frame(table).malignancy_probability) == pytest.approx(
        pipeline.predict_proba(X)[:, 1], abs=1e-5
    )


def test_a_level_matches_in_any_case_spacing_and_type(model):
    for changes in (
        {"margin": " SMOOTH "},
        {"margin": "\N{FULLWIDTH LATIN SMALL LETTER S}mooth"},
        {"grade": 3.0},
        {"grade": "3"},
        {"grade": "3.0"},
        {"smoker": "true"},
        {"smoker": np.True_},
    ):
        assert model.predict(CASE | changes) == model.predict(CASE)
    assert model.predict(CASE | {"smoker": False}) != model.predict(CASE)


def test_every_form_of_the_table_gives_one_model(model, tmp_path):
    typed = CASES.astype({"margin": "category", "smoker": "boolean", "grade": float})
    typed.to_csv(tmp_path / "commas.csv", sep=";", decimal=",", index=False)
    rows = [list(CASES), *CASES.assign(margin=CASES.margin.str.replace("=", " =")).to_numpy().tolist()]
    (tmp_path / "book.xlsx").write_bytes(as_workbook(Cases=rows))
    for table in (
        typed,
        pl.from_pandas(CASES),
        pa.Table.from_pandas(typed),
        tmp_path / "commas.csv",
        tmp_path / "book.xlsx",
    ):
        assert list(train(table).coefficients.coefficient) == list(model.coefficients.coefficient)


def test_an_unknown_level_is_refused_with_the_known_ones(model):
    with pytest.raises(cytorisk.InputError, match=r"'smoth' is not a level.*'=spiculated', 'smooth'") as refusal:
        model.predict(CASE | {"margin": "smoth"})
    assert [issue.code for issue in refusal.value.errors] == ["unknown_category"]


@pytest.mark.parametrize(
    ("given", "code"),
    [
        ({}, "missing_feature"),
        ({"margin": None}, "empty_value"),
        ({"margin": "NA"}, "empty_value"),
        ({"margin": ["smooth"]}, "unknown_category"),
        ({"margin=smooth": 0.5}, "not_a_number"),
        ({"margin=smooth": 0}, "empty_value"),
        ({f"margin={level}": 0 for level in MARGINS}, "unknown_category"),
        ({"margin=smooth": 1, "margin==spiculated": 1}, "duplicate_feature"),
        ({"margin": "smooth", "margin=smooth": 0}, "duplicate_feature"),
        ({"margin": "smoth", "margin=smooth": 1}, "unknown_category"),
    ],
)
def test_a_category_that_could_be_misread_is_refused(model, given, code):
    others = {name: value for name, value in CASE.items() if name != "margin"}
    assert codes(model, others | given) == [("margin", code)]


def test_indicators_can_be_sent_by_name_or_in_an_array(model):
    for case in ([10.5, 0, 0, 1, 1, 0, 1, 0], CASE | {"margin": None, "margin=smooth": 1}, CASE | {"smoker=True": 1}):
        assert model.predict(case) == model.predict(CASE)


def test_a_missing_category_is_one_value_and_gets_its_training_shares():
    model = train(GAPPY, impute=True, winsorize=0.4)
    fills = model.coefficients.filter(like="margin", axis=0)
    assert list(fills.fill) == pytest.approx(list(GAPPY.margin.value_counts(normalize=True).sort_index()))
    assert model.coefficients.clip_low.notna().tolist() == [True] + [False] * 7
    assert model.coefficients.clip_high.notna().tolist() == [True] + [False] * 7
    assert codes(model, {"size": 10, "smoker": True}) == [("margin", "imputed_value"), ("grade", "imputed_value")]
    assert [code for _, code in codes(model, {"size": 10, "smoker": None, "grade": ""})] == ["missing_feature"]
    with pytest.raises(cytorisk.InputError, match="margin: missing in 24 rows"):
        train(GAPPY)


def test_an_unknown_level_of_an_unused_category_is_missing():
    model = train(CASES.assign(side=["left", "right"] * 120), categories=["margin", "side"], one_se=True)
    assert "side=right" not in model.card["required_features"]
    case = {"size": 10, "grade": 3, "margin": "smooth"}
    assert model.predict(case | {"side": "both"}) == model.predict(case)


def test_inf_is_a_level_and_not_a_missing_value():
    assert train(CASES.assign(pole=["inf", "sup"] * 120), categories="pole").card["categories"] == {
        "pole": ["inf", "sup"]
    }


def test_levels_come_only_from_the_rows_that_are_used():
    table = CASES.assign(margin=["rare", *CASES.margin[1:]], diagnosis=[None, *CASES.diagnosis[1:]])
    assert train(table, skip_bad_rows=True).card["categories"]["margin"] == list(MARGINS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"categories": "id", "id": "id"}, "that column is a measurement"),
        ({"categories": "size"}, "probably an id, free text or a measurement; a category can have at most 50 levels"),
        ({"categories": "diagnosis", "label": "diagnosis"}, "that column is the label"),
        ({"categories": "grade", "features": "grade"}, "that column is a category"),
        ({"categories": "margn"}, "no column has that name"),
    ],
)
def test_a_column_that_cannot_be_a_category_is_refused(options, message):
    with pytest.raises(cytorisk.InputError, match=message):
        train(**{"cases": CASES} | options)


def test_every_route_takes_the_words_and_the_record_can_be_read_back(model, path, tmp_path):
    expected, file = model.predict_frame(CASES), write(tmp_path / "cases.csv", CASES)
    wanted = list(expected.malignancy_probability)
    assert probabilities(parse_csv(run("predict", file, "--model", path).stdout)) == wanted
    kinds = {"size": "FP64", "margin": "BYTES", "smoker": "BYTES", "grade": "INT64"}
    inputs = [
        {"name": name, "datatype": kind, "shape": [240], "data": CASES[name].tolist()} for name, kind in kinds.items()
    ]
    with Server(model=path, record=tmp_path / "record.db") as server, cytorisk.Client(server.url) as client:
        pd.testing.assert_frame_equal(client.predict_frame(CASES), expected)
        for body in (file.read_bytes(), CASES.to_json(orient="records")):
            assert probabilities(server.http.post("/predict/batch", content=body).json()["results"]) == wanted
        assert (
            server.http.post("/v2/models/cytorisk/infer", json={"inputs": inputs}).json()["outputs"][0]["data"]
            == wanted
        )
    (tmp_path / "record.csv").write_text(run("records", tmp_path / "record.db").stdout)
    assert probabilities(parse_csv(run("predict", tmp_path / "record.csv", "--model", path).stdout)) == wanted * 4


def test_a_model_may_have_only_categories(tmp_path):
    words = CASES[["margin", "smoker", "diagnosis"]]
    arguments = ["--category=margin", "--category=smoker", *QUICK, "--out", tmp_path]
    assert run("train", write(tmp_path / "words.csv", words), *arguments).exit_code == 0
    text = words.to_csv(index=False)
    rows = parse_csv(run("predict", "-", "--model", tmp_path / "model.json", input=text + text).stdout)
    assert "repeats the header" in rows.pop(240)["error"]
    assert (
        probabilities(rows)
        == list(cytorisk.load_model(tmp_path / "model.json").predict_frame(words).malignancy_probability) * 2
    )


def test_evaluate_reports_unknown_levels(path, tmp_path):
    later = simulate(seed=1)
    later.loc[:2, "margin"] = "angular"
    result = run("evaluate", write(tmp_path / "later.csv", later), "--model", path)
    assert "The unknown levels are 'angular' (3)" in result.stderr
    assert "on 237 cases" in result.stdout


def test_adapt_leaves_indicators_alone(path, tmp_path):
    local = simulate(400, seed=2).query("smoker or index % 2 == 0").assign(size=lambda rows: rows["size"] * 2)
    assert run("adapt", write(tmp_path / "local.csv", local), "--model", path, "--out", tmp_path).exit_code == 0
    adapted, original = (json.loads(one.read_text()) for one in (tmp_path / "model.json", path))
    assert adapted["adaptation"]["factors"] == [pytest.approx(2, rel=0.05)] + [1] * 7
    assert adapted["adaptation"]["shifts"] == [0] * 8
    assert adapted["coefficients"][1:] == original["coefficients"][1:]


def test_the_report_gives_each_levels_cases_by_class_as_text(model, tmp_path):
    model.write_report(tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text()
    counts = pd.crosstab(CASES.margin, CASES.diagnosis)
    cells = [
        f"<td>{column['<b>Lobulated']} ({column['<b>Lobulated'] / column.sum():.0%})</td>"
        for _, column in counts.items()
    ]
    assert f"&lt;b&gt;Lobulated</bdi></td>{''.join(cells)}" in report
    assert "<b>" not in report


def test_the_diagnosis_list_lends_columns_that_are_named_exactly(model, tmp_path):
    cases, listing = CASES[["id", "grade"]].assign(noise=0.5), CASES.drop(columns="grade").assign(other=1.5)[::-1]
    listing.to_csv(tmp_path / "list.csv", sep=";", decimal=",", index=False)
    table = [write(tmp_path / "cases.csv", cases), "--labels", tmp_path / "list.csv"]
    chosen = ["--feature=*", "--feature=size", *(f"--category={name}" for name in ("margin", "smoker", "grade"))]
    result = run("train", *table, *chosen, *QUICK, "--out", tmp_path)
    assert "'size', 'margin', 'smoker' come from the diagnosis list" in one_line(result.stdout)
    found = cytorisk.load_model(tmp_path / "model.json").coefficients.coefficient
    assert found.to_dict() == pytest.approx(model.coefficients.coefficient.to_dict() | {"noise": 0}, abs=1e-4)
    assert "trained on 240 of these 240" in one_line(run("evaluate", *table, "--model", tmp_path / "model.json").stdout)
    with pytest.raises(cytorisk.InputError, match="two different values of 'size' are given for 'c0'"):
        train(cases, features="size", labels=pd.concat([listing, CASES[:1].assign(size=1)]))


def test_the_messages_lead_to_the_option(tmp_path):
    def trained(name, *options):
        result = run("train", TABLES / name, "--feature=*", *options, *QUICK, "--out", tmp_path)
        return one_line(result.output), result.exit_code or cytorisk.load_model(tmp_path / "model.json")

    text, _ = trained("text_predictors.csv")
    assert "'smoker', 'margin': text with few values, which can be used with --category" in text
    assert (
        trained("text_predictors.csv", "--category=smoker", "--category=margin")[1].card["performance"]["auc"][
            "estimate"
        ]
        > 0.9
    )
    text, status = trained("birads_4a.csv")
    assert status == 2
    assert [word for word in ("'4a'", "'4b'", "'4c'", "--skip-bad-rows") if word in text.split("Error")[1]] == [
        "'4a'",
        "'4b'",
        "'4c'",
    ]
    assert (
        "4a"
        in trained("birads_4a.csv", *suggested(text.replace("birads.", "birads"), "--category")[-1])[1].card[
            "categories"
        ]["birads"]
    )
    assert "age" in trained("cases.csv", "--labels", TABLES / "list_with_age.csv", "--feature=age")[1].features


@pytest.mark.parametrize(("form", "marker"), [("commas", "-99,9"), ("commas", "-99.9"), ("float32", -99.9)])
def test_a_marker_is_recognised_however_the_table_stores_numbers(form, marker, tmp_path):
    size = CASES["size"].mask(CASES.index % 10 == 0)
    table = CASES.assign(size=size.fillna(-99.9), rare=np.where(CASES.index % 2, CASES["size"], -99.9))
    table.to_csv(file := tmp_path / "cases.csv", sep=";", decimal=",", index=False)
    source = file if form == "commas" else table.astype({"size": "float32", "rare": "float32"})
    model = train(source, missing=marker, impute=True)
    assert model.coefficients.fill["size"] == pytest.approx(size.median())
    assert "rare" not in model.features


def test_a_level_in_a_32_bit_column_is_the_number_that_was_written():
    model = train(CASES.assign(grade=(CASES.grade / 10).astype("float32")))
    assert model.card["categories"]["grade"] == ["0.2", "0.3", "1"]
    assert codes(model, CASE | {"grade": 0.3}) == codes(model, CASE | {"grade": np.float32(0.3)})


def test_a_level_that_is_its_columns_name_is_no_second_header(tmp_path):
    table = CASES.assign(smoker=CASES.smoker.map({True: "smoker", False: "non-smoker"}))
    train(table, features=None, categories="smoker").save(path := tmp_path / "model.json")
    result = run("predict", "-", "--model", path, input="id,smoker\na,smoker\nid,smoker\nb,non-smoker\n")
    assert [row["error"][:25] for row in parse_csv(result.stdout)] == ["", "row 3: repeats the header", ""]
    assert "second header" in run("predict", "-", "--model", path, input="id,smoker\na,smoker\nsmoker,id\n").stderr


@pytest.mark.parametrize(
    ("options", "meant"), [({"features": "szie"}, "'size'"), ({"categories": "magrin"}, "'margin'")]
)
def test_a_misspelt_column_of_the_diagnosis_list_is_answered_with_its_name(options, meant):
    with pytest.raises(cytorisk.InputError, match=meant):
        train(CASES[["id", "grade"]], labels=CASES.drop(columns="grade"), **options)


@pytest.mark.parametrize("where", ["level", "heading"])
def test_text_that_is_not_unicode_is_refused_with_its_row(where):
    table = CASES.astype(object)
    if where == "level":
        table.loc[3, "margin"] = "spicul\udce9"
    else:
        table.columns = pd.Index([*table.columns[:-1], "caf\udce9"], dtype=object)
    with pytest.raises(cytorisk.InputError, match=f"row {5 if where == 'level' else 1} has text that is not valid"):
        train(table)


def test_a_column_named_like_the_outcome_is_not_called_a_lost_predictor():
    with pytest.warns(cytorisk.CautionWarning) as cautions:
        train(CASES.assign(histology=CASES.margin), categories=["smoker", "grade"])
    (text,) = (str(one.message) for one in cautions if "could be predictors" in str(one.message))
    assert "'margin'" in text
    assert "histology" not in text
