"""The optimality (KKT) conditions: which terms need attention, and when a fit is done."""

import numpy as np

from solver.kernels.jit import Indices, Mask, inline, kernel
from solver.kernels.loss import LogisticProblem, Point, is_limited
from solver.kernels.products import add_dots, dot

# From a cold start nearly every term looks wanted, so only the worst few enter at a time.
MOST_NEWCOMERS = 32


@kernel
def pull(gradient: float, limited: bool) -> float:
    """Return how fast the objective's smooth part falls as a term leaves 0 in its best permitted direction."""
    return -gradient if limited else abs(gradient)


@kernel
def violation(beta: float, gradient: float, l1: float, limited: bool) -> float:
    """Return how far one term is from its condition, given the gradient of the smooth part of the objective."""
    if beta == 0:
        return max(pull(gradient, limited) - l1, 0.0)
    return abs(gradient + (l1 if beta > 0 else -l1))


@kernel
def screened_residual(problem: LogisticProblem, point: Point, terms: Indices, lam: float) -> float:
    """Return the largest violation among `terms`."""
    worst = 0.0
    for j in terms:
        gradient = point.gradient[j] + lam * problem.l2[j] * point.beta[j]
        worst = max(worst, violation(point.beta[j], gradient, lam * problem.l1[j], is_limited(problem, j)))
    return worst


@kernel
def full_residual(problem: LogisticProblem, point: Point, screened: Indices, lam: float, bar: float) -> float:
    """Return the largest violation of all, for `bar` <= `lam`.

    Outside `screened`, the gradient becomes exact wherever it could reach `bar` * l1. Elsewhere a bound on
    its size is kept in its place, which proves that the term is optimal at zero and saves reading its column.
    """
    known = _mask(screened, len(point.beta))
    ratio, remainder = _change_since_check(problem, point)
    doubtful = np.empty(len(known), np.int64)
    count = 0
    for j in range(len(known)):
        if not known[j]:
            # Cauchy-Schwarz, for a column of weighted norm 1. The bound is kept negative, the sign that pulls.
            point.gradient[j] = -abs(ratio * point.gradient[j]) - remainder
            if not -point.gradient[j] < bar * problem.l1[j]:
                doubtful[count] = j
                count += 1
    gradient = np.zeros(count)
    add_dots(gradient, problem.Z, doubtful[:count], 0, point.errors)
    for k in range(count):
        point.gradient[doubtful[k]] = gradient[k]
    among_doubtful = screened_residual(problem, point, doubtful[:count], lam)
    return max(screened_residual(problem, point, screened, lam), among_doubtful)


@inline
def _change_since_check(problem: LogisticProblem, point: Point) -> tuple[float, float]:
    """Write the errors as a multiple of those last checked plus a remainder, and return the two sizes."""
    ratio = dot(point.errors, point.checked) / dot(point.checked, point.checked)
    square = 0.0
    for i in range(len(point.errors)):
        square += (point.errors[i] - ratio * point.checked[i]) ** 2 / problem.w[i]
        point.checked[i] = point.errors[i]
    return ratio, np.sqrt(square)


@kernel
def candidates(problem: LogisticProblem, point: Point, working: Indices, bar: float) -> Indices:
    """Return the working set, the non-zero terms, and the terms that would enter at lambda = `bar`."""
    kept = _mask(working, len(point.beta))
    found = np.empty(len(kept), np.int64)
    count = 0
    for j in range(len(kept)):
        if kept[j] or point.beta[j] != 0 or pull(point.gradient[j], is_limited(problem, j)) >= bar * problem.l1[j]:
            found[count] = j
            count += 1
    return found[:count]


@kernel
def newcomers(problem: LogisticProblem, point: Point, screened: Indices, working: Indices, lam: float) -> Indices:
    """Return the terms outside the working set that belong in it: the non-zero ones and the worst violators."""
    inside = _mask(working, len(point.beta))
    found = np.empty(len(screened), np.int64)
    count = 0
    excess = np.zeros(len(screened))
    for k, j in enumerate(screened):
        if inside[j]:
            continue
        if point.beta[j] != 0:
            found[count] = j
            count += 1
        else:
            excess[k] = pull(point.gradient[j], is_limited(problem, j)) - lam * problem.l1[j]
    for _ in range(max(MOST_NEWCOMERS, len(working))):
        worst = np.argmax(excess)
        if excess[worst] <= 0:
            break
        found[count] = screened[worst]
        excess[worst] = 0.0
        count += 1
    return found[:count]


@kernel
def _mask(terms: Indices, length: int) -> Mask:
    mask = np.zeros(length, np.bool_)
    for j in terms:
        mask[j] = True
    return mask
