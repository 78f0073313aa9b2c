"""Running independent fits in parallel and in order, and loading the solver that they need."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed, parallel_config
from numba.core import event

from cytorisk.messages import option
from cytorisk.progress import Progress, announce, silently
from solver.design import weighted_quantiles
from solver.folds import FoldPaths, Folds
from solver.newton import fit_newton
from solver.path import fit_path
from training.settings import invalid_setting, whole_number

Map = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
CONNECT_SECONDS = 10


def serially(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return list(map(function, items))


def in_parallel(stage: str, progress: Progress) -> Map:
    """Return a `Map` that uses the enclosing `workers`, and reports its progress as this stage."""
    return partial(_run, stage, progress)


@contextmanager
def workers(jobs: int, dask_address: str | None) -> Iterator[None]:
    """Run the enclosed fits on a Dask cluster, or else in threads, which share the data and the compiled code."""
    if whole_number("jobs", jobs) == 0:
        raise invalid_setting("jobs", jobs, f"must not be 0; {option('jobs', -1)} uses all the cores")
    if dask_address is None:
        with parallel_config(backend="threading", n_jobs=int(jobs)):
            yield
        return
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise invalid_setting("dask", dask_address, 'requires the dask extra: pip install ".[dask]"') from None
    try:
        client = Client(dask_address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise invalid_setting("dask", dask_address, f"cannot reach a Dask scheduler there: {error}") from None
    with client, parallel_config(backend="dask", n_jobs=-1):
        yield


def load_solver(progress: Progress = silently, *, newton_only: bool = False) -> None:
    """Load the solver, or just what `fit_newton` needs, by making tiny fits. Say so if it has to be compiled first."""
    with event.install_listener("numba:compile", _CompileNotice(progress)):
        _load_newton()
        if not newton_only:
            _load_paths()


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Announces the first compilation. It relies on `numba.core`, so pyproject.toml gives numba an upper bound."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._announced = False

    def on_start(self, _: object) -> None:
        if not self._announced:
            announce(self._progress, "Compiling the solver. This happens only once and takes up to a minute.")
        self._announced = True

    def on_end(self, _: object) -> None:
        pass


def _run(stage: str, progress: Progress, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    results: list[Any] = []
    for result in Parallel(return_as="generator")(delayed(function)(item) for item in items):
        results.append(result)
        progress(stage, len(results), len(items))
    return results


def _load_newton() -> None:
    fit_newton([[0.0], [1.0]], [0, 1])  # a plane separates these, so the slow import of scipy.optimize is not needed


def _load_paths() -> None:
    X = np.array([[0.0], [1.0]])
    y = np.array([0.0, 1.0])
    rows = np.ones((1, 2), bool)
    fit_path(X, y, lambdas=[0.1])
    fill, low, high = weighted_quantiles(X, np.ones((1, 2)), [0.5, 0.0, 1.0])
    folds = Folds(X.T.copy(), y, np.ones(2), rows, rows, fill, low, high, np.ones((1, 1), bool))
    FoldPaths(folds, np.array([0.1]), 1.0, False).advance(1)
