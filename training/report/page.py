"""Filling the report's templates."""

import base64
from collections.abc import Callable
from functools import cache
from itertools import compress
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.axes import Axes

from cytorisk.errors import counted, printable
from cytorisk.features.protocol import shown as shown_value
from cytorisk.model.card import Estimate
from cytorisk.model.coefficients import describe_coefficients
from cytorisk.model.file import ModelFile
from training.data.dataset import Dataset
from training.pipeline import Trained
from training.report import figures
from training.report.shown import equation_digits, note_on_full_model, shown_features
from training.selection.pruning import correlations
from training.selection.threshold import CAP
from training.validation.performance import effective_cases, wilson


def render_report(trained: Trained) -> str:
    def source(plot: Callable[[Axes, Trained], None]) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(figures.draw(trained, plot)).decode()

    shown = shown_features(trained.model)
    return _fill(
        "trained.html",
        trained.model,
        cap=CAP,
        note_on_full_model=note_on_full_model(trained.model),
        roles=trained.dataset.roles.describe(),
        remarks=trained.dataset.remarks,
        figures={name: source(plot) for name, plot in figures.PLOTS.items()},
        path_legend=[(trained.model.features[j], colour) for j, colour in figures.path_colours(trained).items()],
        levels=_levels(trained.dataset),
        shown=shown.nonzero()[0].tolist(),
        shown_names=set(compress(trained.model.features, shown)),
        correlations=correlations(trained.selection.prepared.columns(shown)).tolist(),
    )


def render_adaptation(model: ModelFile, dataset: Dataset | None) -> str:
    roles, remarks = (dataset.roles.describe(), dataset.remarks) if dataset else ([], [])
    return _fill("adapted.html", model, roles=roles, remarks=remarks)


def _levels(dataset: Dataset) -> dict[str, list[tuple[str | None, int, Estimate]]]:
    """For each category, each level with its number of cases and their rate of malignancy. None is the missing."""
    found, y = {}, dataset.sample.y
    for category, columns in dataset.features.indicator_columns.items():
        members = category.shares(dataset.sample.X[:, columns]) == 1
        groups = zip((*category.levels, None), (*members.T, ~members.any(axis=1)), strict=True)
        found[category.name] = [
            (level, int(rows.sum()), wilson(y[rows].mean(), effective_cases(dataset.sample.patients[rows])))
            for level, rows in groups
            if rows.any()
        ]
    return found


@cache
def _templates() -> Environment:
    loader = FileSystemLoader(Path(__file__).parent)
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters.update(counted=counted, printable=printable, shown=shown_value)
    return environment


def _fill(name: str, model: ModelFile, **values: object) -> str:
    template = _templates().get_template(name)
    return template.render(
        model=model,
        coefficients=describe_coefficients(model),
        digits=equation_digits(model),
        letters=figures.POINT_LETTERS,
        **values,
    )
