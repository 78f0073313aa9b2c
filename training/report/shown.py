"""Which features a report has room for, how many digits its equation needs, and what it has to leave out."""

import math

import numpy as np

from cytorisk.arrays import Mask
from cytorisk.model.coefficients import describe_coefficients
from cytorisk.model.file import ModelFile
from training.validation.nested import MOST_FULL_FEATURES

MOST_SHOWN = 30
LOG_ODDS_DECIMALS, FLOAT_DIGITS = 5, 17


def shown_features(model: ModelFile) -> Mask:
    """The strongest in the model, and then those that the bootstrap fits kept most often."""
    rows = describe_coefficients(model).coefficients
    ranked = sorted(range(len(rows)), key=lambda j: (-abs(rows[j].standardized), -(rows[j].selection_frequency or 0)))
    return np.isin(np.arange(len(rows)), ranked[:MOST_SHOWN])


def note_on_full_model(model: ModelFile) -> str:
    """Empty unless training tried the comparison and had to leave it out."""
    if model.full_model or len(model.features) > MOST_FULL_FEATURES:
        return ""
    return (
        "Note: the comparison with an unpenalised model of all the features could not be computed, and is left out. "
        "This does not affect the model or its validation."
    )


def equation_digits(model: ModelFile) -> int:
    """Significant digits that keep the log-odds accurate over the training range, even where large terms cancel."""
    largest = np.abs([model.training_ranges.low, model.training_ranges.high]).max(axis=0)
    total = max(abs(model.intercept) + float(np.abs(model.coefficients) @ largest), 1)
    return min(math.ceil(math.log10(total)) + 1 + LOG_ODDS_DECIMALS, FLOAT_DIGITS)
