"""`l1_ratio`, `standardize` and `offset`, against problems that are rewritten without them."""

import numpy as np
import pytest
from held_out import COUNTS, LABELS, OFFSET, TASKS, TERMS, WEIGHTS, A, B, M, N
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fpa

pytestmark = pytest.mark.filterwarnings("error")

every_loss = pytest.mark.parametrize(
    ("loss", "b"), [("squared", B), ("logistic", LABELS), ("poisson", COUNTS)]
)
both_methods = pytest.mark.parametrize("method", ["auto", "paper"])


def solve(design, b, c, loss="squared", **options):
    result = fpa.LinearSolver(design, b, c, loss, **{"tol": 1e-11} | options).run()
    assert result.converged
    return result


def assert_same(result, expected, scale=1):
    assert result.objective == pytest.approx(expected.objective, rel=1e-9)
    assert_allclose(result.x * scale, expected.x, atol=1e-4)
    assert_allclose(result.intercept, expected.intercept, atol=1e-4)


@every_loss
@both_methods
@pytest.mark.parametrize("ratio", [0, 0.3])
def test_l1_ratio_splits_c_between_the_two_penalties(loss, b, method, ratio):
    result = solve(A, b, 6, loss, l1_ratio=ratio, fit_intercept=True, method=method)
    assert_same(result, solve(A, b, 6 * ratio, loss, l2=3 * (1 - ratio), fit_intercept=True))


def test_penalty_weight_multiplies_the_ridge_too():
    factors = np.arange(N) % 3
    expected = np.linalg.solve(A.T @ A + 20 * np.diag(factors), A.T @ B)
    assert_allclose(solve(A, B, 40, l1_ratio=0, penalty_weight=factors).x, expected, atol=1e-5)


@every_loss
def test_c_max_and_paths_allow_for_l1_ratio_standardize_and_offset(loss, b):
    options = {"l1_ratio": 0.25, "standardize": True, "offset": OFFSET, "fit_intercept": True}
    solver = fpa.LinearSolver(A, b, None, loss, tol=1e-11, **options)
    path = solver.path(solver.c_max * np.array([1.001, 0.99, 0.1]))
    assert [result.x.any() for result in path] == [False, True, True]
    assert_same(path[-1], solve(A, b, path[-1].c, loss, **options))


@every_loss
@both_methods
@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_standardize_equals_scaled_columns(loss, b, method, store, fit_intercept):
    scales = np.sqrt(np.cov(A.T, aweights=WEIGHTS, ddof=0).diagonal())
    options = {"sample_weight": WEIGHTS, "groups": np.arange(N) // 2, "fit_intercept": fit_intercept}
    options |= {"l1_ratio": 0.7, "l1": 0.5, "l2": 0.5}
    result = solve(store(A), b, 4, loss, standardize=True, lower=-0.3, method=method, **options)
    assert result.x.min() == -0.3
    assert_same(result, solve(A / scales, b, 4, loss, lower=-0.3 * scales, **options), scales)


@every_loss
def test_standardize_makes_the_fit_free_of_units_and_origins(loss, b):
    units = np.geomspace(1e-8, 1e8, N)
    options = {"standardize": True, "fit_intercept": True}
    result, expected = (
        solve((A + 1e3) * units, b, 4, loss, tol=1e-9, **options),
        solve(A, b, 4, loss, **options),
    )
    assert result.objective == pytest.approx(expected.objective, rel=1e-8)
    assert_allclose(result.x * units, expected.x, atol=1e-3)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_standardize_holds_a_constant_column_at_zero(fit_intercept):
    constants = np.column_stack([np.full(M, 0.1), np.zeros(M), np.where(WEIGHTS > 0, 1e9 / 3, B)])
    options = {"standardize": True, "sample_weight": WEIGHTS, "fit_intercept": fit_intercept}
    result = solve(np.column_stack([constants, A]), B, 4, **options)
    assert_array_equal(result.x[:3], 0)
    assert_allclose(result.x[3:], solve(A, B, 4, **options).x, atol=1e-4)


def test_a_start_is_in_the_users_units():
    best = solve(100 * A, B, 4, standardize=True)
    assert fpa.LinearSolver(100 * A, B, 4, standardize=True).run(best.x).n_iter == 0


@every_loss
@both_methods
def test_an_offset_is_a_column_held_at_one(loss, b, method):
    result = solve(A, b, 4, loss, offset=OFFSET, fit_intercept=True, method=method)
    bound = np.append(np.full(N, np.inf), -1)
    options = {"lower": -bound, "upper": abs(bound), "fit_intercept": True}
    expected = solve(np.column_stack([A, OFFSET]), b, 4, loss, **options)
    assert_allclose(result.x, expected.x[:-1], atol=1e-4)
    losses = TERMS[loss](A @ result.x + result.intercept + OFFSET, b)
    assert result.objective == pytest.approx(losses.sum() + 4 * abs(result.x).sum(), rel=1e-10)


@pytest.mark.parametrize("offset", [OFFSET, np.outer(OFFSET, [1, 2, -1])], ids=["per row", "per output"])
def test_an_offset_shifts_each_output(offset):
    assert_same(solve(A, TASKS, 20, offset=offset), solve(A, TASKS - offset.reshape(M, -1), 20))


def test_the_released_classes_take_the_new_keywords():
    options = {"l1_ratio": 0.5, "standardize": True, "offset": OFFSET, "tol": 1e-11}
    assert_same(fpa.LassoSolver(A, B, 4, **options).run(), solve(A, B, 4, **options))
    assert_same(fpa.SVMSolver(A, LABELS, 4, **options).run(), solve(A, LABELS, 4, "hinge2", **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_ratio": 1.5}, "l1_ratio.*1.5"),
        ({"l1_ratio": -0.1}, "l1_ratio.*-0.1"),
        ({"l1_ratio": np.nan}, "l1_ratio"),
        ({"offset": np.where(np.arange(M) == 5, np.nan, 0)}, r"offset\[5\]"),
        ({"offset": np.where(np.arange(M) == 5, -np.inf, 0)}, r"offset\[5\]"),
        ({"offset": OFFSET[1:]}, f"offset.*{M - 1}"),
        ({"offset": TASKS}, "offset"),
        ({"standardize": "yes"}, "standardize"),
        ({"c": None}, r"\bc\b"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fpa.LinearSolver(A, B, **{"c": 1} | options).run()
