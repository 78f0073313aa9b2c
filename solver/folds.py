"""The paths of a cross-validation's folds, which can be advanced down the grid together."""

import warnings
from typing import NamedTuple

import numpy as np

from solver.design import standardise
from solver.kernels.descent import descend
from solver.kernels.jit import Floats, Indices, Mask, inline, kernel
from solver.kernels.loss import LogisticProblem, exp_negative, log1p_unit
from solver.kernels.products import add_multiple, dot
from solver.path import MAX_ITERATIONS, TOLERANCE, ConvergenceWarning

# glmnet clips probabilities to [1e-5, 1 - 1e-5] in the deviance.
CLIP = float(np.log(1e5 - 1))


class Folds(NamedTuple):
    """The cases, and how each fold splits and prepares them. Every fold trains on both classes."""

    columns: Floats  # (p, n), NaN where a value is missing
    y: Floats  # (n,), 0 or 1
    weights: Floats  # (n,), positive
    training: Mask  # (folds, n)
    held_out: Mask  # (folds, n)
    fill: Floats  # (folds, p), for missing values
    low: Floats  # (folds, p), the limits to which values are clipped
    high: Floats  # (folds, p)
    kept: Mask  # (folds, p), the features that the fold may use


class Penalty(NamedTuple):
    """The part of a `LogisticProblem` that all folds share."""

    l1: Floats  # (p + 1,)
    l2: Floats  # (p + 1,)
    non_negative: bool


class Paths(NamedTuple):
    """What is known of each fold so far."""

    beta: Floats  # (folds, solved, p + 1), standardised, with the intercept first
    means: Floats  # (folds, p)
    factors: Floats  # (folds, p), 1 / SD; 0 for a feature that is constant or not kept
    deviances: Floats  # (folds, lambdas), the mean over the held-out rows


class FoldPaths:
    """Solves `fit_path`'s problem on each fold's training rows, as far down the decreasing `lambdas` as is asked."""

    def __init__(self, folds: Folds, lambdas: Floats, alpha: float, non_negative: bool) -> None:
        count, p = folds.fill.shape
        self._folds = folds
        self._lambdas = np.array(lambdas)
        penalised = np.append(0.0, np.ones(p))
        self._penalty = Penalty(alpha * penalised, (1 - alpha) * penalised, bool(non_negative))
        beta = np.empty((count, 0, p + 1))
        deviances = np.empty((count, len(lambdas)))
        self._paths = Paths(beta, np.empty((count, p)), np.empty((count, p)), deviances)
        self.solved = 0  # the number of lambdas

    @property
    def deviances(self) -> Floats:
        return self._paths.deviances[:, : self.solved]

    def advance(self, steps: int) -> None:
        lambdas = self._lambdas[: self.solved + steps]
        count, _, terms = self._paths.beta.shape
        beta = np.zeros((count, len(lambdas), terms))
        beta[:, : self.solved] = self._paths.beta
        self._paths = self._paths._replace(beta=beta)
        residual = _advance(self._folds, self._paths, self.solved, lambdas, self._penalty, MAX_ITERATIONS)
        self.solved = len(lambdas)
        if not residual <= TOLERANCE:
            warnings.warn(f"a fold did not converge; worst KKT residual {residual:.1e}", ConvergenceWarning, 2)

    def raw(self) -> tuple[Floats, Floats]:
        """Return the intercepts (folds, solved) and the coefficients (folds, solved, p) on the scale of the columns."""
        beta = self._paths.beta
        coefficients = beta[..., 1:] * self._paths.factors[:, None]
        return beta[..., 0] - np.vecdot(coefficients, self._paths.means[:, None]), coefficients


