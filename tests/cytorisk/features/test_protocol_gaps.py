"""The protocol check does not fail open, and does not refuse what is the same."""

import json

import numpy as np
import pandas as pd
import pytest

import cytorisk
from cytorisk.model.file import read_model_file, write_model_file
from tests.support import parse_csv, run
from tests.test_protocol import CASE, CASES, NOISE, SETTINGS, SIZE, TEXTURE, TRAINED, issues, simulate
from tests.training_runs import train_frame

pytestmark = [pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning"), pytest.mark.usefixtures("no_figures")]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protocol")
    train_frame(CASES.assign(lens="40x"), protocol="lens", out=folder)
    return folder / "model.json"


def predict(path, table):
    return run("predict", "-", "--model", path, input=table.assign(lens="40x").to_csv(index=False))


@pytest.mark.parametrize(
    ("name", "value"),
    [("LENS", "10x"), ("lens.1", "10x"), (SETTINGS.upper(), "{'binWidth': 5}"), (f"{SETTINGS}.1", "{'binWidth': 5}")],
)
def test_a_setting_that_is_given_twice_is_refused(path, name, value):
    model = cytorisk.load_model(path)
    case = CASE | {"lens": "40x", SETTINGS: repr(TRAINED), name: value}
    assert [code for _, code in issues(model, case)] == ["duplicate_feature"]
    with pytest.raises(cytorisk.InputError, match="named twice"):
        model.predict_frame(pd.DataFrame([case]))
    assert "named twice" in predict(path, pd.DataFrame([case])).stderr


@pytest.mark.parametrize(
    "respell",
    [
        lambda name: name.replace("_", " "),
        lambda name: name.replace("_", "."),
        lambda name: name.replace("_", ""),
        lambda name: name.removeprefix("diagnostics_"),
        lambda name: name[:32],
        lambda name: name[:30].upper(),
    ],
    ids=["spaces", "dots", "joined", "no prefix", "cut", "cut shorter"],
)
def test_settings_are_compared_under_respelt_headings(path, respell):
    table = pd.concat([simulate(1), simulate(1, binWidth=10), simulate(1), simulate(1)], ignore_index=True)
    table.loc[2, "diagnostics_Configuration_EnabledImageTypes"] = "{'LoG': {'binWidth': 3}}"
    table.loc[3, "diagnostics_Versions_PyRadiomics"] = "v2.0"
    result = predict(path, table.rename(columns=lambda name: respell(name) if name.startswith("diagnostics") else name))
    same, other, other_type, old = parse_csv(result.stdout)
    assert same["error"] == ""
    assert "binWidth is 10" in other["error"]
    assert "binWidth is 3" in other_type["error"]
    assert "[different_version]" in old["warnings"]
    assert "not checked" not in result.stderr


def test_cases_without_settings_are_scored_with_one_note(path):
    table = simulate(5)
    partly = table.assign(**{SETTINGS: [repr(TRAINED)] * 3 + [None] * 2})
    for cases, count in [(table.drop(columns=SETTINGS), 5), (partly, 2)]:
        result = predict(path, cases)
        assert result.exit_code == 0
        assert result.stderr.count(f"settings were not checked for {count} cases") == 1
    as_json = run("predict", "-", "--model", path, input=json.dumps([CASE | {"lens": "40x"}]))
    assert "not checked for 1 case" in as_json.stderr
    checked = run("evaluate", "-", "--model", path, input=CASES.drop(columns=SETTINGS).to_csv(index=False))
    assert "not checked for 160 cases" in checked.stderr


@pytest.mark.parametrize(
    ("name", "written", "value"),
    [
        ("resegmentRange", "[-inf, 200]", [-np.inf, 200]),
        ("resegmentRange", "[0, np.float64(inf)]", [0, np.inf]),
        ("resampledPixelSpacing", "array([1., 2.5], dtype=float32)", [1, 2.5]),
        ("force2D", "np.True_", True),
    ],
)
def test_settings_are_read_as_python_and_numpy_print_them(name, written, value, tmp_path):
    text = repr(TRAINED | {name: "?"}).replace("'?'", written)
    train_frame(CASES.assign(**{SETTINGS: text}), out=tmp_path)
    model = cytorisk.load_model(tmp_path / "model.json")
    for same in (text, json.dumps(TRAINED | {name: value})):
        assert issues(model, CASE | {SETTINGS: same}) == []
    assert issues(model, CASE | {SETTINGS: TRAINED | {name: value, "binWidth": 5}}) == [
        ("binWidth", "different_protocol")
    ]
    assert (name, "different_protocol") in issues(model, CASE | {SETTINGS: TRAINED})


