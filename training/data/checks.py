"""Checks on the values of a table: missing values, duplicates, category codes, and copies of the label."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from cytorisk.arrays import Floats, Integers, Mask
from cytorisk.errors import InputError, Issue, counted, listed, printable, quoted
from cytorisk.features.categories import MOST_LEVELS, UNKNOWN, Category
from cytorisk.features.feature_set import FeatureSet, own_features
from cytorisk.features.keys import value_key
from cytorisk.limits import MAX_NAME_LENGTH
from cytorisk.messages import Remark, caution, note, option
from cytorisk.reading.cases import Cases
from cytorisk.reading.tables.case_reader import Layout
from cytorisk.reading.tables.columns import Columns
from cytorisk.reading.values import RECALCULATE, UNCALCULATED
from training.data.patterns import check_names
from training.data.sample import Sample

MOST_CODES = 10
MOST_LISTED = 10
# A column is not called a copy of the label if one of so many would separate the classes this often by chance.
BY_CHANCE = 0.05


@dataclass(frozen=True)
class Missing:
    """What the missing values of a training table lead to."""

    rows: frozenset[int] = frozenset()  # the numbers of the rows that are invalid for it
    refusal: str = ""  # with the remedies; empty if the user has chosen one
    issues: list[Issue] = field(default_factory=list)
    notes: list[Remark] = field(default_factory=list)


NOTHING_MISSING = Missing()


def find_missing(cases: Cases, numbers: Integers, features: FeatureSet, *, impute: bool) -> Missing:
    """A row that lacks most of its features is a failed extraction, which `impute` leaves out and never fills."""
    names = features.inputs
    words = ([word is None for word in cases.words[category.name]] for category in features.categories)
    missing = np.column_stack([np.isnan(cases.X), *words]).astype(bool)
    missing[list(cases.errors)] = False
    failed = 2 * missing.sum(axis=1) > len(names)
    gaps = missing & ~failed[:, None]
    with_gaps = gaps.any(axis=1)
    invalid = failed if impute else failed | with_gaps
    issues = [] if impute else _by_column(gaps, numbers, names)
    if failed.any():
        fault = f"most of the features are missing in {_some_rows(numbers[failed].tolist())}"
        issues.append(Issue(None, "empty_value", f"{fault}, as after a failed extraction; they cannot be filled in"))
    notes = []
    if impute and gaps.any():
        where = f"{counted(int(with_gaps.sum()), 'row')} and {counted(int(gaps.any(axis=0).sum()), 'column')}"
        text = f"training medians are used for {counted(int(gaps.sum()), 'missing value')}, in {where}"
        if gaps[:, features.numeric :].any():
            text += ". A missing category is replaced by its levels' training shares"
        notes.append(note("imputed_values", text))
    refusal = ""
    if invalid.any() and not impute:
        refusal = f"values are missing in {invalid.sum():,} of {len(numbers):,} rows. "
        refusal += f"Leave those rows out with {option('skip_bad_rows', True)}"
        if with_gaps.any():
            refusal += f", or fill in the training medians with {option('impute', True)}"
    return Missing(frozenset(numbers[invalid].tolist()), refusal, issues, notes)


def _by_column(gaps: Mask, numbers: Integers, names: Sequence[str]) -> list[Issue]:
    counts = gaps.sum(axis=0)
    columns = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    issues = [
        Issue(names[j], "empty_value", f"{printable(names[j])}: missing in {_some_rows(numbers[gaps[:, j]].tolist())}")
        for j in columns[:MOST_LISTED]
    ]
    others = columns[MOST_LISTED:]
    if len(others):
        message = (
            f"and {counted(len(others), 'more column')}, each missing in at most {counted(counts[others[0]], 'row')}"
        )
        issues.append(Issue(None, "empty_value", message))
    return issues


def _some_rows(numbers: list[int]) -> str:
    shown = ", ".join(map(str, numbers[:5]))
    return f"{counted(len(numbers), 'row')} ({shown}{', …' if numbers[5:] else ''})"


def words_for_numbers(table: Columns, cases: Cases, layout: Layout) -> list[Remark]:
    """Text that recurs among a feature's numbers is no typing error, and leaving its rows out would bias the model."""
    column_of = dict(zip(layout.features.names, layout.positions, strict=True))
    cells = Counter(
        (issue.field or "", table.column(column_of[issue.field or ""])[row].strip())
        for row, issues in cases.errors.items()
        for issue in issues
        if issue.code == "not_a_number"
    )
    words: Counter[str] = Counter()
    for (_, word), count in cells.items():
        words[word] += count
    names = list(dict.fromkeys(name for name, word in cells if words[word] > 1))
    if not names:
        return []
    found = list(dict.fromkeys(word for name, word in cells if name in names))
    found.sort(key=lambda word: -words[word])
    text = (
        f"In {listed(names)}, some cells contain {listed(found)} in place of a number, so their rows are invalid. If "
        f"that marks a missing value, use {option('missing', found[0][:100])}. If the column holds categories, such "
        f"as grades, use {option('categories', names[0])}."
    )
    return [caution("words_for_numbers", text)]


def check_protocol_column(name: str, words: Sequence[object]) -> None:
    """Values are compared only by their start, so a long one could differ unnoticed."""
    lengths = [len(str(word)) for word in words if word is not None]
    if not lengths:
        fault = "every value is empty or marked as missing, so there is nothing to compare new cases with"
    elif max(lengths) > MAX_NAME_LENGTH:
        fault = f"a value can have at most {MAX_NAME_LENGTH} characters. PyRadiomics' settings need no option"
    else:
        return
    raise InputError.single("invalid_parameter", f"{option('protocol', name)}: {fault}", "protocol")


def notes_on_codes(X: Floats, names: Sequence[str]) -> list[Remark]:
    """Two values are a yes and a no, which a coefficient suits. A few more may be the codes of categories."""
    whole = np.flatnonzero(~(X % 1 > 0).any(axis=0)).tolist()
    few = [names[j] for j in whole if 2 < len(np.unique(X[~np.isnan(X[:, j]), j])) <= MOST_CODES]
    if not few or len(X) <= 2 * MOST_CODES:
        return []
    text = (
        f"only a few integer values occur in {listed(few, 10)}. They are treated as magnitudes. If a column holds "
        f"the codes of categories, name it with {option('categories')}"
    )
    return [note("integer_codes", text)]


def duplicate_cautions(sample: Sample, numbers: Integers) -> list[Remark]:
    """Find equal rows of different patients. Grades are often equal by chance, so they do not count."""
    X = sample.X
    first: dict[bytes, int] = {}
    pairs = []
    for row, values in enumerate(X):
        other = first.setdefault(values.tobytes(), row)
        if sample.patients[row] != sample.patients[other] and (values % 1 > 0).sum() > 2:
            pairs.append((row, other))
    if not pairs:
        return []
    row, other = numbers[list(pairs[0])]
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


def notes_on_unknown_levels(cases: Cases, features: FeatureSet) -> list[Remark]:
    notes = []
    for category in features.categories:
        words = cases.words.get(category.name, ())
        counts = Counter(str(word).strip() for word in compress(words, category.codes(words) == UNKNOWN))
        if counts:
            fate = "are refused" if category.name in features.required_inputs else "are scored without it"
            levels = ", ".join(f"{level[:100]!r} ({count:,})" for level, count in counts.most_common(MOST_LEVELS))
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
    raise InputError.single("invalid_parameter", f"{option('categories', name)}: {fault}", "categories")
