"""The request's line in the log, and the path prefix."""

import pytest

from tests.servers import Server, wait_until
from tests.support import named

CASE = {"id": "patient-17", "features": named()}


def test_each_request_is_one_json_line_with_nothing_about_the_patient():
    with Server() as server:
        kept = server.http.post("/predict", json=CASE, headers={"X-Request-ID": "trace-1"})
        made = server.http.post("/predict/batch", json={"cases": [CASE] * 3}, headers={"X-Request-ID": 'a" b'})
        server.http.post("/predict", json={"features": named(**{"patient-17": 13.34})})
        server.http.get("/patient-17?radius=13.34")
        wait_until(lambda: "not_found" in server.log_text())
        lines = [line for line in server.log_lines() if "route" in line]
        assert "patient" not in server.log_text() + server.http.get("/metrics").text
    assert [(line["route"], line["status"], line["cases"], line.get("codes")) for line in lines] == [
        ("/predict", 200, 1, None),
        ("/predict/batch", 200, 3, None),
        ("/predict", 422, 1, ["unknown_feature"]),
        ("other", 404, 0, ["not_found"]),
    ]
    fields = {"time", "level", "request_id", "method", "route", "status", "duration_ms", "model_id", "cases"}
    assert (set(lines[0]), lines[0]["model_id"]) == (fields, kept.json()["model_id"])
    assert kept.headers["x-request-id"] == lines[0]["request_id"] == "trace-1"
    assert made.headers["x-request-id"] == lines[1]["request_id"]
    assert len(lines[1]["request_id"]) == 32


@pytest.mark.parametrize("sent_as", ["/lab/cyto", ""], ids=["prefix passed on", "prefix stripped"])
def test_a_path_prefix(sent_as):
    with Server(root_path="lab/cyto/", api_keys="k") as server:
        assert server.http.get(f"{sent_as}/openapi.json").json()["servers"] == [{"url": "/lab/cyto"}]
        assert server.http.get(f"{sent_as}/static/swagger-ui.css").is_success
        assert server.http.post(f"{sent_as}/predict", json=CASE).status_code == 401
        assert server.http.post(f"{sent_as}/predict", json=CASE, headers={"Authorization": "Bearer k"}).is_success
        assert server.http.get("/lab/cyto").headers["location"] == "/lab/cyto/"
