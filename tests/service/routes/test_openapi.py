import json
import subprocess
import sys
from pathlib import Path

import pytest
from jsonschema_rs import Draft202012Validator

from tests.servers import Server, wait_until
from tests.service.category_model import (
    MARGINS,
    MARKUP,
    SETTINGS,
    SIDE,
    SIDES,
    write_category_model,
    write_radiomics_model,
)
from tests.support import NAMES, X, Y, expected, write_other_model, write_own_model

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def request_of(document, path):
    return document["paths"][path]["post"]["requestBody"]["content"]["application/json"]


def example_values(document):
    examples = request_of(document, "/predict")["examples"]
    return {name: list(example["value"]["features"].values()) for name, example in examples.items()}


def test_schemathesis_finds_no_5xx_and_no_departure_from_the_document(server, tmp_path):
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", "--url", server.url]
    options = ["--checks", CHECKS, "--seed", "1", "--max-examples", "60", "--suppress-health-check", "all"]
    done = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "Tested: 7" in done.stdout


def test_the_examples_are_real_cases_and_what_they_claim_to_be(server):
    document = server.http.get("/openapi.json").json()
    examples = request_of(document, "/predict")["examples"]
    assert "CC BY 4.0" in document["info"]["description"]
    assert list(examples) == ["malignant", "benign", "borderline"]
    for name, example in examples.items():
        row = int(example["value"]["id"].removeprefix("wdbc-")) - 1
        assert [example["value"]["features"][feature] for feature in NAMES] == X[row].tolist()
        assert Y[row] == (name == "malignant")
        answer = server.http.post("/predict", json=example["value"]).json()
        assert ("borderline" if answer["borderline"] else answer["classification"]) == name
    results = server.http.post("/predict/batch", json=request_of(document, "/predict/batch")["example"]).json()
    assert [result["status"] for result in results["results"]] == ["scored"] * 3


def test_a_sites_model_has_its_own_names_and_its_class_means_as_examples(tmp_path):
    path, names = tmp_path / "model.json", ["Area µm^2", "<b>", "two  spaces"]
    write_own_model(path, names)
    means = {"malignant": X[Y, -3:].mean(axis=0), "benign": X[~Y, -3:].mean(axis=0)}
    with Server(model=path) as server:
        document = server.http.get("/openapi.json").json()
        results = server.http.post("/predict/batch", json=request_of(document, "/predict/batch")["example"]).json()
    assert example_values(document) == {name: pytest.approx(values) for name, values in means.items()}
    found = [result["malignancy_probability"] for result in results["results"]]
    assert found == pytest.approx(expected(list(means.values()), path))
    assert document["components"]["schemas"]["Features"]["propertyNames"]["enum"] == names
    assert "not real cases" in document["info"]["description"]
    assert "radius_mean" not in json.dumps(document)


def test_the_document_follows_a_reload(tmp_path):
    path = tmp_path / "model.json"
    write_other_model(path, 0.0)
    with Server("--reload", model=path) as server:
        assert example_values(server.http.get("/openapi.json").json())["malignant"] == X[0].tolist()
        write_other_model(path, 5.0)
        wait_until(lambda: server.metric("model_reloads_total", result="loaded"))
        examples = example_values(server.http.get("/openapi.json").json())
        assert examples == {"malignant": pytest.approx(X[Y].mean(axis=0)), "benign": pytest.approx(X[~Y].mean(axis=0))}
        for values in examples.values():
            answer = server.http.post("/predict", json=values).json()
            assert answer["malignancy_probability"] == pytest.approx(expected(values, path))


def test_the_document_names_the_prefix_and_the_routes_that_need_a_key(server):
    assert "security" not in server.http.get("/openapi.json").text
    with Server(api_keys="k", root_path="/lab") as guarded:
        document = guarded.http.get("/lab/openapi.json").json()
        assert document["servers"] == [{"url": "/lab"}]
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                assert ("security" in operation) == (guarded.http.request(method, f"/lab{path}").status_code == 401)


def test_the_schemas_hold_nothing_that_generators_are_known_to_trip_on(server):
    document = server.http.get("/openapi.json").json()
    for trap in ('"prefixItems"', '"const"', "multipart/"):
        assert trap not in json.dumps(document)
    schemas = document["components"]["schemas"]
    assert "enum" not in schemas["Issue"]["properties"]["code"]
    assert schemas["BatchResult"]["discriminator"]["propertyName"] == "status"
    statuses = [schemas[f"Batch{kind}"]["properties"]["status"]["enum"] for kind in ("Result", "Prediction", "Refusal")]
    assert statuses == [["scored", "refused"], ["scored"], ["refused"]]
    assert schemas["BatchRefusal"]["properties"]["features"]["additionalProperties"] is True
    assert schemas["Features"]["properties"] == {name: {"type": "number", "format": "double"} for name in NAMES}


