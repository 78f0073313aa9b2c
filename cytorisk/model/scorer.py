"""Scoring checked cases. Every route and every command comes through here."""

from dataclasses import dataclass

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import Issue, printable
from cytorisk.features.feature_set import find_outside
from cytorisk.model import formula
from cytorisk.model.file import ModelFile
from cytorisk.reading.cases import Cases
from cytorisk.results import Answer

# A training case that has been through single precision is still inside the range.
RANGE_SLACK = 2.0**-23


@dataclass(frozen=True, eq=False)
class Scores:
    """What a model says of each case. A refused case has NaN for its numbers, and no warning."""

    cases: Cases
    probabilities: Floats  # (n,)
    malignant: Mask  # (n,)
    intervals: Floats | None  # (n, 2); None if they were not asked for, or the model has none
    borderline: Mask  # (n,)
    warnings: dict[int, list[Issue]]


class Scorer:
    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self.features = file.as_feature_set()
        self._coefficients = np.array(file.coefficients)
        self._active = np.flatnonzero(self._coefficients)
        self._active_coefficients = self._coefficients[self._active]
        self._active_means = np.array(file.scaling.means)[self._active]
        self._active_names = [file.features[j] for j in self._active]
        self.baseline_log_odds = float(self.log_odds(np.array([file.scaling.means]))[0])
        self._refit_intercepts = np.array([fit.intercept for fit in file.bootstrap_fits])
        self._refit_coefficients = np.array([fit.coefficients for fit in file.bootstrap_fits])
        low, high = np.array(file.training_ranges.low), np.array(file.training_ranges.high)
        self._low, self._high = low - RANGE_SLACK * np.abs(low), high + RANGE_SLACK * np.abs(high)
        self._range_warnings = list(map(_range_warning, file.features, low, high))
        self._warnings_as_json = {warning.field: warning.to_json() for warning in self._range_warnings}

    def log_odds(self, X: Floats) -> Floats:
        return formula.log_odds(X, self.file.intercept, self._coefficients)

    def score(self, cases: Cases, *, interval: bool = True) -> Scores:
        X, threshold = cases.X, self.file.threshold
        if cases.errors:
            X = X.copy()
            X[list(cases.errors)] = np.nan
        probabilities = formula.probability(self.log_odds(X))
        intervals, borderline = None, np.zeros(len(X), bool)
        if interval and self.file.bootstrap_fits:
            intervals = formula.stability_interval(X, probabilities, self._refit_intercepts, self._refit_coefficients)
            borderline = (intervals[:, 0] < threshold) & (threshold <= intervals[:, 1])
        warnings = find_outside(X, self._low, self._high, self._range_warnings)
        return Scores(
            cases, probabilities, formula.is_malignant(probabilities, threshold), intervals, borderline, warnings
        )

    def answers(self, scores: Scores, *, detail: bool = True) -> list[Answer]:
        """For each case, in order: a prediction, or its id and errors."""
        model_id, threshold, ids = self.file.model_id, self.file.threshold, scores.cases.ids
        answers: list[Answer] = [
            {
                "id": case_id,
                "model_id": model_id,
                "malignancy_probability": probability,
                "classification": "malignant" if flagged else "benign",
                "threshold": threshold,
                "warnings": [],
            }
            for case_id, probability, flagged in zip(
                ids, scores.probabilities.tolist(), scores.malignant.tolist(), strict=True
            )
        ]
        for index, warnings in scores.warnings.items():
            answers[index]["warnings"] = [self._warnings_as_json[warning.field] for warning in warnings]
        if detail:
            self._add_detail(answers, scores)
        for index, errors in scores.cases.errors.items():
            answers[index] = {"id": ids[index], "errors": [error.to_json() for error in errors]}
        return answers

    def _add_detail(self, answers: list[Answer], scores: Scores) -> None:
        intervals = [None] * len(answers) if scores.intervals is None else scores.intervals.tolist()
        values = scores.cases.X.take(self._active, axis=1)
        values[np.isnan(scores.probabilities)] = 0
        parts = (values - self._active_means) * self._active_coefficients
        orders = (-np.abs(parts)).argsort(axis=1, kind="stable")
        names = self._active_names
        for answer, interval, borderline, value, part, order in zip(
            answers,
            intervals,
            scores.borderline.tolist(),
            values.tolist(),
            parts.tolist(),
            orders.tolist(),
            strict=True,
        ):
            answer["interval"], answer["borderline"] = interval, borderline
            answer["baseline_log_odds"] = self.baseline_log_odds
            answer["active_features"] = [{"name": names[k], "value": value[k], "contribution": part[k]} for k in order]


def _range_warning(feature: str, low: float, high: float) -> Issue:
    message = f"outside the range that the model was trained on ({low:g} to {high:g}); check the value"
    return Issue(feature, "outside_training_range", f"{printable(feature)}: {message}")
