"""What PyRadiomics writes about an extraction, and which of its settings can change a feature's value.

The defaults and the conditions are those of PyRadiomics 3.0.1.
"""

import json
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Self

import jiter

SETTINGS, IMAGE_TYPES = "diagnostics_Configuration_Settings", "diagnostics_Configuration_EnabledImageTypes"
VERSIONS = {"diagnostics_Versions_PyRadiomics": "PyRadiomics", "diagnostics_Versions_Numpy": "NumPy"}
HEADINGS = {name.lower(): name for name in (SETTINGS, IMAGE_TYPES, *VERSIONS)} | {
    # Before version 2.1
    "general_info_generalsettings": SETTINGS,
    "general_info_inputimages": IMAGE_TYPES,
    "general_info_enabledimagetypes": IMAGE_TYPES,
    "general_info_version": "diagnostics_Versions_PyRadiomics",
    "general_info_numpyversion": "diagnostics_Versions_Numpy",
}
# A table of several extractions, such as T2 and ADC, marks each one's columns with a prefix or a suffix.
HEADING = re.compile(rf"(.{{0,64}}?)({'|'.join(HEADINGS)})([\W_].{{0,64}})?")
BOOKKEEPING = re.compile(r"^(Image|Mask)$|(^|_)(diagnostics|general_info)_")

# These only choose the region, check it, or concern output other than features.
HARMLESS = frozenset(
    {"label", "label_channel", "minimumROIDimensions", "minimumROISize", "geometryTolerance", "correctMask"}
    | {"additionalInfo", "enableCExtensions", "verbose", "kernelRadius", "maskedKernel", "initValue", "voxelBatch"}
)
# Applied once, so an image type cannot override them.
PREPROCESSING: dict[str, Any] = {
    **{"normalize": False, "normalizeScale": 1, "removeOutliers": None},
    **{"resampledPixelSpacing": None, "interpolator": "sitkBSpline", "preCrop": False, "padDistance": 5},
    **{"resegmentRange": None, "resegmentMode": "absolute", "resegmentShape": False},
}
FILTERS: dict[str, dict[str, Any]] = {
    **{kind: {} for kind in ("Original", "Square", "SquareRoot", "Logarithm", "Exponential")},
    "Wavelet": {"wavelet": "coif1", "start_level": 0, "level": 1},
    "LoG": {"sigma": []},
    "Gradient": {"gradientUseSpacing": True},
    "LBP2D": {"lbp2DRadius": 1, "lbp2DSamples": 8, "lbp2DMethod": "uniform"},
    "LBP3D": {"lbp3DLevels": 2, "lbp3DIcosphereRadius": 1, "lbp3DIcosphereSubdivision": 1},
}
DEFAULTS: dict[str, Any] = {
    **PREPROCESSING,
    **{"binWidth": 25, "binCount": None, "force2D": False, "force2Ddimension": 0, "distances": [1]},
    **{"voxelArrayShift": 0, "symmetricalGLCM": True, "weightingNorm": None, "gldm_a": 0},
    **{name: default for settings in FILTERS.values() for name, default in settings.items()},
}
# SimpleITK's numbers for the interpolators. That of the B-spline depends on its version.
INTERPOLATORS = {
    **{1: "sitkNearestNeighbor", 2: "sitkLinear", 3: "sitkBSpline", 23: "sitkBSpline", 4: "sitkGaussian"},
    **{5: "sitkLabelGaussian", 6: "sitkHammingWindowedSinc", 7: "sitkCosineWindowedSinc"},
    **{8: "sitkWelchWindowedSinc", 9: "sitkLanczosWindowedSinc", 10: "sitkBlackmanWindowedSinc"},
}
# The start of a feature's name. R writes its hyphens as full stops.
KINDS = {kind: kind.lower() for kind in FILTERS} | {
    **{"Wavelet": r"wavelet\d*", "LoG": "log.sigma", "LBP2D": "lbp.2d", "LBP3D": "lbp.3d"}
}
SIGMA = re.compile(r"log.sigma.(\d+)(?:\D(\d+))?.mm", re.IGNORECASE)

LONGEST_TEXT, DEEPEST = 8192, 5
# What Python's repr has and JSON has not. Text in double quotes is matched only to be left as it is.
PYTHON = re.compile(r"""u?'([^']*)'|"[^"]*"|np\.\w+\(([^()]*)\)|None|True|False|[()]|,\s*(?=[)\]}])""")
AS_JSON = {"None": "null", "True": "true", "False": "false", "(": "[", ")": "]"}


