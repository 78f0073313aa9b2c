"""PyRadiomics' measurements of one segment of a DICOM segmentation. Training and the bridge both use this file."""

from pathlib import Path

import highdicom as hd
import numpy as np
import SimpleITK as sitk
from pydicom import Dataset, dcmread
from radiomics.featureextractor import RadiomicsFeatureExtractor

PARAMETERS = Path(__file__).with_name("pyradiomics.yaml")
# PyRadiomics' settings do not say how the images were read, so each case says it in this column.
# Change the value whenever you change how this file measures.
READER_COLUMN = "image_reader"
READER = "ITK"
# Scanners and segmentation tools round the positions and the direction cosines that they write.
ROUNDING_MM = 0.1
ROUNDING_COSINE = 0.001


def source_series(seg: Dataset) -> str | None:
    """Return the UID of the series that was segmented, if the segmentation names exactly one."""
    series = seg.get("ReferencedSeriesSequence", [])
    return series[0].get("SeriesInstanceUID") if len(series) == 1 else None


def check_segmentation(seg: Dataset, slices: list[Dataset]) -> None:
    if not source_series(seg):
        raise ValueError("the segmentation must refer to exactly one series of images")
    if seg.SegmentationType != "BINARY":
        raise ValueError(f"the segmentation is {seg.SegmentationType}; send a binary one")
    needed = {item.ReferencedSOPInstanceUID for item in seg.ReferencedSeriesSequence[0].ReferencedInstanceSequence}
    missing = needed - {one.SOPInstanceUID for one in slices}
    if missing:
        raise ValueError(f"{len(missing)} of the {len(needed)} segmented images are missing")
    if any(one.FrameOfReferenceUID != seg.FrameOfReferenceUID for one in slices):
        raise ValueError("the segmentation and the images have different frames of reference")


def read_image(slices: list[Dataset]) -> sitk.Image:
    """Read the slices' files with ITK, as most tools do. Its axes and its pixel type both affect the features."""
    if len(slices) < 2:
        raise ValueError("the series must have at least two slices")
    orientation = slices[0].ImageOrientationPatient
    normal = np.cross(orientation[:3], orientation[3:])
    slices = sorted(slices, key=lambda one: np.dot(normal, one.ImagePositionPatient))
    # ITK takes the pixel type from the first slice, which would truncate the values of a slice with another rescale.
    rescales = {(one.get("RescaleSlope"), one.get("RescaleIntercept")) for one in slices}
    pixel_type = sitk.sitkUnknown if len(rescales) == 1 else sitk.sitkFloat64
    image = sitk.ReadImage([one.filename for one in slices], pixel_type)
    # ITK reads each of these series without an error, and gets it wrong.
    for index, one in enumerate(slices):
        if one.PhotometricInterpretation != "MONOCHROME2":
            raise ValueError(f"the images are {one.PhotometricInterpretation}, not MONOCHROME2")
        is_parallel = np.allclose(one.ImageOrientationPatient, orientation, atol=ROUNDING_COSINE)
        if not is_parallel or one.PixelSpacing != slices[0].PixelSpacing:
            raise ValueError("the slices differ in orientation or in pixel spacing")
        assumed_position = image.TransformIndexToPhysicalPoint((0, 0, index))
        if not np.allclose(one.ImagePositionPatient, assumed_position, atol=ROUNDING_MM):
            raise ValueError("the slices are unevenly spaced, or the gantry was tilted")
    return image


def read_mask(seg: Dataset, number: int, image: sitk.Image) -> sitk.Image:
    """Return the segment on the image's voxels. `match_geometry` alone would accept some that do not fit."""
    drawn = hd.seg.Segmentation.from_dataset(seg).get_volume(segment_numbers=[number], combine_segments=True)
    if not drawn.array.any():
        raise ValueError("the segment is empty")
    volume = hd.Volume.from_simpleitk(image)
    mask = drawn.match_geometry(volume, tol=0.01)
    largest_shift = (abs(mask.affine - volume.affine) @ [*volume.spatial_shape, 1]).max()
    if largest_shift > ROUNDING_MM or mask.array.sum() != drawn.array.sum():
        raise ValueError("the segment does not lie on the images' voxels")
    result = volume.with_array(mask.array).to_simpleitk()
    result.CopyInformation(image)  # a difference in the last digit can change which voxels are resampled
    return result


def measure(seg: Dataset, number: int, files: list[Path]) -> dict[str, str]:
    """Return the features, with the values from which the service checks how they were measured."""
    slices = [dcmread(file, stop_before_pixels=True) for file in files]
    check_segmentation(seg, slices)
    image = read_image(slices)
    mask = read_mask(seg, number, image)
    result = RadiomicsFeatureExtractor(str(PARAMETERS)).execute(image, mask, number)
    return {READER_COLUMN: READER} | {name: str(value) for name, value in result.items()}
