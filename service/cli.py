"""`cytorisk serve` and `cytorisk records`."""

import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import click

from cytorisk.errors import CytoriskError, counted
from cytorisk.outputs import check_outputs
from service.state.settings import PREFIX, ServiceSettings, load_settings
lazy from service.process.server import run
lazy from service.records import export
lazy from service.records.database import Database


def _option(name: str) -> click.Option:
    field = ServiceSettings.model_fields[name]
    flag = name.replace("_", "-")
    numeric = isinstance(field.default, int)
    default = f"; default: {field.default}" if name == "host" or numeric else ""
    help = f"{field.description}  [{PREFIX}{name.upper()}{default}]"
    if field.annotation is bool:
        return click.Option([f"--{flag}/--no-{flag}"], default=None, help=help)
    metavar = "TEXT"
    if numeric:
        metavar = "N"
    elif name.endswith(("file", "model")):
        metavar = "FILE"
    return click.Option([f"--{flag}"], metavar=metavar, help=help)


# Keys get no option, because other users of a machine can read a command line.
@click.command(params=[_option(name) for name in ServiceSettings.model_fields if name != "api_keys"])
def serve(**options: Any) -> None:
    """Serve a model over HTTP.

    Open the service's address in a browser to use the web page, or add /docs for the API documentation.

    Each option can also be set with the environment variable shown in brackets. To require an API key, set
    CYTORISK_API_KEYS to a comma-separated list of keys, or use --api-keys-file.
    """
    run(load_settings({name: value for name, value in options.items() if value is not None}))


class Moment(click.ParamType):  # type: ignore[type-arg]  # not generic before click 8.4
    """An ISO 8601 date, with an optional time and an optional time zone. The default zone is UTC."""

    name = "date"
    # `fromisoformat` takes any character after the date for the separator before a time, even a zone's sign.
    PARTS = re.compile(r"(?P<day>\d{4}-?(?:\d\d-?\d\d|W\d\d(?:-?\d)?))(?:[Tt _](?P<time>.+)|(?P<zone>Z|[+-].+))?")

    def __init__(self, *, after: bool = False) -> None:
        """With `after`, it gives the first moment that is past the day or the time."""
        self._after = after

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> datetime:
        parts = self.PARTS.fullmatch(value)
        if parts:
            with suppress(ValueError, OverflowError):
                moment = datetime.fromisoformat(f"{parts['day']}T{parts['time'] or '00:00'}{parts['zone'] or ''}")
                if self._after:
                    moment += timedelta.resolution if parts["time"] else timedelta(days=1)
                return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        return self.fail("must be a date such as 2026-03-01, 2026-03-01+01:00 or 2026-03-01T14:30+01:00", param, ctx)


@click.command()
@click.argument("source", envvar=f"{PREFIX}RECORD", required=False)
@click.option("--id", "case_id", metavar="ID", help="Export only the cases with this id.")
@click.option("--since", type=Moment(), help="Export cases from this date or time onwards.")
@click.option("--until", type=Moment(after=True), help="Export cases up to and including this date or time.")
@click.option("--model-file", metavar="MODEL_ID", help="Export the stored model with this id instead of the cases.")
@click.option(
    "--delete-before", type=Moment(), help="Delete the cases recorded before this date or time. Nothing is exported."
)
@click.option(
    "--backup",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Copy a SQLite record to this new file. Nothing is exported.",
)
def records(
    source: str | None,
    case_id: str | None,
    since: datetime | None,
    until: datetime | None,
    model_file: str | None,
    delete_before: datetime | None,
    backup: Path | None,
) -> None:
    """Export the audit log of predictions (the record) as CSV, back it up or prune it.

    The output contains patient data, with the oldest case first. SOURCE is a SQLite file or a postgresql:// URL
    (default: CYTORISK_RECORD). You can run this command while the service is running.

    DATE is 2026-03-01 or 2026-03-01T14:30. It is in UTC unless it ends with an offset such as +01:00.
    """
    if not source:
        raise click.UsageError(f"no record was given; pass SOURCE or set {PREFIX}RECORD")
    is_filtered = case_id is not None or since or until
    if sum(bool(action) for action in (is_filtered, model_file, delete_before, backup)) > 1:
        raise click.UsageError("--backup, --delete-before and --model-file cannot be combined with other options")
    check_outputs([source], backup=backup)
    database = Database(source)
    if backup:
        with _interrupted_by_sigterm():
            database.back_up(backup)
        click.echo(f"Wrote {backup}.", err=True)
    elif delete_before:
        with database.open(create=False) as connection:
            if delete_before > datetime.now(UTC) and sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
                _confirm_deleting_all(export.count_before(connection, delete_before), delete_before)
            deleted = export.delete_before(connection, delete_before)
            database.backend.erase_deleted(connection)
        click.echo(f"Deleted {counted(deleted, 'case')} from before {delete_before.isoformat()}.", err=True)
    else:
        with database.read() as connection:
            if model_file:
                sys.stdout.buffer.write(export.model_file(connection, model_file).encode())
            else:
                sys.stdout.buffer.writelines(export.export(connection, case_id, since, until))


@contextmanager
def _interrupted_by_sigterm() -> Iterator[None]:
    """Makes SIGTERM act like Ctrl+C, so that a scheduler's timeout leaves no unfinished copy of patient data."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _confirm_deleting_all(count: int, moment: datetime) -> None:
    question = f"{moment.isoformat()} is in the future. Delete {counted(count, 'case')}, including the newest?"
    if not click.confirm(question, err=True):
        raise CytoriskError("nothing was deleted; check the date given to --delete-before")
