"""The OpenAPI document. It describes the one best form of each request, in types that client generators keep plain."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import jiter
import numpy as np
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter
from starlette.routing import BaseRoute

from cytorisk.errors import Code
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.pyradiomics import BOOKKEEPING
from cytorisk.limits import MAX_ID_LENGTH
from cytorisk.model.file import BUNDLED_MODEL, ModelFile, read_model_file
from cytorisk.version import __version__
from service.errors import MEDIA_TYPE, Problem
from service.handling.content import JSON
from service.middleware import is_public

Json = dict[str, Any]
SCHEMAS = "#/components/schemas/"
DESCRIPTION = (
    "Predicts the probability that a case is malignant from its measurements. This is decision support, not a "
    "certified medical device. `GET /model` returns the model's intended use and limitations."
)
WITH_KEY = "Give an API key to see example cases, and the values that the model accepts."
CREDIT = "The examples are real cases from WDBC (Wolberg, Mangasarian and Street; UCI; CC BY 4.0)."
MEANS = "The examples are the means of the training cases of each class, not real cases."
LEVELS = "Each category has its most common level in that class."
NUMBER = {"type": "number", "format": "double"}
# `re.escape` also escapes spaces and hyphens, which JSON Schema's regular expressions do not allow.
PATTERN_SYNTAX = r"[\\^$.*+?()[\]{}|]"
UPLOAD_PROBLEMS = {
    "400": "The JSON is invalid, is nested too deeply, or has a duplicate key",
    "408": "The body was not received or processed within the request timeout",
    "413": "The body exceeds a size limit",
    "415": "The body is compressed, which is not supported",
    "422": "The input failed validation",
    "503": "The service is busy, or cannot record predictions; see Retry-After",
}


def describe_api(
    routes: Sequence[BaseRoute], model: ModelFile, *, root_path: str, needs_key: bool, lacks_key: bool
) -> Json:
    """Returns the document. If the caller `lacks_key`, nothing in it comes from the training cases' values."""
    examples, source = ({}, WITH_KEY) if lacks_key else examples_for(model)
    document = get_openapi(title="cytorisk", version=__version__, description=f"{DESCRIPTION} {source}", routes=routes)
    document["servers"] = [{"url": root_path or "/"}]
    schemas = document["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        del schemas[unused]
    problem = TypeAdapter(Problem).json_schema(ref_template=SCHEMAS + "{model}")
    schemas.update(problem.pop("$defs"), Problem=problem)
    _make_plain(schemas)
    schemas.update(_request_schemas(model, lacks_key=lacks_key))
    _describe_bodies(document["paths"], examples)
    document["paths"]["/health/ready"]["get"]["responses"]["503"] = _problem("The decision record cannot be written")
    if needs_key:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["operationId"] = path.strip("/").replace("/", "_")
            if not is_public(path):
                operation["responses"]["401"] = _problem(
                    "The service requires an API key, and none or an invalid one was sent"
                )
                if needs_key:
                    operation["security"] = [{"key": []}]
    return document


def _describe_bodies(paths: Json, examples: Json) -> None:
    """Adds the scoring routes' request bodies. FastAPI does not know them, because it does not parse them."""
    single: Json = {"schema": _reference("Case")}
    batch: Json = {"schema": _reference("Batch")}
    if examples:
        single["examples"] = examples
        batch["example"] = {"cases": [example["value"] for example in examples.values()]}
    for path, content in (("/predict", single), ("/predict/batch", batch)):
        operation = paths[path]["post"]
        operation["requestBody"] = {"required": True, "content": {JSON: content}}
        operation["responses"] |= {status: _problem(text) for status, text in UPLOAD_PROBLEMS.items()}


def _reference(name: str) -> Json:
    return {"$ref": SCHEMAS + name}


def _problem(description: str) -> Json:
    return {"description": description, "content": {MEDIA_TYPE: {"schema": _reference("Problem")}}}


def _request_schemas(model: ModelFile, *, lacks_key: bool) -> Json:
    if model.feature_set == "wdbc":
        by_name = _wdbc_features(model, lacks_key=lacks_key)
    elif lacks_key:
        by_name = _headings_only(model)
    else:
        by_name = _own_features(model)
    case_id = {"type": "string", "maxLength": MAX_ID_LENGTH, "description": "An identifier, returned unchanged."}
    return {
        "Features": by_name,
        "Case": _object({"id": case_id, "features": _reference("Features")}, ["features"]),
        "Batch": _object({"cases": {"type": "array", "items": _reference("Case"), "minItems": 1}}, ["cases"]),
    }


def _wdbc_features(model: ModelFile, *, lacks_key: bool) -> Json:
    properties: Json = dict.fromkeys(model.features, NUMBER)
    for name in model.protocol_columns:
        properties[name] = {"type": "string"} if lacks_key else {"type": "string", "enum": model.protocol[name]}
    return _object(properties, list(properties))


def _headings_only(model: ModelFile) -> Json:
    """Omits the selected features and the levels, which come from the training cases' values."""
    features = model.as_feature_set()
    headings = [name for name in _names(model, features) if name not in features.input_of]
    return {
        "type": "object",
        "additionalProperties": _own_features(model)["additionalProperties"],
        "propertyNames": _allowed_names(model, headings),
    }


def _names(model: ModelFile, features: FeatureSet) -> list[str]:
    return list(dict.fromkeys([*features.inputs, *model.features, *model.protocol_columns, *model.other_columns]))


def _allowed_names(model: ModelFile, names: list[str]) -> Json:
    """PyRadiomics writes other diagnostics under other settings and versions, and the service accepts them all."""
    if _has_pyradiomics_protocol(model):
        return {"anyOf": [{"enum": names}, {"pattern": BOOKKEEPING.pattern}]}
    return {"enum": names}


def _has_pyradiomics_protocol(model: ModelFile) -> bool:
    return bool(model.protocol.keys() - model.protocol_columns)


def _own_features(model: ModelFile) -> Json:
    """Describes a site's features as the keys of a map.

    A client generator makes a field of each property, and a site's names could clash or fail to compile. A map has
    one type for all its values, so the description says which of them may be null or text.
    """
    features = model.as_feature_set()
    names = _names(model, features)
    fewest = len(features.required_inputs) - features.most_missing
    schema: Json = {"type": "object", "propertyNames": _allowed_names(model, names), "minProperties": fewest}
    required = [name for name in model.required_features if name not in features.input_of] + model.protocol_columns
    if not features.most_missing and 0 < len(required) < len(names):  # otherwise `minProperties` says as much
        schema["required"] = required
    values: list[Json] = [NUMBER]
    if fewest < len(features.inputs) or model.other_columns:
        values.append({"type": "null"})
    if model.other_columns:
        values.append({"minLength": 0})  # names no type, like the last branch of an id in `_make_plain`
    schema["additionalProperties"] = {"anyOf": values} if len(values) > 1 else NUMBER
    words = _words(features)
    if words:
        schema["patternProperties"] = words
    if words or _has_pyradiomics_protocol(model):
        # A union of numbers and text would get a wrapper class, whereas this is a map of plain objects.
        schema["additionalProperties"] = True
    schema["description"] = " ".join(_rules(model, features))
    return schema


def _rules(model: ModelFile, features: FeatureSet) -> list[str]:
    """Returns the sentences that say which values a case must have."""
    rules = ["Each of the `required_features` of `GET /model` must be a number."]
    if features.most_missing:
        rules.append(
            f"Up to {features.most_missing:,} of them may be absent or null, and are then imputed, with a warning."
        )
    if len(features.required_inputs) < len(features.inputs):
        rules.append("The other `features` may be absent or null; only the stability interval uses them.")
    if model.other_columns:
        rules.append("The `other_columns` may have any value, and are ignored.")
    if model.categories:
        rules.append(
            "Give each of the `categories` as one of its levels, in place of its 0/1 indicators (the `features` named "
            "`column=level`). A category counts as one value, and is required if any of its indicators is."
        )
    if model.blank_levels:
        rules.append("For a category in `blank_levels`, an empty string is that level. Null is always a missing value.")
    if model.protocol_columns:
        rules.append("Give each of the `protocol_columns`, with one of its values in `protocol`.")
    if _has_pyradiomics_protocol(model):
        rules.append("Include PyRadiomics' `diagnostics_*` values, so that the extraction's settings can be checked.")
    return rules


def _words(features: FeatureSet) -> Json:
    """Returns the values of each column of words, under a pattern for its name, of which generators make no field."""
    values: dict[str, list[str | None]] = {}
    for category in features.categories:
        values[category.name] = [*category.levels]
        if category.blank is not None:
            values[category.name].append("")
        if features.may_lack(category.name):
            values[category.name].append(None)
    for name in features.protocol.columns:
        values[name] = [*features.protocol.values[name]]
    schemas: Json = {name: {"enum": enum} for name, enum in values.items()}
    for name, level in features.blank_levels.items():
        schemas[name]["description"] = f"An empty string means {level!r}."
    return {_exact_pattern(name): schema for name, schema in schemas.items()}


def _exact_pattern(name: str) -> str:
    return "^" + re.sub(PATTERN_SYNTAX, r"\\\g<0>", name) + "$"


def _object(properties: Json, required: list[str]) -> Json:
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}


