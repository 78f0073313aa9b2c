"""What a card says of a model's purpose, data and limits."""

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
