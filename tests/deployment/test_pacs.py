"""`make pacs-check`: the commands of docs/radiology.md, with the real Orthanc, PyRadiomics and DCMTK."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

from tests.deployment.pacs.orthanc import read_report, running_orthanc
from tests.servers import Server, clean_environment, wait_until
from tests.support import QUICK, ROOT, parse_csv, run

pytestmark = pytest.mark.deployment

INSTALL, TRAIN, RUN = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/radiology.md").read_text(), re.DOTALL)
SERVE, ORTHANC, SEND = (line.split() for line in RUN.splitlines())
KEY = "a-made-up-key-for-the-bridge"
FEATURE_CLASSES = dict.fromkeys(["shape", "firstorder", "glcm", "glrlm", "glszm", "gldm", "ngtdm"])
EXTRACTIONS = {
    "wavelets": {"imageType": {"Original": {}, "Wavelet": {}}},
    "force2D": {"imageType": {"Original": {}, "Wavelet": {}}, "setting": {"force2D": True}},
    "resampling": {"setting": {"resampledPixelSpacing": [1, 1.5, 2]}},
}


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
    programs = ("python3.11", "Orthanc", "storescu", "dcmcjpeg", "dsr2xml", "dciodvfy", "ip", "curl")
    missing = [program for program in programs if not shutil.which(program, path=environment()["PATH"])]
    if missing or os.geteuid() != 0:
        reason = f"the PACS check must run as root, with {', '.join(programs)}; not found: {missing}"
        assert not os.environ.get("CI"), reason
        pytest.skip(reason)
    folder = tmp_path_factory.mktemp("pacs")
    for pattern in ("*.py", "*.lua", "*.json", "*.yaml", "*.txt"):
        for file in (ROOT / "examples/pacs").glob(pattern):
            shutil.copy(file, folder)
    for program in ("draw_lesions.py", "measure_with_itk.py"):
        shutil.copy(Path(__file__).parent / "pacs" / program, folder)
    shell(folder, f"{INSTALL}\n.venv/bin/python draw_lesions.py .\n{TRAIN}")
    return folder


@contextmanager
def other_parameters(folder, text):
    path = folder / "pyradiomics.yaml"
    original = path.read_text()
    path.write_text(text)
    try:
        yield
    finally:
        path.write_text(original)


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
        self.folder = folder
        self.orthanc = orthanc

    def service(self, key=KEY, model=SERVE[3]):
        return Server(SERVE[2], self.folder / model, port=8000, api_keys=key)

    def find(self, level, **tags):
        return set(self.orthanc.post("/tools/find", json={"Level": level, "Query": tags}).raise_for_status().json())

    def reports(self, patient):
        return self.find("Instance", PatientID=patient, Modality="SR")

    def send(self, patient, *files):
        """Returns the groups of the report that follows."""
        earlier = self.reports(patient)
        subprocess.run([*SEND[:-1], *(files or ["images", "seg.dcm"])], cwd=self.folder / "new" / patient, check=True)
        wait_until(lambda: self.reports(patient) - earlier)
        return self.groups(patient)

    def groups(self, patient):
        """Returns the groups of the patient's only report, which must be valid."""
        (report,) = self.reports(patient)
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


@pytest.mark.parametrize("settings", EXTRACTIONS)
def test_every_feature_is_that_of_pyradiomics_on_itks_reading(folder, settings):
    with other_parameters(folder, json.dumps(EXTRACTIONS[settings] | {"featureClass": FEATURE_CLASSES})):
        rows = parse_csv(shell(folder, ".venv/bin/python extract.py elongated").stdout)
        reference = json.loads(shell(folder, ".venv/bin/python measure_with_itk.py elongated").stdout)
    assert [row["patient"] for row in rows] == ["axial", "coronal", "oblique", "sagittal"]
    for row in rows:
        wanted = reference[row["patient"]]
        assert len(wanted) >= 107
        diameters = {round(wanted[f"original_shape_Maximum2DDiameter{axis}"]) for axis in ("Slice", "Column", "Row")}
        assert len(diameters) == 3  # otherwise swapped axes would not show
        found = {name: float(row[name]) for name in row if name.startswith(("original_", "wavelet"))}
        assert found == pytest.approx(wanted, rel=1e-9), row["patient"]


@pytest.mark.parametrize("patient", ["rounded", "wobbly", "jpeg", "mapped"])
def test_rounding_compression_and_a_value_mapping_do_not_change_the_answer(offline, patient):
    plain = float(offline["late/seg.dcm#1"]["malignancy_probability"])
    assert float(offline[f"{patient}/seg.dcm#1"]["malignancy_probability"]) == pytest.approx(plain, rel=1e-9)


def test_each_slice_has_its_own_rescale(extraction):
    highest = {row["patient"]: float(row["original_firstorder_Maximum"]) for row in parse_csv(extraction.stdout)}
    assert highest["rescaled"] == highest["late"] + 0.5