@kernel
def _advance(folds: Folds, paths: Paths, first: int, lambdas: Floats, penalty: Penalty, max_iterations: int) -> float:
    """Solve and score every fold at the lambdas from `first` on, and return the largest KKT residual.

    A fold's standardised matrix is built again on each call: keeping them all would take 20 times the data's memory.
    """
    worst = 0.0
    for fold in range(len(folds.training)):
        rows, y, w = _cases(folds, folds.training[fold])
        Z = _standardised(folds, paths, fold, rows, w, first == 0)
        path = paths.beta[fold]
        if first == 0:
            path[0, 0] = np.log(dot(w, y) / (1 - dot(w, y)))
        problem = LogisticProblem(Z, y, w, penalty.l1, penalty.l2, penalty.non_negative)
        for residual in descend(problem, path, first, lambdas, TOLERANCE, max_iterations):
            worst = max(worst, residual)
        _score(folds, paths, fold, first, len(lambdas))
    return worst


@kernel
def _cases(folds: Folds, chosen: Mask) -> tuple[Indices, Floats, Floats]:
    """Return the chosen rows, their labels, and their weights scaled to sum to 1."""
    rows = np.empty(len(chosen), np.int64)
    y = np.empty(len(chosen))
    w = np.empty(len(chosen))
    count = 0
    total = 0.0
    for i in range(len(chosen)):
        if chosen[i]:
            rows[count] = i
            y[count] = folds.y[i]
            w[count] = folds.weights[i]
            count = count + 1
            total = total + folds.weights[i]
    for i in range(count):
        w[i] /= total
    return rows[:count], y[:count], w[:count]


@inline
def _standardised(folds: Folds, paths: Paths, fold: int, rows: Indices, w: Floats, is_new: bool) -> Floats:
    """Return Z (p + 1, rows) of the fold's training rows. A new fold first learns its means and SDs from them."""
    Z = np.empty((len(folds.columns) + 1, len(rows)))
    for i in range(len(rows)):
        Z[0, i] = 1.0
    for j in range(len(folds.columns)):
        z = Z[j + 1]
        if is_new:
            _prepare(z, folds, fold, j, rows, 0.0, 1.0 if folds.kept[fold, j] else 0.0)
            paths.means[fold, j], scale = standardise(z, w)
            paths.factors[fold, j] = 1 / scale if scale > 1e-300 else 0.0
        else:
            _prepare(z, folds, fold, j, rows, paths.means[fold, j], paths.factors[fold, j])
    return Z


@kernel
def _prepare(out: Floats, folds: Folds, fold: int, j: int, rows: Indices, mean: float, factor: float) -> None:
    """Write these rows of feature j to `out`, after filling, clipping, centring and scaling them."""
    column = folds.columns[j]
    fill = folds.fill[fold, j]
    low = folds.low[fold, j]
    high = folds.high[fold, j]
    for i in range(len(rows)):
        out[i] = column[np.uint64(rows[i])]  # unsigned, so that there is no test for a negative index
    for i in range(len(rows)):
        value = fill if np.isnan(out[i]) else out[i]
        out[i] = (min(max(value, low), high) - mean) * factor


@inline
def _score(folds: Folds, paths: Paths, fold: int, first: int, stop: int) -> None:
    """Store the deviance of the fold's held-out rows at these lambdas."""
    rows, y, w = _cases(folds, folds.held_out[fold])
    beta = paths.beta[fold]
    z = np.empty(len(rows))
    for k in range(first, stop):
        eta = np.zeros(len(rows))
        for j in range(len(folds.columns)):
            if beta[k, j + 1] != 0:
                _prepare(z, folds, fold, j, rows, paths.means[fold, j], paths.factors[fold, j])
                add_multiple(eta, beta[k, j + 1], z)
        loss = 0.0
        for i in range(len(rows)):
            against = min(max((1 - 2 * y[i]) * (beta[k, 0] + eta[i]), -CLIP), CLIP)  # the log-odds of the wrong class
            loss += w[i] * (max(against, 0.0) + log1p_unit(exp_negative(abs(against))))
        paths.deviances[fold, k] = 2 * loss
