"""A model's coefficients as people read them, for `GET /model/coefficients`, the summary and the report."""

import math

import numpy as np
from pydantic import Field

from cytorisk.arrays import Mask
from cytorisk.model.card import Section
from cytorisk.model.file import ModelFile, Preparation

LARGEST_EXPONENT = 700


class Coefficient(Section):
    name: str
    coefficient: float = Field(description="Log-odds for each raw unit.")
    standardized: float = Field(description="Log-odds for each standard deviation of the training cases.")
    odds_ratio_per_sd: float
    odds_ratio_if_present: float | None = Field(
        description="For a 0/1 finding or a category's level, the odds ratio of 1 against 0. Null for a measurement."
    )
    active: bool
    selection_frequency: float | None = Field(description="The share of bootstrap fits that keep the feature.")
    fill: float | None = Field(description="Replaces a missing value. Null unless the model imputes.")
    clip_low: float | None = Field(description="A lower value is raised to this. Null unless winsorised.")
    clip_high: float | None = Field(description="A higher value is lowered to this. Null unless winsorised.")


class Coefficients(Section):
    """The probability is 1 / (1 + exp(-(intercept + the sum of coefficient x value))).

    A missing value is first replaced by `fill`, and every value is then limited to `clip_low` to `clip_high`.
    """

    model_id: str
    lambda_: float = Field(validation_alias="lambda", serialization_alias="lambda")
    alpha: float
    intercept: float
    active_features: list[str]
    coefficients: list[Coefficient]

    def by_size(self) -> list[Coefficient]:
        """Return the active features, strongest first."""
        return sorted((row for row in self.coefficients if row.active), key=lambda row: -abs(row.standardized))


def describe_coefficients(model: ModelFile) -> Coefficients:
    fits = model.bootstrap_fits
    steps = model.preprocessing or {}
    kept = np.count_nonzero([fit.coefficients for fit in fits], axis=0).tolist()
    is_binary = binary_features(model)
    rows = []
    for j, name in enumerate(model.features):
        coefficient = model.coefficients[j]
        standardized = coefficient * model.scaling.sds[j]
        step = steps.get(name, Preparation())
        rows.append(
            Coefficient(
                name=name,
                coefficient=coefficient,
                standardized=standardized,
                odds_ratio_per_sd=_odds_ratio(standardized),
                odds_ratio_if_present=_odds_ratio(coefficient * _clipped_step(step)) if is_binary[j] else None,
                active=coefficient != 0,
                selection_frequency=kept[j] / len(fits) if fits else None,
                **step.model_dump(),
            )
        )
    return Coefficients(
        model_id=model.model_id,
        lambda_=model.lambda_,
        alpha=model.alpha,
        intercept=model.intercept,
        active_features=[row.name for row in rows if row.active],
        coefficients=rows,
    )


def binary_features(model: ModelFile) -> Mask:
    """Mark the features that are 0 or 1: the indicators of categories, and findings that were coded as numbers.

    A model file holds no values. But of all values from 0 to 1, only 0s and 1s reach a variance of mean x (1 - mean).
    """
    ranges = model.training_ranges
    is_binary: Mask = np.equal(ranges.low, 0) & np.equal(ranges.high, 1)
    for summary in (model.data.benign, model.data.malignant):
        means = np.clip(summary.means, 0, 1)
        is_binary &= np.array(summary.sds) >= np.sqrt(means * (1 - means))
    indicators = sum(len(category.indicators) for category in model.as_categories())
    is_binary[len(is_binary) - indicators :] = True
    return is_binary


def _clipped_step(step: Preparation) -> float:
    """Return what is left of the step from 0 to 1 after clipping."""
    low = 0 if step.clip_low is None else step.clip_low
    high = 1 if step.clip_high is None else step.clip_high
    return high - low


def _odds_ratio(log_odds: float) -> float:
    return math.exp(min(log_odds, LARGEST_EXPONENT))
