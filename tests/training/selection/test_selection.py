from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

from cytorisk import CytoriskError
from cytorisk.model.formula import LinearModel
from tests.support import NAMES, X, Y, reference
from training.data.sample import Sample
from training.selection.cross_validation import PathModels, Splits, cross_validate
from training.selection.folds import resample, stratified_folds, stratified_hold_out
from training.selection.preprocessing import kept_features
from training.selection.procedure import largest_jump, out_of_fold_log_odds, refit, select
from training.selection.threshold import ThresholdRule, cancer_scores
from training.settings import Settings

WDBC = Sample.unweighted(X, Y)
FOLDS = reference("glmnet_row_inputs.csv").fold.to_numpy()[None]
GLMNET = reference("glmnet_cv.csv")
GRID = GLMNET["lambda"].to_numpy()
ONCE = Settings(repeats=1)


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize(("criterion", "tolerance"), [("auc", 1e-12), ("deviance", 1e-5)])
def test_cross_validation_matches_glmnet(criterion, tolerance):
    curve, chosen = (
        cross_validate(WDBC, Splits.of(FOLDS), GRID).curve(criterion),
        reference("glmnet_cv_selected.json")[criterion],
    )
    assert_allclose(curve.mean, GLMNET[f"{criterion}_cvm"], atol=tolerance, rtol=0)
    assert_allclose(curve.standard_error, GLMNET[f"{criterion}_cvsd"], atol=tolerance, rtol=0)
    assert (curve.best(), curve.best(one_se=True)) == (chosen["index_min"], chosen["index_1se"])


def test_minimax_is_the_worst_fold_and_repeats_do_not_shrink_the_standard_error():
    curve = cross_validate(WDBC, Splits.of(FOLDS.repeat(2, axis=0)), GRID).curve("minimax-auc")
    assert_allclose(curve.mean, GLMNET.filter(like="auc_fold").min(axis=1), atol=1e-12)
    assert_allclose(curve.standard_error, GLMNET.auc_cvsd, atol=1e-12)


@pytest.mark.parametrize("criterion", ["auc", "deviance"])
def test_integer_weights_equal_repeated_rows_in_pruning_and_the_score(criterion):
    counts, fit = rng().integers(1, 4, len(Y)), Settings(prune=0.9)
    repeated = Sample.unweighted(X.repeat(counts, axis=0), Y.repeat(counts))
    assert_allclose(
        cross_validate(replace(WDBC, weights=counts * 1.0), Splits.of(FOLDS), GRID[:60], fit).curve(criterion).mean,
        cross_validate(repeated, Splits.of(FOLDS.repeat(counts, axis=1)), GRID[:60], fit).curve(criterion).mean,
        atol=1e-6,
    )


@given(malignant=st.integers(7, 60), benign=st.integers(7, 60), folds=st.integers(2, 7), seed=st.integers(0, 99))
def test_folds_are_stratified_for_rows_sorted_by_label(malignant, benign, folds, seed):
    y = np.arange(malignant + benign) < malignant
    for assignment in stratified_folds(y, folds, 2, rng(seed)):
        for part in (assignment, assignment[y], assignment[~y]):
            assert np.ptp(np.bincount(part, minlength=folds)) <= 1


def test_too_few_cases_of_a_class_is_a_clear_error():
    with pytest.raises(CytoriskError, match="4 malignant and 96 benign"):
        stratified_folds(np.arange(100) < 4, 5, 1, rng())


def test_a_hold_out_takes_its_share_of_each_class():
    held_out = stratified_hold_out(Y, 0.2, rng())
    assert ((held_out & Y).sum(), (held_out & ~Y).sum()) == (42, 71)


def test_held_out_rows_do_not_touch_their_folds_scaling_pruning_or_fit():
    changed = np.where((FOLDS[0] == 1)[:, None], rng().uniform(0, 1000, X.shape), X)
    before, after = (
        cross_validate(Sample.unweighted(A, Y), Splits.of(FOLDS), GRID, Settings(prune=0.9)).repeats[0]
        for A in (X, changed)
    )
    assert (before[0].path.coefficients == after[0].path.coefficients).all()
    assert (before[1].path.coefficients != after[1].path.coefficients).any()


def test_a_column_constant_in_one_fold_only_gets_zero_there():
    A = np.column_stack([X, np.where(FOLDS[0] == 1, Y + 1.0, 0.1)])
    folds = cross_validate(Sample.unweighted(A, Y), Splits.of(FOLDS), GRID).repeats[0]
    assert not folds[0].path.coefficients[:, -1].any()
    assert folds[1].path.coefficients[:, -1].any()


def test_pruning_keeps_pittss_twenty():
    kept = [name for name, keep in zip(NAMES, kept_features(WDBC, 0.9), strict=True) if keep]
    assert kept == list(reference("glm.json")["pitts20"]["coefficients"])[1:]


def test_pruning_links_negative_correlations_and_ties_go_to_the_earlier():
    A = np.column_stack([np.full(len(Y), 0.1), -X[:, 0], X[:, 0], X[:, 1]])
    assert kept_features(Sample.unweighted(A, Y), 0.9).tolist() == [True, True, False, True]


def test_a_resample_holds_each_row_once_with_its_copies_as_weight():
    drawn = resample(WDBC, rng())
    assert len(np.unique(drawn.X, axis=0)) == len(drawn.X) < drawn.weights.sum() == 569


