"""Output that cannot be written in full."""

import os
import resource
import subprocess

import pytest

from tests.service.records.callers import released_record
from tests.support import CYTORISK, X, as_text, one_line, run, table_rows

LIMIT = 2**30


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released_record(tmp_path).rename("record.db")
    (tmp_path / "cases.csv").write_text(as_text(table_rows(X[:3])))
    return tmp_path


def limit_file_size():
    resource.setrlimit(resource.RLIMIT_FSIZE, (LIMIT, LIMIT))


@pytest.mark.parametrize("unbuffered", ["", "1"], ids=["buffered", "unbuffered"])
@pytest.mark.parametrize("command", ["records record.db", "predict cases.csv", "--version"])
def test_output_that_lacks_room_for_its_last_byte_is_an_error(folder, command, unbuffered):
    fitting = run(*command.split()).stdout_bytes[:-1]
    with (folder / "output").open("w+b", buffering=0) as output:
        start = output.seek(LIMIT - len(fitting))  # the file is sparse, and the command's other files have room
        done = subprocess.run(
            [CYTORISK, *command.split()],
            stdout=output,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
            preexec_fn=limit_file_size,
        )
        output.seek(start)
        assert output.read() == fitting
    assert done.returncode == 2
    assert one_line(done.stderr).endswith("standard output: File too large; the output is incomplete, so discard it")


def test_a_reader_that_has_left_ends_the_command_without_a_message(folder):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        done = subprocess.run([CYTORISK, "records", "record.db"], stdout=pipe, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr == ""
