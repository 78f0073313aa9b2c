"""A comparison as text, as JSON and as an HTML report. All three say the same."""

import json
from dataclasses import asdict
from datetime import date
from functools import partial
from typing import Any

from cytorisk.errors import counted, printable
from cytorisk.model.card import METRICS
from training.data.sample import count_patients, describe_cases
from training.plain_text import paragraph, sections, table
from training.site.compare import Comparison
lazy from training.report import figures, page  # slow to import, and most comparisons have no report


def describe_comparison(comparison: Comparison) -> str:
    decision = comparison.decision
    header, *rows = _metric_rows(comparison)
    return sections(
        paragraph(f"{decision.verdict}: {decision.reason}"),
        paragraph(f"Next step: {decision.next_step}"),
        *(paragraph(f"Caution: {text}") for text in comparison.cautions),
        paragraph(_counts(comparison)),
        table(header, rows),
        paragraph(_changes(comparison)),
        *map(paragraph, comparison.pairs.notes),
    )


def comparison_json(comparison: Comparison) -> bytes:
    pairs = comparison.pairs
    document: dict[str, Any] = asdict(comparison.decision) | {
        "cautions": comparison.cautions,
        "notes": pairs.notes,
        "old_file": pairs.old_name,
        "new_file": pairs.new_name,
        "cases": len(pairs.new.y),
        "malignant": int(pairs.new.y.sum()),
        "patients": count_patients(pairs.new.patients),
        "unpaired": {"old": pairs.only_old, "new": pairs.only_new},
    }
    document |= {name: asdict(metric) for name, metric in comparison.metrics.items()}
    document["auc"]["p_value"] = comparison.p_value
    if comparison.changes:
        document["changes"] = {diagnosis: asdict(changes) for diagnosis, changes in comparison.changes.items()}
    return json.dumps(document, indent=2).encode() + b"\n"


def render_comparison(comparison: Comparison) -> str:
    pairs = comparison.pairs
    auc = comparison.metrics["auc"]
    old, new = _headings(comparison)
    curves = {f"{new}, AUC {auc.new:.3f}": pairs.new, f"{old}, AUC {auc.old:.3f}": pairs.old}
    plots: dict[str, figures.Plot] = {
        "roc": partial(figures.roc_curves, models=curves, mark_thresholds=not pairs.is_rating)
    }
    if not pairs.is_rating:
        plots["decision"] = partial(figures.decision_curves, models={new: pairs.new, old: pairs.old})
    return page.render(
        "comparison.html",
        title=f"cytorisk comparison of {pairs.new_name} with {pairs.old_name}",
        footer="cytorisk comparison",
        plots=plots,
        comparison=comparison,
        today=date.today(),
        counts=_counts(comparison),
        rows=_metric_rows(comparison),
        changes=_changes(comparison),
    )


def _headings(comparison: Comparison) -> tuple[str, str]:
    return ("Rating", "Model") if comparison.pairs.is_rating else ("Old", "New")


def _counts(comparison: Comparison) -> str:
    pairs = comparison.pairs
    old, new = _headings(comparison)
    old_name = printable(pairs.old_name)
    new_name = printable(pairs.new_name)
    return (
        f"{old}: {old_name}. {new}: {new_name}. Paired by id: {describe_cases(pairs.new.patients)} "
        f"({pairs.new.y.sum():,} malignant). Unpaired, and left out: {counted(pairs.only_old, 'case')} of {old_name} "
        f"and {counted(pairs.only_new, 'case')} of {new_name}."
    )


def _metric_rows(comparison: Comparison) -> list[list[str]]:
    """Return the header, and then a row for each metric."""
    rows = [["Metric", *_headings(comparison), "Difference (95% CI)"]]
    for name, metric in comparison.metrics.items():
        rows.append([str(METRICS[name].title), f"{metric.old:.3f}", f"{metric.new:.3f}", str(metric)])
    return rows


def _changes(comparison: Comparison) -> str:
    p_value = "p < 0.001" if comparison.p_value < 0.001 else f"p = {comparison.p_value:.3f}"
    text = f"DeLong's paired test of the AUCs gives {p_value}."
    if not comparison.changes:
        return text
    cancers = comparison.changes["malignant"]
    benign = comparison.changes["benign"]
    if max(len(comparison.pairs.old.flagged), len(comparison.pairs.new.flagged)) > 1:
        text += " The metrics are means over the repeats, but a case is counted below as most repeats classify it."
    return (
        f"{text} The new model finds {counted(cancers.now_malignant, 'cancer')} that the old one missed, and misses "
        f"{cancers.now_benign:,} that it found. It clears {counted(benign.now_benign, 'benign case')} that the old one "
        f"classified as malignant, and classifies as malignant {benign.now_malignant:,} that it cleared."
    )
