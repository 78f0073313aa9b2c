"""Scoring checked cases, with their warnings and stability intervals. Every route and command comes through here."""

from collections.abc import Sequence

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import Issue, counted, listed, printable
from cytorisk.features.feature_set import credible_range, find_outside
from cytorisk.model.file import ModelFile
from cytorisk.model.formula import LinearModel, Preprocessing, is_malignant, log_odds, probability
from cytorisk.model.scores import Scores
from cytorisk.reading.cases import Cases
from cytorisk.results import Answer

# A training case that has been through single precision is still inside the range.
RANGE_SLACK = 2.0**-23
# A model that imputes gives an interval while at most this share of the bootstrap fits' features is missing.
MOST_FILLED_FOR_INTERVAL = 0.2
# The share of the bootstrap fits left out at each end of the interval.
TAIL = 0.025
# Fits that preprocess each need their own copy of a case's values. This many are held at once.
VALUES_AT_ONCE = 2**18
UNINFORMATIVE = Issue(
    None, "uninformative_model", "in validation this model did no better than chance, so do not rely on its prediction"
)


class _BootstrapFits:
    """The bootstrap fits, stacked. The stability interval shows how far they disagree about a case."""

    def __init__(self, fits: Sequence[LinearModel]) -> None:
        coefficients = np.array([fit.coefficients for fit in fits])
        self.used = np.flatnonzero(coefficients.any(axis=0))  # the features that any of them needs
        self._intercepts = np.array([fit.intercept for fit in fits])
        self._coefficients = np.ascontiguousarray(coefficients[:, self.used])
        self._preprocessing = None
        steps = [fit.preprocessing for fit in fits if fit.preprocessing is not None]
        if steps:
            # Each fit's own features first, and then as many others as make the rows equally long.
            most = np.count_nonzero(coefficients, axis=1).max()
            self._terms = np.argsort(coefficients == 0, axis=1, kind="stable")[:, :most]
            self._coefficients = np.take_along_axis(coefficients, self._terms, axis=1)
            self._preprocessing = Preprocessing(
                fill=np.take_along_axis(np.array([step.fill for step in steps]), self._terms, axis=1),
                low=np.take_along_axis(np.array([step.low for step in steps]), self._terms, axis=1),
                high=np.take_along_axis(np.array([step.high for step in steps]), self._terms, axis=1),
            )

    def interval(self, X: Floats, served: Floats) -> Floats:
        """Return the middle 95% of the fits' probabilities (n, 2), widened to hold the `served` one."""
        refits = self._log_odds(X)
        refits.sort(axis=1)
        skipped = int(TAIL * (len(self._intercepts) - 1))
        interval = probability(refits.take((skipped, -1 - skipped), axis=1))
        np.minimum(interval[:, 0], served, out=interval[:, 0])
        np.maximum(interval[:, 1], served, out=interval[:, 1])
        return interval

    def _log_odds(self, X: Floats) -> Floats:
        """Return what each fit's `LinearModel.log_odds` gives, as (n, fits)."""
        if self._preprocessing is None:
            return log_odds(X.take(self.used, axis=1), self._intercepts, self._coefficients)
        eta = np.empty((len(X), len(self._intercepts)))
        rows = VALUES_AT_ONCE // max(self._terms.size, 1) + 1
        for start in range(0, len(X), rows):
            values = self._preprocessing.apply(X[start : start + rows].take(self._terms, axis=1))
            eta[start : start + rows] = np.vecdot(np.where(self._coefficients != 0, values, 0), self._coefficients)
        eta += self._intercepts
        return eta


