"""Checks on the values of a table: the levels of its categories, codes, duplicates, and copies of the label."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import combinations, compress

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import InputError, counted, listed, quoted
from cytorisk.features.categories import MOST_LEVELS, UNKNOWN, Category
from cytorisk.features.feature_set import FeatureSet, own_features
from cytorisk.features.keys import merged_numbers, name_key, value_key
from cytorisk.limits import MAX_NAME_LENGTH
from cytorisk.messages import Remark, caution, note, option
from cytorisk.reading.cases import Cases
from cytorisk.reading.values import RECALCULATE, UNCALCULATED
from training.data.patterns import check_names
from training.data.sample import Sample

MOST_CODES = 10
# A column is not called a copy of the label if one of so many would separate the classes this often by chance.
BY_CHANCE = 0.05
# A level is rare if fewer cases than this have it.
FEWEST_OF_A_LEVEL = 5
WORD_BREAK = re.compile(r"(?<=[^\W\d_])[\s_-]+(?=[^\W\d_])")


def check_protocol_column(name: str, words: Sequence[object]) -> None:
    """Values are compared only by their start, so a long one could differ unnoticed."""
    lengths = [len(str(word)) for word in words if word is not None]
    if not lengths:
        fault = (
            "every value is empty or marked as missing, so there is nothing to compare new cases with. Fill the column "
            f"in, or omit this option. If {option('like')} added it, use {option('exclude', name)}"
        )
    elif max(lengths) > MAX_NAME_LENGTH:
        fault = f"a value can have at most {MAX_NAME_LENGTH} characters. PyRadiomics' settings need no option"
    else:
        return
    raise InputError.single("invalid_parameter", f"{option('protocol', name)}: {fault}", "protocol")


def notes_on_codes(cases: Cases, valid: Mask, names: Sequence[str]) -> list[Remark]:
    """Two values are a yes and a no, which a coefficient suits. A few more may be the codes of categories.

    A column that also holds text is left to `words_for_numbers`, which knows whether it could be a category.
    """
    X = cases.X[valid]
    with_text = {issue.field for issues in cases.errors.values() for issue in issues if issue.code == "not_a_number"}
    whole = [j for j in np.flatnonzero(~(X % 1 > 0).any(axis=0)).tolist() if names[j] not in with_text]
    few = [names[j] for j in whole if 2 < len(np.unique(X[~np.isnan(X[:, j]), j])) <= MOST_CODES]
    if not few or len(X) <= 2 * MOST_CODES:
        return []
    text = (
        f"only a few integer values occur in {listed(few, 10)}. They are treated as magnitudes. If a column holds "
        f"the codes of categories, name it with {option('categories')}"
    )
    return [note("integer_codes", text)]


def is_distinctive(values: Floats) -> bool:
    """Return whether a case with the same values must be a copy. Grades and ages are often equal by chance."""
    return bool((values % 1 > 0).sum() > 2)


def duplicate_cautions(sample: Sample, numbers: Sequence[int]) -> list[Remark]:
    """Find equal rows of different patients."""
    X = sample.X
    first: dict[bytes, int] = {}
    pairs = []
    for row, values in enumerate(X):
        other = first.setdefault(values.tobytes(), row)
        if sample.patients[row] != sample.patients[other] and is_distinctive(values):
            pairs.append((row, other))
    if not pairs:
        return []
    row, other = (numbers[k] for k in pairs[0])
    text = (
        f"The table has duplicate measurements in {len(pairs)} of {len(X)} rows (row {row} repeats row {other}). "
        "Duplicates leak across folds and count twice, so performance may look better than it is."
    )
    return [caution("duplicate_rows", text)]


def check_features(sample: Sample, names: Sequence[str], from_wildcard: Collection[str]) -> None:
    """Refuse an empty feature, and a copy of the label among those that only a glob asked for.

    The sample must have both classes.
    """
    X = sample.X
    y = sample.y
    empty = [names[j] for j in np.flatnonzero(np.isnan(X).all(axis=0)).tolist()]
    if empty:
        message = f"no valid row has a value for {listed(empty)}; leave it out with {option('exclude', *empty[:20])}"
        raise InputError.single("empty_value", message, "features")
    # With n cases, a column separates the classes by chance with probability 2 / (n choose malignant).
    if 2 * len(names) / math.comb(min(len(y), 100), min(sample.smaller_class, 50)) > BY_CHANCE:
        return
    least = np.fmin.reduce
    most = np.fmax.reduce
    apart = (least(X[y]) > most(X[~y])) | (most(X[y]) < least(X[~y]))
    copies = [name for name in compress(names, apart) if name in from_wildcard][:20]
    if copies:
        message = (
            f"{listed(copies, len(copies))} alone separates the classes, so it is probably a copy of the label. To "
            f"leave it out, use {option('exclude', *copies)}. If it is a real measurement, confirm it by adding "
            f"{option('features', *copies)}"
        )
        raise InputError.single("invalid_label", message, "features")


def with_levels(cases: Cases, valid: Sequence[bool], chosen: FeatureSet) -> tuple[Cases, FeatureSet]:
    """Add the indicators of the `chosen` categories, whose levels are those of the `valid` cases."""
    categories = [_category(one, list(compress(cases.words[one.name], valid))) for one in chosen.categories]
    names = [*chosen.names, *(name for category in categories for name in category.indicators)]
    check_names([*names, *(category.name for category in categories)])
    blocks = [category.expand(category.codes(cases.words[category.name])) for category in categories]
    features = replace(
        own_features(names, categories=categories), missing_markers=chosen.missing_markers, protocol=chosen.protocol
    )
    return replace(cases, X=np.hstack([cases.X, *blocks]) if blocks else cases.X), features


def remarks_on_levels(cases: Cases, valid: Sequence[bool], features: FeatureSet) -> list[Remark]:
    """List each category's levels with their counts, and point out those that may be typing errors."""
    remarks = []
    for category in features.categories:
        codes = category.codes(compress(cases.words[category.name], valid))
        counts = Counter(category.levels[code] for code in codes.tolist() if code >= 0)
        if not counts:
            continue
        text = f"the levels of {quoted(category.name)} are {_with_counts(counts.most_common())}"
        if category.blank is not None:
            text += f"; a blank is {quoted(category.blank)}"
        remarks.append(note("levels", text))
        merged = merged_numbers(compress(cases.words[category.name], valid))
        if merged:
            text = (
                f"In {quoted(category.name)}, {listed(merged[0])} are the same number, so they are one level. If they "
                f"are different levels, write the column as text, such as {quoted('c' + merged[0][-1])}."
            )
            remarks.append(caution("doubtful_levels", text))
        doubts = _doubts_about_levels(counts)
        if doubts:
            text = (
                f"In {quoted(category.name)}, {'; '.join(doubts)}. Each level is a separate feature, so correct any "
                "typing errors in the table, and consider merging rare levels."
            )
            remarks.append(caution("doubtful_levels", text))
    return remarks


