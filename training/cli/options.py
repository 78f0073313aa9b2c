"""Making the training commands' options from their declarations."""

import io
from collections.abc import Callable
from dataclasses import Field, fields
from functools import wraps
from pathlib import Path
from typing import Any

import click

from cytorisk.commands.terminal import table_options
from cytorisk.messages import flag
from cytorisk.outputs import MODEL, REPORT
from training.data.options import ColumnOptions
from training.install import need_training_libraries
from training.settings import Settings

Command = Callable[..., Any]
LABELLED = ("id", "label", "malignant", "benign", "patient", "labels", "labels_id")

skip_option = click.option(
    "--skip-bad-rows",
    is_flag=True,
    help="Skip invalid rows instead of stopping. The model card records how many were skipped.",
)


def column_options(*names: str) -> Callable[[Command], Command]:
    """These `ColumnOptions` and the table options, which the command gets as `columns` and `reading`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathered(**given: Any) -> Any:
            need_training_libraries()
            if path := given.get("labels"):
                given["labels"] = io.BytesIO(path.read_bytes())
            columns = ColumnOptions(offered=frozenset(names), **{name: given.pop(name) for name in names})
            return command(columns=columns, **given)

        return _with_options(table_options(gathered), [field for field in fields(ColumnOptions) if field.name in names])

    return decorate


def setting_options(command: Command) -> Command:
    """Every field of `Settings`, which the command gets as `settings`."""

    @wraps(command)
    def gathered(**given: Any) -> Any:
        settings = Settings(**{field.name: given.pop(field.name) for field in fields(Settings)})
        return command(settings=settings, **given)

    return _with_options(gathered, list(fields(Settings)))


def labels_path() -> Path | None:
    """Return the running command's `--labels`, of which `ColumnOptions` has only the content."""
    path: Path | None = click.get_current_context().params["labels"]
    return path


def print_result(out: Path, summary: str) -> None:
    click.echo(f"{summary}\n\nWrote {out / MODEL} and {out / REPORT}.")


def _with_options(command: Command, declared: list[Field[Any]]) -> Command:
    for field in reversed(declared):
        about = field.metadata
        default = field.default
        kind: Any = about["kind"]
        if isinstance(kind, tuple):
            kind = click.Choice(kind)
        elif about["metavar"] == "FILE":
            kind = click.Path(exists=True, dir_okay=False, path_type=Path)
        command = click.option(
            flag(field.name),
            field.name,
            type=kind,
            metavar=about["metavar"],
            is_flag=default is False,
            multiple=default == (),
            default=default,
            show_default=default != (),
            help=about["help"] + (" Can be repeated." if default == () else ""),
        )(command)
    return command
