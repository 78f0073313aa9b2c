"""Checked cases written out again as a table of their inputs, which every command reads as it reads a user's own."""

import math

from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.keys import NUMBER
from cytorisk.features.pyradiomics import LONGEST_TEXT
from cytorisk.reading.cases import Cases
from cytorisk.spreadsheet import as_text

# A blank cell of a category can be a level, so a finding that was not given needs a marker. It is not NA, which
# pandas reads as it reads a blank.
NOT_GIVEN = "?"


def input_columns(cases: Cases, features: FeatureSet) -> dict[str, list[str]]:
    """Return the cases' inputs as CSV cells under their headings: the numbers, and then the `input_words`."""
    columns = {}
    for name, numbers in zip(features.names[: features.numeric], cases.X.T.tolist(), strict=False):
        columns[as_text(name)] = ["" if math.isnan(number) else repr(number) for number in numbers]
    for name, words in input_words(cases, features).items():
        is_category = name in features.category_names
        columns[as_text(name)] = [word_cell(word, is_category=is_category) for word in words]
    return columns


def input_words(cases: Cases, features: FeatureSet) -> dict[str, list[str | None]]:
    """Return each category's level, the protocol's columns, and any of PyRadiomics' settings and versions.

    A level has the model's spelling, whether it was sent as a word or as indicators. A level that the model does not
    know is kept as it was sent, because a retrained model may use it. None is a missing value.
    """
    absent = [None] * len(cases.X)
    columns = {}
    for category, indicators in features.indicator_columns.items():
        levels = map(category.level_of, cases.X[:, indicators].tolist())
        sent = cases.words.get(category.name, absent)
        columns[category.name] = [level or _text(word) for level, word in zip(levels, sent, strict=True)]
    for name in (*features.protocol.columns, *cases.words):
        if name not in columns:
            columns[name] = [_text(value) for value in cases.words.get(name, absent)]
    return columns


def word_cell(word: str | None, *, is_category: bool = False) -> str:
    """Return one of the `input_words` as a CSV cell that a spreadsheet will not run as a formula."""
    if word is None:
        return NOT_GIVEN if is_category else ""
    return word if NUMBER.fullmatch(word) else as_text(word)


def _text(value: object) -> str | None:
    """Return text that a database and a CSV file can hold. Settings that were too long to read stay too long."""
    if value is None:
        return None
    text = str(value)[: LONGEST_TEXT + 1].strip()
    return text.replace("\0", "\N{SYMBOL FOR NULL}").encode(errors="replace").decode()
