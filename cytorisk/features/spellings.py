"""One rule for feature names: a measurement word and a statistic word, in either order."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache

from cytorisk.errors import Issue, quoted
from cytorisk.features.wdbc import FEATURES, MEASUREMENTS, STATISTICS

OTHER_MEASUREMENT_WORDS = {
    "concave_points": ("concavepts", "concavepoint", "nconcave"),
    "fractal_dimension": ("fractaldim", "fractal"),
}
# Not "sd" or "max": those are other statistics.
STATISTIC_WORDS = {
    "mean": ("mean", "avg", "average"),
    "se": ("se", "error", "stderr", "stderror", "standarderror"),
    "worst": ("worst", "extreme", "largest"),
}
LONGEST_NAME = 64
MOST_SUGGESTIONS = 10


@dataclass(frozen=True)
class Matching:
    """How a list of names covers the features."""

    positions: tuple[int | None, ...]  # of each feature's name, in canonical order
    unknown: tuple[int, ...]  # positions of the names that are no feature
    errors: tuple[Issue, ...]  # missing and doubled features


def simplify(name: str) -> str:
    """A name without its case and separators."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name[: 4 * LONGEST_NAME]))).casefold()


def feature_of(name: str) -> str | None:
    spellings = _spellings()
    # pandas renames a repeated column `name.1`; that is still a second name for the feature.
    return spellings.get(simplify(name)) or spellings.get(simplify(re.sub(r"\.\d\d?$", "", name)))


def match_names(names: Sequence[str], *, suggest: bool = True) -> Matching:
    found: dict[str, int] = {}
    unknown, errors = [], []
    for position, name in enumerate(names):
        feature = feature_of(name)
        if feature is None:
            unknown.append(position)
        elif feature in found:
            message = f"{feature}: named twice, as {quoted(names[found[feature]])} and {quoted(name)}; keep one"
            errors.append(Issue(feature, "duplicate_feature", message))
        else:
            found[feature] = position
    missing = [feature for feature in FEATURES if feature not in found]
    hints = _hints([names[position] for position in unknown], missing) if missing and suggest else {}
    for feature in missing:
        hint = hints.get(feature, "all 30 measurements are needed")
        errors.append(Issue(feature, "missing_feature", f"{feature}: missing; {hint}"))
    return Matching(tuple(found.get(feature) for feature in FEATURES), tuple(unknown), tuple(errors))


def nearest_feature(name: str, among: Sequence[str] = FEATURES) -> str | None:
    """The feature that a name most resembles. For messages only: a near name is never read as a feature."""
    spellings = {spelling: feature for spelling, feature in _usual_spellings().items() if feature in among}
    closest = get_close_matches(simplify(name)[:LONGEST_NAME], spellings, n=1, cutoff=0.7)
    return spellings[closest[0]] if closest else None


def _hints(strangers: Sequence[str], missing: Sequence[str]) -> dict[str, str]:
    hints: dict[str, str] = {}
    misspelt = []
    for name in strangers[: 2 * len(FEATURES)]:
        if bare := feature_of(f"{name} mean"):
            for statistic in STATISTICS:
                feature = bare.replace("mean", statistic)
                hints[feature] = f"{quoted(name)} does not say whether it is the mean, se or worst; rename it"
        else:
            misspelt.append(name)
    for name in misspelt[:MOST_SUGGESTIONS]:
        if nearest := nearest_feature(name, missing):
            hints.setdefault(nearest, f"the nearest spelling given is {quoted(name)}; rename it if it is that")
    return hints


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
    return spellings


@cache
def _usual_spellings() -> dict[str, str]:
    spellings = {}
    for feature in FEATURES:
        measurement, statistic = feature.rsplit("_", 1)
        spellings[simplify(feature)] = spellings[simplify(statistic + measurement)] = feature
    return spellings
