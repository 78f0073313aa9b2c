import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from solver import ConvergenceWarning, fit_path, lambda_grid
from solver.kernels.loss import exp_negative, log1p_unit
from tests.support import X, Y, reference

WEIGHTED = {
    "weights": reference("glmnet_row_inputs.csv").weight.to_numpy(),
    "penalty_factors": reference("glmnet_penalty_factors.csv").penalty_factor.to_numpy(),
}
RECIPES = {"lasso": {}, "enet": {"alpha": 0.5}, "weighted": WEIGHTED}
GRID = np.geomspace(0.3, 1e-3, 12)


def probabilities(path, A):
    return expit(path.intercepts + np.asarray(A, float) @ path.coefficients.T)


def kkt(path, A, y, alpha=1.0, weights=None, penalty_factors=None, standardize=True):
    """The worst violation at each lambda, from the definition of the objective."""
    w = np.ones(len(y)) if weights is None else weights
    w = w / w.sum()
    v = np.ones(A.shape[1]) if penalty_factors is None else penalty_factors
    v = v * len(v) / v.sum()
    centred = A - w @ A
    sd = np.sqrt(w @ centred**2)
    unit = sd if standardize else 1
    errors = w[:, None] * (y[:, None] - probabilities(path, A))
    c, penalty = path.coefficients * unit, path.lambdas[:, None] * v
    score = errors.T @ centred / unit - penalty * (1 - alpha) * c
    violation = np.where(c == 0, np.abs(score) - penalty * alpha, np.abs(score - penalty * alpha * np.sign(c)))
    return np.maximum((violation * unit / sd).max(axis=1), np.abs(errors.sum(axis=0)))


def random_problem(seed, n, p, shared=1.0, strength=1.0):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, p)) + shared * rng.normal(size=(n, 1))
    y = rng.random(n) < expit(strength * A[:, 0])
    y[:2] = True, False
    return A, y


@pytest.mark.parametrize("name", RECIPES)
def test_path_matches_glmnet(name):
    glmnet = reference(f"glmnet_{name}_path.csv").to_numpy()
    assert (glmnet[-1, 2:] != 0).sum() > 20
    path = fit_path(X, Y, **RECIPES[name])
    assert_allclose(path.lambdas, glmnet[:, 0], rtol=1e-10)
    assert_allclose(probabilities(path, X), expit(glmnet[:, 1] + X @ glmnet[:, 2:].T), atol=1e-4, rtol=0)
    assert ((path.coefficients != 0) == (glmnet[:, 2:] != 0)).all()
    assert path.converged.all()
    residuals = kkt(path, X, Y, **RECIPES[name])
    assert residuals.max() < 1.001e-8
    assert_allclose(path.kkt_residuals, residuals, atol=1e-12)


@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(st.sampled_from([5, 30, 200, 2500]), st.sampled_from([1, 3, 40])) | st.just((40, 300)),
    shared=st.sampled_from([0, 1, 100]),
    strength=st.sampled_from([0, 1, 50]),
    alpha=st.sampled_from([0, 0.3, 1]),
    standardize=st.booleans(),
)
def test_any_problem_meets_the_kkt_conditions(seed, shape, shared, strength, alpha, standardize):
    A, y = random_problem(seed, *shape, shared, strength)
    rng = np.random.default_rng(seed)
    options = {"weights": rng.exponential(size=len(y)), "penalty_factors": rng.uniform(0.2, 3, shape[1])}
    options |= {"alpha": alpha, "standardize": standardize}
    assert kkt(fit_path(A, y, **options), A, y, **options).max() < 1.001e-8


def test_every_requested_lambda_comes_back_in_the_order_asked():
    asked = [0.01, 5.0, 1e-5, 0.01, 0.2]
    path = fit_path(X, Y, lambdas=asked)
    assert path.lambdas.tolist() == asked
    assert kkt(path, X, Y).max() < 1.001e-8


def test_running_out_of_iterations_warns_and_flags_each_lambda():
    with pytest.warns(ConvergenceWarning, match="1 of 2 lambdas"):
        path = fit_path(X, Y, lambdas=[1.0, 1e-4], max_iterations=2)
    assert path.converged.tolist() == [True, False]
    assert_allclose(path.kkt_residuals, kkt(path, X, Y), atol=1e-12)


@pytest.mark.parametrize("rate", [0.02, 0.001])
@pytest.mark.parametrize("lambdas", [None, np.geomspace(0.1, 1e-6, 5), [1e-6]])
def test_rare_events_converge_to_the_event_rate(rate, lambdas):
    A, _ = random_problem(1, 5000, 8)
    score = A[:, 0] + np.random.default_rng(2).normal(size=5000)
    y = score > np.quantile(score, 1 - rate)
    path = fit_path(A, y, lambdas=lambdas)
    assert kkt(path, A, y).max() < 1.001e-8
    assert_allclose(probabilities(path, A).mean(axis=0), rate, atol=1.001e-8, rtol=0)


@pytest.mark.parametrize("lambdas", [np.geomspace(0.3, 1e-6, 5), [1e-6]])
def test_separable_data_stay_finite_on_a_coarse_grid_and_from_cold(lambdas):
    path = fit_path(X, Y, lambdas=lambdas)
    assert np.isfinite(path.coefficients).all()
    assert kkt(path, X, Y).max() < 1.001e-8


