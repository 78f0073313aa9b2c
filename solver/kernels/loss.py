"""The weighted logistic loss and its first two derivatives."""

import math
from typing import NamedTuple

import numpy as np

from solver.kernels.jit import Floats, Indices, inline, kernel
from solver.kernels.products import add_dots, add_multiple, add_rows

# Rows taken at a time, so that a block of Z is read from memory once and then from the cache.
BLOCK = 1024
EXP_SERIES = np.array([1 / math.factorial(k) for k in range(12, -1, -1)])
ATANH_SERIES = np.array([1 / (2 * k + 1) for k in range(15, -1, -1)])


class LogisticProblem(NamedTuple):
    """Minimise -sum_i w_i loglik_i + lambda * sum_j (l1_j |beta_j| + l2_j beta_j^2 / 2)."""

    Z: Floats  # (terms, n)
    y: Floats  # (n,)
    w: Floats  # (n,)
    l1: Floats  # (terms,)
    l2: Floats  # (terms,)
    non_negative: bool = False  # holds every term but the intercept at or above 0


class Point(NamedTuple):
    """The current coefficients, and what `evaluate` found there."""

    beta: Floats  # (terms,)
    gradient: Floats  # (terms,), of the loss alone
    errors: Floats  # (n,), w (p - y)
    curvature: Floats  # (n,), w p (1 - p): the IRLS weights
    checked: Floats  # (n,), the errors when the gradient last covered every term


@kernel
def is_limited(problem: LogisticProblem, term: int) -> bool:
    """Return whether the term may not go below 0."""
    return problem.non_negative and term > 0


@kernel
def start_at(problem: LogisticProblem, beta: Floats) -> tuple[Point, float]:
    """Return a point that is evaluated over every term, and its loss."""
    count, n = problem.Z.shape
    point = Point(beta.copy(), np.empty(count), np.empty(n), np.empty(n), np.zeros(n))
    loss = evaluate(problem, point, np.arange(count))
    add_multiple(point.checked, 1.0, point.errors)
    return point, loss


@kernel
def evaluate(problem: LogisticProblem, point: Point, terms: Indices) -> float:
    """Return the loss at `point.beta`, which is zero outside `terms`, and update the rest of `point`."""
    n = len(problem.y)
    active = np.empty(len(terms), np.int64)
    count = 0
    for j in terms:
        if point.beta[j] != 0:
            active[count] = j
            count += 1
    loss = 0.0
    gradient = np.zeros(len(terms))
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        eta = np.zeros(stop - start)
        errors = point.errors[start:stop]
        add_rows(eta, problem.Z, active[:count], start, point.beta)
        loss += _link(eta, problem.y[start:stop], problem.w[start:stop], errors, point.curvature[start:stop])
        add_dots(gradient, problem.Z, terms, start, errors)
    for k, j in enumerate(terms):
        point.gradient[j] = gradient[k]
    return loss


@kernel
def penalty(problem: LogisticProblem, beta: Floats, terms: Indices) -> float:
    """Return the penalty at lambda = 1."""
    total = 0.0
    for j in terms:
        total += problem.l1[j] * abs(beta[j]) + problem.l2[j] * beta[j] ** 2 / 2
    return total


@kernel
def fill_gram(Z: Floats, curvature: Floats, terms: Indices, first: int, gram: Floats) -> None:
    """Fill the rows and columns of `gram`, Z diag(curvature) Z' over `terms`, from `first` on."""
    n = len(curvature)
    size = len(terms)
    gram[first:] = 0.0
    for start in range(0, n, BLOCK):
        weights = curvature[start : start + BLOCK]
        weighted = np.empty(len(weights))
        for row in range(first, size):
            z = Z[terms[row], start:]
            for i in range(len(weights)):
                weighted[i] = weights[i] * z[i]
            add_dots(gram[row], Z, terms[: row + 1], start, weighted)
    for row in range(first, size):
        for column in range(row):
            gram[column, row] = gram[row, column]


@inline
def _link(eta: Floats, y: Floats, w: Floats, errors: Floats, curvature: Floats) -> float:
    loss = 0.0
    for i in range(len(eta)):
        sign = 1 - 2 * y[i]
        against = sign * eta[i]  # the log-odds of the wrong class
        e = exp_negative(abs(against))
        larger = 1 / (1 + e)
        errors[i] = w[i] * sign * (larger if against > 0 else e * larger)
        curvature[i] = w[i] * e * larger * larger
        loss += w[i] * (max(against, 0.0) + log1p_unit(e))
    return loss


# The C library's exp and log1p keep `_link` from vectorising; these series do not.


@kernel
def exp_negative(x: float) -> float:
    """Return exp(-x) for x >= 0, as 2^-k exp(r) with |r| <= log(2) / 2."""
    halvings = min(x, 700.0) * (1 / math.log(2))
    k = np.int32(halvings + 0.5)
    r = (k - halvings) * math.log(2)
    total = 0.0
    for term in range(len(EXP_SERIES)):
        total = total * r + EXP_SERIES[term]
    power: float = np.int64((1023 - k) << 52).view(np.float64)
    return total * power


@kernel
def log1p_unit(x: float) -> float:
    """Return log(1 + x) for 0 <= x <= 1, as 2 atanh(x / (2 + x))."""
    s = x / (2 + x)
    total = 0.0
    for term in range(len(ATANH_SERIES)):
        total = total * (s * s) + ATANH_SERIES[term]
    return 2 * s * total
