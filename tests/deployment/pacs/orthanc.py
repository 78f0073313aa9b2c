"""The example's Orthanc, in a network namespace, and its reports as DCMTK reads them."""

import os
import signal
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import httpx

from tests.servers import is_refused, wait_until


@contextmanager
def private_network():
    """Moves this thread, and what it starts, to a new network namespace."""
    with Path("/proc/thread-self/ns/net").open("rb") as original:
        os.unshare(os.CLONE_NEWNET)
        try:
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
            yield
        finally:
            os.setns(original, os.CLONE_NEWNET)


@contextmanager
def running_orthanc(command, folder, environment):
    """Orthanc cannot be bound to 127.0.0.1, so it and the body of the `with` get a network of their own."""
    with (
        private_network(),
        subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True) as process,
        httpx.Client(base_url="http://127.0.0.1:8042", timeout=60) as client,
    ):
        try:
            wait_until(lambda: not is_refused(8042))
            yield client
        finally:
            os.killpg(process.pid, signal.SIGKILL)  # with any bridge that it started


@dataclass(frozen=True)
class Group:
    """What a report says about one segment."""

    segment: str | None
    tracking_id: str
    tracking_uid: str
    probability: float | None
    classification: str | None
    model_id: str | None
    parameters: str | None
    comments: str


def read_report(path):
    """Validates the report, and returns its XML and its groups."""
    checked = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace")
    assert "Comprehensive3DSR" in checked.stderr, checked.stderr
    assert "Error" not in checked.stderr, checked.stderr
    root = ElementTree.fromstring(subprocess.check_output(["dsr2xml", "--write-template-id", path]))
    return root, [_read_group(group) for group in _items(root, "125007")]


def _items(parent, code):
    return [item for item in parent.iter() if item.findtext("concept/value") == code]


def _read_group(group):
    def text(code, path="value"):
        return "\n".join(item.findtext(path) for item in _items(group, code)) or None

    percent = text("111047")
    assert text("111047", "unit/value") == (percent and "%")
    return Group(
        segment=text("121191", "value/segments"),
        tracking_id=text("112039"),
        tracking_uid=text("112040"),
        probability=percent and float(percent) / 100,
        classification=text("111005", "meaning"),
        model_id=text("111003"),
        parameters=text("111002"),
        comments=text("121106") or "",
    )
