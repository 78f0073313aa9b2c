"""Columns that are rounded sums of others. The truth is known from how the data are made, or from scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from solver import ConvergenceWarning, fit_newton, fit_path


def study(kind, digits):
    """12 measured columns, of which the second is binary, and 6 sums of them, which come first."""
    rng = np.random.default_rng(digits)
    measured = rng.normal(size=(200, 12))
    y = rng.random(200) < expit(measured[:, 0])
    measured[:, 1] = rng.random(200) < 0.3
    if kind == "quasi-complete":
        measured[:, 1] *= y
    if kind == "complete":
        y = measured[:, 0] > measured[:, 2]
    sums = np.char.mod(f"%.{digits}g", measured @ rng.normal(size=(12, 6))).astype(float)
    return np.hstack([sums, measured]), y


@pytest.mark.parametrize("digits", range(5, 18))
@pytest.mark.parametrize("kind", ["none", "quasi-complete", "complete"])
def test_rounded_sums_do_not_change_the_kind_of_separation(kind, digits):
    fit = fit_newton(*study(kind, digits))
    assert fit.separation == kind
    assert fit.converged == (kind == "none")


@pytest.mark.parametrize("digits", [9, 11, 13, 17])
def test_rounded_sums_add_nothing_to_the_fit(digits):
    X, y = study("none", digits)
    fit = fit_newton(X, y)
    oracle = LogisticRegression(alpha=1e-12, solver="newton-cholesky", tol=1e-12).fit(X[:, 6:], y)
    assert_allclose(fit.intercept + X @ fit.coefficients, oracle.decision_function(X[:, 6:]), atol=1e-5)
    assert np.isnan(fit.standard_errors).all()


def test_a_small_real_difference_between_two_columns_is_used():
    first, second = np.random.default_rng(0).normal(size=(2, 100))
    assert fit_newton(np.column_stack([first, first + 1e-6 * second]), second > 0).separation == "complete"


@pytest.mark.parametrize("digits", [9, 10, 11, 12])
def test_the_path_finds_separation_among_rounded_sums(digits):
    with pytest.warns(ConvergenceWarning) as caught:
        fit_path(*study("quasi-complete", digits), lambdas=[0])
    assert "separated" in str(caught[-1].message)
    with pytest.raises(ValueError, match="unpenalised columns separate"):
        fit_path(*study("quasi-complete", digits), penalty_factors=np.arange(18) == 17)


@pytest.mark.parametrize("limit", ["PIVOTS_PER_TERM", "MAX_ROUNDS"])
def test_a_check_that_reaches_its_limit_of_work_claims_nothing(limit, monkeypatch):
    monkeypatch.setattr(f"solver.separation.{limit}", 0)
    fit = fit_newton(*study("none", 11))
    assert fit.separation == "undetermined"
    assert not fit.separated
    assert not fit.converged
