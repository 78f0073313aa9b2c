"""`cytorisk records --backup`."""

import resource
import stat
import subprocess

import pytest

from tests.servers import Server, free_port
from tests.service.records.callers import Callers, exported, released_record
from tests.service.records.limits import signalled_after
from tests.support import CYTORISK, one_line, run


@pytest.mark.usefixtures("slow")
def test_a_backup_under_load_is_one_private_file_with_every_earlier_answer(tmp_path):
    record, backup = tmp_path / "record.db", tmp_path / "backup.db"
    with Server(record=record) as server, Callers(server) as callers:
        callers.wait_for(200, 200)
        earlier = set(callers.received.copy())
        subprocess.run([CYTORISK, "records", record, "--backup", backup], check=True, timeout=60, umask=0)
    assert callers.statuses() == {200}
    assert list(tmp_path.glob("backup.db*")) == [backup]
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    rows = exported(backup)
    assert earlier <= {row["id"] for row in rows}
    assert rows == exported(record)[: len(rows)]


@pytest.mark.parametrize("ending", ["-wal", "-shm", "-journal"])
def test_a_backup_never_takes_the_name_of_a_records_log(tmp_path, ending):
    record = released_record(tmp_path)
    result = run("records", record, "--backup", f"{record}{ending}")
    assert result.exit_code != 0
    assert "holds a record" in result.stderr
    assert list(tmp_path.glob(f"*{ending}")) == []


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [("backup.db", b"older", "File exists"), ("backup.db", b"", "File exists"), ("backup.db-wal", b"log", "may hold")],
)
def test_a_backup_overwrites_nothing(tmp_path, name, content, reason):
    (tmp_path / name).write_bytes(content)
    result = run("records", released_record(tmp_path), "--backup", tmp_path / "backup.db")
    assert result.exit_code == 2
    assert reason in one_line(result.stderr)
    assert {path.name: path.read_bytes() for path in tmp_path.glob("backup.db*")} == {name: content}


@pytest.mark.usefixtures("slow")
def test_a_backup_that_does_not_fit_is_named_and_removed(tmp_path):
    record, backup = tmp_path / "record.db", tmp_path / "backup.db"
    with Server(record=record) as server, Callers(server) as callers:
        callers.wait_for(200, 200)
    done = subprocess.run(
        [CYTORISK, "records", record, "--backup", backup],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**16, 2**16)),
    )
    assert done.returncode == 2
    assert f"cannot write the backup {backup}" in one_line(done.stderr)
    assert list(tmp_path.iterdir()) == [record]


@pytest.mark.parametrize("signal", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_an_interrupted_backup_leaves_no_file_under_its_name(tmp_path, signal):
    backup = tmp_path / "backups/backup.db"
    backup.parent.mkdir()
    command = signalled_after(tmp_path, "VACUUM", signal)
    assert subprocess.run([command, "records", released_record(tmp_path), "--backup", backup]).returncode != 0
    left = list(backup.parent.iterdir())
    if signal == "SIGKILL":
        assert [(path.name[:11], stat.S_IMODE(path.stat().st_mode)) for path in left] == [(".backup.db.", 0o600)]
    else:
        assert not left


def test_a_postgresql_record_is_left_to_pg_dump(tmp_path):
    result = run("records", f"postgresql://u:secret@127.0.0.1:{free_port()}/d", "--backup", tmp_path / "backup.db")
    assert result.exit_code == 2
    assert "pg_dump" in result.stderr
    assert "secret" not in result.stderr
    assert not list(tmp_path.iterdir())
