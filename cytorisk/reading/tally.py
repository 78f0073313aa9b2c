"""Counting a table's refused rows, to refuse it whole when they show one mistake."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import get_args

from cytorisk.errors import ImpossibleCode, InputError, Issue, listed, printable
from cytorisk.features.feature_set import FeatureSet
from cytorisk.reading.values import RECALCULATE

IMPOSSIBLE = frozenset(get_args(ImpossibleCode))


@dataclass
class Tally:
    rows: int = 0
    refused: int = 0
    impossible: int = 0
    example: Sequence[Issue] = ()
    empty: Counter[str | None] = field(default_factory=Counter)  # by feature
    uncalculated: set[str] = field(default_factory=set)  # the features in which a formula was never calculated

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
        """If so, the rows that passed came through the same mistake, and are wrong too."""
        return 2 * self.impossible > self.rows

    def refuse_if_one_mistake(self, features: FeatureSet) -> None:
        if self.mostly_impossible:
            message = (
                f"{self.impossible} of {self.rows} rows contain {features.impossible}, so the whole table is refused"
            )
            raise InputError([Issue(None, "impossible_table", message), *self.example], message)
        if self.rows > 1 and (blank := [name for name in features.inputs if self.empty[name] == self.rows]):
            which = f"the column {printable(blank[0])} has" if len(blank) == 1 else f"the columns {listed(blank)} have"
            message = f"{which} no value in any of the {self.rows:,} rows (each is empty or missing); {features.needed}"
            if self.uncalculated.intersection(blank):
                message += f". The formulas there have no stored values, as they were never calculated; {RECALCULATE}"
            raise InputError.single("empty_value", message, blank[0])
