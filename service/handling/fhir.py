"""A prediction as a FHIR R4 Observation, and an error as an OperationOutcome. The caller adds the patient.

RiskAssessment would need a patient. FHIR allows no null, no empty array and no empty string.
"""

import re
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

from cytorisk.errors import InputError, printable
from cytorisk.model.file import ModelFile
from cytorisk.results import Answer
from service.errors import RequestError
from service.handling.content import JSON, preferred
from service.state.context import Exchange

Json = dict[str, Any]
MEDIA_TYPE = "application/fhir+json"
DICOM = "http://dicom.nema.org/resources/ontology/DCM"
SNOMED = "http://snomed.info/sct"
UCUM = "http://unitsofmeasure.org"
# The start of our own code systems' names.
OURS = "urn:cytorisk:"
CLASSES = {"malignant": "21594007", "benign": "30807003"}
# A note is Markdown, in which these would turn part of a feature's name into a tag, a link or emphasis.
MARKUP = re.compile(r"[\\`*<\[]")
# FHIR's issue type for each HTTP status.
ISSUE_TYPES = {
    400: "structure",
    401: "login",
    405: "not-supported",
    408: "timeout",
    413: "too-long",
    415: "not-supported",
    422: "invalid",
    500: "exception",
    503: "transient",
}


def is_wanted(exchange: Exchange) -> bool:
    accept = exchange.headers.get(b"accept", b"")
    return b"fhir" in accept.lower() and preferred(accept, JSON, MEDIA_TYPE) == MEDIA_TYPE


def observation(answer: Answer, model: ModelFile) -> Json:
    warnings = [warning["message"] for warning in answer["warnings"]]
    notes = (model.intended_use, *model.cautions, *warnings)
    resource = {
        "resourceType": "Observation",
        "status": "preliminary",
        "code": _concept(DICOM, "111047", "Probability of cancer"),
        "issued": datetime.now(UTC).isoformat(timespec="seconds"),
        "valueQuantity": _percent(answer["malignancy_probability"]),
        "device": {
            "identifier": {"system": f"{OURS}model", "value": model.model_id},
            "display": f"cytorisk model {model.model_id}",
        },
        # Most viewers show the notes, and few the components.
        "note": [{"text": MARKUP.sub(r"\\\g<0>", text)} for text in notes],
        "component": _components(answer, warnings),
    }
    # A resource's own id could not hold most ids.
    case_id = "" if answer["id"] is None else str(answer["id"])
    if case_id.strip():
        resource["identifier"] = [{"system": f"{OURS}case", "value": printable(case_id)}]
    return resource


def operation_outcome(error: InputError | RequestError, status: int) -> Json:
    issues = [
        {
            "severity": "error",
            "code": ISSUE_TYPES.get(status, "processing"),
            "details": {"coding": [{"system": f"{OURS}code", "code": issue.code}], "text": issue.message},
        }
        for issue in error.errors
    ]
    return {"resourceType": "OperationOutcome", "issue": issues}


def _components(answer: Answer, warnings: list[str]) -> list[Json]:
    def part(code: str, title: str, **value: object) -> Json:
        return {"code": _concept(f"{OURS}result", code, title), **value}

    kind = answer["classification"]
    parts = [
        part("classification", "Classification", valueCodeableConcept=_concept(SNOMED, CLASSES[kind], kind.title())),
        part("threshold", "Threshold for malignant", valueQuantity=_percent(answer["threshold"])),
    ]
    if answer["interval"]:
        low, high = map(_percent, answer["interval"])
        title = "Stability interval (not a confidence interval)"
        parts.append(part("interval", title, valueRange={"low": low, "high": high}))
        parts.append(part("borderline", "The interval spans the threshold", valueBoolean=answer["borderline"]))
    parts += [part("warning", "Warning", valueString=message) for message in warnings]
    baseline = {"value": answer["baseline_log_odds"]}
    parts.append(part("baseline-log-odds", "Log-odds of the average training case", valueQuantity=baseline))
    for feature in answer["active_features"]:
        # A code may hold only single spaces, and two features may differ in nothing else.
        code = quote(feature["name"], safe="")
        name = printable(feature["name"])
        parts.append({"code": _concept(f"{OURS}feature", code, name), "valueQuantity": {"value": feature["value"]}})
        contribution = _concept(f"{OURS}contribution", code, f"Log-odds from {name}")
        parts.append({"code": contribution, "valueQuantity": {"value": feature["contribution"]}})
    return parts


def _concept(system: str, code: str, display: str) -> Json:
    return {"coding": [{"system": system, "code": code, "display": display}], "text": display}


def _percent(probability: float) -> Json:
    return {"value": 100 * probability, "unit": "%", "system": UCUM, "code": "%"}
