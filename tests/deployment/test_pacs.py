"""`make pacs-check`: the commands of docs/radiology.md, with the real Orthanc, PyRadiomics and DCMTK."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.deployment.pacs.orthanc import read_report, running_orthanc
from tests.servers import Server, clean_environment, wait_until
from tests.support import ROOT, parse_csv, run

pytestmark = pytest.mark.deployment

INSTALL, TRAIN, RUN = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/radiology.md").read_text(), re.DOTALL)
SERVE, ORTHANC, SEND = (line.split() for line in RUN.splitlines())
KEY = "a-made-up-key-for-the-bridge"


def environment():
    inherited = {name: value for name, value in clean_environment().items() if not name.startswith("BRIDGE_")}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return inherited | {"PATH": path, "BRIDGE_API_KEY": KEY, "OPENBLAS_NUM_THREADS": "1"}


def shell(folder, script):
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A copy of the example, with its environment, the simulated studies and a model."""
    programs = ("python3.11", "Orthanc", "storescu", "dsr2xml", "dciodvfy", "ip")
    missing = [program for program in programs if not shutil.which(program, path=environment()["PATH"])]
    if missing or os.geteuid() != 0:
        reason = f"the PACS check must run as root, with {', '.join(programs)}; not found: {missing}"
        assert not os.environ.get("CI"), reason
        pytest.skip(reason)
    folder = tmp_path_factory.mktemp("pacs")
    for pattern in ("*.py", "*.lua", "*.json", "*.yaml", "*.txt"):
        for file in (ROOT / "examples/pacs").glob(pattern):
            shutil.copy(file, folder)
    shutil.copy(Path(__file__).parent / "pacs/draw_lesions.py", folder)
    shell(folder, f"{INSTALL}\n.venv/bin/python draw_lesions.py .\n{TRAIN}")
    return folder


@pytest.fixture(scope="module")
def extraction(folder):
    return shell(folder, ".venv/bin/python extract.py new")


@pytest.fixture(scope="module")
def offline(folder, extraction):
    """What `cytorisk predict` gives for each new segment, by its id."""
    predicted = run("predict", "-", "--model", folder / "model/model.json", input=extraction.stdout)
    return {row["id"]: row for row in parse_csv(predicted.stdout)}


class Pacs:
    def __init__(self, folder, orthanc):
        self.folder, self.orthanc = folder, orthanc

    def service(self, key=KEY):
        return Server(SERVE[2], self.folder / SERVE[3], port=8000, api_keys=key)

    def find(self, level, **tags):
        return set(self.orthanc.post("/tools/find", json={"Level": level, "Query": tags}).raise_for_status().json())

    def reports(self, patient):
        return self.find("Instance", PatientID=patient, Modality="SR")

    def send(self, patient, *files):
        """Returns the groups of the report that follows, which must be valid and the patient's only one."""
        earlier = self.reports(patient)
        subprocess.run([*SEND[:-1], *(files or ["images", "seg.dcm"])], cwd=self.folder / "new" / patient, check=True)
        (report,) = wait_until(lambda: self.reports(patient) - earlier)
        assert self.reports(patient) == {report}
        path = self.folder / "report.dcm"
        path.write_bytes(self.orthanc.get(f"/instances/{report}/file").raise_for_status().content)
        document, groups = read_report(path)
        assert document.findtext("document/content/container/template/id") == "1500"
        assert document.findtext("patient/name/last") == "Simulé"
        assert len(self.find("Study", PatientID=patient)) == 1
        return groups


@pytest.fixture(scope="module")
def pacs(folder):
    with running_orthanc(ORTHANC, folder, environment()) as orthanc:
        yield Pacs(folder, orthanc)


def assert_scored(group, row):
    assert 1e-6 < group.probability < 1 - 1e-6  # a saturated model would agree on any input
    assert group.probability == pytest.approx(float(row["malignancy_probability"]), rel=1e-9)
    assert group.classification.lower() == row["classification"]
    assert group.model_id == row["model_id"]


def assert_no_result(group, reason):
    assert group.comments.startswith("No result.")
    assert reason in group.comments
    assert group.probability is None
    assert group.classification is None


def test_extraction_measures_what_was_drawn_and_names_what_it_left_out(folder, extraction):
    rows = [row for row in parse_csv(extraction.stdout) if row["patient"] == "several"]
    for row, drawn in zip(rows, json.loads((folder / "drawn.json").read_text()), strict=True):
        assert float(row["original_shape_VoxelVolume"]) == pytest.approx(drawn["volume"])
        assert float(row["original_firstorder_Mean"]) == pytest.approx(drawn["mean"])
    assert "several/seg.dcm#2 was left out: the segment is empty" in extraction.stderr


