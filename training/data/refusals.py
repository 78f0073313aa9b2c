"""A table's invalid rows, grouped by the reason for which they were refused."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cytorisk.errors import Code, Issue, counted, listed_in_full

MOST_REASONS = 8
MOST_ROWS = 5


@dataclass(frozen=True)
class Refusal:
    """The rows that were refused for one reason."""

    code: Code
    columns: list[str]
    rows: list[int]  # as a spreadsheet numbers them
    first: str  # the message of the first row

    def __str__(self) -> str:
        if len(self.rows) == 1:
            return self.first
        rows = ", ".join(map(str, self.rows[:MOST_ROWS]))
        if len(self.rows) > MOST_ROWS:
            rows += f" and {len(self.rows) - MOST_ROWS:,} more"
        columns = f", for {listed_in_full(self.columns)}" if len(self.columns) > 1 else ""
        return f"{counted(len(self.rows), 'row')} ({rows}){columns}. The first is {self.first}"


def group_refusals(errors: Mapping[int, Sequence[Issue]]) -> list[Refusal]:
    """Group rows, given by number, by their first error. The most common reason comes first."""
    groups: dict[tuple[Code, str], dict[int, Issue]] = defaultdict(dict)
    for number, issues in errors.items():
        if issues:
            issue = issues[0]
            # A record keeps the message of a refusal, but not its code or column. Its numbers and quotations vary.
            wording = "" if issue.field else re.sub(r"\d+|'.*'", "", issue.message)
            groups[issue.code, wording][number] = issue
    refusals = []
    for (code, _), by_row in groups.items():
        columns = list(dict.fromkeys(issue.field for issue in by_row.values() if issue.field))
        refusals.append(Refusal(code, columns, list(by_row), next(iter(by_row.values())).message))
    return sorted(refusals, key=lambda refusal: -len(refusal.rows))


def describe_refusals(refusals: Sequence[Refusal]) -> list[str]:
    """Return a line for each of the most common reasons, and one for all the others."""
    lines = [str(refusal) for refusal in refusals[:MOST_REASONS]]
    others = sum(len(refusal.rows) for refusal in refusals[MOST_REASONS:])
    if others:
        lines.append(f"and {counted(others, 'more row')}, for other reasons")
    return lines