def _make_plain(schemas: Json) -> None:
    """Simplifies the reply schemas for client generators, which wrap unions and tuples and fail on new enum values."""
    known = ", ".join(f"`{code}`" for code in get_args(Code))
    schemas["Issue"]["properties"]["code"] = {
        "type": "string",
        "description": f"One of {known}. New codes may be added.",
    }
    for name in ("settings", "protocol"):
        schemas["Card"]["properties"][name] = {"type": "object", "additionalProperties": True}
    # An integer id comes back as one. Its branch names no type, so a validator accepts it and Java still has a String.
    case_id = {
        "anyOf": [{"type": "string"}, {"type": "null"}, {"multipleOf": 1}],
        "description": "The id from the request.",
    }
    for name in ("Prediction", "BatchPrediction", "BatchRefusal"):
        schemas[name]["properties"]["id"] = case_id
    # A C# map of numbers cannot hold null, which is the echo of a value that could not be read.
    schemas["BatchRefusal"]["properties"]["features"]["additionalProperties"] = True
    # Their defaults are for older model files. A reply has every field, and Java wraps an optional null.
    for name in ("Card", "Adaptation", "Data", "Performance", "Site", "Subgroup", "Coefficient"):
        schemas[name]["required"] = list(schemas[name]["properties"])
    results = schemas["BatchResults"]["properties"]["results"]
    # Without a `status` of its own, the C# union takes one branch's, and throws on the other's value. The branches
    # keep one value each, because the Java client tells them apart by it.
    status = {"type": "string", "enum": ["scored", "refused"]}
    schemas["BatchResult"] = results["items"] | {"properties": {"status": status}}
    results["items"] = _reference("BatchResult")
    nodes: list[Any] = list(schemas.values())
    while nodes:
        node = nodes.pop()
        if isinstance(node, dict):
            if node.get("type") == "number":
                node["format"] = "double"
            if "prefixItems" in node:
                node["items"] = node.pop("prefixItems")[0]
            if "const" in node:
                node["enum"] = [node.pop("const")]
            nodes += node.values()
        elif isinstance(node, list):
            nodes += node


def examples_for(model: ModelFile) -> tuple[dict[str, Any], str]:
    """Returns the example cases for the API docs and the page, by name, and a sentence on where they come from.

    What the real cases are called is true of the bundled model only, and no other model holds a case's row.
    An example has only the required features. The page folds the others away, where an example's values could stay
    unnoticed under a real case.
    """
    features = model.as_feature_set()
    if model.model_id == read_model_file(BUNDLED_MODEL).model_id:
        cases = jiter.from_json(Path(__file__).with_name("examples.json").read_bytes())
        source = CREDIT
    else:
        cases = _average_cases(model, features)
        source = f"{MEANS} {LEVELS}" if model.categories else MEANS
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
