"""The answers for one segmentation, as a DICOM measurement report (TID 1500)."""

from typing import Any

from highdicom import sr
from pydicom import Dataset
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code
from pydicom.uid import SegmentationStorage, generate_uid

from measure import source_series

# The service's prediction, or the reason why there is none.
Answer = dict[str, Any] | str
DESCRIPTION = "cytorisk decision support"
PERCENT = Code("%", "UCUM", "percent")
CLASSES = {"malignant": codes.SCT.Malignant, "benign": codes.SCT.Benign}
# highdicom copies these from the segmentation, and anonymisers often remove them.
COPIED = "PatientID PatientName PatientBirthDate PatientSex AccessionNumber StudyID StudyDate StudyTime"


def describe(seg: Dataset, segment: Dataset, answer: Answer) -> Any:
    """Return one segment's measurement group."""
    number = segment.SegmentNumber
    tracking_id = segment.get("TrackingID") or f"Segment {number}"
    tracking_uid = segment.get("TrackingUID") or generate_uid(entropy_srcs=[f"{seg.SOPInstanceUID}#{number}"])
    content = {"tracking_identifier": sr.TrackingIdentifier(tracking_uid, tracking_id)}
    if isinstance(answer, str):
        comments = [f"No result. {answer}"]
    else:
        comments = [f"Warning {warning['code']}: {warning['message']}" for warning in answer["warnings"]]
        model = sr.AlgorithmIdentification("cytorisk", answer["model_id"], [f"threshold {answer['threshold']:.2%}"])
        percent = 100 * answer["malignancy_probability"]
        content["measurements"] = [sr.Measurement(codes.DCM.ProbabilityOfCancer, percent, PERCENT, algorithm_id=model)]
        classification = sr.QualitativeEvaluation(codes.DCM.AssessmentCategory, CLASSES[answer["classification"]])
        content["qualitative_evaluations"] = [classification]
    if segment.get("SegmentLabel"):
        comments.append(f"Segment label: {segment.SegmentLabel}")
    series = source_series(seg)
    # Validators accept a reference to a segment only for this class, and a label map has another.
    if series and seg.SOPClassUID == SegmentationStorage:
        source = sr.SourceSeriesForSegmentation(series)
        reference = sr.ReferencedSegment(seg.SOPClassUID, seg.SOPInstanceUID, number, source_series=source)
        group = sr.VolumetricROIMeasurementsAndQualitativeEvaluations(referenced_segment=reference, **content)
    else:
        group = sr.MeasurementsAndQualitativeEvaluations(**content)
    group[0].ContentSequence.extend(sr.TextContentItem(codes.DCM.Comment, text, "CONTAINS") for text in comments)
    return group


def build_report(seg: Dataset, answers: dict[int, Answer], series_uid: str, instance_uid: str) -> Dataset:
    for keyword in COPIED.split():
        seg.setdefault(keyword)
    device = sr.DeviceObserverIdentifyingAttributes(generate_uid(entropy_srcs=["cytorisk"]), name="cytorisk")
    observer = sr.ObservationContext(observer_device_context=sr.ObserverContext(codes.DCM.Device, device))
    groups = [describe(seg, segment, answers[segment.SegmentNumber]) for segment in seg.SegmentSequence]
    return sr.Comprehensive3DSR(
        evidence=[seg],
        content=sr.MeasurementReport(observer, codes.SCT.ImagingProcedure, groups),
        series_instance_uid=series_uid,
        series_number=900,
        series_description=DESCRIPTION,
        sop_instance_uid=instance_uid,
        instance_number=1,
        is_complete=True,
        specific_character_set="ISO_IR 192",
    )
