"""The ways of splitting and resampling cases. A patient's cases always go together."""

import zlib
from dataclasses import replace

import numpy as np

from cytorisk.arrays import Integers, Mask
from cytorisk.errors import CytoriskError
from training.data.sample import Sample, count_patients, number_patients


def generator(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """Return a task's own random stream, so that results do not depend on the order in which tasks run."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), index])


def strata(y: Mask, patients: Integers) -> list[Integers]:
    """Return the patients whose cases are all malignant, those with both classes, and those with only benign cases."""
    malignant = np.bincount(patients, y) > 0
    benign = np.bincount(patients, ~y) > 0
    return [np.flatnonzero(members) for members in (~benign, malignant & benign, ~malignant)]


def class_counts(y: Mask, patients: Integers) -> str:
    """Say how many cases or patients each class has, for a message that there are too few."""
    malignant = count_patients(patients[y])
    benign = count_patients(patients[~y])
    if count_patients(patients) == len(y):
        return f"there are {malignant} malignant and {benign} benign cases"
    return f"each patient counts once; {malignant} have a malignant case and {benign} have a benign case"


def stratified_folds(
    y: Mask, folds: int, repeats: int, rng: np.random.Generator, patients: Integers | None = None
) -> Integers:
    """Return fold numbers from 0, with shape (repeats, n). Each stratum of patients is shuffled and dealt in turn."""
    patients = number_patients(patients, len(y))
    if min(count_patients(patients[y]), count_patients(patients[~y])) < folds:
        raise CytoriskError(f"{folds} folds need at least {folds} cases of each class; {class_counts(y, patients)}")
    # Patients with both labels are dealt between the others, so each class is one run and reaches every fold.
    groups = strata(y, patients)
    assignments = np.empty((repeats, patients.max() + 1), np.int64)
    for assignment in assignments:
        order = np.concatenate([rng.permutation(members) for members in groups])
        assignment[order] = np.arange(len(order)) % folds
    return assignments[:, patients]


def stratified_hold_out(y: Mask, fraction: float, rng: np.random.Generator, patients: Integers | None = None) -> Mask:
    patients = number_patients(patients, len(y))
    chosen = [rng.permutation(members)[: round(fraction * len(members))] for members in strata(y, patients)]
    return np.isin(patients, np.concatenate(chosen))


def resample(sample: Sample, rng: np.random.Generator) -> Sample:
    """Draw a bootstrap sample of the patients, as weights. It is drawn again until each class has two patients."""
    patients = number_patients(sample.patients, len(sample.y))
    n = patients.max() + 1
    while True:
        counts = np.bincount(rng.integers(n, size=n), minlength=n)[patients]
        drawn = replace(sample, weights=sample.weights * counts).rows(counts > 0)
        if drawn.smaller_class >= 2:
            return drawn
