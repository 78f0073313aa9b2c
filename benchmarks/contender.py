"""One solver in its own environment. For each line of input it fits a path, saves it and prints the seconds.

Usage: contender.py NAME FOLDER, where FOLDER holds data.npz. A line is a tolerance, or `default`.
"""

import contextlib
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

Fitted = tuple[Any, Any]  # intercepts (k,), coefficients (k, p)


def ours(X: Any, y: Any, lambdas: Any, tolerance: float | None) -> Fitted:
    from solver import fit_path

    path = fit_path(X, y, lambdas=lambdas)
    return path.intercepts, path.coefficients


def glmnet(X: Any, y: Any, lambdas: Any, tolerance: float | None) -> Fitted:
    from glmnet import LogNet
    from glmnet.paths.fastnet import FastNetControl

    tight = {"thresh": tolerance, "maxit": 2 * 10**9, "pmin": 1e-15} if tolerance else {}
    fit = LogNet(lambda_values=lambdas, control=FastNetControl(fdev=0, devmax=1, **tight)).fit(X, y)
    return fit.intercepts_, fit.coefs_


def adelie(X: Any, y: Any, lambdas: Any, tolerance: float | None) -> Fitted:
    import adelie

    tight = {"tol": tolerance, "irls_tol": tolerance, "max_iters": 10**9} if tolerance else {}
    fit = adelie.grpnet(X, adelie.glm.binomial(y), lmda_path=lambdas, early_exit=False, progress_bar=False, **tight)
    return fit.intercepts, fit.betas.toarray()


def glum(X: Any, y: Any, lambdas: Any, tolerance: float | None) -> Fitted:
    from glum import GeneralizedLinearRegressor

    fit = GeneralizedLinearRegressor(
        family="binomial", l1_ratio=1, alpha=list(lambdas), alpha_search=True, gradient_tol=tolerance, max_iter=10_000
    ).fit(X, y)
    return fit.intercept_path_, fit.coef_path_


def main(name: str, folder: str) -> None:
    warnings.simplefilter("ignore")
    fit = {solver.__name__: solver for solver in (ours, glmnet, adelie, glum)}[name]
    data = np.load(Path(folder, "data.npz"))
    X, y, lambdas = np.asfortranarray(data["X"]), data["y"], data["lambdas"]
    fit(np.asfortranarray(X[:200, :5]), y[:200], lambdas[:3], None)  # imports and compiles
    for line in sys.stdin:
        with contextlib.redirect_stdout(sys.stderr):
            started = time.perf_counter()
            intercepts, coefficients = fit(X, y, lambdas, None if line.startswith("default") else float(line))
            seconds = time.perf_counter() - started
        np.save(Path(folder, f"{name}.npy"), np.column_stack([intercepts, coefficients]))
        print(seconds, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
