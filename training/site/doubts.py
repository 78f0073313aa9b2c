"""The findings that leave a check inconclusive: reasons why the lack of a fault proves little."""

import math

import numpy as np

from cytorisk.arrays import Mask
from cytorisk.errors import counted, listed, quoted
from cytorisk.model.card import USEFUL_AUC, Estimate
from cytorisk.model.file import ModelFile
from training.data.dataset import Dataset
from training.data.sample import Sample, count_patients
from training.site.adapt import FEWEST_IN_A_CLASS
from training.site.findings import Finding
from training.site.shifts import Shift, cases_needed, mostly_missing
from training.validation.performance import Outcomes, effective_cases, wilson

# Refusing more of a class than this leaves cases that may not stand for it.
MOST_REFUSED = 0.1
# A check for drift tolerates this share of training cases.
MOST_TRAINING_CASES = 0.1
# A check that could miss a shift of this many training SDs cannot pass.
GROSS_SHIFT = 1.25
# A check cannot pass while the AUC could be this much lower than in development.
SERIOUS_LOSS = 0.14
# A sample within this of the AUC in development scores as well as the model did then.
AS_WELL = 0.06
# If one classification is followed by a diagnosis less than this many times as often as the other, a fifth of its
# errors go uncounted.
UNEVEN_VERIFICATION = 0.8
FIX_ROWS = "Correct the refused rows, which are listed by reason, and evaluate again."


def training_cases(trained_on: Mask, *, labelled: bool) -> list[Finding]:
    """Doubt a check on cases that the model has seen. Without diagnoses, a few such as test requests do no harm."""
    if trained_on.sum() <= (0 if labelled else MOST_TRAINING_CASES * len(trained_on)):
        return []
    effect = "its performance here is optimistic" if labelled else "they cannot show a shift"
    reason = f"The model was trained on {trained_on.sum():,} of these {counted(len(trained_on), 'case')}, so {effect}."
    step = "Evaluate on cases that the model was not trained on."
    if labelled and not trained_on.all():
        step += " To find the others, use --predictions, which marks them."
    if labelled:
        step += " To compare it with another model, give cytorisk compare the file from cytorisk train --predictions."
    return [Finding("training_cases", reason, step)]


def verification_bias(diagnosed: Outcomes, flagged: Mask, site: str | None = None) -> list[Finding]:
    """Find out whether having a diagnosis depended on the classification (Begg and Greenes, 1983).

    `flagged` is the classification of every case, with a diagnosis or without.
    """
    known_flagged = diagnosed.flagged[0]
    totals = {"benign": int((~flagged).sum()), "malignant": int(flagged.sum())}
    known = {"benign": int((~known_flagged).sum()), "malignant": int(known_flagged.sum())}
    if not all(totals.values()):
        return []
    shares = {name: known[name] / totals[name] for name in totals}
    rarely, often = sorted(shares, key=shares.__getitem__)
    independent = effective_cases(diagnosed.patients) / len(diagnosed.y)
    intervals = {name: wilson(shares[name], totals[name] * independent) for name in totals}
    if shares[rarely] >= UNEVEN_VERIFICATION * shares[often] or not intervals[rarely].is_below(intervals[often].low):
        return []
    lacking = {name: f"{totals[name] - known[name]:,} of the {totals[name]:,}" for name in totals}
    where = "" if site is None else f" at the site {quoted(site)}"
    reason = (
        f"There is verification bias{where}: {lacking[rarely]} cases that were classified {rarely} have no diagnosis, "
        f"against {lacking[often]} that were classified {often}. The sensitivity, specificity and AUC cannot be "
        "measured from the others."
    )
    verified = known_flagged == (often == "malignant")
    right = diagnosed.y[verified] == known_flagged[verified]
    value = wilson(right.mean(), effective_cases(diagnosed.patients[verified]))
    reason += (
        f" What still holds is the {'positive' if often == 'malignant' else 'negative'} predictive value: "
        f"{right.sum():,} of the {len(right):,} diagnosed cases that were classified {often} were {often}, or {value}."
    )
    step = f"Get the diagnoses of the cases that were classified {rarely}, and evaluate again."
    if rarely == "benign":
        step += " Where there was no biopsy, use the result of follow-up. Until then, the missed cancers are unknown."
    return [Finding("verification_bias", reason, step)]


