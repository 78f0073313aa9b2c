"""Which values of the diagnosis column mean malignant. A number is never assumed to."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import InputError, counted, listed, quoted
from cytorisk.messages import Remark, caution, note, option
from cytorisk.reading.column_names import LABEL_WORDS
from cytorisk.reading.values import RECALCULATE, UNCALCULATED, as_number, is_missing, is_number
from training.auc import weighted_aucs
from training.data.options import ColumnOptions

MOST_LISTED = 10
# How a blank cell is shown once an option has named it as a label, as in a column of ticks.
BLANK = "(blank)"
UNDECIDED = frozenset({"unknown", "pending", "missing", "indeterminate", "inconclusive", "-"})
# Malignant nuclei are larger: on WDBC this feature alone has an AUC of 0.97.
SIZE_FEATURE = "area_worst"
# The labels are clearly inverted below this AUC, if that is also this many standard errors below chance.
INVERTED_AUC = 0.3
INVERTED_Z = 2.5


@dataclass(frozen=True, eq=False)
class Labels:
    y: Mask
    known: Mask  # false where a row has no label, or one of neither class
    faults: dict[int, str]  # what is wrong with each of those rows
    remarks: list[Remark]
    codes: dict[str, list[str]] = field(default_factory=dict)  # the labels of each class, unless they are M and B

    def only(self, kept: Sequence[bool]) -> Labels:
        rows = np.flatnonzero(kept).tolist()
        faults = {place: self.faults[row] for place, row in enumerate(rows) if row in self.faults}
        return replace(self, y=self.y[rows], known=self.known[rows], faults=faults)


@dataclass(frozen=True, eq=False)
class _Column:
    name: str
    values: list[str]  # of each row, from `label_value`
    counts: Counter[str]
    spellings: dict[str, str]  # each value as the file first has it

    def spelt(self, values: Sequence[str]) -> list[str]:
        return [self.spellings[value] for value in values if value in self.counts]

    @property
    def holds(self) -> str:
        common = self.spelt(sorted(value for value, _ in self.counts.most_common(MOST_LISTED)))
        others = len(self.counts) - MOST_LISTED
        more = f", and {counted(others, 'more label')}" if others > 0 else ""
        return f"{quoted(self.name)} contains {' and '.join(map(quoted, common))}{more}"


def label_value(cell: str) -> str:
    """Return one spelling for each value: 1, 1.0 and 1e0 are the same, and so are m and Malignant."""
    text = cell.strip().casefold()
    if is_missing(text) or text == UNCALCULATED:
        return ""
    if text in LABEL_WORDS:
        return "M" if LABEL_WORDS[text] else "B"
    number = as_number(text)
    return text if number is None else f"{number:.15g}"


def with_blank_labels(cells: Sequence[str], options: ColumnOptions) -> Sequence[str]:
    """Give the blank cells a label, if the options name a blank as one of the classes."""
    if {"", BLANK}.isdisjoint(map(str.strip, [*options.malignant, *options.benign])):
        return cells
    return [cell if cell.strip() else BLANK for cell in cells]


def with_known_codes(options: ColumnOptions, cells: Sequence[str], codes: Mapping[str, Sequence[str]]) -> ColumnOptions:
    """Add the `codes` that a model was trained with, unless the user gave any or this column is coded otherwise.

    Half a match is no match: 1 may have been malignant beside 0, and be benign beside 2.
    """
    if options.malignant or options.benign or not codes or not any(map(label_value, cells)):
        return options
    known = replace(options, malignant=tuple(codes.get("malignant", ())), benign=tuple(codes.get("benign", ())))
    if options.labels is not None and BLANK in known.malignant + known.benign:
        return options  # in a diagnosis list, a blank may as well be a diagnosis that is still to come
    found = set(map(label_value, with_blank_labels(cells, known))) - {""}
    malignant = tuple(code for code in known.malignant if label_value(code) in found)
    benign = tuple(code for code in known.benign if label_value(code) in found)
    if (malignant and benign) or found == set(map(label_value, malignant + benign)):
        return replace(options, malignant=malignant, benign=benign)
    return options


def is_mostly_words(cells: Sequence[str]) -> bool:
    """Whether a column holds M, B, malignant and benign."""
    if all(map(is_number, cells[:: max(len(cells) // 10, 1)])):  # spares reading a thousand columns of numbers
        return False
    values = Counter(label_value(cell) for cell in cells)
    return 2 * (values["M"] + values["B"]) > len(cells) - values[""]


def read_labels(
    name: str,
    cells: Sequence[str],
    options: ColumnOptions,
    sizes: Floats | None,
    *,
    one_class: bool = False,
) -> Labels:
    """Read each row's class.

    `sizes` is each row's `SIZE_FEATURE`, where the features have it. `one_class` allows a column with only one class.
    """
    cells = with_blank_labels(cells, options)
    malignant = with_blank_labels(options.malignant, options)
    benign = with_blank_labels(options.benign, options)
    values = list(map(label_value, cells))
    spellings: dict[str, str] = {}
    for value, cell in zip(values, cells, strict=True):
        spellings.setdefault(value, cell.strip())
    column = _Column(name, values, Counter(filter(None, values)), spellings)
    _check_column(column, cells, options, one_class=one_class)
    positive, negative, cautions = _classes(column, malignant, benign)
    if not (malignant or (positive and negative) or (one_class and (benign or is_mostly_words(cells)))):
        raise _refusal(_which_is_malignant(column, sizes) + _advice_on_blanks(column, cells, options), "malignant")
    if not one_class and not (positive and negative):
        raise _refusal(f"{column.holds}, all of one class; malignant and benign cases are both needed")
    y = np.isin(values, positive)
    known = np.isin(values, positive + negative)
    if sizes is not None:
        _refuse_inverted(sizes[known], y[known], column.spelt(positive), column.spelt(negative))
    faults = {row: _fault(column, cells[row], positive, negative) for row in np.flatnonzero(~known).tolist()}
    classes = {"malignant": column.spelt(positive), "benign": column.spelt(negative)}
    remarks = _notes_on_coding(name, classes) + [caution("label_coding", text) for text in cautions]
    return Labels(y, known, faults, remarks, {} if {*positive, *negative} <= {"M", "B"} else classes)


def _notes_on_coding(name: str, classes: Mapping[str, list[str]]) -> list[Remark]:
    coding = " and ".join(f"{listed(spelt)} is {meaning}" for meaning, spelt in classes.items() if spelt)
    return [note("label_coding", f"in {quoted(name)}, {coding}")] if coding else []


def _refuse_inverted(sizes: Floats, y: Mask, malignant: list[str], benign: list[str]) -> None:
    auc, z = _size_auc(sizes, y)
    if auc < INVERTED_AUC and z < -INVERTED_Z:
        raise _refusal(
            f"the labels look inverted: {listed(malignant)} is given as malignant, but "
            f"{_evidence(benign, 1 - auc)}; check the labels and {option('malignant')}"
        )


def _check_column(column: _Column, cells: Sequence[str], options: ColumnOptions, *, one_class: bool) -> None:
    counts = column.counts
    given = len({*options.malignant, *options.benign})
    if not counts:
        advice = f"; its formulas have no stored values, so {RECALCULATE}" if UNCALCULATED in cells else ""
        raise _refusal(f"the column {quoted(column.name)} is empty{advice}")
    if len(counts) == 1 and not one_class:
        fault = f"{column.holds}, which is only one class; malignant and benign cases are both needed"
        raise _refusal(fault + _advice_on_blanks(column, cells, options))
    if 2 * sum(count for _, count in counts.most_common(max(given, 2) + 2)) <= counts.total():
        raise _refusal(
            f"{quoted(column.name)} does not contain two classes; name the diagnosis column with {option('label')}"
        )


def _advice_on_blanks(column: _Column, cells: Sequence[str], options: ColumnOptions) -> str:
    """Return the end of a message about a column of ticks. A diagnosis list's blank rows have already been left out."""
    if len(column.counts) > 1 or (options.labels is None and all(map(str.strip, cells))):
        return ""
    (value,) = column.counts
    is_benign = value == "B" or value in map(label_value, options.benign)
    ticked, blank = ("benign", "malignant") if is_benign else ("malignant", "benign")
    remedy = f"{option(ticked, column.spellings[value])} and {option(blank, '')}"
    return f". If the {blank} cases are those with a blank cell, use {remedy}"


