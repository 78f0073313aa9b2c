"""Who may call, and what they are told of a fault of ours."""

import asyncio
import re
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from fastapi import FastAPI
from fastapi.routing import iter_route_contexts

from cytorisk.model.file import BUNDLED_MODEL, read_model_file
from cytorisk.model.scorer import Scorer
from service.app import create_app
from service.state.settings import ServiceSettings
from tests.servers import Server
from tests.support import ROOT, named

CASE = {"id": "patient-17", "features": named()}


def test_keys_guard_the_data_routes_before_any_body_is_read(tmp_path):
    (tmp_path / "keys").write_text("\ufeffthird-secret\r\n")
    with Server("--api-keys-file", tmp_path / "keys", api_keys="first-secret, second-secret", workers=2) as server:
        for path in ("/model", "/model/coefficients", "/metrics"):
            for offered in ("Bearer", "Bearer first", "Basic first-secret", "first-secret"):
                assert server.http.get(path, headers={"Authorization": offered}).status_code == 401
            for key in ("first-secret", "second-secret", "third-secret"):
                assert server.http.get(path, headers={"Authorization": f"bearer {key}"}).is_success
        for path in ("/predict", "/predict/batch", "/%70redict"):
            with server.start_post(path, 1000, "Expect: 100-continue") as connection:
                assert connection.recv(12) == b"HTTP/1.1 401"
        assert all(server.http.get(path).is_success for path in ("/health/live", "/health/ready", "/", "/docs"))
        assert "secret" not in server.log_text()


def test_only_the_probes_the_pages_files_and_the_api_docs_are_open(monkeypatch):
    apps = []
    monkeypatch.setattr("service.app.FastAPI", lambda **options: apps.append(FastAPI(**options)) or apps[0])
    create_app(ServiceSettings(), read_model_file(BUNDLED_MODEL), {})
    calls = {
        (method, re.sub(r"{.*?}", "x", route.path))
        for route in iter_route_contexts(apps[0].routes)
        for method in route.methods
    }
    assert {("POST", "/predict"), ("POST", "/v2/models/x/versions/x/infer")} < calls
    with Server(api_keys="k") as server:
        found = {path for method, path in calls if server.http.request(method, path).status_code != 401}
        assert server.http.get("/a-route-added-later").status_code == 401
    probes = {f"{prefix}/health/{probe}" for prefix in ("", "/v2") for probe in ("live", "ready")}
    files = {f"/static/{file.name}" for file in (ROOT / "service/static").iterdir() if file.suffix != ".html"}
    docs = {"/docs", "/openapi.json", "/static/swagger-ui-bundle.js", "/static/swagger-ui.css"}
    assert found == {"/", *probes, *files, *docs}


def test_cors_is_off_unless_origins_are_named(server):
    def allowed(server, origin):
        return server.http.post("/predict", headers={"Origin": origin}).headers.get("access-control-allow-origin")

    assert allowed(server, "https://lab.example") is None
    with Server(cors_origins="https://lab.example", api_keys="k") as open_to_one:
        assert allowed(open_to_one, "https://lab.example") == "https://lab.example"
        assert allowed(open_to_one, "https://other.example") is None
        preflight = {"Origin": "https://lab.example", "Access-Control-Request-Method": "POST"}
        assert open_to_one.http.options("/predict", headers=preflight).is_success


@pytest.mark.parametrize(("path", "body"), [("/predict", CASE), ("/predict/batch", {"cases": [CASE]})])
def test_a_fault_of_ours_is_a_problem_document_that_quotes_nothing(monkeypatch, path, body):
    monkeypatch.setattr(Scorer, "score", lambda *_, **__: int("13.34"))

    async def post():
        transport = httpx.ASGITransport(create_app(ServiceSettings(), read_model_file(BUNDLED_MODEL), {}))
        return await httpx.AsyncClient(transport=transport).post(f"http://127.0.0.1{path}", json=body)

    with ThreadPoolExecutor() as pool:
        response = pool.submit(asyncio.run, post()).result()
    assert (response.status_code, response.json()["errors"][0]["code"]) == (500, "internal_error")
    assert "13.34" not in response.text
