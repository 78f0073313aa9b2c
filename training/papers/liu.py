"""Liu, Xie, Tao, Chen and Li (2023)."""

from dataclasses import dataclass

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.model.formula import LinearModel
from solver import fit_path
from training.data.dataset import load_wdbc
from training.papers import common
from training.plain_text import paragraph, sections
from training.selection.cross_validation import Curve, PathModels, Splits, cross_validate
from training.selection.procedure import refit


@dataclass(frozen=True, eq=False)
class Results:
    """The paper runs its own code, which keeps the first scaling, and glmnet, which scales each fit again."""

    grid: Floats
    own_curve: Curve
    glmnet_curve: Curve
    own: LinearModel
    glmnet: LinearModel
    optimal: LinearModel
    separation: str
    figures: dict[str, dict[str, float]]


def compute() -> Results:
    split = common.paper_split(load_wdbc(), "liu")
    train = split.train
    parts = [train.rows(split.folds[0] != fold) for fold in np.unique(split.folds)]
    start = max(np.abs(part.X.T @ (part.y - part.y.mean())).max() / len(part.y) for part in parts) + 1e-10
    grid = start * np.exp(np.linspace(0, -6, 30))
    own_curve = common.papers_curve(split, lambda rows: common.fit_as_given(rows, grid), "auc")
    glmnet_curve = cross_validate(train, Splits.of(split.folds), grid).curve("auc")
    own = common.fit_as_given(train, grid).at(own_curve.best())
    path = fit_path(train.X, train.y, lambdas=grid)
    glmnet = PathModels(path.intercepts, path.coefficients).at(glmnet_curve.best())
    optimal = refit(train, own) or own
    full, separation = common.fit_full(train)
    figures = {
        "full": common.held_out_figures(full, split.test),
        "optimal": common.held_out_figures(optimal, split.test) | {"lambda": float(grid[own_curve.best()])},
    }
    return Results(grid, own_curve, glmnet_curve, own, glmnet, optimal, separation, figures)


def compare(results: Results) -> str:
    curves = {
        "own code": ("auc_authors", results.own_curve.mean),
        "glmnet": ("auc_glmnet", results.glmnet_curve.mean),
    }
    coefficients = {
        "own code": ("lasso_authors", common.terms(results.own)),
        "glmnet": ("lasso_glmnet", common.terms(results.glmnet)),
    }
    optimal = results.figures["optimal"]
    return sections(
        "LIU, XIE, TAO, CHEN AND LI (2023)",
        paragraph(
            "As in the paper, all 569 cases are scaled before the split, so the test cases leak into the scaling. "
            "`cytorisk train` scales inside each fold."
        ),
        "Figure 5: mean AUC in cross-validation",
        common.side_by_side(common.printed("liu_cv_auc"), "lambda", curves),
        f"Figure 6: coefficients at lambda {optimal['lambda']:.7f}, which keeps {optimal['n_features']} features",
        common.side_by_side(common.printed("liu_coefficients"), "term", coefficients),
        paragraph(
            "Why they differ: the printed fits are unconverged. The authors' code makes one quadratic approximation "
            "for each lambda, and glmnet ran at its default tolerance. Ours run to a KKT residual of 1e-8."
        ),
        "Figure 7: the test cases",
        common.figures_beside_printed("liu", results.figures),
        paragraph(
            'The paper\'s "sensitivity" and "specificity" are the negative and positive predictive values (NPV and '
            f"PPV). The optimal model's true sensitivity is {optimal['sensitivity']:.4f} and its specificity "
            f"{optimal['specificity']:.4f}."
        ),
        paragraph(
            f"Why the full model differs: its 30 features give {results.separation} separation, so the likelihood "
            "has no maximum. Its figures, like the coefficients in the paper's Table 1, depend on where the "
            "iterations stop. The printed AUC is also lowered by probabilities that round to the same value."
        ),
    )
