"""`cytorisk.LogisticLassoCV`: the selection of `cytorisk train` as a scikit-learn classifier."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cytorisk.arrays import Floats, Mask
from cytorisk.installation import check_not_hidden
from cytorisk.model.formula import probability
from training.settings import Criterion, Settings, invalid_setting, share

check_not_hidden("solver")
try:  # a serving-only install lacks the solver's libraries too
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.model_selection import check_cv
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets, type_of_target
    from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

    from solver.design import amounts
    from training.data.sample import Sample, number_patients
    from training.selection.cross_validation import Splits
    from training.selection.folds import generator, stratified_folds
    from training.selection.procedure import select_on
except ImportError as error:
    raise ImportError(
        'LogisticLassoCV needs scikit-learn 1.9.1 or later, and numba: pip install ".[sklearn]"'
    ) from error

CRITERIA: dict[str, Criterion] = {
    "deviance": "deviance",
    "neg_log_loss": "deviance",
    "auc": "auc",
    "roc_auc": "auc",
    "minimax-auc": "minimax-auc",
}


class LogisticLassoCV(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Binary logistic regression with an L1 or elastic-net penalty, whose strength is chosen by cross-validation.

    The objective, the grid of 100 lambdas and the scores are glmnet's. Features are standardised inside each fold,
    so no scaler is needed, and the coefficients are on the scale of X.

    Parameters
    ----------
    cv : int, splitter or iterable of (train, test), default=5
        A number gives shuffled folds that are stratified by class and keep each of the `groups` together. If a
        class has fewer members than that, there are as many folds as it has members.
    l1_ratio : float, default=1.0
        The elastic-net mix: 1 is the LASSO and 0 is ridge.
    scoring : {"deviance", "auc", "minimax-auc"}, default="deviance"
        What chooses lambda. "neg_log_loss" and "roc_auc" are other names for the first two.
    one_se : bool, default=False
        Take the largest lambda within one standard error of the best.
    positive : bool, default=False
        Keep every coefficient at or above 0.
    random_state : int, RandomState or None, default=None
        Seeds the folds when `cv` is a number. None gives the same folds every time.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The log-odds are those of the second.
    coef_ : ndarray of shape (1, n_features)
    intercept_ : ndarray of shape (1,)
    lambda_ : float
        The chosen penalty.
    lambdas_ : ndarray of shape (n_lambdas,)
        The grid, in decreasing order.
    coef_path_ : ndarray of shape (n_lambdas, n_features)
        The coefficients at each lambda, fitted on all the rows.
    cv_scores_ : ndarray of shape (n_folds, n_lambdas)
        Each fold's held-out deviance, of which less is better, or its AUC.

    Examples
    --------
    By default `SelectFromModel` drops a coefficient under 1e-5, which a strong feature with large values can have.
    This threshold selects every active feature:

    >>> from sklearn.feature_selection import SelectFromModel
    >>> selector = SelectFromModel(LogisticLassoCV(), threshold=1e-300)
    """

    def __init__(
        self,
        cv: Any = 5,
        l1_ratio: float = 1.0,
        scoring: str = "deviance",
        one_se: bool = False,
        positive: bool = False,
        random_state: Any = None,
    ) -> None:
        self.cv = cv
        self.l1_ratio = l1_ratio
        self.scoring = scoring
        self.one_se = one_se
        self.positive = positive
        self.random_state = random_state

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Fit the model. A weight counts as copies of its row. `groups`, such as patients, are passed to a splitter."""
        settings = self._settings()
        values, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        kind = type_of_target(labels, input_name="y")
        if kind != "binary":
            raise ValueError(f"Only binary classification is supported. The type of the target is {kind}.")
        self.classes_, codes = np.unique(labels, return_inverse=True)
        check_consistent_length(labels, groups)
        weights = np.ones(len(labels))
        if sample_weight is not None:
            weights = amounts(np.asarray(sample_weight), "sample_weight", len(labels))
        if not weights.any():
            raise ValueError("every sample weight is zero; at least one row of each class needs a positive weight")
        patients = number_patients(None if groups is None else np.asarray(groups), len(labels))
        sample = Sample(values, codes == 1, weights, patients).rows(weights > 0)
        if not sample.smaller_class:
            raise ValueError("y has only one class among the rows of positive weight; two are needed")
        if self.cv is None or isinstance(self.cv, Integral):
            splits = self._own_splits(sample)
        else:
            splits = _as_splits(check_cv(self.cv, labels, classifier=True).split(values, labels, groups), weights > 0)
        _check_classes(splits, sample.y, settings.criterion)
        selection = select_on(splits, sample, settings)
        self.coef_ = selection.model.coefficients[None]
        self.intercept_ = np.array([selection.model.intercept])
        self.lambdas_ = selection.grid
        self.lambda_ = float(selection.grid[selection.index])
        self.coef_path_ = selection.path.coefficients
        self.cv_scores_ = selection.cross_validation.scores(settings.criterion)[0]
        return self

    def decision_function(self, X: ArrayLike) -> Floats:
        """Return the log-odds of `classes_[1]`."""
        check_is_fitted(self)
        eta: Floats = validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_[0] + self.intercept_[0]
        return eta

    def predict_proba(self, X: ArrayLike) -> Floats:
        eta = self.decision_function(X)
        return np.column_stack([probability(-eta), probability(eta)])

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """The more probable class. No threshold is chosen for sensitivity, as `cytorisk.train` does."""
        second = self.decision_function(X) > 0
        predicted: NDArray[Any] = self.classes_[second.astype(int)]
        return predicted

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _settings(self) -> Settings:
        if not isinstance(self.scoring, str) or self.scoring not in CRITERIA:
            raise invalid_setting("scoring", self.scoring, f"must be one of {', '.join(map(repr, CRITERIA))}")
        if self.positive not in (True, False):
            raise invalid_setting("positive", self.positive, "must be True or False")
        alpha = share("l1_ratio", self.l1_ratio, from_zero=True, to_one=True)
        return Settings(criterion=CRITERIA[self.scoring], one_se=self.one_se, alpha=alpha, non_negative=self.positive)

    def _own_splits(self, sample: Sample) -> Splits:
        folds = Settings.folds if self.cv is None else int(self.cv)
        if folds < 2:
            raise invalid_setting("cv", self.cv, "must be at least 2")
        if sample.smaller_class < 2:
            raise ValueError("one class has only 1 sample or group; cross-validation needs 2 of each class")
        seed = self.random_state or 0
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        rng = generator(int(seed), "selection")
        return Splits.of(stratified_folds(sample.y, min(folds, sample.smaller_class), 1, rng, sample.patients))


def _as_splits(pairs: Any, kept: Mask) -> Splits:
    """Make the splits from a splitter's indices into all the rows, of which only those `kept` are used."""
    masks = []
    for pair in pairs:
        counts = np.array([np.bincount(np.arange(len(kept))[rows], minlength=len(kept)) for rows in pair])
        if counts.max() > 1:
            raise ValueError("a split of cv repeats a row; use sample_weight for copies")
        if counts[1, kept].any():
            masks.append(counts[:, kept] > 0)
    if not masks:
        raise ValueError("cv gives no split with a held-out row")
    training, held_out = np.array(masks).swapaxes(0, 1)
    return Splits(training[None], held_out[None])


def _check_classes(splits: Splits, y: Mask, criterion: Criterion) -> None:
    parts = {"training": splits.training}
    if criterion != "deviance":
        parts["held-out"] = splits.held_out
    for name, masks in parts.items():
        if not ((masks & y).any(axis=-1) & (masks & ~y).any(axis=-1)).all():
            raise ValueError(f"the {name} rows of a split of cv contain only one class; use a stratified splitter")
