"""A model's coefficients as people read them, for `GET /model/coefficients`, the summary and the report."""

import math

import numpy as np
from pydantic import Field

from cytorisk.model.card import Section
from cytorisk.model.file import ModelFile, Preparation

LARGEST_EXPONENT = 700


class Coefficient(Section):
    name: str
    coefficient: float = Field(description="Log-odds for each raw unit.")
    standardized: float = Field(description="Log-odds for each standard deviation of the training cases.")
    odds_ratio_per_sd: float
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
    unused = Preparation()
    kept = np.count_nonzero([fit.coefficients for fit in fits], axis=0).tolist()
    rows = []
    for j, name in enumerate(model.features):
        coefficient = model.coefficients[j]
        standardized = coefficient * model.scaling.sds[j]
        row = Coefficient(
            name=name,
            coefficient=coefficient,
            standardized=standardized,
            odds_ratio_per_sd=math.exp(min(standardized, LARGEST_EXPONENT)),
            active=coefficient != 0,
            selection_frequency=kept[j] / len(fits) if fits else None,
            **steps.get(name, unused).model_dump(),
        )
        rows.append(row)
    return Coefficients(
        model_id=model.model_id,
        lambda_=model.lambda_,
        alpha=model.alpha,
        intercept=model.intercept,
        active_features=[row.name for row in rows if row.active],
        coefficients=rows,
    )
