"""The checks that need more than one row: finding the rows that sum up others, and refusing a table whole."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import get_args

from cytorisk.errors import ImpossibleCode, InputError, Issue, counted, listed, printable, quoted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.pyradiomics import SETTINGS
from cytorisk.messages import Remark, note
from cytorisk.reading.cases import Cases
from cytorisk.reading.values import RECALCULATE

IMPOSSIBLE = frozenset(get_args(ImpossibleCode))
# These could also be somebody's name or initials, so they count only at the end, or beside another summary.
SHORT_WORDS = frozenset({"min", "max", "sd", "std", "sum", "avg"})
# What a spreadsheet's last rows, or pandas's describe, put in place of an id.
SUMMARY_WORDS = SHORT_WORDS | {
    *("average", "averages", "mean", "means", "median", "total", "totals", "grand total", "subtotal", "count"),
    *("minimum", "maximum", "stdev", "std dev", "standard deviation", "25%", "50%", "75%"),
    *("mittelwert", "summe", "moyenne", "promedio"),
}


@dataclass
class Tally:
    """The count of a table's refused rows, by which it is refused whole if they all show one mistake."""

    rows: int = 0
    refused: int = 0
    impossible: int = 0
    example: Sequence[Issue] = ()
    empty: Counter[str | None] = field(default_factory=Counter)  # by feature
    uncalculated: set[str] = field(default_factory=set)  # the features in which a formula was never calculated

    unchecked: int = 0  # the rows that were accepted without the PyRadiomics settings that the model remembers

    def add_cases(self, cases: Cases, features: FeatureSet) -> None:
        self.add(len(cases.ids), (cases.errors[index] for index in sorted(cases.errors)))
        self.unchecked += len(features.protocol.unchecked_cases(cases.words, len(cases.ids)) - cases.errors.keys())

    def add(self, rows: int, refusals: Iterable[Sequence[Issue]]) -> None:
        self.rows += rows
        for issues in refusals:
            self.refused += 1
            self.empty.update(issue.field for issue in issues if issue.code == "empty_value")
            if any(issue.code in IMPOSSIBLE for issue in issues):
                self.impossible += 1
                self.example = self.example or issues

    @property
    def mostly_impossible(self) -> bool:
        """Whether most rows are impossible. The rows that passed then came through the same mistake."""
        return 2 * self.impossible > self.rows

    @property
    def notes(self) -> list[Remark]:
        if not self.unchecked:
            return []
        text = (
            f"PyRadiomics' settings were not checked for {counted(self.unchecked, 'case')}, because no {SETTINGS} was "
            "given. Other settings give other results, so send PyRadiomics' whole output"
        )
        return [note("absent_columns", text)]

    def refuse_if_one_mistake(self, features: FeatureSet) -> None:
        if self.mostly_impossible:
            message = (
                f"{self.impossible} of {self.rows} rows contain {features.impossible}, so the whole table is refused"
            )
            raise InputError([Issue(None, "impossible_table", message), *self.example], message)
        blank = [name for name in features.inputs if self.empty[name] == self.rows]
        if self.rows > 1 and blank:
            which = f"the column {printable(blank[0])} has" if len(blank) == 1 else f"the columns {listed(blank)} have"
            message = f"{which} no value in any of the {self.rows:,} rows (each is empty or missing); {features.needed}"
            if self.uncalculated.intersection(blank):
                message += f". The formulas there have no stored values, as they were never calculated; {RECALCULATE}"
            raise InputError.single("empty_value", message, blank[0])


def find_summaries(ids: Sequence[str | None], starts: Sequence[str]) -> dict[int, Issue]:
    """Return an error for each row that sums up others, and would pass for a very ordinary patient.

    `starts` has the text that each row begins with, which counts where it has no id.
    """
    titles = [case_id or start for case_id, start in zip(ids, starts, strict=True)]
    words = [title.strip(" :.").lower() for title in titles]
    found = {row: word for row, word in enumerate(words) if word in SUMMARY_WORDS}
    counts = Counter(found.values())

    # Each group of cases may have its own Min and Max. A column of grades can hold such words too, but in most rows.
    paired = set()
    for row, word in found.items():
        neighbours = {found.get(row - 1), found.get(row + 1)} - {None, word}
        if neighbours and (ids[row] or 2 * len(found) <= len(titles)):
            paired.add(word)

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
