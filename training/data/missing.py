"""The missing values of a training table: which rows they make invalid, and whether they give the diagnosis away."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
lazy from scipy.stats import fisher_exact  # slow to import, and most tables have no gaps

from cytorisk.arrays import Integers, Mask
from cytorisk.errors import InputError, Issue, counted, listed, printable, quoted
from cytorisk.features.categories import MOST_LEVELS, Category
from cytorisk.features.keys import merged_numbers, value_key
from cytorisk.messages import Remark, caution, note, option
from training.data.labels import Labels
from training.data.patterns import blank_level_for
from training.data.rows import Rows
from training.data.sample import count_patients

MOST_LISTED = 10
MOST_MARKERS = 5
# Gaps are linked to the class below the first p-value. Training stops only below the second.
LINKED_P = 0.01
LEAKING_P = 0.001
# Gaps fall almost wholly in one class if the other class has at most this share of them. That must also be at most
# this fraction of its share of the remaining cases, because a rare class has few of any set of rows.
FEW_OF_THE_GAPS = 0.05
FRACTION_OF_THE_REST = 0.25


@dataclass(frozen=True)
class Missing:
    """What the missing values of a training table lead to."""

    rows: frozenset[int] = frozenset()  # the numbers of the rows that they make invalid
    refusal: str = ""  # with the remedies; empty if the user has chosen one
    issues: list[Issue] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)


NOTHING_MISSING = Missing()


@dataclass(frozen=True)
class _Link:
    """How one input's gaps fall among the classes. The counts are of rows, but the test counts patients."""

    name: str
    gaps: tuple[int, int]  # benign, malignant
    cases: tuple[int, int]
    p_value: float

    @classmethod
    def of(cls, name: str, gaps: Mask, y: Mask, patients: Integers) -> Self:
        table = [[count_patients(patients[rows & of_class]) for of_class in (~y, y)] for rows in (gaps, ~gaps)]
        in_gaps = int((gaps & ~y).sum()), int((gaps & y).sum())
        return cls(name, in_gaps, (int((~y).sum()), int(y.sum())), float(fisher_exact(table).pvalue))

    @property
    def is_of_one_class(self) -> bool:
        other = self.gaps.index(min(self.gaps))
        share = self.gaps[other] / sum(self.gaps)
        share_of_rest = (self.cases[other] - self.gaps[other]) / (sum(self.cases) - sum(self.gaps))
        return share <= FEW_OF_THE_GAPS and share <= FRACTION_OF_THE_REST * share_of_rest

    def __str__(self) -> str:
        return (
            f"{quoted(self.name)} is missing in {self.gaps[0]:,} of {self.cases[0]:,} benign cases and in "
            f"{self.gaps[1]:,} of {self.cases[1]:,} malignant cases"
        )


def find_missing(rows: Rows, labels: Labels, patients: Integers, *, impute: bool) -> Missing:
    """Find the rows that are invalid for their missing values, and refuse a category that its gaps make useless.

    A row that lacks most of its features is left out even with `impute`.
    """
    cases = rows.cases
    features = rows.layout.features
    numbers = np.array(rows.table.row_numbers, object)
    words = [[word is None for word in cases.words[name]] for name in features.category_names]
    missing = np.column_stack([np.isnan(cases.X), *words]).astype(bool)
    missing[list(cases.errors)] = False
    mostly_missing = 2 * missing.sum(axis=1) > len(features.inputs)
    failed = mostly_missing & (2 * missing[:, : features.numeric].sum(axis=1) > features.numeric)

    _refuse_single_levels(rows)
    compared = labels.known & ~failed
    compared[list(cases.errors)] = False
    remarks = _check_links(rows, missing[compared], labels.y[compared], patients[compared], impute=impute)

    gaps = missing & ~mostly_missing[:, None]
    issues = _empty_rows(numbers[mostly_missing].tolist(), failed=bool(failed.any()))
    if impute:
        remarks = _notes_on_imputing(gaps, features.numeric) + remarks
        return Missing(frozenset(numbers[mostly_missing].tolist()), "", issues, remarks)
    invalid = missing.any(axis=1)
    refusal = _refusal(rows, int(invalid.sum()), can_impute=bool(gaps.any()))
    issues = _by_column(gaps, numbers, features.inputs) + issues
    return Missing(frozenset(numbers[invalid].tolist()), refusal, issues, remarks)


