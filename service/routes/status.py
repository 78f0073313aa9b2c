"""The routes that describe the service: its model, the probes and the metrics."""

import jiter
from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from cytorisk.model.card import Card
from cytorisk.model.coefficients import Coefficients, describe_coefficients
from service.handling.answering import answering_of
from service.handling.content import JSON, NO_STORE
from service.openapi import replies
from service.state.context import exchange_of

router = APIRouter()


@router.get("/model", summary="Get the model card", response_model=Card)
async def model(request: Request) -> Response:
    """Returns the model's intended use, limitations, training details and validated performance."""
    card = exchange_of(request.scope).scorer.file.model_dump_json(include=set(Card.model_fields))
    return Response(card, headers=NO_STORE, media_type=JSON)


@router.get("/model/coefficients", summary="Get the coefficients", response_model=Coefficients)
async def coefficients(request: Request) -> Response:
    """Returns each feature's coefficient in its original units, so that you can recompute any probability."""
    described = describe_coefficients(exchange_of(request.scope).scorer.file)
    return Response(described.model_dump_json(), headers=NO_STORE, media_type=JSON)


@router.get("/health/live", summary="Liveness probe", response_model=replies.Health)
async def live(request: Request) -> Response:
    """Succeeds while the process is responding. A running service always has a model loaded."""
    status = replies.Health("ok", exchange_of(request.scope).scorer.file.model_id)
    return Response(jiter.to_json(status), headers=NO_STORE, media_type=JSON)


@router.get("/health/ready", summary="Readiness probe", response_model=replies.Health)
async def ready(request: Request) -> Response:
    """Succeeds unless the decision record is enabled and cannot be written."""
    answering_of(request).check_ready()
    return await live(request)


@router.get("/metrics", summary="Prometheus metrics", response_class=replies.PlainText)
async def metrics(request: Request) -> Response:
    """Returns the totals over all workers, in the Prometheus text format."""
    return Response(exchange_of(request.scope).service.metrics.render(), media_type=CONTENT_TYPE_PLAIN_0_0_4)
