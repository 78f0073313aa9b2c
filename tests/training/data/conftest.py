from functools import partial

import pytest

from tests import training_runs
from tests.training.data.tables import FILES, F


@pytest.fixture
def train(tmp_path, monkeypatch, no_figures):
    """Run `cytorisk train`, with the folder of the small tables as the working directory."""
    monkeypatch.chdir(FILES)
    return partial(training_runs.try_training, tmp_path)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return training_runs.train(tmp_path_factory.mktemp("plain"), FILES / "plain.csv", *F).path
