"""`cytorisk serve` and `cytorisk records`."""

import sys
from datetime import UTC, date, datetime, timedelta
from typing import Any

import click

from cytorisk.errors import counted
from service.state.settings import PREFIX, Settings, load_settings


def _option(name: str) -> click.Option:
    field, flag = Settings.model_fields[name], name.replace("_", "-")
    numeric = isinstance(field.default, int)
    default = f"; default: {field.default}" if name == "host" or numeric else ""
    help = f"{field.description}  [{PREFIX}{name.upper()}{default}]"
    if field.annotation is bool:
        return click.Option([f"--{flag}/--no-{flag}"], default=None, help=help)
    metavar = "N" if numeric else "FILE" if name.endswith(("file", "model")) else "TEXT"
    return click.Option([f"--{flag}"], metavar=metavar, help=help)


# Keys get no option, because other users of a machine can read a command line.
@click.command(params=[_option(name) for name in Settings.model_fields if name != "api_keys"])
def serve(**options: Any) -> None:
    """Serve a model over HTTP.

    Set CYTORISK_API_KEYS, or --api-keys-file, to require a bearer key.
    """
    from service.process.server import run

    run(load_settings({name: value for name, value in options.items() if value is not None}))


class Moment(click.ParamType):  # type: ignore[type-arg]  # not generic before click 8.4
    """A date, or a date and a time; in UTC unless it has a zone."""

    name = "date"

    def __init__(self, *, after: bool = False) -> None:
        """With `after`, it gives the first moment that is past the day or the time."""
        self._after = after

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> datetime:
        try:
            moment = datetime.fromisoformat(value)
            if self._after:
                moment += timedelta(days=1) if len(value) <= len(str(date.max)) else timedelta.resolution
            return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        except (ValueError, OverflowError):
            return self.fail("must be like 2026-03-01 or 2026-03-01T14:30+01:00", param, ctx)


@click.command()
@click.argument("source", envvar=f"{PREFIX}RECORD", required=False)
@click.option("--id", "case_id", metavar="ID", help="Only the case with this id.")
@click.option("--since", type=Moment(), help="Only from this day or time on. It is UTC unless it has a zone.")
@click.option("--until", type=Moment(after=True), help="Only up to and including this day or time.")
@click.option("--model-file", metavar="MODEL_ID", help="Write the stored model with this id, in place of the cases.")
@click.option(
    "--delete-before", type=Moment(), help="Delete the cases from before this day or time, and write nothing."
)
def records(
    source: str | None,
    case_id: str | None,
    since: datetime | None,
    until: datetime | None,
    model_file: str | None,
    delete_before: datetime | None,
) -> None:
    """Write the decision record as CSV, oldest first. It holds patients' data.

    SOURCE is a SQLite file or a postgresql:// URL; without it, CYTORISK_RECORD. The service may be running.
    """
    from service.records import export
    from service.records.database import Database

    if not source:
        raise click.UsageError(f"name the record, as SOURCE or in {PREFIX}RECORD")
    if sum(map(bool, (case_id is not None or since or until, model_file, delete_before))) > 1:
        raise click.UsageError("--delete-before and --model-file each take no other option")
    database = Database(source)
    with database.open(create=False) as connection:
        if delete_before:
            deleted = export.delete_before(connection, delete_before)
            database.erase_deleted(connection)
            click.echo(f"Deleted {counted(deleted, 'case')} from before {delete_before.isoformat()}.", err=True)
        elif model_file:
            sys.stdout.buffer.write(export.stored_model(connection, model_file).encode())
        else:
            sys.stdout.buffer.writelines(export.export(connection, case_id, since, until))
    sys.stdout.buffer.flush()
