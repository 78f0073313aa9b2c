"""One solver in its own environment. For each line of input it does its job, saves the fits and prints the CPU time.

Usage: contender.py NAME FOLDER, where FOLDER holds data.npz. A line is a tolerance, or `default`.
"""

import contextlib
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

Fitted = tuple[Any, Any]  # intercepts (k,), coefficients (k, p)


def ours(X: Any, y: Any, lambdas: Any, tolerance: float | None, non_negative: bool = False) -> Fitted:
    from solver import fit_path

    path = fit_path(X, y, lambdas=lambdas, non_negative=non_negative)
    return path.intercepts, path.coefficients


def glmnet(X: Any, y: Any, lambdas: Any, tolerance: float | None, **limits: float) -> Fitted:
    from glmnet import LogNet
    from glmnet.paths.fastnet import FastNetControl

    tight = {"thresh": tolerance, "maxit": 2 * 10**9, "pmin": 1e-15} if tolerance else {}
    fit = LogNet(lambda_values=lambdas, control=FastNetControl(fdev=0, devmax=1, **tight), **limits).fit(X, y)
    return fit.intercepts_, fit.coefs_


def adelie(X: Any, y: Any, lambdas: Any, tolerance: float | None, early_exit: bool = False) -> Fitted:
    import adelie

    tight = {"tol": tolerance, "irls_tol": tolerance, "max_iters": 10**9} if tolerance else {}
    family = adelie.glm.binomial(y)
    fit = adelie.grpnet(X, family, lmda_path=lambdas, early_exit=early_exit, progress_bar=False, **tight)
    return fit.intercepts, fit.betas.toarray()


def glum(X: Any, y: Any, lambdas: Any, tolerance: float | None) -> Fitted:
    from glum import GeneralizedLinearRegressor

    fit = GeneralizedLinearRegressor(
        family="binomial", l1_ratio=1, alpha=list(lambdas), alpha_search=True, gradient_tol=tolerance, max_iter=10_000
    ).fit(X, y)
    return fit.intercept_path_, fit.coef_path_


def ours_cv(X: Any, y: Any, lambdas: Any, tolerance: float | None, stop_early: bool = True) -> Fitted:
    from solver import fit_path
    from training.data.sample import Sample
    from training.selection.cross_validation import Splits, cross_validate

    sample = Sample.unweighted(X, y > 0)
    best = cross_validate(sample, Splits.of(_folds(y)[None]), lambdas, stop_early=stop_early).curve("deviance").best()
    path = fit_path(X, y, lambdas=lambdas[: best + 1])
    return path.intercepts[[best]], path.coefficients[[best]]


def glmnet_cv(X: Any, y: Any, lambdas: Any, tolerance: float | None) -> Fitted:
    from glmnet import LogNet
    from glmnet.paths.fastnet import FastNetControl
    from sklearn.model_selection import PredefinedSplit

    fit = LogNet(lambda_values=lambdas, control=FastNetControl(fdev=0, devmax=1)).fit(X, y)
    _, path = fit.cross_validation_path(X, y, cv=PredefinedSplit(_folds(y)))
    best = path.scores["Binomial Deviance"].argmin()
    return fit.intercepts_[[best]], fit.coefs_[[best]]


def by_fold(X: Any, y: Any, lambdas: Any, tolerance: float | None, fit: Callable[..., Fitted]) -> Fitted:
    """Cross-validate with a peer's fits, and score them with numpy. The peer's path may end early."""
    folds = _folds(y)
    losses = np.zeros(len(lambdas))
    for fold in np.unique(folds):
        held_out = folds == fold
        intercepts, coefficients = fit(np.asfortranarray(X[~held_out]), y[~held_out], lambdas, tolerance)
        eta = intercepts + X[held_out] @ coefficients.T
        losses[: len(intercepts)] += (np.logaddexp(0, eta) - y[held_out, None] * eta).sum(axis=0)
        losses[len(intercepts) :] = np.inf
    intercepts, coefficients = fit(X, y, lambdas[: max(losses.argmin() + 1, 2)], tolerance)
    best = min(losses.argmin(), len(intercepts) - 1)
    return intercepts[[best]], coefficients[[best]]


def sklearn_cv(X: Any, y: Any, lambdas: Any, tolerance: float | None, solver: str) -> Fitted:
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.model_selection import PredefinedSplit

    options = {"l1_ratios": [1], "solver": solver, "scoring": "neg_log_loss", "random_state": 0}
    fit = LogisticRegressionCV(alphas=len(y) * lambdas, cv=PredefinedSplit(_folds(y)), **options).fit(X, y)
    return fit.intercept_, fit.coef_


def _folds(y: Any) -> Any:
    """Return the same five stratified folds for every contender."""
    return np.argsort(np.argsort(y, kind="stable")) % 5


CONTENDERS: dict[str, Callable[[Any, Any, Any, float | None], Fitted]] = {
    "ours": ours,
    "glmnet": glmnet,
    "adelie": adelie,
    "glum": glum,
    "ours non_negative": partial(ours, non_negative=True),
    "glmnet lower_limits=0": partial(glmnet, lower_limits=0.0),
    "ours CV": ours_cv,
    "ours CV, whole grid": partial(ours_cv, stop_early=False),
    "glmnet CV": glmnet_cv,
    "glmnet by fold": partial(by_fold, fit=glmnet),
    "adelie by fold": partial(by_fold, fit=partial(adelie, early_exit=True)),
    "LogisticRegressionCV liblinear": partial(sklearn_cv, solver="liblinear"),
    "LogisticRegressionCV saga": partial(sklearn_cv, solver="saga"),
}


def main(name: str, folder: str) -> None:
    warnings.simplefilter("ignore")
    fit = CONTENDERS[name]
    data = np.load(Path(folder, "data.npz"))
    X = np.asfortranarray(data["X"])
    y = data["y"]
    lambdas = data["lambdas"]
    fit(np.asfortranarray(X[:200, :5]), y[:200], lambdas[:3], None)  # imports and compiles
    for line in sys.stdin:
        with contextlib.redirect_stdout(sys.stderr):
            started = time.process_time()
            intercepts, coefficients = fit(X, y, lambdas, None if line.startswith("default") else float(line))
            seconds = time.process_time() - started
        np.save(Path(folder, f"{name}.npy"), np.column_stack([intercepts, coefficients]))
        print(seconds, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
