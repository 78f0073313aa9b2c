"""Keeping users' text from running as a formula when a spreadsheet opens our CSV."""

import re

FORMULA = re.compile(r"[\t\r]|\s*[-=+@\uff1d\uff0b\uff0d\uff20]")


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if FORMULA.match(text) else text


def from_text(cell: str) -> str:
    """Undo `as_text`, so that a name or an id in our own CSV still matches its source."""
    return cell[1:] if as_text(cell[1:]) == cell else cell
