"""A 100-lambda LASSO path on one thread: ours against glmnet, adelie and glum."""

import select
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import numpy as np
from scipy.special import expit

from benchmarks.harness import ONE_THREAD, ROOT, more_cases, peer_bin, print_table
from cytorisk.arrays import Floats
from solver import lambda_grid
from training.data.dataset import load_wdbc

ACCURATE = 1e-8
# Each peer's tolerance is tightened a step at a time until it is ACCURATE or takes longer than PATIENCE.
LADDERS = {"glmnet": range(13, 25), "adelie": range(13, 25), "glum": range(6, 13)}
PATIENCE = 40


class Contender:
    def __init__(self, name: str, folder: Path, stack: ExitStack) -> None:
        python = sys.executable if name == "ours" else peer_bin("solvers") / "python"
        command = [str(python), str(ROOT / "benchmarks/contender.py"), name, str(folder)]
        pipe = subprocess.PIPE
        self._process = stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, env=ONE_THREAD))
        stack.callback(self._process.kill)
        self._result = folder / f"{name}.npy"

    def fit(self, tolerance: str, patience: float = 600) -> float | None:
        """Seconds taken, or None if it ran out of patience and was stopped."""
        assert self._process.stdin
        assert self._process.stdout
        self._process.stdin.write(f"{tolerance}\n".encode())
        self._process.stdin.flush()
        if select.select([self._process.stdout], [], [], patience)[0]:
            return float(self._process.stdout.readline())
        self._process.kill()
        return None

    def path(self) -> Floats:
        return np.asarray(np.load(self._result))


def run() -> None:
    rows = [row for problem in _problems() for row in _race(*problem)]
    print_table(["data", "solver", "tolerance", "ms", "times ours", "KKT residual", "probability gap"], rows)


def _problems() -> Iterator[tuple[str, Floats, Floats, float, int]]:
    wdbc, tall, rng = load_wdbc(), more_cases(100_000), np.random.default_rng(0)
    yield "WDBC", wdbc.X, wdbc.y.astype(float), 1e-4, 15
    yield "100,000 x 30", tall.X, tall.y.astype(float), 1e-4, 3
    wide = rng.normal(size=(500, 5000)) + 0.5 * rng.normal(size=(500, 1))
    yield "500 x 5,000", wide, 1.0 * (rng.random(500) < expit(wide[:, :20] @ rng.normal(size=20))), 1e-2, 7


def _race(title: str, X: Floats, y: Floats, depth: float, rounds: int) -> Iterator[list[str]]:
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    lambdas = lambda_grid(X, y)[0] * depth ** np.linspace(0, 1, 100)
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        np.savez(folder / "data.npz", X=X, y=y, lambdas=lambdas)
        entries = [("ours", "default"), ("glmnet", "default"), ("adelie", "default")]
        unfinished = []
        for peer, ladder in LADDERS.items():
            contender, reached = Contender(peer, folder, stack), np.inf
            for tolerance in (f"1e-{power}" for power in ladder):
                if contender.fit(tolerance, PATIENCE) is None:
                    break
                if (reached := _kkt(X, y, lambdas, contender.path())) <= ACCURATE:
                    entries.append((peer, tolerance))
                    break
            if reached > ACCURATE:
                best = f"best {reached:.0e}" if np.isfinite(reached) else ""
                unfinished.append([title, peer, f"not at 1e-8 in {PATIENCE} s", "", "", best, ""])
        contenders = {name: Contender(name, folder, stack) for name in dict(entries)}
        times: dict[tuple[str, str], list[float]] = {entry: [] for entry in entries}
        paths = {}
        for _ in range(rounds):
            for peer, tolerance in entries:
                times[peer, tolerance].append(contenders[peer].fit(tolerance) or np.inf)
                paths[peer, tolerance] = contenders[peer].path()
    ours = _probabilities(X, paths[entries[0]])
    for entry in entries:
        residual = _kkt(X, y, lambdas, paths[entry])
        gaps = np.abs(_probabilities(X, paths[entry]) - ours)
        if gaps.mean() > 0.01 or (residual <= ACCURATE and gaps.max() > 1e-3):
            raise SystemExit(f"{entry} disagrees with ours on {title}: by up to {gaps.max():.1e}")
        seconds = median(times[entry])
        ratio = seconds / median(times[entries[0]])
        yield [title, *entry, f"{1000 * seconds:,.1f}", f"{ratio:.1f}", f"{residual:.0e}", f"{gaps.max():.0e}"]
    yield from unfinished


def _probabilities(X: Floats, path: Floats) -> Floats:
    return np.asarray(expit(path[:, 0] + X @ path[:, 1:].T))


def _kkt(X: Floats, y: Floats, lambdas: Floats, path: Floats) -> float:
    if len(path) != len(lambdas):
        return np.inf
    errors = (y[:, None] - _probabilities(X, path)) / len(y)
    score, beta, penalty = errors.T @ X, path[:, 1:], lambdas[:, None]
    violations = np.where(beta == 0, np.abs(score) - penalty, np.abs(score - penalty * np.sign(beta)))
    return float(max(violations.max(), np.abs(errors.sum(axis=0)).max()))
