import doctest
import inspect
import json
import pickle
import subprocess
import sys

import click
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import cytorisk
from tests.servers import Server
from tests.support import INPUTS, QUICK, ROOT, run, write_own_model
from training.cli.train import train as command

PATH = INPUTS / "roles/plain.csv"
CASES = pd.read_csv(PATH)
OPTIONS = {"features": ["size", "rough"], "repeats": 1, "bootstrap": 0}
pytestmark = pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning")


@pytest.fixture(scope="module")
def model():
    return cytorisk.train(CASES, **OPTIONS | {"bootstrap": 5})


def test_every_form_of_the_data_gives_the_commands_model(tmp_path, capfd):
    run("train", PATH, "--feature=size", "--feature=rough", *QUICK, "--out", tmp_path)
    coded = CASES.assign(diagnosis=CASES.diagnosis == "malignant")
    for data, more in (
        (PATH, {}),
        (str(PATH), {"features": "*", "alpha": 1, "folds": np.int64(5)}),
        (CASES.set_index("id"), {}),
        (pl.read_csv(PATH), {}),
        (pa.Table.from_pandas(CASES), {}),
        (coded, {"malignant": True}),
        (CASES.drop(columns="diagnosis"), {"labels": CASES[["diagnosis", "id"]][::-1]}),
    ):
        found = cytorisk.train(data, **OPTIONS | more)
        assert found.model_id == json.loads((tmp_path / "model.json").read_text())["model_id"]
        assert found.card["settings"] == cytorisk.load_model(tmp_path / "model.json").card["settings"]
    assert capfd.readouterr() == ("", "")


def test_a_saved_model_gives_the_same_answers_through_the_service(model, tmp_path):
    model.save(tmp_path / "new/model.json")
    with Server(model=tmp_path / "new/model.json") as server, cytorisk.Client(server.url) as client:
        assert client.predict(CASES) == model.predict(CASES)
        assert model.card == server.http.get("/model").json()
        served = pd.DataFrame(server.http.get("/model/coefficients").json()["coefficients"]).set_index("name")
    assert model.coefficients.coefficient.to_dict() == served.coefficient.to_dict()
    assert set(model.coefficients) == set(served)
    with pytest.raises(cytorisk.ModelFileError, match="is a folder"):
        model.save(tmp_path)


def test_cautions_are_warnings_at_the_callers_line_and_progress_is_on_request(capsys, tmp_path):
    with pytest.warns(cytorisk.CautionWarning) as caught:
        found = cytorisk.train(CASES, **OPTIONS, progress=True, out=tmp_path)
    assert [(str(one.message), one.filename) for one in caught] == [(text, __file__) for text in found.card["cautions"]]
    assert "Validating: 100%" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.json", "report.html"]
    calls = []
    cytorisk.train(CASES, **OPTIONS, progress=lambda *call: calls.append(call))
    assert ("Validating", 5, 5) in calls


@pytest.mark.parametrize(
    ("data", "options", "field", "message"),
    [
        (CASES, {"criterion": "devaince"}, "criterion", "criterion='devaince': must be one of"),
        (CASES, {"folds": 2.5}, "folds", "folds=2.5: must be a whole number"),
        (CASES, {"folds": 40}, "folds", "lower folds="),
        (CASES, {"winsorize": 0.5}, "winsorize", "not in the range 0 <= x < 0.5"),
        (CASES, {"sensitivity": None}, "sensitivity", "must be a number"),
        (CASES, {"refit": "no"}, "refit", "must be True or False"),
        (CASES, {"jobs": 0}, "jobs", "must not be 0"),
        (CASES, {"sheet": "Cases"}, "sheet", "leave out sheet="),
        (CASES, {"features": None}, "features", "features='\\*'"),
        (CASES.assign(diagnosis=np.arange(60) % 2), {}, "malignant", "with malignant="),
        (CASES.assign(rough=[None, *CASES.rough[1:]]), {}, "rough", "skip_bad_rows=True.*impute=True"),
        (CASES.to_numpy(), {}, "data", "not a ndarray"),
    ],
)
def test_errors_name_keywords_and_not_flags(data, options, field, message):
    with pytest.raises(cytorisk.InputError, match=message) as refusal:
        cytorisk.train(data, **OPTIONS | options)
    assert (refusal.value.errors[0].field, "--" in str(refusal.value)) == (field, False)


