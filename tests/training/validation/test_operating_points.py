import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import logit
from scipy.stats import binom, binomtest
from sklearn.metrics import precision_score

from cytorisk.model.card import Estimate
from tests.support import LETTERS, X, Y, as_text, one_line, run, table_rows
from tests.training_runs import train
from training.data.sample import Sample
from training.parallel import serially
from training.selection.procedure import select
from training.selection.threshold import ThresholdRule
from training.settings import Settings
from training.validation.nested import validate
from training.validation.operating_points import operating_points, predictive_value, sampled_predictive_value
from training.validation.performance import wilson

pytestmark = pytest.mark.usefixtures("no_figures")
CASES = as_text(table_rows(X[:200], diagnosis=LETTERS[:200]))
CHOSEN = ["--feature=texture*", "--feature=sym*"]


@pytest.mark.parametrize("first", [[], ["--confidence", "0.8"]])
def test_retraining_with_a_rows_option_gives_exactly_that_row(tmp_path, first):
    result = train(tmp_path, *CHOSEN, *first, cases=CASES)
    model = result.model
    points = model["operating_points"]
    assert len({point["threshold"] for point in points}) >= 4
    assert "operating points" in model["cautions"][-1]
    for point in points:
        assert point["option"] in one_line(result.stdout)
        again = train(tmp_path, *CHOSEN, *first, *shlex.split(point["option"]), cases=CASES).model
        assert again["operating_points"][0] == point
        assert again["threshold"] == point["threshold"]
        assert [again["performance"][name] for name in ("sensitivity", "specificity")] == [
            point["sensitivity"],
            point["specificity"],
        ]


def test_an_adapted_model_has_no_table(tmp_path):
    train(tmp_path, *CHOSEN, cases=CASES)
    run("adapt", "--model", tmp_path / "model.json", "--prevalence=0.1", "--out", tmp_path / "adapted")
    assert json.loads((tmp_path / "adapted/model.json").read_text())["operating_points"] == []


def test_the_predictive_values_are_scikit_learns_precisions():
    sample, settings = Sample.unweighted(X[:, [1, 8]], Y), Settings(repeats=2)
    validation = validate(sample, settings, serially)
    points = operating_points(select(sample, settings, np.random.default_rng(0)), validation, settings)
    assert (validation.flagged[-1] == (validation.outcomes.log_odds >= 0)).all()
    for point, flagged in zip(points, validation.flagged, strict=True):
        truth = np.tile(Y, 2)
        assert point.prevalence == 212 / 569
        assert point.ppv.estimate == pytest.approx(precision_score(truth, flagged.ravel()))
        assert point.npv.estimate == pytest.approx(precision_score(~truth, ~flagged.ravel()))


@pytest.mark.parametrize(("sensitivity", "specificity"), [(0.95, 0.3), (0.8, 0.97)])
def test_the_interval_of_a_predictive_value_holds_the_truth_95_times_in_100(sensitivity, specificity):
    rng, truth = np.random.default_rng(0), 0.1 * sensitivity / (0.1 * sensitivity + 0.9 * (1 - specificity))
    draws = zip(rng.binomial(60, sensitivity, 1000) / 60, rng.binomial(90, specificity, 1000) / 90, strict=True)
    found = [predictive_value(wilson(caught, 60), wilson(cleared, 90), 0.1) for caught, cleared in draws]
    assert 0.93 < np.mean([one.low <= truth <= one.high for one in found]) < 0.98


@pytest.mark.parametrize(("caught", "cleared"), [(0.95, 0.3), (0.5, 0.5), (0.02, 0.99), (1, 1), (1, 0)])
def test_the_lower_limit_of_a_predictive_value_is_where_movers_limit_of_a_difference_is_zero(caught, cleared):
    sensitivity, specificity = wilson(caught, 60), wilson(cleared, 90)

    def lower_limit(share):
        """Of (1 - share) x true positives - share x false positives."""
        true, false = 0.1 * (1 - share), 0.9 * share
        reach = np.hypot(true * (caught - sensitivity.low), false * (cleared - specificity.low))
        return true * caught - false * (1 - cleared) - reach

    assert predictive_value(sensitivity, specificity, 0.1).low == pytest.approx(brentq(lower_limit, 0, 1))


