"""How the time and peak memory of `train` and `predict` grow with the rows, and what a second core gives."""

import subprocess
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.harness import CYTORISK, more_cases, print_table
from cytorisk import FEATURES

ROUNDS = 5
# A tenth of the default's fits, so that the largest table takes minutes. Every step still runs.
LIGHTER = ["--repeats", "2", "--bootstrap", "40"]
# A child starts with its parent's peak memory, so a small process stands between this one and the command.
MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6)
"""


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        train = ["train", "--malignant", "1", *LIGHTER, "--out", name]
        _measure([*train, _table(folder, 569)])  # compiles the solver
        pairs = {
            "train, 5,690 then 56,900 rows": [[*train, _table(folder, n)] for n in (5_690, 56_900)],
            "predict, 100,000 then 1,000,000 rows": [["predict", _table(folder, n)] for n in (100_000, 1_000_000)],
            "default train, --jobs 2 then 1": [["train", "--jobs", j, "--out", f"{name}/{j}"] for j in "21"],
        }
        rows = [[title, *_compare(commands)] for title, commands in pairs.items()]
        if (folder / "1/model.json").read_bytes() != (folder / "2/model.json").read_bytes():
            raise SystemExit("--jobs changed the model")
    print_table(["command", "seconds", "ratio", "peak MB", "ratio"], rows)


def _compare(commands: list[list[str]]) -> list[str]:
    runs = np.array([[_measure(command) for command in commands] for _ in range(ROUNDS)])
    cells = []
    for figure, digits in ((0, 1), (1, 0)):
        first, second = (median(runs[:, which, figure]) for which in (0, 1))
        cells += [f"{first:.{digits}f}, {second:.{digits}f}", f"{second / first:.2f}"]
    return cells


def _measure(arguments: list[str]) -> list[float]:
    python = str(Path(CYTORISK).with_name("python"))
    return [float(word) for word in subprocess.check_output([python, "-c", MEASURE, CYTORISK, *arguments]).split()]


def _table(folder: Path, n: int) -> str:
    sample, path = more_cases(n), folder / f"{n}.csv"
    header = ",".join(["diagnosis", *FEATURES])
    np.savetxt(path, np.column_stack([sample.y, sample.X]), "%.5g", ",", header=header, comments="")
    return str(path)
