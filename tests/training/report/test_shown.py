from tests.support import NAMES
from training.report.shown import short_labels


def test_short_names_stay_and_long_ones_stay_apart():
    assert short_labels(NAMES) == NAMES
    labels = short_labels(
        [f"Nucleus: {kind} texture, offset {k} of the stain (mean)" for kind in "AB" for k in range(60)]
    )
    assert (len(set(labels)), max(map(len, labels)) <= 23, labels[0][:6]) == (120, True, "#1 A t")
