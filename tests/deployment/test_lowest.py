"""`make lowest-check`: the main job, on the lowest version that pyproject.toml allows of each dependency."""

import re
import subprocess
import sys
import tomllib

import pytest

from tests.servers import Server
from tests.support import INPUTS, LETTERS, QUICK, ROOT, X, as_text, expected, parse_csv

pytestmark = pytest.mark.deployment


def test_the_lowest_versions_aggregate_train_serve_and_record(tmp_path):
    def run(*command):
        done = subprocess.run(list(map(str, command)), cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert all(">=" in requirement for requirement in project["dependencies"])
    lowest = [re.sub(r">=([\d.]+)(,<[\d.]+)?", r"==\1", requirement) for requirement in project["dependencies"]]
    run(sys.executable, "-m", "venv", "venv")
    run("venv/bin/pip", "install", "--quiet", "--only-binary", ":all:", *lowest)
    run("venv/bin/pip", "install", "--quiet", ROOT)
    command = tmp_path / "venv/bin/cytorisk"

    nuclei = [[row, size] for row in range(569) for size in X[row, 0] + X[row, 10:11] * [-1, 0, 2]]
    (tmp_path / "nuclei.csv").write_text(as_text([["case", "size"], *nuclei]))
    (tmp_path / "labels.csv").write_text(as_text([["id", "diagnosis"], *enumerate(LETTERS)]))
    cases = run(command, "aggregate", "nuclei.csv", "--by", "case", "--feature", "size")
    (tmp_path / "cases.csv").write_text(cases)
    run(command, "train", "cases.csv", "--labels", "labels.csv", "--feature", "size_*", *QUICK)
    run(command, "adapt", "cases.csv", "--labels", "labels.csv", "--model", "model/model.json", "--out", "adapted")
    assert len(parse_csv(run(command, "predict", INPUTS / "old.xls"))) == 3

    model = tmp_path / "adapted/model.json"
    values = [[float(cell) for cell in list(row.values())[2:]] for row in parse_csv(cases)]
    with Server(command=command, model=model, workers=2, record=tmp_path / "record.db") as server:
        results = server.http.post("/predict/batch", files={"file": (None, cases)}).json()["results"]
        assert [result["malignancy_probability"] for result in results] == pytest.approx(expected(values, model))
        offer = {"Connection": "Upgrade", "Upgrade": "h2c"}
        assert server.http.post("/predict", json={"features": values[0]}, headers=offer).is_success
        assert all(server.http.get(path).is_success for path in ("/", "/docs", "/openapi.json", "/model"))
        assert server.metric("cases_total") == len(parse_csv(run(command, "records", "record.db"))) == 570
