"""Which features a report has room for, and how much of their names."""

from os.path import commonprefix

import numpy as np

from cytorisk.arrays import Mask
from cytorisk.errors import printable
from cytorisk.model.coefficients import describe_coefficients
from cytorisk.model.file import ModelFile

MOST_SHOWN, LONGEST_LABEL = 30, 23


def shown_features(model: ModelFile) -> Mask:
    """The strongest in the model, and then those that the bootstrap fits kept most often."""
    rows = describe_coefficients(model).coefficients
    ranked = sorted(range(len(rows)), key=lambda j: (-abs(rows[j].standardized), -(rows[j].selection_frequency or 0)))
    return np.isin(np.arange(len(rows)), ranked[:MOST_SHOWN])


def are_cut(names: list[str]) -> bool:
    return max(len(printable(name)) for name in names) > LONGEST_LABEL


def short_labels(names: list[str]) -> list[str]:
    """For the figures. Names that are cut lose the words that all begin with, and get their number in the table."""
    texts = list(map(printable, names))
    if not are_cut(names):
        return texts
    shared = commonprefix(texts).rfind(" ") + 1  # noqa: RUF071
    labels = []
    for number, text in enumerate((text[shared:] for text in texts), start=1):
        half = (LONGEST_LABEL - len(f"#{number} …")) // 2
        labels.append(f"#{number} " + (text if len(text) <= 2 * half + 1 else f"{text[:half]}…{text[-half:]}"))
    return labels
