"""Vector and matrix products over chosen rows, without copying them."""

import numpy as np

from solver.kernels.jit import Floats, Indices, kernel


@kernel
def dot(a: Floats, b: Floats) -> float:
    """Return the dot product over the length of `a`. `b` may be longer."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def add_multiple(out: Floats, factor: float, source: Floats) -> None:
    """Add `factor` times `source` to `out`. `source` may be longer."""
    for i in range(len(out)):
        out[i] += factor * source[i]


# Both products below read four rows at once, which about doubles the rate at which memory delivers them.


@kernel
def add_dots(out: Floats, Z: Floats, rows: Indices, start: int, v: Floats) -> None:
    """out += Z[rows, start : start + len(v)] @ v."""
    whole = len(rows) - len(rows) % 4
    for k in range(0, whole, 4):
        j0 = rows[k]
        j1 = rows[k + 1]
        j2 = rows[k + 2]
        j3 = rows[k + 3]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(len(v)):
            at = np.uint64(start + i)  # unsigned, so that there is no test for a negative index
            s0 += Z[j0, at] * v[i]
            s1 += Z[j1, at] * v[i]
            s2 += Z[j2, at] * v[i]
            s3 += Z[j3, at] * v[i]
        out[k] += s0
        out[k + 1] += s1
        out[k + 2] += s2
        out[k + 3] += s3
    for k in range(whole, len(rows)):
        out[k] += dot(v, Z[rows[k], start:])


@kernel
def add_rows(out: Floats, Z: Floats, rows: Indices, start: int, beta: Floats) -> None:
    """out += beta[rows] @ Z[rows, start : start + len(out)]."""
    whole = len(rows) - len(rows) % 4
    for k in range(0, whole, 4):
        j0 = rows[k]
        j1 = rows[k + 1]
        j2 = rows[k + 2]
        j3 = rows[k + 3]
        z0 = Z[j0, start:]
        z1 = Z[j1, start:]
        z2 = Z[j2, start:]
        z3 = Z[j3, start:]
        b0 = beta[j0]
        b1 = beta[j1]
        b2 = beta[j2]
        b3 = beta[j3]
        for i in range(len(out)):
            out[i] += b0 * z0[i] + b1 * z1[i] + b2 * z2[i] + b3 * z3[i]
    for j in rows[whole:]:
        add_multiple(out, beta[j], Z[j, start:])
