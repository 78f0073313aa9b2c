"""WDBC's 30 features and their spellings: a measurement word and a statistic word, in either order."""

import re
import unicodedata
from difflib import get_close_matches
from functools import cache
from itertools import product

MEASUREMENTS = (
    "radius",
    "texture",
    "perimeter",
    "area",
    "smoothness",
    "compactness",
    "concavity",
    "concave_points",
    "symmetry",
    "fractal_dimension",
)
STATISTICS = ("mean", "se", "worst")
FEATURES = tuple(f"{measurement}_{statistic}" for statistic in STATISTICS for measurement in MEASUREMENTS)

OTHER_MEASUREMENT_WORDS = {
    "concave_points": ("concavepts", "concavepoint", "nconcave"),
    "fractal_dimension": ("fractaldim", "fractal"),
}
# A textbook's names. They go only with mean, se and worst: "largest dimension" is a tumour's size.
SHORT_WORDS = {"concave_points": "points", "fractal_dimension": "dimension"}
STATISTIC_WORDS = {
    "mean": ("mean", "avg", "average"),
    "se": ("se", "error", "stderr", "stderror", "standarderror"),
    "worst": ("worst", "extreme", "largest"),
}
OTHER_STATISTICS = ("sd", "std", "stdev", "stddev", "max", "min", "median")
# Too short to be read, but enough to keep a hint from pointing at another statistic.
INITIALS = {"m": "mean", "w": "worst", "1": "mean", "2": "se", "3": "worst"}
LONGEST_NAME = 64
CUTOFF = 0.7


def simplify(name: str) -> str:
    """Return a name without its case and separators."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name[: 4 * LONGEST_NAME]))).casefold()


def feature_of(name: str) -> str | None:
    spellings = _spellings()
    # pandas renames a repeated column `name.1`; that is still a second name for the feature.
    return spellings.get(simplify(name)) or spellings.get(simplify(re.sub(r"\.\d\d?$", "", name)))


def resembles(name: str) -> tuple[str, ...]:
    """Return the feature that a name misspells, or all three of a measurement if the name gives no statistic."""
    simple = simplify(name)[:LONGEST_NAME]
    words = {simplify(measurement): measurement for measurement in MEASUREMENTS}
    bare = feature_of(f"{name} mean")
    if bare:
        return _statistics_of(bare.removesuffix("_mean"))
    statistic, rest = _split_statistic(simple)
    if statistic is not None:
        near = get_close_matches(rest, words, n=1, cutoff=CUTOFF) if statistic else []
        return tuple(f"{words[word]}_{statistic}" for word in near)
    options = {word: _statistics_of(measurement) for word, measurement in words.items()}
    options |= {spelling: (feature,) for spelling, feature in _usual_spellings().items()}
    near = get_close_matches(simple, options, n=1, cutoff=CUTOFF)
    return options[near[0]] if near else ()


def _statistics_of(measurement: str) -> tuple[str, ...]:
    return tuple(f"{measurement}_{statistic}" for statistic in STATISTICS)


def _split_statistic(simple: str) -> tuple[str | None, str]:
    """Return the statistic that a name begins or ends with ("" if it is not one of the three), and the rest."""
    for statistic, words in (STATISTIC_WORDS | {"": OTHER_STATISTICS}).items():
        for word in sorted(words, key=len, reverse=True):
            if simple.endswith(word):
                return statistic, simple.removesuffix(word)
            if simple.startswith(word):
                return statistic, simple.removeprefix(word)
    return INITIALS.get(simple[-1:]), simple[:-1]


@cache
def _spellings() -> dict[str, str]:
    spellings = {}
    for measurement in MEASUREMENTS:
        for word in (simplify(measurement), *OTHER_MEASUREMENT_WORDS.get(measurement, ())):
            # UCI numbers the statistics: radius1, radius2, radius3.
            for number, statistic in enumerate(STATISTICS, start=1):
                forms = [f"{word}{number}"]
                for other in STATISTIC_WORDS[statistic]:
                    forms += [word + other, other + word]
                # R puts `x.` before the columns of a matrix named x.
                for form in forms:
                    spellings[form] = spellings["x" + form] = f"{measurement}_{statistic}"
    for (measurement, word), statistic in product(SHORT_WORDS.items(), STATISTICS):
        spellings[word + statistic] = spellings[statistic + word] = f"{measurement}_{statistic}"
    return spellings


@cache
def _usual_spellings() -> dict[str, str]:
    spellings = {}
    for feature in FEATURES:
        measurement, statistic = feature.rsplit("_", 1)
        spellings[simplify(feature)] = spellings[simplify(statistic + measurement)] = feature
    return spellings
