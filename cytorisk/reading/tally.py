"""Counting a table's refused rows, to refuse it whole when most are impossible."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import get_args

from cytorisk.errors import ImpossibleCode, InputError, Issue

IMPOSSIBLE = frozenset(get_args(ImpossibleCode))


@dataclass
class Tally:
    rows: int = 0
    refused: int = 0
    impossible: int = 0
    example: Sequence[Issue] = ()

    def add(self, rows: int, refusals: Iterable[Sequence[Issue]]) -> None:
        self.rows += rows
        for issues in refusals:
            self.refused += 1
            if any(issue.code in IMPOSSIBLE for issue in issues):
                self.impossible += 1
                self.example = self.example or issues

    @property
    def mostly_impossible(self) -> bool:
        """If so, the rows that passed came through the same mistake, and are wrong too."""
        return 2 * self.impossible > self.rows

    def refuse_if_mostly_impossible(self) -> None:
        if self.mostly_impossible:
            message = (
                f"{self.impossible} of {self.rows} rows hold values that no cell nuclei can give, "
                "so the whole table is refused"
            )
            raise InputError([Issue(None, "impossible_table", message), *self.example], message)
