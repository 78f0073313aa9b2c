import pytest

from cytorisk.model.card import Estimate
from training.plain_text import ordinal, whole_percent


def test_ordinals_are_spelt_as_in_english():
    assert " ".join(map(ordinal, (2, 3, 6, 11, 13, 21, 112))) == "2nd 3rd 6th 11th 13th 21st 112th"


@pytest.mark.parametrize(
    ("share", "text"), [(1, "100"), (0.9999, "99.9"), (0.996, "99.6"), (0.984, "98"), (0.0001, "0.1"), (0, "0")]
)
def test_a_share_is_rounded_to_all_or_none_only_if_it_is_that(share, text):
    assert whole_percent(share) == text


@pytest.mark.parametrize(
    ("value", "text"), [(1.0, "1.000"), (0.99999, "0.9999"), (0.9996, "0.9996"), (0.9994, "0.999")]
)
def test_an_estimate_below_one_is_not_rounded_to_one(value, text):
    assert str(Estimate(estimate=value, low=0.9, high=1.0)) == f"{text} (0.900 to 1.000)"
