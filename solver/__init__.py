"""Logistic regression, penalised along a path or by maximum likelihood. Arrays in, frozen results out."""

from solver.newton import NewtonFit, fit_newton
from solver.path import ConvergenceWarning, PathFit, fit_path, lambda_grid

__all__ = ["ConvergenceWarning", "NewtonFit", "PathFit", "fit_newton", "fit_path", "lambda_grid"]