def test_each_option_of_the_command_is_a_documented_keyword_with_its_default():
    keywords = inspect.signature(cytorisk.train).parameters
    for option in (one for one in command.params if isinstance(one, click.Option)):
        name = option.opts[0][2:].replace("-", "_").replace("feature", "features").replace("category", "categories")
        name = name.replace("subgroup", "subgroups")
        assert f"`{name}`" in cytorisk.train.__doc__ or f" {name}: " in cytorisk.train.__doc__
        if isinstance(option.default, int | float):
            assert keywords[name].default == option.default


def test_every_model_pickles_and_a_trained_one_without_its_cases(model, tmp_path):
    write_own_model(tmp_path / "own.json", ["size", "rough"])
    for original in (model, cytorisk.load_model(tmp_path / "own.json"), cytorisk.load_model()):
        copy = pickle.loads(pickle.dumps(original))
        assert (type(copy), copy.card) == (type(original), original.card)
    copy = pickle.loads(pickle.dumps(model))
    copy.write_report(tmp_path / "report.html")
    assert model.model_id in (tmp_path / "report.html").read_text()
    assert copy.predict(CASES) == model.predict(CASES)
    assert b"c017" not in pickle.dumps(model)


def test_a_model_says_what_it_is_and_the_package_lists_its_names():
    bundled = cytorisk.load_model()
    assert (
        repr(bundled)
        == f"<Model {bundled.model_id}: 16 of 30 features active, AUC 0.994 (0.985 to 0.999), threshold 0.156>"
    )
    assert {"Client", "Model", "load_model", "train", "TrainedModel", "LogisticLassoCV"} <= set(dir(cytorisk))


def test_a_client_refuses_to_skip_verification():
    with pytest.raises(ValueError, match=r"verify=False is not supported.*certificate"):
        cytorisk.Client("https://127.0.0.1:1", verify=False)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_a_serving_only_install_imports_everything_and_says_what_training_needs():
    hide = "import sys; sys.modules.update(dict.fromkeys(['numba', 'pandas', 'scipy', 'sklearn']))\n"
    done = python(f"{hide}from cytorisk import *\nimport cytorisk, pydoc; pydoc.render_doc(cytorisk)\ntrain('a.csv')")
    assert "does not include the training libraries. To train, run pip install numba pandas scipy" in done.stderr
    assert 'pip install ".[sklearn]"' in python(f"{hide}from cytorisk import LogisticLassoCV").stderr


def test_nothing_but_the_estimator_imports_scikit_learn_and_serving_imports_no_training():
    loaded = "; print(sorted({'sklearn', 'training', 'numpy'} & set(sys.modules)))"
    assert python(f"import sys, cytorisk{loaded}").stdout == "[]\n"
    assert python(f"import sys, service.cli, service.app{loaded}").stdout == "['numpy']\n"
    assert python(f"import sys, training.api, training.report.page{loaded}").stdout == "['numpy', 'training']\n"


@pytest.mark.usefixtures("slow")
def test_the_examples_of_the_docs_run_as_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testfile(str(ROOT / "docs/python.md"), module_relative=False, encoding="utf-8")
    assert (result.failed, result.attempted > 10) == (0, True)


def test_a_frames_index_gives_its_ids_and_patients_and_is_no_feature():
    table, options = CASES.drop(columns="id"), OPTIONS | {"features": "*"}
    for index in (pd.Index(list(CASES.id)), pd.Index(np.arange(60) * 37 % 101, name="Lab")):
        found = cytorisk.train(table.set_index(index), **options)
        assert found.features == ("size", "rough")
        assert [answer.id for answer in found.predict(table.set_index(index))] == list(index)
    levels = pd.MultiIndex.from_product([range(30), ["a", "b"]], names=["patient", "slide"])
    assert cytorisk.train(table.set_index(levels), **options).card["data"]["patients"] == 30


def test_dummy_columns_of_booleans_are_not_dropped_silently():
    with pytest.warns(cytorisk.CautionWarning, match="'shape_a', 'shape_b' .text.*categories="):
        cytorisk.train(
            pd.get_dummies(CASES.assign(shape=["a", "b", "b"] * 20), columns=["shape"]), **OPTIONS | {"features": "*"}
        )
