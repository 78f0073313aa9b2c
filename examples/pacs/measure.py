"""PyRadiomics' measurements of one segment of a DICOM segmentation. Training and the bridge both use this file."""

from pathlib import Path

import highdicom as hd
from pydicom import Dataset
from radiomics.featureextractor import RadiomicsFeatureExtractor

PARAMETERS = Path(__file__).with_name("pyradiomics.yaml")


def source_series(seg: Dataset) -> str | None:
    """Return the UID of the series that was segmented, if the segmentation names exactly one."""
    series = seg.get("ReferencedSeriesSequence", [])
    return series[0].get("SeriesInstanceUID") if len(series) == 1 else None


def measure(seg: Dataset, number: int, images: list[Dataset]) -> dict[str, str]:
    """Return the features with the diagnostics, from which the service checks the extraction settings."""
    if not source_series(seg):
        raise ValueError("the segmentation must refer to exactly one series of images")
    if seg.SegmentationType != "BINARY":
        raise ValueError(f"the segmentation is {seg.SegmentationType}; send a binary one")
    needed = {item.ReferencedSOPInstanceUID for item in seg.ReferencedSeriesSequence[0].ReferencedInstanceSequence}
    if missing := needed - {image.SOPInstanceUID for image in images}:
        raise ValueError(f"{len(missing)} of the {len(needed)} segmented images are missing")
    if len(images) < 2:  # highdicom would assume a slice spacing
        raise ValueError("the series must have at least two slices")
    volume = hd.get_volume_from_series(images)
    drawn = hd.seg.Segmentation.from_dataset(seg).get_volume(segment_numbers=[number], combine_segments=True)
    if not drawn.array.any():
        raise ValueError("the segment is empty")
    mask = drawn.match_geometry(volume)
    if mask.array.sum() != drawn.array.sum():  # matching crops without a warning
        raise ValueError("part of the segment lies outside the images' voxels")
    result = RadiomicsFeatureExtractor(str(PARAMETERS)).execute(volume.to_simpleitk(), mask.to_simpleitk(), number)
    return {name: str(value) for name, value in result.items()}
