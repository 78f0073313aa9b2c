"""What `train` prints, and the parts of it that the other commands and the reports share."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from cytorisk.arrays import Mask
from cytorisk.errors import counted, printable
from cytorisk.model.card import METRICS, Estimate, Group, OperatingPoint, Performance, Sites, Subgroup
from cytorisk.model.coefficients import describe_coefficients
from cytorisk.model.file import ModelFile
from training.pipeline import Trained
from training.plain_text import paragraph, sections, table, whole_percent
from training.selection.procedure import largest_jump
from training.validation.nested import MOST_FULL_FEATURES

MOST_SHOWN = 30
LOG_ODDS_DECIMALS = 5
FLOAT_DIGITS = 17


def shown_features(model: ModelFile, *, only_numeric: bool = False) -> Mask:
    """Mark the features that a table has room for: the strongest, and then those most often selected."""
    rows = describe_coefficients(model).coefficients
    count = model.as_feature_set().numeric if only_numeric else len(rows)
    ranked = sorted(range(count), key=lambda j: (-abs(rows[j].standardized), -(rows[j].selection_frequency or 0)))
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
        paragraph(describe_sample_size(trained)),
        paragraph(choice),
        table([counted(len(active), "active feature"), "log-odds per SD", "selection frequency"], features),
        *(paragraph(f"{remark.line}.") for remark in trained.dataset.remarks if remark.code == "list_features"),
        *describe_claims(model),
        paragraph(note_on_full_model(model)),
    )


def describe_sample_size(trained: Trained) -> str:
    """State the cancers for each candidate parameter. Every feature and indicator that could be selected is one."""
    sample = trained.dataset.sample
    parameters = len(trained.model.features)
    cancers = (
        counted(sample.cancers, "patient") + " with cancer" if sample.has_repeats else counted(sample.cancers, "cancer")
    )
    text = (
        f"There were {cancers} for {counted(parameters, 'candidate parameter')}: "
        f"{sample.cancers / parameters:.{1 if sample.cancers >= parameters else 2}f} per parameter."
    )
    if sample.smaller_class < sample.cancers:
        text += f" The benign class is smaller, with {sample.smaller_class / parameters:.2g} per parameter."
    return text


def performance_table(columns: dict[str, Performance]) -> str:
    rows = []
    for name, metric in METRICS.items():
        rows.append([str(metric.title), *(str(performance[name]) for performance in columns.values())])
    return table(["metric (95% interval)" if len(columns) > 1 else "", *columns], rows)


def describe_claims(model: ModelFile) -> list[str]:
    """Return the sections on a model's performance, threshold and cautions."""
    columns = {"estimate (95% interval)": model.performance}
    if model.adaptation and model.adaptation.parent_performance:
        columns = {"adapted model": model.performance, "original, same cases": model.adaptation.parent_performance}
    parts = [paragraph(model.validation), performance_table(columns)]
    single = model.best_single_feature
    if single:
        parts.append(paragraph(f"The best single feature is {printable(single.name)}, with AUC {single.auc}."))
    parts.append(paragraph(f"Threshold {model.threshold:.3g}. {model.threshold_reason}"))
    if model.operating_points:
        parts += _operating_points(model.operating_points)
    if model.sites:
        left_out = f"AUC leaving one site out: {model.sites.leave_one_site_out_auc}"
        parts.append(f"{summarise_sites(model.sites)}\n{left_out}")
    parts += summarise_subgroups(model.subgroups)
    return parts + [paragraph(f"CAUTION: {caution}") for caution in model.cautions]


def summarise_sites(sites: Sites, *, labelled: bool = True) -> str:
    groups = _group_table("site", {site.site: site for site in sites.by_site}, labelled=labelled)
    return sections(groups, f"AUC within sites: {sites.within_site_auc}" if labelled else "")


def summarise_subgroups(subgroups: Sequence[Subgroup], *, labelled: bool = True) -> list[str]:
    """Return a table for each column."""
    tables = []
    for column in dict.fromkeys(subgroup.column for subgroup in subgroups):
        groups = {subgroup.group: subgroup for subgroup in subgroups if subgroup.column == column}
        tables.append(_group_table(printable(column), groups, labelled=labelled))
    return tables


def _group_table(title: str, groups: Mapping[str, Group], *, labelled: bool) -> str:
    rows = []
    for name, group in groups.items():
        figures = [
            str(group.auc),
            _percent(group.sensitivity),
            _percent(group.specificity),
            str(group.calibration_in_the_large),
            f"{group.malignant:,}",
            _percent(group.observed_rate),
        ]
        rows.append(
            [printable(name), f"{group.cases:,}", *(figures if labelled else []), f"{group.predicted_rate:.0%}"]
        )
    headings = ["AUC", "sensitivity", "specificity", "calibration-in-the-large", "cancers", "observed"]
    return table([title, "cases", *(headings if labelled else []), "predicted" if labelled else "predicted rate"], rows)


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
    return f"{whole_percent(share.estimate)}% ({whole_percent(share.low)}-{whole_percent(share.high)})"
