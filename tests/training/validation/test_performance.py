from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import binomtest
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

from tests.support import X, Y, reference
from training.auc import weighted_aucs
from training.data.sample import Sample
from training.settings import Settings
from training.validation.nested import _hold_out
from training.validation.performance import Outcomes, measure, normal_estimate, sensitivity, specificity
from training.validation.roc import Placements, paired_p_value, roc_curve

pytestmark = pytest.mark.usefixtures("all_resamples")
SCORES, DELONG = reference("proc_scores.csv"), reference("proc_delong.json")
ETA = (X[:, 20] - 16.5) * 0.9


def outcomes(eta, y=Y):
    eta = np.atleast_2d(eta)
    return Outcomes(y, eta, eta >= 0, np.arange(len(y)))


def test_delong_matches_proc():
    placements = {name: Placements.of(SCORES[name].to_numpy()[None], Y) for name in ("score_a", "score_b")}
    for name, found in placements.items():
        assert found.auc == pytest.approx(DELONG[name]["auc"], abs=1e-13)
        assert found.standard_error**2 == pytest.approx(DELONG[name]["variance"], rel=1e-11)
    difference = placements["score_a"] - placements["score_b"]
    interval = normal_estimate(difference.auc, difference.standard_error)
    assert paired_p_value(difference) == pytest.approx(DELONG["paired"]["p_value"], rel=1e-11)
    assert [interval.low, interval.high] == pytest.approx([DELONG["paired"]["ci95_low"], DELONG["paired"]["ci95_high"]])


def test_weighted_auc_and_the_curve_match_scikit_learn_with_ties():
    scores, weights = SCORES.score_a.to_numpy(), np.random.default_rng(0).exponential(size=len(Y))
    assert weighted_aucs(scores[None], Y, weights)[0] == pytest.approx(
        metrics.roc_auc_score(Y, scores, sample_weight=weights)
    )
    np.testing.assert_allclose(roc_curve(scores, Y), metrics.roc_curve(Y, scores, drop_intermediate=False)[:2])


def test_figures_match_scikit_learn_and_scipy():
    found = measure(outcomes(ETA))
    slope = LogisticRegression(alpha=0, tol=1e-10).fit(ETA[:, None], Y).coef_[0, 0]
    false, true, _ = metrics.roc_curve(Y, ETA, drop_intermediate=False)
    assert found.auc.estimate == pytest.approx(metrics.roc_auc_score(Y, ETA))
    assert found.log_loss.estimate == pytest.approx(metrics.log_loss(Y, expit(ETA)))
    assert found.brier.estimate == pytest.approx(metrics.brier_score_loss(Y, expit(ETA)))
    assert found.calibration_slope.estimate == pytest.approx(slope, rel=1e-5)
    assert found.specificity_at_full_sensitivity.estimate == pytest.approx(1 - false[true == 1].min())
    for figure, right in ((found.sensitivity, ETA[Y] >= 0), (found.specificity, ETA[~Y] < 0)):
        interval = binomtest(right.sum(), len(right)).proportion_ci(method="wilson")
        assert (figure.estimate, figure.low, figure.high) == pytest.approx((right.mean(), *interval))


def test_intervals_narrow_with_cases_and_not_with_repeats():
    def widths(found):
        figures = [figure for name, figure in measure(found) if not name.startswith("specificity")]
        return np.array([figure.high - figure.low for figure in figures])

    once = widths(outcomes(ETA))
    assert widths(outcomes([ETA] * 4)) == pytest.approx(once)
    assert widths(outcomes(np.tile(ETA, 4), np.tile(Y, 4))) == pytest.approx(once / 2, rel=0.12)


def test_a_perfect_score_on_a_few_cases_claims_little():
    y = np.arange(10) < 5
    found = measure(outcomes(np.where(y, 3.0, -3.0), y))
    assert found.auc.estimate == found.sensitivity.estimate == 1
    assert max(found.auc.low, found.sensitivity.low, found.specificity_at_full_sensitivity.low) < 0.6
    assert found.calibration_slope.estimate is None


def test_held_out_labels_reach_neither_the_scores_nor_the_threshold():
    held_out = np.arange(len(Y)) % 4 == 0
    settings = Settings(repeats=1, prune=0.9)
    true, flipped = (_hold_out(Sample.unweighted(X, y), settings, 212, (0, held_out)) for y in (Y, Y ^ held_out))
    assert (true.log_odds == flipped.log_odds).all()
    assert (true.full_log_odds == flipped.full_log_odds).all()
    assert (true.flagged == flipped.flagged).all()


def test_copies_of_a_patients_case_change_no_figure_or_interval():
    copied = Outcomes(Y.repeat(3), ETA.repeat(3)[None], ETA.repeat(3)[None] >= 0, np.arange(len(Y)).repeat(3))
    once = measure(outcomes(ETA)).model_dump()
    for name, figure in measure(copied).model_dump().items():
        assert figure == pytest.approx(once[name]), name


