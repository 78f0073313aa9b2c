import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

from solver import ConvergenceWarning, fit_path, lambda_grid
from tests.support import X, Y

Z = (X - X.mean(axis=0)) / X.std(axis=0)


def bounded_optimum(lam, alpha):
    """With every coefficient at or above 0 the penalty is smooth, so a general optimiser can solve it."""

    def objective(beta):
        c, eta = beta[1:], beta[0] + Z @ beta[1:]
        errors = (expit(eta) - Y) / len(Y)
        value = np.mean(np.logaddexp(0, eta) - Y * eta) + lam * (alpha * c.sum() + (1 - alpha) * c @ c / 2)
        return value, np.append(errors.sum(), errors @ Z + lam * (alpha + (1 - alpha) * c))

    bounds, options = [(None, None)] + [(0, None)] * 30, {"ftol": 0, "gtol": 1e-11, "maxcor": 50}
    return minimize(objective, np.zeros(31), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


@pytest.mark.parametrize("alpha", [1, 0.5, 0])
def test_the_path_matches_a_bounded_optimiser(alpha):
    lambdas = [0.05, 3e-3, 1e-4]
    assert fit_path(Z, Y, lambdas=lambdas, alpha=alpha).coefficients[-1].min() < -0.5
    path = fit_path(Z, Y, lambdas=lambdas, alpha=alpha, non_negative=True)
    oracle = np.array([bounded_optimum(lam, alpha) for lam in lambdas])
    assert_allclose(np.column_stack([path.intercepts, path.coefficients]), oracle, atol=2e-4)
    assert ((path.coefficients > 0) == (oracle[:, 1:] > 0)).all()


@given(seed=st.integers(0, 999), p=st.sampled_from([2, 8, 150]), alpha=st.sampled_from([1, 0.3, 0]), free=st.booleans())
def test_every_solution_meets_the_one_sided_conditions(seed, p, alpha, free):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(80, p)) + rng.normal(size=(80, 1))
    y, w = rng.random(80) < expit(A[:, 1] - A[:, 0]), rng.dirichlet(np.full(80, 5))
    A = (A - w @ A) / np.sqrt(w @ (A - w @ A) ** 2)
    v = np.append(0, np.full(p - 1, p / (p - 1))) if free else np.ones(p)
    path = fit_path(A, y, alpha=alpha, weights=w, penalty_factors=v, non_negative=True)
    c, errors = path.coefficients, w[:, None] * (y[:, None] - expit(path.intercepts + A @ path.coefficients.T))
    score = errors.T @ A - path.lambdas[:, None] * v * (alpha + (1 - alpha) * c)
    residuals = np.maximum(np.where(c == 0, score, np.abs(score)).max(axis=1), np.abs(errors.sum(axis=0)))
    assert c.min() >= 0
    assert residuals.max() < 1.001e-8
    assert_allclose(path.kkt_residuals, residuals, atol=1e-12)


def test_the_grid_starts_where_the_first_rising_feature_enters():
    A = np.column_stack([-Z[:, 27], Z[:, 1]])
    grid = lambda_grid(A, Y, non_negative=True)
    assert grid[0] == pytest.approx(Z[:, 1] @ Y / len(Y))
    path = fit_path(A, Y, lambdas=[grid[0], grid[0] * 0.999], non_negative=True)
    assert (path.coefficients != 0).tolist() == [[False, False], [False, True]]


def test_features_that_only_lower_the_risk_give_the_null_model():
    path = fit_path(-X[:, :4], Y, non_negative=True)
    assert not path.coefficients.any()
    assert_allclose(expit(path.intercepts), 212 / 569)


def test_only_a_plane_that_is_allowed_counts_as_separation():
    A, y = np.arange(10.0)[:, None], np.arange(10) >= 5
    assert fit_path(-A, y, lambdas=[0], non_negative=True).converged.all()
    with pytest.warns(ConvergenceWarning, match="separated"):
        fit_path(A, y, lambdas=[0], non_negative=True)
