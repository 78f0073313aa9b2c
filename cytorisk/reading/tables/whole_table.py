"""The checks that need more than one row: finding the rows that sum up others, and refusing a table whole."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, get_args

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


class _Title(NamedTuple):
    text: str
    word: str
    is_id: bool


class Summaries:
    """Finds the rows that sum up others, and would pass for a very ordinary patient.

    Whether a row is one depends on the rows after it, so `add` all the rows before asking for the `errors`.
    """

    def __init__(self) -> None:
        self.rows = 0
        self.suspects: dict[int, _Title] = {}  # by row

    def add(self, ids: Sequence[str | None], starts: Iterable[str]) -> None:
        """Take the next rows. `starts` has the text that each begins with, which counts where it has no id."""
        for row, (case_id, start) in enumerate(zip(ids, starts, strict=True), self.rows):
            text = case_id or start
            word = text.strip(" :.").lower()
            if word in SUMMARY_WORDS:
                self.suspects[row] = _Title(text, word, is_id=bool(case_id))
        self.rows += len(ids)

    def errors(self) -> dict[int, Issue]:
        counts = Counter(title.word for title in self.suspects.values())
        paired = self._paired_words()
        reason = "marks a summary of other rows, not a case; remove the row, or change its id"
        errors = {}
        for row, title in self.suspects.items():
            is_unique = counts[title.word] == 1
            if title.word in SHORT_WORDS:
                is_summary = is_unique and (row == self.rows - 1 or bool(self._words_beside(row)))
            else:
                is_summary = title.is_id or is_unique  # a column of grades may hold "average" many times
            if is_summary or title.word in paired:
                errors[row] = Issue(None, "malformed_row", f"{quoted(title.text)} {reason}")
        return errors

    def _paired_words(self) -> set[str]:
        """Return the words that stand beside another, as when each group of cases has its own Min and Max."""
        are_few = 2 * len(self.suspects) <= self.rows  # a column of grades has such words in most rows
        return {
            title.word
            for row, title in self.suspects.items()
            if self._words_beside(row) - {title.word} and (title.is_id or are_few)
        }

    def _words_beside(self, row: int) -> set[str]:
        return {self.suspects[other].word for other in (row - 1, row + 1) if other in self.suspects}
