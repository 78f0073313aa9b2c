"""A table that was posted, and the record's export of it, give the same answers, refusals and models."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from tests.servers import Server
from tests.service.records.callers import export, exported
from tests.support import INPUTS, one_line, parse_csv, run
from tests.training_runs import train, try_training

pytestmark = pytest.mark.usefixtures("no_figures")
SETTINGS = "diagnostics_Configuration_Settings"
# Names that the export also uses, and text that a spreadsheet or a reader could mistake.
NAMES = ["margin", "borderline", "error", "record_time", "=side", "a = b, c"]
PROTOCOLS = ["lens", "threshold", "caller"]
LEVELS = [
    ["smooth", "lobulated", "spiculated"],
    ["+", "-"],
    ["-1", "0", "2.5"],
    ['"a", b', "=1+1", "inf"],
    ["x=y", "z"],
]


class Site:
    """Random tables, which have the same columns for the same seed."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.categories = rng.permutation(NAMES)[:2].tolist()
        self.tick = "calcs"
        self.levels = [LEVELS[k] for k in rng.permutation(len(LEVELS))[:2]]
        self.protocol = PROTOCOLS[seed % len(PROTOCOLS)]
        self.options = [f"--category={name}" for name in self.categories]
        self.options += [f"--protocol={self.protocol}", "--feature=*", "--impute", "--missing=-999", "--folds=3"]
        self.options += [f"--blank={self.tick}=no"]

    def table(self, count):
        rng = self.rng
        y = rng.random(count) < 0.5
        table = pd.DataFrame({"id": [f"c{k}" for k in range(count)], "diagnosis": np.where(y, "M", "B")})
        table["original_shape_Size"] = rng.normal(10 + 2 * y).astype(str)
        table["original_glcm_Id"] = rng.normal(y).astype(str)
        for name, levels in zip(self.categories, self.levels, strict=True):
            table[name] = np.where(rng.random(count) < 0.5, np.where(y, *levels[:2]), rng.choice(levels, count))
        table[self.tick] = np.where(rng.random(count) < 0.2 + 0.5 * y, "X", "")
        for name, marker in (("original_glcm_Id", "-999"), (self.categories[0], ""), (self.tick, "NA")):
            table.loc[rng.random(count) < 0.08, name] = marker
        table[self.protocol] = rng.choice(["40x", "-1.5"], count)
        return table.assign(**{SETTINGS: "{'binWidth': 25, 'normalize': False}"}, diagnostics_Versions_Numpy="1.26.4")

    def with_faults(self, table):
        table.loc[3, self.protocol] = "20x"
        table.loc[5, SETTINGS] = "{'binWidth': 10}"
        table.loc[7, "original_shape_Size"] = "large"
        table.loc[9, self.categories[1]] = "unheard of"
        table.loc[11, "diagnostics_Versions_Numpy"] = "2.0.0"
        table.loc[13, ["id", "diagnosis"]] = table.loc[12, ["id", "diagnosis"]]  # a patient's second lesion
        return table


def answers(cases, model):
    """Each row's answer. A refusal's reason differs, because the record keeps no values of a refused case."""
    rows = parse_csv(run("predict", "-", "--model", model, input=cases).stdout)
    return [row | {"error": bool(row["error"])} for row in rows]


