"""The commands of the README and the tutorial, run in a shell exactly as they are printed."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.servers import Server, clean_environment
from tests.support import ROOT

BETWEEN = "=== next command ==="
PORT = 8000


def transcript(page):
    """Each command of the page's console blocks, with the output that is shown under it."""
    text = "".join(re.findall(r"```console\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))
    steps = re.findall(r"^\$ (.*\n(?:> .*\n)*)((?:(?!\$ ).*\n)*)", text, re.MULTILINE)
    return [(command.replace("\n> ", "\n"), output) for command, output in steps]


def shows(output, shown):
    """Spaces and line breaks do not count, and `...` stands for any text."""
    parts = ["".join(part.split()) for part in shown.split("...")]
    return re.fullmatch(".*?".join(map(re.escape, parts)), "".join(output.split())) is not None


def follow(page, folder):
    for name, target in {".venv": Path(sys.prefix), "examples": ROOT / "examples"}.items():
        (folder / name).symlink_to(target)
    steps = transcript(page)
    script = f"echo '{BETWEEN}'\n".join(command for command, _ in steps)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(
        ["bash", "-c", script], cwd=folder, env=clean_environment(), start_new_session=True, **streams
    ) as shell:
        try:
            outputs = shell.communicate(timeout=600)[0].split(BETWEEN)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    for (command, shown), output in zip(steps, outputs, strict=True):
        assert shows(output, shown), f"$ {command}{output}"
    return len(steps)


@pytest.fixture(autouse=True)
def _what_the_pages_assume():
    is_free = False
    with suppress(OSError), socket.create_server(("127.0.0.1", PORT)):
        is_free = True
    if not (is_free and shutil.which("curl")):
        assert not os.environ.get("CI"), f"CI must have curl, and port {PORT} free"
        pytest.skip(f"the examples need curl, and port {PORT} free; is make serve running?")


def test_the_readme_gives_the_output_shown(tmp_path):
    with Server(port=PORT):
        assert follow("README.md", tmp_path) == 1


def test_the_tutorial_gives_the_output_shown(tmp_path):
    assert follow("docs/tutorial.md", tmp_path) > 10


def test_retraining_gives_the_output_shown(tmp_path):
    assert follow("docs/retraining.md", tmp_path) > 10


def test_the_example_files_are_what_their_script_writes(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/generate.py", tmp_path], check=True)
    written = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert written == {path.name: path.read_text() for path in (ROOT / "examples").glob("*.[cj]s*")}
