"""Making the training commands' options from their declarations."""

import io
from collections.abc import Callable
from dataclasses import Field, fields
from functools import wraps
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from cytorisk.commands.terminal import table_options
from cytorisk.installation import need_training_libraries
from cytorisk.messages import flag
from cytorisk.model.file import read_model_file
from cytorisk.outputs import MODEL, REPORT
from training.data.options import ColumnOptions
from training.settings import Settings
lazy from training.like import inherited_options

Command = Callable[..., Any]
LABELLED = ("id", "label", "malignant", "benign", "patient", "labels", "labels_id")

skip_option = click.option(
    "--skip-bad-rows",
    is_flag=True,
    help="Skip invalid rows instead of stopping. The model card records how many were skipped.",
)


def column_options(*names: str) -> Callable[[Command], Command]:
    """Add these `ColumnOptions` and the table options, which the command gets as `columns` and `reading`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathered(**given: Any) -> Any:
            need_training_libraries()
            if given.get("labels"):
                given["labels"] = io.BytesIO(given["labels"].read_bytes())
            columns = ColumnOptions(offered=frozenset(names), **{name: given.pop(name) for name in names})
            return command(columns=columns, **given)

        return _with_options(table_options(gathered), [field for field in fields(ColumnOptions) if field.name in names])

    return decorate


def setting_options(command: Command) -> Command:
    """Add every field of `Settings`, which the command gets as `settings`."""

    @wraps(command)
    def gathered(**given: Any) -> Any:
        settings = Settings(**{field.name: given.pop(field.name) for field in fields(Settings)})
        return command(settings=settings, **given)

    return _with_options(gathered, list(fields(Settings)))


def like_option(command: Command) -> Command:
    """Add `--like`, which fills in the options that were not given. The command gets that model as `like`."""

    @click.option(
        "--like",
        metavar="MODEL",
        type=click.Path(path_type=Path),
        help="Take the features, categories, protocol columns, missing markers and options from this model.json. "
        "Options that you give override them.",
    )
    @wraps(command)
    def gathered(like: Path | None, **options: Any) -> Any:
        if like is None:
            return command(like=None, **options)
        need_training_libraries()
        model = read_model_file(like)
        source = click.get_current_context().get_parameter_source
        given = {name: value for name, value in options.items() if source(name) is not ParameterSource.DEFAULT}
        return command(like=model, **options | inherited_options(model, given))

    return gathered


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
