"""Example cases for the API docs and the page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jiter
import numpy as np

from cytorisk.features.feature_set import FeatureSet
from cytorisk.model.file import BUNDLED_MODEL, ModelFile, read_model_file

CREDIT = "The examples are real cases from WDBC (Wolberg, Mangasarian and Street; UCI; CC BY 4.0)."
MEANS = "The examples are the means of the training cases of each class, not real cases."
LEVELS = "Each category has its most common level in that class."


def examples_for(model: ModelFile) -> tuple[dict[str, Any], str]:
    """OpenAPI examples by name, and a sentence on where they come from.

    What the real cases are called is true of the bundled model only, and no other model holds a case's row.
    An example has only the required features. The page folds the others away, where an example's values could stay
    unnoticed under a real case.
    """
    features = model.as_feature_set()
    if model.model_id == read_model_file(BUNDLED_MODEL).model_id:
        cases, source = jiter.from_json(Path(__file__).with_name("examples.json").read_bytes()), CREDIT
    else:
        cases, source = _average_cases(model, features), f"{MEANS} {LEVELS}" if model.categories else MEANS
    examples = {}
    for name, case in cases.items():
        values = zip(features.inputs, case["features"], strict=True)
        given = {column: value for column, value in values if column in features.required_inputs}
        given |= {column: model.protocol[column][0] for column in model.protocol_columns}
        examples[name] = {"summary": case["summary"], "value": {"id": case["id"], "features": given}}
    return examples, source


def _average_cases(model: ModelFile, features: FeatureSet) -> dict[str, Any]:
    return {
        name: {
            "id": f"average-{name}",
            "summary": f"The average {name} training case",
            "features": _average_inputs(summary.means, features),
        }
        for name, summary in {"malignant": model.data.malignant, "benign": model.data.benign}.items()
    }


def _average_inputs(means: Sequence[float], features: FeatureSet) -> list[float | str]:
    numbers = [float(f"{mean:.8g}") for mean in means[: features.numeric]]
    levels = [
        category.levels[category.shares(np.array(means[columns])).argmax()]
        for category, columns in features.indicator_columns.items()
    ]
    return [*numbers, *levels]
