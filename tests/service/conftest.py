import pytest

from tests.servers import Server
from tests.service.browsing import write_findings_model


@pytest.fixture(scope="module")
def clinic_server(tmp_path_factory):
    """A model of radiomics and findings, which imputes."""
    path = tmp_path_factory.mktemp("findings") / "model.json"
    write_findings_model(path, imputes=True)
    with Server(model=path) as server:
        yield server
