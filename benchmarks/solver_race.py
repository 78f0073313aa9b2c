"""The time that our solver and its peers take on one thread to fit a 100-lambda LASSO path, and to choose lambda."""

import select
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks.harness import ONE_THREAD, ROOT, more_cases, peer_bin, print_table, wide_cases
from cytorisk.arrays import Floats
from solver import lambda_grid
from training.data.dataset import load_wdbc
from training.data.sample import Sample

PEERS = ["glmstar==0.6.0", "adelie==1.1.52", "glum==3.4.1"]
ACCURATE = 1e-8
PATIENCE_SECONDS = 40


@dataclass(frozen=True)
class Lineup:
    """The solvers that run on a problem, by their names in programs/contender.py."""

    at_defaults: list[str]  # ours is first
    tolerances: dict[str, range]  # for each peer, the negative powers of ten to try
    non_negative: bool = False


@dataclass(frozen=True)
class Problem:
    title: str
    sample: Sample
    depth: float  # the last lambda, as a share of the first
    rounds: int
    lineup: Lineup


FREE = Lineup(["ours", "glmnet", "adelie"], {"glmnet": range(13, 25), "adelie": range(13, 25), "glum": range(6, 13)})
LIMITED = Lineup(
    ["ours non_negative", "glmnet lower_limits=0"], {"glmnet lower_limits=0": range(13, 25)}, non_negative=True
)
CHOOSERS = ["ours CV", "ours CV, whole grid", "glmnet by fold", "adelie by fold"]
SLOW_CHOOSERS = ["glmnet CV", "LogisticRegressionCV liblinear", "LogisticRegressionCV saga"]
CHOOSING_ROUNDS = 5
# Wider than for a path, as peers may choose another lambda: scikit-learn keeps C, not lambda, the same in a fold.
CHOOSING_GAP = 0.02


class Contender:
    """A solver in its own process, which fits the data in a folder on request."""

    def __init__(self, name: str, folder: Path, stack: ExitStack) -> None:
        python = sys.executable if name.startswith("ours") else peer_bin("solvers", PEERS, older_python=True) / "python"
        command = [str(python), str(ROOT / "benchmarks/programs/contender.py"), name, str(folder)]
        pipe = subprocess.PIPE
        self._process = stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, env=ONE_THREAD))
        stack.callback(self._process.kill)
        self._result = folder / f"{name}.npy"

    def fit(self, tolerance: str, patience: float = 600) -> float | None:
        """Return the CPU seconds of one fit, or stop the solver and return None after `patience` seconds."""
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
    rows = [row for problem in _problems() for row in _race(problem)]
    print_table(["data", "solver", "tolerance", "ms", "times ours", "KKT residual", "probability gap"], rows)


def run_choosing() -> None:
    rows = [
        *_choosing_race("WDBC", load_wdbc(), 1e-4, CHOOSERS + SLOW_CHOOSERS),
        *_choosing_race("186 x 1,015", wide_cases(), 1e-2, CHOOSERS),
        *_choosing_race("186 x 1,015", wide_cases(), 1e-4, CHOOSERS),
    ]
    print_table(["data", "grid to", "5-fold CV", "ms", "times ours", "active features", "mean probability gap"], rows)


def _problems() -> Iterator[Problem]:
    wdbc = load_wdbc()
    yield Problem("WDBC", wdbc, depth=1e-4, rounds=15, lineup=FREE)
    yield Problem("WDBC", wdbc, depth=1e-4, rounds=15, lineup=LIMITED)
    yield Problem("100,000 x 30", more_cases(100_000), depth=1e-4, rounds=3, lineup=FREE)
    yield Problem("186 x 1,015", wide_cases(), depth=1e-2, rounds=7, lineup=FREE)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 5000)) + 0.5 * rng.normal(size=(500, 1))
    y = rng.random(500) < expit(X[:, :20] @ rng.normal(size=20))
    yield Problem("500 x 5,000", Sample.unweighted(X, y), depth=1e-2, rounds=7, lineup=FREE)


def _prepare(sample: Sample, depth: float, *, non_negative: bool = False) -> tuple[Floats, Floats, Floats]:
    """Return the standardised X, the labels as numbers, and the grid of lambdas, which every solver gets."""
    X = (sample.X - sample.X.mean(axis=0)) / sample.X.std(axis=0)
    y = sample.y.astype(float)
    return X, y, lambda_grid(X, y, non_negative=non_negative)[0] * depth ** np.linspace(0, 1, 100)


