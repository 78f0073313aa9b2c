import pytest
from sklearn.datasets import load_breast_cancer

from cytorisk import FEATURES
from cytorisk.features.feature_set import WDBC
from cytorisk.features.matching import match_names
from cytorisk.features.wdbc import feature_of
from tests.support import NAMES


def test_the_canonical_order():
    assert list(FEATURES) == NAMES == [feature_of(name) for name in load_breast_cancer().feature_names]


@pytest.mark.parametrize(
    ("name", "feature"),
    [
        ("concave points_mean", "concave_points_mean"),
        ("concave.points_se", "concave_points_se"),
        ("x.concave_pts_worst", "concave_points_worst"),
        ("Nconcave_extreme", "concave_points_worst"),
        ("Fractaldim_se", "fractal_dimension_se"),
        ("worstConcavity", "concavity_worst"),
        (" Radius (SE) ", "radius_se"),
        ("AREA-STANDARD-ERROR", "area_se"),
        ("texture3", "texture_worst"),
        *((name, None) for name in ("concave_mean", "radius", "radius_sd", "radius_max", "radius4", "raduis_mean")),
        ("radius_mean_mm", None),
        ("dimension_worst", "fractal_dimension_worst"),
        ("largest_dimension", None),
    ],
)
def test_one_rule_reads_the_public_conventions_and_nothing_looser(name, feature):
    assert feature_of(name) == feature


@pytest.mark.parametrize("second", ["mean area", "area_mean.1"])
def test_two_names_for_one_feature_are_both_named(second):
    (issue,) = match_names([*NAMES, second], WDBC).errors
    assert issue.code == "duplicate_feature"
    assert f"'area_mean' and '{second}'" in issue.message


@pytest.mark.parametrize(
    ("given", "hint"), [("aera_se", "nearest spelling given is 'aera_se'"), ("area", "mean, se or")]
)
def test_a_missing_feature_gets_a_hint_and_is_not_guessed(given, hint):
    (issue,) = match_names([given if name == "area_se" else name for name in NAMES], WDBC).errors
    assert (issue.field, issue.code) == ("area_se", "missing_feature")
    assert hint in issue.message
