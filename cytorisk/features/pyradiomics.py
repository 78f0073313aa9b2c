"""What PyRadiomics writes about an extraction, and which of its settings can change a feature's value.

The defaults and the conditions are those of PyRadiomics 3.0.1.
"""

import json
import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Self

import jiter

SETTINGS = "diagnostics_Configuration_Settings"
IMAGE_TYPES = "diagnostics_Configuration_EnabledImageTypes"
OWN_VERSION = "diagnostics_Versions_PyRadiomics"
NUMPY_VERSION = "diagnostics_Versions_Numpy"
VERSIONS = {OWN_VERSION: "PyRadiomics", NUMPY_VERSION: "NumPy"}
# The spellings of each heading, in lower case. Other tools change the separators, drop the first word, or cut a long
# name. The `general_info` headings are from before version 2.1.
SPELLINGS = {
    SETTINGS: "(?:diagnostics_)?configuration_set(?:tings|t?i?n?g?$)|(?:general_info_)?generalsettings",
    IMAGE_TYPES: "(?:diagnostics_)?configuration_ena(?:bled_image_types|[a-z]*$)"
    "|general_info_(?:inputimages|enabledimagetypes)",
    OWN_VERSION: "(?:diagnostics_)?versions_pyr(?:adiomics|[a-z]*$)|general_info_version",
    NUMPY_VERSION: "(?:diagnostics_)?versions_num(?:py|p?$)|general_info_numpyversion",
}
ANY_HEADING = "|".join(f"(?P<{name}>{pattern.replace('_', '[ ._-]{0,2}')})" for name, pattern in SPELLINGS.items())
# A table of several extractions, such as T2 and ADC, marks each one's columns with a prefix or a suffix.
HEADING = re.compile(rf"(?P<prefix>.{{0,64}}?)(?:{ANY_HEADING})(?P<suffix>[\W_].{{0,64}})?")
BOOKKEEPING = re.compile(r"^(Image|Mask)$|(^|_)(diagnostics|general_info)_")
# These occur only in the names of PyRadiomics' features.
FEATURE_CLASS = re.compile(r"firstorder|glcm|glrlm|glszm|gldm|ngtdm|original.shape", re.IGNORECASE)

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
# SimpleITK's other names and numbers for the interpolators. The number of the cubic B-spline depends on its version.
INTERPOLATORS: dict[int | str, str] = {
    **{"sitkBSpline3": "sitkBSpline", 21: "sitkBSpline1", 22: "sitkBSpline2", 24: "sitkBSpline4", 25: "sitkBSpline5"},
    **{1: "sitkNearestNeighbor", 2: "sitkLinear", 3: "sitkBSpline", 23: "sitkBSpline", 4: "sitkGaussian"},
    **{5: "sitkLabelGaussian", 6: "sitkHammingWindowedSinc", 7: "sitkCosineWindowedSinc"},
    **{8: "sitkWelchWindowedSinc", 9: "sitkLanczosWindowedSinc", 10: "sitkBlackmanWindowedSinc"},
}
# The start of a feature's name. R writes its hyphens as full stops.
KINDS = {kind: kind.lower() for kind in FILTERS} | {
    **{"Wavelet": r"wavelet\d*", "LoG": "log.sigma", "LBP2D": "lbp.2d", "LBP3D": "lbp.3d"}
}
SIGMA = re.compile(r"log.sigma.(\d+)(?:\D(\d+))?.mm", re.IGNORECASE)

LONGEST_TEXT = 8192
DEEPEST = 5
# What Python's repr has and JSON has not. Text in double quotes is matched only to be left as it is.
PYTHON = re.compile(
    r"""u?'(?P<text>[^']*)'|(?P<kept>"[^"]*")|(?:np\.\w+|array)\((?P<wrapped>[^()]*?)(?:, dtype=\w+)?\)"""
    r"|None|True|False|np\.True_|np\.False_|inf|nan|[()]|(?<=\d)\.(?!\d)|,\s*(?=[)\]}])"
)
AS_JSON = {
    **{"None": "null", "True": "true", "False": "false", "np.True_": "true", "np.False_": "false"},
    **{"inf": "Infinity", "nan": "NaN", "(": "[", ")": "]"},
}


