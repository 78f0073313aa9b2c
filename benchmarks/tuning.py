"""What each optimisation that could surprise a reader is worth: the product with it, and with plain code instead."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from threading import Event
from typing import Any

import httpx
import numpy as np

from benchmarks.harness import ONE_THREAD, ROOT, print_table
from benchmarks.serving import SECONDS, Entrant, free_port, one_case, serving, tensor, vectors, wrk
from training.data.dataset import WDBC_CSV, load_wdbc

UNTUNED = [sys.executable, str(ROOT / "benchmarks/programs/untuned.py")]
ROUNDS = 5
UPLOADERS = 2


def run() -> None:
    X = load_wdbc().X[np.arange(1000) % 569]
    case = one_case(X)
    named = ("/predict/batch?detail=false", {"cases": 1000 * [case[1]]})
    brief = vectors(X, detail=False)
    full = vectors(X, detail=True)
    probabilities = tensor(X, "malignancy_probability")
    # The keys are the names of functions in programs/untuned.py.
    measures: dict[str, tuple[str, Callable[[str], float]]] = {
        "micro_batches": ("one case", partial(_request_seconds, case, case)),
        "direct_route": ("one case", partial(_request_seconds, case, case)),
        "counting_keys": ("1,000 named cases", partial(_request_seconds, case, named)),
        "log_writer": ("one case", partial(_request_seconds, case, case)),
        "packing": ("1,000 as a tensor", partial(_request_seconds, case, probabilities)),
        "collection_threshold": ("1,000 vectors, full detail", partial(_request_seconds, case, full)),
        "mmap_threshold": ("1,000 vectors", partial(_request_seconds, case, brief)),
        "switch_interval": ("one case's latency during uploads", partial(_latency_seconds, case)),
        "collection_at_exit": ("the command train --bootstrap 0 --repeats 1", _command_seconds),
    }
    rows = []
    for name, (title, measure) in measures.items():
        tuned, plain = 1000 * np.array([(measure("nothing"), measure(name)) for _ in range(ROUNDS)]).T
        ratios = plain / tuned
        figures = (np.median(tuned), np.median(plain), np.median(ratios))
        rows.append([name, title, *(f"{figure:,.2f}" for figure in figures), f"{min(ratios):.2f} to {max(ratios):.2f}"])
    print_table(["optimisation", "measure", "with, ms", "without, ms", "ratio", "range"], rows)


def _service(without: str, case: tuple[str, Any]) -> Entrant:
    port = free_port()
    return Entrant([*UNTUNED, without, "serve", "--port", str(port)], port, {"one case": case})


def _request_seconds(case: tuple[str, Any], load: tuple[str, Any], without: str) -> float:
    """Return the time for one request, which is the inverse of the throughput."""
    service = _service(without, case)
    path, body = load
    with tempfile.TemporaryDirectory() as name, serving(service, Path(name)):
        return 1 / wrk(f"http://127.0.0.1:{service.port}{path}", body, Path(name))


def _latency_seconds(case: tuple[str, Any], without: str) -> float:
    """Return one case's median latency, while others upload a table whose quoted cells must be read in Python."""
    service = _service(without, case)
    path, body = case
    done = Event()
    url = f"http://127.0.0.1:{service.port}"
    header, *lines = WDBC_CSV.read_text().splitlines()
    quoted = ['"' + line.replace(",", '","') + '"' for line in lines]
    table = "\n".join([header, *quoted * 10])

    def upload() -> None:
        with httpx.Client(base_url=url, headers={"Accept": "text/csv"}, timeout=60) as client:
            while not done.is_set():
                client.post("/predict/batch", content=table).raise_for_status()

    with tempfile.TemporaryDirectory() as name, serving(service, Path(name)), ThreadPoolExecutor() as threads:
        uploads = [threads.submit(upload) for _ in range(UPLOADERS)]
        latencies = []
        try:
            with httpx.Client(base_url=url) as client:
                end = time.perf_counter() + SECONDS
                while time.perf_counter() < end:
                    latencies.append(client.post(path, json=body).raise_for_status().elapsed.total_seconds())
        finally:
            done.set()
        for finished in uploads:
            finished.result()
    return median(latencies)


def _command_seconds(without: str) -> float:
    with tempfile.TemporaryDirectory() as name:
        command = [*UNTUNED, without, "train", "--bootstrap", "0", "--repeats", "1", "--out", name]
        started = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True, env=ONE_THREAD)
        return time.perf_counter() - started
