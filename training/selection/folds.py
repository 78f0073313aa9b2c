"""The ways of splitting and resampling cases."""

import zlib

import numpy as np

from cytorisk.arrays import Integers, Mask
from cytorisk.errors import CytoriskError
from training.data.sample import Sample


def generator(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """A stream of its own for each task, so that results do not depend on the order in which tasks run."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), index])


def stratified_folds(y: Mask, folds: int, repeats: int, rng: np.random.Generator) -> Integers:
    """(repeats, n) fold numbers from 0. Each class is shuffled and dealt out in turn."""
    if min(y.sum(), (~y).sum()) < folds:
        raise CytoriskError(
            f"{folds} folds need at least {folds} cases of each class; "
            f"there are {y.sum()} malignant and {(~y).sum()} benign"
        )
    assignments = np.empty((repeats, len(y)), np.int64)
    for assignment in assignments:
        order = np.concatenate([rng.permutation(np.flatnonzero(y == label)) for label in (True, False)])
        assignment[order] = np.arange(len(y)) % folds
    return assignments


def stratified_hold_out(y: Mask, fraction: float, rng: np.random.Generator) -> Mask:
    held_out = np.zeros(len(y), bool)
    for label in (True, False):
        members = rng.permutation(np.flatnonzero(y == label))
        held_out[members[: round(fraction * len(members))]] = True
    return held_out


def resample(sample: Sample, rng: np.random.Generator) -> Sample:
    """A bootstrap sample as weights, drawn again until each class has two cases to cross-validate on."""
    n = len(sample.y)
    while True:
        counts = np.bincount(rng.integers(n, size=n), minlength=n)
        drawn = Sample(sample.X, sample.y, counts.astype(float), sample.patients).rows(counts > 0)
        if drawn.smaller_class >= 2:
            return drawn
