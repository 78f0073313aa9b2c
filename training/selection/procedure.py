"""The whole selection: prune, cross-validate, choose lambda, and fit on all the rows given."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.model.formula import log_odds
from solver import fit_newton, lambda_grid
from training.data.sample import Sample
from training.selection.cross_validation import CrossValidation, Curve, Lines, cross_validate, fit_lines
from training.selection.folds import stratified_folds
from training.selection.pruning import kept_features
from training.settings import Settings
from training.workers import Map, serially

# Pitts's zoom covers two grid steps each side of the choice; here each round cuts those steps in five.
REFINE_ROUNDS, REFINE_REACH, REFINE_CUTS = 4, 2, 5
SMALLEST_GRID_ALPHA = 1e-3


@dataclass(frozen=True, eq=False)
class Line:
    intercept: float
    coefficients: Floats
    refitted: bool

    def log_odds(self, X: Floats) -> Floats:
        return log_odds(X, self.intercept, self.coefficients)


@dataclass(frozen=True, eq=False)
class Selection:
    grid: Floats
    path: Lines
    cross_validation: CrossValidation
    curve: Curve
    index: int  # of the chosen lambda
    line: Line


def select(sample: Sample, settings: Settings, rng: np.random.Generator, run: Map = serially) -> Selection:
    assignments = stratified_folds(sample.y, settings.folds, settings.repeats, rng)
    fit = partial(fit_lines, alpha=settings.alpha, prune=settings.prune)
    pruned = sample.columns(kept_features(sample, settings.prune))
    # A small alpha raises lambda_max, so the grid is stretched to end where the LASSO's would.
    alpha = max(settings.alpha, SMALLEST_GRID_ALPHA)
    grid = lambda_grid(pruned.X, pruned.y, alpha=alpha, weights=pruned.weights)
    grid *= np.geomspace(1, alpha, len(grid))
    rounds_left = REFINE_ROUNDS if settings.refine else 0
    while True:
        path = fit(sample, grid)
        validation = cross_validate(sample, assignments, grid, fit, run)
        curve = validation.curve(settings.criterion)
        index = curve.best(one_se=settings.one_se)
        if not rounds_left or largest_jump(path, index) <= 1:
            return Selection(grid, path, validation, curve, index, _line(sample, path, index, settings.refit))
        grid, rounds_left = _zoom(grid, index), rounds_left - 1


def out_of_fold_log_odds(selection: Selection, settings: Settings) -> Floats:
    """(repeats, n): each case's score at the chosen lambda, from a fit that did not see it."""
    sample, repeats = selection.cross_validation.sample, selection.cross_validation.repeats
    scores = np.empty((len(repeats), len(sample.y)))
    for row, folds in zip(scores, repeats, strict=True):
        for fold in folds:
            line = _line(sample.rows(~fold.held_out), fold.lines, selection.index, settings.refit)
            row[fold.held_out] = line.log_odds(sample.X[fold.held_out])
    return scores


def refit(sample: Sample, penalised: Line) -> Line:
    """Liu's unpenalised fit of the chosen features. Where it has no maximum, the penalised fit stands."""
    active = penalised.coefficients != 0
    fit = fit_newton(sample.X[:, active], sample.y, weights=sample.weights)
    if not fit.converged:
        return penalised
    coefficients = np.zeros(len(active))
    coefficients[active] = fit.coefficients
    return Line(fit.intercept, coefficients, refitted=True)


def line_at(path: Lines, index: int) -> Line:
    return Line(float(path.intercepts[index]), path.coefficients[index].copy(), refitted=False)


def largest_jump(path: Lines, index: int) -> int:
    """The most features that enter or leave between neighbouring lambdas near `index`."""
    active = path.coefficients[_near(index)] != 0
    return int((active[1:] != active[:-1]).sum(axis=1).max())


def _line(sample: Sample, path: Lines, index: int, unpenalised: bool) -> Line:
    line = line_at(path, index)
    return refit(sample, line) if unpenalised else line


def _near(index: int) -> slice:
    return slice(max(index - REFINE_REACH, 0), index + REFINE_REACH + 1)


def _zoom(grid: Floats, index: int) -> Floats:
    near = grid[_near(index)]
    between = np.geomspace(near[:-1], near[1:], REFINE_CUTS + 1)[1:-1]
    return np.sort(np.append(grid, between))[::-1]
