"""A process that answers requests: the only one, or one of several."""

import gc
import multiprocessing
import signal
import socket
import sys
import threading
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.connection import Connection

import uvicorn
from starlette.types import ASGIApp

from cytorisk.model.file import ModelFile
from service.process.connection import timed_protocol
from service.state import logs
from service.state.live_model import ModelUpdate, ModelUpdates
from service.state.logs import logger
from service.state.metrics import Counts, Metrics, Page
from service.state.settings import Keys, ServiceSettings
lazy from service.app import create_app  # the parent of several workers never needs FastAPI

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
FAILED = 3
FINISHING_MARGIN_SECONDS = 5


def finishing_seconds(settings: ServiceSettings) -> int:
    """Returns how long SIGTERM waits for requests in flight."""
    return int(settings.request_timeout) + FINISHING_MARGIN_SECONDS


def uvicorn_config(settings: ServiceSettings, factory: Callable[[], ASGIApp] | str = "") -> uvicorn.Config:
    return uvicorn.Config(
        factory,
        factory=True,
        host=settings.host,
        port=settings.port,
        workers=settings.workers,
        http=timed_protocol(settings.request_timeout),
        ws="none",
        lifespan="on",
        ssl_certfile=settings.ssl_certfile,
        ssl_keyfile=settings.ssl_keyfile,
        timeout_graceful_shutdown=finishing_seconds(settings),
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )


def serve(
    settings: ServiceSettings,
    model: ModelFile,
    keys: Keys,
    metrics: Metrics,
    updates: ModelUpdates | None = None,
    listener: socket.socket | None = None,
) -> None:
    """Returns once it has been told to stop, and has finished its requests."""
    app = create_app(settings, model, keys, metrics, updates)
    _tune_process()
    server = uvicorn.Server(uvicorn_config(settings, lambda: app))

    def stop(*_: object) -> None:
        server.should_exit = True

    # uvicorn raises the signal again when it has finished, which by default would lose the log's last lines.
    for number in STOP_SIGNALS:
        signal.signal(number, stop)
    parent = multiprocessing.parent_process()
    if listener and parent:
        threading.Thread(target=_call_after, args=(parent.join, stop), daemon=True).start()
    server.run([listener] if listener else None)


def serve_as_child(
    settings: ServiceSettings, keys: Keys, listener: socket.socket, pages: Sequence[Page], own: int, parent: Connection
) -> None:
    metrics = Metrics(Counts(pages, own))
    with logs.capturing(metrics.count_dropped_lines):
        try:
            serve(settings, parent.recv(), keys, metrics, partial(_ask, parent), listener)
        except Exception:
            logger.exception("a worker failed")
            sys.exit(FAILED)


def _ask(parent: Connection, number: int) -> ModelUpdate | None:
    try:
        parent.send(number)
        update: ModelUpdate | None = parent.recv()
    except EOFError, OSError:  # the parent has died, so this worker is stopping
        return None
    return update


def _call_after(wait: Callable[[], None], action: Callable[[], None]) -> None:
    wait()
    action()


def _tune_process() -> None:
    """Changes three process-wide settings. Each has a measured effect, which benchmarks/README.md gives."""
    _switch_threads_sooner()
    _collect_garbage_less_often()
    _raise_mmap_threshold()


def _switch_threads_sooner() -> None:
    """While a thread scores a batch, a single case waits for the GIL several times, by default for 5 ms each."""
    sys.setswitchinterval(0.001)


def _collect_garbage_less_often() -> None:
    """A batch allocates thousands of containers and no cycles, so collections during it free nothing."""
    gc.set_threshold(20_000)


def _raise_mmap_threshold() -> None:
    """Makes glibc reuse a batch's buffers, instead of returning them to the kernel and faulting them in again.

    Freeing a large block raises its mmap and trim thresholds; see M_MMAP_THRESHOLD in mallopt(3).
    """
    block = bytes(4 * 2**20)
    del block
