"""`make wheel-check`: installs into new environments outside the checkout."""

import subprocess
import sys

import pytest

from tests.servers import Server
from tests.support import QUICK, ROOT, X, expected

pytestmark = pytest.mark.deployment


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_install_trains_and_serves(tmp_path, source):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        (package,) = tmp_path.glob("dist/*.whl")
    run(sys.executable, "-m", "venv", "venv")
    run("venv/bin/pip", "install", "--quiet", "--constraint", ROOT / "requirements/train.txt", package)
    command = tmp_path / "venv/bin/cytorisk"
    assert "Compiling the solver" in run(command, "train", *QUICK).stderr
    assert "Compiling" not in run(command, "train", *QUICK, "--out", "again").stderr
    assert (tmp_path / "again/model.json").read_bytes() == (tmp_path / "model/model.json").read_bytes()
    assert "0.0099322" in run(command, "reproduce").stdout
    for model in ([], [tmp_path / "model/model.json"]):
        with Server(*(f"--model={path}" for path in model), command=command) as server:
            answer = server.http.post("/predict", json={"features": X[81].tolist()}).json()
            assert answer["malignancy_probability"] == pytest.approx(expected(X[81], *model))
            assert all(server.http.get(path).is_success for path in ("/", "/static/main.js", "/openapi.json"))
