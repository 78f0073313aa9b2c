"""`cytorisk train`, `evaluate` and `reproduce`. The serving image lacks what they need, so they import it late."""

import gc
import math
import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from cytorisk.atomic_write import write_atomically
from cytorisk.commands.terminal import Command, model_option, open_data, print_notes, table_options
from cytorisk.errors import CytoriskError, InputError
from cytorisk.model.file import BUNDLED_MODEL, read_model_file, write_model_file
from cytorisk.reading.tables.table import Table
from training.settings import Criterion, Settings

if TYPE_CHECKING:
    from training.data.dataset import Dataset


class Share(click.FloatRange):
    """click's own range lets NaN through."""

    name = "number"

    def __init__(self, *, ends: bool = False) -> None:
        super().__init__(0, 1, min_open=not ends, max_open=not ends)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail("must be a number", param, ctx) if math.isnan(number) else number


def setting(name: str, kind: Any, help: str) -> Callable[[Command], Command]:
    default = getattr(Settings, name.replace("-", "_"))
    return click.option(f"--{name}", type=kind, is_flag=kind is bool, default=default, show_default=True, help=help)


def labelled_table_options(command: Command) -> Command:
    label = click.option("--label", metavar="COLUMN", help="The diagnosis column, if it is not found by itself.")
    malignant = click.option("--malignant", metavar="VALUE", help="The malignant label, unless labels are M and B.")
    return label(malignant(table_options(command)))


@click.command()
@click.argument("data", required=False)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="model",
    show_default=True,
    help="The folder for model.json and report.html.",
)
@labelled_table_options
@setting("folds", click.IntRange(min=2), "Folds of each cross-validation.")
@setting("repeats", click.IntRange(min=1), "Times that each cross-validation is repeated.")
@setting("criterion", click.Choice(get_args(Criterion)), "What chooses lambda. The papers use auc.")
@setting("one-se", bool, "Take the largest lambda within one standard error of the best.")
@setting("alpha", Share(ends=True), "The elastic-net mix: 1 is the LASSO and 0 is ridge.")
@setting("prune", Share(), "Keep one of each group of features correlated above this.")
@setting("refine", bool, "Zoom the grid until models near the best differ by at most one feature.")
@setting("refit", bool, "Refit the chosen features without a penalty. On WDBC this multiplies the log-loss by 2.5.")
@setting("test-fraction", Share(), "Validate on a hold-out of this share, not by nested cross-validation.")
@setting("sensitivity", Share(), "The sensitivity that the threshold is chosen for.")
@setting("threshold", Share(), "A fixed threshold, which overrides --sensitivity.")
@setting("bootstrap", click.IntRange(min=0), "Re-runs on resampled cases, for stability intervals; 0 for none.")
@setting("seed", click.IntRange(min=0), "Seeds the folds and the resamples.")
@click.option(
    "--jobs",
    type=int,
    default=-1,
    help="Parallel fits. The model does not depend on it.  [default: all cores]",
)
@click.option("--dask", metavar="ADDRESS", help="Run the fits on the Dask cluster with this scheduler.")
def train(
    data: str | None,
    out: Path,
    label: str | None,
    malignant: str | None,
    encoding: str | None,
    max_unpacked_bytes: int,
    jobs: int,
    dask: str | None,
    **settings: Any,
) -> None:
    """Choose, validate and write a model, with its report.

    DATA is a labelled table, or - for standard input. Without it, the bundled WDBC cases are used.
    """
    _need_training_libraries()
    from training import pipeline
    from training.data.dataset import WDBC
    from training.report.page import render_report
    from training.report.summary import summarise
    from training.workers import workers

    gc.freeze()  # or each full collection walks all that was just imported, and stops every thread
    if jobs == 0:
        raise click.BadParameter("must not be 0", param_hint="--jobs")
    dataset = _read(data or str(WDBC), label, malignant, encoding, max_unpacked_bytes)
    dataset.refuse_bad_rows()
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):
        raise CytoriskError(f"cannot write to {out}; choose another --out")
    with workers(jobs, dask):
        trained = pipeline.train(dataset, Settings(**settings))
    click.echo("Drawing the report", err=True)
    write_atomically(out / "report.html", render_report(trained).encode())
    write_model_file(trained.model, out / "model.json")
    click.echo(summarise(trained))
    click.echo(f"\nWrote {out / 'model.json'} and {out / 'report.html'}.")


@click.command()
@click.argument("data")
@model_option
@labelled_table_options
def evaluate(
    data: str,
    model: Path | None,
    label: str | None,
    malignant: str | None,
    encoding: str | None,
    max_unpacked_bytes: int,
) -> None:
    """Check a model on a site's own labelled cases.

    Shows its performance there and how far each feature has moved, and ends in PASSED, FLAGGED or INCONCLUSIVE.
    This is the only guard against a microscope with another scale.
    """
    _need_training_libraries()
    from training.site.evaluate import check_site, describe_site
    from training.workers import load_solver

    file = read_model_file(model or BUNDLED_MODEL)
    dataset = _read(data, label, malignant, encoding, max_unpacked_bytes)
    print_notes(file.cautions + dataset.cautions, "Caution")
    if dataset.refused:
        click.echo(
            InputError(dataset.errors(), f"Refused {len(dataset.refused)} rows, which are left out:"),
            err=True,
        )
    load_solver()
    click.echo(describe_site(file, dataset.sample, check_site(file, dataset.sample), len(dataset.refused)))
    sys.exit(1 if dataset.refused else 0)


@click.command()
def reproduce() -> None:
    """Recompute both papers' tables beside the printed ones."""
    _need_training_libraries()
    from training.papers import liu, pitts
    from training.workers import load_solver

    load_solver()
    click.echo(f"{liu.compare(liu.compute())}\n\n\n{pitts.compare(pitts.compute())}")


def _need_training_libraries() -> None:
    if find_spec("numba") is None:
        raise CytoriskError(
            "this install only serves; use the training image, cytorisk-train (docker compose run --rm train)"
        )


def _read(data: str, label: str | None, malignant: str | None, encoding: str | None, unpacked: int) -> "Dataset":
    from training.data.dataset import read_dataset

    with open_data(data) as file:
        dataset = read_dataset(Table(file, encoding=encoding, max_unpacked_bytes=unpacked), label, malignant)
    print_notes(dataset.notes)
    return dataset
