"""What a card says of a model's purpose, data and limits. Only WDBC's features are known to describe nuclei."""

from cytorisk.errors import counted
from cytorisk.model.card import LeftOut

WDBC_SOURCE = "Breast Cancer Wisconsin (Diagnostic), by Wolberg, Mangasarian and Street (UCI, CC BY 4.0)"
OWN_SOURCE = "A table supplied by whoever trained this model"
NO_DEVICE = "It is not a certified medical device and gives no diagnosis."
OTHER_SHARES = "Where cancer is rarer the probabilities run too high, and where it is commoner too low."
OF_EVERY_MODEL = [
    "A benign classification does not rule out cancer.",
    "The stability interval shows how far an answer moves when the model is retrained on resampled cases. "
    "It is not a confidence interval.",
]


def intended_use(features: int, *, of_nuclei: bool) -> str:
    if of_nuclei:
        return (
            "Decision support for a clinician reading a fine-needle aspirate of a breast mass: the probability that "
            f"it is malignant, from {counted(features, 'measurement')} of its cell nuclei. {NO_DEVICE}"
        )
    return (
        "Decision support for a clinician: the probability that a case is malignant, as the training table's labels "
        f"define that, from {counted(features, 'measurement')} chosen by whoever trained it. {NO_DEVICE}"
    )


def limits(malignant: int, cases: int, *, is_wdbc: bool, of_nuclei: bool) -> list[str]:
    origin = "from one centre" if is_wdbc else "from one table"
    scale = (
        "The measurements come from a microscope image of an aspirate, not from a mammogram, on the training "
        "set-up's pixel scale. Another scale"
        if of_nuclei
        else "The measurements must be made as the training cases' were, with the same tool, settings and units. "
        "Any other way"
    )
    copies = "Many features are" if of_nuclei else "Features may be"
    return [
        f"Trained and validated on {cases:,} cases {origin}. It has not been tested at another site.",
        f"{scale} gives wrong answers that look ordinary: run cytorisk evaluate on your own labelled cases first.",
        f"{malignant / cases:.0%} of the training cases were malignant. {OTHER_SHARES}",
        *OF_EVERY_MODEL,
        f"{copies} near copies of one another, so those selected are not causes, and others would do.",
    ]


def left_out_cautions(left_out: LeftOut) -> list[str]:
    caution = (
        f"Left out {counted(left_out.total, 'row')} of the table: {left_out}. "
        "If those differ from the rest, the figures do not hold for cases like them."
    )
    return [caution] * bool(left_out.total)


def rescaled_limits(parents: list[str], parent_id: str, trained_on: int, tested: str) -> list[str]:
    """A card's first two limits are on where it was tested and on its scale."""
    return [
        f"Trained on {trained_on:,} cases measured elsewhere, and rescaled from model {parent_id} with {tested}. "
        "Only the scale of each feature was learnt here.",
        "The measurements must be made as those local cases' were. Any other way gives wrong answers that look "
        "ordinary: run cytorisk evaluate as more diagnoses come in.",
        *parents[2:],
    ]


def limits_at_prevalence(parents: list[str], prevalence: float) -> list[str]:
    """A card's third limit is on its share of cancers."""
    assumed = (
        f"Its probabilities assume that {100 * prevalence:.3g}% of cases are malignant, as whoever adapted it said."
    )
    return [*parents[:2], f"{assumed} {OTHER_SHARES}", *parents[3:]]
