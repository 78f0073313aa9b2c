"""Running the whole procedure again: on splits to measure it, and on resamples to see how steady it is."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import InputError
from cytorisk.messages import option
from cytorisk.model.card import UNDEFINED, Estimate, FullModel
from cytorisk.model.formula import LinearModel, is_malignant, probability
from solver import fit_newton
from training.data.sample import Sample
from training.parallel import Map
from training.selection.folds import class_counts, generator, resample, stratified_folds, stratified_hold_out
from training.selection.procedure import Selection, select
from training.selection.threshold import cancer_scores, offered_rules
from training.settings import Settings, invalid_setting
from training.validation.performance import Outcomes, auc_estimate, normal_estimate
from training.validation.roc import Placements, paired_p_value

# The unpenalised model costs the cube of the features, and with many of them nobody would use it.
MOST_FULL_FEATURES = 100


@dataclass(frozen=True, eq=False)
class Validation:
    outcomes: Outcomes
    flagged: Mask  # (rules, repeats, tested cases), under each of the `offered_rules`
    splits: list[tuple[int, Mask]]  # each one's repeat, and the rows that it held out
    tested: Mask  # the rows that any split held out
    full_log_odds: Floats | None  # the unpenalised model on the same splits, unless the features are too many


@dataclass(frozen=True, eq=False)
class HeldOutScores:
    """One split's answers for the cases that it held out."""

    log_odds: Floats
    full_log_odds: Floats  # of the unpenalised model; NaN if the features are too many
    flagged: Mask  # (rules, cases)


def check_enough_cases(sample: Sample, settings: Settings) -> None:
    """Refuse too small a sample. A fold needs a patient of each class, and a training part or an interval two."""
    n = sample.smaller_class
    fraction = settings.test_fraction
    counts = class_counts(sample.y, sample.patients)
    if n < settings.folds:
        fault = (
            f"too few cases of a class: {counts}, but {settings.folds} folds require at least {settings.folds} per "
            "class"
        )
        raise InputError.single("invalid_parameter", f"{fault}; add cases or lower {option('folds')}", "folds")
    if fraction is None:
        if n - math.ceil(n / settings.folds) < 2:
            message = f"too few cases of a class: {counts}, and validation leaves only one to train on; add cases"
            raise InputError.single("invalid_parameter", message, "folds")
        return
    held_out = stratified_hold_out(sample.y, fraction, generator(settings.seed, "validation"), sample.patients)
    for rows, verb in ((held_out, "holds out"), (~held_out, "leaves")):
        if sample.rows(rows).smaller_class < 2:
            raise invalid_setting(
                "test_fraction", fraction, f"{verb} fewer than 2 cases of a class ({counts}); change it or add cases"
            )


def validate(sample: Sample, settings: Settings, run: Map) -> Validation:
    """Run nested cross-validation, or one hold-out if `test_fraction` is set."""
    splits = _splits(sample, settings)
    masks = [held_out for _, held_out in splits]
    results = run(partial(_hold_out, sample, settings, sample.cancers), list(enumerate(masks)))
    shape = (1 + max(repeat for repeat, _ in splits), len(sample.y))
    eta = np.zeros(shape)
    full = np.zeros(shape)
    flagged = np.zeros((len(offered_rules(settings)), *shape), bool)
    for (repeat, held_out), scores in zip(splits, results, strict=True):
        eta[repeat, held_out] = scores.log_odds
        full[repeat, held_out] = scores.full_log_odds
        flagged[:, repeat, held_out] = scores.flagged
    tested = np.any(masks, axis=0)
    full = full[:, tested]
    flagged = flagged[:, :, tested]
    outcomes = Outcomes(sample.y[tested], eta[:, tested], flagged[0], sample.patients[tested], _widening(settings))
    return Validation(outcomes, flagged, splits, tested, None if np.isnan(full).any() else full)