def test_refining_zooms_until_neighbours_differ_by_one_feature():
    def jump(selection):
        active = selection.path.coefficients[selection.index - 2 : selection.index + 3] != 0
        return np.abs(np.diff(active.astype(int), axis=0)).sum(axis=1).max()

    coarse, fine = (select(WDBC, replace(ONCE, refine=refine), rng(14)) for refine in (False, True))
    assert jump(coarse) > 1, "choose a seed whose grid needs refining"
    assert jump(fine) <= 1
    assert (np.diff(fine.grid) < 0).all()
    assert fine.curve.mean[fine.index] <= coarse.curve.mean[coarse.index] + 1e-7


def test_a_swap_of_features_counts_as_two():
    assert largest_jump(PathModels(np.zeros(2), np.eye(2)), 0) == 2


def test_a_refit_is_the_maximum_likelihood_fit_of_the_chosen_features():
    selection = select(WDBC, replace(ONCE, refit=True, one_se=True), rng())
    line = selection.model
    active = line.coefficients != 0
    Z = X[:, active] / X[:, active].std(axis=0)
    oracle = LogisticRegression(alpha=0, solver="newton-cholesky", tol=1e-12).fit(Z, Y)
    assert selection.refitted
    assert_allclose(line.log_odds(X), oracle.decision_function(Z), atol=1e-5)


@pytest.mark.parametrize(("cancers", "rank"), [(58, 0), (59, 1), (92, 1), (93, 2), (124, 3), (212, 6)])
def test_the_rank_follows_wilkss_sample_sizes(cancers, rank):
    assert ThresholdRule(0.95, 0.95).safe_rank(cancers) == rank


def test_the_threshold_is_the_sixth_lowest_cancer_score_averaged_over_repeats():
    settings = Settings(repeats=3)
    selection = select(WDBC, settings, rng())
    sixth = [sorted(scores[Y])[5] for scores in out_of_fold_log_odds(selection, settings)]
    assert len(set(sixth)) == 3
    threshold = ThresholdRule.of(settings).threshold(cancer_scores(selection, settings))
    assert threshold == pytest.approx(1 / (1 + np.exp(-np.mean(sixth))))


@pytest.mark.parametrize("alpha", [0, 1e-310, 0.01])
def test_a_small_alpha_still_has_its_best_lambda_inside_the_grid(alpha):
    selection = select(WDBC, replace(ONCE, alpha=alpha), rng())
    assert selection.grid[-1] == pytest.approx(GRID[-1])
    assert 0 < selection.index < 99


def simulated_miss_rates(cancers, served=None):
    """Each study's cancers have log-odds that are uniform on -5 to -4, so a threshold's true miss rate is known."""
    studies = np.sort(rng(cancers).uniform(-5, -4, (5000, cancers)))
    return logit([ThresholdRule(0.95, 0.95).threshold(scores, served) for scores in studies]) + 5


@pytest.mark.parametrize("cancers", [59, 212])
def test_the_threshold_reaches_its_sensitivity_in_95_of_100_simulated_studies(cancers):
    assert (simulated_miss_rates(cancers) <= 0.05).mean() == pytest.approx(0.955, abs=0.012)


@pytest.mark.parametrize(("part", "served"), [(170, 212), (170, 250), (50, 212)])
def test_a_parts_threshold_misses_as_many_cancers_as_the_served_one(part, served):
    assert simulated_miss_rates(part, served).mean() == pytest.approx(simulated_miss_rates(served).mean(), rel=0.025)


@pytest.mark.parametrize("seed", range(4))
def test_stopping_early_makes_the_same_choice(seed):
    drawn = resample(WDBC, rng(seed))
    whole, short = (select(drawn, ONCE, rng(), stop_early=stop) for stop in (False, True))
    assert short.index == whole.index < len(short.grid) < len(whole.grid)
    assert_allclose(short.model.coefficients, whole.model.coefficients, rtol=1e-7)
    assert_allclose(short.curve.mean, whole.curve.mean[: len(short.grid)], atol=1e-5)


def test_stopping_early_keeps_the_lambdas_that_a_report_shows():
    whole = select(WDBC, ONCE, rng())
    short = select(WDBC, ONCE, rng(), stop_early=True, lambdas_past=15)
    assert len(short.path.coefficients) == whole.index + 16 <= len(short.grid) < len(whole.grid)
    assert (short.model.coefficients == whole.model.coefficients).all()


def test_stopping_early_goes_on_while_the_deviance_falls():
    y = np.arange(60) < 30
    separated = Sample.unweighted(rng().normal(size=(60, 1)) + 7 * y[:, None], y)
    whole, short = (select(separated, ONCE, rng(), stop_early=stop) for stop in (False, True))
    assert short.index == whole.index > 80
    assert_allclose(*(expit(out_of_fold_log_odds(each, ONCE)) for each in (short, whole)), atol=1e-5)


def test_no_fold_or_final_coefficient_is_negative_when_that_is_asked():
    assert select(WDBC, ONCE, rng()).model.coefficients.min() < 0
    selection = select(WDBC, replace(ONCE, non_negative=True), rng())
    assert (selection.model.coefficients > 0).sum() > 5
    for path in (selection.path, *(fold.path for fold in selection.cross_validation.repeats[0])):
        assert path.coefficients.min() == 0


def test_a_non_negative_refit_drops_a_feature_that_would_turn_negative():
    sample, start = Sample.unweighted(X[:, [0, 20]], Y), LinearModel(0.0, np.ones(2))
    assert refit(sample, start).coefficients[0] < 0
    oracle = LogisticRegression(alpha=0, solver="newton-cholesky", tol=1e-12).fit(X[:, [20]], Y)
    line = refit(sample, start, non_negative=True)
    assert_allclose([line.intercept, *line.coefficients], [*oracle.intercept_, 0, *oracle.coef_[0]], rtol=1e-5)
