"""Clients generated from the live OpenAPI document.

They need a JDK, Debian's libgeronimo-annotation-1.3-spec-java, and micromamba to install .NET.
"""

import json
import os
import shutil

import pytest

from tests.clients.peers import PROGRAMS, Peer, dotnet
from tests.service.category_model import SETTINGS
from tests.support import expected

pytestmark = pytest.mark.deployment
ANNOTATIONS = "/usr/share/java/geronimo-annotation-1.3-spec.jar"


def java(peer, document, folder, program):
    # The option only drops a library that Maven alone could fetch. The generator's own jar holds Jackson.
    options = ["-g", "java", "--library", "native", "--additional-properties", "openApiNullable=false"]
    peer.run("openapi-generator-cli", "generate", *options, "-i", document, "-o", folder)
    (jackson,) = peer.folder.glob("lib/*/site-packages/openapi_generator_cli/*.jar")
    libraries = os.pathsep.join(map(str, ["classes", jackson, ANNOTATIONS]))
    sources = [*folder.glob("src/main/**/*.java"), PROGRAMS / f"{program}.java"]
    peer.run("javac", "-encoding", "UTF-8", "-proc:none", "-cp", libraries, "-d", "classes", *sources, cwd=folder)
    return "java", "-cp", libraries, program


def python(peer, document, folder, program):
    options = ["--meta", "none", "--fail-on-warning", "--output-path", folder / "generated"]
    peer.run("openapi-python-client", "generate", "--url", document, *options)
    return "python", shutil.copy(PROGRAMS / f"{program}.py", folder)


def csharp(peer, document, folder, program):
    peer.run("openapi-generator-cli", "generate", "-g", "csharp", "-i", document, "-o", folder)
    for suffix in ("cs", "csproj"):
        shutil.copy(PROGRAMS / f"{program}.{suffix}", folder)
    command = dotnet()
    options = ["--disable-build-servers", "--source", folder, "--output", "built"]
    peer.run(*command, "build", f"{program}.csproj", *options, cwd=folder)
    return *command, f"built/{program}.dll"


@pytest.mark.parametrize("site", ["bundled", "own-key"], indirect=True)
@pytest.mark.parametrize(("generate", "program"), [(java, "UseGenerated"), (python, "use_generated")])
def test_a_generated_client_scores_tells_refusals_apart_and_reads_the_model(site, generate, program, tmp_path):
    peer, model = Peer("generators"), json.loads(site.model.read_text())
    cases = [{"id": "µ-82", "features": site.named(site.cases[81])}, {"features": site.named(site.bad)}]
    reply = site.http.post("/predict/batch", json={"cases": cases}).json()
    scored, refused = reply["results"]
    # As a later release might answer.
    refused["errors"][0]["code"], refused["new_field"] = "new_code", 1
    job = {"url": site.url, "key": site.key, "cases": cases, "later_reply": reply}

    seen = peer.ask(*generate(peer, f"{site.url}/openapi.json", tmp_path, program), job=job, cwd=tmp_path)

    probability = pytest.approx(expected(site.cases[81], site.model), rel=1e-12)
    assert seen == {
        "one": ["µ-82", probability, scored["interval"], scored["classification"]],
        "batch": [["scored", probability], ["refused", site.names[0]]] * 2,
        "problem": [422, site.names[0]],
        "card": [model["model_id"], site.names, model["performance"]["auc"]["estimate"]],
        "intercept": model["intercept"],
        "ready": model["model_id"],
        "later_code": "new_code",
    }


@pytest.mark.parametrize(
    ("radiomics_site", "generate", "program"),
    [("numbers", java, "UseSettings"), ("words", java, "UseSettings"), ("words", csharp, "UseSettings")],
    indirect=["radiomics_site"],
)
def test_a_generated_client_sends_settings_and_categories(radiomics_site, generate, program, tmp_path):
    site = radiomics_site
    peer = Peer("generators")
    outcomes = [
        ({}, pytest.approx(site.probability)),
        ({SETTINGS: {"binWidth": 25}}, pytest.approx(site.probability)),
        ({SETTINGS: "{'binWidth': 10}"}, "different_protocol binWidth"),
        ({"size": "large"}, "not_a_number size"),  # its echo is null
    ]
    if "margin" in site.case:
        outcomes += [({"margin": "rough"}, "unknown_category margin"), ({"lens": "10x"}, "different_protocol lens")]
    command = generate(peer, f"{site.url}/openapi.json", tmp_path, program)
    job = {"url": site.url, "cases": [site.case | change for change, _ in outcomes]}

    seen = peer.ask(*command, job=job, cwd=tmp_path)

    assert seen["one"] == pytest.approx(site.probability)
    assert seen["batch"] == [outcome for _, outcome in outcomes] * 2
    assert seen["model"] == site.http.get("/model").json()["model_id"]


@pytest.mark.parametrize(("generate", "program"), [(java, "UseOptional"), (python, "use_optional")])
def test_a_generated_client_leaves_out_optional_features_and_reads_the_card(sparse_site, generate, program, tmp_path):
    peer, model, (whole, sparse) = Peer("generators"), sparse_site.model, sparse_site.cases
    if generate is python:  # Java's map holds only numbers and null
        whole = whole | {"hospital": "North"}
    cases = [whole, sparse, dict.fromkeys(model["features"]) | sparse]
    command = generate(peer, f"{sparse_site.url}/openapi.json", tmp_path, program)

    seen = peer.ask(*command, job={"url": sparse_site.url, "cases": cases}, cwd=tmp_path)

    answers = [
        [pytest.approx(answer["malignancy_probability"]), answer["interval"] and pytest.approx(answer["interval"])]
        for answer in [*sparse_site.answers, sparse_site.answers[1]]
    ]
    assert seen == {
        "single": answers,
        "batch": answers,
        "required": model["required_features"],
        "specificity": model["operating_points"][0]["specificity"]["estimate"],
        "site_auc": model["sites"]["by_site"][0]["auc"]["estimate"],
        "fill": model["preprocessing"][model["features"][0]]["fill"],
    }
