"""`cytorisk aggregate`."""

import sys

import click

from cytorisk.commands.terminal import open_data, print_remarks
from cytorisk.errors import counted, listed, printable, quoted
from cytorisk.model.scores import as_csv
from cytorisk.outputs import check_outputs
from cytorisk.reading.options import ReadOptions
from cytorisk.spreadsheet import as_text
from training.cli.options import column_options
from training.data.options import ColumnOptions
lazy from training.nuclei import LARGEST, read_nuclei, summarise


@click.command()
@click.argument("nuclei", nargs=-1, required=True)
@click.option(
    "--by", "--id", metavar="COLUMN", help="The column that identifies the case to which each nucleus belongs."
)
@click.option(
    "--by-file", is_flag=True, help="Treat each file as one case. Its id is the file name without the extension."
)
@column_options("features", "exclude")
def aggregate(
    nuclei: tuple[str, ...], by: str | None, by_file: bool, columns: ColumnOptions, reading: ReadOptions
) -> None:
    """Summarise per-nucleus tables as CSV with one row per case.

    For each measurement, the output has the mean, the standard error and the worst value (the mean of the three
    largest). A nucleus with a missing value is left out. A case with fewer than three nuclei, or a file with none,
    is also left out, and the exit status is then 1.
    """
    if by_file == (by is not None):
        raise click.UsageError("give either --by COLUMN or --by-file")
    if not columns.features:
        raise click.UsageError("choose the measurements with --feature, such as --feature 'Nucleus*'")
    check_outputs(nuclei)
    read, empty = read_nuclei(nuclei, open_data, by, columns, reading)
    click.echo(read.roles.as_text(), err=True)
    print_remarks(read.remarks)
    cases = summarise(read)
    enough = cases[cases.nuclei >= LARGEST]
    if len(enough):
        rows = ([as_text(case_id), *values] for case_id, *values in enough.itertuples(name=None))
        sys.stdout.buffer.write(as_csv([["id", *map(as_text, cases.columns)], *rows]))
        sys.stdout.buffer.flush()
    click.echo(f"Wrote {counted(len(enough), 'case')} from {enough.nuclei.sum():,} nuclei.", err=True)
    few = cases.index[cases.nuclei < LARGEST].tolist()
    if few:
        click.echo(
            f"Refused {counted(len(few), 'case')} with fewer than {LARGEST} nuclei: {listed(few, 100)}", err=True
        )
    if len(cases) > 1 and cases.nuclei.max() == 1 and by:
        click.echo(
            f"Every row has a different {quoted(by)}. Set --by to a column whose value is the same for all the nuclei "
            "of a case.",
            err=True,
        )
    if empty:
        click.echo(
            f"Skipped {counted(len(empty), 'file')} with no nuclei: {', '.join(map(printable, empty))}", err=True
        )
    if few or empty:
        sys.exit(1 if len(enough) else 2)
