import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import expit

import cytorisk
from cytorisk.model.file import BUNDLED_MODEL
from cytorisk.outputs import write_atomically
from tests.support import NAMES, X, expected, named, write_other_model, write_own_model

TEXT = BUNDLED_MODEL.read_text()
FILE = json.loads(TEXT)
MODEL = cytorisk.load_model()


def test_the_parts_of_an_answer_add_up():
    for case, row, probability in zip(MODEL.predict(X), X, expected(X), strict=True):
        parts = [part.contribution for part in case.active_features]
        assert case.malignancy_probability == pytest.approx(probability, rel=1e-10)
        assert expit(case.baseline_log_odds + sum(parts)) == pytest.approx(probability, rel=1e-10)
        assert parts == sorted(parts, key=abs, reverse=True)
        active = {name: value for name, value, size in zip(NAMES, row, FILE["coefficients"], strict=True) if size}
        assert {part.name: part.value for part in case.active_features} == active
        assert case.classification == ("malignant" if probability >= FILE["threshold"] else "benign")
        assert case.warnings == ()


def test_the_interval_is_the_middle_of_the_bootstrap_fits():
    refits = np.sort([expit(fit["intercept"] + X @ fit["coefficients"]) for fit in FILE["bootstrap_fits"]], axis=0)
    for case, low, high, served in zip(MODEL.predict(X), refits[4], refits[-5], expected(X), strict=True):
        assert case.interval == pytest.approx((min(low, served), max(high, served)), rel=1e-9)
        assert case.borderline == (low < FILE["threshold"] <= high)


@pytest.mark.parametrize(("shift", "end"), [(9.0, 1), (-9.0, 0)])
def test_the_interval_is_widened_to_hold_the_served_probability(tmp_path, shift, end):
    write_other_model(tmp_path / "model.json", shift)
    case = cytorisk.load_model(tmp_path / "model.json").predict(X[81])
    assert case.interval[end] == case.malignancy_probability


def test_without_bootstrap_fits_there_is_no_interval(tmp_path):
    write_other_model(tmp_path / "model.json", bootstrap_fits=[])
    case = cytorisk.load_model(tmp_path / "model.json").predict(X[81])
    assert (case.interval, case.borderline) == (None, False)


def test_a_case_gets_the_same_digits_alone_and_in_a_batch():
    assert [MODEL.predict(row) for row in X] == MODEL.predict(X)


def test_a_value_outside_the_training_range_is_answered_with_a_warning():
    case = MODEL.predict(named(texture_worst=70, smoothness_se=0))
    assert [(issue.field, issue.code) for issue in case.warnings] == [
        ("smoothness_se", "outside_training_range"),
        ("texture_worst", "outside_training_range"),
    ]


DAMAGE = {
    "not JSON": TEXT[:5000],
    "no format_version": "[]",
    "newer than": json.dumps({"format_version": 6}),
    "do not match its model_id": json.dumps(FILE | {"threshold": 0.5}),
    "intercept: Input should be a finite": json.dumps(FILE | {"intercept": float("nan")}),
    "one for each of its 30 features": json.dumps(FILE | {"coefficients": [1.0]}),
    "canonical order": json.dumps(FILE | {"features": NAMES[::-1]}),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_damaged_file_is_refused_in_one_line(tmp_path, message):
    (tmp_path / "model.json").write_text(DAMAGE[message])
    with pytest.raises(cytorisk.ModelFileError, match=message) as refusal:
        cytorisk.load_model(tmp_path / "model.json")
    assert "\n" not in str(refusal.value)


def test_a_reformatted_file_still_opens(tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(FILE, indent=2, sort_keys=True), "utf-8-sig", newline="\r\n")
    assert cytorisk.load_model(tmp_path / "model.json").model_id == FILE["model_id"]


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    write_atomically(tmp_path / "model.json", b"old")
    with pytest.raises(TypeError):
        write_atomically(tmp_path / "model.json", None)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_scoring_and_serving_import_no_training_or_table_library():
    script = f"""
import sys, cytorisk, service.app, service.process.server
cytorisk.load_model().predict({named()})
unused = {{"scipy", "numba", "matplotlib", "pandas", "xlrd", "sqlalchemy", "solver", "training"}}
print(sorted(unused & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_names_and_their_kind_are_part_of_the_id_and_cannot_be_edited(tmp_path):
    path = tmp_path / "model.json"
    assert len({write_own_model(path, NAMES, feature_set="wdbc"), write_own_model(path, NAMES)}) == 2
    assert write_own_model(path, ["b", "a"]) != write_own_model(path, ["a", "b"])
    path.write_text(path.read_text().replace('["a","b"]', '["b","a"]'))
    with pytest.raises(cytorisk.ModelFileError, match="do not match its model_id"):
        cytorisk.load_model(path)


@pytest.mark.parametrize(
    ("value", "codes"),
    [
        *((value, []) for value in (-3, -2, -1, float(np.float32(-1 + 1e-8)))),
        *((value, ["outside_training_range"]) for value in (-23, -3.01, -0.99, 19)),
        *((value, ["excessive_value"]) for value in (-23.01, 19.01)),
    ],
)
def test_an_own_feature_warns_outside_its_range_and_is_refused_ten_widths_beyond(tmp_path, value, codes):
    write_own_model(tmp_path / "model.json", ["a"], coefficients=[1.0], training_ranges={"low": [-3.0], "high": [-1.0]})
    (result,) = cytorisk.load_model(tmp_path / "model.json").predict_batch([[value]])
    assert [issue.code for issue in getattr(result, "errors", None) or result.warnings] == codes