def _classes(
    column: _Column, malignant: Sequence[str], benign: Sequence[str]
) -> tuple[list[str], list[str], list[str]]:
    """Return the values that mean malignant, those that mean benign, and any doubts about an implied class."""
    positive = _given(column, "malignant", malignant, "M", "B")
    negative = _given(column, "benign", benign, "B", "M")
    both = set(positive) & set(negative)
    if both:
        raise _refusal(f"{quoted(column.spellings[both.pop()])} is given as both malignant and benign", "benign")
    others = [value for value, _ in column.counts.most_common() if value not in positive + negative]
    if benign and not (malignant or positive) and len(others) == 1:
        return _implied(column, others[0], "malignant"), negative, []
    if not malignant or benign or negative:
        return positive, negative, []
    return _with_implied_benign(column, malignant, positive, others)


def _with_implied_benign(
    column: _Column, malignant: Sequence[str], positive: list[str], others: list[str]
) -> tuple[list[str], list[str], list[str]]:
    """Complete `_classes` where only the malignant labels are known. `others` has the most common label first."""
    asked = list(map(label_value, malignant))
    if len(positive) == len(column.counts) == 2 and "M" not in asked and len(column.spellings.get("M", "")) == 1:
        doubt = (
            "M was treated as benign, because the only other label was given as malignant. Check that this is right."
        )
        return [value for value in positive if value != "M"], ["M"], [doubt]
    if not others:
        return positive, [], []
    reasons = ["it is the most common other label"] if others[1:] else []
    absent = [text for text in malignant if label_value(text) not in column.counts]
    if absent:
        reasons.append(f"it is not {listed(absent)}, which does not occur")
    doubts = [
        f"{quoted(column.spellings[others[0]])} was treated as benign only because {reason}. Name the benign labels "
        f"with {option('benign')}."
        for reason in reasons
    ]
    return positive, _implied(column, others[0], "benign"), doubts


