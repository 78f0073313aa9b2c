import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from solver.design import weighted_quantiles

LEVELS = [0.0, 0.05, 0.25, 0.5, 0.8, 0.95, 1.0]


@pytest.mark.parametrize("n", [2, 3, 10, 41, 200])
def test_a_weight_counts_as_copies_of_a_row(n):
    rng = np.random.default_rng(n)
    X = rng.standard_t(3, (n, 12))
    X[:, :4] = X[:, :4].round()
    X[1:][rng.random((n - 1, 12)) < 0.2] = np.nan
    counts = rng.poisson(1, (20, n))
    counts[:, 0] += 1  # so that every column keeps a value
    expected = [np.nanquantile(X.repeat(copies, axis=0), LEVELS, axis=0) for copies in counts]
    assert_allclose(weighted_quantiles(X, counts * 1.0, LEVELS), np.stack(expected, axis=1), atol=1e-12)


def test_a_column_with_no_value_among_the_weighted_rows_has_no_quantile():
    X = np.array([[np.nan, 1.0, 4.0], [np.nan, np.nan, 2.0]])
    assert_array_equal(weighted_quantiles(X, np.array([[0.0, 2.0]]), [0.5]), [[[np.nan, np.nan, 2.0]]])
