"""Example cases for the API docs and the page."""

from pathlib import Path
from typing import Any

import jiter

from cytorisk.model.file import BUNDLED_MODEL, ModelFile, read_model_file

CREDIT = "The examples are real cases from WDBC (Wolberg, Mangasarian and Street; UCI; CC BY 4.0)."
MEANS = "The examples are the means of the training cases of each class, not real cases."


def examples_for(model: ModelFile) -> tuple[dict[str, Any], str]:
    """OpenAPI examples by name, and a sentence on where they come from.

    What the real cases are called is true of the bundled model only, and no other model holds a case's row.
    An example has only the required features. The page folds the others away, where an example's values could stay
    unnoticed under a real case.
    """
    if model.model_id == read_model_file(BUNDLED_MODEL).model_id:
        cases, source = jiter.from_json(Path(__file__).with_name("examples.json").read_bytes()), CREDIT
    else:
        cases, source = _class_means(model), MEANS
    required = set(model.required_features)
    examples = {}
    for name, case in cases.items():
        values = zip(model.features, case["features"], strict=True)
        features = {feature: value for feature, value in values if feature in required}
        examples[name] = {"summary": case["summary"], "value": {"id": case["id"], "features": features}}
    return examples, source


def _class_means(model: ModelFile) -> dict[str, Any]:
    return {
        name: {
            "id": f"average-{name}",
            "summary": f"The average {name} training case",
            "features": [float(f"{mean:.8g}") for mean in summary.means],
        }
        for name, summary in {"malignant": model.data.malignant, "benign": model.data.benign}.items()
    }
