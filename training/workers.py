"""Running independent fits in parallel, in order, with progress."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import click
from joblib import Parallel, delayed, parallel_config
from numba.core import event

from cytorisk.commands.terminal import progress
from cytorisk.errors import CytoriskError
from solver import fit_path

Map = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
CONNECT_SECONDS = 10


def serially(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return list(map(function, items))


def in_parallel(description: str) -> Map:
    """A `Map` that uses the enclosing `workers`."""
    return partial(_run, description)


@contextmanager
def workers(jobs: int, dask_address: str | None) -> Iterator[None]:
    """Threads by default: the solver releases the GIL, and threads share the data and the compiled code."""
    if dask_address is None:
        with parallel_config(backend="threading", n_jobs=jobs):
            yield
        return
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise CytoriskError('--dask needs the dask extra: pip install ".[dask]"') from None
    try:
        client = Client(dask_address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise CytoriskError(f"cannot reach a Dask scheduler at {dask_address}: {error}") from None
    with client, parallel_config(backend="dask", n_jobs=-1):
        yield


def load_solver() -> None:
    """Load the compiled solver, saying so if it has to be compiled first."""
    with event.install_listener("numba:compile", _CompileNotice()):
        fit_path([[0.0], [1.0]], [0, 1], lambdas=[0.1])


class _CompileNotice(event.Listener):  # type: ignore[misc]
    told = False

    def on_start(self, _: object) -> None:
        if not self.told:
            click.echo("Compiling the solver. This takes about 20 seconds, the first time only.", err=True)
        self.told = True

    def on_end(self, _: object) -> None:
        pass


def _run(description: str, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    results: list[Any] = []
    if items:
        with progress(description, len(items)) as report:
            for result in Parallel(return_as="generator")(delayed(function)(item) for item in items):
                results.append(result)
                report(len(results))
    return results
