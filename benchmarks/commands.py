"""Whole commands, start-up included: beside a peer or the first release, and as their input grows."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.harness import CYTORISK, ONE_THREAD, ROOT, more_cases, print_table
from cytorisk import FEATURES
from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.model.file import BUNDLED_MODEL

FIRST_RELEASE = "765aabc"
ROUNDS = 3
# A tenth of the default's fits, so that the largest table takes minutes. Every step still runs.
LIGHTER = ["--repeats", "2", "--bootstrap", "40"]
# A child starts with its parent's peak memory, so a small process stands between this one and the command.
MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6)
"""
# Scoring with no check and no interval.
WITH_PANDAS = """
import json, sys, numpy as np, pandas as pd
model, cases = json.load(open(sys.argv[1])), pd.read_csv(sys.argv[2])
eta = cases[model["features"]].to_numpy() @ model["coefficients"] + model["intercept"]
pd.DataFrame({"id": cases["id"], "malignancy_probability": 1 / (1 + np.exp(-eta))}).to_csv(sys.stdout, index=False)
"""
# As that release's own command did it.
RELEASED_TRAIN = """
import atexit, gc, sys
sys.path.insert(0, sys.argv.pop(1))
atexit.register(gc.freeze)
from training.cli import train
train()
"""


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run(f"git archive {FIRST_RELEASE} | tar -x -C {name}", shell=True, cwd=ROOT, check=True)
        then = [sys.executable, "-c", RELEASED_TRAIN, name, "--out", f"{name}/then"]
        train, predict = [CYTORISK, "train", "--out", f"{name}/now"], [CYTORISK, "predict"]
        lighter = [CYTORISK, "train", "--malignant", "1", *LIGHTER, "--out", f"{name}/other"]
        for command in (then, train):  # each compiles its solver
            _measure(command)
        _check_same_fits(folder)
        large = _table(folder, 500_000)
        pairs = {
            "default train, now then the first release": [train, then],
            "default train, --jobs 2 then 1": [[*train, "--jobs", jobs] for jobs in "21"],
            "train, 5,690 then 56,900 rows": [[*lighter, _table(folder, n)] for n in (5_690, 56_900)],
            "train, 300 cases of 500 then 2,000 features": [
                [*lighter, "--feature", "*", _wide(folder, p)] for p in (500, 2000)
            ],
            "500,000 rows, pandas then predict": [
                [sys.executable, "-c", WITH_PANDAS, str(BUNDLED_MODEL), large],
                [*predict, large],
            ],
            "predict, 50,000 then 500,000 rows": [[*predict, _table(folder, 50_000)], [*predict, large]],
            "aggregate, 30 measurements of 100,000 then 1,000,000 nuclei": [
                [CYTORISK, "aggregate", "--by", "id", "--feature", "*_*", _table(folder, n, 100)]
                for n in (10**5, 10**6)
            ],
        }
        rows = [[title, *_compare(commands)] for title, commands in pairs.items()]
        _check_same_fits(folder)
    print_table(["command", "seconds", "ratio", "peak MB", "ratio"], rows)


def _check_same_fits(folder: Path) -> None:
    now, then = (json.loads((folder / name / "model.json").read_text()) for name in ("now", "then"))
    fits = ([fit["coefficients"] for fit in (model, *model["bootstrap_fits"])] for model in (now, then))
    if not np.allclose(next(fits), next(fits), rtol=1e-4, atol=1e-6):
        raise SystemExit("the first release chose other lambdas")


def _compare(commands: list[list[str]]) -> list[str]:
    runs = np.array([[_measure(command) for command in commands] for _ in range(ROUNDS)])
    cells = []
    for figure, digits in ((0, 1), (1, 0)):
        first, second = (median(runs[:, which, figure]) for which in (0, 1))
        cells += [f"{first:.{digits}f}, {second:.{digits}f}", f"{second / first:.2f}"]
    return cells


def _measure(command: list[str]) -> list[float]:
    return list(map(float, subprocess.check_output([sys.executable, "-c", MEASURE, *command], env=ONE_THREAD).split()))


def _table(folder: Path, n: int, rows_per_id: int = 1) -> str:
    sample = more_cases(n)
    return _write(folder / f"{n}-{rows_per_id}.csv", list(FEATURES), np.arange(n) // rows_per_id, sample.y, sample.X)


def _wide(folder: Path, features: int) -> str:
    """Normal columns with a shared factor, of which 20 matter."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, features)) + 0.5 * rng.normal(size=(300, 1))
    y = X[:, :10].sum(axis=1) - X[:, 10:20].sum(axis=1) > rng.logistic(size=300)
    return _write(folder / f"wide-{features}.csv", [f"x{j}" for j in range(features)], np.arange(300), y, X)


def _write(path: Path, names: list[str], ids: Integers, y: Mask, X: Floats) -> str:
    header, formats = ",".join(["id", "diagnosis", *names]), ["%d", "%d", *["%.5g"] * len(names)]
    np.savetxt(path, np.column_stack([ids, y, X]), formats, ",", header=header, comments="")
    return str(path)
