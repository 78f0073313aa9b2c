"""Whether a plane separates the classes, in which case the likelihood has no maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from solver.kernels.jit import Floats

Kind = Literal["none", "quasi-complete", "complete"]
Bounds = Sequence[tuple[int | None, int | None]]
# A signed score within FEASIBLE of zero is on the plane; a total or a margin under CLEAR is rounding.
FEASIBLE, CLEAR = 1e-10, 1e-7
ROWS_PER_ROUND = 1000


@dataclass(frozen=True)
class Separation:
    kind: Kind
    margin: float  # the best smallest signed score, with every coefficient in [-1, 1]


def separates(Z: Floats, y: Floats, beta: Floats) -> bool:
    """Whether this plane itself proves complete separation, which saves solving for one."""
    return bool(((2 * y - 1) * (beta @ Z)).min() > CLEAR * np.abs(beta).max())


def find_separation(Z: Floats, y: Floats, *, non_negative: bool = False) -> Separation:
    """Decide by linear programming, for standardised terms Z (terms, n) that include the intercept."""
    if len(Z) == 2 and _overlap(Z[1, y == 0], Z[1, y == 1]):  # as for a calibration slope, which needs no programme
        return Separation("none", 0.0)
    signed = (Z * (2 * y - 1)).T
    bounds = [(-1, 1)] + [(0 if non_negative else -1, 1)] * (len(Z) - 1)
    # Is there a plane with no case on its wrong side and some case off it?
    if _maximise(signed.sum(axis=0), signed, bounds) <= CLEAR:
        return Separation("none", 0.0)
    # Is there one with every case off it? The added last variable is the margin.
    with_margin = np.column_stack([signed, -np.ones(len(y))])
    margin = _maximise(np.eye(len(Z) + 1)[-1], with_margin, [*bounds, (None, None)])
    return Separation("complete", margin) if margin > CLEAR else Separation("quasi-complete", 0.0)


def _overlap(first: Floats, second: Floats) -> bool:
    return bool(min(first.max() - second.min(), second.max() - first.min()) > CLEAR)


def _maximise(gain: Floats, rows: Floats, bounds: Bounds) -> float:
    """The largest gain . b with rows @ b >= 0 and b within `bounds`.

    Few rows bind, so rows join the programme only when they are violated; its size then does not grow with n.
    """
    from scipy.optimize import linprog  # slow to import, and most paths never need it

    options = {"primal_feasibility_tolerance": FEASIBLE, "dual_feasibility_tolerance": FEASIBLE}
    # The gain grows with n, and HiGHS can give up on a large one at tolerances this tight.
    size = max(np.abs(gain).max(), 1.0)
    used = np.arange(len(rows)) < ROWS_PER_ROUND
    while True:
        result = linprog(-gain / size, A_ub=-rows[used], b_ub=np.zeros(used.sum()), bounds=bounds, options=options)
        if not result.success:
            raise ValueError(f"the check for separation failed: {result.message}")
        scores = np.where(used, 0.0, rows @ result.x)
        worst = np.argsort(scores)[:ROWS_PER_ROUND]
        if scores[worst[0]] >= -FEASIBLE:
            return float(-result.fun * size)
        used[worst[scores[worst] < 0]] = True
