"""A Cholesky factor that follows the active set as terms enter and leave."""

from typing import NamedTuple

import numpy as np

from solver.kernels.jit import Floats, Indices, kernel
from solver.kernels.products import add_multiple, dot


class Factor(NamedTuple):
    """L with L L' = H[order, order], over the first `size[0]` entries of `order`."""

    L: Floats
    order: Indices
    size: Indices  # (1,), so that kernels can change it


@kernel
def with_room(factor: Factor, room: int) -> Factor:
    """Return the same factor, with room for `room` terms."""
    if room <= len(factor.order):
        return factor
    larger = Factor(np.empty((2 * room, 2 * room)), np.empty(2 * room, np.int64), factor.size)
    for row in range(factor.size[0]):
        larger.order[row] = factor.order[row]
        for column in range(row + 1):
            larger.L[row, column] = factor.L[row, column]
    return larger


@kernel
def append(factor: Factor, H: Floats, term: int) -> None:
    L = factor.L
    order = factor.order
    last = factor.size[0]
    row = L[last]
    for k in range(last):
        row[k] = (H[term, order[k]] - dot(L[k, :k], row)) / L[k, k]
    # Rounding can push the pivot of a dependent column below zero.
    row[last] = np.sqrt(max(H[term, term] - dot(row[:last], row), 1e-13 * H[term, term]))
    order[last] = term
    factor.size[0] += 1


@kernel
def remove(factor: Factor, position: int) -> None:
    """Drop one row, and restore the triangle by Givens rotations."""
    L = factor.L
    size = factor.size[0] - 1
    cosines = np.empty(size)
    sines = np.empty(size)
    for row in range(position, size):
        factor.order[row] = factor.order[row + 1]
        for k in range(position):
            L[row, k] = L[row + 1, k]
        carried = L[row + 1, position]
        for k in range(position, row):
            L[row, k] = cosines[k] * carried + sines[k] * L[row + 1, k + 1]
            carried = cosines[k] * L[row + 1, k + 1] - sines[k] * carried
        L[row, row] = np.hypot(carried, L[row + 1, row + 1])
        cosines[row] = carried / L[row, row]
        sines[row] = L[row + 1, row + 1] / L[row, row]
    factor.size[0] = size


@kernel
def solve(factor: Factor, x: Floats) -> None:
    """Replace x by the solution of L L' solution = x."""
    L = factor.L
    for k in range(len(x)):
        x[k] = (x[k] - dot(L[k, :k], x)) / L[k, k]
    for k in range(len(x) - 1, -1, -1):
        x[k] /= L[k, k]
        add_multiple(x[:k], -x[k], L[k])
