"""The whole selection: preprocess, prune, cross-validate, choose lambda, and fit on all the rows given."""

from dataclasses import dataclass, replace

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import InputError
from cytorisk.model.formula import LinearModel
from solver import fit_newton, fit_path, lambda_grid
from solver.path import RIDGE_GRID_ALPHA
from training.data.sample import Sample
from training.parallel import Map, serially
from training.selection.cross_validation import PATIENCE, CrossValidation, Curve, PathModels, Splits, cross_validate
from training.selection.folds import stratified_folds
from training.selection.preprocessing import kept_features, learn_preprocessing
from training.settings import Settings

# Pitts's zoom covers two grid steps each side of the choice; here each round cuts those steps in five.
REFINE_ROUNDS = 4
REFINE_STEPS = 2
REFINE_CUTS = 5
# The coefficient of a feature with a smaller range can overflow.
SMALLEST_RANGE = 1e-290


@dataclass(frozen=True, eq=False)
class Selection:
    grid: Floats  # as far as it was cross-validated
    path: PathModels  # on all the rows; after an early stop, it ends `lambdas_past` the chosen one
    cross_validation: CrossValidation
    curve: Curve
    index: int  # of the chosen lambda
    model: LinearModel
    refitted: bool

    @property
    def sample(self) -> Sample:
        return self.cross_validation.sample

    @property
    def prepared(self) -> Sample:
        """Return the rows after preprocessing, as the model was fitted to them."""
        return self.sample.prepared(self.model.preprocessing)


def select(
    sample: Sample,
    settings: Settings,
    rng: np.random.Generator,
    run: Map = serially,
    *,
    stop_early: bool = False,
    lambdas_past: int = 0,
) -> Selection:
    """Deal the patients into folds, and choose lambda on them with `select_on`."""
    _check_ranges(sample.X)
    splits = Splits.of(stratified_folds(sample.y, settings.folds, settings.repeats, rng, sample.patients))
    return select_on(splits, sample, settings, run, stop_early=stop_early, lambdas_past=lambdas_past)


def select_on(
    splits: Splits,
    sample: Sample,
    settings: Settings,
    run: Map = serially,
    *,
    stop_early: bool = False,
    lambdas_past: int = 0,
) -> Selection:
    """Choose lambda on these splits, and fit the model on all the rows.

    With `stop_early`, the grid may end soon after the choice, but it goes on for at least `lambdas_past` lambdas.
    """
    (steps,) = learn_preprocessing(sample.X, sample.weights[None], settings, sample.indicators)
    prepared = sample.prepared(steps)
    kept = kept_features(prepared, settings.prune)
    grid = _grid(prepared.columns(kept), settings)
    rounds_left = REFINE_ROUNDS if settings.refine else 0
    # An AUC curve is too flat and rough to show that its best has passed.
    stop_early = stop_early and settings.criterion == "deviance" and not settings.refine
    patience = max(PATIENCE, lambdas_past)
    while True:
        validation = cross_validate(sample, splits, grid, settings, run, stop_early=stop_early, patience=patience)
        curve = validation.curve(settings.criterion)
        grid = grid[: len(curve.mean)]
        index = curve.best(one_se=settings.one_se)
        fitted = grid[: index + 1 + lambdas_past] if stop_early else grid
        path = replace(_fit_models(prepared, kept, fitted, settings), preprocessing=steps)
        if not rounds_left or largest_jump(path, index) <= 1:
            break
        grid = _zoom(grid, index)
        rounds_left -= 1
    unpenalised = refit(sample, path.at(index), non_negative=settings.non_negative) if settings.refit else None
    return Selection(grid, path, validation, curve, index, unpenalised or path.at(index), unpenalised is not None)


def out_of_fold_log_odds(selection: Selection, settings: Settings) -> Floats:
    """Return each case's log-odds at the chosen lambda from a fit that did not see it, with shape (repeats, n)."""
    sample = selection.sample
    repeats = selection.cross_validation.repeats
    scores = np.empty((len(repeats), len(sample.y)))
    for row, folds in zip(scores, repeats, strict=True):
        for fold in folds:
            model = fold.path.at(selection.index)
            if settings.refit:
                model = refit(sample.rows(fold.training), model, non_negative=settings.non_negative) or model
            row[fold.held_out] = model.log_odds(sample.X[fold.held_out])
    return scores


def refit(sample: Sample, penalised: LinearModel, *, non_negative: bool = False) -> LinearModel | None:
    """Fit the chosen features without a penalty, after Liu (2023). Return None if the likelihood has no maximum."""
    active = penalised.coefficients != 0
    X = penalised.prepared(sample.X)[:, active]
    fit = fit_newton(X, sample.y, weights=sample.weights)
    if not fit.converged:
        return None
    intercept = fit.intercept
    coefficients = np.zeros(len(active))
    coefficients[active] = fit.coefficients
    if non_negative and (coefficients < 0).any():
        limited = fit_path(X, sample.y, lambdas=[0], weights=sample.weights, non_negative=True)
        intercept = float(limited.intercepts[0])
        coefficients[active] = limited.coefficients[0]
    return LinearModel(intercept, coefficients, penalised.preprocessing)


def largest_jump(path: PathModels, index: int) -> int:
    """Return the most features that enter or leave between neighbouring lambdas near `index`."""
    active = path.coefficients[_near(index)] != 0
    return int((active[1:] != active[:-1]).sum(axis=1).max())


def _check_ranges(X: Floats) -> None:
    ranges = np.fmax.reduce(X) - np.fmin.reduce(X)
    tiny = (ranges > 0) & (ranges < SMALLEST_RANGE)
    if tiny.any():
        fault = f"feature {tiny.argmax() + 1} of {len(tiny)} varies by less than {SMALLEST_RANGE:g}"
        raise InputError.single("invalid_parameter", f"{fault}; rescale it or leave it out", "features")


def _fit_models(sample: Sample, kept: Mask, grid: Floats, settings: Settings) -> PathModels:
    X = sample.columns(kept).X
    alpha = settings.alpha
    non_negative = settings.non_negative
    path = fit_path(X, sample.y, lambdas=grid, alpha=alpha, weights=sample.weights, non_negative=non_negative)
    coefficients = np.zeros((len(grid), len(kept)))
    coefficients[:, kept] = path.coefficients
    return PathModels(path.intercepts, coefficients)


def _grid(sample: Sample, settings: Settings) -> Floats:
    # A small alpha raises lambda_max, so the grid is stretched to end where the LASSO's would.
    alpha = max(settings.alpha, RIDGE_GRID_ALPHA)
    grid = lambda_grid(sample.X, sample.y, alpha=alpha, weights=sample.weights, non_negative=settings.non_negative)
    return grid * np.geomspace(1, alpha, len(grid))


def _near(index: int) -> slice:
    return slice(max(index - REFINE_STEPS, 0), index + REFINE_STEPS + 1)


def _zoom(grid: Floats, index: int) -> Floats:
    near = grid[_near(index)]
    between = np.geomspace(near[:-1], near[1:], REFINE_CUTS + 1)[1:-1]
    return np.sort(np.append(grid, between))[::-1]
