import json
from types import SimpleNamespace

import pytest

from cytorisk.model.file import BUNDLED_MODEL
from tests.servers import Server
from tests.service.category_model import write_radiomics_model
from tests.support import NAMES, ROOT, X, write_own_model

# Each would break some language's identifier, comment or string, and two differ only in their spaces.
ODD_NAMES = ["Area µm^2", "<b>", "two  spaces", "two spaces", 'class */ "\\u']
ODD_FIT = {"intercept": -12.0, "coefficients": [1.0, 2.0, 40.0, 12.0, 8.0]}


@pytest.fixture(scope="module", params=["bundled", "bundled-key", "own", "own-key"])
def site(request, tmp_path_factory):
    """A running service, with WDBC's 569 cases as its model takes them. `bad` is the first with one value spoiled."""
    kind, _, key = request.param.partition("-")
    model, names = BUNDLED_MODEL, NAMES
    if kind == "own":
        model, names = tmp_path_factory.mktemp("own") / "model.json", ODD_NAMES
        write_own_model(model, names, **ODD_FIT)
    cases = X[:, -len(names) :]
    with Server(model=model, api_keys=key) as server:
        server.http.headers.update({"Authorization": f"Bearer {key}"} if key else {})
        yield SimpleNamespace(
            url=server.url,
            http=server.http,
            key=key,
            model=model,
            names=names,
            cases=cases,
            bad=[-1e6, *cases[0, 1:].tolist()],
            named=lambda values: dict(zip(names, map(float, values), strict=True)),
        )


@pytest.fixture(scope="module")
def radiomics_site(request, tmp_path_factory):
    """A service whose model checks PyRadiomics' settings. "words" adds categories and a protocol column."""
    model = tmp_path_factory.mktemp("radiomics") / "model.json"
    case, probability = write_radiomics_model(model, words=request.param == "words")
    with Server(model=model) as server:
        yield SimpleNamespace(url=server.url, http=server.http, case=case, probability=probability)


@pytest.fixture(scope="module")
def sparse_site():
    """A service whose model has optional features, with a whole case and one that lacks too many for an interval."""
    model = ROOT / "tests/released/model-format-3.json"
    released = json.loads(model.with_name("answers-format-3.json").read_text())
    whole, sparse = released[0], released[-1]
    assert whole["answer"]["interval"]
    assert sparse["answer"]["interval"] is None
    with Server(model=model) as server:
        yield SimpleNamespace(
            url=server.url,
            http=server.http,
            model=json.loads(model.read_text()),
            cases=[whole["features"], sparse["features"]],
            answers=[whole["answer"], sparse["answer"]],
        )