def leave_one_site_out(sample: Sample, sites: NDArray[np.str_], settings: Settings, run: Map) -> Estimate:
    """Return the AUC of all cases, each scored by the whole procedure run without its site and that site's patients.

    It is not defined if leaving out some site leaves too few patients of a class to train on.
    """
    masks = [sites == name for name in np.unique(sites)]
    splits = [(~np.isin(sample.patients, sample.patients[held_out]), held_out) for held_out in masks]
    if any(sample.rows(training).smaller_class < 2 for training, _ in splits):
        return UNDEFINED
    eta = np.empty(len(sample.y))
    results = run(partial(_score_site, sample, settings), list(enumerate(splits)))
    for held_out, scores in zip(masks, results, strict=True):
        eta[held_out] = scores
    return auc_estimate(Placements.of(eta[None], sample.y, sample.patients))


def compare_full_model(sample: Sample, validation: Validation) -> FullModel | None:
    """Compare the model with the unpenalised fit of all the features. `sample` must have no missing values.

    Return None if the features are too many, or if the comparison cannot be computed.
    """
    if validation.full_log_odds is None:
        return None
    separation = fit_newton(sample.X, sample.y).separation
    if separation == "undetermined":
        return None
    outcomes = validation.outcomes
    full = Placements.of(validation.full_log_odds, outcomes.y, outcomes.patients)
    difference = Placements.of(outcomes.log_odds, outcomes.y, outcomes.patients) - full
    return FullModel(
        separation=separation,
        auc=auc_estimate(full),
        auc_difference=normal_estimate(difference.auc, difference.standard_error),
        p_value=paired_p_value(difference),
    )


def bootstrap_fits(sample: Sample, settings: Settings, run: Map) -> list[LinearModel]:
    """Return the model that the whole selection gives on each resample, after Riley and Collins (2023)."""
    return run(partial(_bootstrap_fit, sample, settings), range(settings.bootstrap))


def _splits(sample: Sample, settings: Settings) -> list[tuple[int, Mask]]:
    """Return each split's repeat, and the rows that it holds out."""
    rng = generator(settings.seed, "validation")
    if settings.test_fraction is not None:
        return [(0, stratified_hold_out(sample.y, settings.test_fraction, rng, sample.patients))]
    assignments = stratified_folds(sample.y, settings.folds, settings.repeats, rng, sample.patients)
    return [(repeat, row == fold) for repeat, row in enumerate(assignments) for fold in range(settings.folds)]


def _widening(settings: Settings) -> float:
    """Return the factor for standard errors, after Nadeau and Bengio (2003).

    The variance grows by the ratio of the cases that were scored to the cases that each model was trained on.
    """
    held_out = settings.test_fraction or 1 / settings.folds
    scored = settings.test_fraction or 1
    return math.sqrt(1 + scored / (1 - held_out))


def _hold_out(sample: Sample, settings: Settings, served_cancers: int, split: tuple[int, Mask]) -> HeldOutScores:
    index, held_out = split
    train = sample.rows(~held_out)
    X = sample.X[held_out]
    selection = _select_again(train, settings, generator(settings.seed, "split", index))
    eta = selection.model.log_odds(X)
    full = np.full(len(X), np.nan)
    scores = cancer_scores(selection, settings)
    thresholds = [rule.threshold(scores, served_cancers) for rule in offered_rules(settings)]
    if X.shape[1] <= MOST_FULL_FEATURES:
        fit = fit_newton(selection.prepared.X, train.y)
        full = LinearModel(fit.intercept, fit.coefficients, selection.model.preprocessing).log_odds(X)
    return HeldOutScores(eta, full, np.array([is_malignant(probability(eta), threshold) for threshold in thresholds]))


def _score_site(sample: Sample, settings: Settings, split: tuple[int, tuple[Mask, Mask]]) -> Floats:
    index, (training, held_out) = split
    selection = _select_again(sample.rows(training), settings, generator(settings.seed, "site", index))
    return selection.model.log_odds(sample.X[held_out])


def _bootstrap_fit(sample: Sample, settings: Settings, index: int) -> LinearModel:
    rng = generator(settings.seed, "bootstrap", index)
    return _select_again(resample(sample, rng), settings, rng).model


def _select_again(part: Sample, settings: Settings, rng: np.random.Generator) -> Selection:
    """Run the selection on a part of the cases, with fewer folds if a class is too small to fill them all."""
    return select(part, replace(settings, folds=min(settings.folds, part.smaller_class)), rng, stop_early=True)
