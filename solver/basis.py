"""Replacing nearly dependent terms, on which neither Newton's method nor a linear programme is reliable."""

import numpy as np

from solver.kernels.jit import Floats

# Terms are nearly dependent if a singular value is between these shares of the largest. Exact dependence is harmless.
EXACT, WEAK = 1e-14, 1e-4
# What the other terms leave of a standardised term is rounding if it is under this, as in R's lm.
ROUNDED = 1e-7


def stable_basis(Z: Floats) -> Floats:
    """Return B (terms, k), so that B' Z can stand for the standardised terms Z (terms, n), with the intercept first.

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
        if (size := np.sqrt(np.mean((mix @ Z) ** 2))) > ROUNDED:
            basis = np.column_stack([basis, mix / size])
    return basis
