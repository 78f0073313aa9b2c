"""Write the example files: python examples/generate.py [FOLDER]."""

import csv
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

SEED = 7
WDBC = Path(__file__).parents[1] / "training/data/wdbc.csv"
SITES = {"North": 0.35, "South": 0.45, "West": 0.4}  # with the share of cases that are malignant
FILTERS = ("original", "wavelet-LLH", "wavelet-HHL", "log-sigma-2")
MEASURES = (
    "firstorder_Mean",
    "firstorder_Entropy",
    "firstorder_Kurtosis",
    "glcm_Contrast",
    "glcm_Correlation",
    "glrlm_RunEntropy",
    "glszm_ZoneEntropy",
    "ngtdm_Coarseness",
)
FEATURES = [f"{image}_{measure}" for image in FILTERS for measure in MEASURES]
# How far each measure's mean is higher in a malignant case, in standard deviations.
EFFECTS = np.array([0, 1.3, 0, 0.9, 0, 0, 0, -0.9])
SIZES = np.array([80, 4, 3, 12, 0.4, 4.5, 6, 0.02])
# Each margin's share of the benign cases, and of the malignant ones.
MARGINS = {"circumscribed": (0.6, 0.2), "indistinct": (0.3, 0.35), "spiculated": (0.1, 0.45)}
Row = Sequence[object]


def write_csv(path: Path, header: Row, rows: Iterable[Row]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def write_request(path: Path, case_id: str, features: Mapping[str, object]) -> None:
    path.write_text(json.dumps({"id": case_id, "features": features}, indent=2) + "\n")


def lesion(malignant: bool, rng: np.random.RandomState) -> list[float]:
    """Simulate one lesion's features. Each filter gives a noisier copy of the same measures, with heavy tails."""
    measures = rng.normal(size=len(MEASURES)) + malignant * EFFECTS
    copies = [measures + noise * rng.standard_t(4, len(MEASURES)) for noise in (0.2, 0.6, 0.9, 1.2)]
    return [float(f"{value:.4g}") for value in (SIZES * np.exp(0.15 * np.array(copies))).ravel()]


def findings(number: int, malignant: bool) -> dict[str, object]:
    """Simulate the radiologist's findings, with separate random numbers so that the measurements do not change."""
    rng = np.random.RandomState([SEED, number])
    margin = rng.choice(list(MARGINS), p=[shares[malignant] for shares in MARGINS.values()])
    return {"age": round(rng.normal(52 + 7 * malignant, 10)), "margin": str(margin)}


def write_radiomics(path: Path, numbers: range, rng: np.random.RandomState) -> None:
    rows = []
    for number in numbers:
        site = list(SITES)[number % len(SITES)]
        malignant = bool(rng.random_sample() < SITES[site])
        values: list[float | None] = [*lesion(malignant, rng)]
        if rng.random_sample() < 0.05:
            values[FEATURES.index("wavelet-HHL_glcm_Correlation")] = None
        case = [f"L{number:03}", site, "malignant" if malignant else "benign", *findings(number, malignant).values()]
        rows.append([*case, rng.randint(300, 9000), *values])
    write_csv(path, ["id", "site", "diagnosis", "age", "margin", "diagnostics_Mask-original_VoxelNum", *FEATURES], rows)


def write_nuclei(folder: Path, rng: np.random.RandomState) -> None:
    """Write the nuclei and diagnoses of 80 patients. Every fourth patient has two slides."""
    nuclei: list[Row] = []
    diagnoses: list[Row] = []
    for patient in range(1, 81):
        malignant = bool(rng.random_sample() < 0.45)
        usual = rng.normal([42 + 10 * malignant, 0.86 - 0.06 * malignant, 0.5 + 0.1 * malignant], [7, 0.035, 0.08])
        for _ in range(1 if patient % 4 else 2):
            image = f"slide-{len(diagnoses) + 1:03}.tiff"
            diagnoses.append([image, f"P{patient:02}", "malignant" if malignant else "benign"])
            for area, circularity, stain in rng.normal(usual, [6 + 3 * malignant, 0.03, 0.06], (rng.randint(6, 11), 3)):
                nuclei.append([image, f"{area:.1f}", f"{min(circularity, 1):.3f}", f"{stain:.3f}"])
    write_csv(folder / "nuclei.csv", ["Image", "Nucleus: Area", "Nucleus: Circularity", "Nucleus: Stain"], nuclei)
    write_csv(folder / "diagnoses.csv", ["Image", "patient", "diagnosis"], diagnoses)


def main(folder: Path) -> None:
    rng = np.random.RandomState(SEED)  # unlike Generator, its numbers are the same in every NumPy release
    write_radiomics(folder / "radiomics.csv", range(1, 211), rng)
    write_radiomics(folder / "later.csv", range(211, 301), rng)
    measured = dict(zip(FEATURES, lesion(True, rng), strict=True))
    write_request(folder / "request-radiomics.json", "L301", {"age": 59, "margin": "spiculated", **measured})
    write_nuclei(folder, rng)
    with WDBC.open(newline="") as file:
        case = list(csv.DictReader(file))[81]
    features = {name: float(value) for name, value in case.items() if name != "diagnosis"}
    write_request(folder / "request-wdbc.json", "case-82", features)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
