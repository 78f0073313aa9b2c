"""The folds' compiled set-up, staged descent and scoring, against `fit_path` and numpy on each fold's own rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from solver import fit_path, lambda_grid
from training.data.sample import Sample
from training.selection.cross_validation import Splits, cross_validate
from training.selection.folds import stratified_folds
from training.settings import Settings

SETTINGS = {
    "lasso": Settings(),
    "elastic net": Settings(alpha=0.5),
    "non-negative": Settings(non_negative=True),
    "filled": Settings(impute=True),
    "clipped": Settings(winsorize=0.1),
    "all together": Settings(alpha=0.7, non_negative=True, impute=True, winsorize=0.05),
}


def simulated(p, missing):
    rng = np.random.default_rng(p)
    X = (rng.standard_t(4, (90, p)) + rng.normal(size=(90, 1))) * rng.uniform(0.1, 30, p) + 5
    y = (X[:, :3] - 5) / X[:, :3].std(axis=0) @ [3, 2, -2] > rng.logistic(size=90)
    X[:, -1] = 7.0
    grid = lambda_grid(X, y)[:70]
    if missing:
        X[rng.random(X.shape) < 0.1] = np.nan
    sample = Sample(X, y, rng.integers(1, 4, 90) * 1.0, np.arange(90))
    return sample, Splits.of(stratified_folds(y, 3, 2, rng)), grid


def prepared(sample, training, settings):
    X, copies = sample.X, sample.X[training].repeat(sample.weights[training].astype(int), axis=0)
    if settings.impute:
        X = np.where(np.isnan(X), np.nanmedian(copies, axis=0), X)
    if settings.winsorize:
        X = X.clip(*np.nanquantile(copies, [settings.winsorize, 1 - settings.winsorize], axis=0))
    return X


@pytest.mark.parametrize("stop_early", [True, False])
@pytest.mark.parametrize("p", [12, 150])
@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_each_fold_has_the_path_and_the_deviances_of_its_own_rows(settings, p, stop_early):
    sample, splits, grid = simulated(p, settings.impute)
    repeats = cross_validate(sample, splits, grid, settings, stop_early=stop_early).repeats
    for fold in (fold for folds in repeats for fold in folds):
        X, y, w, rows = prepared(sample, fold.training, settings), sample.y, sample.weights, fold.training
        options = {"alpha": settings.alpha, "non_negative": settings.non_negative, "weights": w[rows]}
        path = fit_path(X[rows], y[rows], lambdas=grid[: len(fold.deviances)], **options)
        assert np.count_nonzero(path.coefficients[-1]) > 1
        spread = X.std(axis=0)
        assert_allclose(fold.path.coefficients * spread, path.coefficients * spread, atol=1e-4)
        eta = fold.path.log_odds(sample.X)
        assert_allclose(expit(eta), expit(path.intercepts + X @ path.coefficients.T), atol=1e-4)

        right = np.where(y[:, None], expit(eta), expit(-eta)).clip(1e-5, 1 - 1e-5)[fold.held_out]
        assert_allclose(fold.deviances, np.average(-2 * np.log(right), axis=0, weights=w[fold.held_out]), rtol=1e-9)


@pytest.mark.parametrize("p", [12, 150])
def test_the_walk_takes_several_stages_and_stops_past_the_whole_grids_choice(p):
    sample, splits, grid = simulated(p, missing=False)
    whole, short = (cross_validate(sample, splits, grid, stop_early=stop).curve("deviance") for stop in (False, True))
    assert 10 < short.best() == whole.best() < len(short.mean) < len(grid)
