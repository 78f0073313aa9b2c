"""A record in a SQLite file, and the care that its write-ahead log needs."""

import errno
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, inspect
from sqlalchemy.exc import DBAPIError

from cytorisk.errors import CytoriskError
from cytorisk.outputs import drafted
from service.errors import RecordError, UnavailableError, reason_of
from service.state.logs import logger

# WAL lets others read during a write. FULL syncs each commit, and on macOS only fullfsync flushes the drive's cache.
PRAGMAS = ("fullfsync = ON", "journal_mode = WAL", "synchronous = FULL", "secure_delete = ON")
# A checkpoint blocks the writers while it waits for a reader, so it waits only this long, and then pauses as long.
CHECKPOINT_SECONDS = 0.05
# The releases that fix the WAL-reset bug, by which concurrent checkpoints can lose a commit.
WAL_RESET_FIX = (3, 51, 3)
WAL_RESET_BACKPORTS = ((3, 44, 6), (3, 50, 7))
DAMAGED = (
    "it is damaged; stop the service, move the file to another directory together with its -wal and -shm files, "
    "copy a backup to its place if you have one, and then start the service"
)
DISK_FULL = (
    "its disk is full; free some space there, or else stop the service, move the file to another disk together with "
    "its -wal and -shm files, prune it there with --delete-before, copy it back with --backup, and start the service"
)
# SQLite reports a disk with no room for the -shm file as an I/O error.
DISK_FULL_CODES = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE)


