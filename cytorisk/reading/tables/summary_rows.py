"""Rows that sum up the others, and would pass for a very ordinary patient."""

from collections.abc import Sequence

from cytorisk.errors import Issue, quoted

# What a spreadsheet's last rows, or pandas's describe, put in place of an id.
SUMMARY_WORDS = frozenset(
    {"average", "averages", "avg", "mean", "means", "median", "total", "totals", "grand total", "subtotal", "sum"}
    | {"count", "min", "max", "minimum", "maximum", "sd", "std", "stdev", "std dev", "standard deviation"}
    | {"25%", "50%", "75%", "mittelwert", "summe", "moyenne", "promedio"}
)


def find_summaries(titles: Sequence[str]) -> dict[int, Issue]:
    """`titles` holds each row's id, or else the text that it starts with."""
    reason = "marks a summary of other rows, not a case; remove the row, or change its id"
    return {
        index: Issue(None, "malformed_row", f"{quoted(title)} {reason}")
        for index, title in enumerate(titles)
        if title.strip(" :.").lower() in SUMMARY_WORDS
    }
