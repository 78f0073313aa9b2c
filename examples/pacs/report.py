"""The answers for one segmentation, as a DICOM measurement report (TID 1500)."""

from typing import Any

from highdicom import sr
from pydicom import Dataset
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code
from pydicom.uid import generate_uid

from measure import source_series

# The service's prediction, or the reason why there is none.
Answer = dict[str, Any] | str
CLASSES = {"malignant": codes.SCT.Malignant, "benign": codes.SCT.Benign}
# highdicom copies these from the segmentation, and anonymisers often remove them.
COPIED = "PatientID PatientName PatientBirthDate PatientSex AccessionNumber StudyID StudyDate StudyTime"


def describe(seg: Dataset, number: int, answer: Answer) -> Any:
    """Return one segment's measurement group."""
    uid = generate_uid(entropy_srcs=[f"{seg.SOPInstanceUID}#{number}"])
    content = {"tracking_identifier": sr.TrackingIdentifier(uid, f"Segment {number}")}
    if isinstance(answer, str):
        comments = [f"No result. {answer}"]
    else:
        comments = [f"Warning {warning['code']}: {warning['message']}" for warning in answer["warnings"]]
        model = sr.AlgorithmIdentification("cytorisk", answer["model_id"], [f"threshold {answer['threshold']:.2%}"])
        percent, unit = 100 * answer["malignancy_probability"], Code("%", "UCUM", "percent")
        content["measurements"] = [sr.Measurement(codes.DCM.ProbabilityOfCancer, percent, unit, algorithm_id=model)]
        classification = sr.QualitativeEvaluation(codes.DCM.AssessmentCategory, CLASSES[answer["classification"]])
        content["qualitative_evaluations"] = [classification]
    if series := source_series(seg):
        source = sr.SourceSeriesForSegmentation(series)
        segment = sr.ReferencedSegment(seg.SOPClassUID, seg.SOPInstanceUID, number, source_series=source)
        group = sr.VolumetricROIMeasurementsAndQualitativeEvaluations(referenced_segment=segment, **content)
    else:
        group = sr.MeasurementsAndQualitativeEvaluations(**content)
    group[0].ContentSequence.extend(sr.TextContentItem(codes.DCM.Comment, text, "CONTAINS") for text in comments)
    return group


def build_report(seg: Dataset, answers: dict[int, Answer], series_uid: str, instance_uid: str) -> Dataset:
    for keyword in COPIED.split():
        seg.setdefault(keyword)
    device = sr.DeviceObserverIdentifyingAttributes(generate_uid(entropy_srcs=["cytorisk"]), name="cytorisk")
    observer = sr.ObservationContext(observer_device_context=sr.ObserverContext(codes.DCM.Device, device))
    groups = [describe(seg, number, answer) for number, answer in answers.items()]
    return sr.Comprehensive3DSR(
        evidence=[seg],
        content=sr.MeasurementReport(observer, codes.SCT.ImagingProcedure, groups),
        series_instance_uid=series_uid,
        series_number=900,
        series_description="cytorisk decision support",
        sop_instance_uid=instance_uid,
        instance_number=1,
        is_complete=True,
        specific_character_set="ISO_IR 192",
    )
