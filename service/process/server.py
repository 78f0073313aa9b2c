"""Starting uvicorn: the checks made first, and what several workers need to share."""

import gc
import ipaddress
import logging
import os
import socket
import ssl
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from cytorisk.errors import CytoriskError
from cytorisk.model.file import ModelFile, read_model_file, write_model_file
from service.process.connection import timed_protocol
from service.state import logs
from service.state.settings import PREFIX, Settings

# prometheus_client reads this when it is imported, and then counts in files that all workers can read.
SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"


def run(settings: Settings) -> None:
    model = read_model_file(settings.model)
    keys = settings.keys()
    _check_tls(settings)
    _check_address(settings)
    logs.configure()
    warn_if_exposed(settings.host, keys)
    if settings.workers == 1:
        _serve(settings, lambda: _app(settings, model, keys))
        return
    # Workers are new processes. They get the settings through the environment, and a copy of the checked
    # model, so that one that is restarted cannot find the file changed or damaged.
    with tempfile.TemporaryDirectory(prefix="cytorisk-") as folder:
        write_model_file(model, Path(folder, "model.json"))
        shared = settings.model_dump() | {"api_keys": ",".join(keys), "api_keys_file": None}
        os.environ.update(
            {PREFIX + name.upper(): "" if value is None else str(value) for name, value in shared.items()}
        )
        os.environ[SHARED_FOLDER] = folder
        _serve(settings, "service.process.server:worker_app")


def worker_app() -> ASGIApp:
    settings = Settings()
    logs.configure()
    return _app(settings, read_model_file(Path(os.environ[SHARED_FOLDER], "model.json")), settings.keys())


def warn_if_exposed(host: str, keys: list[str]) -> None:
    try:
        local = ipaddress.ip_address(host).is_loopback
    except ValueError:
        local = host == "localhost"
    if not local and not keys:
        message = "listening on %s with no API keys: anyone who can reach it can use it; set %sAPI_KEYS"
        logging.getLogger(__name__).warning(message, host, PREFIX)


def _app(settings: Settings, model: ModelFile, keys: list[str]) -> ASGIApp:
    from service.app import create_app  # the parent of several workers never needs FastAPI

    app = create_app(settings, model, keys)
    _tune_process()
    return app


def _tune_process() -> None:
    # A thread that is scoring a batch hands the GIL to the event loop this often, not every 5 ms.
    sys.setswitchinterval(0.001)
    # A batch makes thousands of objects and no cycles, and start-up's objects live for good.
    gc.freeze()
    gc.set_threshold(20_000)
    # Once glibc has freed a block this large, it reuses smaller ones instead of mapping them for each batch.
    bytes(4 * 2**20)


def _serve(settings: Settings, factory: str | Callable[[], ASGIApp]) -> None:
    uvicorn.run(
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
        timeout_graceful_shutdown=int(settings.request_timeout) + 5,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )


def _check_tls(settings: Settings) -> None:
    if settings.ssl_certfile:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.ssl_certfile, settings.ssl_keyfile, password="")
        except ssl.SSLError:
            raise CytoriskError(
                "--ssl-certfile and --ssl-keyfile must be a PEM certificate and its unencrypted key"
            ) from None
    elif settings.ssl_keyfile:
        raise CytoriskError("--ssl-keyfile needs --ssl-certfile")


def _check_address(settings: Settings) -> None:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        socket.create_server((settings.host, settings.port), family=family).close()
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).split(" (while")[0]
        raise CytoriskError(
            f"cannot listen on {settings.host}:{settings.port}: {reason}; see --host and --port"
        ) from None
