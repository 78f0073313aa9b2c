"""Tiny fits that make numba load the kernels from its cache, or else compile them."""

import numpy as np

from solver.folds import FoldPaths, Folds
from solver.newton import fit_newton
from solver.path import fit_path
from solver.quantiles import weighted_quantiles


def load_newton() -> None:
    fit_newton([[0.0], [1.0]], [0, 1])  # a plane separates these, so the slow import of scipy.optimize is not needed


def load_paths() -> None:
    X = np.array([[0.0], [1.0]])
    y = np.array([0.0, 1.0])
    rows = np.ones((1, 2), bool)
    fit_path(X, y, lambdas=[0.1])
    fill, low, high = weighted_quantiles(X, np.ones((1, 2)), [0.5, 0.0, 1.0])
    folds = Folds(X.T.copy(), y, np.ones(2), rows, rows, fill, low, high, np.ones((1, 1), bool))
    FoldPaths(folds, np.array([0.1]), 1.0, False).advance(1)
