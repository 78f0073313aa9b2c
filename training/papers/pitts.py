"""Pitts, Lee, Kelliher, Morgan and Qiu (2022)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import mannwhitneyu

from cytorisk.arrays import Floats
from cytorisk.features.wdbc import FEATURES
from cytorisk.model.formula import LinearModel
from training.data.dataset import load_wdbc
from training.data.sample import Sample
from training.papers import common
from training.plain_text import paragraph, sections, table
from training.selection.cross_validation import Curve, PathModels
from training.selection.preprocessing import kept_features
from training.settings import Criterion

CRITERIA: dict[str, Criterion] = {"mean_auc": "auc", "minimax": "minimax-auc"}


@dataclass(frozen=True, eq=False)
class Results:
    features: list[str]
    summary: Floats  # (features, 5): benign mean and SD, malignant mean and SD, rank-sum p
    grid: Floats
    curves: dict[str, Curve]
    lines: dict[str, LinearModel]
    figures: dict[str, dict[str, float]]


def compute() -> Results:
    wdbc = load_wdbc()
    kept = kept_features(wdbc, 0.9)
    sample = wdbc.columns(kept)
    split = common.paper_split(sample, "pitts")
    rescaled = common.standardised(split.train)
    grid = np.geomspace(np.abs(rescaled.X.T @ rescaled.y).max() / len(rescaled.y), 1e-4, 101)
    fit = partial(_fit_rescaled, grid=grid)
    path = fit(split.train)
    curves = {name: common.papers_curve(split, fit, criterion) for name, criterion in CRITERIA.items()}
    lines = {"full": common.fit_full(split.train)[0]} | {name: path.at(curves[name].best()) for name in curves}
    lambdas = {"full": 0.0} | {name: float(grid[curves[name].best()]) for name in curves}
    figures = {name: common.held_out_figures(lines[name], split.test) | {"lambda": lambdas[name]} for name in lines}
    return Results([FEATURES[j] for j in np.flatnonzero(kept)], _summary(sample), grid, curves, lines, figures)


def compare(results: Results) -> str:
    summary = dict(zip(results.features, results.summary, strict=True))
    rows = [
        [
            row["feature"],
            f"{row['benign_mean']} ({row['benign_sd']})",
            "{:.4f} ({:.4f})".format(*summary[row["feature"]][:2]),
            f"{row['malignant_mean']} ({row['malignant_sd']})",
            "{:.4f} ({:.4f})".format(*summary[row["feature"]][2:4]),
            row["p_value"],
            f"{summary[row['feature']][4]:.4f}",
        ]
        for row in common.printed("pitts_summary")
    ]
    columns = {"full": "full_newton", "mean_auc": "mean_auc_authors", "minimax": "minimax_authors"}
    coefficients = {name: (column, common.terms(results.lines[name])) for name, column in columns.items()}
    return sections(
        "PITTS, LEE, KELLIHER, MORGAN AND QIU (2022)",
        f"Table 1: mean (SD) and rank-sum p of the {len(summary)} features left by pruning at 0.9",
        table(["feature", "benign: printed", "ours", "malignant: printed", "ours", "p: printed", "ours"], rows),
        "Table 2: coefficients",
        common.side_by_side(common.printed("pitts_coefficients"), "term", coefficients),
        "Table 3: the test cases",
        common.figures_beside_printed("pitts", results.figures),
        paragraph(
            "The differences are due to rounding in the paper. To match the paper, this run repeats two of its "
            "errors: pruning and scaling use all 569 cases before the split, and each LASSO fit scales its training "
            "rows again but is applied to held-out rows on the first scale. `cytorisk train` does neither."
        ),
    )


def _fit_rescaled(sample: Sample, grid: Floats) -> PathModels:
    """Standardise the rows again and fit them. The coefficients stay on that second scale, as in the paper."""
    return common.fit_as_given(common.standardised(sample), grid)


def _summary(sample: Sample) -> Floats:
    benign = sample.X[~sample.y]
    malignant = sample.X[sample.y]
    moments = [moment for X in (benign, malignant) for moment in (X.mean(axis=0), X.std(axis=0, ddof=1))]
    return np.column_stack([*moments, mannwhitneyu(benign, malignant).pvalue])
