"""A table gives the same cases whatever its block size, and a frame the same in training and in scoring."""

import io
import sys
import tracemalloc
from unittest.mock import patch

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import cytorisk
from cytorisk.features.feature_set import own_features
from cytorisk.reading.tables import text
from cytorisk.reading.tables.columns import Cells
from tests.servers import Server
from tests.support import NAMES, X, as_text, expected, table_parts
from tests.training_runs import train_frame
from training.data.dataset import read_dataset
from training.data.options import ColumnOptions

FEATURES = own_features(["size", "age"])
# The first 100 rows are always read together.
START = [[f"c{k}", "1.5", "50"] for k in range(110)]


def errors_of(rows, block, key="id"):
    with patch.object(text, "BLOCK_CHARACTERS", block):
        parts, _ = table_parts(io.BytesIO(as_text([[key, "size", "age"], *START, *rows]).encode()), FEATURES)
    return [issue.message for _, cases in parts for row in sorted(cases.errors) for issue in cases.errors[row]]


def test_a_case_named_max_at_the_end_of_a_block_is_scored():
    assert errors_of([["Max", "2", "60"], ["Ann", "2", "60"]], block=1) == []
    assert errors_of([["Ann", "2", "60"], ["Max", "2", "60"]], block=1) == [
        "row 113: 'Max' marks a summary of other rows, not a case; remove the row, or change its id"
    ]


@settings(max_examples=40)
@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from(["Ann", "Max", "Min", "average", "Total", "", 'a "b"']),
            st.sampled_from(["2", "2", " 2.5", "", "size", "1,5"]),
            st.just("60"),
        ),
        max_size=8,
    ),
    block=st.integers(1, 40),
    key=st.sampled_from(["id", "grade"]),
)
@example(rows=[("average", "2", "60")] * 2, block=1, key="grade")
@example(rows=[("Min", "2", "60"), ("Max", "2", "60"), ("Ann", "2", "60")], block=1, key="id")
def test_the_block_size_never_changes_a_result(rows, block, key):
    assert errors_of(rows, block, key) == errors_of(rows, 2**18, key)


@given(st.lists(st.text("a\0é ", max_size=2), max_size=12))
def test_a_packed_column_gives_back_its_cells(cells):
    with patch("cytorisk.reading.tables.columns.CELLS_IN_A_PIECE", 5):
        packed = Cells.of(cells)
    assert list(packed) == cells
    for part in (slice(7), slice(-2), slice(3, 9, 2), slice(None, None, -1)):
        assert packed[part] == cells[part]
    assert [packed[k] for k in range(len(packed))] == cells


@pytest.mark.usefixtures("slow")
def test_a_training_table_is_read_in_less_memory_than_a_string_for_each_cell_would_take():
    values = np.random.default_rng(0).normal(10, 2, (3000, 100)).round(4)
    table = pd.DataFrame(values).add_prefix("f").assign(diagnosis=["M", "B"] * 1500)
    file = io.BytesIO(table.to_csv(index=False).encode())
    tracemalloc.start()
    try:
        dataset = read_dataset(file, ColumnOptions(features=("*",)))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert np.array_equal(dataset.sample.X, values)
    assert peak < values.size * sys.getsizeof("10.1234")


@pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning")
@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_a_frame_with_decimal_commas_trains_and_scores_as_its_numbers_do(library, tmp_path):
    rng = np.random.default_rng(0)
    y = np.arange(120) % 2
    numbers = {
        "size": rng.normal(10 + y).round(2),
        "age": rng.normal(50 + 9 * y, 9),
        "lens": 1.5 + y * rng.integers(0, 2, 120),
    }
    commas = {name: [str(value).replace(".", ",") for value in numbers[name]] for name in ("size", "lens")}
    labels = {"diagnosis": ["BM"[k] for k in y]}
    plain = library(numbers | labels)
    typed = library(numbers | commas | labels)
    model = train_frame(typed, categories="lens", out=tmp_path)
    assert model.model_id == train_frame(plain, categories="lens").model_id
    with Server(model=tmp_path / "model.json") as server, cytorisk.Client(server.url) as client:
        for predictor in (model, client):
            pd.testing.assert_frame_equal(predictor.predict_frame(typed), model.predict_frame(plain))
    doubtful = library({"size": ["9,5", "10,5", "1.100"], "age": [50] * 3, "lens": ["1,5"] * 3})
    assert model.predict_frame(doubtful).error.str.contains("ambiguous_number").tolist() == [False, False, True]


def test_a_frames_areas_may_have_thousands_marks_as_a_tables_may():
    frame = pd.DataFrame(X[:1], columns=NAMES).assign(area_mean="1,001", area_worst="2,019")
    assert cytorisk.load_model().predict_frame(frame).malignancy_probability[0] == pytest.approx(expected(X[0]))