def changed(path, **protocol):
    """Return the model with more remembered settings, as 0.4.0 would have stored them."""
    file = read_model_file(path)
    write_model_file(file.model_copy(update={"protocol": file.protocol | protocol}).with_id(), path)
    return cytorisk.load_model(path)


def test_both_names_of_the_cubic_b_spline_are_equal(tmp_path):
    resampled = TRAINED | {"resampledPixelSpacing": [1, 1]}
    trained = train_frame(CASES.assign(**{SETTINGS: repr(resampled)}), out=tmp_path)
    for model in (trained, changed(tmp_path / "model.json", interpolator=["sitkBSpline3"])):
        for name in ("sitkBSpline", "sitkBSpline3"):
            assert issues(model, CASE | {SETTINGS: resampled | {"interpolator": name}}) == []
        assert issues(model, CASE | {SETTINGS: resampled | {"interpolator": "sitkBSpline2"}}) != []


def test_settings_count_for_renamed_features_but_not_for_a_model_of_other_columns(tmp_path):
    other = {SETTINGS: TRAINED | {"binWidth": 10}}
    clinical = train_frame(CASES.assign(age=CASES[SIZE] * 5), features="age", out=tmp_path)
    assert clinical.card["protocol"] == {}
    for model in (clinical, changed(tmp_path / "model.json", binWidth=[25], normalize=[False])):
        assert issues(model, {"age": 55} | other) == []
    renamed = train_frame(CASES.drop(columns=NOISE).rename(columns={SIZE: "f1", TEXTURE: "f2"}))
    assert issues(renamed, {"f1": 11, "f2": 11} | other) == [("binWidth", "different_protocol")]


def test_a_model_from_an_export_without_settings_says_that_it_checks_none():
    export = CASES.rename(columns={"ID": "id"}).assign(time="2026-03-01", request_id="r", caller="", model_id="m")
    for table, count in [(export, 0), (export.drop(columns=SETTINGS), 1)]:
        assert sum("no PyRadiomics settings" in text for text in train_frame(table).card["cautions"]) == count


@pytest.mark.parametrize("marker", [-99999999, -99999.999, 999999999999, -9.9])
def test_a_marker_is_missing_in_single_precision_too(marker):
    table = CASES[["ID", "diagnosis", SIZE, TEXTURE]].copy()
    table.loc[:3, SIZE] = marker
    table = table.astype({SIZE: np.float32})
    model = train_frame(table, missing=marker, impute=True)
    assert 9 < model.coefficients.fill[SIZE] < 13
    for cases in (table[:4], table[:4].astype({SIZE: str})):
        assert model.predict_frame(cases).warnings.str.contains("imputed_value").all()


@pytest.mark.parametrize(
    ("option", "values", "merged"),
    [
        ("protocol", ["1.10", "1.10"], "'1.1', '1.10'"),
        ("protocol", ["01", "1"], "'01', '1'"),
        ("protocol", ["40", "40.0"], None),
        ("protocol", ["v1.10", "v1.10"], None),
        ("categories", ["4.1", "4.10"], "'4.1', '4.10'"),
        ("categories", ["4.20", "4.10"], None),
        ("categories", ["4.1", "4.10", "4.2"], "'4.1', '4.10'"),
        ("categories", ["4", "4.0", "5"], None),
    ],
)
def test_training_cautions_when_spellings_that_could_differ_count_as_one(option, values, merged):
    with pytest.warns(cytorisk.CautionWarning) as cautions:
        train_frame(CASES.assign(code=(values * 80)[: len(CASES)]), **{option: "code"})
    found = [str(one.message) for one in cautions if "the same number" in str(one.message)]
    assert [merged in text for text in found] == ([True] if merged else [])
