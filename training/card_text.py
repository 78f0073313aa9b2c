"""What a card says of a model's purpose, data and limits. Only WDBC's features are known to describe nuclei."""

import numpy as np

from cytorisk.arrays import Floats, Mask
from cytorisk.errors import counted
from cytorisk.features.feature_set import Kind
from cytorisk.model.card import Adaptation, ClassSummary, Data, LeftOut
from training.data.dataset import Dataset, fingerprint, is_from_wdbc
from training.data.sample import count_patients

WDBC_SOURCE = "Breast Cancer Wisconsin (Diagnostic), by Wolberg, Mangasarian and Street (UCI, CC BY 4.0)"
OWN_SOURCE = "A table supplied by the person who trained this model"
NO_DEVICE = "It is not a certified medical device and does not give a diagnosis."


def describe_data(dataset: Dataset) -> Data:
    sample = dataset.sample
    return Data(
        source=WDBC_SOURCE if is_from_wdbc(sample) else OWN_SOURCE,
        sha256=fingerprint(sample),
        cases=len(sample.y),
        benign=_summarise_class(sample.X, ~sample.y),
        malignant=_summarise_class(sample.X, sample.y),
        patients=count_patients(sample.patients) if sample.has_repeats else None,
        left_out=dataset.left_out if dataset.left_out.total else None,
    )


def intended_use(data: Data, kind: Kind, features: int) -> str:
    measurements = counted(features, "measurement")
    if _are_of_nuclei(data, kind):
        return (
            "Decision support for a clinician who examines a fine-needle aspirate of a breast mass. The model "
            f"estimates the probability that the mass is malignant, from {measurements} of its cell nuclei. "
            f"{NO_DEVICE}"
        )
    return (
        "Decision support for a clinician. The model estimates the probability that a case is malignant, as defined "
        f"by the training labels, from {measurements} chosen by the person who trained it. {NO_DEVICE}"
    )


def limits(data: Data, kind: Kind, adaptation: Adaptation | None = None) -> list[str]:
    share = f"{data.malignant_share:.0%} of the training cases were malignant."
    if adaptation and adaptation.prevalence:
        share = (
            f"The probabilities were adapted to assume that {100 * adaptation.prevalence:.3g}% of cases are malignant."
        )
    correlated = "Many features are" if _are_of_nuclei(data, kind) else "Features may be"
    origin = _rescaled_limits(data, adaptation) if adaptation and adaptation.cases else _trained_limits(data, kind)
    return [
        *origin,
        f"{share} Where cancer is less common, the probabilities are too high, and where it is more common, they are "
        "too low.",
        "A benign classification does not rule out cancer.",
        "The stability interval shows how much a probability changes when the model is retrained on resampled cases. "
        "It is not a confidence interval.",
        f"{correlated} highly correlated, so a selected feature is not necessarily a cause, and another feature could "
        "replace it.",
    ]


def left_out_cautions(left_out: LeftOut) -> list[str]:
    if not left_out.total:
        return []
    return [
        f"The model was made without {counted(left_out.total, 'row')} of the table ({left_out}). If those cases "
        "differ from the others, the reported performance does not apply to similar cases."
    ]


def _are_of_nuclei(data: Data, kind: Kind) -> bool:
    return kind == "wdbc" or data.source == WDBC_SOURCE


def _trained_limits(data: Data, kind: Kind) -> list[str]:
    origin = "one centre" if data.source == WDBC_SOURCE else "one table"
    scale = (
        "The measurements come from a microscope image of an aspirate, not from a mammogram. They must have the same "
        "pixel scale as the training data."
        if _are_of_nuclei(data, kind)
        else "The measurements must be made with the same tool, settings and units as the training data."
    )
    return [
        f"The model was trained and validated on {data.cases:,} cases from {origin}. It has not been tested on "
        "independent data.",
        f"{scale} Otherwise the predictions will be wrong, although they may look plausible. Before use, run cytorisk "
        "evaluate on your own labelled cases.",
    ]


def _rescaled_limits(data: Data, adaptation: Adaptation) -> list[str]:
    return [
        f"The model was trained on {data.cases:,} cases measured elsewhere, and rescaled with the cases of "
        f"{adaptation.cases:,} local patients. Only the scale of each feature was estimated from the local cases.",
        "The measurements must be made in the same way as those local cases. Otherwise the predictions will be wrong, "
        "although they may look plausible. Run cytorisk evaluate as more diagnoses become available.",
    ]


def _summarise_class(X: Floats, rows: Mask) -> ClassSummary:
    """Summarise the values that are not missing. If the class has fewer than two, the mean of all cases stands in."""
    few = (~np.isnan(X[rows])).sum(axis=0) < 2
    values = np.where(few, np.nanmean(X, axis=0), X[rows])
    means = np.nanmean(values, axis=0)
    sds = np.nanstd(values, axis=0, ddof=1)
    return ClassSummary(cases=len(values), means=means.tolist(), sds=sds.tolist())
