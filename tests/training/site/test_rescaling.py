import pytest
from pydantic import ValidationError

from cytorisk.model.file import BUNDLED_MODEL, read_model_file
from training.site.rescaling import changed

MODEL = read_model_file(BUNDLED_MODEL)


def test_only_the_named_field_changes():
    assert changed(MODEL, threshold=0.25).model_dump() == MODEL.model_dump() | {"threshold": 0.25}


def test_a_misspelt_field_is_refused():
    with pytest.raises(TypeError, match="ModelFile has no field treshold"):
        changed(MODEL, treshold=0.25)


def test_a_change_that_would_make_the_file_unreadable_is_refused():
    with pytest.raises(ValidationError, match="one for each of its 30 features"):
        changed(MODEL, coefficients=[1.0])
