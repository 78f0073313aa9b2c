"""The inner loop: minimise the penalised quadratic (IRLS) approximation over a working set of terms."""

from typing import NamedTuple

import numpy as np

from solver.kernels import cholesky
from solver.kernels.jit import Floats, Indices, Mask, inline, kernel
from solver.kernels.loss import LogisticProblem, Point, fill_gram, is_limited
from solver.kernels.products import add_multiple
from solver.kernels.screening import pull, violation

MAX_SWEEPS = 100
# Keeps H positive definite for dependent columns. It changes the steps, never the solution.
DAMPING = 1e-11


class Quadratic(NamedTuple):
    """The Hessian of the smooth part of the objective, taken at some earlier point."""

    terms: Indices  # (m,), the working set
    curvature: Floats  # (n,), the IRLS weights at that point
    H: Floats  # (m, m)
    factor: cholesky.Factor  # of H over the non-zero terms, by position in `terms`
    uses: Indices  # (1,), how often it has been minimised


@kernel
def empty_quadratic(curvature: Floats) -> Quadratic:
    factor = cholesky.Factor(np.empty((0, 0)), np.empty(0, np.int64), np.zeros(1, np.int64))
    return Quadratic(np.empty(0, np.int64), curvature.copy(), np.empty((0, 0)), factor, np.zeros(1, np.int64))


@kernel
def extend(old: Quadratic, problem: LogisticProblem, lam: float, newcomers: Indices) -> Quadratic:
    """Add terms to the working set, at the cost of their own rows of H."""
    first = len(old.terms)
    size = first + len(newcomers)
    terms = np.empty(size, np.int64)
    H = np.empty((size, size))
    for k in range(size):
        terms[k] = old.terms[k] if k < first else newcomers[k - first]
    for row in range(first):
        for column in range(first):
            H[row, column] = old.H[row, column]
    fill_gram(problem.Z, old.curvature, terms, first, H)
    for k in range(first, size):
        H[k, k] += lam * problem.l2[terms[k]] + DAMPING * (H[k, k] + DAMPING)
    return Quadratic(terms, old.curvature, H, cholesky.with_room(old.factor, size), old.uses)


@kernel
def minimise(quadratic: Quadratic, problem: LogisticProblem, point: Point, lam: float, tolerance: float) -> Floats:
    """Return the minimiser over the working set. Sweeps find the signs, and Cholesky solves for the sizes."""
    quadratic.uses[0] += 1
    size = len(quadratic.terms)
    beta = np.empty(size)
    gradient = np.empty(size)
    l1 = np.empty(size)
    limited = np.empty(size, np.bool_)
    for k, j in enumerate(quadratic.terms):
        beta[k] = point.beta[j]
        l1[k] = lam * problem.l1[j]
        limited[k] = is_limited(problem, j)
        gradient[k] = point.gradient[j] + lam * problem.l2[j] * beta[k]
    for _ in range(MAX_SWEEPS):
        _sweep(quadratic.H, beta, gradient, l1, limited)
        while not _step_on_active_set(quadratic, beta, gradient, l1, limited):
            pass
        worst = 0.0
        for k in range(size):
            worst = max(worst, violation(beta[k], gradient[k], l1[k], limited[k]))
        if worst <= tolerance:
            break
    return beta


@inline
def _sweep(H: Floats, beta: Floats, gradient: Floats, l1: Floats, limited: Mask) -> None:
    """Run one cycle of coordinate descent with soft-thresholding."""
    for k in range(len(beta)):
        z = H[k, k] * beta[k] - gradient[k]
        updated = np.sign(z) * max(pull(-z, limited[k]) - l1[k], 0.0) / H[k, k]
        if updated != beta[k]:
            add_multiple(gradient, updated - beta[k], H[k])
            beta[k] = updated


@inline
def _step_on_active_set(quadratic: Quadratic, beta: Floats, gradient: Floats, l1: Floats, limited: Mask) -> bool:
    """Head for the exact minimiser with the present signs. Return false if a term reached zero on the way."""
    active = _factor_active_set(quadratic, beta)
    step = np.empty(len(active))
    for position, k in enumerate(active):
        step[position] = -gradient[k] - l1[k] * np.sign(beta[k])
    cholesky.solve(quadratic.factor, step)
    length = 1.0
    leaving = -1
    for position, k in enumerate(active):
        if (l1[k] > 0 or limited[k]) and beta[k] * (beta[k] + length * step[position]) < 0:
            length = -beta[k] / step[position]
            leaving = k
    for position, k in enumerate(active):
        moved = beta[k] + length * step[position]
        # A term that ties with the one leaving can round to just below 0.
        beta[k] = 0.0 if k == leaving or (limited[k] and moved < 0) else moved
        add_multiple(gradient, length * step[position], quadratic.H[k])
    return leaving < 0


@inline
def _factor_active_set(quadratic: Quadratic, beta: Floats) -> Indices:
    """Make the factor cover just the non-zero terms, and return them in its order."""
    factor = quadratic.factor
    covered = np.zeros(len(beta), np.int64)
    for position in range(factor.size[0] - 1, -1, -1):
        covered[factor.order[position]] = 1
        if beta[factor.order[position]] == 0:
            cholesky.remove(factor, position)
    for k in range(len(beta)):
        if beta[k] != 0 and not covered[k]:
            cholesky.append(factor, quadratic.H, k)
    return factor.order[: factor.size[0]]
