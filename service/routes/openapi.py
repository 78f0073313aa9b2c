"""The parts of the OpenAPI document that FastAPI cannot see: request bodies, problems and the key."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NotRequired

import jiter
from fastapi import FastAPI, Response
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter
from typing_extensions import TypedDict

from cytorisk import __version__
from cytorisk.errors import Issue
from cytorisk.features.wdbc import FEATURES
from cytorisk.limits import MAX_ID_LENGTH
from cytorisk.results import CaseId, Contribution
from service.middleware.keys import PROTECTED
from service.middleware.problems import MEDIA_TYPE, Problem

Json = dict[str, Any]
SCHEMAS = "#/components/schemas/"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
DESCRIPTION = (
    "The probability that a breast fine-needle aspirate is malignant, from the 30 WDBC measurements of its cell "
    "nuclei. Decision support, not a certified medical device: `GET /model` gives the limits. The examples are "
    "real cases from WDBC (Wolberg, Mangasarian and Street; UCI; CC BY 4.0)."
)
UPLOAD_PROBLEMS = {
    "400": "The JSON is invalid, too deep, or gives a key twice",
    "408": "The body did not arrive in time",
    "413": "The body is over a limit",
    "415": "The body is compressed",
    "422": "The input was understood and refused",
    "503": "Too many uploads are in progress; see Retry-After",
}


class BatchPrediction(TypedDict):
    """A prediction. The four optional fields of the interval and the contributions go with `detail=false`."""

    id: CaseId
    model_id: str
    malignancy_probability: float
    classification: Literal["benign", "malignant"]
    threshold: float
    warnings: list[Issue]
    interval: NotRequired[tuple[float, float] | None]
    borderline: NotRequired[bool]
    baseline_log_odds: NotRequired[float]
    active_features: NotRequired[list[Contribution]]
    features: NotRequired[dict[str, float]]


class BatchRefusal(TypedDict):
    """A case that was not scored."""

    id: CaseId
    errors: list[Issue]
    features: NotRequired[dict[str, float | None]]


class BatchResults(TypedDict):
    """`notes` says what was assumed or ignored in reading a table, or that most JSON cases were impossible."""

    model_id: str
    results: list[BatchPrediction | BatchRefusal]
    notes: NotRequired[list[str]]


@dataclass(frozen=True)
class Health:
    status: Literal["ok"]
    model_id: str


class PlainText(Response):
    media_type = "text/plain"


def describe_api(app: FastAPI, *, root_path: str, needs_key: bool) -> Json:
    document = get_openapi(title="cytorisk", version=__version__, description=DESCRIPTION, routes=app.routes)
    # Relative unless a prefix is set, so that "Try it out" goes wherever the document came from.
    document["servers"] = [{"url": root_path or "."}]
    problem = TypeAdapter(Problem).json_schema(ref_template=SCHEMAS + "{model}")
    schemas = document["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        del schemas[unused]
    schemas.update(problem.pop("$defs"), Problem=problem, Case=_case_schema())
    for path, content in _request_bodies().items():
        operation = document["paths"][path]["post"]
        operation["requestBody"] = {"required": True, "content": content}
        operation["responses"] |= {status: _problem(text) for status, text in UPLOAD_PROBLEMS.items()}
    document["paths"]["/predict/batch"]["post"]["responses"]["200"]["content"]["text/csv"] = {
        "schema": {"type": "string"}
    }
    if needs_key:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["operationId"] = path.strip("/").replace("/", "_")
            if path.startswith(PROTECTED):
                operation["responses"]["401"] = _problem("The service has keys, and this is not one of them")
                operation |= {"security": [{"key": []}]} if needs_key else {}
    return document


def _problem(description: str) -> Json:
    return {"description": description, "content": {MEDIA_TYPE: {"schema": {"$ref": SCHEMAS + "Problem"}}}}


def _case_schema() -> Json:
    value = {"type": ["number", "string"], "minimum": 0}
    by_name = {
        "title": "By name",
        "description": "Other usual spellings, such as `mean radius` and `radius1`, are read too.",
        "type": "object",
        "properties": dict.fromkeys(FEATURES, value),
        "required": list(FEATURES),
        "additionalProperties": False,
    }
    count = len(FEATURES)
    in_order = {"title": "In canonical order", "type": "array", "items": value, "minItems": count, "maxItems": count}
    case_id = {"type": ["string", "integer", "null"], "maxLength": MAX_ID_LENGTH, "description": "Comes back as sent."}
    return {
        "type": "object",
        "properties": {"id": case_id, "features": {"oneOf": [by_name, in_order]}},
        "required": ["features"],
        "additionalProperties": False,
    }


def _request_bodies() -> dict[str, Json]:
    examples = jiter.from_json(Path(__file__).with_name("examples.json").read_bytes())
    cases = {
        name: {"id": example["id"], "features": dict(zip(FEATURES, example["features"], strict=True))}
        for name, example in examples.items()
    }
    case = {"$ref": SCHEMAS + "Case"}
    batch = {
        "type": "object",
        "properties": {"cases": {"type": "array", "items": case, "minItems": 1}},
        "required": ["cases"],
        "additionalProperties": False,
    }
    rows = [["id", *FEATURES], *([example["id"], *example["features"]] for example in examples.values())]
    file = {"type": "string", "format": "binary"}
    named = {name: {"summary": examples[name]["summary"], "value": cases[name]} for name in cases}
    return {
        "/predict": {"application/json": {"schema": case, "examples": named}},
        "/predict/batch": {
            "application/json": {"schema": batch, "example": {"cases": list(cases.values())}},
            "text/csv": {"schema": {"type": "string"}, "example": "\n".join(",".join(map(str, row)) for row in rows)},
            XLSX: {"schema": file},
            "multipart/form-data": {"schema": {"type": "object", "properties": {"file": file}, "required": ["file"]}},
        },
    }
