"""The service's speed and memory, compared with tuned MLServer and with FastAPI routes that score nothing."""

import json
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import Any

import httpx
import numpy as np
import pandas as pd
import psutil

import cytorisk
from benchmarks.harness import CYTORISK, ROOT, peer_bin, print_table, wide_cases
from benchmarks.serving import ROUNDS, Entrant, free_port, one_case, serving, tensor, vectors, wrk
from cytorisk.model.file import BUNDLED_MODEL
from training.data.dataset import load_wdbc

BATCH = 1000
MLSERVER = ["mlserver==1.7.1", "mlserver-sklearn==1.7.1", "uvloop==0.21.0", "httptools"]
SAVE_MODEL = """
import json, sys, joblib, numpy as np
from sklearn.linear_model import LogisticRegression
ours, model = json.load(open(sys.argv[1])), LogisticRegression()
model.coef_, model.intercept_ = np.array([ours["coefficients"]]), np.array([ours["intercept"]])
model.classes_ = np.array([0, 1])
joblib.dump(model, sys.argv[2])
"""
# The values of each measure in every round, for each entrant.
Figures = dict[str, dict[str, list[float]]]


def run() -> None:
    if not shutil.which("wrk"):
        raise SystemExit("this needs wrk: apt-get install wrk")
    X = load_wdbc().X[np.arange(BATCH) % 569]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        entrants = {"ours": _ours(X), "MLServer": _mlserver(X, folder), "empty route": _empty(X)}
        figures = _race(entrants, folder)
    peers = [title for title in entrants if title != "ours"]
    rows = []
    for measure, rounds in figures.items():
        medians = {title: median(values) for title, values in rounds.items()}
        values = [_rounded(medians[title]) if title in medians else "" for title in entrants]
        ratios = [f"{medians['ours'] / medians[peer]:.2f}" if peer in medians else "" for peer in peers]
        rows.append([measure, *values, *ratios])
    print_table(["measure", *entrants, "ours / MLServer", "ours / empty"], rows)


def run_wide(model: Path | None = None, case: dict[str, float] | None = None) -> None:
    """Compare a wide model, by default a simulated one, with a route that only parses the same body."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if model is None or case is None:
            model, case = _train_wide(folder)
        card = cytorisk.load_model(model).card
        bodies = [
            {"id": "a", "features": {feature: case[feature] for feature in card[key]}}
            for key in ("required_features", "features")
        ]
        port = free_port()
        command = [CYTORISK, "serve", "--port", str(port), "--model", str(model)]
        first = {"one case": ("/predict", bodies[0])}
        entrants = [(Entrant(command, port, first), "/predict"), (_empty(load_wdbc().X), "/parse")]
        rates = np.empty((ROUNDS, len(entrants), len(bodies)))
        for turn in range(ROUNDS):
            for k, (entrant, path) in enumerate(entrants):
                with serving(entrant, folder):
                    rates[turn, k] = [wrk(f"http://127.0.0.1:{entrant.port}{path}", body, folder) for body in bodies]
    rows = []
    for body, (ours, theirs) in zip(bodies, np.median(rates, axis=0).T, strict=True):
        rows.append([f"{len(body['features']):,}", f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}"])
    print_table(["features sent", "ours, requests/s", "parsing only", "ours / parsing only"], rows)


def _race(entrants: dict[str, Entrant], folder: Path) -> Figures:
    """Measure the entrants in turn, and stop if their probabilities disagree."""
    figures: Figures = defaultdict(lambda: defaultdict(list))
    answers: dict[str, list[list[float]]] = defaultdict(list)
    for _ in range(ROUNDS):
        for title, entrant in entrants.items():
            with serving(entrant, folder) as (process, seconds):
                figures["seconds to first answer"][title].append(seconds)
                for load, (path, body) in entrant.requests.items():
                    url = f"http://127.0.0.1:{entrant.port}{path}"
                    reply = httpx.post(url, json=body, timeout=60).raise_for_status().json()
                    if reply:  # the empty route answers {}
                        answers[load].append(_probabilities(reply))
                    figures[f"{load}, requests/s"][title].append(wrk(url, body, folder))
                    figures[f"MB after {load}"][title].append(_megabytes(process))
    if any(np.ptp(found, axis=0).max() > 1e-9 for found in answers.values()):
        raise SystemExit("the services disagree")
    return figures


def _megabytes(process: psutil.Process) -> float:
    family = [process, *process.children(recursive=True)]
    return float(sum(member.memory_info().rss for member in family) / 1e6)


def _rounded(value: float) -> str:
    return f"{value:.2f}" if value < 10 else f"{value:,.0f}"


def _train_wide(folder: Path) -> tuple[Path, dict[str, float]]:
    """Train on a simulated radiomics table, and return the model's file with one of its cases."""
    sample = wide_cases()
    names = [f"wavelet-LLH_glszm_SimulatedFeature{j}" for j in range(sample.X.shape[1])]
    table = pd.DataFrame(sample.X, columns=names).assign(diagnosis=sample.y)
    cytorisk.train(table, features="*", malignant=True, out=folder)
    return folder / "model.json", dict(zip(names, sample.X[0].tolist(), strict=True))


def _ours(X: Any) -> Entrant:
    port = free_port()
    requests = {
        "one case": one_case(X),
        "1,000 vectors": vectors(X, detail=False),
        "1,000 as a tensor": tensor(X, "malignancy_probability"),
    }
    return Entrant([CYTORISK, "serve", "--port", str(port)], port, requests)


def _empty(X: Any) -> Entrant:
    port = free_port()
    options = ["--app-dir", str(ROOT), "--host", "127.0.0.1", "--port", str(port), "--no-access-log"]
    return Entrant(
        [sys.executable, "-m", "uvicorn", "benchmarks.programs.empty_app:app", *options],
        port,
        {"one case": one_case(X)},
    )


def _mlserver(X: Any, folder: Path) -> Entrant:
    tools = peer_bin("mlserver", MLSERVER, older_python=True)
    port = free_port()
    subprocess.run([tools / "python", "-c", SAVE_MODEL, BUNDLED_MODEL, folder / "model.joblib"], check=True)
    ports = {"http_port": port, "grpc_port": free_port(), "metrics_port": free_port()}
    settings = {"host": "127.0.0.1", "parallel_workers": 0, "debug": False, **ports}
    model = {
        "name": "cytorisk",
        "implementation": "mlserver_sklearn.SKLearnModel",
        "parameters": {"uri": "model.joblib"},
    }
    (folder / "settings.json").write_text(json.dumps(settings))
    (folder / "model-settings.json").write_text(json.dumps(model))

    loads = {"one case": X[81:82], "1,000 vectors": X, "1,000 as a tensor": X}
    requests = {load: tensor(rows, "predict_proba") for load, rows in loads.items()}
    return Entrant([str(tools / "mlserver"), "start", str(folder)], port, requests)


def _probabilities(reply: dict[str, Any]) -> list[float]:
    if "outputs" in reply:
        (output,) = reply["outputs"]
        return list(output["data"][1::2] if output["name"] == "predict_proba" else output["data"])
    return [result["malignancy_probability"] for result in reply.get("results", [reply])]
