import os
import shutil
import subprocess
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright

from tests.servers import Server, clean_environment
from tests.support import CYTORISK

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def server():
    """The bundled model, with default settings."""
    with Server() as running:
        yield running


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """The README's `cytorisk train`, run once."""
    folder = tmp_path_factory.mktemp("trained")
    done = subprocess.run(
        [CYTORISK, "train", "--out", "model"], cwd=folder, capture_output=True, text=True, env=clean_environment()
    )
    assert done.returncode == 0, done.stderr
    files = {"model": folder / "model/model.json", "report": folder / "model/report.html"}
    return SimpleNamespace(stdout=done.stdout, stderr=done.stderr, **files)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    if path is None:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("the browser tests need Chromium, on PATH or named by $CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
