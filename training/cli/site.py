"""`cytorisk evaluate` and `cytorisk adapt`."""

import sys
from pathlib import Path

import click

from cytorisk.commands.terminal import model_option, open_data, print_cautions
from cytorisk.model.file import BUNDLED_MODEL, read_model_file, write_model
from cytorisk.outputs import check_outputs, write_atomically
from cytorisk.progress import on_standard_error
from cytorisk.reading.options import ReadOptions
from training.cli.options import LABELLED, column_options, labels_path, print_result, skip_option
from training.data.options import ColumnOptions
from training.settings import share

NOT_PASSED = 3


@click.command()
@click.argument("data")
@model_option
@column_options("site", "unlabelled", *LABELLED)
@click.option(
    "--report",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the check, with its plots, as one HTML file.",
)
@click.option("--strict", is_flag=True, help=f"Exit with status {NOT_PASSED} unless the verdict is PASSED.")
def evaluate(
    data: str, model: Path | None, columns: ColumnOptions, reading: ReadOptions, report: Path | None, strict: bool
) -> None:
    """Check a model on a site's own cases.

    Reports the model's performance on DATA and how much each feature has shifted from the training data. The
    verdict is PASSED, FLAGGED or INCONCLUSIVE. Run this before you use a model at a new site, because per-case
    validation cannot reliably detect measurements on a different scale.
    """
    from training.parallel import load_solver
    from training.pipeline import take_valid_rows
    from training.report.site_check import describe_site
    from training.site.evaluate import check_drift, check_site, read_site_cases

    check_outputs([data, model, labels_path()], report=report)
    file = read_model_file(model or BUNDLED_MODEL)
    with open_data(data) as source:
        dataset = read_site_cases(source, file, columns, reading)
    with on_standard_error() as progress:
        take_valid_rows(dataset, progress, skip_bad_rows=True)
        if not columns.unlabelled:
            load_solver(progress, newton_only=True)
    print_cautions(file)
    check = check_drift(file, dataset) if columns.unlabelled else check_site(file, dataset)
    click.echo(describe_site(file, dataset, check))
    if report:
        from training.report.page import render_evaluation

        write_atomically(report, render_evaluation(file, dataset, check).encode())
        click.echo(f"\nWrote {report}.")
    if strict and check.verdict != "PASSED":
        sys.exit(NOT_PASSED)
    sys.exit(1 if dataset.errors or check.would_refuse else 0)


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
    from training.data.dataset import read_fixed
    from training.data.rows import open_table
    from training.parallel import load_solver
    from training.pipeline import take_valid_rows
    from training.report.page import render_adaptation
    from training.report.summary import summarise_adaptation
    from training.site import adapt as adapting

    if data is None and prevalence is None:
        raise click.UsageError("give DATA, --prevalence, or both")
    if prevalence is not None:
        share("prevalence", prevalence)
    path = model or BUNDLED_MODEL
    check_outputs([data, path, labels_path()], out=out)
    parent, dataset = read_model_file(path), None
    if data is not None:
        features = parent.as_feature_set(any_scale=True, any_protocol=True)
        with open_data(data) as source:
            dataset = read_fixed(open_table(source, columns, reading, features), columns, features)
        with on_standard_error() as progress:
            take_valid_rows(dataset, progress, skip_bad_rows=skip_bad_rows)
            load_solver(progress, newton_only=True)
    adapted = adapting.adapt(parent, dataset, prevalence)
    assert adapted.adaptation is not None
    write_model(out, adapted, render_adaptation(adapted, dataset))
    print_result(out, summarise_adaptation(adapted, adapted.adaptation))
