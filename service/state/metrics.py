"""Prometheus metrics. Every label comes from a fixed list, never from a request."""

import ctypes
import threading
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import get_args

import numpy as np
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric

from cytorisk.errors import Code, WarningCode
from cytorisk.model.scores import Scores

MOST_SERIES = 4096
NAME_BYTES = 128
SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
PROBABILITIES = (0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 1)
ALERTED_STATUSES = (500, 503)

Key = tuple[str, ...]
Add = Callable[[float], None]


class Page(ctypes.Structure):
    _fields_ = (
        ("used", ctypes.c_int64),
        ("values", ctypes.c_double * MOST_SERIES),
        ("names", ctypes.c_char * NAME_BYTES * MOST_SERIES),
    )


class Counts:
    """Named numbers that each process adds to, and that any process can total.

    prometheus_client's way to do this is a folder of files, found through the environment, which a cleaner of
    temporary files can remove. These pages are memory. Each has one writing process, so a worker that is killed holds
    no lock, and the worker that replaces it counts on from where it stopped.
    """

    def __init__(self, pages: Sequence[Page], own: int = 0) -> None:
        self._pages = pages
        self._own = pages[own]
        self._places = {key: place for place, key in enumerate(_keys(self._own))}
        self._lock = threading.Lock()

    def series(self, *key: str) -> Add:
        """Returns the function that adds to this series. From now on the series is in the totals, at 0 if it is new."""
        page = self._own
        values = page.values
        lock = self._lock
        with lock:
            if key not in self._places:
                page.names[page.used].value = "\t".join(key).encode()
                self._places[key] = page.used
                page.used += 1  # last, so that no other process reads half a name
        place = self._places[key]

        def add(amount: float) -> None:
            with lock:
                values[place] += amount

        return add

    def totals(self) -> dict[Key, float]:
        totals: dict[Key, float] = defaultdict(float)
        for page in self._pages:
            for place, key in enumerate(_keys(page)):
                totals[key] += page.values[place]
        return totals


def _keys(page: Page) -> list[Key]:
    return [tuple(name.value.decode().split("\t")) for name in page.names[: page.used]]


@dataclass(frozen=True)
class Family:
    """A counter, or with `bounds` a histogram."""

    text: str
    labels: tuple[str, ...] = ()
    bounds: tuple[float, ...] = ()

    def buckets(self) -> list[str]:
        return [*(str(float(bound)) for bound in self.bounds), "+Inf"]


FAMILIES = {
    "cases": Family("Cases scored", ("classification",)),
    "refusals": Family("Rejected requests and cases, counted once per error code", ("code",)),
    "warnings": Family("Cases scored with a warning", ("code",)),
    "model_reloads": Family("Model reload attempts, counted in each worker", ("result",)),
    "log_lines_dropped": Family("Log lines that could not be written to standard error"),
    "record_failures": Family("Failures to reach or write to the decision record"),
    "malignancy_probability": Family("Predicted probabilities of malignancy", bounds=PROBABILITIES),
    "requests": Family("HTTP requests handled", ("route", "status")),
    "request_duration_seconds": Family("Request latency in seconds", ("route",), SECONDS),
}


class Metrics:
    """A series that an alert reads is made at the start, at 0, so that the alert sees its first increase."""

    def __init__(self, counts: Counts | None = None) -> None:
        self._counts = counts or Counts([Page()])
        series = cache(self._counts.series)
        self._series = series
        self._histogram = cache(self._new_histogram)
        self._cases = {kind: series("cases", kind) for kind in ("benign", "malignant")}
        self._warnings = {code: series("warnings", code) for code in get_args(WarningCode)}
        self._refusals = {code: series("refusals", code) for code in get_args(Code) if code not in self._warnings}
        self._probability = self._histogram("malignancy_probability")
        self.count_reloads = {result: series("model_reloads", result) for result in ("loaded", "failed")}
        self.count_dropped_lines = series("log_lines_dropped")
        self.count_record_failures = series("record_failures")

    def expect_routes(self, routes: Iterable[str]) -> None:
        for route in routes:
            for status in ALERTED_STATUSES:
                self._series("requests", route, str(status))

    def count_request(self, route: str, status: int, seconds: float) -> None:
        self._series("requests", route, str(status))(1)
        buckets, total = self._histogram("request_duration_seconds", route)
        buckets[bisect_left(SECONDS, seconds)](1)
        total(seconds)

    def count_refusal(self, codes: Iterable[Code]) -> None:
        for code in set(codes):
            self._refusals[code](1)

    def count_scores(self, scores: Scores) -> None:
        """Counts the cases that were scored. `count_refusal` counts the others."""
        scored = len(scores.probabilities) - len(scores.cases.errors)
        probabilities = np.sort(scores.probabilities)[:scored]  # NaN is last
        malignant = int(np.count_nonzero(scores.malignant))
        buckets, total = self._probability
        start = 0
        for place, end in enumerate(probabilities.searchsorted(PROBABILITIES, "right").tolist()):
            if end > start:
                buckets[place](end - start)
            start = end
        total(float(probabilities.sum()))
        self._cases["malignant"](malignant)
        self._cases["benign"](scored - malignant)
        for warnings in scores.warnings.values():
            for code in {warning.code for warning in warnings}:
                self._warnings[code](1)

    def render(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        totals = self._counts.totals()
        for name, family in FAMILIES.items():
            values = {key[1:]: value for key, value in totals.items() if key[0] == name}
            as_metric = _as_histogram if family.bounds else _as_counter
            yield as_metric(f"cytorisk_{name}", family, values)

    def _new_histogram(self, name: str, *labels: str) -> tuple[list[Add], Add]:
        """The sum is made last, so whoever finds it finds the buckets too."""
        buckets = [self._series(name, *labels, bucket) for bucket in FAMILIES[name].buckets()]
        return buckets, self._series(name, *labels, "sum")


def _as_counter(name: str, family: Family, values: dict[Key, float]) -> Metric:
    metric = CounterMetricFamily(name, family.text, labels=family.labels)
    for labels, value in sorted(values.items()):
        metric.add_metric(labels, value)
    return metric


def _as_histogram(name: str, family: Family, values: dict[Key, float]) -> Metric:
    metric = HistogramMetricFamily(name, family.text, labels=family.labels)
    buckets = family.buckets()
    for labels in sorted(key[:-1] for key in values if key[-1] == "sum"):
        running = accumulate(values[*labels, bucket] for bucket in buckets)
        metric.add_metric(labels, list(zip(buckets, running, strict=True)), values[*labels, "sum"])
    return metric
