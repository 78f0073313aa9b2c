"""Messages to the user: how they name an option, and the notes and cautions that fall short of an error."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Literal

_AS_FLAGS = ContextVar("as_flags", default=False)
_HAS_OPTIONS = ContextVar("has_options", default=True)
# A repeatable flag is singular, where its keyword takes a list.
FLAGS = {"features": "feature", "categories": "category", "subgroups": "subgroup"}


def option(name: str, *values: object) -> str:
    """Spell an option as the caller would type it: `labels_id='Subject'`, or in a command `--labels-id Subject`."""
    if _AS_FLAGS.get():
        return flag(name, *values)
    if not values:
        return f"{name}="
    return f"{name}={values[0] if len(values) == 1 else list(values)!r}"


def flag(name: str, *values: object) -> str:
    spelt = "--" + FLAGS.get(name, name).replace("_", "-")
    if len(values) == 1 and isinstance(values[0], dict):
        values = tuple(f"{key}={value}" for key, value in values[0].items())
    return " ".join(spelt if value is True else f"{spelt} {_word(value)}" for value in values) or spelt


@contextmanager
def named_as_flags() -> Iterator[None]:
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


@contextmanager
def without_options() -> Iterator[None]:
    """Word messages for a user who cannot give any option, as on the web page."""
    token = _HAS_OPTIONS.set(False)
    try:
        yield
    finally:
        _HAS_OPTIONS.reset(token)


def or_by_option(remedy: str, by_option: str) -> str:
    """Return a remedy that is open to every user, followed by one that takes an option if this user has options."""
    return f"{remedy}, or {by_option}" if _HAS_OPTIONS.get() else remedy


def _word(value: object) -> str:
    if not isinstance(value, str):
        return str(value)
    return shlex.quote(value) if value.isprintable() else repr(value)


RemarkCode = Literal[
    # The file
    "encoding",
    "sheet",
    "header",
    "title_lines",
    "blank_rows",
    # Its columns
    "ignored_columns",
    "absent_columns",
    "predictors_left_out",
    "feature_order",
    "integer_codes",
    "levels",
    "doubtful_levels",
    "unknown_levels",
    "site_column",
    "label_column",
    "label_coding",
    "patients",
    # Its rows
    "mostly_impossible",
    "imputed_values",
    "linked_gaps",
    "repeated_ids",
    "words_for_numbers",
    "rows_left_out",
    "duplicate_rows",
    "earlier_predictions",
    "pooled_nuclei",
    "imagej_regions",
    # Several tables
    "tables",
    # The diagnosis list
    "join",
    "join_key",
    "join_sites",
    "list_features",
    "unmatched_ids",
]


@dataclass(frozen=True)
class Remark:
    """A note says what was assumed or left out. A caution is a reason to doubt the result."""

    code: RemarkCode
    severity: Literal["note", "caution"]
    text: str
    private: str = ""  # the end of the text, if it names cases. It is printed, but a report or a card never holds it.

    def __str__(self) -> str:
        return self.text + self.private

    def within(self, place: str) -> Remark:
        """Return the same remark, saying which file it is about."""
        return replace(self, text=f"{place}: {self.text}")

    @property
    def line(self) -> str:
        return f"{self.severity.title()}: {self}"


def note(code: RemarkCode, text: str, private: str = "") -> Remark:
    return Remark(code, "note", text, private)


def caution(code: RemarkCode, text: str) -> Remark:
    return Remark(code, "caution", text)
