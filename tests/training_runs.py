"""Training a small model quickly, from the command line or from Python."""

import json
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import cytorisk
from tests.support import QUICK, one_line, run


@dataclass
class TrainingRun:
    exit_code: int
    stdout: str
    stderr: str
    text: str  # both streams, on one line
    path: Path
    model: dict | None  # the model file, if one was written


def try_training(folder, *arguments, cases=None):
    """Run `cytorisk train` in process. `cases` is a frame or CSV text for standard input."""
    path = Path(folder) / "model.json"
    path.unlink(missing_ok=True)
    if isinstance(cases, pd.DataFrame):
        cases = cases.to_csv(index=False)
    data = [] if cases is None else ["-"]
    result = run("train", *data, *QUICK, "--jobs=1", "--out", folder, *arguments, input=cases)
    model = json.loads(path.read_text()) if path.exists() else None
    return TrainingRun(result.exit_code, result.stdout, result.stderr, one_line(result.output), path, model)


def train(folder, *arguments, cases=None):
    """Run `cytorisk train` as `try_training` does, and check that it succeeds."""
    result = try_training(folder, *arguments, cases=cases)
    assert result.exit_code == 0, result.stderr
    return result


def train_frame(cases, **options):
    """Call `cytorisk.train` on every numeric column, with one repeat and no bootstrap."""
    return cytorisk.train(cases, **{"features": "*", "repeats": 1, "bootstrap": 0, "jobs": 1} | options)
