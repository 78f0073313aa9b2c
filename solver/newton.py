"""Maximum-likelihood logistic regression by Newton-Raphson."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from solver.design import Design, build_design, freeze
from solver.kernels.descent import MAX_HALVINGS, ROUNDING
from solver.kernels.jit import Floats
from solver.kernels.loss import LogisticProblem, Point, evaluate, start_at
from solver.separation import SEPARATED, Kind, find_separation, separates, stable_basis

MAX_ITERATIONS = 100
# Bound on the Newton decrement g' H^-1 g, twice the mean log-likelihood still to be gained.
TOLERANCE = 1e-20
# On separated data the loss only tends to its bound, so stop where R's glm roughly does.
SEPARATED_TOLERANCE = 1e-10
# Curvature under this share of the largest is rounding: the direction is flat. So is a slope under LEVEL.
FLAT = 1e-14
LEVEL = 1e-12


@dataclass(frozen=True, eq=False)
class NewtonFit:
    """Estimates on the scale of X. For separated data they only record where the iterations stopped."""

    intercept: float
    coefficients: Floats  # (p,)
    intercept_standard_error: float
    standard_errors: Floats  # (p,); NaN if separated, or for a constant or dependent column
    log_likelihood: float
    converged: bool
    separation: Kind  # if "undetermined", the fit is neither `separated` nor `converged`

    @property
    def separated(self) -> bool:
        return self.separation in SEPARATED


def fit_newton(X: ArrayLike, y: ArrayLike, *, weights: ArrayLike | None = None) -> NewtonFit:
    """Maximise sum_i weights_i loglik_i for X (n, p) and y (n,) of 0 and 1. A weight counts as copies.

    A column that other columns determine, to within 1e-7 of its SD, adds nothing to the fit.
    """
    design = build_design(X, y, weights)
    basis = stable_basis(design.Z)
    stable = replace(design, Z=basis.T @ design.Z)
    point, loss, stopped = _iterate(stable, stable.null_coefficients(), SEPARATED_TOLERANCE)
    separation = "complete" if separates(stable.Z, design.y, point.beta) else find_separation(design.Z, design.y).kind
    exists = separation == "none"
    if exists:
        point, loss, stopped = _iterate(stable, point.beta, TOLERANCE)
    intercept, coefficients = design.to_raw(basis @ point.beta)
    errors = _standard_errors(design, point) if exists else np.full(len(design.Z), np.nan)
    return NewtonFit(
        intercept=float(intercept),
        coefficients=freeze(coefficients),
        intercept_standard_error=float(errors[0]),
        standard_errors=freeze(errors[1:]),
        log_likelihood=-loss * design.total_weight,
        converged=stopped and exists,
        separation=separation,
    )


def _iterate(design: Design, start: Floats, tolerance: float) -> tuple[Point, float, bool]:
    count = len(design.Z)
    problem = LogisticProblem(design.Z, design.y, design.w, np.zeros(count), np.zeros(count))
    point, loss = start_at(problem, start)
    terms = np.arange(count)
    for _ in range(MAX_ITERATIONS):
        direction = _direction(design, point)
        if -point.gradient @ direction <= tolerance:
            return point, loss, True
        origin = point.beta.copy()
        ceiling = loss * (1 + ROUNDING)
        for halvings in range(MAX_HALVINGS):
            point.beta[:] = origin + 0.5**halvings * direction
            loss = evaluate(problem, point, terms)
            if loss <= ceiling:
                break
    return point, loss, False


def _direction(design: Design, point: Point) -> Floats:
    """Return Newton's step, guarded so that it always raises the likelihood at first."""
    root, flat = _inverse_root(design, point)
    direction: Floats = -root @ (root.T @ point.gradient)
    # After an overshoot the likelihood can be sloping but flat. Follow the slope; halving finds the length.
    slope = flat.T @ point.gradient
    steepness = np.linalg.norm(slope)
    if steepness > LEVEL:
        direction -= flat @ slope / steepness * max(np.linalg.norm(point.beta), 1.0)
    return direction


def _inverse_root(design: Design, point: Point) -> tuple[Floats, Floats]:
    """Return R such that R R' is the inverse Hessian, and the flat directions that it leaves out."""
    values, vectors = np.linalg.eigh((design.Z * point.curvature) @ design.Z.T)
    vectors[~design.Z.any(axis=1)] = 0.0  # constant columns stay at exactly 0
    curved = values > FLAT * values[-1]
    return vectors[:, curved] / np.sqrt(values[curved]), vectors[:, ~curved]


def _standard_errors(design: Design, point: Point) -> Floats:
    root, flat = _inverse_root(design, point)
    intercept = root[0] - (design.means / design.scales) @ root[1:]
    errors = np.linalg.norm(np.vstack([intercept, root[1:]]), axis=1) / np.sqrt(design.total_weight)
    errors[1:] /= design.scales
    undetermined = (np.linalg.norm(flat, axis=1) > 1e-6) | (errors == 0)
    return np.where(undetermined, np.nan, errors)
