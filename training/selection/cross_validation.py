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
# The deviance has clearly turned up once it is RISE times its minimum, and at least PATIENCE lambdas past it.
RISE = 1.05
PATIENCE = 5
DEFAULTS = Settings()


@dataclass(frozen=True, eq=False)
class Splits:
    """The rows that each fold of each repeat trains on, and those that it is scored on."""

    training: Mask  # (repeats, folds, n)
    held_out: Mask  # (repeats, folds, n)

    @classmethod
    def of(cls, assignments: Integers) -> Self:
        """Make the splits from fold numbers of shape (repeats, n)."""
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
        """Return each case's log-odds at each lambda, with shape (n, k)."""
        return log_odds(self.at(0).prepared(X), self.intercepts, self.coefficients)


@dataclass(frozen=True, eq=False)
class Curve:
    """A criterion at each lambda of a decreasing grid."""

    mean: Floats
    standard_error: Floats
    higher_is_better: bool

    @classmethod
    def of(cls, scores: Floats, sizes: Floats, criterion: Criterion) -> Self:
        """Average the scores (repeats, folds, k) by the folds' sizes. Repeats do not shrink the standard error."""
        shares = (sizes / sizes.sum(axis=1, keepdims=True))[..., None]
        means = (shares * scores).sum(axis=1, keepdims=True)
        errors = np.sqrt((shares * (scores - means) ** 2).sum(axis=1) / max(scores.shape[1] - 1, 1))
        by_repeat = scores.min(axis=1) if criterion == "minimax-auc" else means[:, 0]
        return cls(by_repeat.mean(axis=0), errors.mean(axis=0), criterion != "deviance")

    def best(self, *, one_se: bool = False) -> int:
        """Return the index of the largest lambda that ties with the best, or is within one standard error of it."""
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
        """Return each fold's score at each lambda, with shape (repeats, folds, k)."""
        return np.array([[fold.scores(self.sample, criterion) for fold in folds] for folds in self.repeats])

    def curve(self, criterion: Criterion) -> Curve:
        """Return the mean score at each lambda, in which a fold counts by the weight of its held-out rows."""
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
    patience: int = PATIENCE,
) -> CrossValidation:
    """Fit and score every fold. Filling, clipping, pruning, scaling and fitting see only a fold's training rows.

    With `stop_early`, the folds go down the grid together. They stop once their deviance has clearly turned up, and
    is at least `patience` lambdas past its minimum.
    """
    _, count, n = splits.held_out.shape
    training = splits.training.reshape(1, -1, n)
    held_out = splits.held_out.reshape(1, -1, n)
    if stop_early:
        folds = _fit_folds(sample, grid, settings, Splits(training, held_out), patience)
    else:
        one_each = [Splits(training[:, [k]], held_out[:, [k]]) for k in range(training.shape[1])]
        folds = [fold for (fold,) in run(partial(_fit_folds, sample, grid, settings), one_each)]
    return CrossValidation(sample, [folds[k : k + count] for k in range(0, len(folds), count)])


def _fit_folds(
    sample: Sample, grid: Floats, settings: Settings, splits: Splits, patience: int | None = None
) -> list[Fold]:
    """Fit the folds of a single repeat together. Without a `patience`, they go down the whole grid."""
    training = splits.training[0].copy()
    held_out = splits.held_out[0].copy()
    steps = learn_preprocessing(sample.X, training * sample.weights, settings, sample.indicators)
    paths = FoldPaths(_folds(sample, training, held_out, steps, settings), grid, settings.alpha, settings.non_negative)
    if patience is None:
        paths.advance(len(grid))
    else:
        _walk_past_the_best(paths, held_out @ sample.weights, len(grid), patience)
    intercepts, coefficients = paths.raw()
    folds = []
    for k, preprocessing in enumerate(steps):
        path = PathModels(intercepts[k], coefficients[k], preprocessing)
        folds.append(Fold(training=training[k], held_out=held_out[k], path=path, deviances=paths.deviances[k]))
    return folds


def _walk_past_the_best(paths: FoldPaths, sizes: Floats, length: int, patience: int) -> None:
    steps = 2 * PATIENCE
    while paths.solved < length:
        paths.advance(steps)
        deviance = sizes @ paths.deviances
        past = paths.solved - 1 - int(deviance.argmin())
        if past >= patience and deviance[-1] > RISE * deviance.min():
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
    used = [step or unused for step in steps]
    return Folds(
        columns=np.require(sample.X.T, float, ["C", "W"]),
        y=sample.y.astype(float),
        weights=np.array(sample.weights, float),
        training=training,
        held_out=held_out,
        fill=np.array([step.fill for step in used]),
        low=np.array([step.low for step in used]),
        high=np.array([step.high for step in used]),
        kept=kept,
    )
