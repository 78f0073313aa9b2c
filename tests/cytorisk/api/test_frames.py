"""Data frames of each library, through a loaded model and through the client."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import cytorisk
from cytorisk.api.predictor import ROWS_AT_ONCE
from tests.servers import Server
from tests.support import NAMES, X, expected, write_own_model

LIBRARIES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}
REQUIRED = {"b": X[:3, 27].tolist(), "d": X[:3, 29].tolist()}


@pytest.fixture(scope="module")
def sparse(tmp_path_factory):
    path = tmp_path_factory.mktemp("sparse") / "model.json"
    fields = {"format_version": 3, "coefficients": [0.0, 20.0, 0.0, 30.0], "required_features": ["b", "d"]}
    write_own_model(path, "abcd", **fields)
    with Server(model=path) as server, cytorisk.Client(server.url) as client:
        yield cytorisk.load_model(path), client


def scored_alike(model, client, frame):
    """The model reads arrays and the service reads JSON, so each checks the other."""
    results = model.predict_frame(frame)
    pd.testing.assert_frame_equal(results, client.predict_frame(frame), check_exact=True)
    return results


def assert_scored_without_optional_features(results):
    eta = -7 + 20 * X[:3, 27] + 30 * X[:3, 29]
    assert results.malignancy_probability.tolist() == pytest.approx(1 / (1 + np.exp(-eta)))
    assert results.interval_low.isna().all()
    assert results.warnings.str.endswith("[no_interval]").all()


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    "optional", [{}, {"a": [np.nan, None, np.inf], "c": [None] * 3}, {"a": ["NA", "", None], "c": [1, None, 0]}]
)
def test_optional_columns_may_be_absent_or_have_gaps(sparse, library, optional):
    assert_scored_without_optional_features(scored_alike(*sparse, LIBRARIES[library](REQUIRED | optional)))


@pytest.mark.parametrize("dtype", ["Float64", "Int64", "string", "object", "double[pyarrow]"])
def test_an_optional_column_may_hold_pandas_na(sparse, dtype):
    frame = pd.DataFrame(REQUIRED | {"a": pd.array([pd.NA, 1, pd.NA], dtype)})
    assert_scored_without_optional_features(scored_alike(*sparse, frame))


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    ("column", "refused"),
    [
        ({"b": [0.1, None, np.inf]}, [False, True, True]),
        ({"b": [np.nan, 0.1, 1e9]}, [True, False, True]),
        ({"b": [0, None, 1]}, [False, True, False]),
        ({"b": ["0.1", "0,1 mm", None]}, [False, True, True]),
        ({"b": [Decimal("0.1"), None, Decimal("0.2")]}, [False, True, False]),
        ({"a": [True, None, False]}, [True, False, True]),
        ({"a": ["high", "0.2", "NA"]}, [True, False, False]),
        ({"id": ["x" * 999, "case", "Total"]}, [True, False, True]),
    ],
)
def test_every_kind_of_column_is_checked_as_the_service_checks_it(sparse, library, column, refused):
    results = scored_alike(*sparse, LIBRARIES[library](REQUIRED | column))
    assert (results.error != "").tolist() == results.classification.isna().tolist() == refused


def test_a_long_frame_keeps_each_result_in_its_row():
    values = np.resize(X, (2 * ROWS_AT_ONCE + 1, 30))
    frame = pd.DataFrame(values, [f"case {row}" for row in range(len(values))], NAMES, copy=True)
    frame.iloc[ROWS_AT_ONCE + 5, 3] = np.nan
    results = cytorisk.load_model().predict_frame(frame.rename({"case 1": "mean"}))
    refused = [1, ROWS_AT_ONCE + 5]
    assert np.flatnonzero(results.error != "").tolist() == refused
    assert np.delete(results.malignancy_probability, refused) == pytest.approx(np.delete(expected(values), refused))
