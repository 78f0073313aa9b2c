"""The report's curves, drawn from a trained model or from any cases' outcomes.

Names of features and sites are left to the templates, where the browser can wrap them instead of cutting them.
"""

import io
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from string import ascii_uppercase
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, PercentFormatter

from cytorisk.model.card import OperatingPoint
from cytorisk.model.formula import probability
from training.pipeline import Trained
from training.validation.performance import Outcomes, effective_cases, wilson
from training.validation.roc import roc_curve

BLUE = "#1f5f8b"
ORANGE = "#b4530a"
GREY = "#9aa5ae"
INK = "#1c2733"
# The colour and line of the first model in a figure, and of the one that it is compared with.
MODEL_LINES = ((BLUE, "-"), (ORANGE, "--"))
# Text stays text, and the same model always gives the same bytes.
STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "svg.fonttype": "none",
    "text.parse_math": False,
    "svg.hashsalt": "cytorisk",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
}
CALIBRATION_EDGES = (0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1)
# Okabe and Ito's colour-blind palette, with a purple for its faint yellow.
PATH_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#6a3d9a")
POINT_LETTERS = ascii_uppercase
LETTER_SPACING = 0.08
# One size fits both half of a printed page and the whole width of a phone.
INCHES = (3.5, 3.1)
AXES_BOX = (0.19, 0.15, 0.76, 0.79)
CRITERIA = {"deviance": "Deviance", "auc": "Mean AUC", "minimax-auc": "Worst fold's AUC"}
Plot = Callable[[Axes], None]


def draw(plot: Plot) -> bytes:
    """Draw a plot as SVG."""
    with mpl.rc_context(STYLE):
        figure = Figure(figsize=INCHES)
        plot(figure.add_axes(AXES_BOX))
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return svg.getvalue()


def path_colours(trained: Trained) -> dict[int, str]:
    """Give a colour to the columns of the strongest features at the chosen lambda."""
    sizes = np.abs(trained.selection.path.coefficients[trained.selection.index] * trained.model.scaling.sds)
    strongest = [j for j in np.argsort(-sizes).tolist() if sizes[j]]
    return dict(zip(strongest, PATH_COLOURS, strict=False))


def coefficient_path(axes: Axes, trained: Trained) -> None:
    selection = trained.selection
    colours = path_colours(trained)
    # Far past the chosen lambda the coefficients grow so large that they hide the rest.
    fitted = selection.grid[: len(selection.path.coefficients)]
    shown = fitted >= trained.model.lambda_ / 4
    grid = fitted[shown]
    path = selection.path.coefficients[shown] * trained.model.scaling.sds
    for j in sorted(set(np.flatnonzero(path.any(axis=0)).tolist()) - set(colours)):
        axes.plot(grid, path[:, j], color=GREY, linewidth=0.6)
    for j, colour in colours.items():
        axes.plot(grid, path[:, j], color=colour, linewidth=1.5)
    axes.set_ylabel("Log-odds per SD")
    _lambda_axis(axes, trained)


def cv_curve(axes: Axes, trained: Trained) -> None:
    grid = trained.selection.grid
    curve = trained.selection.curve
    low = curve.mean - curve.standard_error
    high = curve.mean + curve.standard_error
    axes.fill_between(grid, low, high, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(grid, curve.mean, color=BLUE)
    if curve.higher_is_better:  # the null model's 0.5 would flatten the rest
        axes.set_ylim(low[1:].min() - 0.005, min(high.max() + 0.005, 1.001))
    axes.set_ylabel(CRITERIA[trained.settings.criterion])
    _lambda_axis(axes, trained)


def roc_curves(axes: Axes, models: Mapping[str, Outcomes], *, mark_thresholds: bool = False) -> None:
    """Draw the ROC curves of one or two models, given by their labels. The repeats of each are pooled."""
    for (label, outcomes), (colour, line) in zip(models.items(), MODEL_LINES, strict=False):
        y = np.tile(outcomes.y, len(outcomes.log_odds))
        axes.plot(*roc_curve(outcomes.log_odds.ravel(), y), color=colour, linestyle=line, label=label)
        if mark_thresholds:
            flagged = outcomes.flagged.ravel()
            axes.plot(flagged[~y].mean(), flagged[y].mean(), "o", color=colour, markeredgecolor=INK, zorder=3)
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.7, linestyle=":")
    _percent_axes(axes, "1 - specificity", "Sensitivity")
    axes.legend(loc="lower right")


def training_roc(axes: Axes, trained: Trained) -> None:
    model = trained.model
    validation = trained.validation
    models = {f"This model, AUC {model.performance.auc.estimate:.3f}": validation.outcomes}
    if model.full_model and validation.full_log_odds is not None:
        full = replace(validation.outcomes, log_odds=validation.full_log_odds)
        models[f"Full model, AUC {model.full_model.auc.estimate:.3f}"] = full
    roc_curves(axes, models)
    _mark_operating_points(axes, model.operating_points)


