"""How often `compare` gives each verdict, for simulated models whose true AUCs are known."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy.special import ndtri

from benchmarks.harness import print_table
from benchmarks.populations import Study
from cytorisk.arrays import Floats
from training.parallel import serially
from training.settings import Settings
from training.site.compare import compare
from training.site.pairing import Pairs
from training.validation.nested import validate
from training.validation.performance import Outcomes

RUNS = 200
VERDICTS = ("BETTER", "WORSE", "UNDECIDED")
STUDIES = (Study(12, 18), Study(24, 36), Study(48, 72), Study(40, 60, 3), Study(120, 180))
OLD_AUC = 0.8
GAIN = 0.08
# Both models have one feature whose classes are this many SDs apart. Each also has its own, and some noise.
SHARED_DISTANCE = 0.85
NOISE_FEATURES = 8
# The SD between one patient's cases, where that between patients is 1.
CASE_NOISE = 0.3
# From a study, its features, and the distance between the classes in each.
Predict = Callable[[Study, Floats, Floats], Outcomes]


def run() -> None:
    rows = []
    for kind, predict in (("fixed", _fixed), ("cross-validated", _cross_validated)):
        for study, gain in [*((study, 0.0) for study in STUDIES), (STUDIES[-1], GAIN)]:
            one_run = partial(_verdict, predict, study, gain)
            verdicts = Counter(Parallel(n_jobs=-1)(delayed(one_run)(seed) for seed in range(RUNS)))
            rows.append([kind, str(study), f"{gain:g}", *(f"{verdicts[name] / RUNS:.1%}" for name in VERDICTS)])
    print_table(["models", "malignant + benign patients", "true gain in AUC", *VERDICTS], rows)


def _verdict(predict: Predict, study: Study, gain: float, seed: int) -> str:
    rng = np.random.default_rng(seed)
    shared = _draw(study, np.array([SHARED_DISTANCE]), rng)
    outcomes = []
    for auc in (OLD_AUC, OLD_AUC + gain):
        # With normal features, the best AUC is that of the distance between the classes, divided by the root of 2.
        own = np.zeros(1 + NOISE_FEATURES)
        own[0] = np.sqrt(2 * ndtri(auc) ** 2 - SHARED_DISTANCE**2)
        X = np.hstack([shared, _draw(study, own, rng)])
        outcomes.append(predict(study, X, np.append(SHARED_DISTANCE, own)))
    trained_on = study.malignant if predict is _cross_validated else None
    return compare(Pairs(outcomes[0], outcomes[1], "old", "new", training_patients=trained_on)).decision.verdict


def _draw(study: Study, distances: Floats, rng: np.random.Generator) -> Floats:
    """Draw features with an SD of 1 in each class, whose means are these distances apart."""
    patients = rng.normal(size=(study.malignant + study.benign, len(distances))).repeat(study.aspirates, axis=0)
    X: Floats = (patients + CASE_NOISE * rng.normal(size=patients.shape)) / np.hypot(1, CASE_NOISE)
    X[: study.malignant * study.aspirates] += distances
    return X


def _fixed(study: Study, X: Floats, distances: Floats) -> Outcomes:
    """Score the cases with the true log-odds, and classify them at a true sensitivity of 0.95."""
    squared = distances @ distances
    log_odds = X @ distances - squared / 2 + np.log(study.malignant / study.benign)
    flagged = X @ distances >= squared + ndtri(0.05) * np.sqrt(squared)
    sample = study.sample(X)
    return Outcomes(sample.y, log_odds[None], flagged[None], sample.patients)


def _cross_validated(study: Study, X: Floats, _distances: Floats) -> Outcomes:
    """Give the held-out predictions that `train --predictions --repeats 2` writes."""
    return validate(study.sample(X), Settings(repeats=2), serially).outcomes
