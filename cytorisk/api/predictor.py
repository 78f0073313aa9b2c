"""The Python input that a model and a client both accept: mappings, sequences, arrays and pandas objects."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cytorisk.errors import InputError
from cytorisk.features.wdbc import FEATURES
from cytorisk.reading.tables.layout import named_columns
from cytorisk.reading.tally import Tally
from cytorisk.results import Answer, CaseId, Prediction, Refusal, result_from_json

Case = dict[str, Any]


class Predictor(ABC):
    def predict(self, features: Any, *, id: CaseId = None) -> Any:
        """Score one case and return a `Prediction`, or raise an error that lists all that is wrong with it.

        `features` is a mapping or a pandas row, matched by name, or 30 values in canonical order. A DataFrame
        or a 2-D array holds many cases, and gives the list that `predict_batch` does.
        """
        if getattr(features, "ndim", 1) == 2:
            if id is not None:
                raise InputError.single("invalid_id", "id: names one case; give a table an id column instead", "id")
            return self.predict_batch(features)
        case = _case(features)
        return Prediction.from_json(self._answer_one(case if id is None else case | {"id": _plain(id)}))

    def predict_batch(self, cases: Iterable[Any]) -> list[Prediction | Refusal]:
        """Score the rows of a DataFrame, or many cases of any form that `predict` takes, in order.

        A bad case costs only itself, but a DataFrame or a 2-D array is a table, and is refused whole if most
        of its rows are impossible. A DataFrame's id column or index is used, and its other columns are ignored.
        """
        if isinstance(cases, str | bytes | Mapping):
            raise InputError.single("wrong_type", "predict_batch takes a DataFrame, an array or a list of cases")
        documents = _frame_cases(cases) if hasattr(cases, "columns") else [_case(features) for features in cases]
        results = list(map(result_from_json, self._answer_many(documents)))
        if getattr(cases, "ndim", 1) != 2:
            return results
        tally = Tally()
        tally.add(len(results), (result.errors for result in results if isinstance(result, Refusal)))
        tally.refuse_if_mostly_impossible()
        return results

    @abstractmethod
    def _answer_one(self, case: Case) -> Answer: ...

    @abstractmethod
    def _answer_many(self, cases: list[Case]) -> list[Answer]: ...


def _case(features: Any) -> Case:
    if hasattr(features, "iloc") and features.ndim == 1:
        return _table_cases(list(features.index), [features.astype(object).where(features.notna(), None)])[0]
    if isinstance(features, np.ndarray | np.void) and features.dtype.names and features.ndim == 0:
        return _table_cases(features.dtype.names, [features.tolist()])[0]
    if isinstance(features, tuple) and hasattr(features, "_fields"):
        return _table_cases(features._fields, [features])[0]
    if isinstance(features, Mapping):
        return {"features": {str(name): _plain(value) for name, value in features.items()}}
    if isinstance(features, np.ndarray):
        features = features.tolist()
    if isinstance(features, Sequence) and not isinstance(features, str | bytes):
        return {"features": [_plain(value) for value in features]}
    return {"features": None}


def _frame_cases(frame: Any) -> list[Case]:
    if isinstance(frame.index.name, str) and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    return _table_cases(list(frame.columns), frame.astype(object).where(frame.notna(), None).to_numpy())


def _table_cases(labels: Sequence[Any], rows: Iterable[Any]) -> list[Case]:
    """Columns numbered 0 to 29 have no names, so they are in canonical order, like an array."""
    if list(labels) == list(range(len(FEATURES))):
        positions, id_position = tuple(labels), None
    else:
        positions, id_position = named_columns([str(label) for label in labels])
    return [
        {
            "id": None if id_position is None else _table_id(row[id_position]),
            "features": [_plain(row[position]) for position in positions],
        }
        for row in map(list, rows)
    ]


def _table_id(value: Any) -> Any:
    """pandas turns an integer id into a float when it shares a row or a column with floats."""
    value = _plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def _plain(value: Any) -> Any:
    """A value as JSON can carry it. Anything else becomes its text, which is then read like any text."""
    if isinstance(value, np.generic):
        value = value.item()
    return value if value is None or isinstance(value, str | int | float) else str(value)
