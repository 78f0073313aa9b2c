"""What the benchmarks share: the peers' environments, larger data, and the form of a table."""

import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from training.data.dataset import load_wdbc
from training.data.sample import Sample

ROOT = Path(__file__).parent.parent
CYTORISK = str(Path(sys.executable).with_name("cytorisk"))
OLDER_PYTHON = "3.12"
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def peer_bin(name: str, packages: Sequence[str], *, older_python: bool = False) -> Path:
    """Return the bin folder of a peer's own environment, which is made on first use.

    A peer that has no build for our Python gets an `older_python` from conda-forge.
    """
    folder = ROOT / ".peers" / name
    stamp = folder / "installed"
    if not stamp.exists() or stamp.read_text() != str(packages):
        python = Path(sys.executable)
        if older_python:
            python = conda_program(f"python-{OLDER_PYTHON}", "bin/python", [f"python={OLDER_PYTHON}"])
        subprocess.run([python, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", *packages], check=True)
        stamp.write_text(str(packages))
    return folder / "bin"


def conda_program(name: str, path: str, packages: Sequence[str]) -> Path:
    """Return the program at `path` in a conda-forge environment, which is made on first use."""
    folder = ROOT / ".peers" / name
    program = folder / path
    if not program.exists():
        create = ["micromamba", "create", "--yes", "--quiet", "--channel", "conda-forge", "--prefix", str(folder)]
        subprocess.run([*create, *packages], check=True)
    return program


def more_cases(n: int) -> Sample:
    """Draw n cases from WDBC. A measurement's three statistics share their noise, so the cases stay plausible."""
    wdbc = load_wdbc()
    rng = np.random.default_rng(n)
    rows = rng.integers(len(wdbc.y), size=n)
    return Sample.unweighted(wdbc.X[rows] * np.tile(rng.uniform(0.92, 1.08, (n, 10)), 3), wdbc.y[rows])


def wide_cases(n: int = 186, p: int = 1015) -> Sample:
    """Simulate a radiomics table, with families of correlated, heavy-tailed columns. Three carry a modest signal."""
    rng = np.random.default_rng(0)
    families = rng.standard_t(5, (n, 40)) + 0.7 * rng.standard_t(5, (n, 1))
    X = families[:, rng.integers(40, size=p)] + rng.uniform(0.1, 1.0, p) * rng.standard_t(4, (n, p))
    X[:, ::3] = np.exp(X[:, ::3] / 3)
    return Sample.unweighted(X, families[:, :3] @ [0.9, -0.7, 0.5] > rng.logistic(size=n))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)
