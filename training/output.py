"""Where training writes: the folder that holds a model file and its report, and the file of predictions."""

import os
from collections.abc import Iterable
from pathlib import Path

from cytorisk.atomic_write import write_atomically
from cytorisk.model.file import ModelFile, write_model_file
from training.settings import invalid_setting

MODEL, REPORT = "model.json", "report.html"


def make_folder(out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):
        raise invalid_setting("out", str(out), "cannot write to this folder; choose another folder")


def prepare_predictions(path: Path, out: Path | None, tables: Iterable[object]) -> None:
    """Make the file's folder, or refuse the path. `tables` are the inputs as they were given, which may be paths."""
    taken = [Path(table) for table in tables if isinstance(table, str | os.PathLike)]
    taken += [out / MODEL, out / REPORT] if out else []
    if path.resolve() in map(Path.resolve, taken):
        raise invalid_setting("predictions", str(path), "training reads or writes this file; choose another name")
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK) or (path.exists() and not path.is_file()):
        raise invalid_setting("predictions", str(path), "cannot write a file here; choose another path")


def write_model(out: Path, model: ModelFile, report: str) -> None:
    """The model comes last, because a service may be watching for it."""
    write_atomically(out / REPORT, report.encode())
    write_model_file(model, out / MODEL)
