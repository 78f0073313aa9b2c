"""The time and memory of whole commands, start-up included, compared in pairs."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import CYTORISK, ONE_THREAD, more_cases, print_table, wide_cases
from cytorisk import FEATURES
from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.model.file import BUNDLED_MODEL

ROUNDS = 3
# A tenth of the default's fits, so that the largest table takes minutes. Every step still runs.
LIGHTER = ["--repeats", "2", "--bootstrap", "40"]
# A child starts with its parent's peak memory, so a small process stands between this one and the command.
MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)
"""
# Scoring with no check and no interval.
WITH_PANDAS = """
import json, sys, numpy as np, pandas as pd
model, cases = json.load(open(sys.argv[1])), pd.read_csv(sys.argv[2])
eta = cases[model["features"]].to_numpy() @ model["coefficients"] + model["intercept"]
pd.DataFrame({"id": cases["id"], "malignancy_probability": 1 / (1 + np.exp(-eta))}).to_csv(sys.stdout, index=False)
"""
# The frame is read with pandas, which counts towards its time as parsing does towards the command's.
WITH_FRAME = """
import sys, cytorisk, pandas as pd
cytorisk.load_model().predict_frame(pd.read_csv(sys.argv[1]))
"""


def run_training() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        train = [CYTORISK, "train", "--out", f"{name}/model"]
        own = [*train, "--malignant", "1"]
        wide = [*own, "--feature", "*", _wide(folder, 186, 1015)]
        _measure([*train, *LIGHTER])  # compiles the solver
        _print_pairs(
            {
                "train on WDBC, --jobs 2 then 1": [[*train, "--jobs", jobs] for jobs in "21"],
                "train on 186 x 1,015, --jobs 2 then 1": [[*wide, "--jobs", jobs] for jobs in "21"],
                "train on 186 x 1,015, without then with --impute --winsorize 0.05": [
                    wide,
                    [*wide, "--impute", "--winsorize", "0.05"],
                ],
                "train, 1,000 then 10,000 rows": [[*own, *LIGHTER, _table(folder, n)] for n in (1_000, 10_000)],
                "train, 300 cases of 500 then 2,000 features": [
                    [*own, *LIGHTER, "--feature", "*", _wide(folder, 300, p)] for p in (500, 2000)
                ],
            }
        )


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        predict = [CYTORISK, "predict"]
        medium = _table(folder, 57_000)
        large = _table(folder, 500_000)
        _print_pairs(
            {
                "500,000 rows, pandas then predict": [
                    [sys.executable, "-c", WITH_PANDAS, str(BUNDLED_MODEL), large],
                    [*predict, large],
                ],
                "predict, 50,000 then 500,000 rows": [[*predict, _table(folder, 50_000)], [*predict, large]],
                "57,000 rows, predict then predict_frame": [
                    [*predict, medium],
                    [sys.executable, "-c", WITH_FRAME, medium],
                ],
                "aggregate, 30 measurements of 100,000 then 1,000,000 nuclei": [
                    [CYTORISK, "aggregate", "--by", "id", "--feature", "*_*", _table(folder, n, 100)]
                    for n in (10**5, 10**6)
                ],
            }
        )


def _print_pairs(pairs: dict[str, list[list[str]]]) -> None:
    rows = [[title, *_compare(commands)] for title, commands in pairs.items()]
    print_table(["command", "seconds", "ratio", "CPU seconds", "ratio", "peak MB", "ratio"], rows)


def _compare(commands: list[list[str]]) -> list[str]:
    """Return the two commands' medians and their ratio, for the seconds, the CPU seconds and the peak memory."""
    runs = [[_measure(command) for command in commands] for _ in range(ROUNDS)]
    medians = np.median(runs, axis=0)
    cells = []
    for (first, second), digits in zip(medians.T, (1, 1, 0), strict=True):
        cells += [f"{first:.{digits}f}, {second:.{digits}f}", f"{second / first:.2f}"]
    return cells


def _measure(command: list[str]) -> list[float]:
    """Return a command's seconds, CPU seconds and peak memory in MB."""
    output = subprocess.check_output([sys.executable, "-c", MEASURE, *command], env=ONE_THREAD)
    return [float(figure) for figure in output.split()]


def _table(folder: Path, n: int, rows_per_id: int = 1) -> str:
    sample = more_cases(n)
    return _write(folder / f"{n}-{rows_per_id}.csv", list(FEATURES), np.arange(n) // rows_per_id, sample.y, sample.X)


def _wide(folder: Path, n: int, p: int) -> str:
    sample = wide_cases(n, p)
    return _write(folder / f"wide-{n}-{p}.csv", [f"x{j}" for j in range(p)], np.arange(n), sample.y, sample.X)


def _write(path: Path, names: list[str], ids: Integers, y: Mask, X: Floats) -> str:
    header = ",".join(["id", "diagnosis", *names])
    formats = ["%d", "%d", *["%.5g"] * len(names)]
    np.savetxt(path, np.column_stack([ids, y, X]), formats, ",", header=header, comments="")
    return str(path)