class SQLite:
    def __init__(self, source: str, wait_seconds: float) -> None:
        self._path = Path(source).absolute()
        self._wait_seconds = wait_seconds
        self.name = str(self._path)
        self._engine = self._new_engine(mode="rw")
        self._inode: int | None = None
        self._log_inodes: dict[Path, int | None] = {}

    @contextmanager
    def connect(self, *, create: bool) -> Iterator[Connection]:
        self._check_for_orphaned_log()
        if not self._path.exists():
            if not create:
                raise RecordError(self.name, "there is no such file")
            self._path.touch(0o600)
        self._inode = _inode(self._path)
        self._log_inodes = {}
        with self._engine.connect() as connection:
            try:
                yield connection
            finally:
                if self._log_inodes and self._has_moved():
                    self._complete_moved_file(connection)

    @contextmanager
    def connect_to_read(self) -> Iterator[Connection]:
        """Connects without changing the file, copying a log into it, or leaving new files beside it."""
        self._check_for_orphaned_log()
        if not self._path.exists():
            raise RecordError(self.name, "there is no such file")
        before = self._path.stat()
        is_unlocked = False
        if self._beside("-wal").exists() or self._beside("-journal").exists():
            engine = self._new_engine(mode="ro")
        elif os.access(self._path, os.W_OK) and os.access(self._path.resolve().parent, os.W_OK):
            engine = self._engine  # a read-only connection could not remove the empty log that it makes
        else:
            engine = self._new_engine(mode="ro", immutable="1")  # locking would need a file beside it
            is_unlocked = True
        with engine.connect() as connection:
            yield connection
        if is_unlocked and self._path.stat().st_mtime_ns != before.st_mtime_ns:
            raise RecordError(self.name, "it was changed while it was read; discard the output, and try again")

    def check_integrity(self) -> None:
        """Reads the whole file. A connection that could write would copy another file's log into it on closing."""
        self._check_for_orphaned_log()
        read_only = f"{self._path.as_uri()}?mode=ro"
        try:
            with closing(sqlite3.connect(read_only, timeout=self._wait_seconds, uri=True)) as reader:
                is_damaged = reader.execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]
        except sqlite3.DatabaseError as error:  # `connect` meets any other fault too, and reports it
            is_damaged = error.sqlite_errorcode == sqlite3.SQLITE_CORRUPT
        if is_damaged:
            raise RecordError(self.name, DAMAGED)

    def table_names(self, connection: Connection) -> list[str]:
        found = inspect(connection)
        return found.get_table_names() + found.get_view_names()

    def begin_setup(self, connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    def make_private(self) -> None:
        self._path.chmod(0o600)

    def make_durable(self, connection: Connection) -> None:
        for pragma in PRAGMAS:
            self._set_pragma(connection, pragma)
        connection.exec_driver_sql("PRAGMA schema_version").all()  # the first read opens the log's files
        self._log_inodes = {path: _inode(path) for path in (self._beside("-shm"), self._beside("-wal"))}

    def complete_if_archived(self, connection: Connection) -> bool:
        """Returns True if the file was renamed within its directory. All its commits are then in the renamed file."""
        if not self._has_moved():
            return False
        # Any other move cannot be told from a deletion, which loses the commits.
        if self._inode not in map(_inode, self._path.resolve().parent.iterdir()):
            raise UnavailableError(self.name, "the file was replaced, deleted or moved out of its directory")
        self._complete_moved_file(connection)
        return True

    def disconnect(self) -> None:
        """A call that waits for the disk cannot be interrupted."""

    def erase_deleted(self, connection: Connection) -> None:
        """Deleted rows stay in the file and in its log until a checkpoint completes."""
        deadline = time.monotonic() + self._wait_seconds
        while not self._checkpoint(connection):
            if time.monotonic() > deadline:
                raise CytoriskError(
                    f"the deleted cases are still on disk, because another program has a transaction open on "
                    f"{self.name}; close that program and run this command again"
                )

    def back_up(self, connection: Connection, target: Path) -> None:
        """Copies one snapshot. SQLite's backup API would start again after each of the service's commits."""
        SQLite(str(target), self._wait_seconds)._check_for_orphaned_log()
        try:
            _refuse_existing(target)
            with drafted(target) as draft:
                draft.chmod(0o600)
                connection.exec_driver_sql("VACUUM INTO ?", (str(draft.absolute()),))
                _refuse_existing(target)
        except (DBAPIError, OSError) as error:
            if error_code(error) == sqlite3.SQLITE_CORRUPT:
                raise
            raise CytoriskError(
                f"cannot write the backup {target}: {reason_of(error)}; name a new file on a disk with enough space"
            ) from None

    def warn_of_wal_reset_bug(self) -> None:
        version = sqlite3.sqlite_version_info
        backported = any(version[:2] == fix[:2] and version >= fix for fix in WAL_RESET_BACKPORTS)
        if version < WAL_RESET_FIX and not backported:
            logger.warning(
                "SQLite %s has the WAL-reset bug, which in rare cases loses commits or corrupts the record when "
                "several workers write to it; use SQLite %s or later, one worker, or PostgreSQL",
                sqlite3.sqlite_version,
                ".".join(map(str, WAL_RESET_FIX)),
            )

    def _new_engine(self, **options: str) -> Engine:
        url = URL.create("sqlite", database=self._path.as_uri(), query={"uri": "true", **options})
        arguments = {"timeout": self._wait_seconds}
        return create_engine(url, connect_args=arguments, poolclass=NullPool, hide_parameters=True)

    def _set_pragma(self, connection: Connection, pragma: str) -> None:
        """SQLite does not wait for the lock when it switches a new file to WAL, which all workers do at once."""
        deadline = time.monotonic() + self._wait_seconds
        while True:
            try:
                connection.exec_driver_sql(f"PRAGMA {pragma}")
                return
            except DBAPIError as error:
                if error_code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(CHECKPOINT_SECONDS)

    def _beside(self, suffix: str) -> Path:
        return Path(f"{self._path.resolve()}{suffix}")  # SQLite follows symbolic links

    def _has_moved(self) -> bool:
        return _inode(self._path) != self._inode

    def _check_for_orphaned_log(self) -> None:
        """SQLite deletes a log that it finds beside an empty file, with all the commits in it."""
        log = self._beside("-wal")
        if log.exists() and not (self._path.exists() and self._path.stat().st_size):
            raise UnavailableError(
                self.name,
                f"the file is missing or empty, but {log.name} may hold its latest predictions; if the file was "
                f"moved to NEW, move {log.name} to NEW-wal, and otherwise delete it",
            )

    def _complete_moved_file(self, connection: Connection) -> None:
        """Copies the log into the moved file, which SQLite does not do on closing it, and frees the log's names."""
        connection.rollback()
        if not self._checkpoint(connection):
            logger.warning("the record %s was moved; waiting for other transactions on it to end", self.name)
            while not self._checkpoint(connection):
                pass
        # Other workers still have these files open, so a new record must not share them. Under the lock, no other
        # worker can replace one between the comparison and the removal.
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        for path, inode in self._log_inodes.items():
            if inode and _inode(path) == inode:
                path.unlink()
        connection.rollback()

    def _checkpoint(self, connection: Connection) -> bool:
        """Tries once to copy the whole log into the file and empty it. Returns whether that succeeded."""
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {1000 * CHECKPOINT_SECONDS:.0f}")
        busy = connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar_one()
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {1000 * self._wait_seconds:.0f}")
        if busy:
            time.sleep(CHECKPOINT_SECONDS)
        return not busy


def error_code(error: Exception) -> int | None:
    return getattr(getattr(error, "orig", None), "sqlite_errorcode", None)


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None
