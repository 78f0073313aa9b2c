import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright

from tests.servers import Server, servers_in_process
from training.validation import performance
from training.validation.performance import RESAMPLES

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="serve from a thread, and skip each test that needs a process"
    )


@pytest.fixture(scope="session", autouse=True)
def _no_processes_if_quick(request):
    """Noticing the start itself needs no marker that could be forgotten. Libraries may still run system tools."""
    start = subprocess.Popen.__init__

    def start_or_skip(self, args, *others, **keywords):
        program = Path(args if isinstance(args, str) else args[0])
        if program.is_absolute() or program.name in ("bash", "sh"):
            pytest.skip("it starts a process")
        start(self, args, *others, **keywords)

    if not request.config.getoption("quick"):
        yield
        return
    with pytest.MonkeyPatch.context() as patch, servers_in_process():
        patch.setattr(subprocess.Popen, "__init__", start_or_skip)
        yield


@pytest.fixture(scope="session")
def server():
    """The bundled model, with default settings."""
    with Server() as running:
        yield running


@pytest.fixture(scope="session")
def slow(request):
    """Leaves a test of load, a simulation, or one that mostly waits, to the full run."""
    if request.config.getoption("quick"):
        pytest.skip("it is slow")


@pytest.fixture(scope="module")
def browser(request):
    if request.config.getoption("quick"):
        pytest.skip("it starts a process")
    path = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    if path is None:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("the browser tests need Chromium, on PATH or named by $CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture(scope="session", autouse=True)
def _few_resamples():
    """Few tests look at a bootstrap interval, which is much of the cost of a small training run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(performance, "RESAMPLES", 40)
        yield


@pytest.fixture
def all_resamples(monkeypatch):
    """For a test of an interval, or one that compares a model with that of another process."""
    monkeypatch.setattr(performance, "RESAMPLES", RESAMPLES)


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing is most of the cost of a small training run. The report's text is still written."""
    monkeypatch.setattr("training.report.figures.draw", lambda *_: b"")