def words_for_numbers(rows: Rows) -> list[Remark]:
    """Text that recurs among a feature's numbers is no typing error, and leaving its rows out would bias the model."""
    column_of = dict(zip(rows.layout.features.names, rows.layout.positions, strict=True))
    words: Counter[str] = Counter()
    places: list[tuple[str, str]] = []
    for row, issues in rows.cases.errors.items():
        for issue in issues:
            if issue.code == "not_a_number" and issue.field:
                word = rows.table.column(column_of[issue.field])[row].strip()
                words[word] += 1
                places.append((issue.field, word))
    names = list(dict.fromkeys(name for name, word in places if words[word] > 1))
    if not names:
        return []
    found = list(dict.fromkeys(word for name, word in places if name in names))
    found.sort(key=lambda word: -words[word])
    sentences = [
        f"In {listed(names)}, some cells contain {listed(found)} in place of a number, so their rows are invalid."
    ]
    markers = [word for word in found[:MOST_MARKERS] if words[word] > 1]
    if 2 * sum(words[word] for word in markers) > sum(words[word] for word in found):
        remedy = option("missing", *(word[:100] for word in markers))
        sentences.append(f"If that marks a missing value, use {remedy}.")
    if len(set(map(value_key, rows.table.column(column_of[names[0]])))) <= MOST_LEVELS:
        remedy = option("categories", names[0])
        if column_of[names[0]] not in rows.roles.from_wildcard:
            remedy += f" in place of {option('features', names[0])}"
        sentences.append(f"If the column holds categories, such as grades, use {remedy}.")
    else:
        sentences.append(f"To leave the column out, use {option('exclude', names[0])}.")
    return [caution("words_for_numbers", " ".join(sentences))]


def _refuse_single_levels(rows: Rows) -> None:
    """A column of ticks has one level, and imputing its blanks would give that level to every case."""
    single = [name for name in rows.layout.features.category_names if len(_levels(rows, name)) == 1]
    # Two codes that count as one number are no ticks, and have a caution that names the cause.
    single = [name for name in single if not merged_numbers(rows.cases.words[name])]
    if not single:
        return
    found = ", ".join(f"{quoted(name)} (only {quoted(_levels(rows, name)[0])})" for name in single[:MOST_LISTED])
    message = f"a category needs at least two levels to tell cases apart, unlike {found}. {_remedies(rows, single)}"
    raise InputError.single("invalid_parameter", message, "categories")


def _check_links(rows: Rows, missing: Mask, y: Mask, patients: Integers, *, impute: bool) -> list[Remark]:
    """Refuse a category whose gaps give the class away, and caution against any weaker link.

    A missing category has indicators that no level has, so a model can learn the gap itself.
    """
    features = rows.layout.features
    links = _links(features.inputs, missing, y, patients)
    leaks = [
        link
        for link in links
        if link.name in features.category_names and link.p_value < LEAKING_P and link.is_of_one_class
    ]
    if leaks:
        message = (
            f"the gaps reveal the diagnosis: {'; '.join(map(str, leaks))}. A model would learn the gaps, and would "
            f"misjudge a case whose finding was omitted. {_remedies(rows, [link.name for link in leaks])}"
        )
        raise InputError.single("empty_value", message, "categories")
    if not links:
        return []
    effect = (
        "The model may have learnt who was measured. Its performance may then be optimistic, and a case that lacks "
        "such a value may be misjudged."
        if impute
        else "The rows that are left out for these gaps are therefore not a random sample, which can bias the model."
    )
    others = f" The same holds for {listed([link.name for link in links[1:]])}." if links[1:] else ""
    return [caution("linked_gaps", f"Missing values are linked to the diagnosis: {links[0]}.{others} {effect}")]


