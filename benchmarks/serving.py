"""Running a server on one core, under load from wrk on another."""

import json
import re
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import psutil

from benchmarks.harness import ONE_THREAD
from cytorisk import FEATURES

ROUNDS = 3
SECONDS = 6
CONNECTIONS = 16


@dataclass(frozen=True)
class Entrant:
    """A server, and the requests with which it is loaded."""

    command: list[str]
    port: int
    requests: dict[str, tuple[str, Any]]  # for each load, its path and body


def one_case(X: Any) -> tuple[str, Any]:
    return "/predict", {"id": "case-82", "features": dict(zip(FEATURES, X[81].tolist(), strict=True))}


def vectors(X: Any, *, detail: bool) -> tuple[str, Any]:
    return f"/predict/batch?detail={str(detail).lower()}", {"cases": [{"features": row} for row in X.tolist()]}


def tensor(X: Any, output: str) -> tuple[str, Any]:
    features = {"name": "features", "shape": X.shape, "datatype": "FP64", "data": X.ravel().tolist()}
    return "/v2/models/cytorisk/infer", {"inputs": [features], "outputs": [{"name": output}]}


@contextmanager
def serving(entrant: Entrant, folder: Path) -> Iterator[tuple[psutil.Process, float]]:
    """Run a server, and yield its process with the seconds that it took to answer its first case."""
    path, body = entrant.requests["one case"]
    with (folder / "log").open("wb") as log, httpx.Client(base_url=f"http://127.0.0.1:{entrant.port}") as client:
        started = time.perf_counter()
        environment = ONE_THREAD | {"OTEL_SDK_DISABLED": "true"}
        command = ["taskset", "-c", "0", *entrant.command]
        with psutil.Popen(command, stdout=log, stderr=log, cwd=folder, env=environment) as process:
            try:
                while not _answers(client, path, body):
                    if time.perf_counter() - started > 60:
                        raise SystemExit(f"{entrant.command[0]} did not start:\n{(folder / 'log').read_text()}")
                    time.sleep(0.01)
                yield process, time.perf_counter() - started
            finally:
                process.terminate()


def _answers(client: httpx.Client, path: str, body: Any) -> bool:
    try:
        return client.post(path, json=body).is_success
    except httpx.TransportError:
        return False


def wrk(url: str, body: Any, folder: Path) -> float:
    """Return the requests per second that the server answers."""
    script = folder / "post.lua"
    script.write_text(
        f"wrk.method='POST'\nwrk.headers['Content-Type']='application/json'\nwrk.body=[=[{json.dumps(body)}]=]"
    )
    command = ["taskset", "-c", "1", "wrk", "-t1", f"-c{CONNECTIONS}", f"-d{SECONDS}", "-s", str(script), url]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rate = re.search(r"Requests/sec:\s+([\d.]+)", output)
    if not rate or "Non-2xx" in output or "Socket errors" in output:
        raise SystemExit(f"requests failed:\n{output}")
    return float(rate[1])


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])
