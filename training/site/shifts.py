"""How far a site's features lie from the training cases', allowing for another share of cancers."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.features.feature_set import CONSTANT
from cytorisk.model.card import ClassSummary
from cytorisk.model.file import ModelFile
from training.data.sample import Sample
from training.validation.performance import effective_cases

# A shift is flagged if it matters, in training SDs, and is beyond chance over all the comparisons.
LARGE_SHIFT = 0.5
FALSE_ALARMS = 0.01
COMPARISONS_PER_FEATURE = 3
# A shift counts as visible if it would be flagged this often.
POWER = 0.9
# The shift that a site needs enough cases to see. It is what lengths a tenth too short do to WDBC's sizes.
WANTED_SHIFT = 0.67


@dataclass(frozen=True, eq=False)
class Shift:
    """Each `watched` feature's mean against the training cases', in their standard deviations within a class."""

    sizes: Floats
    flagged: Mask
    visible: float  # the least shift of a typical feature that would show


def watched(model: ModelFile) -> Integers:
    """Return the positions of the features that are compared: the required ones, or all if the model requires none."""
    required = set(model.required_features or model.features)
    return np.flatnonzero([name in required for name in model.features])


def labelled_shifts(model: ModelFile, sample: Sample) -> dict[str, Shift]:
    """Return the shifts within each class that the site has, and over both, which detects smaller ones."""
    y = sample.y
    data = model.data
    scores = np.where(y[:, None], _in_sds(model, sample.X, data.malignant), _in_sds(model, sample.X, data.benign))
    parts = {"benign": ~y, "malignant": y}
    if y.any() and not y.all():
        parts["both"] = np.ones(len(y), bool)
    shifts = {}
    for name, rows in parts.items():
        if rows.any():
            shifts[name] = _shift(model, scores[rows], sample.rows(rows), y[rows].mean())
    return shifts


def unlabelled_shift(model: ModelFile, sample: Sample) -> tuple[Shift, float]:
    """Return the shift that no share of cancers explains, and the share that explains most.

    The cases' mean is projected onto the line between the training classes' means; the remainder is tested.
    """
    benign = model.data.benign
    malignant = model.data.malignant
    columns = watched(model)
    X = sample.X[:, columns]
    start = np.take(benign.means, columns)
    gap = np.take(malignant.means, columns) - start
    benign_variances = _sds(model, benign) ** 2
    malignant_variances = _sds(model, malignant) ** 2
    weights = gap / (benign_variances + malignant_variances)
    weights /= weights @ gap or 1.0
    along = np.where(np.isnan(X), _means(X - start), X - start) @ weights
    share = float(np.clip(along.mean(), 0, 1))
    remainders = X - start - np.outer(along - along.mean() + share, gap)
    sds = np.sqrt((1 - share) * benign_variances + share * malignant_variances)
    # Part of a shift in one feature passes for another share, and all of it if there is no other feature.
    return _shift(model, remainders / sds, sample, share, unexplained=1 - weights * gap), share


def cases_needed(model: ModelFile) -> int:
    """Return the number of cases needed to detect `WANTED_SHIFT`, if the training means were known exactly."""
    return math.ceil(((_beyond_chance(model) + float(ndtri(POWER))) / WANTED_SHIFT) ** 2)


def _shift(model: ModelFile, scores: Floats, sample: Sample, share: float, unexplained: Floats | float = 1.0) -> Shift:
    data = model.data
    uncertainty = share**2 / data.malignant.cases + (1 - share) ** 2 / data.benign.cases
    uncertainty *= data.cases / (data.patients or data.cases)
    if model.adaptation and model.adaptation.cases:
        uncertainty += 1 / model.adaptation.cases
    # A few cases of a skewed feature understate its spread, so the training spread is a floor.
    sizes = _means(scores)
    known = np.maximum((~np.isnan(scores)).sum(axis=0), 1)
    variances = np.maximum(np.nansum((scores - sizes) ** 2, axis=0) / np.maximum(known - 1, 1), 1)
    errors = np.sqrt(variances / (effective_cases(sample.patients) * known / len(scores)) + uncertainty)
    least = np.maximum(_beyond_chance(model) * errors, LARGE_SHIFT)
    visible = (least + ndtri(POWER) * errors) / np.maximum(unexplained, 1e-9)
    return Shift(sizes, np.abs(sizes) >= least, float(np.median(visible)))


def _means(values: Floats) -> Floats:
    """Return each column's mean without its missing values, or 0 if all are missing."""
    means: Floats = np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return means


def _beyond_chance(model: ModelFile) -> float:
    return float(-ndtri(FALSE_ALARMS / (2 * COMPARISONS_PER_FEATURE * len(watched(model)))))


def _in_sds(model: ModelFile, X: Floats, summary: ClassSummary) -> Floats:
    scores: Floats = (X - np.array(summary.means))[:, watched(model)] / _sds(model, summary)
    return scores


def _sds(model: ModelFile, summary: ClassSummary) -> Floats:
    """Return the watched features' SDs in a class, with a stand-in for a feature that was constant there."""
    sds = np.array(summary.sds)
    sizes = np.abs(summary.means)
    fallback = np.maximum(model.scaling.sds, 1e-3 * sizes)
    return np.where(sds > CONSTANT * sizes, sds, np.where(fallback > 0, fallback, 1e-3))[watched(model)]
