"""Scoring in process."""

from os import PathLike
from pathlib import Path
from typing import Any

lazy import pandas as pd

from cytorisk.api.frame_cases import Case, FrameCases
from cytorisk.api.predictor import Predictor
from cytorisk.errors import InputError, ModelFileError, counted
from cytorisk.features.feature_set import FeatureSet
from cytorisk.model.card import Card
from cytorisk.model.coefficients import describe_coefficients
from cytorisk.model.file import BUNDLED_MODEL, Preparation, read_model_file, write_model_file
from cytorisk.model.scorer import Scorer
from cytorisk.model.scores import Scores
from cytorisk.outputs import check_outputs
from cytorisk.reading.json_cases import read_cases
from cytorisk.results import Answer


class Model(Predictor):
    """A trained model, from `load_model`. A refused case raises `InputError`."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._tables: list[Path] = []  # those that it was trained on in this process, which no output may replace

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

    @property
    def card(self) -> dict[str, Any]:
        """The model card, as `GET /model` gives it."""
        return self._scorer.file.model_dump(mode="json", include=set(Card.model_fields))

    @property
    def coefficients(self) -> pd.DataFrame:
        """A row for each feature, with the fields of `GET /model/coefficients`. It needs pandas."""
        rows = describe_coefficients(self._scorer.file).model_dump()["coefficients"]
        frame = pd.DataFrame(rows).set_index("name").rename_axis("feature")
        return frame.astype(dict.fromkeys([*Preparation.model_fields, "selection_frequency"], float))

    @property
    def intercept(self) -> float:
        return self._scorer.file.intercept

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model file that `cytorisk serve --model` and `load_model` read. Its folder is made if need be."""
        target = Path(path)
        if target.is_dir():
            raise ModelFileError(f"{target} is a folder; name a file, such as {target / 'model.json'}")
        check_outputs(self._tables, model=target)
        write_model_file(self._scorer.file, target)

    def __repr__(self) -> str:
        file = self._scorer.file
        facts = [
            f"{sum(map(bool, file.coefficients)):,} of {counted(len(file.features), 'feature')} active",
            f"AUC {file.performance.auc}",
            f"threshold {file.threshold:.3g}",
        ]
        if file.cautions:
            facts.append(counted(len(file.cautions), "caution"))
        return f"<{type(self).__name__} {file.model_id}: {', '.join(facts)}>"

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

    def _score_rows(self, cases: FrameCases, rows: list[int]) -> Scores:
        return self._scorer.score(cases.checked(rows))


def load_model(path: str | PathLike[str] | None = None) -> Model:
    """Open a model file, by default the bundled one. Raises `ModelFileError`."""
    return Model(Scorer(read_model_file(BUNDLED_MODEL if path is None else Path(path))))
