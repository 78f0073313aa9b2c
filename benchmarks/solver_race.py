"""A 100-lambda LASSO path on one thread, and the whole job of choosing lambda along it: ours against the peers."""

import select
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
from scipy.special import expit

from benchmarks.harness import ONE_THREAD, ROOT, more_cases, peer_bin, print_table, wide_cases
from cytorisk.arrays import Floats
from solver import lambda_grid
from training.data.dataset import load_wdbc
from training.data.sample import Sample

PEERS = ["glmstar==0.6.0", "adelie==1.1.52", "glum==3.4.1"]
ACCURATE = 1e-8
PATIENCE = 40


@dataclass(frozen=True)
class Field:
    """Who runs, by their names in contender.py."""

    at_defaults: list[str]  # ours first
    ladders: dict[str, range]
    non_negative: bool = False


# Each peer's tolerance is tightened a step at a time until it is ACCURATE or takes longer than PATIENCE.
FREE = Field(["ours", "glmnet", "adelie"], {"glmnet": range(13, 25), "adelie": range(13, 25), "glum": range(6, 13)})
LIMITED = Field(
    ["ours non_negative", "glmnet lower_limits=0"], {"glmnet lower_limits=0": range(13, 25)}, non_negative=True
)
CHOOSERS = ["ours CV", "ours CV, whole grid", "glmnet by fold", "adelie by fold"]
SLOW_CHOOSERS = ["glmnet CV", "LogisticRegressionCV liblinear", "LogisticRegressionCV saga"]
CHOOSING_ROUNDS = 5
# Wider than for a path, as peers may choose another lambda: scikit-learn keeps C, not lambda, the same in a fold.
CHOOSING_GAP = 0.02


class Contender:
    def __init__(self, name: str, folder: Path, stack: ExitStack) -> None:
        python = sys.executable if name.startswith("ours") else peer_bin("solvers", PEERS) / "python"
        command = [str(python), str(ROOT / "benchmarks/programs/contender.py"), name, str(folder)]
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


def run_choosing() -> None:
    rows = [
        *_choosing_race("WDBC", load_wdbc(), 1e-4, CHOOSERS + SLOW_CHOOSERS),
        *_choosing_race("186 x 1,015", wide_cases(), 1e-2, CHOOSERS),
        *_choosing_race("186 x 1,015", wide_cases(), 1e-4, CHOOSERS),
    ]
    print_table(["data", "grid to", "5-fold CV", "ms", "times ours", "active features", "mean probability gap"], rows)


def _problems() -> Iterator[tuple[str, Floats, Floats, float, int, Field]]:
    wdbc, tall, rng = load_wdbc(), more_cases(100_000), np.random.default_rng(0)
    yield "WDBC", wdbc.X, wdbc.y.astype(float), 1e-4, 15, FREE
    yield "WDBC", wdbc.X, wdbc.y.astype(float), 1e-4, 15, LIMITED
    yield "100,000 x 30", tall.X, tall.y.astype(float), 1e-4, 3, FREE
    radiomics = wide_cases()
    yield "186 x 1,015", radiomics.X, radiomics.y.astype(float), 1e-2, 7, FREE
    wide = rng.normal(size=(500, 5000)) + 0.5 * rng.normal(size=(500, 1))
    yield "500 x 5,000", wide, 1.0 * (rng.random(500) < expit(wide[:, :20] @ rng.normal(size=20))), 1e-2, 7, FREE


def _race(title: str, X: Floats, y: Floats, depth: float, rounds: int, field: Field) -> Iterator[list[str]]:
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    lambdas = lambda_grid(X, y, non_negative=field.non_negative)[0] * depth ** np.linspace(0, 1, 100)
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        np.savez(folder / "data.npz", X=X, y=y, lambdas=lambdas)
        entries = [(peer, "default") for peer in field.at_defaults]
        unfinished = []
        for peer, ladder in field.ladders.items():
            contender, reached = Contender(peer, folder, stack), np.inf
            for tolerance in (f"1e-{power}" for power in ladder):
                if contender.fit(tolerance, PATIENCE) is None:
                    break
                if (reached := _kkt(X, y, lambdas, contender.path(), field.non_negative)) <= ACCURATE:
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
        residual = _kkt(X, y, lambdas, paths[entry], field.non_negative)
        gaps = np.abs(_probabilities(X, paths[entry]) - ours)
        if gaps.mean() > 0.01 or (residual <= ACCURATE and gaps.max() > 1e-3):
            raise SystemExit(f"{entry} disagrees with ours on {title}: by up to {gaps.max():.1e}")
        seconds = median(times[entry])
        ratio = seconds / median(times[entries[0]])
        yield [title, *entry, f"{1000 * seconds:,.1f}", f"{ratio:.1f}", f"{residual:.0e}", f"{gaps.max():.0e}"]
    yield from unfinished


def _choosing_race(title: str, sample: Sample, depth: float, choosers: list[str]) -> Iterator[list[str]]:
    """From the table to the chosen model, each at its default tolerance."""
    X = (sample.X - sample.X.mean(axis=0)) / sample.X.std(axis=0)
    lambdas = lambda_grid(X, sample.y)[0] * depth ** np.linspace(0, 1, 100)
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        np.savez(Path(name, "data.npz"), X=X, y=sample.y.astype(float), lambdas=lambdas)
        contenders = [Contender(chooser, Path(name), stack) for chooser in choosers]
        times = [[contender.fit("default") or np.inf for contender in contenders] for _ in range(CHOOSING_ROUNDS)]
        models = [contender.path() for contender in contenders]
    medians = np.median(times, axis=0)
    for chooser, seconds, model in zip(choosers, medians, models, strict=True):
        gap = np.abs(_probabilities(X, model) - _probabilities(X, models[0])).mean()
        if gap > CHOOSING_GAP:
            raise SystemExit(f"{chooser} disagrees with ours: by {gap:.1e} on average")
        active = np.count_nonzero(model[:, 1:])
        timing = [f"{1000 * seconds:,.1f}", f"{seconds / medians[0]:.1f}"]
        yield [title, f"{depth:.0e}", chooser, *timing, str(active), f"{gap:.0e}"]


def _probabilities(X: Floats, path: Floats) -> Floats:
    return np.asarray(expit(path[:, 0] + X @ path[:, 1:].T))


def _kkt(X: Floats, y: Floats, lambdas: Floats, path: Floats, non_negative: bool) -> float:
    if len(path) != len(lambdas) or (non_negative and path[:, 1:].min() < 0):
        return np.inf
    errors = (y[:, None] - _probabilities(X, path)) / len(y)
    score, beta, penalty = errors.T @ X, path[:, 1:], lambdas[:, None]
    pull = score if non_negative else np.abs(score)
    violations = np.where(beta == 0, pull - penalty, np.abs(score - penalty * np.sign(beta)))
    return float(max(violations.max(), np.abs(errors.sum(axis=0)).max()))
