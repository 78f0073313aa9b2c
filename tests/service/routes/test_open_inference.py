"""The Open Inference Protocol on the wire. tests/clients has its real clients."""

import json
import random
import struct

import numpy as np
import pytest

from tests.servers import Server
from tests.service.category_model import SETTINGS, write_radiomics_model, write_true_false_model
from tests.support import NAMES, X, expected, named, parse_csv, run, write_own_model

MODEL, LENGTH = "/v2/models/cytorisk", "Inference-Header-Content-Length"
ROWS = X[[0, 19, 81]]
RAW, FLAT = ROWS.astype("<f8").tobytes(), ROWS.ravel().tolist()


def tensor(data=FLAT, shape=(3, 30), name="features", datatype="FP64", size=None):
    """Binary if `data` is bytes. `size` declares another length than theirs."""
    declared = {"name": name, "datatype": datatype, "shape": list(shape), "data": data}
    if isinstance(data, bytes):
        declared["parameters"] = {"binary_data_size": len(data) if size is None else size}
    return declared


def columns(rows=ROWS, names=NAMES):
    return [tensor(column, [len(rows)], name) for name, column in zip(names, np.transpose(rows).tolist(), strict=True)]


def encoded(inputs, **fields):
    binary = b"".join(one["data"] for one in inputs if isinstance(one["data"], bytes))
    declared = [{key: value for key, value in one.items() if not isinstance(value, bytes)} for one in inputs]
    head = json.dumps({"inputs": declared, **fields}).encode()
    return {"content": head + binary, "headers": {LENGTH: str(len(head))} if binary else {}}


def infer(server, inputs, **fields):
    return server.http.post(f"{MODEL}/infer", **encoded(inputs, **fields))


def outputs(reply):
    return {output["name"]: output["data"] for output in reply.raise_for_status().json()["outputs"]}


def error_of(reply, status=400):
    """KServe's client loses the message of any other form."""
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/json"), reply.text
    assert list(reply.json()) == ["error"]
    return reply.json()["error"]


def with_value(value):
    return [tensor([*FLAT[:31], value, *FLAT[32:]])]


