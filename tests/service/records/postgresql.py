"""A PostgreSQL cluster of a test's own, on 127.0.0.1."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from urllib.parse import quote

import psutil
import psycopg

from tests.servers import free_port

PASSWORD = "made-up@pass/word"


def _tools():
    """Debian keeps them off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    assert found, "this needs PostgreSQL: apt-get install postgresql"
    return Path(found).resolve().parent


class PostgreSQL:
    def __init__(self, *settings):
        self._port = free_port()
        self._settings = ["listen_addresses='127.0.0.1'", f"port={self._port}", "unix_socket_directories=''", *settings]
        self.url = self.url_of("postgres")

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self._data = Path(self._folder.name, "data")
        # PostgreSQL does not run as root.
        self._user = {"user": "nobody", "extra_groups": []} if os.geteuid() == 0 else {}
        if self._user:
            shutil.chown(self._folder.name, "nobody")
        password = Path(self._folder.name, "password")
        password.write_text(PASSWORD)
        password.chmod(0o644)
        options = ["--username=cytorisk", "--auth=scram-sha-256", "--encoding=UTF8", "--no-locale", "--no-sync"]
        self._run("initdb", *options, f"--pwfile={password}")
        with (self._data / "postgresql.conf").open("a") as file:
            file.writelines(f"{line}\n" for line in self._settings)
        self.start()
        return self

    def __exit__(self, *exception):
        with self._folder:
            if (self._data / "postmaster.pid").exists():
                self.stop()

    def _run(self, tool, *arguments):
        command = [_tools() / tool, f"--pgdata={self._data}", *arguments]
        done = subprocess.run(command, cwd=self._folder.name, capture_output=True, text=True, **self._user)
        assert done.returncode == 0, done.stdout + done.stderr

    def url_of(self, database, password=PASSWORD):
        return f"postgresql://cytorisk:{quote(password, safe='')}@127.0.0.1:{self._port}/{database}"

    def start(self):
        self._run("pg_ctl", "start", "--wait", "--log=log")

    def stop(self):
        """As in a crash: what it has not written is lost."""
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def processes(self):
        parent = psutil.Process(int((self._data / "postmaster.pid").read_text().split()[0]))
        return [parent, *parent.children()]

    def sql(self, statement, database="postgres"):
        with psycopg.connect(self.url_of(database), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.description and cursor.fetchall()
