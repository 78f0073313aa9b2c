"""PyRadiomics' measurements of one segment of a DICOM segmentation. Training and the bridge both use this file."""

from pathlib import Path

import highdicom as hd
from pydicom import Dataset
from radiomics.featureextractor import RadiomicsFeatureExtractor

PARAMETERS = Path(__file__).with_name("pyradiomics.yaml")
ROUNDING_MM = 0.05  # tools round the positions that they copy into a segmentation


def source_series(seg: Dataset) -> str | None:
    """Return the UID of the series that was segmented, if the segmentation names exactly one."""
    series = seg.get("ReferencedSeriesSequence", [])
    return series[0].get("SeriesInstanceUID") if len(series) == 1 else None


def mask_on(volume: hd.Volume, seg: Dataset, number: int) -> hd.Volume:
    """Return the segment on the images' voxels. `match_geometry` alone would accept some that do not fit."""
    drawn = hd.seg.Segmentation.from_dataset(seg).get_volume(segment_numbers=[number], combine_segments=True)
    if not drawn.array.any():
        raise ValueError("the segment is empty")
    if seg.FrameOfReferenceUID != volume.frame_of_reference_uid:
        raise ValueError("the segmentation and the images have different frames of reference")
    mask = drawn.match_geometry(volume, tol=0.01)
    largest_shift = (abs(mask.affine - volume.affine) @ [*volume.spatial_shape, 1]).max()
    if largest_shift > ROUNDING_MM or mask.array.sum() != drawn.array.sum():
        raise ValueError("the segment does not lie on the images' voxels")
    return volume.with_array(mask.array)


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
    mask = mask_on(volume, seg, number)
    result = RadiomicsFeatureExtractor(str(PARAMETERS)).execute(volume.to_simpleitk(), mask.to_simpleitk(), number)
    return {name: str(value) for name, value in result.items()}
