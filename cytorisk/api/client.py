"""Scoring over HTTP."""

import json
import re
import time
from typing import Any, Self

import httpx
import jiter

from cytorisk.api.predictor import Case, Predictor
from cytorisk.errors import ServiceError, UnreachableError
from cytorisk.limits import MAX_CASES
from cytorisk.results import Answer

FIRST_WAIT, LONGEST_WAIT = 0.25, 5.0
# Scoring changes nothing on the server, so a request that was cut off is safe to send again.
CUT_OFF = (httpx.NetworkError, httpx.ConnectTimeout, httpx.RemoteProtocolError)


class Client(Predictor):
    """The service at `url`, which may include a path prefix.

    A refusal raises `ServiceError`. Connection errors and 503 are retried `retries` times, with waits that
    double from 0.25 s to at most 5 s; no answer after that, or within `timeout` seconds, is `UnreachableError`.
    """

    def __init__(self, url: str, api_key: str | None = None, *, timeout: float = 30.0, retries: int = 5) -> None:
        if retries < 0:
            raise ValueError("retries must not be negative")
        headers = {"Content-Type": "application/json"}
        if api_key:
            key = api_key.lstrip("\ufeff").strip()
            if not re.fullmatch("[!-~]+", key):  # httpx would refuse it too, but would quote it
                raise ValueError("api_key holds a space or a character that is not ASCII")
            headers["Authorization"] = f"Bearer {key}"
        self._http = httpx.Client(base_url=url, headers=headers, timeout=timeout)
        self._retries = retries
        self._batch_size = MAX_CASES

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _answer_one(self, case: Case) -> Answer:
        return self._post("predict", case)

    def _answer_many(self, cases: list[Case]) -> list[Answer]:
        """Halves the batch until the service, or a proxy before it, takes it, and keeps to that size."""
        answers: list[Answer] = []
        while batch := cases[len(answers) : len(answers) + self._batch_size]:
            try:
                answers += self._post("predict/batch", {"cases": batch})["results"]
            except ServiceError as error:
                if error.status != httpx.codes.REQUEST_ENTITY_TOO_LARGE or len(batch) == 1:
                    raise
                self._batch_size = len(batch) // 2
        return answers

    def _post(self, path: str, document: object) -> dict[str, Any]:
        response = self._send(path, json.dumps(document, separators=(",", ":")).encode())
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

    def _send(self, path: str, body: bytes) -> httpx.Response:
        attempt = 0
        while True:
            last, wait = attempt == self._retries, FIRST_WAIT * 2**attempt
            try:
                response = self._http.post(path, content=body)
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
