"""Give each segmentation in one of Orthanc's studies an up-to-date report: `bridge.py STUDY_ID`."""

import logging
import os
import sys
from io import BytesIO
from typing import Any

import httpx
from pydicom import Dataset, dcmread
from pydicom.uid import generate_uid

from measure import measure, source_series
from report import Answer, build_report

ORTHANC = os.environ.get("BRIDGE_ORTHANC_URL", "http://127.0.0.1:8042")
SERVICE = os.environ.get("BRIDGE_SERVICE_URL", "http://127.0.0.1:8000")
API_KEY = os.environ.get("BRIDGE_API_KEY", "").strip()


def score(seg: Dataset, number: int, images: list[Dataset]) -> Answer:
    try:
        case = {"id": f"{seg.SOPInstanceUID}#{number}", "features": measure(seg, number, images)}
    except Exception as error:  # whatever went wrong, the reader must be told
        return f"The segment could not be measured: {error}"
    headers = {"Authorization": f"Bearer {API_KEY}"} if API_KEY else {}
    try:
        response = httpx.post(f"{SERVICE}/predict", json=case, headers=headers, timeout=30)
        if response.is_client_error and response.headers.get("Content-Type") == "application/problem+json":
            errors = "; ".join(f"{error['code']}: {error['message']}" for error in response.json()["errors"])
            return f"The service refused the case. {errors}"
        return dict(response.raise_for_status().json())
    except (httpx.HTTPError, ValueError) as error:
        return f"The service is unavailable ({type(error).__name__}). Send the segmentation again later."


def find(orthanc: httpx.Client, study: str, **tags: str | None) -> list[dict[str, Any]]:
    """Return the instances of the study's series that have these tags."""
    every = orthanc.get(f"/studies/{study}/series").json()
    matching = [series for series in every if tags.items() <= series["MainDicomTags"].items()]
    return [instance for series in matching for instance in orthanc.get(f"/series/{series['ID']}/instances").json()]


def download(orthanc: httpx.Client, instance: dict[str, Any]) -> Dataset:
    return dcmread(BytesIO(orthanc.get(f"/instances/{instance['ID']}/file").content))


def update_report(orthanc: httpx.Client, study: str, instance: dict[str, Any]) -> None:
    seg = download(orthanc, instance)
    sources = find(orthanc, study, SeriesInstanceUID=source_series(seg))
    series_uid = generate_uid(entropy_srcs=["cytorisk", seg.SOPInstanceUID])
    # A file gets a new FileUuid each time that it is stored, so this UID changes whenever any input does.
    report_uid = generate_uid(entropy_srcs=sorted(stored["FileUuid"] for stored in [instance, *sources]))
    for earlier in find(orthanc, study, SeriesInstanceUID=series_uid):
        if earlier["MainDicomTags"]["SOPInstanceUID"] == report_uid:
            return
        orthanc.delete(f"/instances/{earlier['ID']}")
    images = [download(orthanc, source) for source in sources]
    answers = {segment.SegmentNumber: score(seg, segment.SegmentNumber, images) for segment in seg.SegmentSequence}
    file = BytesIO()
    build_report(seg, answers, series_uid, report_uid).save_as(file)
    orthanc.post("/instances", content=file.getvalue())


def update_study(study: str) -> None:
    with httpx.Client(base_url=ORTHANC, timeout=60, event_hooks={"response": [httpx.Response.raise_for_status]}) as api:
        for instance in find(api, study, Modality="SEG"):
            try:
                update_report(api, study, instance)
            except Exception:  # the other segmentations still get their reports
                logging.exception("No report was stored for the segmentation %s.", instance["ID"])


if __name__ == "__main__":
    update_study(sys.argv[1])
