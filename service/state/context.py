"""What the middleware and the routes share: for the service as a whole, and for one request."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from starlette.types import Scope

from cytorisk.errors import Code
from cytorisk.model.scorer import Scorer
from service.state.live_model import LiveModel
from service.state.metrics import Metrics
from service.state.settings import ServiceSettings

SCOPE_KEY = "cytorisk"


@dataclass(frozen=True)
class Service:
    settings: ServiceSettings
    model: LiveModel
    metrics: Metrics
    threads: ThreadPoolExecutor  # for work that would hold up the event loop
    quick_thread: ThreadPoolExecutor  # for small batches, which must not queue behind large ones


@dataclass(slots=True)
class Exchange:
    service: Service
    headers: dict[bytes, bytes]
    scorer: Scorer  # the model that answers this request
    request_id: str
    prefix: str = ""  # what the caller's URLs have before each route
    caller: str | None = None  # the name of its key
    lacks_key: bool = False  # the service has keys, and this request to a public route has no valid one
    body: bytes = b""
    cases: int = 0
    codes: Sequence[Code] = ()  # why the request was refused


def exchange_of(scope: Scope) -> Exchange:
    exchange: Exchange = scope[SCOPE_KEY]
    return exchange
