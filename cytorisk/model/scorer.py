"""Turning checked cases into answers."""

from typing import Any

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.errors import Issue
from cytorisk.features.wdbc import FEATURES
from cytorisk.model import formula
from cytorisk.model.file import ModelFile
from cytorisk.reading.cases import Cases
from cytorisk.results import Answer

# A training case that has been through another program's number formats is still inside the range.
RANGE_SLACK = 1e-9


class Scorer:
    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self._coefficients = np.array(file.coefficients)
        self._active = np.flatnonzero(self._coefficients)
        self._active_coefficients = self._coefficients[self._active]
        self._active_means = np.array(file.scaling.means)[self._active]
        self._active_names = [FEATURES[j] for j in self._active]
        self._baseline = float(self.log_odds(np.array([file.scaling.means]))[0])
        self._refit_intercepts = np.array([fit.intercept for fit in file.bootstrap_fits])
        self._refit_coefficients = np.array([fit.coefficients for fit in file.bootstrap_fits])
        ranges = file.training_ranges
        self._low = np.array(ranges.low) * (1 - RANGE_SLACK)
        self._high = np.array(ranges.high) * (1 + RANGE_SLACK)
        self._range_warnings = list(map(_range_warning, FEATURES, ranges.low, ranges.high))

    def log_odds(self, X: Floats) -> Floats:
        return formula.log_odds(X, self.file.intercept, self._coefficients)

    def answer(self, cases: Cases, *, interval: bool = True, contributions: bool = True) -> list[Answer]:
        """An answer for each case, in order: a prediction, or its id and errors."""
        if not cases.errors:
            return self._predictions(cases.ids, cases.X, interval, contributions)
        sound = [index for index in range(len(cases.ids)) if index not in cases.errors]
        ids = [cases.ids[index] for index in sound]
        predictions = iter(self._predictions(ids, cases.X[sound], interval, contributions))
        return [
            {"id": case_id, "errors": [_plain(issue) for issue in cases.errors[index]]}
            if index in cases.errors
            else next(predictions)
            for index, case_id in enumerate(cases.ids)
        ]

    def _predictions(self, ids: list[Any], X: Floats, interval: bool, contributions: bool) -> list[Answer]:
        model_id, threshold = self.file.model_id, self.file.threshold
        probabilities = formula.probability(self.log_odds(X))
        malignant = formula.is_malignant(probabilities, threshold)
        answers: list[Answer] = [
            {
                "id": case_id,
                "model_id": model_id,
                "malignancy_probability": probability,
                "classification": "malignant" if flagged else "benign",
                "threshold": threshold,
                "warnings": [],
            }
            for case_id, probability, flagged in zip(ids, probabilities.tolist(), malignant.tolist(), strict=True)
        ]
        for position in ((self._low > X) | (self._high < X)).ravel().nonzero()[0].tolist():
            row, column = divmod(position, len(FEATURES))
            answers[row]["warnings"].append(self._range_warnings[column])
        if interval:
            self._add_intervals(answers, X, probabilities)
        if contributions:
            self._add_contributions(answers, X)
        return answers

    def _add_intervals(self, answers: list[Answer], X: Floats, probabilities: Floats) -> None:
        intervals = [None] * len(X)
        if self.file.bootstrap_fits:
            refits = self._refit_intercepts, self._refit_coefficients
            intervals = formula.stability_interval(X, probabilities, *refits).tolist()
        for answer, interval in zip(answers, intervals, strict=True):
            answer["interval"] = interval
            answer["borderline"] = interval is not None and interval[0] < self.file.threshold <= interval[1]

    def _add_contributions(self, answers: list[Answer], X: Floats) -> None:
        values = X.take(self._active, axis=1)
        parts = (values - self._active_means) * self._active_coefficients
        orders = (-np.abs(parts)).argsort(axis=1, kind="stable")
        names = self._active_names
        for answer, value, part, order in zip(answers, values.tolist(), parts.tolist(), orders.tolist(), strict=True):
            answer["baseline_log_odds"] = self._baseline
            answer["active_features"] = [{"name": names[k], "value": value[k], "contribution": part[k]} for k in order]


def _range_warning(feature: str, low: float, high: float) -> dict[str, Any]:
    message = f"{feature}: outside the range that the model was trained on ({low:g} to {high:g}); check the value"
    return _plain(Issue(feature, "outside_training_range", message))


def _plain(issue: Issue) -> dict[str, Any]:
    return {"field": issue.field, "code": issue.code, "message": issue.message}
