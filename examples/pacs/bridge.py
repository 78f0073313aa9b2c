"""Give each segmentation in one of Orthanc's studies an up-to-date report: `bridge.py STUDY_ID`."""

import logging
import os
import sys
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
from pydicom import Dataset, dcmread
from pydicom.uid import generate_uid

from measure import READER_COLUMN, measure, source_series
from report import DESCRIPTION, Answer, build_report

ORTHANC = os.environ.get("BRIDGE_ORTHANC_URL", "http://127.0.0.1:8042")
SERVICE = os.environ.get("BRIDGE_SERVICE_URL", "http://127.0.0.1:8000")
API_KEY = os.environ.get("BRIDGE_API_KEY", "").strip()
# The id of a model that does not record its image reader, but that the operator knows was trained with ITK's axes.
ITK_MODEL_ID = os.environ.get("BRIDGE_ITK_MODEL_ID", "").strip()


class RefusalError(Exception):
    """The case must not be scored, for the reason that the message gives."""


def call_service(method: str, route: str, body: object = None) -> dict[str, Any]:
    headers = {"Authorization": f"Bearer {API_KEY}"} if API_KEY else {}
    response = httpx.request(method, SERVICE + route, json=body, headers=headers, timeout=30)
    if response.is_client_error and response.headers.get("Content-Type") == "application/problem+json":
        errors = "; ".join(f"{error['code']}: {error['message']}" for error in response.json()["errors"])
        raise RefusalError(f"The service refused the case. {errors}")
    return dict(response.raise_for_status().json())


def predict(case_id: str, features: dict[str, str]) -> dict[str, Any]:
    """Return the prediction, but only from a model whose training images were read as these were."""
    model = call_service("GET", "/model")
    if READER_COLUMN not in model["protocol_columns"]:
        if model["model_id"] != ITK_MODEL_ID:
            raise RefusalError(
                f"The model may have been trained with other image axes. Run extract.py again, and train with "
                f"--protocol {READER_COLUMN}. If it was trained with ITK's axes, set "
                f"BRIDGE_ITK_MODEL_ID={model['model_id']} instead."
            )
        del features[READER_COLUMN]
    return call_service("POST", "/predict", {"id": case_id, "features": features})


def score(seg: Dataset, number: int, files: list[Path]) -> Answer:
    try:
        features = measure(seg, number, files)
    except Exception as error:  # whatever went wrong, the reader must be told
        return f"The segment could not be measured: {error}"
    try:
        return predict(f"{seg.SOPInstanceUID}#{number}", features)
    except RefusalError as refusal:
        return str(refusal)
    except (httpx.HTTPError, ValueError) as error:
        return f"The service is unavailable ({type(error).__name__}). Send the segmentation again later."


def find(orthanc: httpx.Client, study: str, **tags: str | None) -> list[dict[str, Any]]:
    """Return the instances of the study's series that have these tags."""
    instances = []
    for series in orthanc.get(f"/studies/{study}/series").json():
        if tags.items() <= series["MainDicomTags"].items():
            instances += orthanc.get(f"/series/{series['ID']}/instances").json()
    return instances


def download(orthanc: httpx.Client, instance: dict[str, Any], folder: str) -> Path:
    path = Path(folder, instance["ID"])
    path.write_bytes(orthanc.get(f"/instances/{instance['ID']}/file").content)
    return path


def report_series_uid(seg_instance: dict[str, Any]) -> str:
    return str(generate_uid(entropy_srcs=["cytorisk", seg_instance["MainDicomTags"]["SOPInstanceUID"]]))


def update_report(orthanc: httpx.Client, study: str, seg_instance: dict[str, Any], folder: str) -> None:
    seg = dcmread(download(orthanc, seg_instance, folder))
    sources = find(orthanc, study, SeriesInstanceUID=source_series(seg))
    series_uid = report_series_uid(seg_instance)
    # A file gets a new FileUuid each time that it is stored, so this UID changes whenever any input does.
    report_uid = generate_uid(entropy_srcs=sorted(stored["FileUuid"] for stored in [seg_instance, *sources]))
    for earlier in find(orthanc, study, SeriesInstanceUID=series_uid):
        if earlier["MainDicomTags"]["SOPInstanceUID"] == report_uid:
            return
        orthanc.delete(f"/instances/{earlier['ID']}")
    files = [download(orthanc, source, folder) for source in sources]
    answers = {segment.SegmentNumber: score(seg, segment.SegmentNumber, files) for segment in seg.SegmentSequence}
    report = BytesIO()
    build_report(seg, answers, series_uid, report_uid).save_as(report)
    orthanc.post("/instances", content=report.getvalue())


def update_study(orthanc: httpx.Client, study: str) -> None:
    """Remove the reports whose segmentations are gone, and then update the others."""
    seg_instances = find(orthanc, study, Modality="SEG")
    wanted = {report_series_uid(instance) for instance in seg_instances}
    for series in orthanc.get(f"/studies/{study}/series").json():
        tags = series["MainDicomTags"]
        is_report = tags.get("Modality") == "SR" and tags.get("SeriesDescription") == DESCRIPTION
        if is_report and tags["SeriesInstanceUID"] not in wanted:
            orthanc.delete(f"/series/{series['ID']}")
    for instance in seg_instances:
        try:
            with TemporaryDirectory() as folder:
                update_report(orthanc, study, instance, folder)
        except Exception:  # the other segmentations still get their reports
            logging.exception("No report was stored for the segmentation %s.", instance["ID"])


if __name__ == "__main__":
    hooks = {"response": [httpx.Response.raise_for_status]}
    with httpx.Client(base_url=ORTHANC, timeout=60, event_hooks=hooks) as client:
        update_study(client, sys.argv[1])
