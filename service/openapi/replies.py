"""The reply types that exist only to be shown in the OpenAPI document. The others are in `cytorisk`."""

from dataclasses import dataclass
from typing import Annotated, Literal, NotRequired

from fastapi import Response
from pydantic import Field
from typing_extensions import TypedDict

from cytorisk.errors import Issue
from cytorisk.results import CaseId, Contribution


class BatchPrediction(TypedDict):
    """A scored case. `detail=false` omits the interval and the contributions, and `echo=true` adds `features`."""

    status: Literal["scored"]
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
    """A case that failed validation and was not scored."""

    status: Literal["refused"]
    id: CaseId
    errors: list[Issue]
    features: NotRequired[dict[str, float | None]]


class BatchResults(TypedDict):
    """The results, in input order.

    `notes` lists what was assumed or ignored while reading a table. It also reports if most JSON cases have
    physically impossible values.
    """

    model_id: str
    results: list[Annotated[BatchPrediction | BatchRefusal, Field(discriminator="status")]]
    notes: NotRequired[list[str]]


@dataclass(frozen=True)
class Health:
    status: Literal["ok"]
    model_id: str


class PlainText(Response):
    media_type = "text/plain"
