"""Two FHIR validators, as neither finds every fault."""

import pytest

from tests.clients.peers import PROGRAMS, Peer

pytestmark = pytest.mark.deployment
MEDPLUM = ["@medplum/core@5.2.13", "@medplum/definitions@5.2.13"]
VALIDATORS = {
    "medplum": ["node", PROGRAMS / "validate_fhir.cjs"],
    "fhir.resources": ["python", PROGRAMS / "validate_fhir.py"],
}


@pytest.fixture(scope="module")
def peer():
    peer = Peer("fhir")
    options = ["--no-save", "--no-package-lock", "--no-audit", "--no-fund", "--no-update-notifier", "--ignore-scripts"]
    peer.run("npm", "install", "--prefix", peer.folder, *options, *MEDPLUM)
    return peer


@pytest.fixture(scope="module")
def resources(site):
    def post(values, case_id=None, **headers):
        case = {"id": case_id, "features": site.named(values)}
        return site.http.post("/predict", json=case, headers={"Accept": "application/fhir+json", **headers}).json()

    found = {
        "scored": post(site.cases[81], "slide_82 / µ"),
        "nearly certain": post(site.cases[461], 7),
        "warned": post(site.cases.max(axis=0) * 1.05, " \t"),
        "control characters": post(site.cases[19], " a\0b\n"),
        "refused": post(site.bad),
        "wrong key": post(site.bad, Authorization="Bearer wrong"),
    }
    assert [resource["resourceType"] for resource in found.values()] == ["Observation"] * 4 + ["OperationOutcome"] * 2
    assert any(part["code"]["text"] == "Warning" for part in found["warned"]["component"])
    return found


@pytest.mark.parametrize("validator", VALIDATORS)
def test_it_accepts_our_resources_and_rejects_broken_ones(peer, resources, validator):
    scored = resources["scored"]
    # By the element that the validator must name.
    broken = {
        "status": {name: value for name, value in scored.items() if name != "status"},
        "issued": scored | {"issued": "2024-02-01T12:00:00"},
        "coding": scored | {"code": {"coding": [{"code": "two  spaces"}]}},
        "severity": resources["refused"] | {"issue": [{"code": "invalid"}]},
    }
    faults = peer.ask(*VALIDATORS[validator], job=resources | broken, cwd=peer.folder)
    assert {name: faults[name] for name in resources} == dict.fromkeys(resources)
    for element in broken:
        assert element in (faults[element] or ""), element