def _given(column: _Column, setting: str, asked: Sequence[str], word: str, opposite: str) -> list[str]:
    """Return the column's values of one class: the option's, and the word that needs no option."""
    values = list(map(label_value, asked))
    if opposite in values:
        meaning = "benign" if opposite == "B" else "malignant"
        given = option(setting, asked[values.index(opposite)])
        raise _refusal(f"{given} names a label that means {meaning}; correct the labels in the file", setting)
    found = [value for value in dict.fromkeys([*values, word]) if value in column.counts]
    if asked and len(column.counts) > 1 and set(values).isdisjoint(found):
        fault = f"{option(setting)} {listed(asked)} is not in {quoted(column.name)}"
        raise _refusal(f"{fault}: {column.holds}", setting)
    return found


def _implied(column: _Column, value: str, meaning: str) -> list[str]:
    if value in UNDECIDED:
        raise _refusal(
            f"{column.holds}, and {quoted(column.spellings[value])} is not {meaning}; leave those cells empty, or "
            f"name the {meaning} labels with {option(meaning)}"
        )
    return [value]


def _which_is_malignant(column: _Column, sizes: Floats | None) -> str:
    message = f"{column.holds}; specify which is malignant with {option('malignant')}"
    common = [value for value, _ in column.counts.most_common(2)]
    if sizes is None or len(common) < 2:
        return message
    rows = np.isin(column.values, common)
    auc, z = _size_auc(sizes[rows], np.array(column.values)[rows] == common[0])
    if abs(z) <= INVERTED_Z:
        return message
    likely = column.spelt([common[0] if auc > 0.5 else common[1]])
    return f"{message}; {_evidence(likely, max(auc, 1 - auc))}, so {option('malignant', *likely)} looks right"


def _fault(column: _Column, cell: str, positive: list[str], negative: list[str]) -> str:
    if cell == UNCALCULATED:
        return f"the label is a formula with no stored value; {RECALCULATE}"
    if not label_value(cell):
        return "the label is missing"
    remedies = []
    for setting, values in (("benign", negative), ("malignant", positive)):
        given = column.spelt([value for value in values if value not in ("M", "B")])
        remedies.append(option(setting, *given, cell.strip()[:100]))
    return f"{quoted(cell.strip())} is neither malignant nor benign; if it is one of them, use {' or '.join(remedies)}"


def _evidence(labels: list[str], auc: float) -> str:
    return f"{listed(labels)} has the larger nuclei ({SIZE_FEATURE} AUC {auc:.2f})"


def _size_auc(sizes: Floats, y: Mask) -> tuple[float, float]:
    """Return the AUC of `sizes` for `y`, and its distance from chance in standard errors (Mann-Whitney)."""
    y = y[np.isfinite(sizes)]
    sizes = sizes[np.isfinite(sizes)]
    if y.all() or not y.any():
        return 0.5, 0.0
    auc = float(weighted_aucs(sizes[None], y, np.ones(len(y)))[0])
    return auc, (auc - 0.5) / float(np.sqrt((len(y) + 1) / (12 * y.sum() * (~y).sum())))


def _refusal(message: str, setting: str = "label") -> InputError:
    return InputError.single("invalid_label", message, setting)
