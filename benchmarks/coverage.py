"""How often a card's 95% intervals hold the served model's true values, in simulation from a known truth."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from joblib import Parallel, delayed

from benchmarks.harness import print_table
from benchmarks.populations import Population, Study, like_radiomics, like_wdbc
from cytorisk.arrays import Floats, Mask
from cytorisk.model.card import Estimate
from cytorisk.model.formula import is_malignant, probability
from solver import fit_newton
from training.auc import weighted_aucs
from training.parallel import serially
from training.selection.folds import generator
from training.selection.procedure import Selection, select
from training.selection.threshold import ThresholdRule
from training.settings import Settings
from training.validation.nested import Validation, validate
from training.validation.operating_points import operating_points, served_performance

RUNS = 100
TRUTH_CASES = 50_000
FIGURES = {
    "auc": "AUC",
    "log_loss": "log-loss",
    "brier": "Brier",
    "calibration_slope": "slope",
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "ppv": "PPV",
    "npv": "NPV",
}
LOSSES = ("log_loss", "brier")
POPULATIONS: dict[str, Population] = {
    "WDBC": like_wdbc,
    "wide": like_radiomics,
    "weak": partial(like_radiomics, distance=0.8),
}
STUDIES = [
    ("WDBC", Study(212, 357)),
    ("WDBC", Study(70, 120, aspirates=3)),
    ("WDBC", Study(30, 70)),
    ("WDBC", Study(10, 90)),
    ("wide", Study(70, 130)),
    ("weak", Study(70, 130)),
    ("weak", Study(40, 60)),
]


@dataclass(frozen=True)
class Trial:
    """One simulated study, with the figures that its card states and their true values."""

    card: dict[str, Estimate]
    truth: dict[str, float]
    promised: float  # the sensitivity that the threshold's reason states


def run() -> None:
    rows = []
    for population, study in STUDIES:
        trials = Parallel(n_jobs=-1)(delayed(_trial)(population, study, seed) for seed in range(RUNS))
        auc = np.mean([trial.truth["auc"] for trial in trials])
        rows.append([f"{population}, {study}", f"{auc:.2f}", *_summary(trials)])
    print_table(["malignant + benign patients", "true AUC", *FIGURES.values(), "guarantee"], rows)
    print("In brackets: how often the truth was worse than the whole interval. For the slope, worse is lower.")


def _trial(population: str, study: Study, seed: int) -> Trial:
    selection, validation, y, eta = _simulate(population, study, seed)
    settings = Settings(seed=seed)
    served = operating_points(selection, validation, settings)[0]
    stated = dict(served_performance(selection, validation, served)) | dict(served)
    promised = ThresholdRule.of(settings).supported_sensitivity(selection.sample.cancers)
    return Trial({name: stated[name] for name in FIGURES}, _true_figures(y, eta, served.threshold), promised)


def _simulate(population: str, study: Study, seed: int) -> tuple[Selection, Validation, Mask, Floats]:
    """Train on one sample. Also return the labels of many new cases, and the model's log-odds for them."""
    rng = generator(seed, f"coverage {population} {study}")
    settings = Settings(seed=seed)
    draw = POPULATIONS[population]
    patients = study.malignant + study.benign
    prevalence = study.malignant / patients
    # As in a consecutive series, the number of cancers varies. `train` refuses fewer than there are folds.
    cancers = max(rng.binomial(patients, prevalence), settings.folds)
    sample = draw(replace(study, malignant=cancers, benign=patients - cancers), rng)
    selection = select(sample, settings, generator(seed, "selection"))
    new_cancers = round(TRUTH_CASES * prevalence)
    fresh = draw(Study(new_cancers, TRUTH_CASES - new_cancers), rng)
    return selection, validate(sample, settings, serially), fresh.y, selection.model.log_odds(fresh.X)


def _summary(trials: list[Trial]) -> list[str]:
    """Return each figure's coverage, and then how often the threshold reached its stated sensitivity."""
    guarantee = np.mean([trial.truth["sensitivity"] >= trial.promised for trial in trials])
    return [*(_coverage(trials, name) for name in FIGURES), f"{guarantee:.0%}"]


def _coverage(trials: list[Trial], name: str) -> str:
    """Return one figure's coverage, over the trials in which it is defined."""
    pairs = [(trial.card[name], trial.truth[name]) for trial in trials]
    defined = [(stated, true) for stated, true in pairs if stated.estimate is not None and not np.isnan(true)]
    truth_below = np.mean([stated.is_above(true) for stated, true in defined])
    truth_above = np.mean([stated.is_below(true) for stated, true in defined])
    worse = truth_above if name in LOSSES else truth_below
    cell = f"{1 - truth_below - truth_above:.0%} ({worse:.0%})"
    return cell if len(defined) == len(trials) else f"{cell} of {len(defined)}"


def _true_figures(y: Mask, eta: Floats, threshold: float) -> dict[str, float]:
    flagged = is_malignant(probability(eta), threshold)
    return {
        "auc": weighted_aucs(eta[None], y, np.ones(len(y)))[0],
        "log_loss": np.logaddexp(0, np.where(y, -eta, eta)).mean(),
        "brier": ((probability(eta) - y) ** 2).mean(),
        "calibration_slope": fit_newton(eta[:, None], y).coefficients[0],
        "sensitivity": flagged[y].mean(),
        "specificity": 1 - flagged[~y].mean(),
        "ppv": y[flagged].mean() if flagged.any() else np.nan,
        "npv": np.nan if flagged.all() else 1 - y[~flagged].mean(),
    }