@dataclass(frozen=True)
class Usage:
    """The image types from which a model's features come, and the sigmas of those that are LoG."""

    kinds: tuple[str, ...]
    sigmas: frozenset[float]

    @classmethod
    def of(cls, features: Collection[str], required: Collection[str], other_columns: Iterable[str]) -> Self | None:
        """Return None for a model that uses none of the PyRadiomics features that its training table had."""
        if _kinds_in(features):
            kinds = _kinds_in(required) or ("Original",)
        elif any(map(FEATURE_CLASS.search, other_columns)) and not any(map(FEATURE_CLASS.search, features)):
            return None
        else:  # features that were renamed could be of any type
            kinds = tuple(FILTERS)
        matches = filter(None, map(SIGMA.search, required))
        return cls(kinds, frozenset(float(f"{found[1]}.{found[2] or 0}") for found in matches))


def _kinds_in(names: Iterable[str]) -> tuple[str, ...]:
    text = "_" + "_".join(names).lower()
    return tuple(kind for kind, start in KINDS.items() if re.search(rf"[\W_]{start}[\W_]", text))


def split_heading(name: str) -> tuple[str, str] | None:
    """Return the extraction that a column describes, which is usually "", and the column's usual heading."""
    lowered = name.strip().lower()
    # Nearly every name is a feature's, and this test is far quicker than the pattern.
    if "config" not in lowered and "version" not in lowered and "general" not in lowered:
        return None
    found = HEADING.fullmatch(lowered)
    if found is None:
        return None
    extraction = f"{found['prefix']}{found['suffix'] or ''}".strip("_.- ")
    return extraction, next(heading for heading in SPELLINGS if found[heading])


def version_of(heading: str, value: object) -> str:
    """Return the part of a version that is compared. Of NumPy's, only the major version is known to matter."""
    version = str(value).strip().removeprefix("v")[:40]
    return version.partition(".")[0] if heading == NUMPY_VERSION else version


def interpolator_name(value: Any) -> Any:
    """Return the usual name of an interpolator that is given by its number or by another name."""
    return INTERPOLATORS.get(value, value) if isinstance(value, int | str) else value


def effective_settings(settings: str, image_types: str, usage: Usage) -> dict[str, dict[str, Any]]:
    """Return, for each image type in use, the settings that can change its features. Raise ValueError if unreadable."""
    general = _parse(settings)
    by_kind = _parse(image_types)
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
    if len(text) > LONGEST_TEXT:
        raise ValueError(f"they are longer than {LONGEST_TEXT:,} characters")
    try:
        parsed = jiter.from_json(PYTHON.sub(_as_json, text).encode(), catch_duplicate_keys=True)
    except ValueError:
        parsed = None
    if not isinstance(parsed, dict):
        raise ValueError("they are neither a JSON object nor a Python dict of plain values")
    return {name: _plain(value, DEEPEST) for name, value in parsed.items()}


def _as_json(found: re.Match[str]) -> str:
    if found["text"] is not None:
        return json.dumps(found["text"])
    if found["wrapped"] is not None:
        return PYTHON.sub(_as_json, found["wrapped"])
    return found["kept"] or AS_JSON.get(found[0], "")


def _plain(value: Any, depth: int) -> Any:
    """Return a value with one spelling for each number. Infinity becomes text, which a model file can hold."""
    if not depth:
        raise ValueError("they are nested too deeply")
    if isinstance(value, dict):
        return {name: _plain(item, depth - 1) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item, depth - 1) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value


def _normalised(values: dict[str, Any], usage: Usage) -> dict[str, Any]:
    if values["interpolator"] is None:  # nothing is resampled without one
        values["resampledPixelSpacing"] = None
    values["interpolator"] = interpolator_name(values["interpolator"])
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