@dataclass(frozen=True)
class Usage:
    """The image types from which a model's features come, and the sigmas of those that are LoG."""

    kinds: tuple[str, ...]
    sigmas: frozenset[float]

    @classmethod
    def of(cls, features: Iterable[str], required: Collection[str]) -> Self:
        def kinds_in(names: Iterable[str]) -> tuple[str, ...]:
            text = "_" + "_".join(names).lower()
            return tuple(kind for kind, start in KINDS.items() if re.search(rf"[\W_]{start}[\W_]", text))

        # Features that were renamed could be of any type.
        kinds = kinds_in(required) or (("Original",) if kinds_in(features) else tuple(FILTERS))
        sigmas = (float(f"{found[1]}.{found[2] or 0}") for name in required if (found := SIGMA.search(name)))
        return cls(kinds, frozenset(sigmas))


def split_heading(name: str) -> tuple[str, str] | None:
    """For a column that describes an extraction, that extraction's name, which is usually "", and its usual heading."""
    found = HEADING.fullmatch(name.strip().lower())
    return found and (f"{found[1]}{found[3] or ''}".strip("_.- "), HEADINGS[found[2]])


def version_of(heading: str, value: object) -> str:
    """Only NumPy's major version is known to matter."""
    version = str(value).strip().removeprefix("v")[:40]
    return version.partition(".")[0] if VERSIONS[heading] == "NumPy" else version


def effective_settings(settings: str, image_types: str, usage: Usage) -> dict[str, dict[str, Any]]:
    """For each image type in use, the value of each setting that can change its features. Raises ValueError."""
    general, by_kind = _parse(settings), _parse(image_types)
    found = {}
    for kind in usage.kinds:
        own = by_kind.get(kind) or {}
        if not isinstance(own, dict):
            raise ValueError("the settings of an image type are not a mapping")
        values = _normalised(DEFAULTS | general | {name: own[name] for name in own.keys() - PREPROCESSING}, usage)
        idle = HARMLESS | _without_effect(values, kind)
        found[kind] = {name: value for name, value in values.items() if name not in idle}
    return found


def _parse(text: str) -> dict[str, Any]:
    """Read JSON or Python's repr. The text is rewritten as JSON, so nothing in it is evaluated."""

    def as_json(found: re.Match[str]) -> str:
        if found[1] is not None:
            return json.dumps(found[1])
        return found[2] or (found[0] if found[0][0] == '"' else AS_JSON.get(found[0], ""))

    if len(text) > LONGEST_TEXT:
        raise ValueError(f"they are longer than {LONGEST_TEXT:,} characters")
    try:
        parsed = jiter.from_json(PYTHON.sub(as_json, text).encode(), catch_duplicate_keys=True)
    except ValueError:
        parsed = None
    if not isinstance(parsed, dict):
        raise ValueError("they are neither a JSON object nor a Python dict of plain values")
    return {name: _plain(value, DEEPEST) for name, value in parsed.items()}


def _plain(value: Any, depth: int) -> Any:
    if not depth:
        raise ValueError("they are nested too deeply")
    if isinstance(value, dict):
        return {name: _plain(item, depth - 1) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item, depth - 1) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if abs(value) < float("inf") else str(value)
    return value


def _normalised(values: dict[str, Any], usage: Usage) -> dict[str, Any]:
    if values["interpolator"] is None:  # nothing is resampled without one
        values["resampledPixelSpacing"] = None
    elif isinstance(values["interpolator"], int):
        values["interpolator"] = INTERPOLATORS.get(values["interpolator"], values["interpolator"])
    for name in ("distances", "resegmentRange", "sigma"):
        if isinstance(values[name], list) and all(isinstance(item, int | float) for item in values[name]):
            # Each sigma has its own features, so a further one changes none.
            is_filtered = name == "sigma" and usage.sigmas
            values[name] = sorted(item for item in values[name] if not is_filtered or item in usage.sigmas)
    return values


def _without_effect(values: dict[str, Any], kind: str) -> set[str]:
    is_resampled = values["resampledPixelSpacing"] is not None
    is_filtered = kind != "Original"  # a filter sees the image around the region, so it depends on the cropping
    applies = {
        "binWidth": values["binCount"] is None,
        "interpolator": is_resampled,
        "preCrop": is_filtered and not is_resampled,
        "padDistance": is_filtered and (is_resampled or values["preCrop"]),
        "force2Ddimension": values["force2D"] or kind == "LBP2D",
        **dict.fromkeys(("normalizeScale", "removeOutliers"), values["normalize"]),
        **dict.fromkeys(("resegmentMode", "resegmentShape"), values["resegmentRange"] is not None),
        **{name: kind == other for other, settings in FILTERS.items() for name in settings},
    }
    return {name for name, has_effect in applies.items() if not has_effect}
