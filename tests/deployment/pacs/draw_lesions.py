"""Writes simulated CT studies into a folder. It runs in the bridge's environment, which has the DICOM libraries.

`training/` has the labelled studies, and `new/` has one for each situation. `drawn.json` gives the volume and the mean
of each lesion, worked out from the arrays. `elongated/` has one lesion in series of several kinds, each with its mask
as an array.
"""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import highdicom as hd
import numpy as np
from pydicom import Dataset, dcmread
from pydicom.dataset import FileMetaDataset
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid

SHAPE = (10, 32, 56)
SPACING = (2.5, 0.9, 0.7)  # all different, so that swapped axes show
INTERCEPT = -1024
AXIAL = (1, 0, 0, 0, 1, 0)
ORIENTATIONS = {
    "axial": AXIAL,
    "sagittal": (0, 1, 0, 0, 0, -1),
    "coronal": (1, 0, 0, 0, 0, -1),
    "oblique": (0.975170, 0.097843, 0.198669, -0.153792, 0.944702, 0.289629),
}


def draw(rng, *grades):
    """Hounsfield units, and a mask for each lesion. A higher grade tends to be larger, denser and less uniform."""
    units = rng.normal(20, 12, SHAPE)
    masks = []
    position = np.indices(SHAPE).T * SPACING
    for side, grade in enumerate(grades):
        radii = rng.uniform(4, 6.5) + grade + rng.uniform(-0.7, 0.7, 3)
        masks.append((np.linalg.norm((position - [10, 13, 10 + 19 * side]) / radii, axis=-1) < 1).T)
        mean = rng.normal(70 + 15 * grade, 12)
        deviation = rng.normal(25 + 7 * grade, 4)
        units[masks[-1]] = rng.normal(mean, deviation, masks[-1].sum())
    return units.round(), masks


def draw_elongated(rng):
    """A slanted lesion with three different diameters, whose texture differs along each axis."""
    z, y, x = np.indices(SHAPE) * np.reshape(SPACING, (3, 1, 1, 1))
    mask = ((z - 11) / 10) ** 2 + ((y - 13 - 0.2 * (x - 19)) / 4) ** 2 + ((x - 19 - 0.3 * (z - 11)) / 7) ** 2 < 1
    texture = 80 + 60 * np.sin(x) + 25 * np.sin(2.3 * y) + 4 * z
    return (rng.normal(20, 12, SHAPE) + mask * texture).round(), mask


def ct_series(patient, units, orientation):
    shared = {
        **{"SpecificCharacterSet": "ISO_IR 100", "PatientName": "Simulé^Lésion", "PatientID": patient},
        **{"PatientBirthDate": "", "PatientSex": "", "AccessionNumber": "", "ReferringPhysicianName": ""},
        **{"StudyID": "1", "StudyDate": "20200101", "StudyTime": "120000", "SeriesNumber": 1, "Modality": "CT"},
        **{name: generate_uid() for name in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID")},
        **{"SOPClassUID": CTImageStorage, "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"]},
        **{"ImageOrientationPatient": [*orientation], "PixelSpacing": [*SPACING[1:]], "SliceThickness": SPACING[0]},
        **{"RescaleIntercept": INTERCEPT, "RescaleSlope": 1},
    }
    step = SPACING[0] * np.cross(orientation[:3], orientation[3:])
    for index, pixels in enumerate(units):
        image = Dataset()
        position = ([-20, -15, 0] + index * step).round(4).tolist()
        image.update(shared | {"ImagePositionPatient": position, "InstanceNumber": index + 1})
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        image.set_pixel_data((pixels - INTERCEPT).astype(np.uint16), "MONOCHROME2", 16)
        yield image


def segmentation(images, masks, kind="BINARY", uids=None):
    category, lesion = codes.SCT.MorphologicallyAbnormalStructure, codes.SCT.Mass
    segments = [hd.seg.SegmentDescription(n + 1, "lesion", category, lesion, "MANUAL") for n in range(len(masks))]
    series, instance = uids or (generate_uid(), generate_uid())
    pixels = np.stack(masks, axis=-1).astype(np.uint8)
    return hd.seg.Segmentation(images, pixels, kind, segments, series, 2, instance, 1, "none", "none", "1", "1")


def write_study(folder, units, masks, kind="BINARY", orientation=AXIAL):
    (folder / "images").mkdir(parents=True)
    images = list(ct_series(folder.name, units, orientation))
    for image in images:  # named by UID, so that the files are not in the slices' order
        image.save_as(folder / f"images/{image.SOPInstanceUID}.dcm", enforce_file_format=True)
    seg = segmentation(images, masks, kind)
    seg.save_as(folder / "seg.dcm")
    return images, seg


@contextmanager
def edited(folder):
    seg = dcmread(folder / "seg.dcm")
    yield seg
    seg.save_as(folder / "seg.dcm")


def edited_slices(folder):
    """Yields each slice's index and its dataset, which is then saved."""
    for path in (folder / "images").iterdir():
        image = dcmread(path)
        yield image.InstanceNumber - 1, image
        image.save_as(path)


def compress(folder):
    for path in (folder / "images").iterdir():
        subprocess.run(["dcmcjpeg", "--encode-lossless-sv1", path, path], check=True)