FORMS = {
    "flat": [tensor()],
    "nested": [tensor(ROWS.tolist())],
    "binary": [tensor(RAW)],
    "whole numbers as JavaScript writes them": [tensor([int(x) if x.is_integer() else x for x in FLAT])],
    "columns in another order": columns()[::-1],
    "columns under other spellings": columns(names=[name.replace("_", " ").title() for name in NAMES]),
    "columns of mixed forms": [
        tensor(ROWS[:, [j]].tolist() if j % 2 else ROWS[:, j].tobytes(), [3, 1], name) for j, name in enumerate(NAMES)
    ],
}
FAULTS = {
    "takes 90 values, not 89": [tensor(FLAT[1:])],
    "takes 60,000,000,000 values, not 90": [tensor(shape=[2 * 10**9, 30])],
    "is 480,000,000,000 bytes, not 720": [tensor(RAW, [2 * 10**9, 30])],
    "takes 2,000,000,000 values, not 3": [one | {"shape": [2 * 10**9]} for one in columns()],
    "of FP32 is 360 bytes, not 720": [tensor(RAW, datatype="FP32")],
    "is 1,000,000,000,000, but 720 bytes are left": [tensor(RAW, size=10**12)],
    "is -8, but 720 bytes are left": [tensor(RAW, size=-8)],
    "8 bytes after the JSON belong to no input": [tensor(RAW + bytes(8), size=720)],
    "takes rows of 30 values": [tensor([FLAT[:29], FLAT[29:60], FLAT[60:]])],
    "[30, 3], but the model takes [-1, 30]": [tensor(shape=[30, 3])],
    "[90], but the model takes [-1, 30]": [tensor(shape=[90])],
    "none negative": [tensor(shape=[-1, 30])],
    "one or two sizes": [tensor(shape=[1, 3, 30])],
    "no rows": [tensor([], [0, 30])],
    "must be FP64, FP32 or an integer type": [tensor(RAW[:180], datatype="FP16")],
    'either "data" or a binary_data_size': [tensor(None)],
    'both "data" and a binary_data_size': [tensor() | {"parameters": {"binary_data_size": 720}}],
    'must contain "inputs"': [],
    "unknown inputs 'input-0'": [tensor(name="input-0")],
    "radius_mean: missing": columns()[1:],
    "radius_mean: named twice": [*columns(), columns()[0]],
    "a column of these cases must be [3]": [*columns()[:-1], columns(ROWS[:2])[-1]],
    "all of the 30 measurements are missing": [tensor(["a"], [1], "id", "BYTES")],
    "'id': the datatype must be BYTES": [tensor(), tensor([1.0] * 3, [3], "id")],
    "not UTF-8 strings": [tensor(), tensor(struct.pack("<I", 2**32 - 1), [3], "id", "BYTES")],
    "row 1, texture_mean: a number is needed, not true or false": with_value(True),
    "row 1, texture_mean: the value is empty": with_value(None),
    "row 1, texture_mean: the value is missing or not finite": with_value(float("nan")),
    "row 1, texture_mean: the value cannot be negative": with_value(-1.0),
    "row 2, fractal_dimension_worst: the value is missing": [tensor(RAW[:-8] + struct.pack("<d", np.inf))],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_models_probabilities(server, form):
    assert outputs(infer(server, FORMS[form]))["malignancy_probability"] == pytest.approx(expected(ROWS), rel=1e-12)


def test_the_outputs_are_those_of_a_batch(server):
    rows = [*ROWS.tolist(), list(named(texture_worst=55).values())]
    batch = server.http.post("/predict/batch", json=rows).json()
    results, reply = batch["results"], infer(server, [tensor(rows, [4, 30])], id="call-1")
    assert (reply.json()["id"], reply.json()["model_version"]) == ("call-1", batch["model_id"])
    assert [output["shape"] for output in reply.json()["outputs"]] == [[4], [4], [4, 2], [4], [4]]
    assert outputs(reply) == {
        **{name: [one[name] for one in results] for name in ("malignancy_probability", "classification", "borderline")},
        "interval": [end for one in results for end in one["interval"]],
        "warnings": ["", "", "", f"{results[3]['warnings'][0]['message']} [outside_training_range]"],
    }
    assert outputs(infer(server, [tensor()], outputs=[{"name": "borderline"}])) == {"borderline": [False, False, True]}


def test_single_precision_keeps_the_training_cases_inside_the_range(server):
    found = outputs(infer(server, [tensor(X.astype("<f4").tobytes(), X.shape, datatype="FP32")]))
    assert found["warnings"] == [""] * 569
    assert found["malignancy_probability"] == pytest.approx(expected(X.astype("<f4")), rel=1e-12)


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_a_400_that_names_it(server, words):
    assert words in error_of(infer(server, FAULTS[words]))


@pytest.mark.parametrize("length", [None, "", "-1", "1e2", "40", "200", "9999", "9" * 5000], ids=lambda x: str(x)[:5])
def test_a_wrong_length_of_the_json_is_blamed_on_its_header(server, length):
    request = encoded([tensor(RAW)]) | {"headers": {} if length is None else {LENGTH: length}}
    assert LENGTH in error_of(server.http.post(f"{MODEL}/infer", **request))


@pytest.mark.usefixtures("slow")
def test_no_damaged_request_gives_a_500(server):
    rng, statuses = random.Random(0), set()
    junk = [None, True, -1, 0, 1, 3, 10**400, 1e308, float("nan"), "", "id", "BYTES", "INT8", "\ud800", [], [[]], {}]

    def damaged(node):
        if not isinstance(node, list | dict) or not node or rng.random() < 0.15:
            return rng.choice(junk)
        node, key = node.copy(), rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        node[key] = damaged(node[key])
        return node

    ids = [tensor(["a", "b", "c"], [3], "id", "BYTES"), tensor(b"\1\0\0\0a" * 3, [3], "id", "BYTES")]
    for _ in range(1000):
        request = encoded([*rng.choice(list(FORMS.values())), rng.choice(ids)], id="a", outputs=[{"name": "warnings"}])
        length = int(request["headers"].get(LENGTH, len(request["content"])))
        head = json.dumps(damaged(json.loads(request["content"][:length]))).encode()
        body = bytearray(head + request["content"][length:])
        if rng.random() < 0.2:
            body[rng.randrange(len(body))] = rng.randrange(256)
        statuses.add(
            server.http.post(f"{MODEL}/infer", content=bytes(body), headers={LENGTH: str(len(head))}).status_code
        )
    assert statuses == {200, 400}


def test_only_the_served_model_and_version_are_found(server):
    model_id = server.http.get("/model").json()["model_id"]
    for method, end in (("GET", ""), ("GET", "/ready"), ("POST", "/infer")):
        assert server.http.request(method, f"{MODEL}/versions/{model_id}{end}", **encoded([tensor()])).is_success
        for other in ("/v2/models/other", f"{MODEL}/versions/1"):
            assert model_id in error_of(server.http.request(method, other + end), 404)
    assert "only POST" in error_of(server.http.get(f"{MODEL}/infer"), 405)
    assert "route does not exist" in error_of(server.http.get("/v2/repository/index"), 404)
    assert server.http.get("/v20").headers["content-type"] == "application/problem+json"


def test_the_limits_hold_and_only_what_was_told_is_counted_and_recorded(tmp_path):
    def ids(*texts):
        return tensor(b"".join(struct.pack("<I", len(text)) + text for text in texts), [3], "id", "BYTES")

    with Server(max_cases=3, max_body_bytes=5000, record=tmp_path / "record") as server:
        assert infer(server, [ids(b"a", "µ".encode(), b"c"), tensor(RAW)]).is_success
        assert "1 of 3" in error_of(infer(server, [*with_value(-1.0), ids(b"d", b"e", b"f")]))
        for inputs in ([tensor(X[:4].tobytes(), [4, 30])], columns(X[:4])):
            assert "limit of 3 cases" in error_of(infer(server, inputs), 413)
        assert "limit of 5,000 bytes" in error_of(infer(server, [tensor(X[:21].tobytes(), [21, 30])]), 413)
        assert "uncompressed" in error_of(server.http.post(f"{MODEL}/infer", headers={"Content-Encoding": "gzip"}), 415)
        assert server.metric("cases_total") == 3
        assert server.metric("refusals_total", code="negative_value") == 1
        assert server.metric("requests_total", route="/v2/models/{name}/infer", status="413") == 3
    rows = parse_csv(run("records", tmp_path / "record").stdout)
    assert [row["id"] for row in rows] == ["a", "µ", "c", "e"]
    assert [float(row["malignancy_probability"]) for row in rows[:3]] == pytest.approx(expected(ROWS))
    assert rows[3]["malignancy_probability"] == ""


def test_a_sites_model_with_no_bootstrap_fits_offers_no_interval(tmp_path):
    path, names, rows = tmp_path / "model.json", ["Area µm^2", "id", "<b>"], ROWS[:, -3:]
    write_own_model(path, names, bootstrap_fits=[])
    offered = ["malignancy_probability", "classification", "warnings"]
    with Server(model=path) as server:
        assert [output["name"] for output in server.http.get(MODEL).json()["outputs"]] == offered
        found = outputs(infer(server, columns(rows, names)[::-1]))
        assert list(found) == offered
        assert found["malignancy_probability"] == pytest.approx(expected(rows, path), rel=1e-12)
        whole = [tensor(np.array([0, 1, 0], "<i2").tobytes(), [3], names[0], "INT16"), *columns(rows, names)[1:]]
        found = outputs(infer(server, whole))
        assert found["malignancy_probability"] == pytest.approx(expected(np.c_[[0, 1, 0], rows[:, 1:]], path))
        assert "'warnings'" in error_of(infer(server, columns(rows, names), outputs=[{"name": "interval"}]))
        assert "'Area px^2'" in error_of(infer(server, columns(rows, ["Area px^2", *names[1:]])))


def test_a_request_built_from_the_metadata_is_scored_by_a_model_with_a_protocol(tmp_path):
    _, probability = write_radiomics_model(tmp_path / "model.json", words=True)
    data = {"features": [0.5, 0, 0, 1, 1, 1, 0, 0], "lens": ["40x"]}
    with Server(model=tmp_path / "model.json") as server:
        listed = server.http.get(MODEL).json()["inputs"]
        inputs = [one | {"shape": [1, *one["shape"][1:]], "data": data[one["name"]]} for one in listed]
        assert outputs(infer(server, inputs))["malignancy_probability"] == [pytest.approx(probability)]
        settings = tensor(["{'binWidth': 10}"], [1], SETTINGS, "BYTES")
        assert "binWidth is 10" in error_of(infer(server, [*inputs, settings]))


@pytest.mark.parametrize("data", [[True, False], b"\x01\x00"], ids=["json", "binary"])
def test_a_category_of_true_and_false_may_be_bool_but_a_number_may_not(tmp_path, data):
    path = tmp_path / "model.json"
    write_true_false_model(path)
    sizes = tensor([0.1, 0.1], [2], "size")
    with Server(model=path) as server:
        found = outputs(infer(server, [sizes, tensor(data, [2], "smoker", "BOOL")]))
        assert found["malignancy_probability"] == pytest.approx(expected([[0.1, 1], [0.1, 0]], path))
        both = [tensor(data, [2], name, "BOOL") for name in ("size", "smoker")]
        assert "the datatype must be FP64" in error_of(infer(server, both))
        assert "BYTES, BOOL" in error_of(infer(server, [sizes, tensor(data, [2], "smoker", "FP16")]))


def test_binary_outputs_are_not_advertised_and_a_request_for_them_gets_json(server):
    assert server.http.get("/v2").json()["extensions"] == []
    reply = infer(server, [tensor(RAW)], parameters={"binary_data_output": True})
    assert LENGTH not in reply.headers
    assert outputs(reply) == outputs(infer(server, [tensor()]))
