import math

import numpy as np
import pytest

from cytorisk.features.plausibility import find_impossible
from tests.support import NAMES, X, named


def faults(**changes):
    found = find_impossible(np.array([list(named(**changes).values())]))
    return [(issue.field, issue.code) for issue in found.get(0, [])]


@pytest.mark.parametrize("cases", [X, X.round(3), X.astype(np.float32).astype(float)])
def test_every_real_case_passes(cases):
    assert find_impossible(cases) == {}


@pytest.mark.parametrize(
    ("cases", "cause"),
    [
        (X[:, np.argsort(NAMES)], "alphabetical"),
        (X[:, np.arange(30).reshape(3, 10).T.ravel()], "interleaved"),
        (X[:, ::-1], "reversed"),
        ((X - X.mean(axis=0)) / X.std(axis=0), "z-scored"),
        ((X - X.min(axis=0)) / np.ptp(X, axis=0), "min-max"),
        (X * np.where(np.arange(30) == 3, 1000, 1), "units"),
    ],
)
def test_every_case_sent_wrongly_is_caught_with_its_cause(cases, cause):
    found = find_impossible(cases)
    assert len(found) == 569
    assert all(cause in issues[0].message for issues in found.values())


@pytest.mark.parametrize(
    ("feature", "value", "code"),
    [
        ("concavity_se", -1e-9, "negative_value"),
        ("radius_mean", 0, "zero_size"),
        ("texture_worst", 999, "excessive_value"),
        ("symmetry_mean", 0, "zero_value"),
        ("texture_worst", 15.8, "worst_below_mean"),
        ("symmetry_se", 0.2, "se_above_mean"),
        ("smoothness_worst", 15.36, "excessive_value"),
        ("radius_worst", 1e308, "excessive_value"),
        ("perimeter_mean", 0.59 * 2 * math.pi * 13.34, "impossible_shape"),
        ("perimeter_worst", 2.01 * 2 * math.pi * 15.53, "impossible_shape"),
        ("area_mean", 0.39 * math.pi * 13.34**2, "impossible_shape"),
        ("area_worst", 2.51 * math.pi * 15.53**2, "impossible_shape"),
    ],
)
def test_one_fault_is_one_error_at_its_feature(feature, value, code):
    assert faults(**{feature: value}) == [(feature, code)]


def test_values_just_inside_the_rules_pass():
    assert faults(area_mean=0.41 * math.pi * 13.34**2, area_worst=2.49 * math.pi * 15.53**2) == []
    assert faults(symmetry_mean=0.1944, symmetry_worst=0.194) == []


def test_an_unread_value_hides_no_other_fault_and_adds_none():
    assert faults(radius_mean=math.nan, texture_se=-1) == [("texture_se", "negative_value")]
