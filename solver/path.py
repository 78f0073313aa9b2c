"""The elastic-net logistic regression path, with glmnet's objective and conventions."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from solver.design import Design, amounts, build_design, finite, freeze
from solver.kernels.descent import descend
from solver.kernels.jit import Floats
from solver.kernels.loss import LogisticProblem
from solver.separation import SEPARATED, find_separation

TOLERANCE = 1e-8
MAX_ITERATIONS = 1000
GRID_SIZE = 100
GRID_DEPTH = 1e-4
# Ridge has no lambda_max, so its grid starts where this alpha's would, as in glmnet.
RIDGE_GRID_ALPHA = 1e-3


class ConvergenceWarning(UserWarning):
    """Some lambdas were not solved; `PathFit.converged` says which."""


@dataclass(frozen=True, eq=False)
class PathFit:
    """A solution for each lambda, in the order asked for, on the scale of X."""

    lambdas: Floats  # (k,)
    intercepts: Floats  # (k,)
    coefficients: Floats  # (k, p)
    kkt_residuals: Floats  # (k,), the largest violation of optimality, on the standardised scale
    converged: NDArray[np.bool_]  # (k,)


def fit_path(
    X: ArrayLike,
    y: ArrayLike,
    *,
    lambdas: ArrayLike | None = None,
    alpha: float = 1.0,
    weights: ArrayLike | None = None,
    penalty_factors: ArrayLike | None = None,
    standardize: bool = True,
    non_negative: bool = False,
    max_iterations: int = MAX_ITERATIONS,
) -> PathFit:
    """For X (n, p), y (n,) of 0 and 1, and each lambda, minimise

        -sum_i w_i loglik_i + lambda * sum_j v_j * (alpha |c_j| + (1 - alpha) c_j^2 / 2).

    The `weights` w are scaled to sum to 1 and the `penalty_factors` v to sum to p. c_j is the coefficient
    of column j after standardising with divisor n, or its raw coefficient if `standardize` is false. The
    intercept is free, and `non_negative` holds every c_j at or above 0. `lambdas` defaults to `lambda_grid`.
    Each fit stops at a KKT residual of 1e-8, or with a `ConvergenceWarning` after `max_iterations` quadratic
    approximations. Bad input is a ValueError.
    """
    design = build_design(X, y, weights)
    problem = _problem(design, alpha, penalty_factors, standardize, non_negative)
    start = _null_fit(design, problem)
    grid = _grid(problem, start) if lambdas is None else _checked(lambdas)
    order = np.argsort(-grid, kind="stable")
    beta = np.empty((len(grid), len(start)))
    beta[0] = start
    residuals = descend(problem, beta, 0, grid[order], TOLERANCE, int(max_iterations))
    asked = np.argsort(order)
    intercepts, coefficients = design.to_raw(beta[asked])
    residuals = residuals[asked]
    converged = residuals <= TOLERANCE
    if not converged.all():
        message = f"{(~converged).sum()} of {len(grid)} lambdas did not converge in {max_iterations} iterations"
        warnings.warn(f"{message}; worst KKT residual {residuals.max():.1e}", ConvergenceWarning, 2)
    if not grid.all() and find_separation(design.Z, design.y, non_negative=non_negative).kind in SEPARATED:
        converged &= grid > 0
        warnings.warn("the classes are separated, so lambda = 0 has no solution", ConvergenceWarning, 2)
    return PathFit(freeze(grid), freeze(intercepts), freeze(coefficients), freeze(residuals), freeze(converged))


def lambda_grid(
    X: ArrayLike,
    y: ArrayLike,
    *,
    alpha: float = 1.0,
    weights: ArrayLike | None = None,
    penalty_factors: ArrayLike | None = None,
    standardize: bool = True,
    non_negative: bool = False,
) -> Floats:
    """Return 100 log-spaced lambdas from lambda_max, the least that leaves every penalised term 0, to 1e-4 of it."""
    design = build_design(X, y, weights)
    problem = _problem(design, alpha, penalty_factors, standardize, non_negative)
    return _grid(problem, _null_fit(design, problem))


def _problem(
    design: Design, alpha: float, penalty_factors: ArrayLike | None, standardize: bool, non_negative: bool
) -> LogisticProblem:
    if not 0 <= alpha <= 1:
        raise ValueError(f"alpha must be between 0 and 1, not {alpha}")
    p = len(design.scales)
    factors = np.ones(p) if penalty_factors is None else amounts(penalty_factors, "penalty_factors", p)
    if not factors.any():
        raise ValueError("no column is penalised; use fit_newton for an unpenalised fit")
    factors = factors / factors.max()
    factors *= p / factors.sum()
    # The fit is always made on standardised columns; a raw-scale penalty is converted to that scale.
    units = np.ones(p) if standardize else design.scales
    if not ((units > 1e-100) & (units < 1e100)).all():
        raise ValueError("a column of X is too extreme in size for standardize=False; rescale it")
    l1, l2 = np.zeros((2, p + 1))
    l1[1:] = alpha * factors / units
    l2[1:] = (1 - alpha) * factors / units**2
    return LogisticProblem(design.Z, design.y, design.w, l1, l2, bool(non_negative))


def _null_fit(design: Design, problem: LogisticProblem) -> Floats:
    """Return the fit with only the intercept and the unpenalised columns."""
    beta = design.null_coefficients()
    free = problem.l1 + problem.l2 == 0
    if free.sum() > 1:
        reduced = problem._replace(Z=problem.Z[free], l1=problem.l1[free], l2=problem.l2[free])
        if find_separation(reduced.Z, reduced.y, non_negative=problem.non_negative).kind in SEPARATED:
            raise ValueError("the unpenalised columns separate the classes, so no lambda has a solution")
        # Far tighter than the path's own tolerance, because lambda_max is read from this fit.
        solution = beta[free][None]
        descend(reduced, solution, 0, np.zeros(1), 1e-14, MAX_ITERATIONS)
        beta[free] = solution[0]
    return beta


def _grid(problem: LogisticProblem, null: Floats) -> Floats:
    used = null != 0
    probabilities = 0.5 + 0.5 * np.tanh(0.5 * null[used] @ problem.Z[used])
    score = problem.Z @ (problem.w * (problem.y - probabilities))
    pull = np.maximum(score, 0) if problem.non_negative else np.abs(score)
    l1 = problem.l1 if problem.l1.max() > 1e-200 else RIDGE_GRID_ALPHA * problem.l2
    lambda_max = np.max(pull[l1 > 0] / l1[l1 > 0])
    # Where no column can improve the fit, lambda_max is 0 and any positive grid gives the null model.
    grid: Floats = (lambda_max or 1.0) * GRID_DEPTH ** np.linspace(0, 1, GRID_SIZE)
    return grid


def _checked(lambdas: ArrayLike) -> Floats:
    grid = np.atleast_1d(finite(lambdas, "lambdas")).copy()
    if grid.ndim != 1 or not len(grid) or (grid < 0).any():
        raise ValueError("lambdas must be a non-empty list of numbers, none negative")
    return grid