def write_elongated(folder, rng):
    units, mask = draw_elongated(rng)
    folder.mkdir()
    np.save(folder / "mask.npy", mask)
    for name, orientation in ORIENTATIONS.items():
        write_study(folder / name, units, [mask], orientation=orientation)


def write_encodings(new, units, mask):
    """The same lesion in series that are stored in other ways, and in some that cannot be measured."""
    for name in ("jpeg", "mapped", "rescaled", "wobbly", "tilted", "uneven", "turned", "zoomed", "inverted"):
        write_study(new / name, units, [mask])
    compress(new / "jpeg")
    unit = Code("1", "UCUM", "no units")
    mapping = hd.pm.RealWorldValueMapping("other", "Other units", unit, (0, 65535), slope=0.5, intercept=7)
    for _, image in edited_slices(new / "mapped"):
        image.RealWorldValueMappingSequence = [mapping]
    for index, image in edited_slices(new / "rescaled"):
        if index > 0:  # half a unit more, which the first slice's integers cannot hold
            image.PixelData = (2 * image.pixel_array + 1).tobytes()
            image.RescaleSlope = 0.5
    for index, image in edited_slices(new / "wobbly"):
        image.ImageOrientationPatient = [1, (index + 1) / 1e5, 0, -(index + 1) / 1e5, 1, 0]
    for index, image in edited_slices(new / "tilted"):  # by 2 degrees
        image.ImagePositionPatient[1] = round(-15 + 0.035 * index * SPACING[0], 4)
    for index, image in edited_slices(new / "uneven"):
        image.ImagePositionPatient[2] += index == 4
    for index, image in edited_slices(new / "turned"):
        if index == 4:
            image.ImageOrientationPatient = [0.9998, 0.02, 0, -0.02, 0.9998, 0]
    for index, image in edited_slices(new / "zoomed"):
        if index == 4:
            image.PixelSpacing = [1, 1]
    for _, image in edited_slices(new / "inverted"):
        image.PhotometricInterpretation = "MONOCHROME1"


def write_training(folder, rng):
    diagnoses = ["id,diagnosis"]
    for patient in range(30):
        malignant = rng.random(2) < 0.5
        write_study(folder / f"training/P{patient:02}", *draw(rng, *malignant))
        diagnoses += [f"P{patient:02}/seg.dcm#{n},{'BM'[int(value)]}" for n, value in enumerate(malignant, 1)]
    (folder / "diagnoses.csv").write_text("\n".join(diagnoses))


def write_new(folder, rng):
    new = folder / "new"
    units, (benign, malignant) = draw(rng, -1, 2)  # in training, benign is 0 and malignant is 1
    speck = np.zeros(SHAPE, bool)
    speck[0, 0, 0] = True
    write_study(new / "several", units, [benign, np.zeros(SHAPE, bool), speck, malignant])
    drawn = [{"volume": mask.sum() * np.prod(SPACING), "mean": units[mask].mean()} for mask in (benign, malignant)]
    (folder / "drawn.json").write_text(json.dumps(drawn))

    for name in ("late", "rebinned", "down", "keyed", "undeclared", "tracked"):
        write_study(new / name, units, [malignant])
    with edited(new / "tracked") as seg:
        seg.SegmentSequence[0].update({"SegmentLabel": "Nódulo", "TrackingID": "L-7", "TrackingUID": "2.25.7"})
    write_encodings(new, units, malignant)
    write_study(new / "labelmap", units, [malignant], "LABELMAP")
    write_study(new / "unusual", np.where(malignant, 3 * units, units), [malignant])
    write_study(new / "fractional", units, [malignant], "FRACTIONAL")
    write_study(new / "flat", units[4:5], [malignant[4:5]])

    images, seg = write_study(new / "corrected", units, [benign])
    corrected = segmentation(images, [malignant], uids=(seg.SeriesInstanceUID, seg.SOPInstanceUID))
    corrected.save_as(new / "corrected/again.dcm")

    images, _ = write_study(new / "redrawn", units, [benign])
    segmentation(images, [malignant]).save_as(new / "redrawn/again.dcm")

    for name in ("rounded", "outside", "stretched", "unregistered", "stripped"):
        write_study(new / name, units, [malignant])
    for name, shift in {"rounded": 0.002, "outside": 5 * SPACING[0]}.items():
        with edited(new / name) as seg:
            for frame in seg.PerFrameFunctionalGroupsSequence:
                frame.PlanePositionSequence[0].ImagePositionPatient[2] += shift
    with edited(new / "stretched") as seg:
        seg.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0].PixelSpacing[1] = 0.705
    with edited(new / "unregistered") as seg:
        seg.FrameOfReferenceUID = generate_uid()
    with edited(new / "stripped") as seg:
        del seg.ReferencedSeriesSequence, seg.PatientBirthDate, seg.AccessionNumber


if __name__ == "__main__":
    write_training(Path(sys.argv[1]), np.random.default_rng(0))
    write_new(Path(sys.argv[1]), np.random.default_rng(1))
    write_elongated(Path(sys.argv[1], "elongated"), np.random.default_rng(2))
