"""What the two recipes share: the printed tables, the splits, their scaling, and test-set figures."""

import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cytorisk.arrays import Floats, Integers
from cytorisk.model.formula import LinearModel, is_malignant, probability
from solver import fit_newton, fit_path
from training.auc import weighted_aucs
from training.data.sample import Sample
from training.plain_text import table
from training.selection.cross_validation import Curve, PathModels, Splits
from training.settings import Criterion
from training.validation.roc import Placements, specificity_at_full_sensitivity


@dataclass(frozen=True, eq=False)
class Split:
    train: Sample
    test: Sample
    folds: Integers  # (1, training rows)


def printed(name: str) -> list[dict[str, str]]:
    with (Path(__file__).with_name("data") / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def standardised(sample: Sample) -> Sample:
    """Standardise the columns as R's `scale` does, with divisor n - 1."""
    return replace(sample, X=(sample.X - sample.X.mean(axis=0)) / sample.X.std(axis=0, ddof=1))


def paper_split(sample: Sample, paper: str) -> Split:
    """Return a paper's split. Both papers standardise all the rows before they split them."""
    folds = np.array([int(row[f"{paper}_fold"] or 0) for row in printed("splits")])
    scaled = standardised(sample)
    return Split(scaled.rows(folds > 0), scaled.rows(folds == 0), folds[folds > 0][None])


def fit_as_given(sample: Sample, grid: Floats) -> PathModels:
    """Fit the path with the penalty on the columns as they are, without standardising them."""
    path = fit_path(sample.X, sample.y, lambdas=grid, standardize=False)
    return PathModels(path.intercepts, path.coefficients)


def papers_curve(split: Split, fit: Callable[[Sample], PathModels], criterion: Criterion) -> Curve:
    """Return the folds' AUCs under a paper's own way of fitting. Both papers count the folds equally."""
    aucs = []
    for held_out in Splits.of(split.folds).held_out[0]:
        test = split.train.rows(held_out)
        aucs.append(weighted_aucs(fit(split.train.rows(~held_out)).log_odds(test.X).T, test.y, test.weights))
    return Curve.of(np.array([aucs]), np.ones((1, len(aucs))), criterion)


def fit_full(sample: Sample) -> tuple[LinearModel, str]:
    """Return the unpenalised fit of every column, and its kind of separation."""
    fit = fit_newton(sample.X, sample.y)
    return LinearModel(fit.intercept, fit.coefficients), fit.separation


def terms(line: LinearModel) -> Floats:
    return np.append(line.intercept, line.coefficients)


def held_out_figures(line: LinearModel, test: Sample) -> dict[str, float]:
    """Return the test figures under their standard names. Cases are classified at a probability of 0.5."""
    eta = line.log_odds(test.X)
    y = test.y
    flagged = is_malignant(probability(eta), 0.5)
    return {
        "auc": Placements.of(eta[None], y).auc,
        "sensitivity": float(flagged[y].mean()),
        "specificity": float((~flagged[~y]).mean()),
        "ppv": float(y[flagged].mean()),
        "npv": float((~y[~flagged]).mean()),
        "specificity_at_full_sensitivity": specificity_at_full_sensitivity(eta, y),
        "n_features": int((line.coefficients != 0).sum()),
    }


def side_by_side(rows: Sequence[dict[str, str]], key: str, columns: dict[str, tuple[str, Floats]]) -> str:
    """Make a table of printed values beside ours. `columns` gives, for each title, their column and our values."""
    header = [key]
    cells = [[row[key] for row in rows]]
    for title, (column, ours) in columns.items():
        header += [f"{title}: printed", "ours"]
        cells += [[row[column] for row in rows], [f"{value:.7f}" for value in ours]]
    return table(header, zip(*cells, strict=True))


def figures_beside_printed(paper: str, figures: dict[str, dict[str, float]]) -> str:
    rows = []
    for row in printed("papers_metrics"):
        if row["paper"] == paper:
            name = row["metric_as_printed"]
            meaning = row["what_it_measures"]
            title = name if name == meaning else f'"{name}" (really {meaning.upper()})'
            value = figures[row["model"]][meaning]
            rows.append([f"{row['model']}: {title}", row["value"], f"{value:.{0 if name == 'n_features' else 7}f}"])
    return table(["model and figure", "printed", "ours"], rows)
