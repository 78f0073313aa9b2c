"""The Python input that a model and a client both accept: mappings, sequences, arrays and data frames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, Protocol, cast, overload

import numpy as np
lazy import pandas as pd

from cytorisk.api.frame_cases import Case, FrameCases
from cytorisk.errors import InputError, Issue
from cytorisk.features.feature_set import WDBC, FeatureSet
from cytorisk.features.matching import match_names
from cytorisk.model.scores import COLUMNS, Scores
from cytorisk.reading.column_names import id_column
from cytorisk.reading.frames import Frame, as_frame, one_row, plain, row_as_frame
from cytorisk.reading.tables.whole_table import Tally
from cytorisk.results import Answer, CaseId, Prediction, Refusal, result_from_json

# Each row needs a number for every bootstrap fit, so a long frame is scored in parts.
ROWS_AT_ONCE = 2048


class AnyFrame(Protocol):
    """A pandas, polars or Arrow table."""

    @property
    def columns(self) -> Any: ...


CaseValues = Mapping[str, Any] | Sequence[Any] | np.ndarray[tuple[int], np.dtype[Any]]
Matrix = np.ndarray[tuple[int, int], np.dtype[Any]]


class Predictor(ABC):
    @overload
    def predict(self, features: CaseValues, *, id: CaseId = None) -> Prediction: ...

    @overload
    def predict(self, features: AnyFrame | Matrix) -> list[Prediction | Refusal]: ...

    @overload
    def predict(self, features: Any, *, id: CaseId = None) -> Any: ...

    def predict(self, features: Any, *, id: CaseId = None) -> Any:
        """Score one case and return a `Prediction`, or raise an error that lists all that is wrong with it.

        `features` is a mapping or a pandas row, matched by name, or the values in the model's order. A data
        frame or a 2-D array holds many cases, and gives the list that `predict_batch` does.
        """
        if getattr(features, "ndim", 1) == 2 or hasattr(type(features), "columns"):
            if id is not None:
                raise InputError.single(
                    "invalid_id", "id: applies to a single case; for a table, add an id column instead", "id"
                )
            return self.predict_batch(features)
        case = _case(features, self._feature_set)
        return Prediction.from_json(self._answer_one(case if id is None else case | {"id": plain(id)}))

    def predict_batch(self, cases: AnyFrame | Iterable[Any]) -> list[Prediction | Refusal]:
        """Score the rows of a pandas, polars or Arrow table, or many cases of any form that `predict` takes.

        If a case is invalid, the others are still scored. However, a data frame or a 2-D array is refused whole
        if most of its rows have impossible values.

        A frame's id column or index is used, and its other columns are ignored.
        """
        if isinstance(cases, str | bytes | Mapping):
            raise InputError.single("wrong_type", "predict_batch takes a DataFrame, an array or a list of cases")
        frame = as_frame(cases)
        if frame:
            return list(map(result_from_json, self._answer_frame(frame)))
        features = cache(self._feature_set)
        answers = self._answer_many([_case(case, features) for case in cast("Iterable[Any]", cases)])
        if getattr(cases, "ndim", 1) == 2:
            _refuse_if_mostly_impossible(len(answers), _refusals(answers), features)
        return list(map(result_from_json, answers))

    def predict_frame(self, frame: AnyFrame) -> pd.DataFrame:
        """Score a data frame as `predict_batch` does, and return a pandas DataFrame with the input's index.

        Its columns are those of `cytorisk predict`. A refused case has its `error`, and no probability.
        """
        table = as_frame(frame)
        if table is None:
            raise InputError.single("wrong_type", "predict_frame takes a data frame; predict_batch takes other forms")
        cases = FrameCases(table, self._feature_set())
        columns = {name: np.empty(table.length, object) for name in COLUMNS}
        errors: dict[int, list[Issue]] = {}
        for rows, scores in self._score_frame(cases):
            errors |= {rows[index]: issues for index, issues in scores.cases.errors.items()}
            for name, values in scores.columns().items():
                columns[name][rows] = values
        _refuse_if_mostly_impossible(table.length, [errors[row] for row in sorted(errors)], lambda: cases.features)
        return _as_pandas(columns, getattr(frame, "index", None))

    def _score_frame(self, cases: FrameCases) -> Iterator[tuple[list[int], Scores]]:
        summaries = cases.summaries()
        yield list(summaries), Scores.from_answers(list(summaries.values()))
        rows = [row for row in range(len(cases.ids)) if row not in summaries]
        for start in range(0, len(rows), ROWS_AT_ONCE):
            part = rows[start : start + ROWS_AT_ONCE]
            yield part, self._score_rows(cases, part)

    def _answer_frame(self, frame: Frame) -> list[Answer]:
        cases = FrameCases(frame, self._feature_set())
        summaries = cases.summaries()
        scored = iter(self._answer_many(cases.as_json([row for row in range(frame.length) if row not in summaries])))
        answers = [summaries.get(row) or next(scored) for row in range(frame.length)]
        _refuse_if_mostly_impossible(len(answers), _refusals(answers), lambda: cases.features)
        return answers

    @abstractmethod
    def _feature_set(self) -> FeatureSet: ...

    @abstractmethod
    def _answer_one(self, case: Case) -> Answer: ...

    @abstractmethod
    def _answer_many(self, cases: list[Case]) -> list[Answer]:
        """Return an answer for each case. Each has its `model_id`, even a refusal."""

    @abstractmethod
    def _score_rows(self, cases: FrameCases, rows: list[int]) -> Scores: ...


def _as_pandas(columns: dict[str, Any], index: Any) -> pd.DataFrame:
    # Naming each type keeps pandas from inferring another for text.
    kinds = {"malignancy_probability": float, "interval_low": float, "interval_high": float, "borderline": "boolean"}
    table = pd.DataFrame({name: pd.Series(values, dtype=kinds.get(name, object)) for name, values in columns.items()})
    if index is not None:
        table.index = index
    return table


def _case(values: Any, features: Callable[[], FeatureSet]) -> Case:
    """Return one case as JSON. `features` may cost a request, so it is called only for a row of a table."""
    row = row_as_frame(values)
    if row:
        return FrameCases(row, features()).as_json([0])[0]
    if isinstance(values, Mapping):
        named = {str(name): plain(value) for name, value in values.items()}
        # WDBC's features are all required, so ignoring a row's other columns cannot hide a misspelt one.
        if _is_wdbc_row(tuple(named)) and features().kind == "wdbc":
            return FrameCases(one_row(named, list(named.values())), features()).as_json([0])[0]
        return {"features": named}
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, Sequence) and not isinstance(values, str | bytes):
        return {"features": [plain(value) for value in values]}
    return {"features": None}


@lru_cache(maxsize=16)
def _is_wdbc_row(names: tuple[str, ...]) -> bool:
    return not match_names(names, WDBC, suggest=False).missing and id_column(names, None) is not None


def _refusals(answers: list[Answer]) -> Iterable[list[Issue]]:
    return (list(map(Issue.from_json, answer["errors"])) for answer in answers if "errors" in answer)


def _refuse_if_mostly_impossible(
    rows: int, refusals: Iterable[list[Issue]], features: Callable[[], FeatureSet]
) -> None:
    tally = Tally()
    tally.add(rows, refusals)
    if tally.mostly_impossible:
        tally.refuse_if_one_mistake(features())