class Scorer:
    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self.features = file.as_feature_set()
        self.model = file.as_model(file.features)
        self._is_uninformative = file.is_uninformative
        self._means = np.array(file.scaling.means)
        self._active = np.flatnonzero(self.model.coefficients)
        self._active_names = [file.features[j] for j in self._active]
        self.baseline_log_odds = float(self.model.log_odds(self._means[None])[0])
        fits = [fit.as_model(file.features) for fit in file.bootstrap_fits]
        self._bootstrap = _BootstrapFits(fits) if fits else None
        self._is_used = np.isin(np.arange(len(file.features)), self._bootstrap.used if self._bootstrap else [])
        self._inputs_used = int(self.features.by_input(self._is_used[None]).sum())
        self._required = self.features.is_required
        low = np.array(file.training_ranges.low)
        high = np.array(file.training_ranges.high)
        self._low = np.where(self._required, low - RANGE_SLACK * np.abs(low), -np.inf)
        self._high = np.where(self._required, high + RANGE_SLACK * np.abs(high), np.inf)
        self._range_warnings = list(map(_range_warning, file.features, low, high, strict=True))
        # No check refuses a wild value of an optional feature. Unless it is clipped, it would distort the interval.
        self._unchecked = np.empty(0, np.int64)
        if self._bootstrap and file.settings.get("winsorize") is None:
            self._unchecked = self._bootstrap.used[~self._required[self._bootstrap.used]]
        self._credible = np.transpose(list(map(credible_range, low, high, strict=True)))[:, self._unchecked]

    def __reduce__(self) -> tuple[type[Scorer], tuple[ModelFile]]:
        return Scorer, (self.file,)

    def score(self, cases: Cases, *, interval: bool = True) -> Scores:
        X = cases.X
        threshold = self.file.threshold
        refused = list(cases.errors)
        if refused:  # the average case stands in for them, so that NaN below is always a missing value
            X = X.copy()
            X[refused] = self._means
        probabilities = probability(self.model.log_odds(X))
        warnings = find_outside(X, self._low, self._high, self._range_warnings)
        for row, issues in cases.protocol_issues.items():
            warnings[row] = [*issues, *warnings.get(row, ())]
        if refused:
            probabilities[refused] = np.nan
        missing = np.isnan(X)
        if self.file.imputes:
            self._warn_of_imputed_values(missing, warnings)
        intervals = None
        borderline = np.zeros(len(X), bool)
        if interval and self._bootstrap:
            intervals = self._intervals(self._bootstrap, X, missing, probabilities, warnings)
            borderline = (intervals[:, 0] < threshold) & (threshold <= intervals[:, 1])
        if self._is_uninformative:
            warnings = {row: [UNINFORMATIVE, *warnings.get(row, ())] for row in range(len(X))}
        for row in refused:
            warnings.pop(row, None)
        return Scores(
            cases=cases,
            probabilities=probabilities,
            malignant=is_malignant(probabilities, threshold),
            intervals=intervals,
            borderline=borderline,
            warnings=warnings,
            model_ids=[self.file.model_id] * len(X),
        )

    def answers(self, scores: Scores, *, detail: bool = True) -> list[Answer]:
        """Return for each case, in order, a prediction, or else its id and errors."""
        model_id = self.file.model_id
        threshold = self.file.threshold
        ids = scores.cases.ids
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
            answers[index]["warnings"] = [warning.to_json() for warning in warnings]
        if detail:
            self._add_detail(answers, scores)
        for index, errors in scores.cases.errors.items():
            answers[index] = {"id": ids[index], "errors": [error.to_json() for error in errors]}
        return answers

    def _warn_of_imputed_values(self, missing: Mask, warnings: dict[int, list[Issue]]) -> None:
        """Add a warning for each required feature that a case lacks, and that the model therefore fills in."""
        for row, column in np.argwhere(self.features.by_input(missing & self._required)).tolist():
            name = self.features.inputs[column]
            fill = "the training median was" if column < self.features.numeric else "its levels' training shares were"
            message = f"{printable(name)}: missing, so {fill} used in its place"
            warnings.setdefault(row, []).append(Issue(name, "imputed_value", message))

    def _intervals(
        self, fits: _BootstrapFits, X: Floats, missing: Mask, served: Floats, warnings: dict[int, list[Issue]]
    ) -> Floats:
        """Return the intervals. A case that lacks too many features, or has a wild value, gets NaN and a warning."""
        reasons = self._wild_values(X) if len(self._unchecked) else {}
        if missing.any():
            reasons |= self._lacking_values(missing)
        if not reasons:
            return fits.interval(X, served)
        intervals = np.full((len(X), 2), np.nan)
        rows = [row for row in range(len(X)) if row not in reasons]
        if rows:
            intervals[rows] = fits.interval(X[rows], served[rows])
        for row, reason in reasons.items():
            message = f"there is no stability interval, because the case {reason}"
            warnings.setdefault(row, []).append(Issue(None, "no_interval", message))
        return intervals

    def _lacking_values(self, missing: Mask) -> dict[int, str]:
        gaps = self.features.by_input(missing & self._is_used)
        counts = np.count_nonzero(gaps, axis=1)
        allowed = MOST_FILLED_FOR_INTERVAL * self._inputs_used if self.file.imputes else 0
        reasons = {}
        by_pattern: dict[bytes, str] = {}
        for row in np.flatnonzero(counts > allowed).tolist():
            pattern = gaps[row].tobytes()
            if pattern not in by_pattern:  # a caller's cases usually lack the same features
                by_pattern[pattern] = self._describe_gaps(gaps[row])
            reasons[row] = by_pattern[pattern]
        return reasons

    def _describe_gaps(self, gaps: Mask) -> str:
        lacking = np.flatnonzero(gaps)
        examples = [self.features.inputs[j] for j in lacking[:2].tolist()]
        return (
            f"lacks {len(lacking):,} of the {counted(self._inputs_used, 'feature')} that the bootstrap fits use, "
            f"such as {listed(examples)}. The probability does not depend on the optional features, but the "
            "interval needs them"
        )

    def _wild_values(self, X: Floats) -> dict[int, str]:
        values = X[:, self._unchecked]
        least, most = self._credible
        wild = (values < least) | (values > most)
        reasons = {}
        for row in np.flatnonzero(wild.any(axis=1)).tolist():
            names = [self.file.features[j] for j in self._unchecked[wild[row]]]
            reasons[row] = (
                f"is far outside the training range of {listed(names, 2)}; check the unit. The probability does not "
                "depend on the optional features, but the interval does"
            )
        return reasons

    def _add_detail(self, answers: list[Answer], scores: Scores) -> None:
        sent = scores.cases.X.take(self._active, axis=1)
        prepared = self.model.prepared(scores.cases.X).take(self._active, axis=1)
        prepared[np.isnan(scores.probabilities)] = 0
        values = np.where(np.isnan(sent), prepared, sent)
        parts = (prepared - self._means[self._active]) * self.model.coefficients[self._active]
        orders = (-np.abs(parts)).argsort(axis=1, kind="stable")
        names = self._active_names
        for answer, interval, borderline, value, part, order in zip(
            answers,
            scores.interval_lists(),
            scores.borderline.tolist(),
            values.tolist(),
            parts.tolist(),
            orders.tolist(),
            strict=True,
        ):
            answer["interval"] = interval
            answer["borderline"] = borderline
            answer["baseline_log_odds"] = self.baseline_log_odds
            answer["active_features"] = [{"name": names[k], "value": value[k], "contribution": part[k]} for k in order]


def _range_warning(feature: str, low: float, high: float) -> Issue:
    message = f"outside the range that the model was trained on ({low:g} to {high:g}); check the value"
    return Issue(feature, "outside_training_range", f"{printable(feature)}: {message}")
