"""What the training commands share."""

import math
import os
from collections.abc import Callable
from functools import wraps
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cytorisk.atomic_write import write_atomically
from cytorisk.commands.terminal import id_option, print_notes, table_options
from cytorisk.errors import CytoriskError, InputError, counted
from cytorisk.model.file import ModelFile, write_model_file

if TYPE_CHECKING:
    from training.data.dataset import Dataset


skip_option = click.option(
    "--skip-bad-rows", is_flag=True, help="Leave out the rows that are refused. The card counts them."
)


class Share(click.FloatRange):
    """click's own range lets NaN through."""

    name = "number"

    def __init__(self, *, ends: bool = False) -> None:
        super().__init__(0, 1, min_open=not ends, max_open=not ends)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail("must be a number", param, ctx) if math.isnan(number) else number


def labelled_table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command gets them as two arguments, `labelling` and `reading`."""

    @click.option("--label", metavar="COLUMN", help="The diagnosis column, if it is not found by itself.")
    @click.option("--malignant", metavar="VALUE", help="The malignant label, unless labels are M and B.")
    @click.option("--patient", metavar="COLUMN", help="The column of patients, if it is not found by itself.")
    @click.option(
        "--labels",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="A second table that holds the diagnoses, and perhaps the patients. It is joined by id.",
    )
    @id_option
    @table_options
    @wraps(command)
    def gathered(
        label: str | None, malignant: str | None, patient: str | None, labels: Path | None, **others: Any
    ) -> Any:
        need_training_libraries()
        from training.data.labels import Labelling

        return command(labelling=Labelling(label, malignant, patient, labels), **others)

    return gathered


def need_training_libraries() -> None:
    if find_spec("numba") is None:
        raise CytoriskError("this install only serves; run make train in a clone, or use the image cytorisk-train")


def make_folder(out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):
        raise CytoriskError(f"cannot write to {out}; choose another --out")


def take_sound_rows(dataset: "Dataset", *, skip_bad_rows: bool) -> None:
    """Say how the table was read, and refuse or list its bad rows."""
    print_notes(dataset.notes)
    if not skip_bad_rows:
        dataset.refuse_bad_rows()
    if dataset.errors:
        summary = f"Refused {counted(dataset.refused.total, 'row')} ({dataset.refused}), which are left out:"
        click.echo(InputError(dataset.errors, summary), err=True)


def write_model(out: Path, model: ModelFile, report: str, summary: str) -> None:
    write_atomically(out / "report.html", report.encode())
    write_model_file(model, out / "model.json")
    click.echo(f"{summary}\n\nWrote {out / 'model.json'} and {out / 'report.html'}.")
