"""How often a card's 95% intervals hold the served model's true values, in simulation from a known truth."""

from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

from benchmarks.harness import print_table
from benchmarks.populations import Study, like_wdbc
from cytorisk.arrays import Floats
from cytorisk.model.card import Performance
from cytorisk.model.formula import is_malignant, probability
from solver import fit_newton
from training.auc import weighted_aucs
from training.data.sample import Sample
from training.parallel import serially
from training.selection.folds import generator
from training.selection.procedure import select
from training.selection.threshold import Rule, cancer_scores
from training.settings import Settings
from training.validation.nested import validate
from training.validation.performance import measure

RUNS = 100
TRUTH_CASES = 50_000
FIGURES = {
    "auc": "AUC",
    "log_loss": "log-loss",
    "brier": "Brier",
    "calibration_slope": "slope",
    "sensitivity": "sensitivity",
    "specificity": "specificity",
}
LOSSES = ("log_loss", "brier")


@dataclass(frozen=True)
class Trial:
    card: Performance
    truth: dict[str, float]
    promised: float  # the sensitivity that the threshold's reason states


STUDIES = [Study(212, 357), Study(70, 120, aspirates=3), Study(30, 70), Study(10, 90)]


def run() -> None:
    rows = []
    for study in STUDIES:
        trials = Parallel(n_jobs=-1)(delayed(_trial)(study, seed) for seed in range(RUNS))
        undefined = sum(trial.card.calibration_slope.estimate is None for trial in trials)
        rows.append([str(study), *_summary(trials), str(undefined)])
    print_table(["malignant + benign patients", *FIGURES.values(), "guarantee", "runs with no slope"], rows)
    print("In brackets: how often the truth was worse than the whole interval. For the slope, worse is lower.")


def _trial(study: Study, seed: int) -> Trial:
    rng, settings = generator(seed, f"coverage {study}"), Settings(seed=seed)
    sample = like_wdbc(study, rng)
    selection = select(sample, settings, generator(seed, "selection"))
    card = measure(validate(sample, settings, serially).outcomes)
    cancers = round(TRUTH_CASES * sample.y.mean())
    fresh = like_wdbc(Study(cancers, TRUTH_CASES - cancers), rng)
    rule = Rule.of(settings)
    truth = _true_figures(fresh, selection.model.log_odds(fresh.X), rule.threshold(cancer_scores(selection, settings)))
    return Trial(card, truth, rule.supported_sensitivity(sample.cancers))


def _summary(trials: list[Trial]) -> list[str]:
    """Each figure's coverage, over the runs that gave it an interval, and then the guarantee's."""
    cells = []
    for name in FIGURES:
        pairs = [(getattr(trial.card, name), trial.truth[name]) for trial in trials]
        sides = [(true < stated.low, true > stated.high) for stated, true in pairs if stated.estimate is not None]
        below, above = np.mean(sides, axis=0)
        cells.append(f"{1 - below - above:.0%} ({above if name in LOSSES else below:.0%})")
    return [*cells, f"{np.mean([trial.truth['sensitivity'] >= trial.promised for trial in trials]):.0%}"]


def _true_figures(fresh: Sample, eta: Floats, threshold: float) -> dict[str, float]:
    y, flagged = fresh.y, is_malignant(probability(eta), threshold)
    return {
        "auc": weighted_aucs(eta[None], y, fresh.weights)[0],
        "log_loss": np.logaddexp(0, np.where(y, -eta, eta)).mean(),
        "brier": ((probability(eta) - y) ** 2).mean(),
        "calibration_slope": fit_newton(eta[:, None], y).coefficients[0],
        "sensitivity": flagged[y].mean(),
        "specificity": 1 - flagged[~y].mean(),
    }
