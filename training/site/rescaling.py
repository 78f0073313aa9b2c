"""Folding a change of scale, or of prevalence, into a model's numbers, so that serving needs to know nothing of it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from cytorisk.arrays import Floats
from cytorisk.model.card import ClassSummary, Section
from cytorisk.model.file import Fit, ModelFile, Ranges, Scaling
from cytorisk.model.formula import LinearModel, Preprocessing
from training.data.sample import Sample
from training.settings import invalid_setting
from training.site.shifts import still_binary


def changed[AnySection: Section](section: AnySection, **changes: object) -> AnySection:
    """Return a validated copy with these fields replaced. Pydantic's `model_copy` checks neither names nor values."""
    unknown = changes.keys() - type(section).model_fields.keys()
    if unknown:
        raise TypeError(f"{type(section).__name__} has no field {', '.join(sorted(unknown))}")
    return section.model_validate(dict(section) | changes)


@dataclass(frozen=True, eq=False)
class Rescaling:
    """A local value is factor x training value + shift."""

    factors: Floats
    shifts: Floats

    def forward(self, values: list[float]) -> list[float]:
        return list(map(float, self.factors * values + self.shifts))

    def spread(self, sds: list[float]) -> list[float]:
        return list(map(float, self.factors * sds))

    def carry(self, model: LinearModel) -> LinearModel:
        """Return the model that gives local values the answers that this one gives training values."""
        coefficients = model.coefficients / self.factors
        steps = model.preprocessing
        if steps is not None:
            steps = Preprocessing(
                *(self.factors * values + self.shifts for values in (steps.fill, steps.low, steps.high))
            )
        return LinearModel(model.intercept - float(coefficients @ self.shifts), coefficients, steps)


def fit_rescaling(model: ModelFile, sample: Sample) -> Rescaling:
    """Compare the local sums with those of training cases of the same classes, so the case mix does not matter."""
    known = ~np.isnan(sample.X)
    counts = np.maximum(known.sum(axis=0), 1)
    class_means = np.where(sample.y[:, None], model.data.malignant.means, model.data.benign.means)
    # A feature that the site does not have gets 0 for both, and so is left as it is.
    expected = np.where(known, class_means, 0).sum(axis=0) / counts
    found = np.where(known, sample.X, 0).sum(axis=0) / counts
    # A ratio means nothing for a feature that can be negative, or that has been nothing but 0.
    shifted = (np.fmin(model.training_ranges.low, np.fmin.reduce(sample.X)) < 0) | (expected == 0) | (found == 0)
    factors = np.where(shifted, 1, found / np.where(shifted, 1, expected))
    shifts = np.where(shifted, found - expected, 0)
    # A finding is the same finding at any site, however common it is there.
    is_finding = still_binary(model, sample)
    factors[is_finding] = 1
    shifts[is_finding] = 0
    return Rescaling(factors, shifts)


def rescaled(model: ModelFile, rescaling: Rescaling) -> ModelFile:
    def fit(old: Fit) -> Fit:
        return Fit.of(rescaling.carry(old.as_model(model.features)), model.features, only_used=old is not model)

    def summary(old: ClassSummary) -> ClassSummary:
        return ClassSummary(cases=old.cases, means=rescaling.forward(old.means), sds=rescaling.spread(old.sds))

    ranges = model.training_ranges
    data = model.data
    return changed(
        model,
        **dict(fit(model)),
        bootstrap_fits=list(map(fit, model.bootstrap_fits)),
        scaling=Scaling(means=rescaling.forward(model.scaling.means), sds=rescaling.spread(model.scaling.sds)),
        training_ranges=Ranges(low=rescaling.forward(ranges.low), high=rescaling.forward(ranges.high)),
        data=changed(data, benign=summary(data.benign), malignant=summary(data.malignant)),
    )


def at_prevalence(model: ModelFile, prevalence: float) -> ModelFile:
    """Move the probabilities to another prevalence. The threshold moves with them, so no classification changes."""
    offset = float(logit(prevalence) - logit(model.assumed_prevalence))
    threshold = float(expit(logit(model.threshold) + offset))
    if not 1e-9 < threshold < 1 - 1e-9:
        raise invalid_setting("prevalence", prevalence, "is too close to 0 or 1 for this model")
    fits = [changed(fit, intercept=fit.intercept + offset) for fit in model.bootstrap_fits]
    return changed(model, intercept=model.intercept + offset, bootstrap_fits=fits, threshold=threshold)