@pytest.mark.parametrize("imputes", [False, True])
def test_the_schema_and_the_service_agree_on_what_a_sparse_model_needs(tmp_path, imputes):
    fields = {"format_version": 3, "coefficients": [0.0, 20.0, 0.0, 30.0], "required_features": ["b", "d"]}
    if imputes:
        fields |= {"settings": {"impute": True}, "preprocessing": {name: {"fill": 0.1} for name in "abcd"}}
    write_own_model(tmp_path / "model.json", "abcd", other_columns=["grade"], bootstrap_fits=[], **fields)
    cases = [
        ({"b": 0.1, "d": 0.1}, True),
        ({"a": None, "b": 0.1, "c": 0.2, "d": 0.1, "grade": "high"}, True),
        ({"a": 0.1, "b": 0.1}, imputes),
        ({}, False),
        ({"b": 0.1, "d": 0.1, "e": 0.1}, False),
    ]
    with Server(model=tmp_path / "model.json") as server:
        document = server.http.get("/openapi.json").json()
        schema = Draft202012Validator(document["components"]["schemas"]["Features"])
        for features, valid in cases:
            assert schema.is_valid(features) == valid
            assert server.http.post("/predict", json={"features": features}).is_success == valid
        for example in request_of(document, "/predict")["examples"].values():
            assert list(example["value"]["features"]) == ["b", "d"]
            assert server.http.post("/predict", json=example["value"]).is_success


@pytest.mark.parametrize("imputes", [False, True])
def test_the_schema_and_the_service_agree_on_categories(tmp_path, imputes):
    write_category_model(tmp_path / "model.json", imputes=imputes)
    words = {"size": 0.5, "margin": "smooth", "__proto__": "no"}
    cases = [
        *((words | {"margin": level}, True) for level in MARGINS),
        *((words | {SIDE: level}, True) for level in [*SIDES, None]),
        ({"size": 0.5, f"margin={MARKUP}": 0, "margin=spiculated": 1, "__proto__=yes": 0}, True),
        (words | {"margin": "smoth"}, False),
        (words | {"margin": None}, imputes),
        ({"size": 0.5, "margin": "smooth"}, imputes),
        ({"margin": "smooth", "__proto__": "no", SIDE: SIDES[0]}, imputes),
        ({"size": 0.5}, False),
        (words | {"margins": "smooth"}, False),
    ]
    with Server(model=tmp_path / "model.json") as server:
        features = server.http.get("/openapi.json").json()["components"]["schemas"]["Features"]
        schema = Draft202012Validator(features)
        for case, valid in cases:
            assert schema.is_valid(case) == valid, case
            assert server.http.post("/predict", json={"features": case}).is_success == valid, case
    assert not schema.is_valid(words | {SIDE: "neither"})
    # Generators make a field of each property, and a wrapper class of a union.
    assert features.keys().isdisjoint({"properties", "allOf", "anyOf", "oneOf"})
    assert features["additionalProperties"] is True


@pytest.mark.parametrize("words", [False, True])
def test_the_schema_and_the_service_agree_on_pyradiomics_diagnostics(tmp_path, words):
    case, _ = write_radiomics_model(tmp_path / "model.json", words=words)
    changes = [
        ({}, True),
        ({SETTINGS: {"binWidth": 25}, "diagnostics_Image-original_Spacing": [1, 1, 2.5]}, True),
        ({"general_info_VoxelNum": 7, "Image": "a.nrrd", "Mask": None}, True),
        ({"diagnostic": "text"}, False),
    ]
    with Server(model=tmp_path / "model.json", api_keys="k") as server:
        for headers in ({}, {"Authorization": "Bearer k"}):
            features = server.http.get("/openapi.json", headers=headers).json()["components"]["schemas"]["Features"]
            assert features["additionalProperties"] is True
            for change, valid in changes:
                assert Draft202012Validator(features).is_valid(case | change) == valid, change
        for change, valid in changes:
            assert server.http.post("/predict", json={"features": case | change}, headers=headers).is_success == valid


def test_the_examples_have_the_most_common_level_of_their_class(tmp_path):
    write_category_model(tmp_path / "model.json")
    with Server(model=tmp_path / "model.json") as server:
        document = server.http.get("/openapi.json").json()
        results = server.http.post("/predict/batch", json=request_of(document, "/predict/batch")["example"]).json()
    assert example_values(document) == {"malignant": [0.75, "spiculated", "yes"], "benign": [0.25, "smooth", "no"]}
    assert [result["status"] for result in results["results"]] == ["scored"] * 2
    schema = Draft202012Validator(document["components"]["schemas"]["Features"])
    for example in request_of(document, "/predict")["examples"].values():
        schema.validate(example["value"]["features"])