def _race(problem: Problem) -> Iterator[list[str]]:
    lineup = problem.lineup
    X, y, lambdas = _prepare(problem.sample, problem.depth, non_negative=lineup.non_negative)
    residual_of = partial(_kkt, X, y, lambdas, non_negative=lineup.non_negative)
    entries = [(solver, "default") for solver in lineup.at_defaults]
    unfinished = []
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        np.savez(folder / "data.npz", X=X, y=y, lambdas=lambdas)
        for solver, powers in lineup.tolerances.items():
            tolerance, residual = _tighten(Contender(solver, folder, stack), powers, residual_of)
            if tolerance:
                entries.append((solver, tolerance))
            else:
                best = f"best {residual:.0e}" if np.isfinite(residual) else ""
                unfinished.append([problem.title, solver, f"not at 1e-8 in {PATIENCE_SECONDS} s", "", "", best, ""])
        medians, paths = _time(entries, problem.rounds, folder, stack)
    ours = _probabilities(X, paths[0])
    for entry, seconds, path in zip(entries, medians, paths, strict=True):
        residual = residual_of(path)
        gaps = np.abs(_probabilities(X, path) - ours)
        if gaps.mean() > 0.01 or (residual <= ACCURATE and gaps.max() > 1e-3):
            raise SystemExit(f"{entry} disagrees with ours on {problem.title}: by up to {gaps.max():.1e}")
        timing = [f"{1000 * seconds:,.1f}", f"{seconds / medians[0]:.1f}"]
        yield [problem.title, *entry, *timing, f"{residual:.0e}", f"{gaps.max():.0e}"]
    yield from unfinished


def _tighten(contender: Contender, powers: range, residual_of: Callable[[Floats], float]) -> tuple[str | None, float]:
    """Return the loosest tolerance at which a peer is accurate in time, or None, with the last residual it reached."""
    residual = np.inf
    for power in powers:
        tolerance = f"1e-{power}"
        if contender.fit(tolerance, PATIENCE_SECONDS) is None:
            break
        residual = residual_of(contender.path())
        if residual <= ACCURATE:
            return tolerance, residual
    return None, residual


def _time(entries: list[tuple[str, str]], rounds: int, folder: Path, stack: ExitStack) -> tuple[Floats, list[Floats]]:
    """Run each solver and tolerance in turn, and return their median seconds and their fits."""
    contenders = {solver: Contender(solver, folder, stack) for solver in dict(entries)}
    seconds = np.empty((rounds, len(entries)))
    paths = {}
    for turn in range(rounds):
        for k, (solver, tolerance) in enumerate(entries):
            seconds[turn, k] = contenders[solver].fit(tolerance) or np.inf
            paths[k] = contenders[solver].path()
    return np.median(seconds, axis=0), list(paths.values())


def _choosing_race(title: str, sample: Sample, depth: float, choosers: list[str]) -> Iterator[list[str]]:
    """Time the whole job, from the table to the chosen model, with each solver at its default tolerance."""
    X, y, lambdas = _prepare(sample, depth)
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        np.savez(folder / "data.npz", X=X, y=y, lambdas=lambdas)
        medians, models = _time([(chooser, "default") for chooser in choosers], CHOOSING_ROUNDS, folder, stack)
    for chooser, seconds, model in zip(choosers, medians, models, strict=True):
        gap = np.abs(_probabilities(X, model) - _probabilities(X, models[0])).mean()
        if gap > CHOOSING_GAP:
            raise SystemExit(f"{chooser} disagrees with ours: by {gap:.1e} on average")
        active = np.count_nonzero(model[:, 1:])
        timing = [f"{1000 * seconds:,.1f}", f"{seconds / medians[0]:.1f}"]
        yield [title, f"{depth:.0e}", chooser, *timing, str(active), f"{gap:.0e}"]


def _probabilities(X: Floats, path: Floats) -> Floats:
    return np.asarray(expit(path[:, 0] + X @ path[:, 1:].T))


def _kkt(X: Floats, y: Floats, lambdas: Floats, path: Floats, *, non_negative: bool) -> float:
    """Return the largest KKT residual along a path, or infinity if the path is incomplete or breaks its limits."""
    if len(path) != len(lambdas) or (non_negative and path[:, 1:].min() < 0):
        return np.inf
    errors = (y[:, None] - _probabilities(X, path)) / len(y)
    score = errors.T @ X
    beta = path[:, 1:]
    penalty = lambdas[:, None]
    pull = score if non_negative else np.abs(score)
    violations = np.where(beta == 0, pull - penalty, np.abs(score - penalty * np.sign(beta)))
    return float(max(violations.max(), np.abs(errors.sum(axis=0)).max()))
