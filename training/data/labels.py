"""Which column holds the diagnosis, and which of its values means malignant. Numbers never say for themselves."""

import shlex
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import InputError, listed, quoted
from cytorisk.features.spellings import simplify
from cytorisk.reading.roles import LABEL_NAMES, LABEL_WORDS, columns_named
from cytorisk.reading.values import BLANK_WORDS, is_number
from training.data.auc import weighted_aucs

UNDECIDED = frozenset({"unknown", "pending", "missing", "indeterminate", "inconclusive", "-"})
# Malignant nuclei are larger: on WDBC this feature alone has an AUC of 0.97.
WITNESS = "area_worst"
# A coding is clearly inverted below this AUC, if that is also this many standard errors below chance.
INVERTED_AUC, INVERTED_Z = 0.3, 2.5


@dataclass(frozen=True)
class Labelling:
    """Where the diagnoses and the patients are, as the options say."""

    label: str | None = None
    malignant: str | None = None
    patient: str | None = None
    labels: Path | None = None  # a second table that holds them


def label_value(cell: str) -> str:
    """One spelling for each value: 1, 1.0 and 1e0 are the same, and so are m and Malignant."""
    text = cell.strip().casefold()
    if text in BLANK_WORDS:
        return ""
    if text in LABEL_WORDS:
        return "M" if LABEL_WORDS[text] else "B"
    return f"{float(text.replace(',', '.')):.15g}" if is_number(text) else text


def label_column(
    names: Sequence[str], cells: Sequence[Sequence[str]], asked: str | None, taken: Container[int | None]
) -> int:
    """Which of a table's columns, but for those `taken` by the id or a feature, holds the diagnosis."""
    others = [k for k in range(len(names)) if k not in taken]
    if asked is not None:
        found = [others[k] for k in columns_named([names[k] for k in others], asked)]
    else:
        named = [k for k in others if simplify(names[k]) in LABEL_NAMES]
        worded = [k for k in others if _mostly_words(cells[k])]
        found = [k for k in named if k in worded] or named or worded
    if not found:
        wanted = (
            f"no column is named {quoted(asked)}, or it is an id or a feature" if asked else "found no diagnosis column"
        )
        shown = listed([names[k] for k in others], 20) or "none"
        raise _refusal(f"{wanted}; name it with --label COLUMN (other columns: {shown}), or give --labels FILE")
    if len({tuple(map(label_value, cells[k])) for k in found}) > 1:
        rivals = " and ".join(quoted(names[k]) for k in found[:20])
        raise _refusal(f"{rivals} could each be the diagnosis; choose one with --label COLUMN")
    return found[0]


def read_labels(
    name: str, values: list[str], malignant: str | None, sizes: Floats | None, *, one_class: bool = False
) -> tuple[Mask, Mask, str]:
    """Which rows are malignant, which have a label at all, and the coding in words.

    `sizes` is each row's `WITNESS`, where the features have it. `one_class` allows a column that holds only one.
    """
    cells = np.array(values, dtype=object)
    common = [value for value, _ in Counter(filter(None, values)).most_common(2)]
    in_words = {"M", "B"} <= set(values) or (one_class and malignant is None and _mostly_words(values))
    classes = ["M", "B"] if in_words else common
    shown = " and ".join(map(quoted, sorted(classes)))
    if not classes:
        raise _refusal(f"the column {quoted(name)} is empty")
    if len(classes) < (1 if one_class else 2):
        raise _refusal(f"{quoted(name)} holds only one class ({shown}); malignant and benign cases are both needed")
    known = np.isin(cells, classes)
    if 2 * known.sum() <= len(values) - values.count(""):
        raise _refusal(f"{quoted(name)} does not hold two classes; name the diagnosis with --label COLUMN")
    auc, z = (0.5, 0.0) if sizes is None else _witness(sizes[known], cells[known] == classes[0])
    likely = classes[0] if auc >= 0.5 else classes[1]
    evidence = f"{quoted(likely)} has the larger nuclei ({WITNESS} AUC {max(auc, 1 - auc):.2f})"
    if malignant is None and not in_words:
        advice = f"; {evidence}, so --malignant {shlex.quote(likely)} looks right" * (abs(z) > INVERTED_Z)
        raise _refusal(f"{quoted(name)} holds {shown}: say which is malignant with --malignant VALUE{advice}")
    positive = "M" if malignant is None else label_value(malignant)
    if positive not in classes and len(classes) > 1:
        raise _refusal(f"--malignant {quoted(malignant or '')} is not in {quoted(name)}, which holds {shown}")
    if positive != likely and min(auc, 1 - auc) < INVERTED_AUC and abs(z) > INVERTED_Z:
        raise _refusal(
            f"the labels look inverted: {quoted(positive)} is given as malignant, but {evidence}; "
            "check the labels and --malignant"
        )
    if pending := [value for value in classes if value in UNDECIDED and value != positive]:
        raise _refusal(f"{quoted(name)} holds {shown}, and {quoted(pending[0])} is not benign; leave those cells empty")
    if positive == "B":
        raise _refusal(f"--malignant {quoted(malignant or '')} means benign; correct the labels in the file")
    benign = "".join(f" and {quoted(value)} benign" for value in classes if value != positive)
    return cells == positive, known, f"labels from {quoted(name)}, where {quoted(positive)} is malignant{benign}"


def _witness(sizes: Floats, y: Mask) -> tuple[float, float]:
    """The witness's AUC for y, and its distance from chance in standard errors (Mann-Whitney)."""
    sizes, y = sizes[np.isfinite(sizes)], y[np.isfinite(sizes)]
    if y.all() or not y.any():
        return 0.5, 0.0
    auc = float(weighted_aucs(sizes[None], y, np.ones(len(y)))[0])
    return auc, (auc - 0.5) / float(np.sqrt((len(y) + 1) / (12 * y.sum() * (~y).sum())))


def _mostly_words(cells: Sequence[str]) -> bool:
    filled = [text for cell in cells if (text := cell.strip().casefold()) not in BLANK_WORDS]
    return 2 * sum(text in LABEL_WORDS for text in filled) > len(filled)


def _refusal(message: str) -> InputError:
    return InputError.single("invalid_label", message)
