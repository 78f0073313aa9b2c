import subprocess
import sys
from pathlib import Path

from tests.support import NAMES, X, Y

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_schemathesis_finds_no_5xx_and_no_departure_from_the_document(server, tmp_path):
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", "--url", server.url]
    options = ["--checks", CHECKS, "--seed", "1", "--max-examples", "60", "--suppress-health-check", "all"]
    done = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "Tested: 7" in done.stdout


def test_the_examples_are_real_cases_and_what_they_claim_to_be(server):
    paths = server.http.get("/openapi.json").json()["paths"]
    examples = paths["/predict"]["post"]["requestBody"]["content"]["application/json"]["examples"]
    assert list(examples) == ["malignant", "benign", "borderline"]
    for name, example in examples.items():
        row = int(example["value"]["id"].removeprefix("wdbc-")) - 1
        assert [example["value"]["features"][feature] for feature in NAMES] == X[row].tolist()
        assert Y[row] == (name == "malignant")
        answer = server.http.post("/predict", json=example["value"]).json()
        assert ("borderline" if answer["borderline"] else answer["classification"]) == name
    table = paths["/predict/batch"]["post"]["requestBody"]["content"]["text/csv"]["example"]
    assert len(server.http.post("/predict/batch", content=table).json()["results"]) == 3
