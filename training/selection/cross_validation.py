"""Cross-validation along a lambda grid, with cv.glmnet's conventions."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.model.formula import LinearModel, Preprocessing, log_odds
from solver.folds import FoldPaths, Folds
from training.auc import weighted_aucs
from training.data.sample import Sample
from training.parallel import Map, serially
from training.selection.preprocessing import kept_features, learn_preprocessing
from training.settings import Criterion, Settings

TIE = 1e-12
# The deviance has clearly turned up once it is this factor above its least, and this many lambdas past it.
RISE, PATIENCE = 1.05, 5
DEFAULTS = Settings()


@dataclass(frozen=True, eq=False)
class Splits:
    """The rows that each fold of each repeat trains on, and those that it is scored on."""

    training: Mask  # (repeats, folds, n)
    held_out: Mask  # (repeats, folds, n)

    @classmethod
    def of(cls, assignments: Integers) -> Self:
        """From (repeats, n) fold numbers."""
        held_out = assignments[:, None] == np.unique(assignments)[:, None]
        return cls(~held_out, held_out)


@dataclass(frozen=True, eq=False)
class PathModels:
    """A model for each lambda, over all the features."""

    intercepts: Floats  # (k,)
    coefficients: Floats  # (k, p)
    preprocessing: Preprocessing | None = None

    def at(self, index: int) -> LinearModel:
        return LinearModel(float(self.intercepts[index]), self.coefficients[index].copy(), self.preprocessing)

    def log_odds(self, X: Floats) -> Floats:
        """(n, k)"""
        return log_odds(self.at(0).prepared(X), self.intercepts, self.coefficients)


@dataclass(frozen=True, eq=False)
class Curve:
    """A criterion at each lambda of a decreasing grid."""

    mean: Floats
    standard_error: Floats
    higher_is_better: bool

    @classmethod
    def of(cls, scores: Floats, sizes: Floats, criterion: Criterion) -> Self:
        """From scores (repeats, folds, k) and the weight of each fold. Repeats do not shrink the standard error."""
        shares = (sizes / sizes.sum(axis=1, keepdims=True))[..., None]
        means = (shares * scores).sum(axis=1, keepdims=True)
        errors = np.sqrt((shares * (scores - means) ** 2).sum(axis=1) / max(scores.shape[1] - 1, 1))
        by_repeat = scores.min(axis=1) if criterion == "minimax-auc" else means[:, 0]
        return cls(by_repeat.mean(axis=0), errors.mean(axis=0), criterion != "deviance")

    def best(self, *, one_se: bool = False) -> int:
        """The largest lambda that ties with the best, or is within one standard error of it."""
        loss = -self.mean if self.higher_is_better else self.mean
        best = int(np.argmax(loss <= loss.min() + TIE))
        return int(np.argmax(loss <= loss[best] + self.standard_error[best])) if one_se else best


@dataclass(frozen=True, eq=False)
class Fold:
    training: Mask
    held_out: Mask
    path: PathModels  # fitted on the training rows
    deviances: Floats  # (k,), of the held-out rows

    def scores(self, sample: Sample, criterion: Criterion) -> Floats:
        if criterion == "deviance":
            return self.deviances
        test = sample.rows(self.held_out)
        return weighted_aucs(self.path.log_odds(test.X).T, test.y, test.weights)


@dataclass(frozen=True, eq=False)
class CrossValidation:
    sample: Sample
    repeats: list[list[Fold]]

    def scores(self, criterion: Criterion) -> Floats:
        """(repeats, folds, k)"""
        return np.array([[fold.scores(self.sample, criterion) for fold in folds] for folds in self.repeats])

    def curve(self, criterion: Criterion) -> Curve:
        """Folds count by their weight."""
        sizes = np.array([[fold.held_out for fold in folds] for folds in self.repeats]) @ self.sample.weights
        return Curve.of(self.scores(criterion), sizes, criterion)


def cross_validate(
    sample: Sample,
    splits: Splits,
    grid: Floats,
    settings: Settings = DEFAULTS,
    run: Map = serially,
    *,
    stop_early: bool = False,
) -> CrossValidation:
    """Every step that looks at data (filling, clipping, pruning, scaling, fitting) sees a fold's training rows alone.

    With `stop_early`, the folds go down the grid together, and only until their deviance has clearly turned up.
    """
    _, count, n = splits.held_out.shape
    training, held_out = splits.training.reshape(1, -1, n), splits.held_out.reshape(1, -1, n)
    if stop_early:
        folds = _fit_folds(sample, grid, settings, Splits(training, held_out), stop_early=True)
    else:
        one_each = [Splits(training[:, [k]], held_out[:, [k]]) for k in range(training.shape[1])]
        folds = [fold for (fold,) in run(partial(_fit_folds, sample, grid, settings), one_each)]
    return CrossValidation(sample, [folds[k : k + count] for k in range(0, len(folds), count)])


def _fit_folds(
    sample: Sample, grid: Floats, settings: Settings, splits: Splits, stop_early: bool = False
) -> list[Fold]:
    """Fit the folds of a single repeat together."""
    training, held_out = splits.training[0].copy(), splits.held_out[0].copy()
    steps = learn_preprocessing(sample.X, training * sample.weights, settings, sample.indicators)
    paths = FoldPaths(_folds(sample, training, held_out, steps, settings), grid, settings.alpha, settings.non_negative)
    if stop_early:
        _walk_past_the_best(paths, held_out @ sample.weights, len(grid))
    else:
        paths.advance(len(grid))
    return list(map(Fold, training, held_out, map(PathModels, *paths.raw(), steps), paths.deviances))


def _walk_past_the_best(paths: FoldPaths, sizes: Floats, length: int) -> None:
    steps = 2 * PATIENCE
    while paths.solved < length:
        paths.advance(steps)
        deviance = sizes @ paths.deviances
        past = paths.solved - 1 - int(deviance.argmin())
        if past >= PATIENCE and deviance[-1] > RISE * deviance.min():
            return
        # Each stage builds the folds' matrices again, so stages are longer while the deviance still falls.
        steps = PATIENCE if past else 2 * PATIENCE


def _folds(
    sample: Sample, training: Mask, held_out: Mask, steps: list[Preprocessing | None], settings: Settings
) -> Folds:
    p = sample.X.shape[1]
    kept = np.ones((len(steps), p), bool)
    if settings.prune is not None:
        for features, rows, step in zip(kept, training, steps, strict=True):
            features[:] = kept_features(sample.rows(rows).prepared(step), settings.prune)
    unused = Preprocessing.none(p)
    fill, low, high = (np.array([getattr(step or unused, name) for step in steps]) for name in ("fill", "low", "high"))
    columns = np.require(sample.X.T, float, ["C", "W"])
    y = sample.y.astype(float)
    return Folds(columns, y, np.array(sample.weights, float), training, held_out, fill, low, high, kept)