@pytest.mark.parametrize(
    ("patient", "reason"),
    [
        ("fractional", "the segmentation is FRACTIONAL"),
        ("labelmap", "the segmentation is LABELMAP"),
        ("tilted", "the slices are unevenly spaced, or the gantry was tilted"),
        ("uneven", "the slices are unevenly spaced, or the gantry was tilted"),
        ("turned", "the slices differ in orientation or in pixel spacing"),
        ("zoomed", "the slices differ in orientation or in pixel spacing"),
        ("inverted", "the images are MONOCHROME1"),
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


def test_a_deleted_segmentation_loses_its_report(pacs, offline):
    def delete_segmentation():
        (seg,) = pacs.find("Instance", PatientID="redrawn", Modality="SEG")
        pacs.orthanc.delete(f"/instances/{seg}").raise_for_status()

    with pacs.service():
        assert_scored(*pacs.send("redrawn"), offline["redrawn/seg.dcm#1"])
        delete_segmentation()
        assert_scored(*pacs.send("redrawn", "again.dcm"), offline["redrawn/again.dcm#1"])
        pacs.send("redrawn", "again.dcm")  # Orthanc reports the overwritten file as deleted
    (report,) = pacs.reports("redrawn")
    (series,) = pacs.find("Series", PatientID="redrawn", Modality="SR")
    change = {"Replace": {"SeriesDescription": "Another program's report"}}
    pacs.orthanc.post(f"/series/{series}/modify", json=change).raise_for_status()
    others = pacs.reports("redrawn") - {report}
    assert len(others) == 1
    # Now no later arrival can start the bridge, so the deletion itself must.
    wait_until(lambda: pacs.orthanc.get(f"/instances/{report}/study").json()["IsStable"])
    shell(pacs.folder, "sleep 1; flock bridge.lock true")
    delete_segmentation()
    wait_until(lambda: pacs.reports("redrawn") == others)


def test_the_report_names_the_segment_as_the_segmentation_does(pacs):
    (group,) = pacs.send("tracked")
    assert group.tracking_id == "L-7"
    assert group.tracking_uid == "2.25.7"
    assert "Segment label: Nódulo" in group.comments


def test_a_jpeg_lossless_series_is_scored(pacs, offline):
    with pacs.service():
        assert_scored(*pacs.send("jpeg", "--propose-lossless", "images", "seg.dcm"), offline["late/seg.dcm#1"])
    image = pacs.find("Instance", PatientID="jpeg", Modality="CT").pop()
    assert pacs.orthanc.get(f"/instances/{image}/metadata/TransferSyntax").text == "1.2.840.10008.1.2.4.70"


def test_a_label_map_gets_a_valid_report_without_a_result(pacs):
    """This DCMTK does not know the class, so the file is uploaded."""
    pacs.orthanc.post("/instances", content=(pacs.folder / "new/labelmap/seg.dcm").read_bytes()).raise_for_status()
    wait_until(lambda: pacs.reports("labelmap"))
    background, lesion = pacs.groups("labelmap")
    assert_no_result(background, "the segmentation is LABELMAP")
    assert_no_result(lesion, "the segmentation is LABELMAP")


def test_a_model_that_does_not_record_its_axes_needs_the_operators_word(pacs):
    rows = parse_csv((pacs.folder / "cases.csv").read_text())
    pd.DataFrame(rows).drop(columns="image_reader").to_csv(pacs.folder / "undeclared.csv", index=False)
    train = "cytorisk train undeclared.csv --labels diagnoses.csv --feature 'original_*' --out undeclared"
    shell(pacs.folder, f"{train} {' '.join(QUICK)}")
    model_id = json.loads((pacs.folder / "undeclared/model.json").read_text())["model_id"]

    def run_bridge(itk_model_id):
        (study,) = pacs.find("Study", PatientID="undeclared")
        (report,) = pacs.reports("undeclared")
        delete = f"curl -fsS -X DELETE {pacs.orthanc.base_url}/instances/{report}"
        bridge = f"BRIDGE_ITK_MODEL_ID={itk_model_id} .venv/bin/python bridge.py {study}"
        shell(pacs.folder, f"flock bridge.lock sh -ec '{delete}; {bridge}'")
        return pacs.groups("undeclared")

    with pacs.service(model="undeclared/model.json"):
        assert_no_result(*pacs.send("undeclared"), f"BRIDGE_ITK_MODEL_ID={model_id}")
        assert_no_result(*run_bridge("another-model"), "--protocol image_reader")
        (group,) = run_bridge(model_id)
    assert group.probability is not None
    assert group.model_id == model_id


def test_a_changed_bin_width_is_refused(pacs):
    changed = (pacs.folder / "pyradiomics.yaml").read_text().replace("binWidth: 25", "binWidth: 10")
    with other_parameters(pacs.folder, changed), pacs.service():
        (group,) = pacs.send("rebinned")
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
