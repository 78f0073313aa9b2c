"""What reading a table has to tell its user, short of an error."""

from dataclasses import dataclass, replace
from typing import Literal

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
    "unknown_levels",
    "site_column",
    "label_column",
    "label_coding",
    "patients",
    # Its rows
    "mostly_impossible",
    "imputed_values",
    "words_for_numbers",
    "rows_left_out",
    "duplicate_rows",
    "earlier_predictions",
    "pooled_nuclei",
    "imagej_regions",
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

    def within(self, place: str) -> "Remark":
        """The same remark, saying which file it is about."""
        return replace(self, text=f"{place}: {self.text}")

    @property
    def line(self) -> str:
        return f"{self.severity.title()}: {self}"


def note(code: RemarkCode, text: str, private: str = "") -> Remark:
    return Remark(code, "note", text, private)


def caution(code: RemarkCode, text: str) -> Remark:
    return Remark(code, "caution", text)
