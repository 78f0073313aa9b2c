"""What the FHIR resources say. tests/clients has the validators of their form."""

from datetime import datetime

import pytest

from tests.servers import Server
from tests.support import X, expected, named, write_own_model

FHIR = "application/fhir+json"


def post(server, case, path="/predict", **headers):
    return server.http.post(path, json=case, headers={"Accept": FHIR, **headers})


def components(observation, system):
    return [
        (part["code"]["coding"][0]["code"], next(value for key, value in part.items() if key.startswith("value")))
        for part in observation["component"]
        if part["code"]["coding"][0]["system"] == f"urn:cytorisk:{system}"
    ]


def percent(probability):
    return {"value": pytest.approx(100 * probability), "unit": "%", "system": "http://unitsofmeasure.org", "code": "%"}


@pytest.mark.parametrize(("row", "snomed"), [(0, "21594007"), (19, "30807003"), (81, "21594007")])
def test_the_observation_says_what_the_json_answer_says(server, row, snomed):
    case = {"id": "slide_7", "features": named(row)}
    answer, reply = server.http.post("/predict", json=case).json(), post(server, case)
    observation = reply.json()
    assert (reply.headers["content-type"], observation["status"]) == (FHIR, "preliminary")
    assert observation["code"]["coding"][0]["code"] == "111047"
    assert observation["valueQuantity"] == percent(expected(X[row]))
    assert observation["identifier"][0]["value"] == "slide_7"
    assert observation["device"]["identifier"]["value"] == answer["model_id"]
    assert observation["note"] == [{"text": server.http.get("/model").json()["intended_use"]}]
    assert datetime.fromisoformat(observation["issued"]).tzinfo
    results = dict(components(observation, "result"))
    assert results.pop("classification")["coding"][0]["code"] == snomed
    assert results == {
        "threshold": percent(answer["threshold"]),
        "interval": {"low": percent(answer["interval"][0]), "high": percent(answer["interval"][1])},
        "borderline": row == 81,
        "baseline-log-odds": {"value": answer["baseline_log_odds"]},
    }
    for system, field in (("feature", "value"), ("contribution", "contribution")):
        assert components(observation, system) == [
            (feature["name"], {"value": feature[field]}) for feature in answer["active_features"]
        ]


def test_each_warning_is_a_component_and_a_note(server):
    case = {"features": named(texture_mean=45, texture_worst=55)}
    warnings = [warning["message"] for warning in server.http.post("/predict", json=case).json()["warnings"]]
    observation = post(server, case).json()
    assert len(warnings) == 2
    assert [value for code, value in components(observation, "result") if code == "warning"] == warnings
    assert [note["text"] for note in observation["note"][1:]] == warnings


@pytest.mark.parametrize(("sent", "filed"), [(0, ["0"]), (" a", [" a"]), ("a\0", ["a\\x00"]), (None, []), (" ", [])])
def test_the_cases_id_is_an_identifier_unless_it_is_blank(server, sent, filed):
    observation = post(server, {"id": sent, "features": named()}).json()
    assert [identifier["value"] for identifier in observation.get("identifier", ())] == filed


def test_an_error_is_an_operation_outcome_with_the_problems_status_and_errors(server):
    case = {"features": named(texture_mean=None, area_se=-1)}
    errors, reply = server.http.post("/predict", json=case).json()["errors"], post(server, case)
    assert (reply.status_code, reply.headers["content-type"], len(errors)) == (422, FHIR, 2)
    assert [
        (issue["severity"], issue["code"], issue["details"]["coding"][0]["code"], issue["details"]["text"])
        for issue in reply.json()["issue"]
    ] == [("error", "invalid", error["code"], error["message"]) for error in errors]


def test_keys_limits_and_metrics_hold():
    with Server(api_keys="k", max_body_bytes=2000) as server:
        replies = [post(server, named())]
        replies += [post(server, case, Authorization="Bearer k") for case in ("x" * 2000, named())]
        assert [reply.status_code for reply in replies] == [401, 413, 200]
        assert [reply.json()["issue"][0]["code"] for reply in replies[:2]] == ["login", "too-long"]
        metrics = server.http.get("/metrics", headers={"Authorization": "Bearer k"}).text
        assert 'cytorisk_cases_total{classification="malignant"} 1.0' in metrics


@pytest.mark.parametrize(
    ("accept", "chosen"),
    [
        ("application/fhir+xml, application/fhir+json; fhirVersion=4.0", FHIR),
        (f"{FHIR};q=0.5, application/json", "application/json"),
        ("application/*", "application/json"),
    ],
)
def test_fhir_is_given_only_to_a_caller_that_prefers_it(server, accept, chosen):
    assert post(server, named(), Accept=accept).headers["content-type"] == chosen


def test_a_batch_is_never_fhir(server):
    assert post(server, [named()], "/predict/batch").headers["content-type"] == "application/json"
    assert post(server, [], "/predict/batch").headers["content-type"] == "application/problem+json"


def test_a_sites_names_stay_apart_and_stay_text_and_no_interval_is_made_up(tmp_path):
    path, names = tmp_path / "model.json", ["a b", "a  b", "<b> µ"]
    write_own_model(path, names, bootstrap_fits=[], coefficients=[1.0, 2.0, 3.0], cautions=["Few cases."])
    with Server(model=path) as server:
        observation = post(server, [0.1, 0.3, 0.5]).json()
    assert observation["valueQuantity"] == percent(expected([0.1, 0.3, 0.5], path))
    assert dict(components(observation, "feature")) == {
        "a%20b": {"value": 0.1},
        "a%20%20b": {"value": 0.3},
        "%3Cb%3E%20%C2%B5": {"value": 0.5},
    }
    assert not {"interval", "borderline"} & dict(components(observation, "result")).keys()
    _, caution, warning = (note["text"] for note in observation["note"])
    assert caution == "Few cases."
    assert warning.startswith("\\<b> µ: outside the range")
