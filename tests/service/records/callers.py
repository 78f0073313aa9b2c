"""Callers that remember the answers that they received, and the export to hold that against."""

import itertools
import json
import shutil
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import pytest

from tests.servers import wait_until
from tests.support import NAMES, ROOT, X, expected, parse_csv, run

CONNECTIONS, MOST_REQUESTS = 8, 200_000


def case(case_id, row=81):
    return {"id": case_id, "features": X[row].tolist()}


def export(source, *options):
    result = run("records", source, *options)
    assert result.exit_code == 0, result.stderr
    return result.stdout_bytes.decode()


def exported(source, *options):
    return parse_csv(export(source, *options))


def values(row, names=NAMES):
    return [float(row[name]) for name in names]


class Callers:
    """Single cases and small batches, each case with an id of its own, for as long as it is entered."""

    def __init__(self, *servers):
        self._ports, self._numbers = [server.port for server in servers], itertools.count()
        self._stop, self._outcomes = threading.Event(), []
        self.received = {}

    def __enter__(self):
        self._pool = ThreadPoolExecutor(CONNECTIONS)
        self._calls = [self._pool.submit(self._call, port) for port in (CONNECTIONS * self._ports)[:CONNECTIONS]]
        return self

    def __exit__(self, *exception):
        self._stop.set()
        with self._pool:
            for call in self._calls:
                call.result()

    def statuses(self):
        """None is a request that was cut off."""
        return {status for _, status in self._outcomes}

    def wait_for(self, count, status):
        """So many more from each server."""
        start = len(self._outcomes)
        wait_until(lambda: min(Counter(self._outcomes[start:])[port, status] for port in self._ports) >= count)

    def assert_all_recorded(self, *sources):
        rows = [row for source in sources for row in exported(source)]
        recorded = {row["id"]: row for row in rows}
        assert len(recorded) == len(rows)
        assert not self.received.keys() - recorded.keys()
        for case_id, probability in self.received.items():
            assert float(recorded[case_id]["malignancy_probability"]) == probability
        assert list(self.received.values()) == pytest.approx(expected([values(recorded[key]) for key in self.received]))

    def _call(self, port):
        with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            while not self._stop.is_set() and (number := next(self._numbers)) < MOST_REQUESTS:
                if number % 20 == 0:
                    connection.close()  # so that every worker gets its share
                status = self._ask(connection, number)
                self._outcomes.append((port, status))
                if status != 200:
                    self._stop.wait(0.02)

    def _ask(self, connection, number):
        cases = [case(f"{number}-{k}", (number + k) % len(X)) for k in range(3)]
        path, body = ("/predict", cases[0]) if number % 4 else ("/predict/batch", {"cases": cases})
        try:
            connection.request("POST", path, json.dumps(body).encode())
            response = connection.getresponse()
            text = response.read()
        except ConnectionError, HTTPException:
            connection.close()
            return None
        reply = json.loads(text)
        if response.status == 200:
            self.received.update(
                {answer["id"]: answer["malignancy_probability"] for answer in reply.get("results", [reply])}
            )
        else:
            assert b"probability" not in text
            assert (reply["errors"][0]["code"], response.headers["retry-after"]) == ("busy", "1")
        return response.status


def released_record(folder, name="record-schema-1"):
    """A copy, as serving from a record may upgrade it."""
    return Path(shutil.copy(ROOT / f"tests/released/{name}.db", folder))
