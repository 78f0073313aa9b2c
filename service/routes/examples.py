"""Example cases for the API docs and the page."""

from pathlib import Path
from typing import Any

import jiter

from cytorisk.model.file import ModelFile

CREDIT = "The examples are real cases from WDBC (Wolberg, Mangasarian and Street; UCI; CC BY 4.0)."
MEANS = "The examples are the means of the training cases of each class, not real cases."


def examples_for(model: ModelFile) -> tuple[dict[str, Any], str]:
    """OpenAPI examples by name, and a sentence on where they come from. A model holds no case's row."""
    real = jiter.from_json(Path(__file__).with_name("examples.json").read_bytes())
    cases, source = real["cases"], CREDIT
    if model.feature_set != "wdbc" or model.data.sha256 != real["data_sha256"]:
        classes = {"malignant": model.data.malignant, "benign": model.data.benign}
        cases, source = (
            {
                name: {
                    "id": f"average-{name}",
                    "summary": f"The average {name} training case",
                    "features": summary.means,
                }
                for name, summary in classes.items()
            },
            MEANS,
        )
    examples = {
        name: {
            "summary": case["summary"],
            "value": {"id": case["id"], "features": dict(zip(model.features, case["features"], strict=True))},
        }
        for name, case in cases.items()
    }
    return examples, source
