import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from solver import fit_newton
from solver.design import build_design
from solver.separation import find_separation
from tests.support import NAMES, ROOT, X, Y, reference

GLM = reference("glm.json")
COLUMNS = {name: [NAMES.index(term) for term in list(fit["coefficients"])[1:]] for name, fit in GLM.items()}
COLUMNS["all30"] = list(range(30))
TEN = X[:, COLUMNS["liu10"]]


@pytest.mark.parametrize("name", GLM)
def test_fit_matches_r(name):
    fit, terms = fit_newton(X[:, COLUMNS[name]], Y), pd.DataFrame(GLM[name]["coefficients"]).T
    assert fit.converged
    assert not fit.separated
    assert_allclose([fit.intercept, *fit.coefficients], terms.estimate, rtol=1e-7)
    assert_allclose([fit.intercept_standard_error, *fit.standard_errors], terms.std_error, rtol=1e-7)
    assert fit.log_likelihood == pytest.approx(GLM[name]["log_likelihood"], abs=1e-10)


@pytest.mark.parametrize("case", reference("separation.csv").to_dict("records"), ids="{0[rows]}-{0[features]}".format)
def test_separation_matches_the_reference(case):
    splits = pd.read_csv(ROOT / "training/papers/data/splits.csv")
    rows = slice(None) if case["rows"] == "all" else splits[case["rows"].replace("train", "split")] == "train"
    A, y = X[rows][:, COLUMNS[case["features"]]], Y[rows]
    fit, design = fit_newton(A, y), build_design(A, y, None)
    assert fit.separation == case["separation"]
    assert fit.converged == (case["separation"] == "none") == np.isfinite(fit.standard_errors).all()
    assert find_separation(design.Z, design.y).margin == pytest.approx(case["margin"], rel=2e-3)


@pytest.mark.parametrize(("last", "kind"), [(1.999, "complete"), (2, "quasi-complete"), (2.001, "none")])
@pytest.mark.parametrize("copies", [1, 900])
def test_one_case_decides_the_kind_of_separation(last, kind, copies):
    fit = fit_newton(np.array([[0, 1, 2, 3] * copies + [last]]).T, [0, 0, 1, 1] * copies + [0])
    assert fit.separation == kind
    assert fit.separated == (kind != "none") != fit.converged


@given(counts=st.lists(st.sampled_from([1, 3, 20, 1000, 100_000]), min_size=4, max_size=4))
@example(counts=[100_000, 10, 1, 20])
def test_the_maximum_is_found_where_plain_newton_overshoots(counts):
    """With one 0/1 column the maximum is the two groups' log-odds."""
    fit = fit_newton([[0], [0], [1], [1]], [0, 1, 0, 1], weights=counts)
    log_odds = np.log([counts[1] / counts[0], counts[3] / counts[2]])
    assert fit.converged
    assert_allclose([fit.intercept, fit.intercept + fit.coefficients[0]], log_odds, atol=1e-6, rtol=0)


def test_weights_count_as_copies():
    counts = np.random.default_rng(0).integers(1, 4, len(Y))
    weighted, repeated = fit_newton(TEN, Y, weights=counts), fit_newton(TEN.repeat(counts, axis=0), Y.repeat(counts))
    assert_allclose(weighted.coefficients, repeated.coefficients, rtol=1e-8)
    assert_allclose(weighted.standard_errors, repeated.standard_errors, rtol=1e-8)


def test_constant_and_dependent_columns_have_no_standard_error():
    plain, fit = fit_newton(TEN, Y), fit_newton(np.column_stack([TEN, TEN[:, 0], np.full(len(Y), 0.1)]), Y)
    assert fit.converged
    assert fit.coefficients[11] == 0
    assert fit.coefficients[0] + fit.coefficients[10] == pytest.approx(plain.coefficients[0])
    assert np.flatnonzero(np.isnan(fit.standard_errors)).tolist() == [0, 10, 11]


def test_no_columns_gives_the_log_odds_of_the_event_rate():
    assert fit_newton(X[:, :0], Y).intercept == pytest.approx(np.log(212 / 357))


@pytest.mark.parametrize("seed", [52, 78])
def test_many_rows_sorted_by_label_do_not_defeat_the_check_for_separation(seed):
    rng, y = np.random.default_rng(seed), np.arange(30_000) < 11_000
    scores = np.where(y, rng.gamma(3, 4, len(y)) - 2, rng.normal(-6, 2.5, len(y)))
    assert fit_newton(scores[:, None], y).converged
