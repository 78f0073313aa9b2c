"""`cytorisk compare`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import click

from cytorisk.commands.terminal import open_data, table_options
from cytorisk.errors import InputError
from cytorisk.outputs import check_outputs, write_atomically
from cytorisk.reading.options import DEFAULT_OPTIONS, ReadOptions
from training.install import need_training_libraries

FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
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
@click.option("--report", type=FILE, help="Also write the comparison, with its plots, as one HTML file.")
@click.option("--json", "json_path", type=FILE, help="Also write the verdict and the figures as JSON.")
def compare(
    old: str, new: str, score: str | None, reading: ReadOptions, report: Path | None, json_path: Path | None
) -> None:
    """Compare two models, or a model and a rating, on the same cases.

    OLD and NEW are files of predictions, from `train --predictions` or `evaluate --predictions`. Their cases are
    paired by id. The verdict, which is said of NEW, is BETTER, WORSE or UNDECIDED.
    """
    need_training_libraries()
    from training.report.comparison import comparison_json, describe_comparison, render_comparison
    from training.site import pairing
    from training.site.compare import compare as compare_pairs

    if reading.id_column and not score:
        raise click.UsageError("--id names a column of the table of ratings, so it needs --score")
    check_outputs([old, new], report=report, json=json_path)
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
    if json_path:
        write_atomically(json_path, json.dumps(comparison_json(comparison), indent=2).encode() + b"\n")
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
