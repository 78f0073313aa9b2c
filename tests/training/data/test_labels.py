import io

import numpy as np
import pytest

from cytorisk import InputError
from cytorisk.messages import named_as_flags
from tests.support import LETTERS, X, Y, as_text, table_rows
from tests.training.data.tables import cautions
from training.data.dataset import load_wdbc, read_dataset
from training.data.options import ColumnOptions

A, TRUTH, M_B = X[:120], Y[:120], LETTERS[:120]


def read(rows, label=None, malignant=None):
    options = ColumnOptions(label=label, malignant=(malignant,) if malignant else ())
    with named_as_flags():
        return read_dataset(io.BytesIO(as_text(rows).encode()), options)


def coded(malignant, benign):
    return np.where(TRUTH, malignant, benign)


def test_the_bundled_data_are_scikit_learns_with_the_labels_turned_round():
    wdbc = load_wdbc()
    assert (wdbc.X == X).all()
    assert (wdbc.y == Y).all()


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"diagnosis": M_B}, {}),
        ({"anything": coded(" MALIGNANT", "b")}, {}),
        ({"diagnosis": coded("malignant", "benign"), "diagnosis_malignant": coded(1, 0)}, {}),
        ({"target": coded("0.0", "1.0")}, {"malignant": "0"}),
        ({"class": coded("1.000e+00", "2.000e+00")}, {"malignant": "1"}),
        ({"diagnosis": coded("cancer", "benign")}, {"malignant": "cancer"}),
        ({"Class": coded(2, 1)}, {"malignant": "2"}),
        ({"Befund": coded("Maligne", "benigne")}, {"label": "befund", "malignant": "maligne"}),
    ],
)
def test_labels_are_read(columns, options):
    assert (read(table_rows(A, **columns), **options).sample.y == TRUTH).all()


def test_labels_are_found_without_a_header():
    uci = table_rows(A, id=range(120), diagnosis=M_B)[1:]
    sklearn = [[120, 30, "malignant", "benign"], *([*row, int(not y)] for row, y in zip(A, TRUTH, strict=True))]
    assert (read(uci).sample.y == TRUTH).all()
    assert (read(sklearn, malignant="0").sample.y == TRUTH).all()


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"diagnosis": coded(0, 1)}, {}, "--malignant 0 looks right"),
        ({"diagnosis": coded(1, 0)}, {}, "--malignant 1 looks right"),
        ({"diagnosis": coded(0, 1)}, {"malignant": "1"}, "inverted"),
        ({"diagnosis": coded("B", "M")}, {}, "inverted"),
        ({"diagnosis": coded("B", "M")}, {"malignant": "B"}, "means benign"),
        ({"diagnosis": coded(1, 0)}, {"malignant": "4"}, "'4' is not in 'diagnosis'"),
        ({"diagnosis": ["M"] * 120}, {}, "only one class"),
        ({"diagnosis": [""] * 120}, {}, "the column 'diagnosis' is empty"),
        ({"diagnosis": range(120)}, {}, "does not contain two classes"),
        ({"ward": coded(1, 0)}, {}, "--label .*'ward'"),
        ({"diagnosis": M_B}, {"label": "result"}, "--label 'result': no column has that name"),
        ({"first": M_B, "second": np.roll(M_B, 1)}, {}, "'first' and 'second' could each be"),
    ],
)
def test_doubtful_labels_are_refused(columns, options, message):
    with pytest.raises(InputError, match=message):
        read(table_rows(A, **columns), **options)


def test_bad_rows_are_all_listed_and_none_is_dropped():
    rows = table_rows(A, diagnosis=M_B)
    rows[3][0], rows[5][4], rows[9][0] = "", "", "X"
    with pytest.raises(InputError, match="3 invalid rows") as refusal:
        read(rows).refuse_bad_rows()
    places = [issue.message.split(":")[0] for issue in refusal.value.errors]
    assert places == ["row 4, 'diagnosis'", "row 6, area_mean", "row 10, 'diagnosis'"]


def test_copied_rows_are_warned_of_and_a_repeated_id_is_one_patient():
    rows = table_rows(A, id=[f"patient{k}" for k in range(120)], diagnosis=M_B)
    assert read(rows).cautions == []
    rows[7][0], rows[9][2:] = rows[2][0], rows[1][2:]
    dataset = read(rows)
    assert list(cautions(dataset)) == ["duplicate_rows"]
    assert "row 10 repeats row 2" in dataset.cautions[0]
    assert dataset.sample.patients[6] == dataset.sample.patients[1]
    assert len(set(dataset.sample.patients)) == 119


def test_a_missing_or_pending_diagnosis_is_never_the_benign_class():
    rows = np.arange(120) % 5 < 3
    dataset = read(table_rows(A, diagnosis=np.where(rows, "NA", coded(1, 0))), malignant="1")
    assert list(dataset.sample.y) == list(TRUTH[~rows])
    assert dataset.refused.unlabelled == 72
    with pytest.raises(InputError, match="'pending' is not benign"):
        read(table_rows(A, diagnosis=coded("1", "pending")), malignant="1")


def test_a_lone_column_named_like_our_predictions_draws_a_caution_unless_it_is_named():
    rows = table_rows(A, classification=coded("malignant", "benign"))
    assert "--label classification" in cautions(read(rows))["label_column"]
    assert cautions(read(rows, label="classification")) == {}