@pytest.mark.parametrize("seed", range(3))
def test_the_export_gives_the_same_answers_refusals_and_models_as_the_table(tmp_path, seed):
    site = Site(seed)
    served = train(tmp_path / "served", *site.options, cases=site.table(120)).path
    table = site.with_faults(site.table(150))
    cases = table.drop(columns="diagnosis")
    with Server(model=served, record=tmp_path / "record.db") as server:
        as_csv = server.http.post("/predict/batch", content=cases[:80].to_csv(index=False))
        as_json = server.http.post("/predict/batch", content=cases[80:].to_json(orient="records"))
    is_scored = [result["status"] == "scored" for result in as_csv.json()["results"] + as_json.json()["results"]]
    assert not any(is_scored[k] for k in (3, 5, 7))
    assert sum(is_scored) > 140
    from_record = export(tmp_path / "record.db")
    assert answers(from_record, served) == answers(cases.to_csv(index=False), served)

    table[["id", "diagnosis"]].drop_duplicates().to_csv(tmp_path / "labels.csv", index=False)
    labels = ["--labels", tmp_path / "labels.csv"]
    accepted = cases[is_scored].to_csv(index=False)
    outcomes = []
    for name, text in (("table", accepted), ("export", from_record)):
        retrained = train(tmp_path / name, *site.options, *labels, cases=text)
        adapted = tmp_path / name / "adapted"
        result = run("adapt", "-", "--model", served, *labels, "--out", adapted, input=text)
        assert result.exit_code == 0, result.stderr
        replayed = [row for row in answers(text, retrained.path) if not row["error"]]
        outcomes.append(
            (retrained.model["model_id"], json.loads((adapted / "model.json").read_text())["model_id"], replayed)
        )
        assert retrained.model["protocol"]["binWidth"] == [25]
        assert retrained.model["protocol_columns"] == [site.protocol]
        assert list(retrained.model["categories"]) == [*site.categories, site.tick]
        assert retrained.model["data"]["cases"] == sum(is_scored)
    assert outcomes[0] == outcomes[1]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The record of three cases with a long settings text: one sent as words, one as indicators, and one refused."""
    folder = tmp_path_factory.mktemp("recorded")
    table = pd.read_csv(INPUTS / "three_margins.csv").assign(**{SETTINGS: "{'binWidth': 25}"})
    table["calcs"] = np.where(table.index % 3, "", "X")
    options = ["--feature=*", "--category=margin", "--blank=calcs=no", "--protocol=lens", "--impute"]
    model = train(folder, *options, cases=table).path
    common = {"size": 15, "age": 60, "lens": " 40X", SETTINGS: "{'binWidth': 25, 'label': 12345}"}
    cases = [
        common | {"margin": "SMOOTH", "calcs": ""},
        common | {"margin=spiculated": 1},
        common | {"margin": "smooth", "calcs": "X", "size": "large"},
    ]
    with Server(model=model, record=folder / "record.db") as server:
        for case in cases:
            server.http.post("/predict", json=case)
    return folder / "record.db"


def test_the_words_follow_the_features_and_a_finding_that_was_not_sent_stays_missing(recorded):
    rows = exported(recorded)
    indicators = ["margin=lobulated", "margin=smooth", "margin=spiculated", "calcs=X"]
    assert list(rows[0])[13:] == ["size", "age", *indicators, "margin", "calcs", "lens", SETTINGS]
    assert [[row[name] for name in ("margin", "calcs", "lens")] for row in rows] == [
        ["smooth", "no", "40X"],
        ["spiculated", "?", "40X"],
        ["?", "?", ""],
    ]


def test_the_settings_are_stored_once(recorded):
    assert [row[SETTINGS] for row in exported(recorded)] == [*2 * ["{'binWidth': 25, 'label': 12345}"], ""]
    with closing(sqlite3.connect(recorded)) as connection:
        assert "".join(connection.iterdump()).count("12345}") == 1


def test_a_wildcard_takes_no_indicator_and_the_records_own_columns_cannot_be_named(tmp_path):
    table = pd.read_csv(INPUTS / "three_margins_export.csv")
    source = pd.read_csv(INPUTS / "three_margins.csv")
    table = table.assign(margin=source.margin, diagnosis=source.diagnosis)
    assert train(tmp_path, "--feature=*", cases=table).model["features"] == ["size", "age"]
    for option in ("--protocol=threshold", "--category=classification"):
        assert "written by cytorisk" in try_training(tmp_path, "--feature=*", option, cases=table).text


@pytest.fixture(scope="module")
def two_margins(tmp_path_factory):
    trained = train(tmp_path_factory.mktemp("two"), INPUTS / "two_margins.csv", "--feature=*", "--category=margin")
    assert trained.model["required_features"][-1] == "margin=smooth"
    return trained.path


def test_another_models_indicators_are_read_as_their_level(two_margins):
    words = (INPUTS / "three_margins.csv").read_text()
    rows = parse_csv(run("predict", INPUTS / "three_margins_export.csv", "--model", two_margins).stdout)
    refused = [row["error"] for row in rows if row["error"]]
    assert len(refused) == words.count("spiculated") == 43
    assert all("'spiculated' is not a level" in error for error in refused)
    assert [row | {"error": bool(row["error"])} for row in rows] == answers(words, two_margins)


@pytest.mark.parametrize(
    "given",
    [
        {"margin": "smooth", "margin=spiculated": 1},
        {"margin": "lobulated", "margin=lobulated": 0},
        {"margin=smooth": 0, "margin=lobulated": 0},
        {"margin=smooth": 1, "margin=lobulated": 1},
        {"margin=smooth": 0, "margin=spiculated": "yes"},
    ],
)
def test_a_level_and_indicators_that_disagree_are_refused(two_margins, given):
    case = {"size": 15, "age": 60} | given
    for text in (json.dumps(case), pd.DataFrame([case]).to_csv(index=False)):
        result = run("predict", "-", "--model", two_margins, input=text)
        assert result.exit_code != 0
        assert "do not agree" in one_line(result.output)


def test_a_batch_cannot_invent_a_column_for_every_case(two_margins):
    cases = [{"size": 15, "age": 60, "margin": "smooth", f"margin=other {k}": 0} for k in range(300)]
    rows = parse_csv(run("predict", "-", "--model", two_margins, input=json.dumps(cases)).stdout)
    assert not rows[0]["error"]
    assert "too many different names" in rows[-1]["error"]
