"""Cases as the web page's form holds them. These replies are for the page alone, and may change in any release."""

import io
from dataclasses import dataclass, replace
from typing import Any

from cytorisk.features.categories import Category
from cytorisk.features.feature_set import FeatureSet
from cytorisk.features.keys import value_key
from cytorisk.messages import Remark, without_options
from cytorisk.reading.batch import open_batch
from cytorisk.reading.cases import Cases
from cytorisk.reading.options import ReadOptions
from cytorisk.reading.tables.case_reader import Layout
from cytorisk.reading.tables.columns import Columns

Json = dict[str, Any]
# A cell with one of these errors might be accepted as a typed value, without the rest of its table to contradict it.
UNREADABLE = frozenset({"not_a_number", "ambiguous_number", "not_finite", "duplicate_feature", "unknown_category"})


@dataclass(frozen=True)
class Source:
    """The cases of a paste or a file."""

    parts: list[Cases]
    forms: list[Json]  # each case's `id`, `row`, `values` and the names of those that are `unread`
    remarks: list[Remark]
    ignored: dict[str, str]  # the first row's cells in the ignored columns, by heading

    @property
    def notes(self) -> list[Json]:
        return [{"code": remark.code, "text": str(remark)} for remark in self.remarks]


def read_file(body: bytes, features: FeatureSet, options: ReadOptions) -> Source:
    """Reads and checks the cases exactly as `POST /predict/batch` does."""
    parts = []
    forms: list[Json] = []
    ignored = {}
    with without_options():
        batch = open_batch(io.BytesIO(body), features, options, keep_ignored=True)
        for columns, cases in batch.blocks:
            parts.append(cases)
            if not forms and columns is not None and batch.layout is not None:
                ignored = _ignored_cells(columns, batch.layout)
            for index, form in enumerate(_forms(cases, features)):
                if columns is not None and batch.layout is not None:
                    form["row"] = columns.row_numbers[index]
                    _add_unread_cells(form["values"], columns, index, batch.layout)
                if any(issue.code == "malformed_row" for issue in cases.errors.get(index, [])):
                    form["values"] = {}  # its cells may be under the wrong headings
                forms.append(form)
    return Source(parts, forms, batch.remarks or [], ignored)


def read_row(body: bytes, features: FeatureSet, options: ReadOptions) -> Json:
    """Reads the first pasted row, which may be part of a case. Its values are checked when the form is sent."""
    source = read_file(body, _accepting_any_values(features), options)
    errors = [issue.to_json() for issue in source.parts[0].errors.get(0, [])]
    return {
        "rows": len(source.forms),
        "form": source.forms[0],
        "errors": errors,
        "notes": source.notes,
        "ignored": source.ignored,
    }


def _accepting_any_values(features: FeatureSet) -> FeatureSet:
    return replace(
        features,
        most_missing=len(features),
        find_impossible=lambda _: {},
        protocol=replace(features.protocol, refuses=False),
    )


def _forms(cases: Cases, features: FeatureSet) -> list[Json]:
    forms = []
    for index, numbers in enumerate(cases.value_lists()):
        words = {name: column[index] for name, column in cases.words.items()}
        values: Json = {}
        for name, number in zip(features.names[: features.numeric], numbers, strict=False):
            if number is not None:
                values[name] = number
        for name, word in words.items():
            values[name] = _as_in_training(name, word, features)
        for category, columns in features.indicator_columns.items():
            if level := _level(category, numbers[columns]):
                values[category.name] = level
        fields = [issue.field for issue in cases.errors.get(index, []) if issue.code in UNREADABLE and issue.field]
        unread = [features.input_of.get(field, field) for field in fields]
        forms.append({"id": cases.ids[index], "row": index + 1, "values": values, "unread": unread})
    return forms


def _as_in_training(name: str, word: object, features: FeatureSet) -> str | None:
    """Returns a word as text. A protocol column's value gets the spelling that its drop-down has."""
    if word is None:
        return None
    if name in features.protocol.columns:
        for known in features.protocol.values.get(name, []):
            if value_key(known) == value_key(word):
                return str(known)
    return str(word)


def _level(category: Category, flags: list[float | None]) -> str | None:
    """Returns the level that a category's indicators stand for, if they are those of exactly one level."""
    if len(category.levels) == 2:
        return {0.0: category.levels[0], 1.0: category.levels[1], None: None}.get(flags[0])
    if flags.count(1) == 1 and flags.count(0) == len(flags) - 1:
        return category.levels[flags.index(1)]
    return None


def _ignored_cells(columns: Columns, layout: Layout) -> dict[str, str]:
    """Returns the first row's filled cells in the named columns that are neither an input nor the id."""
    cells = {layout.names[k].strip().casefold(): columns.cells[k][0].strip() for k in layout.ignored}
    return {heading: cell for heading, cell in cells.items() if heading and cell}


def _add_unread_cells(values: Json, columns: Columns, index: int, layout: Layout) -> None:
    """Adds the text of each measurement that has a column but no number."""
    features = layout.features
    for name, position in zip(features.names[: features.numeric], layout.positions, strict=False):
        if position is not None and name not in values:
            cells = columns.cells[position]  # none are kept of a block that held only numbers
            values[name] = cells[index].strip() if cells else None
