"""Triton's and KServe's clients of the Open Inference Protocol."""

import json

import numpy as np
import pytest

from cytorisk import __version__
from tests.clients.peers import PROGRAMS, Peer
from tests.servers import Server
from tests.service.category_model import write_true_false_model
from tests.support import expected

pytestmark = pytest.mark.deployment
PROBABILITY = "malignancy_probability"


@pytest.fixture(scope="module")
def model_id(site):
    return json.loads(site.model.read_text())["model_id"]


@pytest.fixture(scope="module")
def batch(site):
    """What /predict/batch says of the 569 cases, by output."""
    results = site.http.post("/predict/batch", json=site.cases.tolist()).json()["results"]
    names = (PROBABILITY, "classification", "interval", "borderline")
    return {name: [result[name] for result in results] for name in names} | {"warnings": [""] * 569}


@pytest.fixture(scope="module")
def seen(site, model_id):
    """What each client got for each call."""
    matrix = {"features": site.cases.tolist()}
    columns = dict(reversed(list(zip(site.names, site.cases.T.tolist(), strict=True))))
    calls = {
        "binary": {"inputs": matrix},
        "json": {"inputs": matrix, "as_json": True},
        "binary by name": {"inputs": columns},
        "json by name": {"inputs": columns, "as_json": True},
        "version": {"inputs": matrix, "version": model_id},
        "binary FP32": {"inputs": matrix, "datatype": "FP32"},
        "json FP32": {"inputs": matrix, "datatype": "FP32", "as_json": True},
        "chosen": {"inputs": matrix, "outputs": ["borderline", PROBABILITY]},
        "bad": {"inputs": {"features": [*site.cases[:3].tolist(), site.bad]}},
        "other version": {"inputs": matrix, "version": "1"},
        "no key": {"inputs": matrix, "with_key": False},
    }
    peer, job = Peer("inference"), {"url": site.url, "key": site.key, "calls": calls}
    return {name: peer.ask("python", PROGRAMS / f"use_{name}.py", job=job) for name in ("triton", "kserve")}


@pytest.fixture(params=["triton", "kserve"])
def got(request, seen):
    return seen[request.param]


def test_every_form_gets_exactly_what_a_batch_gets(site, got, batch):
    assert batch[PROBABILITY] == pytest.approx(expected(site.cases, site.model), rel=1e-12)
    assert set(batch["classification"]) == {"benign", "malignant"}
    for call in ("binary", "json", "binary by name", "json by name", "version"):
        assert got[call] == batch, call


def test_single_precision_draws_no_range_warning(got, batch):
    for call in ("binary FP32", "json FP32"):
        assert got[call]["warnings"] == [""] * 569
        assert got[call][PROBABILITY] == pytest.approx(batch[PROBABILITY], abs=1e-6)
        assert got[call][PROBABILITY] != batch[PROBABILITY]


def test_only_the_chosen_outputs_come_back(got, batch):
    assert got["chosen"] == {name: batch[name] for name in ("borderline", PROBABILITY)}


def test_an_error_reaches_the_caller_in_words(site, got, model_id):
    cause = site.http.post("/predict", json=site.bad).json()["errors"][0]["message"]
    assert (got["bad"]["status"], got["other version"]["status"]) == (400, 404)
    assert f"row 3, {cause}" in got["bad"]["error"]
    assert model_id in got["other version"]["error"]


def test_a_key_is_needed_if_there_are_keys_but_never_for_a_probe(site, got, batch):
    assert (got["probes"], got["models_ready"]) == ([True, True], [True, False])
    if site.key:
        assert got["no key"]["status"] == 401
        assert "Authorization: Bearer" in got["no key"]["error"]
    else:
        assert got["no key"] == batch


def test_triton_reads_the_metadata(site, seen, batch, model_id):
    """KServe's client has no call for it."""
    server, model = seen["triton"]["server"], seen["triton"]["model"]
    assert (server["version"], model["versions"]) == (__version__, [model_id])
    assert server["extensions"] == []  # binary_tensor_data would promise bytes, and callers compare with str
    assert model["inputs"] == [{"name": "features", "datatype": "FP64", "shape": [-1, len(site.names)]}]
    assert [output["name"] for output in model["outputs"]] == list(batch)


@pytest.mark.parametrize("client", ["triton", "kserve"])
def test_a_protocol_value_is_bytes_and_a_true_or_false_category_is_bool(client, tmp_path):
    path = tmp_path / "model.json"
    write_true_false_model(path, protocol={"lens": ["40x"]}, protocol_columns=["lens"])
    inputs = {"size": [0.1, 0.1], "smoker": [True, False], "lens": ["40x", "40x"]}
    calls = {"binary": {"inputs": inputs}, "json": {"inputs": inputs, "as_json": True}}
    with Server(model=path) as server:
        job = {"url": server.url, "key": "", "calls": calls}
        seen = Peer("inference").ask("python", PROGRAMS / f"use_{client}.py", job=job)
    for call in calls:
        assert seen[call][PROBABILITY] == pytest.approx(expected([[0.1, 1], [0.1, 0]], path))


@pytest.mark.parametrize("client", ["triton", "kserve"])
def test_optional_features_may_be_left_out_and_no_interval_is_nan(sparse_site, client):
    names, sparse = sparse_site.model["features"], sparse_site.cases[1]
    matrix = {"features": [[case.get(name, np.nan) for name in names] for case in sparse_site.cases]}
    columns = {name: [sparse.get(name, np.nan)] for name in sparse_site.model["required_features"]}
    calls = {"matrix": {"inputs": matrix}, "required only": {"inputs": columns}}
    if client == "triton":  # KServe's client does not write NaN in JSON
        calls["json"] = {"inputs": matrix, "as_json": True}
    job = {"url": sparse_site.url, "key": "", "calls": calls}

    seen = Peer("inference").ask("python", PROGRAMS / f"use_{client}.py", job=job)

    for call in calls:
        got, answers = seen[call], sparse_site.answers[1:] if call == "required only" else sparse_site.answers
        assert got[PROBABILITY] == pytest.approx([answer[PROBABILITY] for answer in answers], rel=1e-12)
        assert np.array(got["interval"]).dtype == float
        np.testing.assert_allclose(got["interval"], [answer["interval"] or [np.nan] * 2 for answer in answers])
        assert got["borderline"] == [answer["borderline"] for answer in answers]
        assert "[no_interval]" in got["warnings"][-1]