def _doubts_about_levels(counts: Counter[str]) -> list[str]:
    levels = [level for level, _ in counts.most_common()]
    rare = [level for level in levels if counts[level] < FEWEST_OF_A_LEVEL]
    doubts = []
    if rare:
        doubts.append(f"{listed(rare, 10)} {'are' if rare[1:] else 'is'} rare (under {FEWEST_OF_A_LEVEL} cases)")
    for common, other in combinations(levels, 2):
        first = WORD_BREAK.sub("", name_key(common))
        second = WORD_BREAK.sub("", name_key(other))
        # Two common levels, such as hypoechoic and hyperechoic, are meant to differ.
        if first == second or (other in rare and common not in rare and _is_misspelling(first, second)):
            doubts.append(f"{quoted(other)} is nearly equal to {quoted(common)}")
    return doubts


def _is_misspelling(first: str, second: str) -> bool:
    """A word may differ by a letter, and a long word by two. Codes such as 4a and 4b are not words."""
    length = max(len(first), len(second))
    matched = sum(block.size for block in SequenceMatcher(None, first, second).get_matching_blocks())
    return not any(map(str.isdigit, first + second)) and length - matched <= min(length // 4, 2)


def _with_counts(levels: Sequence[tuple[str, int]]) -> str:
    return ", ".join(f"{level[:100]!r} ({count:,})" for level, count in levels)


def notes_on_unknown_levels(cases: Cases, features: FeatureSet) -> list[Remark]:
    notes = []
    for category in features.categories:
        words = cases.words.get(category.name, ())
        counts = Counter(str(word).strip() for word in compress(words, category.codes(words) == UNKNOWN))
        if counts:
            fate = "are refused" if category.name in features.required_inputs else "are scored without it"
            levels = _with_counts(counts.most_common(MOST_LEVELS))
            text = (
                f"in {counted(counts.total(), 'case')}, {quoted(category.name)} has a level that the model does not "
                f"know. Such cases {fate}. The unknown levels are {levels}"
            )
            notes.append(note("unknown_levels", text))
    return notes


def _category(chosen: Category, words: list[object]) -> Category:
    name = chosen.name
    category = Category.of(name, words)
    if chosen.blank is not None:  # as the table spells that level, if it has it
        spellings = {value_key(level): level for level in category.levels}
        category = replace(category, blank=spellings.get(value_key(chosen.blank), chosen.blank))
    if len(category.levels) > MOST_LEVELS:
        fault = (
            f"it has {len(category.levels):,} different values, such as {listed(category.levels[:3])}, so it is "
            f"probably an id, free text or a measurement; a category can have at most {MOST_LEVELS} levels"
        )
    elif UNCALCULATED in category.levels:
        fault = f"it has formulas that were never calculated; {RECALCULATE}"
    elif words and not category.levels:
        fault = "no valid row has a value for it"
    else:
        return category
    message = f"{option('categories', name)}: {fault}. To leave it out, use {option('exclude', name)}"
    raise InputError.single("invalid_parameter", message, "categories")
