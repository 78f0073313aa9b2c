"""Folding a change of scale, or of prevalence, into a model's numbers, so that serving needs to know nothing of it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from cytorisk.arrays import Floats
from cytorisk.errors import CytoriskError
from cytorisk.model.card import ClassSummary
from cytorisk.model.file import Fit, ModelFile, Ranges, Scaling
from training.data.sample import Sample


@dataclass(frozen=True, eq=False)
class Rescaling:
    """A local value is factor x training value + shift."""

    factors: Floats
    shifts: Floats

    def forward(self, values: list[float]) -> list[float]:
        return list(map(float, self.factors * values + self.shifts))

    def spread(self, sds: list[float]) -> list[float]:
        return list(map(float, self.factors * sds))

    def back(self, X: Floats) -> Floats:
        return (X - self.shifts) / self.factors


def fit_rescaling(model: ModelFile, sample: Sample) -> Rescaling:
    """Compares the local sums with those of training cases of the same classes, so the case mix does not matter."""
    expected = np.where(sample.y[:, None], model.data.malignant.means, model.data.benign.means).mean(axis=0)
    found = sample.X.mean(axis=0)
    # A ratio means nothing for a feature that can be negative, or that has been nothing but 0.
    shifted = (np.minimum(model.training_ranges.low, sample.X.min(axis=0)) < 0) | (expected == 0) | (found == 0)
    return Rescaling(
        np.where(shifted, 1, found / np.where(shifted, 1, expected)), np.where(shifted, found - expected, 0)
    )


def rescaled(model: ModelFile, rescaling: Rescaling) -> ModelFile:
    def fit(old: Fit) -> Fit:
        coefficients = old.coefficients / rescaling.factors
        return Fit(intercept=old.intercept - float(coefficients @ rescaling.shifts), coefficients=coefficients.tolist())

    def summary(old: ClassSummary) -> ClassSummary:
        return ClassSummary(cases=old.cases, means=rescaling.forward(old.means), sds=rescaling.spread(old.sds))

    ranges, data = model.training_ranges, model.data
    changes = {
        "bootstrap_fits": list(map(fit, model.bootstrap_fits)),
        "scaling": Scaling(means=rescaling.forward(model.scaling.means), sds=rescaling.spread(model.scaling.sds)),
        "training_ranges": Ranges(low=rescaling.forward(ranges.low), high=rescaling.forward(ranges.high)),
        "data": data.model_copy(update={"benign": summary(data.benign), "malignant": summary(data.malignant)}),
    }
    return model.model_copy(update=fit(model).model_dump() | changes)


def at_prevalence(model: ModelFile, prevalence: float) -> ModelFile:
    """The threshold moves with the probabilities, so no classification changes."""
    offset = float(logit(prevalence) - logit(model.assumed_prevalence))
    threshold = float(expit(logit(model.threshold) + offset))
    if not 1e-9 < threshold < 1 - 1e-9:
        raise CytoriskError(f"--prevalence {prevalence:g} is too extreme for this model")
    fits = [fit.model_copy(update={"intercept": fit.intercept + offset}) for fit in model.bootstrap_fits]
    return model.model_copy(
        update={"intercept": model.intercept + offset, "bootstrap_fits": fits, "threshold": threshold}
    )
