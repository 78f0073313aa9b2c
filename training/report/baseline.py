"""The baseline table of a paper: each input's median and quartiles, or its levels' counts, in each class."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.model.file import ModelFile
from training.data.sample import Sample
from training.plain_text import whole_percent
from training.site.shifts import still_binary


@dataclass(frozen=True)
class Variable:
    """A measurement, a 0/1 finding or a category. Each list of cells has the benign class and then the malignant."""

    name: str
    features: list[str]  # the model's features that stand for it
    cells: list[str]  # empty for a category
    levels: dict[str, list[str]]
    missing: list[int]

    def has_any(self, features: Collection[str]) -> bool:
        return any(name in features for name in self.features)


def describe_baseline(model: ModelFile, sample: Sample) -> list[Variable]:
    """Describe the values as they were read, before any were filled in or clipped."""
    features = model.as_feature_set()
    classes = (~sample.y, sample.y)
    is_binary = still_binary(model, sample)
    variables = []
    for j, name in enumerate(model.features[: features.numeric]):
        values = sample.X[:, j]
        known = [values[rows & ~np.isnan(values)] for rows in classes]
        cells = [_count(part == 1) if is_binary[j] else _quartiles(part) for part in known]
        variables.append(Variable(name, [name], cells, {}, [int(np.isnan(values[rows]).sum()) for rows in classes]))
    for category, columns in features.indicator_columns.items():
        members = category.shares(sample.X[:, columns]) == 1
        has_level = members.any(axis=1)
        levels = {}
        for k, level in enumerate(category.levels):
            levels[level] = [_count(members[rows & has_level, k]) for rows in classes]
        missing = [int((rows & ~has_level).sum()) for rows in classes]
        variables.append(Variable(category.name, list(category.indicators), [], levels, missing))
    return variables


def _count(is_present: Mask) -> str:
    return f"{is_present.sum():,} ({whole_percent(float(is_present.mean()))}%)" if len(is_present) else "no values"


def _quartiles(values: Floats) -> str:
    if not len(values):
        return "no values"
    low, median, high = (_number(value) for value in np.quantile(values, [0.25, 0.5, 0.75]))
    return f"{median} ({low} to {high})"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"
