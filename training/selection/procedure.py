"""The whole selection: prune, cross-validate, choose lambda, and fit on all the rows given."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.model.formula import log_odds
from solver import fit_newton, fit_path, lambda_grid
from training.data.sample import Sample
from training.selection.cross_validation import CrossValidation, Curve, Lines, cross_validate, fit_lines
from training.selection.early_stopping import cross_validate_past_best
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


def select(
    sample: Sample, settings: Settings, rng: np.random.Generator, run: Map = serially, *, stop_early: bool = False
) -> Selection:
    """With `stop_early`, for a caller that needs only the choice, the grid may end soon after it."""
    assignments = stratified_folds(sample.y, settings.folds, settings.repeats, rng, sample.patients)
    fit = partial(fit_lines, alpha=settings.alpha, prune=settings.prune, non_negative=settings.non_negative)
    grid, rounds_left = _grid(sample, settings), REFINE_ROUNDS if settings.refine else 0
    # An AUC curve is too flat and rough to show that its best has passed.
    stop_early = stop_early and settings.criterion == "deviance" and not settings.refine
    while True:
        if stop_early:
            validation, curve = cross_validate_past_best(sample, assignments, grid, fit)
            grid = grid[: len(curve.mean)]
        else:
            validation = cross_validate(sample, assignments, grid, fit, run)
            curve = validation.curve(settings.criterion)
        path, index = fit(sample, grid), curve.best(one_se=settings.one_se)
        if not rounds_left or largest_jump(path, index) <= 1:
            return Selection(grid, path, validation, curve, index, _line(sample, path, index, settings))
        grid, rounds_left = _zoom(grid, index), rounds_left - 1


def out_of_fold_log_odds(selection: Selection, settings: Settings) -> Floats:
    """(repeats, n): each case's score at the chosen lambda, from a fit that did not see it."""
    sample, repeats = selection.cross_validation.sample, selection.cross_validation.repeats
    scores = np.empty((len(repeats), len(sample.y)))
    for row, folds in zip(scores, repeats, strict=True):
        for fold in folds:
            line = _line(sample.rows(~fold.held_out), fold.lines, selection.index, settings)
            row[fold.held_out] = line.log_odds(sample.X[fold.held_out])
    return scores


def refit(sample: Sample, penalised: Line, *, non_negative: bool = False) -> Line:
    """Liu's unpenalised fit of the chosen features. Where it has no maximum, the penalised fit stands."""
    active = penalised.coefficients != 0
    fit = fit_newton(sample.X[:, active], sample.y, weights=sample.weights)
    if not fit.converged:
        return penalised
    intercept, coefficients = fit.intercept, np.zeros(len(active))
    coefficients[active] = fit.coefficients
    if non_negative and (coefficients < 0).any():
        limited = fit_path(sample.X[:, active], sample.y, lambdas=[0], weights=sample.weights, non_negative=True)
        intercept, coefficients[active] = float(limited.intercepts[0]), limited.coefficients[0]
    return Line(intercept, coefficients, refitted=True)


def line_at(path: Lines, index: int) -> Line:
    return Line(float(path.intercepts[index]), path.coefficients[index].copy(), refitted=False)


def largest_jump(path: Lines, index: int) -> int:
    """The most features that enter or leave between neighbouring lambdas near `index`."""
    active = path.coefficients[_near(index)] != 0
    return int((active[1:] != active[:-1]).sum(axis=1).max())


def _grid(sample: Sample, settings: Settings) -> Floats:
    pruned = sample.columns(kept_features(sample, settings.prune))
    # A small alpha raises lambda_max, so the grid is stretched to end where the LASSO's would.
    alpha = max(settings.alpha, SMALLEST_GRID_ALPHA)
    grid = lambda_grid(pruned.X, pruned.y, alpha=alpha, weights=pruned.weights, non_negative=settings.non_negative)
    return grid * np.geomspace(1, alpha, len(grid))


def _line(sample: Sample, path: Lines, index: int, settings: Settings) -> Line:
    line = line_at(path, index)
    return refit(sample, line, non_negative=settings.non_negative) if settings.refit else line


def _near(index: int) -> slice:
    return slice(max(index - REFINE_REACH, 0), index + REFINE_REACH + 1)


def _zoom(grid: Floats, index: int) -> Floats:
    near = grid[_near(index)]
    between = np.geomspace(near[:-1], near[1:], REFINE_CUTS + 1)[1:-1]
    return np.sort(np.append(grid, between))[::-1]
