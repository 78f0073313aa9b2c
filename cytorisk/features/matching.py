"""Matching the names that arrived to a feature set's, and saying what is wrong."""

from collections.abc import Sequence
from dataclasses import dataclass

from cytorisk.errors import Issue, listed, printable, quoted
from cytorisk.features.feature_set import FeatureSet

# Finding near spellings is slow: this many comparisons are spent on one list of names.
MOST_COMPARISONS = 2000
# More missing features, or unknown fields, than this are one mistake, and one error.
MOST_SEPARATE_ERRORS = 5


@dataclass(frozen=True)
class Matching:
    """How a list of names covers the features."""

    positions: tuple[int | None, ...]  # of each feature's name, in the model's order
    word_columns: dict[str, int]  # the position of each category and each protocol column among the names
    unknown: dict[int, tuple[str, ...]]  # the position of each name that is no feature, and those that it resembles
    errors: tuple[Issue, ...]  # missing and doubled features
    missing: Sequence[str]  # required features, if the names lack more than may be filled in
    found: int  # how many features and categories are among the names


def match_names(names: Sequence[str], features: FeatureSet, *, suggest: bool = True) -> Matching:
    found: dict[str, int] = {}
    word_columns: dict[str, int] = {}
    unknown: dict[int, tuple[str, ...]] = {}
    doubled: dict[str, Issue] = {}
    for position, name in enumerate(names):
        feature = features.feature_of(name)
        column = None if feature else features.words_of(name)
        if feature in found:
            doubled.setdefault(feature, _named_twice(feature, names[found[feature]], name))
        elif column in word_columns:
            if features.protocol.depends_on(column):
                doubled.setdefault(column, _named_twice(column, names[word_columns[column]], name))
        elif column:
            word_columns[column] = position
        elif feature is None:
            if not features.ignores(name):
                unknown[position] = ()
        else:
            found[feature] = position
    if suggest:
        most = max(MOST_COMPARISONS // max(len(features), 1), 1)
        for position in list(unknown)[:most]:
            unknown[position] = features.resembles(names[position])
    given = {features.input_of.get(feature, feature) for feature in found}
    missing = [name for name in features.inputs if name in features.required_inputs and name not in given]
    if len(missing) <= features.most_missing:
        missing = []
    resembled = {names[position]: near for position, near in unknown.items()}
    word_columns |= {name: found[name] for name in features.category_names if name in found}
    return Matching(
        positions=tuple(map(found.get, features.names)),
        word_columns=word_columns,
        unknown=unknown,
        errors=(*doubled.values(), *_missing_errors(missing, resembled, features)),
        missing=missing,
        found=len(found),
    )


def _named_twice(field: str, first: str, second: str) -> Issue:
    message = f"{printable(field)}: named twice, as {quoted(first)} and {quoted(second)}; keep one"
    return Issue(field, "duplicate_feature", message)


def _missing_errors(missing: list[str], resembled: dict[str, tuple[str, ...]], features: FeatureSet) -> list[Issue]:
    """`resembled` has each unknown name, and the features that it resembles."""
    hints: dict[str, str] = {}
    for name, near in sorted(resembled.items(), key=lambda item: len(item[1])):
        if len(near) == 1:
            hint = f"the nearest spelling given is {quoted(name)}; rename it if it is this feature"
        else:
            hint = f"{quoted(name)} does not say whether it is the mean, se or worst; rename it"
        for feature in near:
            hints.setdefault(feature, hint)
    if len(missing) <= MOST_SEPARATE_ERRORS:
        return [
            Issue(name, "missing_feature", f"{printable(name)}: missing; {hints.get(name, features.needed)}")
            for name in missing
        ]
    share = "all" if len(missing) == len(features.required_inputs) else f"{len(missing):,}"
    message = f"{share} of {features.described_required} are missing: {listed(missing)}"
    others = [name for name in resembled if name]
    if others:
        message += f". The other names given are {listed(others)}"
    advice = next((f"For {printable(name)}, {hints[name]}" for name in missing if name in hints), None)
    return [Issue(None, "missing_feature", f"{message}. {advice or 'Provide each missing feature by name'}")]
