"""A record in a PostgreSQL database: its connection, and the session settings that it depends on."""

import math
import os
import re
import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from sqlalchemy import URL, Connection, NullPool, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError

from cytorisk.errors import CytoriskError
from service.errors import RecordError

INVALID_URL = (
    "the record must be a file path or a URL of the form postgresql://USER:PASSWORD@HOST:PORT/DATABASE?NAME=VALUE; "
    "percent-encode any @, : or / in the password"
)
# SQLAlchemy reads only one host before the path, where libpq reads a list.
PARTS = re.compile(r"(?P<start>postgres(?:ql)?(?:\+\w+)?://(?:[^:/]*(?::[^@]*)?@)?)(?P<hosts>[^/?]*)(?P<end>.*)")
PASSWORD_OPTION = re.compile(r"password\s*=", re.IGNORECASE)
SETUP_LOCK = 0x6379746F
INSUFFICIENT_PRIVILEGE = "42501"
EXTENSIONS_TABLES = text(
    "SELECT relname FROM pg_class JOIN pg_depend ON classid = 'pg_class'::regclass AND objid = pg_class.oid "
    "WHERE deptype = 'e' AND pg_table_is_visible(pg_class.oid)"
)


def parse_url(source: str) -> tuple[URL, str]:
    """Returns the URL, and a name for messages that has neither the password nor the options."""
    parts = PARTS.match(source)
    if not parts or source.count("@") > 1:
        raise CytoriskError(INVALID_URL)
    try:
        urls = [make_url(parts["start"] + host + parts["end"]) for host in parts["hosts"].split(",")]
    except ArgumentError, ValueError:
        raise CytoriskError(INVALID_URL) from None
    if any(map(_has_misplaced_password, urls)):
        raise CytoriskError(INVALID_URL)
    first = urls[0]
    url = first.set(drivername="postgresql+psycopg")
    if len(urls) > 1:
        hosts = ",".join(one.host or "" for one in urls)
        ports = ",".join(str(one.port or "") for one in urls)
        lists = {"host": hosts, "port": ports} if any(one.port for one in urls) else {"host": hosts}
        url = url.update_query_dict(lists)
    user = f"{first.username}@" if first.username else ""
    return url, f"postgresql://{user}{parts['hosts']}/{first.database or ''}"


def _has_misplaced_password(url: URL) -> bool:
    """After a mistyped separator, the password is part of another field, which an error message would quote."""
    options = [value for values in url.normalized_query.values() for value in values]
    fields = (url.username, url.password, url.host, url.database, *options)
    return any(PASSWORD_OPTION.search(field) for field in fields if field)


def lacks_privilege(error: DBAPIError) -> bool:
    return getattr(error.orig, "sqlstate", None) == INSUFFICIENT_PRIVILEGE


class PostgreSQL:
    def __init__(self, source: str, wait_seconds: float) -> None:
        url, self.name = parse_url(source)
        seconds = math.ceil(wait_seconds)
        self._wait_seconds = seconds
        defaults = {
            "connect_timeout": os.environ.get("PGCONNECT_TIMEOUT") or seconds,
            "tcp_user_timeout": 1000 * seconds,
            "keepalives_idle": seconds,
            "keepalives_interval": 1,
        }
        arguments = {name: value for name, value in defaults.items() if name not in url.query}
        arguments["client_encoding"] = "utf8"
        try:
            self._engine = create_engine(url, connect_args=arguments, poolclass=NullPool, hide_parameters=True)
        except ImportError:
            raise CytoriskError('a PostgreSQL record needs the postgresql extra: pip install ".[postgresql]"') from None
        except ArgumentError:
            raise CytoriskError(INVALID_URL) from None
        self._socket: socket.socket | None = None
        # First among the listeners, because SQLAlchemy's own already send queries.
        event.listen(self._engine, "connect", self._keep_socket, insert=True)

    @contextmanager
    def connect(self, *, create: bool) -> Iterator[Connection]:
        """The database itself must exist, even with `create`."""
        try:
            with self._engine.connect() as connection:
                self._configure(connection)
                yield connection
        finally:
            if self._socket:
                self._socket.close()

    def connect_to_read(self) -> AbstractContextManager[Connection]:
        return self.connect(create=False)

    def table_names(self, connection: Connection) -> list[str]:
        """Returns the tables and views, except those of extensions such as pg_stat_statements."""
        found = inspect(connection)
        ignored = set(connection.scalars(EXTENSIONS_TABLES))
        return [name for name in found.get_table_names() + found.get_view_names() if name not in ignored]

    def begin_setup(self, connection: Connection) -> None:
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({SETUP_LOCK})")

    def make_private(self) -> None:
        """Only their owner can use new tables."""

    def make_durable(self, connection: Connection) -> None:
        if connection.scalar(text("SHOW synchronous_commit")) == "off":
            connection.exec_driver_sql("SET synchronous_commit = on")

    def complete_if_archived(self, connection: Connection) -> bool:
        """A database cannot be renamed or dropped while a connection to it is open."""
        return False

    def disconnect(self) -> None:
        """Makes a call that is waiting in another thread fail. TCP's timeouts miss a peer that still acknowledges."""
        if self._socket:
            with suppress(OSError):  # it is closed already
                self._socket.shutdown(socket.SHUT_RDWR)

    def erase_deleted(self, connection: Connection) -> None:
        """Autovacuum reclaims deleted rows."""

    def _keep_socket(self, driver_connection: Any, _: object) -> None:
        """Keeps a duplicate, because libpq may close its descriptor at any time, and the number may then be reused."""
        self._socket = socket.socket(fileno=socket.dup(driver_connection.fileno()))

    def _configure(self, connection: Connection) -> None:
        # In another encoding, one caller's id could fail everybody's commit.
        if not connection.scalar(text("SELECT current_setting('server_encoding') = 'UTF8'")):
            raise RecordError(self.name, "its encoding is not UTF8")
        # Values arrive as text: psycopg reads only ISO times, and a float needs all its digits.
        connection.exec_driver_sql("SET DateStyle = ISO")
        connection.exec_driver_sql("SET extra_float_digits = 3")
        # A backend that waits for a lock outlives its connection, so each reconnection would leave one behind.
        if connection.scalar(text("SHOW lock_timeout")) == "0":
            connection.exec_driver_sql(f"SET lock_timeout = '{self._wait_seconds}s'")
