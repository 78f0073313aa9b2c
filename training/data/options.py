"""What the user says about a labelled table's columns."""

from dataclasses import dataclass
from typing import Any

from cytorisk.errors import InputError, quoted
from cytorisk.messages import option
from cytorisk.reading.tables.table import Source
from training.settings import declared


def _column(help: str) -> Any:
    return declared(None, help, metavar="COLUMN")


def _column_and_level(text: str) -> tuple[str, str]:
    column, equals, level = text.partition("=")
    if not (column and equals):
        raise ValueError(f"{quoted(text)} is not COLUMN=LEVEL, such as spiculated=no")
    return column, level


@dataclass(frozen=True)
class ColumnOptions:
    """An option whose value is a tuple can be repeated."""

    features: tuple[str, ...] = declared(
        (), "A feature column, as a name or a wildcard pattern such as '*_mean'.", metavar="PATTERN"
    )
    exclude: tuple[str, ...] = declared(
        (), "A column that must not be a feature, as a name or a wildcard pattern.", metavar="PATTERN"
    )
    categories: tuple[str, ...] = declared(
        (), "A categorical feature: a column of words or codes, such as a margin or a BI-RADS grade.", metavar="COLUMN"
    )
    blank: tuple[tuple[str, str], ...] = declared(
        (),
        "A categorical feature, and the level that its blank cells stand for, such as 'no' in a column of ticks. The "
        "model remembers it.",
        kind=_column_and_level,
        metavar="COLUMN=LEVEL",
    )
    protocol: tuple[str, ...] = declared(
        (),
        "A column that says how a case was measured, such as the magnification. It is never a feature. The model "
        "refuses a case that lacks it, or has a value that no training case had.",
        metavar="COLUMN",
    )
    missing: tuple[str, ...] = declared(
        (),
        "A further marker of a missing feature value, such as 'not available' or -999. The model remembers it.",
        metavar="TEXT",
    )
    id: str | None = _column("The column that contains the case ids. By default it is detected.")
    label: str | None = _column("The diagnosis column. By default it is detected.")
    malignant: tuple[str, ...] = declared(
        (), "A label that means malignant, in addition to M and malignant.", metavar="VALUE"
    )
    benign: tuple[str, ...] = declared((), "A label that means benign, in addition to B and benign.", metavar="VALUE")
    patient: str | None = _column(
        "The patient column. By default it is detected. A patient's cases are always held out together."
    )
    site: str | None = _column(
        "The column that identifies each case's hospital, scanner or other site. Performance is then also reported "
        "per site."
    )
    subgroups: tuple[str, ...] = declared(
        (),
        "A column by which to report the performance, such as age or breast density. A numeric column is cut into "
        "thirds. It may be a feature, and it does not change the model or the verdict.",
        metavar="COLUMN",
    )
    labels: Source | None = declared(
        None,
        "A diagnosis list: a second table that contains the diagnoses and, optionally, the patients. It is joined to "
        "the cases by id.",
        metavar="FILE",
    )
    labels_id: str | None = _column(
        "The column of the diagnosis list that contains the case ids. By default it is detected."
    )
    unlabelled: bool = declared(False, "Check only for data drift in the measurements. No diagnoses are needed.")
    # Not an option: the names of those that the running command has, so that no advice names another. None is all.
    offered: frozenset[str] | None = None

    def __post_init__(self) -> None:
        if self.labels_id is not None and self.labels is None:
            message = f"{option('labels_id')} names a column of the diagnosis list, so it needs {option('labels')}"
            raise InputError.single("invalid_parameter", message, "labels_id")
        if self.unlabelled and (self.label or self.labels is not None or self.malignant or self.benign):
            others = ", ".join(map(option, ("label", "labels", "malignant", "benign")))
            message = f"{option('unlabelled', True)} uses no diagnoses, so it cannot be combined with {others}"
            raise InputError.single("invalid_parameter", message, "unlabelled")
        if self.exclude and not self.chosen:
            message = f"{option('exclude')} narrows the choice of columns, so it needs {option('features')}"
            raise InputError.single("invalid_parameter", message, "exclude")

    def offers(self, name: str) -> bool:
        return self.offered is None or name in self.offered

    @property
    def chosen(self) -> list[str]:
        """The names and patterns that choose a site's own features. Without any, the features are WDBC's."""
        return list(dict.fromkeys([*self.features, *self.categories, *dict(self.blank)]))

    @property
    def role_names(self) -> list[str]:
        return [name for name in (self.label, self.patient, self.id, self.site) if name]
