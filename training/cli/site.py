"""`cytorisk evaluate` and `cytorisk adapt`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cytorisk.commands.terminal import model_option, open_data, print_notes
from cytorisk.model.file import BUNDLED_MODEL, read_model_file
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables.table import Table
from training.cli.options import labelled_table_options, print_bad_rows

if TYPE_CHECKING:
    from training.data.labels import Labelling


@click.command()
@click.argument("data")
@model_option
@labelled_table_options
def evaluate(data: str, model: Path | None, labelling: "Labelling", reading: ReadOptions) -> None:
    """Check a model on a site's own labelled cases.

    Shows its performance there and how far each feature has moved, and ends in PASSED, FLAGGED or INCONCLUSIVE.
    This is the only guard against a microscope with another scale.
    """
    from training.data.dataset import read_dataset
    from training.site.evaluate import check_site, describe_site
    from training.workers import load_solver

    file = read_model_file(model or BUNDLED_MODEL)
    with open_data(data) as source:
        dataset = read_dataset(Table(source, file.as_feature_set(), reading), labelling)
    print_notes(dataset.notes)
    print_notes(file.cautions + dataset.cautions, "Caution")
    print_bad_rows(dataset)
    load_solver()
    click.echo(describe_site(file, dataset.sample, check_site(file, dataset.sample), dataset.refused.total))
    sys.exit(1 if dataset.errors else 0)