def _links(names: Sequence[str], missing: Mask, y: Mask, patients: Integers) -> list[_Link]:
    """Return the inputs whose gaps depend on the class, the clearest first, by Fisher's test with Bonferroni's bound.

    Columns that are missing in the same rows count as one test.
    """
    columns = np.flatnonzero(missing.any(axis=0)).tolist()
    by_pattern: dict[bytes, _Link] = {}
    for j in columns:
        pattern = missing[:, j].tobytes()
        if pattern not in by_pattern:
            by_pattern[pattern] = _Link.of(names[j], missing[:, j], y, patients)
    links = []
    for j in columns:
        link = by_pattern[missing[:, j].tobytes()]
        links.append(_Link(names[j], link.gaps, link.cases, link.p_value * len(by_pattern)))
    return sorted((link for link in links if link.p_value < LINKED_P), key=lambda link: link.p_value)


def _levels(rows: Rows, name: str) -> tuple[str, ...]:
    return Category.of(name, rows.cases.words[name]).levels


def _blank_advice(rows: Rows, names: Sequence[str]) -> str:
    """Return a sentence on the categories among `names` whose gaps are mostly blank cells, if there are any."""
    levels = {}
    for name in names:
        cells = rows.table.column(rows.layout.word_columns[name])
        gaps = [cell.strip() for cell, word in zip(cells, rows.cases.words[name], strict=True) if word is None]
        if 2 * gaps.count("") > len(gaps):
            levels[name] = blank_level_for(_levels(rows, name))
    if not levels:
        return ""
    return f"If a blank cell means that the finding is absent, name the level for that with {option('blank', levels)}"


def _remedies(rows: Rows, names: Sequence[str]) -> str:
    leave_out = f"leave {'them' if names[1:] else 'it'} out with {option('exclude', *names)}"
    advice = _blank_advice(rows, names)
    if advice:
        return f"{advice}. Otherwise, {leave_out}"
    return f"Write each case's finding in the table, or {leave_out}"


def _refusal(rows: Rows, invalid: int, *, can_impute: bool) -> str:
    if not invalid:
        return ""
    sentences = [f"values are missing in {invalid:,} of {len(rows.table.row_numbers):,} rows"]
    advice = _blank_advice(rows, rows.layout.features.category_names)
    leave_out = f"those rows out with {option('skip_bad_rows', True)}"
    sentences += [advice, f"Otherwise, leave {leave_out}"] if advice else [f"Leave {leave_out}"]
    if can_impute:
        sentences[-1] += f", or fill in the training medians with {option('impute', True)}"
    return ". ".join(sentences)


def _notes_on_imputing(gaps: Mask, numeric: int) -> list[Remark]:
    if not gaps.any():
        return []
    where = f"{counted(int(gaps.any(axis=1).sum()), 'row')} and {counted(int(gaps.any(axis=0).sum()), 'column')}"
    text = f"training medians are used for {counted(int(gaps.sum()), 'missing value')}, in {where}"
    if gaps[:, numeric:].any():
        text += ". A missing category is replaced by its levels' training shares"
    return [note("imputed_values", text)]


def _empty_rows(numbers: list[int], *, failed: bool) -> list[Issue]:
    """Only a row that lacks its measurements suggests a `failed` extraction. Others may just have few findings."""
    if not numbers:
        return []
    cause = ", as after a failed extraction" if failed else ""
    message = f"most of the features are missing in {_some_rows(numbers)}{cause}; they cannot be filled in"
    return [Issue(None, "empty_value", message)]


def _by_column(gaps: Mask, numbers: Integers, names: Sequence[str]) -> list[Issue]:
    counts = gaps.sum(axis=0)
    columns = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    issues = [
        Issue(names[j], "empty_value", f"{printable(names[j])}: missing in {_some_rows(numbers[gaps[:, j]].tolist())}")
        for j in columns[:MOST_LISTED]
    ]
    others = columns[MOST_LISTED:]
    if len(others):
        most = counted(counts[others[0]], "row")
        message = f"and {counted(len(others), 'more column')}, each missing in at most {most}"
        issues.append(Issue(None, "empty_value", message))
    return issues


def _some_rows(numbers: list[int]) -> str:
    shown = ", ".join(map(str, numbers[:5]))
    return f"{counted(len(numbers), 'row')} ({shown}{', …' if numbers[5:] else ''})"