def probabilities(axes: Axes, outcomes: Outcomes, threshold: float, *, labelled: bool) -> None:
    predicted = probability(outcomes.log_odds[0])
    y = outcomes.y
    edges = np.linspace(0, 1, 21).tolist()
    if labelled:
        axes.hist([predicted[~y], predicted[y]], edges, color=[BLUE, ORANGE], label=["Benign", "Malignant"])
        axes.legend(loc="upper center")
    else:
        axes.hist(predicted, edges, color=BLUE, rwidth=0.9)
    axes.axvline(threshold, color=INK, linewidth=0.8, linestyle=":")
    axes.set(xlabel="Predicted probability", ylabel="Cases")
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def calibration(axes: Axes, outcomes: Outcomes) -> None:
    predicted = probability(outcomes.log_odds)
    y = np.broadcast_to(outcomes.y, predicted.shape)
    independent = effective_cases(outcomes.patients) / len(outcomes.y)
    bins = np.digitize(predicted, CALIBRATION_EDGES[1:-1])
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.7, linestyle=":")
    for number in np.unique(bins):
        inside = bins == number
        cases = inside.sum() / len(predicted) * independent
        observed = wilson(y[inside].mean(), max(round(cases), 1))
        x = predicted[inside].mean()
        axes.plot([x, x], np.array([observed.low, observed.high]), color=BLUE, linewidth=1)
        axes.plot(x, y[inside].mean(), "o", color=BLUE, markersize=4)
    _percent_axes(axes, "Predicted probability", "Observed malignancy rate")


def decision_curves(axes: Axes, models: Mapping[str, Outcomes]) -> None:
    """Draw the net benefit of one or two models, given by their labels. They must have scored the same cases."""
    cuts = np.linspace(0.01, 0.8, 80)
    harm = cuts / (1 - cuts)
    for (label, outcomes), (colour, line) in zip(models.items(), MODEL_LINES, strict=False):
        predicted = probability(outcomes.log_odds)
        benefits = []
        for cut, odds in zip(cuts, harm, strict=True):
            benefits.append(((predicted >= cut) * np.where(outcomes.y, 1, -odds)).mean())
        axes.plot(cuts, benefits, color=colour, linestyle=line, label=label)
    prevalence = outcomes.y.mean()
    axes.plot(cuts, prevalence - (1 - prevalence) * harm, color=GREY, label="Treat all")
    axes.axhline(0, color=INK, linewidth=0.8, linestyle="-.", label="Treat none")
    axes.set(ylim=(-0.15 * prevalence, 1.25 * prevalence), xlim=(0, 0.8), ylabel="Net benefit")
    axes.set_xlabel("Threshold probability")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    columns = 3 if len(models) == 1 else 2
    axes.legend(loc="upper center", ncols=columns, fontsize=7, handlelength=1.8, columnspacing=0.8, borderaxespad=0)


def of_outcomes(outcomes: Outcomes) -> dict[str, Plot]:
    return {
        "calibration": partial(calibration, outcomes=outcomes),
        "decision": partial(decision_curves, models={"This model": outcomes}),
    }


def of_training(trained: Trained) -> dict[str, Plot]:
    return of_outcomes(trained.validation.outcomes) | {
        "roc": partial(training_roc, trained=trained),
        "cv": partial(cv_curve, trained=trained),
        "path": partial(coefficient_path, trained=trained),
    }


def _mark_operating_points(axes: Axes, points: list[OperatingPoint]) -> None:
    """Mark the points with letters. Points often coincide, so each letter stands lower than the one before."""
    places = {
        letter: (1 - (point.specificity.estimate or 0), point.sensitivity.estimate or 0)
        for letter, point in zip(POINT_LETTERS, points, strict=False)
    }
    height = 1.0
    for rank, (letter, (x, y)) in enumerate(sorted(places.items(), key=lambda item: (-item[1][1], -item[1][0]))):
        room_for_the_rest = (len(places) - rank) * LETTER_SPACING
        height = max(min(height, y) - LETTER_SPACING, room_for_the_rest)
        beside = x + LETTER_SPACING if x + LETTER_SPACING < 1 else x
        is_served = letter == POINT_LETTERS[0]  # that point is filled, and on top
        axes.plot([x, beside], [y, height], color=GREY, linewidth=0.6)
        axes.plot(
            x, y, "o", color=INK, markerfacecolor=INK if is_served else "white", markersize=5, zorder=3 + is_served
        )
        axes.text(beside, height, letter, ha="center", va="center", bbox={"color": "white", "pad": 0.5})


def _lambda_axis(axes: Axes, trained: Trained) -> None:
    axes.axvline(trained.model.lambda_, color=INK, linewidth=0.8, linestyle=":")
    axes.text(trained.model.lambda_, 1.01, "chosen", transform=axes.get_xaxis_transform(), ha="center", va="bottom")
    axes.set(xscale="log", xlabel="Lambda (weaker penalty to the right)")
    low, high = axes.get_xlim()
    if high < 100 * low:  # powers of ten alone could leave fewer than two ticks
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(NullLocator())
    axes.invert_xaxis()


def _percent_axes(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), xlabel=x_label, ylabel=y_label)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
