import numpy as np
import pytest

from cytorisk.model.file import BUNDLED_MODEL, ModelFile, Ranges
from training.report.summary import equation_digits


@pytest.mark.parametrize("offset", [0, 1e4, 1e8])
def test_the_equation_keeps_enough_digits_where_large_terms_cancel(offset):
    value, coefficient, intercept = offset + 1, np.pi, -np.pi * offset - np.e
    changes = {
        "intercept": intercept,
        "coefficients": [coefficient],
        "training_ranges": Ranges(low=[offset - 1.0], high=[value + 0.0]),
    }
    digits = equation_digits(ModelFile.model_validate_json(BUNDLED_MODEL.read_bytes()).model_copy(update=changes))
    printed = float(f"{intercept:.{digits}g}") + float(f"{coefficient:.{digits}g}") * value
    assert printed == pytest.approx(np.pi - np.e, abs=1e-5)
