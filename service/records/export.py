"""Reading and pruning a record, a page at a time, so that neither holds much memory or holds up the service."""

import time
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from functools import lru_cache, partial
from typing import Any

import jiter
from sqlalchemy import ColumnElement, Connection, delete, func, null, select

from cytorisk.errors import CytoriskError, quoted
from cytorisk.features.categories import Category
from cytorisk.features.keys import name_key
from cytorisk.model.scores import as_csv
from cytorisk.reading.cases import word_cell
from cytorisk.reading.column_names import record_columns
from cytorisk.spreadsheet import as_text
from service.records.schema import SINCE_VERSION_2, about, decisions, models, settings

PAGE_VALUES = 2**16
PRUNED_AT_ONCE = 2**12


class StoredModel:
    """The parts of a model file that the export needs. They have been the same in every model format."""

    def __init__(self, text: str) -> None:
        file = jiter.from_json(text.encode())
        self.threshold: float = file["threshold"]
        self.features: list[str] = file["features"]
        self.categories = [Category(name, tuple(levels)) for name, levels in file.get("categories", {}).items()]
        self.protocol = {name: file["protocol"][name] for name in file.get("protocol_columns", ())}

    def implied_words(self, values: Sequence[str]) -> dict[str, str]:
        """Returns the words of a case that was recorded with only its features' `values`, as in schema version 1.

        The case was accepted, so it had the model's value of a protocol column, if the model has only one.
        """
        words = {name: str(accepted[0]) for name, accepted in self.protocol.items() if len(accepted) == 1}
        end = len(values)
        for category in reversed(self.categories):
            start = end - len(category.indicators)
            level = category.level_of([float(value or "nan") for value in values[start:end]])
            if level is not None:
                words[category.name] = level
            end = start
        return words


class InputColumns:
    """The columns after the record's own: every model's features, then their words, then PyRadiomics' settings.

    A case fills only those of its own model. Names that differ only in letter case share a column.
    """

    def __init__(self, stored: Iterable[StoredModel], setting_names: Iterable[str]) -> None:
        self._features: dict[str, str] = {}
        words: dict[str, str] = {}
        categories: set[str] = set()
        for model in stored:
            names = [category.name for category in model.categories]
            self._features |= {name_key(name): name for name in model.features}
            words |= {name_key(name): name for name in [*names, *model.protocol]}
            categories.update(map(name_key, names))
        words |= {name_key(name): name for name in setting_names}
        # A column can be a number to one model and a category to another. It keeps its place among the features.
        by_key = self._features | {key: name for key, name in words.items() if key not in self._features}
        self.names = list(by_key.values())
        self._places = {key: place for place, key in enumerate(by_key)}
        self._empty = [word_cell(None, is_category=key in categories) for key in by_key]
        self._place_of = lru_cache(maxsize=None)(lambda name: self._places[name_key(name)])

    def cells(self, model: StoredModel, features: str | None, words: str | None, texts: dict[str, str]) -> list[str]:
        """Returns a case's cells, from its stored `features` and `words` and the `texts` of its settings."""
        cells = self._empty.copy()
        if features is None:
            return cells
        values = features[1:-1].replace("null", "").split(",")
        if model.features == self.names[: len(values)]:
            cells[: len(values)] = values
        else:
            for name, value in zip(model.features, values, strict=True):
                cells[self._place_of(name)] = value
        given = model.implied_words(values) if words is None else jiter.from_json(words.encode())
        for name, word in (given | texts).items():
            cells[self._place_of(name)] = word_cell(word)
        return cells


