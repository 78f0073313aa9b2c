"""Running the whole procedure again: on splits to measure it, and on resamples to see how steady it is."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import CytoriskError
from cytorisk.model.card import FullModel
from cytorisk.model.file import Fit
from cytorisk.model.formula import is_malignant, log_odds, probability
from solver import fit_newton
from training.data.sample import Sample
from training.selection.folds import generator, resample, stratified_folds, stratified_hold_out
from training.selection.procedure import select
from training.selection.threshold import choose_threshold
from training.settings import Settings
from training.validation.performance import Outcomes, auc_estimate, normal_estimate
from training.validation.roc import Placements, paired_p_value
from training.workers import Map


@dataclass(frozen=True, eq=False)
class Validation:
    outcomes: Outcomes
    full_log_odds: Floats  # the unpenalised model of all 30 features, on the same splits


def check_enough_cases(sample: Sample, settings: Settings) -> None:
    """Every training part needs a case of each class for each fold, and an interval needs two held out."""
    malignant, benign = int(sample.y.sum()), int((~sample.y).sum())
    n, fraction = sample.smaller_class, settings.test_fraction
    held_out = math.ceil(n / settings.folds) if fraction is None else round(fraction * n)
    counts = f"there are {malignant} malignant and {benign} benign cases"
    if n - held_out < settings.folds:
        raise CytoriskError(
            f"too few cases of a class: {counts}, and {settings.folds} folds need {settings.folds} of each "
            f"after {held_out} are held out for validation; add cases or lower --folds"
        )
    if fraction is not None and held_out < 2:
        raise CytoriskError(f"--test-fraction {fraction:g} holds out fewer than 2 cases of a class: {counts}")


def validate(sample: Sample, settings: Settings, run: Map) -> Validation:
    """Nested cross-validation, or one hold-out if `test_fraction` is set."""
    rng = generator(settings.seed, "validation")
    if settings.test_fraction is None:
        assignments = stratified_folds(sample.y, settings.folds, settings.repeats, rng)
        splits = [(r, row == fold) for r, row in enumerate(assignments) for fold in range(settings.folds)]
    else:
        splits = [(0, stratified_hold_out(sample.y, settings.test_fraction, rng))]
    masks = [held_out for _, held_out in splits]
    results = run(partial(_hold_out, sample, settings), list(enumerate(masks)))
    table = np.zeros((3, splits[-1][0] + 1, len(sample.y)))
    for (repeat, held_out), result in zip(splits, results, strict=True):
        table[:, repeat, held_out] = result
    tested = np.any(masks, axis=0)
    eta, flagged, full = table[:, :, tested]
    return Validation(Outcomes(sample.y[tested], eta, flagged > 0), full)


def compare_full_model(sample: Sample, validation: Validation) -> FullModel:
    y = validation.outcomes.y
    full = Placements.of(validation.full_log_odds, y)
    difference = Placements.of(validation.outcomes.log_odds, y) - full
    return FullModel(
        separation=fit_newton(sample.X, sample.y).separation,
        auc=auc_estimate(full),
        auc_difference=normal_estimate(difference.auc, difference.standard_error),
        p_value=paired_p_value(difference),
    )


def bootstrap_fits(sample: Sample, settings: Settings, run: Map) -> list[Fit]:
    """Riley and Collins (2023): the model that the whole selection gives on each resample."""
    return run(partial(_bootstrap_fit, sample, settings), range(settings.bootstrap))


def _hold_out(sample: Sample, settings: Settings, split: tuple[int, Mask]) -> Floats:
    """(3, held out): log-odds, classification, and the full model's log-odds."""
    index, held_out = split
    train, X = sample.rows(~held_out), sample.X[held_out]
    selection = select(train, settings, generator(settings.seed, "split", index))
    eta = selection.line.log_odds(X)
    flagged = is_malignant(probability(eta), choose_threshold(selection, settings))
    full = fit_newton(train.X, train.y)
    return np.array([eta, flagged, log_odds(X, full.intercept, full.coefficients)])


def _bootstrap_fit(sample: Sample, settings: Settings, index: int) -> Fit:
    rng = generator(settings.seed, "bootstrap", index)
    drawn = resample(sample, rng)
    line = select(drawn, replace(settings, folds=min(settings.folds, drawn.smaller_class)), rng).line
    return Fit(intercept=line.intercept, coefficients=line.coefficients.tolist())
