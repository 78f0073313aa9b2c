"""Starting the service, and the checks made first."""

import ipaddress
import socket
import ssl
from multiprocessing.sharedctypes import RawValue

from cytorisk.errors import CytoriskError, counted
from cytorisk.model.file import ModelFile, read_model_file
from service.process import worker
from service.process.supervisor import Supervisor
from service.state import logs
from service.state.keys import FoundKeys, read_keys
from service.state.logs import logger
from service.state.metrics import Counts, Metrics, Page
from service.state.settings import PREFIX, Keys, ServiceSettings

# With no record, its library is never imported.
lazy from service.records.database import Database, check_at_start, warn_of_several_writers


def run(settings: ServiceSettings) -> None:
    model = read_model_file(settings.model)
    found = read_keys(settings)
    keys = found.keys
    _check_tls(settings)
    _check_address(settings)
    check_record(settings)
    alone = settings.workers == 1
    # The last page is this process's own.
    pages = [Page()] if alone else [RawValue(Page) for _ in range(settings.workers + 1)]
    metrics = Metrics(Counts(pages, own=-1))
    with logs.capturing(metrics.count_dropped_lines):
        log_start(settings, model, found)
        warn_if_exposed(settings.host, keys)
        _warn_of_several_writers(settings)
        if alone:
            worker.serve(settings, model, keys, metrics)
        else:
            Supervisor(settings, model, keys, pages).run()


def log_start(settings: ServiceSettings, model: ModelFile, found: FoundKeys) -> None:
    record = "no record"
    if settings.record_source:
        record = f"the record {Database(settings.record_source).name}"
    logger.info("starting with model %s, %s and %s", model.model_id, record, counted(len(found.keys), "API key"))
    for warning in found.warnings:
        logger.warning(warning)


def warn_if_exposed(host: str, keys: Keys) -> None:
    try:
        local = ipaddress.ip_address(host).is_loopback
    except ValueError:
        local = host == "localhost"
    if not local and not keys:
        message = "listening on %s with no API keys: anyone who can reach this address can use it; set %sAPI_KEYS"
        logger.warning(message, host, PREFIX)


def check_record(settings: ServiceSettings) -> None:
    if settings.record_source:
        check_at_start(settings.record_source)


def _warn_of_several_writers(settings: ServiceSettings) -> None:
    if settings.record_source:
        warn_of_several_writers(settings.record_source, settings.workers)


def _check_tls(settings: ServiceSettings) -> None:
    if settings.ssl_certfile:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.ssl_certfile, settings.ssl_keyfile, password="")
        except ssl.SSLError:
            raise CytoriskError(
                "--ssl-certfile and --ssl-keyfile must be a PEM certificate and its unencrypted key"
            ) from None
    elif settings.ssl_keyfile:
        raise CytoriskError("--ssl-keyfile requires --ssl-certfile")


def _check_address(settings: ServiceSettings) -> None:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        socket.create_server((settings.host, settings.port), family=family).close()
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).split(" (while")[0]
        raise CytoriskError(
            f"cannot listen on {settings.host}:{settings.port}: {reason}; see --host and --port"
        ) from None
