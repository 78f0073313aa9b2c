import os
import shutil

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright

from tests.servers import Server

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def server():
    """The bundled model, with default settings."""
    with Server() as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    path = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    if path is None:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("the browser tests need Chromium, on PATH or named by $CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing is most of the cost of a small training run. The report's text is still written."""
    monkeypatch.setattr("training.report.figures.draw", lambda *_: b"")
