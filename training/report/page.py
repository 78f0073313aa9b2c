"""Filling the report's templates."""

import base64
import math
from collections.abc import Mapping
from functools import cache, partial
from itertools import compress
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from cytorisk.errors import counted, printable
from cytorisk.features.protocol import shown as shown_value
from cytorisk.model.card import METRICS, Estimate
from cytorisk.model.coefficients import describe_coefficients
from cytorisk.model.file import ModelFile
from training.data.dataset import Dataset
from training.pipeline import Trained
from training.report import figures
from training.report.site_check import describe_counts, describe_power, largest_shifts
from training.report.summary import equation_digits, note_on_full_model, shown_features
from training.selection.preprocessing import correlations
from training.selection.threshold import CAP
from training.site.evaluate import SiteCheck
from training.site.shifts import watched
from training.validation.performance import effective_cases, wilson

# In training SDs. One wild feature must not squeeze the others into the middle of the plot.
WIDEST_SHIFT = 4


def render(template: str, *, title: str, footer: str, plots: Mapping[str, figures.Plot], **values: object) -> str:
    """Fill a template that extends frame.html. It gets the plots as `figures`, each ready for the `picture` macro."""
    pictures = {}
    for name, plot in plots.items():
        pictures[name] = "data:image/svg+xml;base64," + base64.b64encode(figures.draw(plot)).decode()
    return _templates().get_template(template).render(title=title, footer=footer, figures=pictures, **values)


def render_report(trained: Trained) -> str:
    shown = shown_features(trained.model)
    return _render_card(
        "trained.html",
        trained.model,
        cap=CAP,
        note_on_full_model=note_on_full_model(trained.model),
        dataset=trained.dataset,
        plots=figures.of_training(trained),
        path_legend=[(trained.model.features[j], colour) for j, colour in figures.path_colours(trained).items()],
        levels=_levels(trained.dataset),
        shown=shown.nonzero()[0].tolist(),
        shown_names=set(compress(trained.model.features, shown)),
        correlations=correlations(trained.selection.prepared.columns(shown)).tolist(),
    )


def render_adaptation(model: ModelFile, dataset: Dataset | None) -> str:
    return _render_card("adapted.html", model, {}, dataset=dataset)


def render_evaluation(model: ModelFile, dataset: Dataset, check: SiteCheck) -> str:
    outcomes = check.outcomes
    found = check.performance
    plots: dict[str, figures.Plot] = {
        "probabilities": partial(
            figures.probabilities, outcomes=outcomes, threshold=model.threshold, labelled=bool(found)
        )
    }
    if found and found.auc.estimate is not None:
        plots |= figures.of_outcomes(outcomes)
        plots["roc"] = partial(figures.roc_curves, models={f"AUC {found.auc}": outcomes}, mark_thresholds=True)
    largest = max(float(abs(shift.sizes).max()) for shift in check.shifts.values())
    return render(
        "evaluation.html",
        title=f"Check of cytorisk model {model.model_id}",
        footer=f"Check of model {model.model_id}",
        plots=plots,
        model=model,
        dataset=dataset,
        check=check,
        counts=describe_counts(model, dataset, check),
        power=describe_power(model, check),
        shown=largest_shifts(model, check),
        compared=len(watched(model)),
        reach=min(max(math.ceil(largest), 1), WIDEST_SHIFT),
    )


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
    environment.globals.update(metrics=METRICS)
    return environment


def _render_card(template: str, model: ModelFile, plots: Mapping[str, figures.Plot], **values: object) -> str:
    return render(
        template,
        title=f"cytorisk model {model.model_id}",
        footer=f"Model {model.model_id}",
        plots=plots,
        model=model,
        coefficients=describe_coefficients(model),
        digits=equation_digits(model),
        letters=figures.POINT_LETTERS,
        **values,
    )
