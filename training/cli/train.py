"""`cytorisk train`."""

from contextlib import ExitStack
from pathlib import Path

import click

from cytorisk.commands.terminal import open_data
from cytorisk.model.file import ModelFile, write_model
from cytorisk.outputs import check_outputs, write_atomically
from cytorisk.progress import announce, on_standard_error
from cytorisk.reading.options import ReadOptions
from training.cli.options import (
    LABELLED,
    column_options,
    labels_path,
    like_option,
    print_result,
    setting_options,
    skip_option,
)
from training.data.options import ColumnOptions
from training.plain_text import sections
from training.settings import Settings
lazy from training import pipeline
lazy from training.data.dataset import WDBC_CSV
lazy from training.data.several import table_names
lazy from training.like import describe_changes
lazy from training.report.page import render_report
lazy from training.report.summary import summarise


@click.command()
@click.argument("data", nargs=-1)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="model",
    show_default=True,
    help="The folder for model.json and report.html.",
)
@click.option(
    "--predictions",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the held-out predictions to this CSV file, with one row for each case and repeat.",
)
@like_option
@column_options("features", "exclude", "categories", "blank", "protocol", "missing", "site", "subgroups", *LABELLED)
@skip_option
@setting_options
@click.option(
    "--jobs",
    type=int,
    default=-1,
    help="The number of fits to run in parallel. It does not affect the model.  [default: all cores]",
)
@click.option("--dask", metavar="ADDRESS", help="Run the fits on the Dask cluster whose scheduler is at this address.")
def train(
    data: tuple[str, ...],
    out: Path,
    predictions: Path | None,
    like: ModelFile | None,
    columns: ColumnOptions,
    reading: ReadOptions,
    skip_bad_rows: bool,
    jobs: int,
    dask: str | None,
    settings: Settings,
) -> None:
    """Train and validate a model, and write it with its report.

    DATA is a labelled table, or - for standard input. Several tables are matched by column name, and each has its own
    diagnosis column. Without DATA, the bundled WDBC cases are used. Without --feature, --category or --like, the
    features are the 30 of WDBC.
    """
    paths = data or (str(WDBC_CSV),)
    like_path = click.get_current_context().params["like"]
    check_outputs([*paths, labels_path(), like_path], out=out, predictions=predictions)
    with on_standard_error() as progress:
        with ExitStack() as files:
            sources = [files.enter_context(open_data(path)) for path in paths]
            tables = dict(zip(table_names(paths), sources, strict=True))
            dataset = pipeline.read(
                tables, columns, reading, settings, progress, skip_bad_rows=skip_bad_rows, like=like
            )
        trained = pipeline.train(dataset, settings, progress, jobs=jobs, dask=dask, like=like)
        announce(progress, "Drawing the report")
        write_model(out, trained.model, render_report(trained))
        if predictions is not None:
            write_atomically(predictions, trained.held_out_predictions())
    print_result(out, sections(summarise(trained), describe_changes(like, trained.model) if like else ""))
