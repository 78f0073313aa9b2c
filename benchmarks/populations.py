"""Simulated populations with a known truth, from which any number of new cases can be drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from cytorisk.arrays import Floats
from training.data.dataset import load_wdbc
from training.data.sample import Sample

# Noise as a share of a class's own spread: around the WDBC case that a patient is drawn from, and between aspirates.
PATIENT_NOISE = 0.4
ASPIRATE_NOISE = 0.15
WIDE_FEATURES = 200
FACTORS = 12


@dataclass(frozen=True)
class Study:
    """The numbers of malignant and benign patients, and of aspirates from each patient."""

    malignant: int
    benign: int
    aspirates: int = 1

    def __str__(self) -> str:
        patients = f"{self.malignant} + {self.benign}"
        return f"{patients}, {self.aspirates} aspirates each" if self.aspirates > 1 else patients

    def sample(self, X: Floats) -> Sample:
        """Label the rows of X, which has the malignant patients' cases first."""
        codes = np.arange(self.malignant + self.benign).repeat(self.aspirates)
        return Sample.unweighted(X, codes < self.malignant, codes)


Population = Callable[[Study, np.random.Generator], Sample]


def like_wdbc(study: Study, rng: np.random.Generator) -> Sample:
    """Draw a smoothed bootstrap sample of WDBC. Working on square roots keeps the measurements positive and skewed."""
    wdbc = _wdbc()
    parts = []
    for label, count in ((True, study.malignant), (False, study.benign)):
        roots = np.sqrt(wdbc.X[wdbc.y == label])
        centre = roots.mean(axis=0)
        spread = np.linalg.cholesky(np.cov(roots.T)).T
        patients = rng.choice(roots - centre, count) + PATIENT_NOISE * rng.normal(size=(count, len(centre))) @ spread
        cases = patients.repeat(study.aspirates, axis=0)
        cases += ASPIRATE_NOISE * rng.normal(size=cases.shape) @ spread
        # Shrinking gives the class its own covariance back.
        parts.append((centre + cases / np.sqrt(1 + PATIENT_NOISE**2 + ASPIRATE_NOISE**2)) ** 2)
    return study.sample(np.concatenate(parts))


def like_radiomics(study: Study, rng: np.random.Generator, distance: float = 1.9) -> Sample:
    """Draw many positive, skewed and correlated features, which are noisy mixtures of a few factors.

    The classes are `distance` SDs apart in the factors. With 200 training cases, 1.9 gives a model an AUC of about
    0.88, and 0.8 one of about 0.65.
    """
    factors = rng.normal(size=(study.malignant + study.benign, FACTORS))
    factors[: study.malignant, :3] += distance / np.sqrt(3)
    logs = factors.repeat(study.aspirates, axis=0) @ _loadings()
    return study.sample(np.exp(0.3 * (logs + 0.5 * rng.normal(size=logs.shape))))


@cache
def _wdbc() -> Sample:
    return load_wdbc()


@cache
def _loadings() -> Floats:
    """Return loadings of shape (factors, features). Each feature follows one factor, and a little of the others."""
    loadings: Floats = np.eye(FACTORS)[:, np.arange(WIDE_FEATURES) % FACTORS]
    return loadings + 0.15 * np.random.default_rng(0).normal(size=loadings.shape)
