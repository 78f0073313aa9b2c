"""Why a likelihood may have no single maximum: a plane separates the classes, or the terms are nearly dependent."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
lazy from scipy.optimize import linprog  # slow to import, and most paths never need it

from solver.kernels.jit import Floats

Kind = Literal["none", "quasi-complete", "complete", "undetermined"]
SEPARATED = ("quasi-complete", "complete")
Bounds = Sequence[tuple[int | None, int | None]]
# A signed score within FEASIBLE of zero is on the plane; a total or a margin under CLEAR is rounding.
FEASIBLE = 1e-10
CLEAR = 1e-7
ROWS_PER_ROUND = 1000
# The work is bounded by counts, so that the answer does not depend on the machine's speed.
MAX_ROUNDS = 20
PIVOTS_PER_TERM = 100
# Terms are nearly dependent if a singular value is between these shares of the largest. Exact dependence is harmless.
EXACT = 1e-14
WEAK = 1e-4
# What the other terms leave of a standardised term is rounding if it is under this, as in R's lm.
ROUNDED = 1e-7


@dataclass(frozen=True)
class Separation:
    kind: Kind
    margin: float  # the best smallest signed score, with every coefficient of the `stable_basis` in [-1, 1]


def separates(Z: Floats, y: Floats, beta: Floats) -> bool:
    """Return whether this plane itself proves complete separation, which saves solving for one."""
    return bool(((2 * y - 1) * (beta @ Z)).min() > CLEAR * np.abs(beta).max())


def find_separation(Z: Floats, y: Floats, *, non_negative: bool = False) -> Separation:
    """Decide by linear programming, for standardised terms Z (terms, n) that include the intercept.

    The kind is "undetermined" if a programme fails or reaches its limit of work.
    """
    if len(Z) == 2 and _overlap(Z[1, y == 0], Z[1, y == 1]):  # as for a calibration slope, which needs no programme
        return Separation("none", 0.0)
    if not non_negative:  # which bounds the coefficients of the terms themselves
        Z = stable_basis(Z).T @ Z
    signed = (Z * (2 * y - 1)).T
    bounds = [(-1, 1)] + [(0 if non_negative else -1, 1)] * (len(Z) - 1)
    # Is there a plane with no case on its wrong side and some case off it?
    total = _maximise(signed.sum(axis=0), signed, bounds)
    if total is None:
        return Separation("undetermined", 0.0)
    if total <= CLEAR:
        return Separation("none", 0.0)
    # Is there one with every case off it? The added last variable is the margin.
    with_margin = np.column_stack([signed, -np.ones(len(y))])
    margin = _maximise(np.eye(len(Z) + 1)[-1], with_margin, [*bounds, (None, None)])
    if margin is None:
        return Separation("undetermined", 0.0)
    return Separation("complete", margin) if margin > CLEAR else Separation("quasi-complete", 0.0)


def _overlap(first: Floats, second: Floats) -> bool:
    return bool(min(first.max() - second.min(), second.max() - first.min()) > CLEAR)


def _maximise(gain: Floats, rows: Floats, bounds: Bounds) -> float | None:
    """Return the largest gain . b with rows @ b >= 0 and b within `bounds`, or None if it is not found.

    Few rows bind, so rows join the programme only when they are violated; its size then does not grow with n.
    """
    options = {
        "primal_feasibility_tolerance": FEASIBLE,
        "dual_feasibility_tolerance": FEASIBLE,
        "maxiter": PIVOTS_PER_TERM * len(gain),
    }
    # The gain grows with n, and HiGHS can give up on a large one at tolerances this tight.
    size = max(np.abs(gain).max(), 1.0)
    used = np.arange(len(rows)) < ROWS_PER_ROUND
    for _ in range(MAX_ROUNDS):
        result = linprog(-gain / size, A_ub=-rows[used], b_ub=np.zeros(used.sum()), bounds=bounds, options=options)
        if not result.success:
            return None
        scores = np.where(used, 0.0, rows @ result.x)
        worst = np.argsort(scores)[:ROWS_PER_ROUND]
        if scores[worst[0]] >= -FEASIBLE:
            return float(-result.fun * size)
        used[worst[scores[worst] < 0]] = True
    return None


def stable_basis(Z: Floats) -> Floats:
    """Return B (terms, k), so that B' Z can stand for the standardised terms Z (terms, n), with the intercept first.

    Neither Newton's method nor a linear programme is reliable on nearly dependent terms.

    B is the identity unless some terms are nearly dependent. Then B' Z is orthogonal, by Gram-Schmidt, and a term that
    adds only rounding to the others is left out.
    """
    sizes = np.linalg.svdvals(Z)
    identity = np.eye(len(Z))
    if not ((sizes > EXACT * sizes[0]) & (sizes < WEAK * sizes[0])).any():
        return identity
    basis = identity[:, :0]
    # Terms with few values go first, so they are kept: their exact ties decide quasi-complete separation.
    for mix in identity[np.argsort([len(np.unique(term)) for term in Z], kind="stable")]:
        for _ in range(2):  # the second pass removes the rounding of the first
            mix -= basis @ (basis.T @ (Z @ (mix @ Z))) / Z.shape[1]
        size = np.sqrt(np.mean((mix @ Z) ** 2))
        if size > ROUNDED:
            basis = np.column_stack([basis, mix / size])
    return basis
