"""The commands that check a trained model: `evaluate`, `adapt` and `compare`."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import click

from cytorisk.commands.terminal import model_option, open_data, print_cautions, table_options
from cytorisk.errors import InputError, counted
from cytorisk.installation import need_training_libraries
from cytorisk.model.file import BUNDLED_MODEL, read_model_file, write_model
from cytorisk.outputs import check_outputs, write_atomically
from cytorisk.progress import on_standard_error
from cytorisk.reading.options import DEFAULT_OPTIONS, ReadOptions
from training.cli.options import LABELLED, column_options, labels_path, print_result, skip_option
from training.data.options import ColumnOptions
from training.settings import share
lazy from training.data.dataset import read_fixed
lazy from training.data.rows import open_table
lazy from training.parallel import load_solver
lazy from training.pipeline import take_valid_rows
lazy from training.report.adaptation import advise, summarise_adaptation
lazy from training.report.comparison import comparison_json, describe_comparison, render_comparison
lazy from training.report.page import render_adaptation, render_evaluation
lazy from training.report.site_check import check_as_json, describe_site
lazy from training.site import adapt as adapting
lazy from training.site import pairing
lazy from training.site.compare import compare as compare_pairs
lazy from training.site.evaluate import check_drift, check_site, read_site_cases, scored_cases

NOT_PASSED = 3
# How the files that `evaluate` and `compare` write begin, by their options.
RESULT_MARKS = {
    "report": re.compile(rb"\s*<!DOCTYPE html>.*<title>(Check of cytorisk model|cytorisk comparison) ", re.DOTALL),
    "json": re.compile(rb'{\s*"verdict": "[A-Z]+",\s*"reasons?"'),
}
FILE = click.Path(dir_okay=False, path_type=Path)


class _Check(click.Command):
    """A command that first removes its earlier results, so that they cannot pass for those of a run that failed."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.UsageError:
            _remove_earlier_results(ctx)
            raise

    def invoke(self, ctx: click.Context) -> Any:
        _remove_earlier_results(ctx)
        return super().invoke(ctx)


def _remove_earlier_results(ctx: click.Context) -> None:
    """Remove only what such a command wrote, because the paths have not yet been checked against the inputs."""
    for name, mark in RESULT_MARKS.items():
        path = ctx.params.get(name)
        if isinstance(path, Path) and path.is_file():
            with path.open("rb") as file:
                is_result = mark.match(file.read(1000))
            if is_result:
                path.unlink()


@click.command(cls=_Check)
@click.argument("data")
@model_option
@column_options("site", "subgroups", "unlabelled", *LABELLED)
@click.option(
    "--report",
    type=FILE,
    is_eager=True,
    help="Also write the check, with its plots, as one HTML file.",
)
@click.option(
    "--json",
    type=FILE,
    is_eager=True,
    help="Also write the verdict, its reasons, the next step and the figures to this JSON file.",
)
@click.option(
    "--predictions",
    type=FILE,
    help="Also write the scored cases, with their diagnoses and inputs, to this CSV file for `compare` or `train`.",
)
@click.option("--strict", is_flag=True, help=f"Exit with status {NOT_PASSED} unless the verdict is PASSED.")
def evaluate(
    data: str,
    model: Path | None,
    columns: ColumnOptions,
    reading: ReadOptions,
    report: Path | None,
    json: Path | None,
    predictions: Path | None,
    strict: bool,
) -> None:
    """Check a model on a site's own cases.

    Reports the model's performance on DATA and how much each feature has shifted from the training data. The
    verdict is PASSED, FLAGGED or INCONCLUSIVE, and comes with the next step. Run this before you use a model at a new
    site, because per-case validation cannot reliably detect measurements on a different scale.
    """
    if predictions and columns.unlabelled:
        raise click.UsageError("--predictions needs the diagnoses; to score cases without them, use cytorisk predict")
    check_outputs([data, model, labels_path()], report=report, json=json, predictions=predictions)
    file = read_model_file(model or BUNDLED_MODEL)
    with open_data(data) as source:
        dataset = read_site_cases(source, file, columns, reading)
    with on_standard_error() as progress:
        take_valid_rows(dataset, progress, skip_bad_rows=True)
        if not columns.unlabelled:
            load_solver(progress, newton_only=True)
    print_cautions(file)
    check = check_drift(file, dataset) if columns.unlabelled else check_site(file, dataset)
    click.echo(describe_site(file, check))
    provenance = _provenance(data, model)
    if report:
        write_atomically(report, render_evaluation(file, dataset, check, provenance).encode())
    if json:
        write_atomically(json, check_as_json(file, check, provenance))
    if predictions:
        write_atomically(predictions, scored_cases(file, dataset))
    written = [str(path) for path in (report, json, predictions) if path]
    if written:
        click.echo(f"\nWrote {' and '.join(written)}.")
    if predictions and check.would_refuse:
        click.echo(
            f"{predictions} does not have the {counted(check.would_refuse, 'case')} that the service would refuse."
        )
    if predictions and check.performance is None:
        click.echo(f"{predictions} has the same verification bias, which also distorts a comparison or a new model.")
    if strict and check.verdict != "PASSED":
        sys.exit(NOT_PASSED)
    sys.exit(1 if dataset.errors or check.would_refuse else 0)


