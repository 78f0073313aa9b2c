import json

import pytest

from tests.support import QUICK, one_line, run
from tests.training.data.tables import FILES, F


@pytest.fixture
def train(tmp_path, monkeypatch, no_figures):
    """The command's result, with the model file as `model` if there is one."""
    monkeypatch.chdir(FILES)

    def train(*arguments):
        path = tmp_path / "model.json"
        path.unlink(missing_ok=True)
        result = run("train", *arguments, *QUICK, "--jobs=1", "--out", tmp_path)
        result.path, result.model = path, json.loads(path.read_text()) if path.exists() else None
        result.text = one_line(result.output)
        return result

    return train


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    out = tmp_path_factory.mktemp("plain")
    run("train", FILES / "plain.csv", *F, *QUICK, "--out", out)
    return out / "model.json"
