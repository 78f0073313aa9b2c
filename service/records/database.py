"""Opening a record: a SQLite file or a PostgreSQL database. All that differs between the two is here."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, NullPool, create_engine, insert, inspect, make_url, select, text
from sqlalchemy.exc import ArgumentError, DBAPIError

from cytorisk.errors import CytoriskError, listed
from service.records import schema

# How long to wait for a lock, a connection or a silent peer.
WAIT_SECONDS = 5
SETUP_LOCK = 0x6379746F
# What was meant for a server, however mistyped, must not become a file's name or be quoted.
NOT_A_PATH = re.compile(r"://|^postgres(ql)?\b[\w+]*:|password *=", re.IGNORECASE)


class UnavailableError(CytoriskError):
    """The database cannot be reached or written just now."""


class Database:
    def __init__(self, source: str) -> None:
        self.path = None if NOT_A_PATH.search(source) else Path(source).absolute()
        self._url = _postgresql_url(source) if self.path is None else URL.create("sqlite", database=str(self.path))
        self.name = str(self.path or self._url.set(drivername="postgresql", query={}))  # which hides the password
        arguments: dict[str, Any] = {"timeout": WAIT_SECONDS}
        if self.path is None:
            waits = {"connect_timeout": WAIT_SECONDS, "tcp_user_timeout": 1000 * WAIT_SECONDS}
            arguments = waits | {"keepalives_idle": WAIT_SECONDS, "keepalives_interval": 1, "client_encoding": "utf8"}
        try:
            self._engine = create_engine(self._url, connect_args=arguments, poolclass=NullPool, hide_parameters=True)
        except ImportError:
            raise CytoriskError('a PostgreSQL record needs the postgresql extra: pip install ".[postgresql]"') from None

    @contextmanager
    def open(self, *, create: bool) -> Iterator[Connection]:
        """Checks that it is a record of this release's before anything is changed. Errors never quote a row."""
        try:
            if self.path and not self.path.exists():
                if not create:
                    raise self._refusal("there is no such file")
                self.path.touch(0o600)
            with self._engine.connect() as connection:
                self._prepare(connection, create=create)
                yield connection
        except BrokenPipeError:  # of the caller's own output
            raise
        except (DBAPIError, OSError) as error:
            cause = getattr(error, "orig", error)
            if getattr(cause, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
                raise self._refusal("it is not a database") from None
            reason = getattr(cause, "strerror", None) or " ".join(str(cause).partition("\n")[0].split())
            raise UnavailableError(f"cannot use the record {self.name}: {reason}") from None

    def identity(self) -> object:
        """Changes if a SQLite file is replaced, and fails if it is removed. Writes to it would then be lost."""
        return self.path and self.path.stat().st_ino

    def erase_deleted(self, connection: Connection) -> None:
        """So that deleted rows leave SQLite's write-ahead log too. PostgreSQL vacuums by itself."""
        if self.path:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")

    def _prepare(self, connection: Connection, *, create: bool) -> None:
        # In another encoding, one caller's id could fail everybody's commit.
        if not self.path and not connection.scalar(text("SELECT current_setting('server_encoding') = 'UTF8'")):
            raise self._refusal("its encoding is not UTF8")
        if not self._is_record(connection):
            if not create:
                raise self._refusal("it is empty")
            # Replicas may start together, and only one of them must make the tables.
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE" if self.path else f"SELECT pg_advisory_xact_lock({SETUP_LOCK})"
            )
            if not self._is_record(connection):
                if self.path:
                    self.path.chmod(0o600)
                schema.TABLES.create_all(connection)
                connection.execute(insert(schema.about).values(version=schema.VERSION))
        connection.commit()
        if self.path:
            # The write-ahead log lets others read meanwhile, and FULL makes each commit reach the disk.
            for pragma in ("journal_mode = WAL", "synchronous = FULL", "secure_delete = ON"):
                connection.exec_driver_sql(f"PRAGMA {pragma}")
        elif connection.scalar(text("SHOW synchronous_commit")) == "off":
            connection.exec_driver_sql("SET synchronous_commit = on")
        connection.commit()

    def _is_record(self, connection: Connection) -> bool:
        """False for an empty database."""
        found = inspect(connection)
        tables = found.get_table_names() + found.get_view_names()
        if tables and schema.about.name not in tables:
            raise self._refusal(f"it holds other tables ({listed(tables)}); give the record a database of its own")
        version = connection.scalar(select(schema.about.c.version)) if tables else schema.VERSION
        if version != schema.VERSION:
            raise self._refusal(f"its schema is {version}, and this release's is {schema.VERSION}; upgrade cytorisk")
        return bool(tables)

    def _refusal(self, reason: str) -> CytoriskError:
        return CytoriskError(f"cannot use the record {self.name}: {reason}")


def check_at_start(source: str) -> None:
    """A database server may come up after the service, which is just not ready until then."""
    database = Database(source)
    try:
        with database.open(create=True):
            pass
    except UnavailableError:
        if database.path:
            raise


def _postgresql_url(source: str) -> URL:
    """Its errors do not quote it, as it may hold a password."""
    with suppress(ArgumentError, ValueError):
        url = make_url(source)
        if url.get_backend_name() in ("postgresql", "postgres") and source.count("@") <= 1:
            return url.set(drivername="postgresql+psycopg")
    raise CytoriskError(
        "the record must be a file's path, or postgresql://USER:PASSWORD@HOST:PORT/DATABASE with any @, : or / in "
        "the password percent-encoded"
    )