def hidden_by_refusals(model: ModelFile, dataset: Dataset, outcomes: Outcomes) -> list[Finding]:
    """Refusals could hide the answer if they are many, or if getting them all wrong would be a fault."""
    refused = dataset.refused
    y = outcomes.y
    right = outcomes.flagged[0] == y
    doubts = []
    for name, rows, count, in_development in (
        ("malignant", y, refused.malignant, model.performance.sensitivity),
        ("benign", ~y, refused.benign, model.performance.specificity),
    ):
        lost = count + refused.unlabelled
        if not lost:
            continue
        total = rows.sum() + lost
        scored = effective_cases(outcomes.patients[rows]) if rows.any() else 0
        worst = wilson(right[rows].sum() / total, scored + lost)
        if lost > MOST_REFUSED * total or worst.is_below(in_development.low):
            share = f"{'Up to ' if refused.unlabelled else ''}{lost:,} of {total:,} {name} cases"
            doubts.append(Finding("refusals", f"{share} were refused, which could bias the result.", FIX_ROWS))
    return doubts


def drift_hidden_by_refusals(dataset: Dataset) -> list[Finding]:
    refused = dataset.refused.total
    total = refused + len(dataset.sample.y)
    if refused <= MOST_REFUSED * total:
        return []
    return [Finding("refusals", f"{refused:,} of {total:,} rows were refused, which could hide a shift.", FIX_ROWS)]


def hidden_by_missing_values(model: ModelFile, sample: Sample) -> list[Finding]:
    rare = mostly_missing(model, sample)
    names = [name for name in model.required_features if name in rare]
    if not names:
        return []
    reason = f"Most of these cases lack {listed(names)}, so a shift there could go undetected."
    return [Finding("missing_values", reason, "Add the missing values, and evaluate again.")]


def too_few_cases(model: ModelFile, sample: Sample, *, labelled: bool) -> list[Finding]:
    unit = "patient" if sample.has_repeats else "case"
    required = f"At least {cases_needed(model)} {unit}s are required"
    short = math.ceil(cases_needed(model) - effective_cases(sample.patients))
    more = []
    if labelled:
        required += f", with at least {FEWEST_IN_A_CLASS} per class"
        for name, rows in (("malignant", sample.y), ("benign", ~sample.y)):
            lacking = FEWEST_IN_A_CLASS - count_patients(sample.patients[rows])
            if lacking > 0:
                more.append(counted(lacking, f"more {name} {unit}"))
                short -= lacking
    if short > 0:
        more.append(counted(short, f"more {unit}") + (" of either class" if labelled else ""))
    if not more:
        return []
    reason = f"There are too few cases for the check to pass. {required}."
    return [Finding("too_few_cases", reason, f"Add {' and '.join(more)}, and evaluate again.")]


def low_power(shifts: dict[str, Shift], *, labelled: bool) -> list[Finding]:
    """Doubt a check that could miss a large shift although it has enough cases."""
    if np.min([shift.visible for shift in shifts.values()]) <= GROSS_SHIFT:
        return []
    cause = "few training cases" if labelled else "few training cases or few features"
    reason = f"Even a large shift could go undetected, as happens when a model has {cause}. More cases will not help."
    step = "Add the diagnoses of these cases, and evaluate with them."
    if labelled:
        step = "Judge the model by its performance on these cases. For a full check, train it on more cases."
    return [Finding("low_power", reason, step)]


def possible_loss(model: ModelFile, auc: Estimate) -> list[Finding]:
    """A sample that scores as well as in development gives no sign of a loss, even if its interval is wide."""
    before = model.performance.auc.estimate
    if auc.estimate is None or before is None or auc.estimate >= before:
        return []
    least = USEFUL_AUC if before - auc.estimate <= AS_WELL else max(before - SERIOUS_LOSS, USEFUL_AUC)
    if auc.is_above(least):
        return []
    reason = (
        f"The AUC is {auc} here, and was {before:.3f} in development. It could be below {least:.2f}, which would be a "
        "serious loss."
    )
    step = "Check how the cases were measured. Then add cases and evaluate again, before you rely on the model here."
    return [Finding("possible_loss", reason, step)]
