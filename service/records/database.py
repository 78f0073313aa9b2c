"""Opening a record in SQLite or PostgreSQL, and creating or upgrading its tables."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, insert, select
from sqlalchemy.exc import DBAPIError

from cytorisk.errors import CytoriskError, listed
from service.errors import RecordError, UnavailableError, reason_of
from service.records import schema
from service.records.postgresql import PostgreSQL, lacks_privilege
from service.records.sqlite import DAMAGED, DISK_FULL, DISK_FULL_CODES, SQLite, error_code

# How long to wait for a lock, a connection or a silent peer.
WAIT_SECONDS = 5
# What was meant for a server, however mistyped, must not become a file's name or be quoted.
NOT_A_PATH = re.compile(r"://|^postgres(ql)?\b[\w+]*:|password *=", re.IGNORECASE)
CANNOT_UPGRADE = (
    "it must be upgraded to schema version {version}, and this role lacks the privilege ({reason}); start the service "
    "once as the tables' owner, and then grant this role SELECT and INSERT on {table}"
)


class Database:
    """A record in either database, with at most one connection open at a time."""

    def __init__(self, source: str) -> None:
        self.backend = PostgreSQL(source, WAIT_SECONDS) if NOT_A_PATH.search(source) else SQLite(source, WAIT_SECONDS)
        self.name = self.backend.name

    @contextmanager
    def open(self, *, create: bool) -> Iterator[Connection]:
        """Opens the record for writing. Only with `create` are its tables made, or upgraded from an older schema."""
        with self._named_errors(), self.backend.connect(create=create) as connection:
            version = self._version(connection, may_be_empty=create)
            if version is None:
                self._set_up(connection)
            connection.commit()
            self.backend.make_durable(connection)
            connection.commit()
            if create and version not in (None, schema.VERSION):
                self._set_up(connection)
            yield connection

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Opens a record of any released schema, and leaves it exactly as it is."""
        with self._named_errors(), self.backend.connect_to_read() as connection:
            self._version(connection, may_be_empty=False)
            connection.commit()
            yield connection

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        """Turns the drivers' errors into ours, which never quote a row."""
        try:
            yield
        except BrokenPipeError:  # of the caller's own output
            raise
        except (DBAPIError, OSError) as error:
            code = error_code(error)
            if code == sqlite3.SQLITE_NOTADB:
                raise RecordError(self.name, "it is not a database") from None
            if code == sqlite3.SQLITE_CORRUPT:
                raise RecordError(self.name, DAMAGED) from None
            raise UnavailableError(self.name, DISK_FULL if code in DISK_FULL_CODES else reason_of(error)) from None

    def back_up(self, target: Path) -> None:
        if not isinstance(self.backend, SQLite):
            raise CytoriskError(f"--backup copies only a SQLite record; back up {self.name} with pg_dump")
        with self.read() as connection:
            self.backend.back_up(connection, target)

    def _set_up(self, connection: Connection) -> None:
        """Makes or upgrades the tables in one transaction. Replicas may start together, and only one must do it."""
        self.backend.begin_setup(connection)
        version = self._version(connection, may_be_empty=True)
        if version is None:
            self.backend.make_private()
            schema.TABLES.create_all(connection)
            connection.execute(insert(schema.about).values(version=schema.VERSION))
        elif version < schema.VERSION:
            self._upgrade(connection)
        connection.commit()

    def _upgrade(self, connection: Connection) -> None:
        try:
            schema.upgrade(connection)
        except DBAPIError as error:
            if not lacks_privilege(error):
                raise
            reason = CANNOT_UPGRADE.format(version=schema.VERSION, reason=reason_of(error), table=schema.settings.name)
            raise UnavailableError(self.name, reason) from None

    def _version(self, connection: Connection, *, may_be_empty: bool) -> int | None:
        """Returns the schema's version, or None for an empty database. Any other database is refused unchanged."""
        tables = self.backend.table_names(connection)
        if not tables:
            if may_be_empty:
                return None
            raise RecordError(self.name, "it is empty")
        if schema.about.name not in tables:
            reason = f"it holds other tables ({listed(tables)}); give the record a database of its own"
            raise RecordError(self.name, reason)
        version: int | None = connection.scalar(select(schema.about.c.version))
        if version not in range(1, schema.VERSION + 1):
            reason = f"its schema version is {version}, but this release supports {schema.VERSION}; upgrade cytorisk"
            raise RecordError(self.name, reason)
        return version


def check_at_start(source: str) -> None:
    """A database server may come up after the service, which is just not ready until then."""
    database = Database(source)
    # At every start: a log shows an unclean stop only until another program opens the file.
    if isinstance(database.backend, SQLite):
        database.backend.check_integrity()
    try:
        with database.open(create=True):
            pass
    except UnavailableError:
        if isinstance(database.backend, SQLite):
            raise


def warn_of_several_writers(source: str, workers: int) -> None:
    backend = Database(source).backend
    if workers > 1 and isinstance(backend, SQLite):
        backend.warn_of_wal_reset_bug()