def test_the_aucs_error_with_patients_of_both_labels_agrees_with_the_jackknife():
    rng = np.random.default_rng(0)
    patients = rng.integers(150, size=500)
    y = rng.random(500) < rng.random(150)[patients]
    scores = y + 2 * rng.normal(size=150)[patients] + 0.3 * rng.normal(size=500)
    without = [metrics.roc_auc_score(y[patients != k], scores[patients != k]) for k in np.unique(patients)]
    jackknife = np.std(without) * np.sqrt(len(without) - 1)
    assert Placements.of(scores[None], y, patients).standard_error == pytest.approx(jackknife, rel=0.03)
    assert Placements.of(scores[None], y).standard_error < 0.9 * jackknife


def test_one_class_gives_its_own_rate_and_nothing_else():
    registry = outcomes(ETA[Y], Y[Y])
    interval = binomtest((ETA[Y] >= 0).sum(), 212).proportion_ci(method="wilson")
    assert (sensitivity(registry).low, sensitivity(registry).high) == pytest.approx(interval)
    assert specificity(registry).estimate is None
    assert [name for name, figure in measure(registry) if figure.estimate is not None] == ["sensitivity"]


@given(st.lists(st.tuples(st.booleans(), st.sampled_from([-800, -2, 0, 1, 40]), st.integers(0, 4)), max_size=7))
@hypothesis_settings(max_examples=40)
def test_a_handful_of_cases_gives_honest_intervals_or_none(cases):
    y, eta, patients = np.reshape(cases, (-1, 3)).astype(int).T
    found = measure(Outcomes(y > 0, eta[None] * 1.0, eta[None] >= 0, patients))
    assert (found.auc.estimate is None) == (min(len(set(patients[y == label])) for label in (0, 1)) < 2)
    for figure in (found.auc, found.sensitivity, found.specificity):
        assert figure.estimate is None or figure.high - figure.low > 0.3


def test_widening_allows_for_the_training_set_and_moves_no_estimate():
    y = np.arange(300) < 100
    eta = np.random.default_rng(0).normal(size=300) + np.where(y, 2.2, -1.5)
    eta[~y] = np.sort(eta[~y]) - np.sort(eta[~y])[180]  # exactly 20 of the 200 benign cases are flagged
    plain, wide = (measure(replace(outcomes(eta, y), widening=widening)) for widening in (1, 2))
    for (name, before), (_, after) in zip(plain, wide, strict=True):
        assert after.low <= before.low < before.estimate == after.estimate < before.high <= after.high, name
    quarter = binomtest(45, 50).proportion_ci(method="wilson")
    assert (wide.specificity.low, wide.specificity.high) == pytest.approx(quarter)
    assert wide.sensitivity.high == pytest.approx(binomtest((eta[y] >= 0).sum(), 100).proportion_ci().high)
    assert wide.auc.high > plain.auc.high
    assert wide.log_loss.high / wide.log_loss.low == pytest.approx((plain.log_loss.high / plain.log_loss.low) ** 2)
    slopes = plain.calibration_slope, wide.calibration_slope
    assert slopes[1].high - slopes[1].low == pytest.approx(2 * (slopes[0].high - slopes[0].low))


def test_calibration_in_the_large_is_the_shift_that_the_scores_lack():
    rng = np.random.default_rng(0)
    eta = rng.normal(size=2000) * 2
    y = rng.random(2000) < 1 / (1 + np.exp(-eta - 0.7))
    found = measure(Outcomes(y, eta[None], eta[None] > 0, np.arange(len(y)))).calibration_in_the_large
    assert found.low < 0.7 < found.high < found.low + 0.3
    assert np.mean(1 / (1 + np.exp(-eta - found.estimate))) == pytest.approx(y.mean())


def test_repeats_that_disagree_do_not_narrow_the_upper_limit_of_a_validated_auc():
    y, eta = np.arange(400) < 160, np.random.default_rng(0).normal(size=(5, 400))
    plain, wide = (measure(replace(outcomes(eta, y), widening=widening)).auc for widening in (1, 1.5))
    error_by_chance = np.sqrt(401 / (12 * 160 * 240))  # of the Mann-Whitney statistic
    assert wide.high - wide.estimate == pytest.approx(1.96 * 1.5 * error_by_chance, rel=0.03)
    assert wide.low == plain.low


@pytest.mark.parametrize(("cleared", "low"), [(3, 0), (4, binomtest(1, 25).proportion_ci(method="wilson").low)])
def test_a_validated_specificity_of_less_than_one_effective_case_may_be_zero(cleared, low):
    benign = outcomes(np.arange(100.0) - cleared, np.zeros(100, bool))
    assert specificity(replace(benign, widening=2)).low == pytest.approx(low)
