"""Which features a report has room for."""

import numpy as np

from cytorisk.arrays import Mask
from cytorisk.model.coefficients import describe_coefficients
from cytorisk.model.file import ModelFile

MOST_SHOWN = 30


def shown_features(model: ModelFile) -> Mask:
    """The strongest in the model, and then those that the bootstrap fits kept most often."""
    rows = describe_coefficients(model).coefficients
    ranked = sorted(range(len(rows)), key=lambda j: (-abs(rows[j].standardized), -(rows[j].selection_frequency or 0)))
    return np.isin(np.arange(len(rows)), ranked[:MOST_SHOWN])
