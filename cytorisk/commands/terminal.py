"""What the commands share: their table options, and notes on standard error."""

import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import IO, Any

import click

from cytorisk.limits import MAX_UNPACKED_BYTES
from cytorisk.messages import Remark
from cytorisk.model.card import Card
from cytorisk.outputs import temporary_file
from cytorisk.reading.options import ReadOptions

id_option = click.option(
    "--id",
    "id_column",
    metavar="COLUMN",
    help="The column that contains the case ids.  [default: detected automatically]",
)
model_option = click.option(
    "--model",
    type=click.Path(path_type=Path),
    help="A model.json file written by `train` or `adapt`.  [default: the bundled model]",
)


def table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of every command that reads a table. The command gets them as one argument, `reading`."""

    @click.option("--sheet", metavar="NAME", help="The workbook sheet to read.  [default: detected automatically]")
    @click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1251, if the file is not Unicode.")
    @click.option(
        "--max-unpacked-bytes",
        type=click.IntRange(min=1),
        default=MAX_UNPACKED_BYTES,
        show_default=True,
        help="The maximum uncompressed size of a workbook, in bytes.",
    )
    @wraps(command)
    def gathered(
        sheet: str | None, encoding: str | None, max_unpacked_bytes: int, id_column: str | None = None, **others: Any
    ) -> Any:
        return command(reading=ReadOptions(encoding, id_column, max_unpacked_bytes, sheet=sheet), **others)

    return gathered


@contextmanager
def open_data(name: str) -> Iterator[IO[bytes]]:
    """Open a file, or standard input for `-`, in a form that can be read twice."""
    with click.open_file(name, "rb") as source:
        if name != "-" and source.seekable():
            yield source
            return
        with temporary_file() as copy:
            shutil.copyfileobj(source, copy)
            copy.seek(0)
            yield copy


def print_remarks(remarks: Iterable[Remark]) -> None:
    for remark in remarks:
        click.echo(remark.line, err=True)


def print_cautions(card: Card) -> None:
    for text in card.cautions:
        click.echo(f"Caution: {text}", err=True)
