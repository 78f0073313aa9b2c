"""`cytorisk predict`."""

import os
import shutil
import sys
from pathlib import Path

import click

from cytorisk.commands.terminal import id_option, model_option, open_data, print_cautions, print_remarks, table_options
from cytorisk.model.file import BUNDLED_MODEL, read_model_file
from cytorisk.model.scorer import Scorer
from cytorisk.model.scores import HEADER, csv_rows
from cytorisk.outputs import check_outputs, temporary_file
from cytorisk.progress import on_standard_error
from cytorisk.reading.batch import open_batch
from cytorisk.reading.options import ReadOptions


@click.command()
@click.argument("data")
@model_option
@id_option
@table_options
def predict(data: str, model: Path | None, reading: ReadOptions) -> None:
    """Score a table of cases, and write CSV to standard output.

    DATA is a text table, a workbook or JSON, or - for standard input. An invalid row stays in the output, with
    its error and no probability. The exit status is 1 if some rows were refused and 2 if none was scored.
    """
    check_outputs([data, model])
    scorer = Scorer(read_model_file(model or BUNDLED_MODEL))
    print_cautions(scorer.file)
    # Results wait on disk, because the last rows can show that the whole table must be refused.
    with open_data(data) as file, temporary_file() as results:
        size = os.fstat(file.fileno()).st_size
        batch = open_batch(file, scorer.features, reading)
        early = batch.remarks or []
        print_remarks(early)
        results.write(HEADER)
        with on_standard_error() as progress:
            for cases in batch.parts:
                results.write(csv_rows(scorer.score(cases)))
                progress("Scoring", min(file.tell(), size - 1), size)
            progress("Scoring", size, size)
        print_remarks(remark for remark in batch.remarks or () if remark not in early)
        results.seek(0)
        shutil.copyfileobj(results, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    rows = batch.tally.rows
    refused = batch.tally.refused
    if refused:
        click.echo(f"Refused {refused} of {rows} rows; the error column gives the reasons.", err=True)
        sys.exit(2 if refused == rows else 1)