def export(
    connection: Connection, case_id: str | None, since: datetime | None, before: datetime | None
) -> Iterator[bytes]:
    """Yields the cases as CSV, oldest first."""
    wanted = [decisions.c.number <= _last_number(connection)]
    if case_id is not None:
        wanted.append(decisions.c.case_id == case_id)
    if since is not None:
        wanted.append(decisions.c.time >= since)
    if before is not None:
        wanted.append(decisions.c.time < before)
    # Read after the last number: if the record is upgraded later, no wanted row has the new columns.
    is_version_1 = connection.scalar(select(about.c.version)) == 1
    stored = {one: StoredModel(model_file(connection, one)) for one in _used(connection, decisions.c.model_id, wanted)}
    settings_of = lru_cache(maxsize=64)(partial(_settings, connection))
    settings_ids = [] if is_version_1 else _used(connection, decisions.c.settings_id, wanted)
    inputs = InputColumns(stored.values(), (name for one in settings_ids for name in settings_of(one)))
    yield as_csv([[*record_columns(inputs.names), *map(as_text, inputs.names)]])

    known_settings = {None, *settings_ids}
    for page in _pages(connection, wanted, PAGE_VALUES // (len(inputs.names) + len(decisions.c)) + 1, is_version_1):
        lines = []
        for row in page:
            # A commit that was under way may have added rows among these numbers, for which the header has no columns.
            if row["model_id"] in stored and row["settings_id"] in known_settings:
                model = stored[row["model_id"]]
                cells = inputs.cells(model, row["features"], row["words"], settings_of(row["settings_id"]))
                lines.append(_answer_cells(row, model) + cells)
        connection.rollback()  # an open transaction would keep the writers' log from being emptied
        yield as_csv(lines)


def model_file(connection: Connection, model_id: str) -> str:
    file: str | None = connection.scalar(select(models.c.file).where(models.c.model_id == model_id))
    if file is None:
        raise CytoriskError(f"the record has no model with the id {quoted(model_id)}; see the model_id column")
    return file


def count_before(connection: Connection, moment: datetime) -> int:
    count = connection.execute(select(func.count()).where(decisions.c.time < moment)).scalar_one()
    connection.rollback()
    return count


def delete_before(connection: Connection, moment: datetime) -> int:
    """Returns how many cases were deleted. The models and the extraction settings stay."""
    deleted = 0
    old = decisions.c.time < moment
    first, last = connection.execute(
        select(func.min(decisions.c.number), func.max(decisions.c.number)).where(old)
    ).one()
    connection.rollback()
    if last is None:
        return 0
    for start in range(first, last + 1, PRUNED_AT_ONCE):
        page = decisions.c.number.between(start, start + PRUNED_AT_ONCE - 1)
        started = time.monotonic()
        deleted += connection.execute(delete(decisions).where(page, old)).rowcount
        connection.commit()
        time.sleep(time.monotonic() - started)  # SQLite has no queue for its lock, so the service needs gaps
    return deleted


def _last_number(connection: Connection) -> int:
    return connection.scalar(select(func.max(decisions.c.number))) or 0


def _used(connection: Connection, column: ColumnElement[str], wanted: Sequence[ColumnElement[bool]]) -> list[str]:
    """Returns the values that the wanted rows have in this column, in the order of their first use."""
    query = select(column).where(column.is_not(None), *wanted).group_by(column).order_by(func.min(decisions.c.number))
    return list(connection.scalars(query))


def _settings(connection: Connection, settings_id: str | None) -> dict[str, str]:
    if settings_id is None:
        return {}
    text = connection.execute(select(settings.c.settings).where(settings.c.settings_id == settings_id)).scalar_one()
    texts: dict[str, str] = jiter.from_json(text.encode())
    return texts


def _pages(
    connection: Connection, wanted: Sequence[ColumnElement[bool]], size: int, is_version_1: bool
) -> Iterator[list[dict[str, Any]]]:
    absent = {column.name for column in SINCE_VERSION_2 if is_version_1}
    columns = [null().label(column.name) if column.name in absent else column for column in decisions.c]
    query = select(*columns).where(*wanted).order_by(decisions.c.number).limit(size)
    names = decisions.c.keys()
    last = 0
    while page := connection.execute(query.where(decisions.c.number > last)).all():
        # SQLAlchemy's own rows are several times slower to read by name.
        yield [dict(zip(names, row, strict=True)) for row in page]
        last = page[-1].number


def _answer_cells(row: dict[str, Any], model: StoredModel) -> list[Any]:
    """Returns a row's cells in the order of `RECORD_COLUMNS`."""
    # SQLite keeps no zone.
    moment = row["time"]
    utc = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return [
        f"{utc.isoformat(timespec='microseconds')}Z",
        *(text and as_text(text) for text in (row["request_id"], row["caller"], row["case_id"])),
        row["model_id"],
        row["malignancy_probability"],
        row["classification"],
        None if row["error"] else model.threshold,
        row["interval_low"],
        row["interval_high"],
        None if row["borderline"] is None else str(row["borderline"]).lower(),
        *(text and as_text(text) for text in (row["warnings"], row["error"])),
    ]
