"""Opening a record in SQLite or PostgreSQL, and creating its tables."""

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
from service.records.postgresql import PostgreSQL
from service.records.sqlite import DAMAGED, DISK_FULL, DISK_FULL_CODES, SQLite, error_code

# How long to wait for a lock, a connection or a silent peer.
WAIT_SECONDS = 5
# What was meant for a server, however mistyped, must not become a file's name or be quoted.
NOT_A_PATH = re.compile(r"://|^postgres(ql)?\b[\w+]*:|password *=", re.IGNORECASE)


class Database:
    """A record in either database, with at most one connection open at a time."""

    def __init__(self, source: str) -> None:
        self.backend = PostgreSQL(source, WAIT_SECONDS) if NOT_A_PATH.search(source) else SQLite(source, WAIT_SECONDS)
        self.name = self.backend.name

    @contextmanager
    def open(self, *, create: bool) -> Iterator[Connection]:
        """Checks that it is a record of this release's before anything is changed. Errors never quote a row."""
        try:
            with self.backend.connect(create=create) as connection:
                self._prepare(connection, create=create)
                yield connection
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
        with self.open(create=False) as connection:
            self.backend.back_up(connection, target)

    def _prepare(self, connection: Connection, *, create: bool) -> None:
        if not self._is_record(connection):
            if not create:
                raise RecordError(self.name, "it is empty")
            # Replicas may start together, and only one of them must make the tables.
            self.backend.begin_setup(connection)
            if not self._is_record(connection):
                schema.TABLES.create_all(connection)
                connection.execute(insert(schema.about).values(version=schema.VERSION))
        connection.commit()
        self.backend.make_durable(connection)
        connection.commit()

    def _is_record(self, connection: Connection) -> bool:
        """Returns False for an empty database, and refuses any other that is not a record of this schema."""
        tables = self.backend.table_names(connection)
        if tables and schema.about.name not in tables:
            reason = f"it holds other tables ({listed(tables)}); give the record a database of its own"
            raise RecordError(self.name, reason)
        version = connection.scalar(select(schema.about.c.version)) if tables else schema.VERSION
        if version != schema.VERSION:
            reason = f"its schema version is {version}, but this release supports {schema.VERSION}; upgrade cytorisk"
            raise RecordError(self.name, reason)
        return bool(tables)


def check_at_start(source: str) -> None:
    """A database server may come up after the service, which is just not ready until then."""
    database = Database(source)
    # At every start: a log shows an unclean stop only until another program, such as an export, opens the file.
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
