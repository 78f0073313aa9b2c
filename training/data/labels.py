"""Which column holds the diagnosis, and which of its values means malignant. Numbers never say for themselves."""

import shlex
from collections import Counter
from collections.abc import Sequence

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import InputError, quoted
from cytorisk.features.spellings import simplify
from cytorisk.features.wdbc import FEATURES, LABEL_WORDS
from cytorisk.reading.values import is_number
from training.data.auc import weighted_aucs

LABEL_NAMES = ("diagnosis", "label", "class", "target", "outcome", "y")
# Malignant nuclei are larger: on WDBC this feature alone has an AUC of 0.97.
WITNESS = "area_worst"
# A coding is clearly inverted below this AUC, if that is also this many standard errors below chance.
INVERTED_AUC, INVERTED_Z = 0.3, 2.5


def label_value(cell: str) -> str:
    """One spelling for each value: 1, 1.0 and 1e0 are the same, and so are m and Malignant."""
    text = cell.strip().casefold()
    if text in LABEL_WORDS:
        return "M" if LABEL_WORDS[text] else "B"
    return f"{float(text.replace(',', '.')):.15g}" if is_number(text) else text


def choose_column(columns: Sequence[tuple[str, list[str]]], asked: str | None) -> int:
    """The position of the label among the (name, values) of the columns that are neither feature nor id."""
    names = [name for name, _ in columns]
    if asked is not None:
        found = [k for k, name in enumerate(names) if name == asked]
        found = found or [k for k, name in enumerate(names) if simplify(name) == simplify(asked)]
    else:
        named = [k for k, name in enumerate(names) if simplify(name) in LABEL_NAMES]
        worded = [k for k, (_, values) in enumerate(columns) if _mostly_words(values)]
        found = [k for k in named if k in worded] or named or worded
    if not found:
        others = ", ".join(map(quoted, names[:20])) or "none"
        wanted = "no column is named " + quoted(asked) if asked else "found no diagnosis column"
        raise _refusal(f"{wanted}; name it with --label COLUMN (other columns: {others})")
    if any(columns[k][1] != columns[found[0]][1] for k in found):
        rivals = " and ".join(quoted(names[k]) for k in found[:20])
        raise _refusal(f"{rivals} could each be the diagnosis; choose one with --label COLUMN")
    return found[0]


def read_labels(name: str, values: list[str], malignant: str | None, X: Floats) -> tuple[Mask, Mask, str]:
    """Which rows are malignant, which have a label at all, and the coding in words."""
    cells = np.array(values, dtype=object)
    common = [value for value, _ in Counter(filter(None, values)).most_common(2)]
    classes = ["M", "B"] if {"M", "B"} <= set(values) else common
    shown = " and ".join(map(quoted, sorted(classes)))
    if len(classes) < 2:
        held = ", ".join(map(quoted, common)) or "nothing"
        raise _refusal(f"{quoted(name)} holds only one class ({held}); malignant and benign cases are both needed")
    known = (cells == classes[0]) | (cells == classes[1])
    if 2 * known.sum() <= len(values):
        raise _refusal(f"{quoted(name)} does not hold two classes; name the diagnosis with --label COLUMN")
    auc, z = _witness(X[known], cells[known] == classes[0])
    likely = classes[0] if auc >= 0.5 else classes[1]
    evidence = f"{quoted(likely)} has the larger nuclei ({WITNESS} AUC {max(auc, 1 - auc):.2f})"
    if malignant is None and classes != ["M", "B"]:
        advice = (
            f"{evidence}, so --malignant {shlex.quote(likely)} looks right"
            if abs(z) > INVERTED_Z
            else "the sizes do not tell"
        )
        raise _refusal(f"{quoted(name)} holds {shown}: say which is malignant with --malignant VALUE; {advice}")
    positive = "M" if malignant is None else label_value(malignant)
    if positive not in classes:
        raise _refusal(f"--malignant {quoted(malignant or '')} is not in {quoted(name)}, which holds {shown}")
    if positive != likely and min(auc, 1 - auc) < INVERTED_AUC and abs(z) > INVERTED_Z:
        raise _refusal(
            f"the labels look inverted: {quoted(positive)} is given as malignant, but {evidence}; "
            "check the labels and --malignant"
        )
    if positive == "B":
        raise _refusal(f"--malignant {quoted(malignant or '')} means benign; correct the labels in the file")
    return cells == positive, known, f"labels from {quoted(name)}, where {quoted(positive)} is malignant"


def _witness(X: Floats, y: Mask) -> tuple[float, float]:
    """The witness's AUC for y, and its distance from chance in standard errors (Mann-Whitney)."""
    sizes = X[:, FEATURES.index(WITNESS)]
    sizes, y = sizes[np.isfinite(sizes)], y[np.isfinite(sizes)]
    if y.all() or not y.any():
        return 0.5, 0.0
    auc = float(weighted_aucs(sizes[None], y, np.ones(len(y)))[0])
    return auc, (auc - 0.5) / float(np.sqrt((len(y) + 1) / (12 * y.sum() * (~y).sum())))


def _mostly_words(values: list[str]) -> bool:
    return 2 * (values.count("M") + values.count("B")) > len(values)


def _refusal(message: str) -> InputError:
    return InputError.single("invalid_label", message)
