"""Turning answers into the record's rows, and committing them."""

import hashlib
import secrets
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import jiter
from sqlalchemy import Connection, insert, select, text, update

from cytorisk.features.feature_set import FeatureSet
from cytorisk.model.file import model_file_bytes
from cytorisk.model.scorer import Scorer
from cytorisk.model.scores import Scores
from cytorisk.reading.cases import Cases, input_words
from service.records import schema
from service.state.context import Exchange

# After a failure, readiness returns once this much can be written.
TRIAL_BYTES = 2**16
# Settings may differ for every case. Storing them again does no harm, so a connection remembers only so many.
MOST_REMEMBERED = 10_000
ADD_MODEL = text(f"INSERT INTO {schema.models.name} VALUES (:model_id, :file) ON CONFLICT DO NOTHING")
ADD_SETTINGS = text(f"INSERT INTO {schema.settings.name} VALUES (:settings_id, :settings) ON CONFLICT DO NOTHING")
ADD_DECISIONS = insert(schema.decisions)
EMPTY_DECISION = dict.fromkeys(column.name for column in schema.decisions.c if not column.primary_key)

Row = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    """Answers that are waiting to be recorded."""

    time: datetime
    scorer: Scorer
    parts: Sequence[Scores]
    requests: Sequence[Exchange]  # one for each case
    done: Future[None]


class Writer:
    """Writes through one connection, and remembers the models and the settings that it has stored."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._model_ids: set[str] = set()
        self._settings_ids: set[str] = set()

    def try_writing(self) -> None:
        """Tests every privilege that a prediction needs, and then that a commit has room. It leaves no row behind."""
        connection = self._connection
        unused = secrets.token_hex()
        connection.execute(ADD_MODEL, {"model_id": unused, "file": ""})
        connection.execute(ADD_SETTINGS, {"settings_id": unused, "settings": ""})
        decision = EMPTY_DECISION | {"time": datetime.now(UTC), "request_id": "", "model_id": unused}
        connection.execute(ADD_DECISIONS, [decision])
        connection.rollback()
        for trial in (secrets.token_hex(TRIAL_BYTES // 2), None):
            connection.execute(update(schema.about).values(trial=trial))
            connection.commit()

    def commit(self, entries: Sequence[Entry]) -> None:
        """Commits the entries. With none, it only checks that the database responds."""
        rows: list[Row] = []
        settings: dict[str, str] = {}
        for entry in entries:
            self._store_model(entry.scorer)
            rows += _rows(entry, settings)
        self._store_settings(settings)
        if rows:
            self._connection.execute(ADD_DECISIONS, rows)
        else:
            self._connection.scalar(select(schema.about.c.version))
        self._connection.commit()

    def _store_model(self, scorer: Scorer) -> None:
        model = scorer.file
        if model.model_id not in self._model_ids:
            self._connection.execute(ADD_MODEL, {"model_id": model.model_id, "file": model_file_bytes(model).decode()})
            self._model_ids.add(model.model_id)

    def _store_settings(self, settings: dict[str, str]) -> None:
        """Stores them in a fixed order, so that two replicas cannot each wait for the other's."""
        new = sorted(settings.keys() - self._settings_ids)
        if new:
            self._connection.execute(ADD_SETTINGS, [{"settings_id": one, "settings": settings[one]} for one in new])
            if len(self._settings_ids) > MOST_REMEMBERED:
                self._settings_ids.clear()
            self._settings_ids.update(new)


def _rows(entry: Entry, settings: dict[str, str]) -> list[Row]:
    """Returns a row for each case. The settings that the rows refer to are added to `settings`."""
    rows: list[Row] = []
    for scores in entry.parts:
        part = _answers(scores)
        _add_words(part, scores.cases, entry.scorer.features, settings)
        rows += part
    for row, request in zip(rows, entry.requests, strict=True):
        row["time"] = entry.time
        row["request_id"] = request.request_id
        row["caller"] = request.caller
    return rows


def _answers(scores: Scores) -> list[Row]:
    """Returns each case's answer and features."""
    columns = scores.columns()
    rows = []
    for cells, values in zip(zip(*columns.values(), strict=True), scores.cases.value_lists(), strict=True):
        row = EMPTY_DECISION | dict(zip(columns, cells, strict=True))
        case_id = row.pop("id")
        if case_id is not None:
            # PostgreSQL's text cannot hold NUL, and one such id must not fail everybody's commit.
            row["case_id"] = str(case_id).replace("\0", "\N{SYMBOL FOR NULL}")
        row["error"] = row["error"] or None
        row["warnings"] = row["warnings"] or None
        if row["interval_low"] is None:
            row["borderline"] = None
        if not row["error"]:
            row["features"] = jiter.to_json(values).decode()
        rows.append(row)
    return rows


def _add_words(rows: list[Row], cases: Cases, features: FeatureSet, settings: dict[str, str]) -> None:
    """Gives each scored case its words and the id of its settings, which are added to `settings`."""
    columns = input_words(cases, features)
    own = {*features.category_names, *features.protocol.columns}
    for row, values in zip(rows, zip(*columns.values(), strict=True), strict=bool(columns)):
        if row["error"]:
            continue
        given = [(name, value) for name, value in zip(columns, values, strict=True) if value is not None]
        if own:
            row["words"] = jiter.to_json({name: value for name, value in given if name in own}).decode()
        texts = tuple((name, value) for name, value in given if name not in own)
        if texts:
            settings_id, as_json = _identified(texts)
            row["settings_id"] = settings_id
            settings[settings_id] = as_json


@lru_cache(maxsize=16)
def _identified(texts: tuple[tuple[str, str], ...]) -> tuple[str, str]:
    """Returns the id and the JSON of one case's settings. Nearly all cases have the same, so this is cached."""
    as_json = jiter.to_json(dict(sorted(texts)))
    return hashlib.sha256(as_json).hexdigest()[:32], as_json.decode()
