"""Scoring in process."""

from os import PathLike
from pathlib import Path

from cytorisk.api.frames import Case
from cytorisk.api.predictor import Predictor
from cytorisk.errors import InputError
from cytorisk.features.feature_set import FeatureSet
from cytorisk.model.file import BUNDLED_MODEL, read_model_file
from cytorisk.model.scorer import Scorer
from cytorisk.reading.json.case import read_cases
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

    @property
    def features(self) -> tuple[str, ...]:
        """The names, in the order that an array of values must have."""
        return self._scorer.features.names

    def _feature_set(self) -> FeatureSet:
        return self._scorer.features

    def _answer_one(self, case: Case) -> Answer:
        cases = read_cases([case], self._scorer.features)
        if cases.errors:
            raise InputError(cases.errors[0])
        return self._scorer.answers(self._scorer.score(cases))[0]

    def _answer_many(self, cases: list[Case]) -> list[Answer]:
        scores = self._scorer.score(read_cases(cases, self._scorer.features))
        return [answer | {"model_id": self.model_id} for answer in self._scorer.answers(scores)]


def load_model(path: str | PathLike[str] | None = None) -> Model:
    """Open a model file, by default the bundled one. Raises `ModelFileError`."""
    return Model(Scorer(read_model_file(BUNDLED_MODEL if path is None else Path(path))))