@pytest.mark.parametrize(("sensitivity", "specificity"), [(0.97, 0.1), (0.8, 0.9)])
def test_predictive_values_cover_the_population_whose_prevalence_was_sampled(sensitivity, specificity):
    rng, covered = np.random.default_rng(0), []
    truth = 0.3 * sensitivity / (0.3 * sensitivity + 0.7 * (1 - specificity))
    for cancers in rng.binomial(200, 0.3, 1000):
        caught = wilson(rng.binomial(cancers, sensitivity) / cancers, cancers)
        cleared = wilson(rng.binomial(200 - cancers, specificity) / (200 - cancers), 200 - cancers)
        found = sampled_predictive_value(caught, cleared, wilson(cancers / 200, 200))
        covered.append(found.low <= truth <= found.high)
    assert 0.93 < np.mean(covered) < 0.98


def points_with(cancers, **outcomes):
    """The operating points of a weak model, and its validated outcomes, in which these fields are replaced."""
    rows = np.concatenate([np.flatnonzero(Y)[:cancers], np.flatnonzero(~Y)[:200]])
    sample, settings = Sample.unweighted(X[rows][:, [1, 8]], Y[rows]), Settings(repeats=1)
    validation = validate(sample, settings, serially)
    validation = replace(validation, outcomes=replace(validation.outcomes, **outcomes))
    return operating_points(select(sample, settings, np.random.default_rng(0)), validation, settings), validation


@pytest.mark.parametrize(("cancers", "is_lowest_score"), [(25, True), (92, True), (93, False)])
def test_a_threshold_at_the_lowest_score_may_miss_no_cancer(cancers, is_lowest_score):
    served, *_, fixed = points_with(cancers)[0]
    assert served.sensitivity.estimate < 1
    assert (served.sensitivity.high == 1) == is_lowest_score
    assert fixed.sensitivity.high < 0.9


@pytest.mark.parametrize("cleared", [2, 190])
def test_the_interval_of_specificity_includes_that_at_the_served_threshold(cleared):
    threshold = points_with(60)[0][0].threshold
    scores = logit(threshold) + np.concatenate([np.ones(60), np.arange(200) - cleared + 0.5])
    (served, *_), validation = points_with(60, log_odds=scores[None], widening=1)
    by_rule = int((~validation.flagged[0, 0, 60:]).sum())
    assert 2 < by_rule < 190
    limits = [binomtest(count, 200).proportion_ci(method="wilson") for count in (by_rule, cleared)]
    assert served.specificity.estimate == by_rule / 200
    assert (served.specificity.low, served.specificity.high) == pytest.approx((np.min(limits), np.max(limits)))


def test_where_every_case_is_flagged_the_ppv_has_the_interval_of_the_prevalence():
    exact = Estimate(estimate=1, low=1, high=1), Estimate(estimate=0, low=0, high=0)
    found = sampled_predictive_value(*exact, wilson(0.3, 50))
    assert (found.low, found.high) == pytest.approx(binomtest(15, 50).proportion_ci(method="wilson"))


def test_a_call_that_is_never_made_has_no_predictive_value():
    assert predictive_value(wilson(0, 50), wilson(1, 50), 0.5) == Estimate(estimate=None, low=None, high=None)


@pytest.mark.parametrize("confidence", [0.5, 0.8, 0.99])
def test_the_rank_is_the_binomial_quantile_of_the_confidence(confidence):
    assert ThresholdRule(0.9, confidence).safe_rank(150) == binom.ppf(1 - confidence, 150, 0.1)
