"""What `train` and `adapt` print, and the parts of it that the reports share."""

import math
from itertools import compress

import numpy as np

from cytorisk.arrays import Mask
from cytorisk.errors import counted, printable
from cytorisk.model.card import METRICS, Adaptation, Estimate, OperatingPoint, Performance, Sites
from cytorisk.model.coefficients import describe_coefficients
from cytorisk.model.file import ModelFile
from training.pipeline import Trained
from training.plain_text import paragraph, sections, table
from training.selection.procedure import largest_jump
from training.validation.nested import MOST_FULL_FEATURES

MOST_SHOWN = 30
LOG_ODDS_DECIMALS = 5
FLOAT_DIGITS = 17


def shown_features(model: ModelFile) -> Mask:
    """Mark the features that a report has room for: the strongest, and then those most often selected."""
    rows = describe_coefficients(model).coefficients
    ranked = sorted(range(len(rows)), key=lambda j: (-abs(rows[j].standardized), -(rows[j].selection_frequency or 0)))
    return np.isin(np.arange(len(rows)), ranked[:MOST_SHOWN])


def note_on_full_model(model: ModelFile) -> str:
    """Return a note if training tried the comparison with the full model and had to leave it out."""
    if model.full_model or len(model.features) > MOST_FULL_FEATURES:
        return ""
    return (
        "Note: the comparison with an unpenalised model of all the features could not be computed, and is left out. "
        "This does not affect the model or its validation."
    )


def equation_digits(model: ModelFile) -> int:
    """Count the digits that keep the log-odds accurate over the training range, even where large terms cancel."""
    largest = np.abs([model.training_ranges.low, model.training_ranges.high]).max(axis=0)
    total = max(abs(model.intercept) + float(np.abs(model.coefficients) @ largest), 1)
    return min(math.ceil(math.log10(total)) + 1 + LOG_ODDS_DECIMALS, FLOAT_DIGITS)


def summarise(trained: Trained) -> str:
    model = trained.model
    settings = trained.settings
    selection = trained.selection
    active = describe_coefficients(model).by_size()
    auc = selection.cross_validation.curve("auc").mean[selection.index]
    deviance = selection.cross_validation.curve("deviance").mean[selection.index]
    rule = f"{settings.criterion} with the one-standard-error rule" if settings.one_se else settings.criterion
    choice = (
        f"Lambda {model.lambda_:.6g} was chosen by {rule} in {settings.repeats} x {settings.folds}-fold "
        f"cross-validation, where it had AUC {auc:.4f} and deviance {deviance:.4f}."
    )
    if selection.index == len(selection.grid) - 1:
        choice += " It is the smallest lambda tried, which is usual when the classes are perfectly separated."
    if settings.refine:
        choice += (
            " Near it, neighbouring models differ by at most "
            f"{counted(largest_jump(selection.path, selection.index), 'feature')}."
        )
    features = [
        [
            printable(row.name),
            f"{row.standardized:+.3f}",
            "" if row.selection_frequency is None else f"{row.selection_frequency:.1%}",
        ]
        for row in active
    ]
    return sections(
        f"Model {model.model_id}, trained on {model.data.cases:,} cases ({model.data.malignant.cases:,} malignant).",
        paragraph(choice),
        table([counted(len(active), "active feature"), "log-odds per SD", "selection frequency"], features),
        *(paragraph(f"{remark.line}.") for remark in trained.dataset.remarks if remark.code == "list_features"),
        *_claims(model),
        paragraph(note_on_full_model(model)),
    )


def summarise_adaptation(model: ModelFile, adaptation: Adaptation) -> str:
    parts = [f"Model {model.model_id}, adapted from {adaptation.parent}."]
    changes = list(
        compress(zip(model.features, adaptation.factors, adaptation.shifts, strict=True), shown_features(model))
    )
    if any((factor, shift) != (1, 0) for _, factor, shift in changes):
        rows = ([printable(name), f"{factor:.4g}", f"{shift:+.4g}" if shift else ""] for name, factor, shift in changes)
        parts.append(table(["local = factor x training + offset", "factor", "offset"], rows))
    return sections(*parts, *_claims(model))


def performance_table(columns: dict[str, Performance]) -> str:
    rows = []
    for name, metric in METRICS.items():
        rows.append([str(metric.title), *(str(performance[name]) for performance in columns.values())])
    return table(["metric (95% interval)" if len(columns) > 1 else "", *columns], rows)


def _claims(model: ModelFile) -> list[str]:
    columns = {"estimate (95% interval)": model.performance}
    if model.adaptation and model.adaptation.parent_performance:
        columns = {"adapted model": model.performance, "original, same cases": model.adaptation.parent_performance}
    parts = [paragraph(model.validation), performance_table(columns)]
    if single := model.best_single_feature:
        parts.append(paragraph(f"The best single feature is {printable(single.name)}, with AUC {single.auc}."))
    parts.append(paragraph(f"Threshold {model.threshold:.3g}. {model.threshold_reason}"))
    if model.operating_points:
        parts += _operating_points(model.operating_points)
    if model.sites:
        left_out = f"AUC leaving one site out: {model.sites.leave_one_site_out_auc}"
        parts.append(f"{summarise_sites(model.sites)}\n{left_out}")
    return parts + [paragraph(f"CAUTION: {caution}") for caution in model.cautions]


def summarise_sites(sites: Sites) -> str:
    rows = (
        [printable(row.site), f"{row.cases:,}", str(row.auc), _percent(row.observed_rate), f"{row.predicted_rate:.0%}"]
        for row in sites.by_site
    )
    header = ["site", "cases", "AUC", "observed rate", "predicted rate"]
    return sections(table(header, rows), f"AUC within sites: {sites.within_site_auc}")


def _operating_points(points: list[OperatingPoint]) -> list[str]:
    rows = (
        [
            point.option,
            f"{point.threshold:.3g}",
            *map(_percent, (point.sensitivity, point.specificity, point.ppv, point.npv)),
        ]
        for point in points
    )
    about = (
        "The table shows operating points, with 95% intervals. The model uses the first. To use another, train again "
        "with its options, in place of any threshold options that you used. The predictive values (PPV and NPV) "
        f"assume that {points[0].prevalence:.0%} of cases are malignant."
    )
    return [paragraph(about), table(["option", "threshold", "sensitivity", "specificity", "PPV", "NPV"], rows)]


def _percent(share: Estimate) -> str:
    if share.estimate is None or share.low is None or share.high is None:
        return "not defined"
    return f"{share.estimate:.0%} ({100 * share.low:.0f}-{100 * share.high:.0f})"
