"""Scoring over HTTP: the client, and the proxy and certificates through which it reaches the service."""

import ipaddress
import json
import re
import ssl
import time
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import httpx
import jiter

from cytorisk.api.frame_cases import Case, FrameCases
from cytorisk.api.predictor import Predictor
from cytorisk.errors import ServiceError, UnreachableError
from cytorisk.features.categories import Category
from cytorisk.features.feature_set import WDBC, FeatureSet, own_features
from cytorisk.features.protocol import MeasurementProtocol
from cytorisk.limits import MAX_CASES
from cytorisk.model.scores import Scores
from cytorisk.results import Answer

Trust = Literal[True] | str | PathLike[str] | ssl.SSLContext
FIRST_WAIT = 0.25
LONGEST_WAIT = 5.0
# A request that was cut off is safe to send again: at worst the service records it twice.
CUT_OFF = (httpx.NetworkError, httpx.ConnectTimeout, httpx.RemoteProtocolError)


class Client(Predictor):
    """The service at `url`, which may include a path prefix.

    A refusal raises `ServiceError`. Connection errors and 503 are retried `retries` times, with waits that
    double from 0.25 s to at most 5 s; no answer after that, or within `timeout` seconds, is `UnreachableError`.

    `verify` names a file or a folder of CA certificates, or is an SSL context. `proxy` is a proxy's URL, or False
    for none; by default the environment decides. A service on this machine is never reached through a proxy.
    """

    def __init__(
        self,
        url: str,
        api_key: str | None = None,
        *,
        timeout: float = 30.0,
        retries: int = 5,
        verify: Trust = True,
        proxy: str | Literal[False] | None = None,
    ) -> None:
        if retries < 0:
            raise ValueError("retries must not be negative")
        headers = {"Content-Type": "application/json"}
        if api_key:
            key = api_key.lstrip("\ufeff").strip()
            if not re.fullmatch("[!-~]+", key):  # httpx would refuse it too, but would quote it
                raise ValueError("api_key contains a space or a character that is not ASCII")
            headers["Authorization"] = f"Bearer {key}"
        self._http = _open_connection(url, headers, timeout, verify, proxy)
        self._retries = retries
        self._batch_size = MAX_CASES

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _feature_set(self) -> FeatureSet:
        """Ask the service each time, as it may have been restarted with another model."""
        card = self._ask("model")
        features = WDBC
        if card.get("feature_set") == "own":
            imputes = bool(card["settings"].get("impute"))
            blank = card.get("blank_levels", {})
            levels = card.get("categories", {})
            categories = [Category(name, tuple(levels[name]), blank.get(name)) for name in levels]
            required = card.get("required_features")
            features = own_features(card["features"], required=required, imputes=imputes, categories=categories)
        return replace(features, id_column=card.get("id_column"), protocol=MeasurementProtocol.of(card))

    def _answer_one(self, case: Case) -> Answer:
        return self._ask("predict", case)

    def _answer_many(self, cases: list[Case]) -> list[Answer]:
        """Halve the batch until the service, or a proxy before it, takes it, and then keep to that size."""
        answers: list[Answer] = []
        while len(answers) < len(cases):
            batch = cases[len(answers) : len(answers) + self._batch_size]
            try:
                reply = self._ask("predict/batch", {"cases": batch})
                answers += (answer | {"model_id": reply["model_id"]} for answer in reply["results"])
            except ServiceError as error:
                if error.status != httpx.codes.REQUEST_ENTITY_TOO_LARGE or len(batch) == 1:
                    raise
                self._batch_size = len(batch) // 2
        return answers

    def _score_rows(self, cases: FrameCases, rows: list[int]) -> Scores:
        return Scores.from_answers(self._answer_many(cases.as_json(rows)))

    def _ask(self, path: str, document: object = None) -> dict[str, Any]:
        response = self._send(path, None if document is None else json.dumps(document, separators=(",", ":")).encode())
        try:
            reply = jiter.from_json(response.content)
        except ValueError:
            reply = None
        if isinstance(reply, dict) and response.is_success and "model_id" in reply:
            return reply
        if isinstance(reply, dict) and {"detail", "errors"} <= reply.keys():
            raise ServiceError(response.status_code, reply)
        detail = "the reply is not from cytorisk; check the URL and any proxy"
        raise ServiceError(response.status_code, {"status": response.status_code, "detail": detail, "errors": []})

    def _send(self, path: str, body: bytes | None) -> httpx.Response:
        attempt = 0
        while True:
            last = attempt == self._retries
            wait = FIRST_WAIT * 2**attempt
            try:
                response = self._http.request("GET" if body is None else "POST", path, content=body)
            except httpx.RequestError as error:
                if last or not isinstance(error, CUT_OFF):
                    address = self._http.base_url.copy_with(userinfo=b"")
                    raise UnreachableError(f"no answer from {address}: {error}") from error
            else:
                if last or response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                    return response
                asked = response.headers.get("Retry-After", "")
                wait = max(wait, int(asked)) if asked.isdecimal() else wait
            time.sleep(min(wait, LONGEST_WAIT))
            attempt += 1


def _open_connection(
    url: str, headers: dict[str, str], timeout: float, verify: Trust, proxy: str | Literal[False] | None
) -> httpx.Client:
    if not isinstance(verify, str | PathLike | ssl.SSLContext) and verify is not True:
        advice = "for a self-signed service, give the path of its certificate, or an ssl.SSLContext"
        raise ValueError(
            f"verify={verify!r} is not supported, because patient data must not be sent to an unverified server; "
            f"{advice}"
        )
    if not (verify is True or isinstance(verify, ssl.SSLContext)):
        verify = _trusting(Path(verify))
    if _is_this_machine(httpx.URL(url).host):
        proxy = False
    try:
        # Given a transport, httpx does not look for proxies in the environment.
        transport = None if proxy is None else httpx.HTTPTransport(verify=verify, proxy=proxy or None)
        return httpx.Client(base_url=url, headers=headers, timeout=timeout, verify=verify, transport=transport)
    except ImportError, ValueError:
        source = "the proxy set in the environment" if proxy is None else "this proxy"
        advice = 'it must be an http:// or https:// URL, or for SOCKS, pip install "httpx[socks]"'
        raise UnreachableError(f"cannot use {source}: {advice}; proxy=False connects directly") from None


def _trusting(path: Path) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(capath=path) if path.is_dir() else ssl.create_default_context(cafile=path)
    except OSError as error:
        raise ValueError(f"verify: {path} is not a file of PEM certificates ({error.strerror})") from None


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return f".{host}".rstrip(".").endswith(".localhost")
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback or address.is_unspecified
