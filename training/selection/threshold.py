"""A threshold chosen for sensitivity, by the order statistic of Tong, Feng and Li (2018)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import bdtr

from cytorisk.arrays import Floats
from cytorisk.messages import flag
from cytorisk.model.formula import probability
from training.selection.procedure import Selection, out_of_fold_log_odds
from training.settings import Settings

# Above this, a case that is more likely malignant than not would be called benign.
CAP = 0.5
# Keeps the threshold clear of 0, which a model file does not allow.
LEAST_LOG_ODDS = -30.0


@dataclass(frozen=True)
class ThresholdRule:
    """A threshold that is `fixed`, or else reaches the `sensitivity` with this `confidence`."""

    sensitivity: float = Settings.sensitivity
    confidence: float = Settings.confidence
    fixed: float | None = None

    @classmethod
    def of(cls, settings: Settings) -> Self:
        if settings.threshold is None:
            return cls(settings.sensitivity, settings.confidence)
        return cls(fixed=settings.threshold)

    @property
    def flags(self) -> str:
        """Return the options of `cytorisk train` that select this rule."""
        if self.fixed is not None:
            return flag("threshold", self.fixed)
        return f"{flag('sensitivity', self.sensitivity)} {flag('confidence', self.confidence)}"

    def safe_rank(self, cancers: int) -> int:
        """Return the largest k with BinomCDF(k - 1; cancers, 1 - sensitivity) <= 1 - confidence, or 0 if none has."""
        return int((bdtr(np.arange(cancers), cancers, 1 - self.sensitivity) <= 1 - self.confidence).sum())

    def supported_sensitivity(self, cancers: int) -> float:
        """Return the target sensitivity, or the highest one that this many cancers can support if that is lower."""
        return self.sensitivity if self.safe_rank(cancers) else float((1 - self.confidence) ** (1 / cancers))

    def threshold(self, scores: Floats, served_cancers: int | None = None) -> float:
        """Return the threshold for these `cancer_scores`.

        To validate the rule on part of the cases, give the number of cancers that the served model was trained on.
        """
        if self.fixed is not None:
            return self.fixed
        served = served_cancers or len(scores)
        # The k-th lowest of n scores misses k / (n + 1) of new cancers on average. A part's own safe rank would miss
        # fewer, and so describe a stricter rule than is served.
        rank = max(self.safe_rank(served), 1) * (len(scores) + 1) / (served + 1)
        return min(float(probability(np.maximum(_at_rank(scores, rank), LEAST_LOG_ODDS))), CAP)


# The first is what most papers report: the threshold at which the observed sensitivity is about 0.95.
ALTERNATIVES = (ThresholdRule(0.95, 0.5), ThresholdRule(0.9, 0.95), ThresholdRule(0.8, 0.95), ThresholdRule(fixed=0.5))


def offered_rules(settings: Settings) -> list[ThresholdRule]:
    """Return the rules in the table of operating points. The first is the one that is served."""
    return list(dict.fromkeys([ThresholdRule.of(settings), *ALTERNATIVES]))


def cancer_scores(selection: Selection, settings: Settings) -> Floats:
    """Return the lowest out-of-fold log-odds among each patient's malignant cases, in rising order."""
    sample = selection.sample
    scores = out_of_fold_log_odds(selection, settings)[:, sample.y]
    patients, owners = np.unique(sample.patients[sample.y], return_inverse=True)
    lowest = np.full((len(patients), len(scores)), np.inf)
    np.minimum.at(lowest, owners, scores.T)
    # One split's order statistics are noisy, so the repeats' are averaged.
    averaged: Floats = np.sort(lowest, axis=0).mean(axis=1)
    return averaged


def _at_rank(ordered: Floats, rank: float) -> float:
    """Return the score at a rank, counted from 1. A fractional rank is interpolated from the two nearest scores."""
    below = min(max(int(rank), 1), len(ordered) - 1)
    return float(ordered[below - 1] + (rank - below) * (ordered[below] - ordered[below - 1]))
