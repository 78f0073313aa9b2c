"""The paired differences between two sets of predictions of the same cases, and the verdict that they allow."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cytorisk.arrays import Integers, Mask
from cytorisk.errors import InputError
from cytorisk.model.card import Estimate
from training.selection.folds import class_counts
from training.site.adapt import FEWEST_IN_A_CLASS
from training.site.pairing import Pairs
from training.validation.performance import Outcomes, Z, resampled
from training.validation.roc import Placements, paired_p_value

Verdict = Literal["BETTER", "WORSE", "UNDECIDED"]
# Models that are cross-validated on few cases differ by chance more than the AUCs' interval allows for. With this many
# training patients in a class, that doubles the variance. The figure was chosen with benchmarks/comparisons.py.
UNSTABLE_PATIENTS = 27


@dataclass(frozen=True)
class Difference:
    """One metric of both files, with the 95% interval of the new figure minus the old."""

    old: float
    new: float
    difference: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.difference:+.3f} ({self.low:+.3f} to {self.high:+.3f})"


@dataclass(frozen=True)
class Changes:
    """How many cases of one diagnosis the new model classifies differently."""

    now_malignant: int
    now_benign: int


@dataclass(frozen=True)
class Decision:
    verdict: Verdict  # said of the new model
    reason: str
    next_step: str


@dataclass(frozen=True, eq=False)
class Comparison:
    pairs: Pairs
    metrics: dict[str, Difference]  # by their names in `Performance`; for a rating, only the AUC
    p_value: float  # of the AUCs, by DeLong's paired test
    changes: dict[str, Changes]  # by diagnosis; empty for a rating
    decision: Decision
    cautions: list[str]


def compare(pairs: Pairs) -> Comparison:
    """Measure the differences. Their intervals count each patient once, however many cases and repeats there are."""
    old = pairs.old
    new = pairs.new
    y = new.y
    if new.smaller_class < 2:
        counts = class_counts(y, new.patients)
        message = f"too few cases are in both {pairs.old_name} and {pairs.new_name} to compare them: {counts}"
        raise InputError.single("no_cases", message)
    old_ranks = Placements.of(old.log_odds, y, new.patients)
    new_ranks = Placements.of(new.log_odds, y, new.patients)
    gain = new_ranks - old_ranks
    metrics = {"auc": _difference(old_ranks.auc, new_ranks.auc, gain.auc, Z * gain.standard_error)}
    changes = {}
    if not pairs.is_rating:
        metrics["log_loss"] = _log_loss(old, new)
        metrics["sensitivity"] = _share(old.flagged[:, y], new.flagged[:, y], new.patients[y])
        metrics["specificity"] = _share(~old.flagged[:, ~y], ~new.flagged[:, ~y], new.patients[~y])
        changes = {"malignant": _changes(old, new, y), "benign": _changes(old, new, ~y)}
    if new.smaller_class < FEWEST_IN_A_CLASS:
        decision = _too_few(new)
    elif _could_be_chance(metrics["auc"], pairs.training_patients):
        decision = _too_unstable(metrics["auc"])
    else:
        decision = _decide_on_rating(metrics) if pairs.is_rating else _decide(metrics)
    cautions = pairs.cautions + _cautions(metrics, is_rating=pairs.is_rating)
    return Comparison(pairs, metrics, paired_p_value(gain), changes, decision, cautions)


def _difference(old: float, new: float, centre: float, half_width: float) -> Difference:
    """Make the interval around `centre`, for a metric that lies between 0 and 1."""
    difference = float(new - old)
    low = max(min(centre - half_width, difference), -1)
    high = min(max(centre + half_width, difference), 1)
    return Difference(float(old), float(new), difference, float(low), float(high))


def _log_loss(old: Outcomes, new: Outcomes) -> Difference:
    rises = new.log_losses - old.log_losses
    rise: Estimate = resampled(new.y, new.patients, lambda rows: [rises[rows].mean()])[0]
    return Difference(
        old=float(old.log_losses.mean()),
        new=float(new.log_losses.mean()),
        difference=float(rises.mean()),
        low=rise.low or 0,
        high=rise.high or 0,
    )


def _share(old: Mask, new: Mask, patients: Integers) -> Difference:
    """Compare the shares of cases that are right, given with shape (repeats, n).

    As in Bonett and Price (2012), one patient who improved and one who worsened are added, so the interval has a
    width even if no case changed. A patient's deviations are added up before they are squared.
    """
    _, owners, sizes = np.unique(patients, return_inverse=True, return_counts=True)
    usual = sizes.mean()
    gains = np.append(np.bincount(owners, new.mean(axis=0) - old.mean(axis=0)), [usual, -usual])
    cases = np.append(sizes, [usual, usual])
    centre = gains.sum() / cases.sum()
    standard_error = np.linalg.norm(gains - centre * cases) / cases.sum()
    return _difference(old.mean(), new.mean(), centre, Z * standard_error)


def _changes(old: Outcomes, new: Outcomes, rows: Mask) -> Changes:
    """Count the cases that changed class. A case is malignant if at least half of its repeats say so."""
    before = old.flagged[:, rows].mean(axis=0) >= 0.5
    after = new.flagged[:, rows].mean(axis=0) >= 0.5
    return Changes(now_malignant=int((after & ~before).sum()), now_benign=int((before & ~after).sum()))


def _too_few(new: Outcomes) -> Decision:
    reason = f"There are too few paired cases to decide: {class_counts(new.y, new.patients)}."
    return Decision("UNDECIDED", reason, f"Add cases until each class has at least {FEWEST_IN_A_CLASS} patients.")


def _could_be_chance(auc: Difference, training_patients: int | None) -> bool:
    """Return whether the interval excludes 0, but would not if it allowed for training-set variance."""
    if training_patients is None:
        return False
    half_width = (auc.high - auc.low) / 2
    widening = math.hypot(1, UNSTABLE_PATIENTS / training_patients)
    return (auc.low > 0 or auc.high < 0) and abs(auc.difference) <= widening * half_width


def _too_unstable(auc: Difference) -> Decision:
    reason = f"The AUC differs by {auc}, but training-set variance could explain that with so few training cases."
    return Decision("UNDECIDED", reason, "Change nothing for now, and compare again with more cases.")


def _decide(metrics: dict[str, Difference]) -> Decision:
    auc = metrics["auc"]
    sensitivity = metrics["sensitivity"]
    aucs = f"its AUC is {auc.new:.3f}, against {auc.old:.3f}"
    if auc.high < 0:
        reason = f"The new model separates cancers from benign cases clearly less well: {aucs}."
        return Decision("WORSE", reason, "Keep the old model. Check the new model's training cases and its options.")
    if sensitivity.high < 0:
        ranking = "is clearly higher" if auc.low > 0 else "is not clearly different"
        reason = (
            f"The new model's AUC {ranking}, but it misses clearly more cancers: its sensitivity is "
            f"{sensitivity.new:.3f}, against {sensitivity.old:.3f}."
        )
        step = "Keep the old model. Train the new one with a higher --sensitivity or a lower --threshold, and compare."
        return Decision("UNDECIDED", reason, step)
    if auc.low > 0:
        reason = f"The new model separates cancers from benign cases clearly better: {aucs}."
        return Decision("BETTER", reason, "Read the new model's report and its cautions, and then serve it.")
    reason = f"These cases do not show which model is better: the AUC changed by {auc}."
    step = "Keep the old model unless you have another reason to replace it, and compare again with more cases."
    return Decision("UNDECIDED", reason, step)


def _decide_on_rating(metrics: dict[str, Difference]) -> Decision:
    auc = metrics["auc"]
    aucs = f"its AUC is {auc.new:.3f}, against {auc.old:.3f}"
    if auc.low > 0:
        reason = f"The model separates cancers from benign cases clearly better than the rating does: {aucs}."
        return Decision("BETTER", reason, "Report the difference with its interval, and confirm it at another site.")
    if auc.high < 0:
        reason = f"The model separates cancers from benign cases clearly less well than the rating does: {aucs}."
        return Decision("WORSE", reason, "Do not use the model in place of the rating.")
    reason = f"These cases do not show whether the model or the rating is better: the AUC differs by {auc}."
    return Decision("UNDECIDED", reason, "Report the interval, and do not claim that they are equal. Add cases.")


def _cautions(metrics: dict[str, Difference], *, is_rating: bool) -> list[str]:
    """Name what the verdict, which follows the AUC and the sensitivity, does not show."""
    if is_rating:
        if metrics["auc"].old < 0.5:
            return ["Cancers have the lower ratings. If a low rating is the suspicious one, reverse the scale."]
        return []
    cautions = []
    if metrics["sensitivity"].old == 1 and metrics["specificity"].old == 0:
        cautions.append(
            "The old model classified all these cases as malignant. If that is why they have a diagnosis, the "
            "comparison has verification bias: it cannot show the cancers that the old model missed, and its AUCs "
            "favour the new one. Add the cases that were classified benign before you act on the verdict."
        )
    if metrics["specificity"].high < 0:
        cautions.append("The new model classifies clearly more benign cases as malignant.")
    if metrics["log_loss"].low > 0:
        cautions.append("The new model's probabilities fit these cases clearly less well: its log-loss is higher.")
    return cautions
