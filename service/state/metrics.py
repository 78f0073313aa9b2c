"""Prometheus metrics. Every label comes from a fixed list, never from a request."""

import os
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import cache
from operator import countOf, itemgetter, sub
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess

from cytorisk.errors import Code
from cytorisk.results import Answer

SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
PROBABILITIES = (0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 1)
WARNING: Code = "outside_training_range"


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()

        def counter(name: str, text: str, label: str, values: Iterable[str]) -> dict[str, Counter]:
            """Every series starts at 0, so that an alert sees its first increase."""
            family = Counter(f"cytorisk_{name}", text, [label], registry=registry)
            return {value: family.labels(value) for value in values}

        errors = [code for code in get_args(Code) if code != WARNING]
        self._cases = counter("cases", "Cases scored", "classification", ["benign", "malignant"])
        self._refusals = counter("refusals", "Requests and cases refused, once for each code", "code", errors)
        self._warnings = counter("warnings", "Cases answered with a warning", "code", [WARNING])
        self.reloads = counter("model_reloads", "Reloads tried, in each worker", "result", ["loaded", "failed"])
        self._probability = Histogram(
            "cytorisk_malignancy_probability", "Probabilities served", buckets=PROBABILITIES, registry=registry
        )
        requests = Counter("cytorisk_requests", "Requests answered", ["route", "status"], registry=registry)
        latency = Histogram(
            "cytorisk_request_duration_seconds", "Time to answer", ["route"], buckets=SECONDS, registry=registry
        )
        self._requests, self._latency = cache(requests.labels), cache(latency.labels)

    def count_request(self, route: str, status: int, seconds: float) -> None:
        self._requests(route, status).inc()
        self._latency(route).observe(seconds)

    def count_refusal(self, codes: Iterable[Code]) -> None:
        for code in set(codes):
            self._refusals[code].inc()

    def count_answers(self, answers: Sequence[Answer]) -> None:
        scored = [answer for answer in answers if "errors" not in answer]
        if len(scored) < len(answers):
            for answer in answers:
                self.count_refusal(issue["code"] for issue in answer.get("errors", ()))
        self.count_predictions(scored)

    def count_predictions(self, answers: Sequence[Answer]) -> None:
        probabilities = sorted(map(itemgetter("malignancy_probability"), answers))
        malignant = countOf(map(itemgetter("classification"), answers), "malignant")
        warned = sum(map(bool, map(itemgetter("warnings"), answers)))
        ends = [bisect_right(probabilities, bound) for bound in PROBABILITIES]
        # Histogram has no public way to take many values at once, and `observe` would slow a batch by a third.
        for counter, amount in (
            *zip(self._probability._buckets, map(sub, ends, [0, *ends]), strict=False),
            (self._probability._sum, sum(probabilities)),
            (self._cases["malignant"], malignant),
            (self._cases["benign"], len(answers) - malignant),
            (self._warnings[WARNING], warned),
        ):
            if amount:
                counter.inc(amount)

    def render(self) -> bytes:
        if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
            return generate_latest(self._registry)
        totals = CollectorRegistry()
        multiprocess.MultiProcessCollector(totals)  # type: ignore[no-untyped-call]
        return generate_latest(totals)
