"""The outer loop, down the lambdas, and the middle loop, a quadratic approximation at a time."""

import numpy as np

from solver.kernels.jit import Floats, Indices, inline, kernel
from solver.kernels.loss import LogisticProblem, Point, evaluate, is_limited, penalty, start_at
from solver.kernels.quadratic import Quadratic, empty_quadratic, extend, minimise
from solver.kernels.screening import candidates, full_residual, newcomers, screened_residual

MAX_HALVINGS = 60
# Near the solution the objective falls by less than the rounding in its own sum.
ROUNDING = 1e-13
# A step that leaves more than this share of the KKT residual is slow, or has stalled.
SLOW = 0.01
STALLED = 0.7


@kernel
def descend(
    problem: LogisticProblem, path: Floats, first: int, lambdas: Floats, tolerance: float, max_iterations: int
) -> Floats:
    """Fill `path` (k, terms) from row `first` on with the solutions at the decreasing `lambdas` (k,).

    The earlier rows hold their solutions; if there are none, row 0 holds the start. Returns the KKT residuals.
    """
    residuals = np.empty(len(lambdas) - first)
    point, loss = start_at(problem, path[max(first - 1, 0)])
    quadratic = empty_quadratic(point.curvature)
    bar = 2 * lambdas[first] - lambdas[max(first - 1, 0)]
    for k in range(first, len(lambdas)):
        screened = candidates(problem, point, quadratic.terms, bar)
        if k >= 2:
            loss = _extrapolate(problem, point, screened, loss, path[:k], lambdas[: k + 1])
        # The strong rule (Tibshirani and others 2012): below this, a term is unlikely to enter at the next lambda.
        bar = 2 * lambdas[min(k + 1, len(lambdas) - 1)] - lambdas[k]
        quadratic, loss, residuals[k - first] = _solve(
            problem, point, screened, quadratic, loss, lambdas[k], bar, tolerance, max_iterations
        )
        for j in range(len(point.beta)):
            path[k, j] = point.beta[j]
    return residuals


@inline
def _solve(
    problem: LogisticProblem,
    point: Point,
    screened: Indices,
    quadratic: Quadratic,
    loss: float,
    lam: float,
    bar: float,
    tolerance: float,
    max_iterations: int,
) -> tuple[Quadratic, float, float]:
    """Move `point` to the solution at one lambda. Returns the last quadratic, the loss and the residual."""
    residual = previous = np.inf
    for left in range(max(max_iterations, 0), -1, -1):
        residual = screened_residual(problem, point, screened, lam)
        if residual <= tolerance or not left:
            residual = full_residual(problem, point, screened, lam, bar)
            if residual <= tolerance or not left:
                break
            screened = candidates(problem, point, quadratic.terms, lam)
            previous = np.inf
        # The old Hessian is kept while it works. A new one costs about a step for every eight terms.
        paid_for = 8 * quadratic.uses[0] >= len(quadratic.terms)
        if residual > (SLOW if paid_for else STALLED) * previous:
            quadratic = empty_quadratic(point.curvature)
        entering = newcomers(problem, point, screened, quadratic.terms, lam)
        if len(entering):
            quadratic = extend(quadratic, problem, lam, entering)
        target = minimise(quadratic, problem, point, lam, max(0.1 * tolerance, 1e-4 * residual))
        loss = _step(problem, point, screened, loss, lam, quadratic.terms, target)
        previous = residual
    return quadratic, loss, residual


@inline
def _extrapolate(
    problem: LogisticProblem, point: Point, screened: Indices, loss: float, path: Floats, lambdas: Floats
) -> float:
    """Warm start: carry each coefficient on along its last few solutions, keeping its sign."""
    last = lambdas[-2] / lambdas[-1]
    gap = lambdas[-3] / lambdas[-2]
    reach = np.log(last) / np.log(gap)
    if not 0 < reach < 2:
        return loss
    even = len(path) > 2 and abs(reach - 1) + abs(lambdas[-4] / lambdas[-3] - gap) < 1e-6
    target = np.empty(len(screened))
    for k, j in enumerate(screened):
        target[k] = path[-1, j] + reach * (path[-1, j] - path[-2, j])
        if even and path[-3, j] != 0:
            target[k] += path[-1, j] - 2 * path[-2, j] + path[-3, j]
        if (problem.l1[j] > 0 or is_limited(problem, j)) and target[k] * path[-1, j] <= 0:
            target[k] = 0.0
    return _step(problem, point, screened, loss, lambdas[-1], screened, target)


@kernel
def _step(
    problem: LogisticProblem, point: Point, screened: Indices, loss: float, lam: float, terms: Indices, target: Floats
) -> float:
    """Move `terms` to `target`, halving the step until the objective does not rise. Returns the loss."""
    ceiling = (loss + lam * penalty(problem, point.beta, screened)) * (1 + ROUNDING)
    origin = np.empty(len(terms))
    for k, j in enumerate(terms):
        origin[k] = point.beta[j]
    for halvings in range(MAX_HALVINGS + 1):
        length = 0.5**halvings
        for k, j in enumerate(terms):
            moved = (1 - length) * origin[k] + length * target[k]
            point.beta[j] = moved if halvings < MAX_HALVINGS else origin[k]
        loss = evaluate(problem, point, screened)
        if loss + lam * penalty(problem, point.beta, screened) <= ceiling:
            break
    return loss
