"""How a site's cases differ from the training cases: in their protocol, and in the means of their features."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.special import ndtri

from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.errors import Code
from cytorisk.features.feature_set import CONSTANT
from cytorisk.model.card import ClassSummary
from cytorisk.model.coefficients import binary_features
from cytorisk.model.file import ModelFile
from cytorisk.reading.column_names import is_record_export
from training.data.dataset import Dataset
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
# The mean of fewer cases of a skewed feature is often far out, and among many small sites one would be.
FEWEST_AT_A_SITE = 5
MOST_DIFFERENCES = 5


@dataclass(frozen=True, eq=False)
class Shift:
    """Each `watched` feature's mean against the training cases', in their standard deviations within a class."""

    sizes: Floats
    flagged: Mask
    visible: float  # the least shift of a typical feature that would show


@dataclass(frozen=True)
class ServiceChecks:
    """What the service's own checks say of a site's cases."""

    refused: set[int]  # the cases that it would refuse
    settings: list[str]  # a sentence for each setting that differs
    versions: list[str]  # and for each version of a tool
    far_cases: int  # with the right settings, but far outside the training range
    far_features: list[str]


def run_service_checks(model: ModelFile, dataset: Dataset) -> ServiceChecks:
    count = len(dataset.sample.y)
    features = model.as_feature_set(any_protocol=True)
    issues = features.protocol.check(dataset.words, count)
    if is_record_export(dataset.roles.own_names):
        # The service scored these cases, so a blank in a protocol column only means that the value was not recorded.
        for name in dataset.words.keys() & features.protocol.columns:
            for row, some in issues.items():
                if dataset.words[name][row] is None:
                    issues[row] = [issue for issue in some if issue.field != name]
    differing = {row for row, some in issues.items() if any(issue.code == "different_protocol" for issue in some)}
    impossible = features.find_impossible(dataset.sample.X)
    far = [some for row, some in impossible.items() if row not in differing]
    tally = Counter(issue for some in issues.values() for issue in some).most_common()

    def differences(code: Code) -> list[str]:
        texts = [f"In {n:,} of {count:,} cases, {issue.message}" for issue, n in tally if issue.code == code]
        return texts[:MOST_DIFFERENCES]

    return ServiceChecks(
        refused=differing | impossible.keys(),
        settings=differences("different_protocol"),
        versions=differences("different_version"),
        far_cases=len(far),
        far_features=list(dict.fromkeys(issue.field or "" for some in far for issue in some)),
    )


def watched(model: ModelFile) -> Integers:
    """Return the positions of the features that are compared: the required ones, or all if the model requires none."""
    required = set(model.required_features or model.features)
    return np.flatnonzero([name in required for name in model.features])


def moved_features(model: ModelFile, shifts: dict[str, Shift]) -> list[int]:
    """Return the positions of the features whose shift is flagged, the largest shift first."""
    sizes = np.max([np.abs(shift.sizes) * shift.flagged for shift in shifts.values()], axis=0)
    largest_first = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    return list(map(int, watched(model)[largest_first]))


def still_binary(model: ModelFile, sample: Sample) -> Mask:
    """Mark the features that were 0 or 1 in training, and are here too. One that is now coded 1 and 2 has shifted."""
    is_binary: Mask = binary_features(model) & (np.isin(sample.X, (0, 1)) | np.isnan(sample.X)).all(axis=0)
    return is_binary


def mostly_missing(model: ModelFile, sample: Sample) -> set[str]:
    """Return the features that more than half of the cases lack."""
    return set(compress(model.features, 2 * np.isnan(sample.X).sum(axis=0) > len(sample.y)))


def labelled_shifts(model: ModelFile, sample: Sample, sites: int = 1) -> dict[str, Shift]:
    """Return the shifts within each class that the site has, and over both, which detects smaller ones.

    `sites` is the number of sites that are tested in this way. Together they have the false alarms of one.
    """
    y = sample.y
    data = model.data
    scores = np.where(y[:, None], _in_sds(model, sample.X, data.malignant), _in_sds(model, sample.X, data.benign))
    parts = {"benign": ~y, "malignant": y}
    if y.any() and not y.all():
        parts["both"] = np.ones(len(y), bool)
    shifts = {}
    for name, rows in parts.items():
        if rows.any():
            shifts[name] = _shift(model, scores[rows], sample.rows(rows), y[rows].mean(), sites)
    return shifts


def unlabelled_shift(model: ModelFile, sample: Sample, sites: int = 1) -> tuple[Shift, float]:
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
    return _shift(model, remainders / sds, sample, share, sites, unexplained=1 - weights * gap), share


def cases_needed(model: ModelFile) -> int:
    """Return the number of cases needed to detect `WANTED_SHIFT`, if the training means were known exactly."""
    return math.ceil(((_beyond_chance(model) + float(ndtri(POWER))) / WANTED_SHIFT) ** 2)


def _shift(
    model: ModelFile, scores: Floats, sample: Sample, share: float, sites: int, unexplained: Floats | float = 1.0
) -> Shift:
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
    least = np.maximum(_beyond_chance(model, sites) * errors, LARGE_SHIFT)
    visible = (least + ndtri(POWER) * errors) / np.maximum(unexplained, 1e-9)
    flagged = np.abs(sizes) >= least
    if sites > 1:
        flagged &= known >= FEWEST_AT_A_SITE
    return Shift(sizes, flagged, float(np.median(visible)))


def _means(values: Floats) -> Floats:
    """Return each column's mean without its missing values, or 0 if all are missing."""
    means: Floats = np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return means


def _beyond_chance(model: ModelFile, sites: int = 1) -> float:
    return float(-ndtri(FALSE_ALARMS / (2 * COMPARISONS_PER_FEATURE * len(watched(model)) * sites)))


def _in_sds(model: ModelFile, X: Floats, summary: ClassSummary) -> Floats:
    scores: Floats = (X - np.array(summary.means))[:, watched(model)] / _sds(model, summary)
    return scores


def _sds(model: ModelFile, summary: ClassSummary) -> Floats:
    """Return the watched features' SDs in a class, with a stand-in for a feature that was constant there."""
    sds = np.array(summary.sds)
    sizes = np.abs(summary.means)
    fallback = np.maximum(model.scaling.sds, 1e-3 * sizes)
    return np.where(sds > CONSTANT * sizes, sds, np.where(fallback > 0, fallback, 1e-3))[watched(model)]