def _provenance(data: str, model: Path | None) -> dict[str, str]:
    """Name the files as they were given, and the time."""
    provenance = {
        "data": "standard input" if data == "-" else click.format_filename(data),
        "model": click.format_filename(model) if model else "the bundled model",
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    labels = labels_path()
    if labels:
        provenance["labels"] = click.format_filename(labels)
    return provenance


@click.command()
@click.argument("data", required=False)
@model_option
@click.option("--prevalence", type=float, help="The fraction of this site's cases that are malignant, such as 0.08.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The folder for the new model.json and report.html.",
)
@column_options(*LABELLED)
@skip_option
def adapt(
    data: str | None,
    model: Path | None,
    prevalence: float | None,
    out: Path,
    columns: ColumnOptions,
    reading: ReadOptions,
    skip_bad_rows: bool,
) -> None:
    """Adapt a model to a site's scale, prevalence, or both.

    DATA is a table of the site's labelled cases. It is used to estimate a scale factor for each feature. The adapted
    model is cross-validated on these cases, and is rejected if it is clearly worse than the original model.
    """
    if data is None and prevalence is None:
        raise click.UsageError("give DATA, --prevalence, or both")
    if prevalence is not None:
        share("prevalence", prevalence)
    path = model or BUNDLED_MODEL
    check_outputs([data, path, labels_path()], out=out)
    parent = read_model_file(path)
    dataset = None
    if data is not None:
        features = parent.as_feature_set(any_scale=True, any_protocol=True)
        with open_data(data) as source:
            dataset = read_fixed(open_table(source, columns, reading, features), columns, features)
        with on_standard_error() as progress:
            take_valid_rows(dataset, progress, skip_bad_rows=skip_bad_rows)
            load_solver(progress, newton_only=True)
    adapted = adapting.adapt(parent, dataset, prevalence)
    advice = advise(parent, adapted, dataset)
    write_model(out, adapted, render_adaptation(adapted, dataset, advice))
    print_result(out, summarise_adaptation(adapted, advice))


@click.command(cls=_Check)
@click.argument("old")
@click.argument("new")
@click.option(
    "--score",
    metavar="COLUMN",
    help="Compare with a rating, such as BI-RADS, in this column of OLD. OLD is then any table with the cases' ids.",
)
@click.option(
    "--id",
    "id_column",
    metavar="COLUMN",
    help="With --score, the column of OLD that contains the case ids.  [default: detected automatically]",
)
@table_options
@click.option("--report", type=FILE, is_eager=True, help="Also write the comparison, with its plots, as one HTML file.")
@click.option("--json", type=FILE, is_eager=True, help="Also write the verdict and the figures as JSON.")
def compare(
    old: str, new: str, score: str | None, reading: ReadOptions, report: Path | None, json: Path | None
) -> None:
    """Compare two models, or a model and a rating, on the same cases.

    OLD and NEW are files of predictions, from `train --predictions` or `evaluate --predictions`. Their cases are
    paired by id. The verdict, which is said of NEW, is BETTER, WORSE or UNDECIDED.
    """
    need_training_libraries()
    if reading.id_column and not score:
        raise click.UsageError("--id names a column of the table of ratings, so it needs --score")
    check_outputs([old, new], report=report, json=json)
    with _opened(old) as source:
        if score:
            baseline = pairing.read_ratings(old, source, score, reading)
        else:
            baseline = pairing.read_predictions(old, source, reading)
    with _opened(new) as source:
        # A table of ratings may be a workbook or in a code page, which says nothing about the predictions.
        candidate = pairing.read_predictions(new, source, DEFAULT_OPTIONS if score else reading)
    comparison = compare_pairs(pairing.pair(baseline, candidate))
    click.echo(describe_comparison(comparison))
    if json:
        write_atomically(json, comparison_json(comparison))
    if report:
        write_atomically(report, render_comparison(comparison).encode())
        click.echo(f"\nWrote {report}.")


@contextmanager
def _opened(name: str) -> Iterator[IO[bytes]]:
    """Open a table, and name it in any error that reading it raises."""
    try:
        with open_data(name) as source:
            yield source
    except InputError as error:
        raise error.within(name) from None
