"""Filling the report's templates."""

import base64
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress
from pathlib import Path

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import counted, printable
from cytorisk.features.protocol import shown as shown_value
from cytorisk.model.card import METRICS
from cytorisk.model.coefficients import describe_coefficients
from cytorisk.model.file import ModelFile
from training.data.dataset import Dataset
from training.data.sample import Sample
from training.pipeline import Trained
from training.plain_text import whole_percent
from training.report import figures
from training.report.adaptation import Advice
from training.report.site_check import describe_counts, describe_power, largest_shifts
from training.report.summary import describe_sample_size, equation_digits, note_on_full_model, shown_features
from training.selection.preprocessing import correlations
from training.selection.threshold import CAP
from training.site.evaluate import SiteCheck
from training.site.shifts import still_binary, watched

# In training SDs. One wild feature must not squeeze the others into the middle of the plot.
WIDEST_SHIFT = 4


def render(template: str, *, title: str, footer: str, plots: Mapping[str, figures.Plot], **values: object) -> str:
    """Fill a template that extends frame.html. It gets the plots as `figures`, each ready for the `picture` macro."""
    pictures = {}
    for name, plot in plots.items():
        pictures[name] = "data:image/svg+xml;base64," + base64.b64encode(figures.draw(plot)).decode()
    return _templates().get_template(template).render(title=title, footer=footer, figures=pictures, **values)


def render_report(trained: Trained) -> str:
    model = trained.model
    correlated = shown_features(model, only_numeric=True)
    numeric_names = set(compress(model.features, correlated))
    variables = describe_baseline(model, trained.dataset.sample)
    is_listed = np.array([bool(variable.levels) or variable.name in numeric_names for variable in variables])
    return _render_card(
        "trained.html",
        model,
        figures.of_training(trained),
        cap=CAP,
        note_on_full_model=note_on_full_model(model),
        sample_size=describe_sample_size(trained),
        dataset=trained.dataset,
        path_legend=[(model.features[j], colour) for j, colour in figures.path_colours(trained).items()],
        variables=list(compress(variables, is_listed)),
        others=list(compress(variables, ~is_listed)),
        shown_names=set(compress(model.features, shown_features(model))),
        correlated=correlated.nonzero()[0].tolist(),
        correlations=correlations(trained.selection.prepared.columns(correlated)).tolist(),
    )


def render_adaptation(model: ModelFile, dataset: Dataset | None, advice: Advice) -> str:
    return _render_card("adapted.html", model, {}, dataset=dataset, advice=advice)


def render_evaluation(model: ModelFile, dataset: Dataset, check: SiteCheck, provenance: dict[str, str]) -> str:
    """`dataset` is the table as it was read. `provenance` names the files that were checked, and the time."""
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
    variables = describe_baseline(model, dataset.sample) if found else []
    largest = max(float(abs(shift.sizes).max()) for shift in check.shifts.values())
    return render(
        "evaluation.html",
        title=f"Check of cytorisk model {model.model_id}: {check.verdict}",
        footer=f"Check of model {model.model_id}, {provenance['time'][:10]}",
        plots=plots,
        model=model,
        dataset=dataset,
        check=check,
        counts=describe_counts(model, check),
        provenance=provenance,
        variables=[variable for variable in variables if variable.has_any(model.required_features)],
        power=describe_power(model, check),
        shown=largest_shifts(model, check),
        compared=len(watched(model)),
        reach=min(max(math.ceil(largest), 1), WIDEST_SHIFT),
    )


@cache
def _templates() -> Environment:
    loader = FileSystemLoader(Path(__file__).parent)
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters.update(counted=counted, printable=printable, shown=shown_value, whole_percent=whole_percent)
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


@dataclass(frozen=True)
class Variable:
    """A measurement, a 0/1 finding or a category. Each list of cells has the benign class and then the malignant."""

    name: str
    features: list[str]  # the model's features that stand for it
    cells: list[str]  # empty for a category
    levels: dict[str, list[str]]
    missing: list[int]

    def has_any(self, features: Collection[str]) -> bool:
        return any(name in features for name in self.features)


def describe_baseline(model: ModelFile, sample: Sample) -> list[Variable]:
    """Describe the values as they were read, before any were filled in or clipped."""
    features = model.as_feature_set()
    classes = (~sample.y, sample.y)
    is_binary = still_binary(model, sample)
    variables = []
    for j, name in enumerate(model.features[: features.numeric]):
        values = sample.X[:, j]
        known = [values[rows & ~np.isnan(values)] for rows in classes]
        cells = [_count(part == 1) if is_binary[j] else _quartiles(part) for part in known]
        variables.append(Variable(name, [name], cells, {}, [int(np.isnan(values[rows]).sum()) for rows in classes]))
    for category, columns in features.indicator_columns.items():
        members = category.shares(sample.X[:, columns]) == 1
        has_level = members.any(axis=1)
        levels = {}
        for k, level in enumerate(category.levels):
            levels[level] = [_count(members[rows & has_level, k]) for rows in classes]
        missing = [int((rows & ~has_level).sum()) for rows in classes]
        variables.append(Variable(category.name, list(category.indicators), [], levels, missing))
    return variables


def _count(is_present: Mask) -> str:
    return f"{is_present.sum():,} ({whole_percent(float(is_present.mean()))}%)" if len(is_present) else "no values"


def _quartiles(values: Floats) -> str:
    if not len(values):
        return "no values"
    low, median, high = (_number(value) for value in np.quantile(values, [0.25, 0.5, 0.75]))
    return f"{median} ({low} to {high})"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"
