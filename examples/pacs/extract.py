"""Write a training table, with a row for each segment in a folder of DICOM files: `extract.py FOLDER > cases.csv`."""

import csv
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from pydicom import dcmread

from measure import measure, source_series


def rows(folder: Path) -> Iterator[dict[str, str]]:
    series_files = defaultdict(list)
    segmentations = []
    for path in sorted(folder.rglob("*.dcm")):
        header = dcmread(path, stop_before_pixels=True)
        series_files[header.PatientID, header.SeriesInstanceUID].append(path)
        if header.Modality == "SEG":
            segmentations.append(path)
    for path in segmentations:
        seg = dcmread(path)
        files = series_files[seg.PatientID, source_series(seg)]
        for segment in seg.SegmentSequence:
            case = f"{path.relative_to(folder)}#{segment.SegmentNumber}"
            try:
                yield {"id": case, "patient": seg.PatientID} | measure(seg, segment.SegmentNumber, files)
            except Exception as error:
                print(f"{case} was left out: {error}", file=sys.stderr)


if __name__ == "__main__":
    table = list(rows(Path(sys.argv[1])))
    if not table:
        sys.exit(f"No segment was measured in the *.dcm files under {sys.argv[1]}.")
    writer = csv.DictWriter(sys.stdout, table[0])
    writer.writeheader()
    writer.writerows(table)
