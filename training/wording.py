"""What the model card says in words. The summary, the report and `GET /model` all show these."""

import math

from cytorisk.card import Performance
from training.selection import Line
from training.settings import Settings
from training.threshold import RISK, safe_rank, supported_sensitivity

# Just above chance, so that a lucky draw of meaningless labels does not pass.
USEFUL_AUC = 0.55
WDBC_SOURCE = "Breast Cancer Wisconsin (Diagnostic), by Wolberg, Mangasarian and Street (UCI, CC BY 4.0)"
OWN_SOURCE = "A table supplied by whoever trained this model"
INTENDED_USE = (
    "Decision support for a clinician reading a fine-needle aspirate of a breast mass: the probability that it is "
    "malignant, from 30 measurements of its cell nuclei. It is not a certified medical device and gives no diagnosis."
)


def limits(malignant: int, cases: int, *, is_wdbc: bool) -> list[str]:
    origin = "from one centre" if is_wdbc else "from one table"
    return [
        f"Trained and validated on {cases:,} cases {origin}. It has not been tested at another site.",
        "The measurements come from a microscope image of an aspirate, not from a mammogram, on the training "
        "set-up's pixel scale. Another scale gives wrong answers that look ordinary: run cytorisk evaluate on "
        "your own labelled cases first.",
        f"{malignant / cases:.0%} of the training cases were malignant. Where cancer is rarer the probabilities "
        "run too high, and where it is commoner too low.",
        "A benign classification does not rule out cancer.",
        "The stability interval shows how far an answer moves when the model is retrained on resampled cases. "
        "It is not a confidence interval.",
        "Many features are near copies of one another, so those selected are not causes, and others would do.",
    ]


def is_no_use(performance: Performance, coefficients: list[float]) -> bool:
    return (performance.auc.low or 0) < USEFUL_AUC or not any(coefficients)


def cautions(performance: Performance, line: Line, cancers: int, settings: Settings) -> list[str]:
    found = []
    if is_no_use(performance, line.coefficients.tolist()):
        found.append(
            f"This model is no use: with an AUC of {performance.auc} and {(line.coefficients != 0).sum()} active "
            "features, it cannot be told from chance. Do not serve it."
        )
    if settings.threshold is None and not safe_rank(cancers, settings.sensitivity):
        needed = math.ceil(math.log(RISK) / math.log(settings.sensitivity))
        found.append(
            f"{cancers} cancers can support a sensitivity of only {supported_sensitivity(cancers):.3f}; "
            f"{settings.sensitivity:g} needs at least {needed}."
        )
    if line.refitted:
        found.append(
            "The coefficients are an unpenalised refit, which makes probabilities too extreme: on WDBC it "
            "multiplies the log-loss in nested cross-validation by about 2.5."
        )
    elif settings.refit:
        found.append(
            "The selected features separate the classes, so the unpenalised refit has no maximum. "
            "The penalised coefficients are served instead."
        )
    return found


def threshold_reason(cancers: int, settings: Settings) -> str:
    if settings.threshold is not None:
        return "Set by hand with --threshold, so it promises no particular sensitivity."
    rank = safe_rank(cancers, settings.sensitivity)
    target = settings.sensitivity if rank else supported_sensitivity(cancers)
    score = f"score number {rank} from the lowest" if rank > 1 else "the lowest score"
    return (
        f"Chosen so that, with about {1 - RISK:.0%} confidence, the sensitivity is at least {target:.3g}: it is "
        f"{score} among the {cancers:,} cancers' out-of-fold scores, averaged over the repeats. The guarantee is "
        "approximate, because those scores come from the folds' models and not from the final one."
    )


def validation_method(tested: int, settings: Settings) -> str:
    if settings.test_fraction is None:
        method = f"Nested cross-validation ({settings.repeats} x {settings.folds} folds) on {tested:,} cases"
    else:
        method = f"A stratified hold-out of {tested:,} cases, after which the model was refitted on all rows"
    return f"{method}. Every step, the choice of threshold too, was redone without the cases being scored."
