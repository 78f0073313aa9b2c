"""Recovering from a damaged record or a full disk, with the commands that the docs give."""

import os
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest

from service.records.database import check_at_start
from tests.servers import Server, clean_environment, wait_until
from tests.service.records.callers import case, exported, released_record
from tests.support import CYTORISK, ROOT, one_line, parse_csv, run


def follow_the_docs(heading, folder, launcher=(), edits=()):
    """Runs the first block of commands under that heading."""
    section = (ROOT / "docs/record.md").read_text().split(f"# {heading}\n")[1]
    script = re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1]
    for old, new in edits:
        script = script.replace(old, str(new))
    environment = os.environ | {"PATH": f"{Path(CYTORISK).parent}:{os.environ['PATH']}"}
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


def test_an_export_after_a_crash_has_every_case_and_leaves_the_log_where_it_is(record):
    before = [path.read_bytes() for path in (record, record.with_name("record.db-wal"))]
    assert len(exported(record)) == 400
    assert [path.read_bytes() for path in (record, record.with_name("record.db-wal"))] == before


def test_damage_is_found_even_after_another_program_has_removed_the_log(record):
    shutil.copy(record.with_name("backup.db"), record)
    assert "it is damaged" in one_line(run("records", record).stderr)
    with closing(sqlite3.connect(record)) as other:
        other.execute("PRAGMA schema_version")
    assert not record.with_name("record.db-wal").exists()
    assert "it is damaged" in refusal_to_start(record)


@pytest.fixture
def small_disk(tmp_path):
    """A folder that holds 1 MB, and a `launcher` for the commands that are to see it, in a mount namespace."""
    disk, launcher = tmp_path / "disk", tmp_path / "launcher"
    disk.mkdir()
    if not shutil.which("unshare"):
        pytest.skip("needs Linux's unshare")
    mount = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=1m tmpfs "$0" && echo && cat', disk]
    with subprocess.Popen(mount, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("needs permission to make a mount namespace")
        launcher.write_text(f'#!/bin/sh\nexec nsenter -t {holder.pid} -U -m --preserve-credentials "$@"\n')
        launcher.chmod(0o755)
        yield disk, launcher


def test_a_full_disk_is_recovered_as_the_error_and_the_docs_say(small_disk, tmp_path):
    disk, launcher = small_disk
    record, spare, command = disk / "record.db", tmp_path / "spare", tmp_path / "cytorisk"
    spare.mkdir()
    command.write_text(f'#!/bin/sh\nexec "{launcher}" "{CYTORISK}" "$@"\n')
    command.chmod(0o755)
    with Server(record=record, command=command) as server:
        send(server, "expired", 1500).raise_for_status()
        moment = datetime.now(UTC).isoformat()
        statuses = [send(server, "kept", 50).status_code for _ in range(30)]
        assert set(statuses) == {200, 503}
        wait_until(lambda: "its disk is full" in server.log_text())
        pruning = subprocess.run(
            [command, "records", record, "--delete-before", moment], capture_output=True, text=True
        )
    assert pruning.returncode == 2
    assert "its disk is full; free some space there, or else stop the service" in one_line(pruning.stderr)
    follow_the_docs("When the disk is full", disk, [launcher], [("/mnt/spare", spare), ("2026-03-01", moment)])
    with Server(record=record, command=command) as server:
        send(server, "new", 1).raise_for_status()
    rows = parse_csv(subprocess.check_output([command, "records", record], text=True))
    assert [row["id"] for row in rows] == [*50 * statuses.count(200) * ["kept"], "new"]


def test_a_disk_with_no_room_to_open_the_record_is_named_as_full(small_disk, tmp_path):
    disk, launcher = small_disk
    record = released_record(tmp_path)
    check_at_start(str(record))  # which switches it to WAL
    script = 'cp "$1" "$2/record.db"; cat /dev/zero > "$2/filler"; "$0" records "$2/record.db"'
    done = subprocess.run([launcher, "sh", "-c", script, CYTORISK, record, disk], capture_output=True, text=True)
    assert done.returncode == 2
    assert "its disk is full" in one_line(done.stderr)


def test_a_record_is_exported_from_read_only_storage(small_disk, crashed, tmp_path):
    disk, launcher = small_disk
    archive = released_record(tmp_path)
    check_at_start(str(archive))  # which switches it to WAL
    script = 'cp "$1"/*.db* "$2" "$0" && mount -o remount,ro,bind "$0" && ! touch "$0/test"'
    subprocess.run([launcher, "sh", "-c", script, disk, crashed, archive], check=True)
    for name, count in ((archive.name, 5), ("backup.db", 300), ("record.db", 400)):
        assert len(parse_csv(subprocess.check_output([launcher, CYTORISK, "records", disk / name], text=True))) == count
