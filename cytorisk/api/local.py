"""Scoring in process."""

from os import PathLike
from pathlib import Path

from cytorisk.api.predictor import Case, Predictor
from cytorisk.errors import InputError
from cytorisk.model.file import BUNDLED_MODEL, read_model_file
from cytorisk.model.scorer import Scorer
from cytorisk.reading.cases import read_cases
from cytorisk.results import Answer


class Model(Predictor):
    """A trained model, from `load_model`. A refused case raises `InputError`."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer

    @property
    def model_id(self) -> str:
        return self._scorer.file.model_id

    @property
    def threshold(self) -> float:
        return self._scorer.file.threshold

    def _answer_one(self, case: Case) -> Answer:
        cases = read_cases([case])
        if cases.errors:
            raise InputError(cases.errors[0])
        return self._scorer.answer(cases)[0]

    def _answer_many(self, cases: list[Case]) -> list[Answer]:
        return self._scorer.answer(read_cases(cases))


def load_model(path: str | PathLike[str] | None = None) -> Model:
    """Open a model file, by default the bundled one. Raises `ModelFileError`."""
    return Model(Scorer(read_model_file(BUNDLED_MODEL if path is None else Path(path))))
