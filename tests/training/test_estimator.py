import doctest

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from cytorisk import LogisticLassoCV
from tests.support import LETTERS, NAMES, X, Y, reference

FOLDS = PredefinedSplit(reference("glmnet_row_inputs.csv").fold)
FRAME = pd.DataFrame(X, columns=NAMES)


def test_it_passes_scikit_learns_checks():
    results = check_estimator(LogisticLassoCV(), on_skip=None, on_fail=None)
    assert [(one["check_name"], one["exception"]) for one in results if one["status"] == "failed"] == []
    assert sum(one["status"] == "passed" for one in results) > 50


@pytest.mark.parametrize(("scoring", "tolerance"), [("auc", 1e-12), ("deviance", 1e-4)])
@pytest.mark.parametrize(("one_se", "rule"), [(False, "min"), (True, "1se")])
def test_on_rs_folds_it_reproduces_glmnet(scoring, tolerance, one_se, rule):
    found = LogisticLassoCV(cv=FOLDS, scoring=scoring, one_se=one_se).fit(X, Y)
    glmnet, index = reference("glmnet_cv.csv"), reference("glmnet_cv_selected.json")[scoring][f"index_{rule}"]
    path = reference("glmnet_lasso_path.csv").to_numpy()
    assert_allclose(found.lambdas_, glmnet["lambda"], rtol=1e-12)
    assert_allclose(found.cv_scores_.T, glmnet[[f"{scoring}_fold{k}" for k in range(1, 6)]], atol=tolerance, rtol=0)
    assert found.lambda_ == pytest.approx(glmnet["lambda"][index])
    assert_allclose([*found.intercept_, *found.coef_[0]], path[index, 1:], rtol=1e-4)
    assert_allclose(found.coef_path_ * X.std(axis=0), path[:, 2:] * X.std(axis=0), atol=1e-2)


def test_it_works_in_a_pipeline_with_string_labels_and_feature_names():
    lasso = LogisticLassoCV(one_se=True, positive=True, random_state=1)
    assert cross_val_score(make_pipeline(SimpleImputer(), lasso), FRAME, LETTERS).mean() > 0.95
    fitted = clone(lasso).fit(FRAME, LETTERS)
    assert (list(fitted.classes_), fitted.coef_.min()) == (["B", "M"], 0)
    kept = SelectFromModel(lasso).fit(FRAME, LETTERS).get_feature_names_out()
    assert list(kept) == list(fitted.feature_names_in_[fitted.coef_[0] > 0])
    with pytest.raises(ValueError, match="feature names"):
        fitted.predict(FRAME[NAMES[::-1]])


def test_the_selector_in_the_docstring_keeps_a_strong_feature_with_large_values():
    names = {"LogisticLassoCV": LogisticLassoCV}
    for example in doctest.DocTestParser().get_examples(LogisticLassoCV.__doc__):
        exec(example.source, names)
    table = pd.DataFrame({"energy": X[:, 23] * 1e9, "texture": X[:, 21], "constant": 1.0})
    assert list(names["selector"].fit(table, Y).get_feature_names_out()) == ["energy", "texture"]


@pytest.mark.parametrize("cv", [5, GroupKFold(5)])
def test_groups_keep_copies_of_a_patient_from_leaking(cv):
    rng, patients = np.random.default_rng(0), np.arange(60).repeat(4)
    noise, y = rng.normal(size=(60, 40))[patients], patients % 2
    assert LogisticLassoCV(scoring="auc").fit(noise, y).cv_scores_.mean(axis=0).max() > 0.9
    assert LogisticLassoCV(cv, scoring="auc").fit(noise, y, groups=patients).cv_scores_.mean(axis=0).max() < 0.7


def test_a_splitter_may_leave_rows_unused_and_weights_count_in_the_fit_and_the_score():
    cv, A = ShuffleSplit(2, train_size=0.4, test_size=0.2, random_state=0), X[:, :3]
    w = np.random.default_rng(0).choice([0, 0.5, 2], len(Y))
    found = LogisticLassoCV(cv, l1_ratio=0).fit(A, Y, sample_weight=w)
    for (train, test), scores in zip(cv.split(A), found.cv_scores_, strict=True):
        scaler = StandardScaler().fit(A[train], sample_weight=w[train])
        ridge = LogisticRegression(alpha=found.lambdas_[50] * w[train].sum(), tol=1e-12)
        fitted = ridge.fit(scaler.transform(A[train]), Y[train], w[train]).predict_proba(scaler.transform(A[test]))
        losses = -2 * np.log(fitted[np.arange(len(test)), Y[test] * 1])
        assert scores[50] == pytest.approx(np.average(losses, weights=w[test]), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, (sparse.csr_array(X), Y), "(?i)sparse data"),
        ({}, (X, np.arange(569) % 3), "Only binary classification"),
        ({"scoring": "accuracy"}, (X, Y), "scoring='accuracy': must be one of"),
        ({"l1_ratio": 2}, (X, Y), "l1_ratio=2: is not in the range"),
        ({"cv": KFold(2)}, (X[:100], np.arange(100) < 50), "contain only one class"),
    ],
)
def test_what_it_cannot_do_is_a_clear_error(options, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        LogisticLassoCV(**options).fit(*data)
