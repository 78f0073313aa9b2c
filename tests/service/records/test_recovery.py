"""Recovering from a damaged record or a full disk, with the commands that the docs give."""

import os
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

from tests.servers import Server, clean_environment
from tests.service.records.callers import case, exported
from tests.support import CYTORISK, ROOT, one_line, run


def follow_the_docs(heading, folder, launcher=(), edits=()):
    """Runs the first block of commands under that heading."""
    section = (ROOT / "docs/record.md").read_text().split(f"# {heading}\n")[1]
    script = re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1]
    for old, new in edits:
        script = script.replace(old, str(new))
    environment = os.environ | {"PATH": f"{os.path.dirname(CYTORISK)}:{os.environ['PATH']}"}
    subprocess.run([*launcher, "sh", "-ec", f'cd "$0"\n{script}', folder], env=environment, check=True)


def send(server, case_id, count):
    return server.http.post("/predict/batch", json={"cases": count * [case(case_id)]})


def refusal_to_start(record):
    environment = clean_environment(record=record, port=0)
    done = subprocess.run([CYTORISK, "serve"], env=environment, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    return one_line(done.stderr)


@pytest.fixture(scope="module")
def crashed(tmp_path_factory):
    """A folder with a backup of 300 cases, and the files of a service that was killed after 100 more."""
    folder = tmp_path_factory.mktemp("crashed")
    with Server(record=folder / "record.db") as server:
        send(server, "backed up", 300).raise_for_status()
        assert run("records", folder / "record.db", "--backup", folder / "backup.db").exit_code == 0
        send(server, "later", 50).raise_for_status()
        # SQLite does this whenever the log reaches 4 MB. Until then, the log alone holds the whole record.
        with closing(sqlite3.connect(folder / "record.db")) as other:
            other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        send(server, "latest", 50).raise_for_status()
        server.process.kill()
    return folder


@pytest.fixture
def record(crashed, tmp_path):
    return shutil.copytree(crashed, tmp_path / "a #1?") / "record.db"


def test_a_sound_record_is_served_after_a_crash(record):
    with Server(record=record) as server:
        send(server, "new", 1).raise_for_status()
    assert len(exported(record)) == 401


def test_a_backup_copied_under_an_old_log_is_refused_until_it_is_restored_as_documented(record):
    backup = record.with_name("backup.db")
    shutil.copy(backup, record)
    assert "it is damaged; stop the service, move the file" in refusal_to_start(record)
    assert record.read_bytes() == backup.read_bytes()
    follow_the_docs("Restoring a backup", record.parent)
    with Server(record=record) as server:
        send(server, "new", 1).raise_for_status()
    assert [row["id"] for row in exported(record)] == [*300 * ["backed up"], "new"]


def test_damage_is_found_even_after_an_export_has_removed_the_log(record):
    shutil.copy(record.with_name("backup.db"), record)
    assert "it is damaged" in one_line(run("records", record).stderr)
    assert not record.with_name("record.db-wal").exists()
    assert "it is damaged" in refusal_to_start(record)
