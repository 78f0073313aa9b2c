"""The real command, with the record's time limits shortened, or killed at a chosen moment."""

from tests.servers import patched

SHORTER = """
from service.records import database, recorder

database.WAIT_SECONDS, recorder.PATIENCE_SECONDS, recorder.IDLE_SECONDS = 1, 2, 0.2
"""


def impatient(folder):
    """A `command` for `Server`."""
    return patched(folder, SHORTER)


def signalled_after(folder, statement, signal="SIGKILL"):
    """A command that gets a signal as soon as the database has run a statement that starts like this one."""
    code = f"""
import os, signal, sqlalchemy

@sqlalchemy.event.listens_for(sqlalchemy.Engine, "after_cursor_execute")
def stop(connection, cursor, statement, *_):
    if statement.strip().startswith({statement!r}):
        os.kill(os.getpid(), signal.{signal})
"""
    return patched(folder, code)