def test_rounded_positions_do_not_change_the_answer(offline):
    assert offline["rounded/seg.dcm#1"]["malignancy_probability"] == offline["late/seg.dcm#1"]["malignancy_probability"]


@pytest.mark.parametrize(
    ("patient", "reason"),
    [
        ("fractional", "the segmentation is FRACTIONAL"),
        ("flat", "the series must have at least two slices"),
        ("outside", "the segment does not lie on the images' voxels"),
        ("stretched", "the segment does not lie on the images' voxels"),
        ("unregistered", "the segmentation and the images have different frames of reference"),
    ],
)
def test_a_segmentation_that_would_be_misread_is_not_measured(extraction, patient, reason):
    assert f"{patient}/seg.dcm#1 was left out: {reason}" in extraction.stderr


def test_each_segment_gets_the_offline_answer_or_its_own_reason(pacs, offline):
    with pacs.service() as service:
        benign, empty, speck, malignant = groups = pacs.send("several")
        threshold = service.http.get("/model", headers={"Authorization": f"Bearer {KEY}"}).json()["threshold"]
    assert [group.segment for group in groups] == ["1", "2", "3", "4"]
    assert_scored(benign, offline["several/seg.dcm#1"])
    assert_scored(malignant, offline["several/seg.dcm#4"])
    assert [benign.classification, malignant.classification] == ["Benign", "Malignant"]
    assert benign.parameters == f"threshold {100 * threshold:.2f}%"
    assert_no_result(empty, "the segment is empty")
    assert_no_result(speck, "only contains 1 segmented voxel")


def test_a_warning_reaches_the_report(pacs):
    with pacs.service():
        (group,) = pacs.send("unusual")
    assert group.probability is not None
    assert "Warning outside_training_range" in group.comments


def test_a_segmentation_that_arrives_first_is_scored_when_all_its_images_have(pacs, offline):
    first, *others = (pacs.folder / "new/late/images").iterdir()
    with pacs.service():
        assert_no_result(*pacs.send("late", "seg.dcm"), "10 of the 10 segmented images are missing")
        assert_no_result(*pacs.send("late", *others), "1 of the 10 segmented images are missing")
        assert_scored(*pacs.send("late", first), offline["late/seg.dcm#1"])


def test_a_segmentation_that_is_corrected_under_the_same_uid_gets_a_new_answer(pacs, offline):
    with pacs.service():
        (before,) = pacs.send("corrected")
        (after,) = pacs.send("corrected", "again.dcm")
    assert_scored(before, offline["corrected/seg.dcm#1"])
    assert_scored(after, offline["corrected/again.dcm#1"])
    assert before.classification != after.classification


def test_a_changed_bin_width_is_refused(pacs):
    parameters = pacs.folder / "pyradiomics.yaml"
    original = parameters.read_text()
    parameters.write_text(original.replace("binWidth: 25", "binWidth: 10"))
    try:
        with pacs.service():
            (group,) = pacs.send("rebinned")
    finally:
        parameters.write_text(original)
    assert_no_result(group, "different_protocol")
    assert "binWidth" in group.comments


def test_a_service_that_is_down_leaves_no_earlier_answer(pacs, offline):
    with pacs.service():
        assert_scored(*pacs.send("down"), offline["down/seg.dcm#1"])
    assert_no_result(*pacs.send("down", "seg.dcm"), "The service is unavailable")


def test_a_wrong_key_is_reported_without_the_key(pacs):
    with pacs.service(key="another-made-up-key"):
        (group,) = pacs.send("keyed")
    assert_no_result(group, "unauthorized")
    assert KEY not in group.comments


def test_a_segmentation_without_references_or_patient_details_still_gets_a_report(pacs):
    assert_no_result(*pacs.send("stripped"), "exactly one series")


def test_a_report_that_is_up_to_date_is_kept(pacs):
    """Storing a report starts the bridge again, so this is what ends the cycle."""
    pacs.send("stripped")
    (report,) = pacs.reports("stripped")
    stored = pacs.orthanc.get(f"/instances/{report}").json()["FileUuid"]
    study = pacs.orthanc.get(f"/instances/{report}/study").json()["ID"]
    assert shell(pacs.folder, f".venv/bin/python bridge.py {study}").stderr == ""
    assert pacs.orthanc.get(f"/instances/{report}").json()["FileUuid"] == stored