def test_lambda_zero_on_separable_data_is_not_called_converged():
    with pytest.warns(ConvergenceWarning, match="separated"):
        assert fit_path([[0], [1], [2], [3]], [0, 0, 1, 1], lambdas=[0.1, 0]).converged.tolist() == [True, False]


@given(seed=st.integers(0, 2**32), alpha=st.floats(1e-4, 1))
def test_all_coefficients_are_zero_at_lambda_max_and_not_just_below(seed, alpha):
    options = {"weights": np.random.default_rng(seed).exponential(size=len(Y)), "alpha": alpha}
    top = lambda_grid(X, Y, **options)[0]
    at, below = fit_path(X, Y, lambdas=[top, top * (1 - 1e-6)], **options).coefficients
    assert not at.any()
    assert below.any()


@pytest.mark.parametrize("column", [[1, -1, 1, -1], [0.1] * 4])
def test_lambda_max_of_zero_gives_the_null_model(column):
    path = fit_path(np.array([column]).T, [0, 0, 1, 1])
    assert not path.coefficients.any()
    assert_allclose(path.intercepts, 0, atol=1e-15)


@pytest.mark.parametrize("standardize", [True, False])
def test_a_constant_column_gets_exactly_zero(standardize):
    path = fit_path(np.column_stack([X, np.full(len(Y), 0.1)]), Y, standardize=standardize, alpha=0.5)
    assert not path.coefficients[:, -1].any()
    assert path.coefficients[-1].any()


@pytest.mark.parametrize("factor", [1e-12, 1e-200, 1e200])
def test_a_columns_unit_changes_no_prediction(factor):
    scaled = X * np.where(np.arange(30) == 20, factor, 1)
    assert_allclose(probabilities(fit_path(scaled, Y), scaled), probabilities(fit_path(X, Y), X), atol=1e-5)


@given(order=st.permutations(range(30)))
def test_permuting_columns_changes_nothing(order):
    plain, permuted = fit_path(X, Y, lambdas=GRID), fit_path(X[:, order], Y, lambdas=GRID)
    assert_allclose(permuted.coefficients, plain.coefficients[:, order], rtol=1e-3, atol=1e-6)


def test_a_duplicated_column_keeps_the_predictions_and_the_summed_coefficient():
    doubled = np.column_stack([X, X[:, 21]])
    plain, path = fit_path(X, Y, lambdas=GRID), fit_path(doubled, Y, lambdas=GRID)
    assert plain.coefficients[-1, 21] > 0.1
    assert_allclose(path.coefficients[:, [21, 30]].sum(axis=1), plain.coefficients[:, 21], atol=1e-5)
    assert_allclose(probabilities(path, doubled), probabilities(plain, X), atol=1e-5)


def test_integer_weights_equal_repeated_rows():
    counts = np.random.default_rng(0).integers(4, size=len(Y))
    weighted, repeated = fit_path(X, Y, weights=counts), fit_path(X.repeat(counts, axis=0), Y.repeat(counts))
    assert_allclose(weighted.lambdas, repeated.lambdas, rtol=1e-12)
    assert_allclose(probabilities(weighted, X), probabilities(repeated, X), atol=1e-5)


@pytest.mark.parametrize(
    "convert", [np.float32, np.int64, np.asfortranarray, np.ndarray.tolist, lambda A: A.repeat(2, axis=1)[:, ::2]]
)
def test_any_array_type_gives_the_same_answer(convert):
    whole = np.round(X * 1000)
    whole.flags.writeable = False
    assert (fit_path(convert(whole), Y).coefficients == fit_path(whole, Y).coefficients).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.ones(569)}, "one class"),
        ({"weights": Y * 1.0}, "one class"),
        ({"y": Y + 1}, "only 0 and 1"),
        ({"y": Y[1:]}, "shape"),
        ({"X": np.where(X == 0, np.nan, X)}, "NaN"),
        ({"X": np.where(X == 0, np.inf, X)}, "infinity"),
        ({"X": X * 1e200, "standardize": False}, "rescale"),
        ({"weights": -np.ones(569)}, "negative"),
        ({"lambdas": [-1]}, "negative"),
        ({"lambdas": []}, "non-empty"),
        ({"alpha": np.nan}, "between 0 and 1"),
        ({"penalty_factors": np.zeros(30)}, "fit_newton"),
        ({"X": np.column_stack([Y, X[:, 0]]), "penalty_factors": [0, 1]}, "separate"),
    ],
)
def test_bad_input_is_a_clear_error(changes, message):
    with pytest.raises(ValueError, match=message):
        fit_path(**{"X": X, "y": Y} | changes)


def test_results_are_frozen():
    with pytest.raises(ValueError, match="read-only"):
        fit_path(X, Y, lambdas=[0.1]).coefficients[0, 0] = 1


def test_the_series_agree_with_numpy():
    x, unit = np.geomspace(1e-18, 699, 2000), np.geomspace(1e-300, 1, 2000) ** 0.02
    assert_allclose([exp_negative(value) for value in x], np.exp(-x), rtol=2e-13)
    assert_allclose([log1p_unit(value) for value in unit], np.log1p(unit), rtol=1e-15)
