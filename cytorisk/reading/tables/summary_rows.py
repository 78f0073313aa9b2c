"""Rows that sum up the others, and would pass for a very ordinary patient."""

from collections import Counter
from collections.abc import Sequence

from cytorisk.errors import Issue, quoted

# These could also be somebody's name or initials, so they count only at the end, or beside another summary.
SHORT_WORDS = frozenset({"min", "max", "sd", "std", "sum", "avg"})
# What a spreadsheet's last rows, or pandas's describe, put in place of an id.
WORDS = SHORT_WORDS | {
    *("average", "averages", "mean", "means", "median", "total", "totals", "grand total", "subtotal", "count"),
    *("minimum", "maximum", "stdev", "std dev", "standard deviation", "25%", "50%", "75%"),
    *("mittelwert", "summe", "moyenne", "promedio"),
}


def find_summaries(ids: Sequence[str | None], starts: Sequence[str]) -> dict[int, Issue]:
    """`starts` has the text that each row begins with, which counts where it has no id."""
    titles = [case_id or start for case_id, start in zip(ids, starts, strict=True)]
    found = {row: word for row, title in enumerate(titles) if (word := title.strip(" :.").lower()) in WORDS}
    counts = Counter(found.values())

    # Each group of cases may have its own Min and Max. A column of grades can hold such words too, but in most rows.
    paired = {
        word
        for row, word in found.items()
        if {found.get(row - 1), found.get(row + 1)} - {None, word} and (ids[row] or 2 * len(found) <= len(titles))
    }

    def is_summary(row: int, word: str) -> bool:
        if word in paired:
            return True
        if word in SHORT_WORDS:
            return counts[word] == 1 and (row == len(titles) - 1 or row - 1 in found or row + 1 in found)
        return bool(ids[row]) or counts[word] == 1  # a column of grades may hold "average" many times

    reason = "marks a summary of other rows, not a case; remove the row, or change its id"
    return {
        row: Issue(None, "malformed_row", f"{quoted(titles[row])} {reason}")
        for row, word in found.items()
        if is_summary(row, word)
    }
