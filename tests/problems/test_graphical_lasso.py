from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from fpa.problems import _covariance, graphical_lasso

pytestmark = pytest.mark.filterwarnings("error")


def covariance(rows, size, seed=0):
    rng = np.random.default_rng(seed)
    samples = rng.standard_normal((rows, size)) + rng.standard_normal((rows, 1))
    return np.cov(samples * rng.uniform(0.5, 3, size), rowvar=False)


def largest_off_diagonal(S):
    return np.abs(S - np.diag(np.diag(S))).max()


def objective(S, c, precision):
    assert_array_equal(precision, precision.T)
    log_det = 2 * np.log(np.diag(np.linalg.cholesky(precision))).sum()
    return np.sum(S * precision) - log_det + c * (np.abs(precision).sum() - np.trace(precision))


@pytest.mark.parametrize(("rows", "share"), [(40, 0.2), (40, 0.6), (4, 0.05)])
def test_agrees_with_cvxpy_and_its_gaps_are_bounds(rows, share):
    cp = pytest.importorskip("cvxpy")
    S = covariance(rows, 8)
    c = share * largest_off_diagonal(S)
    X = cp.Variable(S.shape, symmetric=True)
    cost = cp.trace(S @ X) - cp.log_det(X) + c * cp.sum(cp.abs(cp.multiply(1 - np.eye(8), X)))
    optimum = cp.Problem(cp.Minimize(cost)).solve(solver="SCS", eps=1e-10)
    result = graphical_lasso(S, c, tol=1e-11)
    assert objective(S, c, result.precision) == pytest.approx(optimum, abs=1e-7)
    assert_array_equal(result.precision == 0, np.abs(X.value) < 1e-7)
    assert np.all(result.history["objective"] - result.history["gap"] <= optimum + 1e-7)
    assert result.stationarity < 1e-4


@pytest.mark.parametrize("scale", [1, 1e-8])
@pytest.mark.parametrize("share", [1e-2, 1e-4])
def test_a_singular_covariance_gives_a_positive_definite_precision_at_every_stop(scale, share):
    S = scale * covariance(5, 20)
    c = share * largest_off_diagonal(S)
    final = graphical_lasso(S, c)
    assert final.converged
    for stop in (1, 2, 3, final.n_iter):
        early = graphical_lasso(S, c, callback=lambda progress, stop=stop: progress.iteration == stop)
        assert early.objective == pytest.approx(objective(S, c, early.precision), rel=1e-8)
        assert early.objective - early.gap <= final.objective


def test_meets_the_optimality_conditions():
    S = covariance(50, 80)
    c = 0.05 * largest_off_diagonal(S)
    precision = graphical_lasso(S, c, tol=1e-11).precision
    slope = (np.linalg.inv(precision) - S) / c
    signs = np.sign(precision) - np.eye(80)
    assert_allclose(slope[precision != 0], signs[precision != 0], atol=1e-3)
    assert np.abs(slope).max() < 1 + 1e-3


def test_components_are_solved_apart():
    blocks = [covariance(30, 5), np.array([[2.0]]), covariance(30, 7, seed=1)]
    order = np.random.default_rng(0).permutation(13)
    shuffle = np.ix_(order, order)
    S = linalg.block_diag(*blocks)
    result = graphical_lasso(np.where(S == 0, 0.01, S)[shuffle], 0.1, tol=1e-12)
    expected = linalg.block_diag(*(graphical_lasso(block, 0.1, tol=1e-12).precision for block in blocks))
    assert_allclose(result.precision, expected[shuffle], atol=1e-5)
    assert sorted(np.bincount(result.components)) == [1, 5, 7]


def test_a_large_penalty_gives_the_diagonal_at_once():
    S = covariance(30, 6)
    result = graphical_lasso(S, largest_off_diagonal(S))
    assert (result.n_iter, result.gap) == (0, 0)
    assert_allclose(result.precision, np.diag(1 / np.diag(S)))


def test_no_penalty_gives_the_inverse():
    S = covariance(30, 6)
    assert_allclose(graphical_lasso(S, 0).precision, np.linalg.inv(S), atol=1e-12)


def test_float32_rounding_is_not_indefiniteness():
    S = covariance(5, 20)
    expected = graphical_lasso(S, 0.5).objective
    assert graphical_lasso(S.astype(np.float32), 0.5).objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("decimals", "c"), [(6, 0.2), (6, 1e-4), (2, 0.006)])
def test_a_singular_correlation_that_rounding_made_indefinite_is_solved(decimals, c):
    S = np.corrcoef(np.random.default_rng(0).normal(size=(4, 8)).T).round(decimals)
    assert np.linalg.eigvalsh(S)[0] < -0.1 * 10**-decimals
    result = graphical_lasso(S, c, tol=1e-9)
    assert result.objective == pytest.approx(objective(S, c, result.precision))
    dual = S + np.clip(np.linalg.inv(result.precision) - S, -c, c) * (1 - np.eye(8))
    assert np.linalg.slogdet(dual) == (1, pytest.approx(result.objective - 8, abs=1e-2))


def test_a_sweep_that_is_paused_inside_its_columns_reaches_the_same_optimum(monkeypatch):
    S = covariance(10, 30)
    expected = graphical_lasso(S, 0.01).objective
    monkeypatch.setattr(_covariance, "_WORK_BETWEEN_CHECKS", 1e4)
    assert graphical_lasso(S, 0.01).objective == pytest.approx(expected, rel=2e-6)


def test_the_time_limit_is_heard_within_a_sweep(monkeypatch):
    """Raw expression levels, on a clock that ticks once for each return from the compiled loop."""
    S, columns, sweep = 1e6 * covariance(60, 100), [], _covariance._loops.sweep_columns

    def counted(*arguments):
        columns.append(arguments[4])
        return sweep(*arguments)

    monkeypatch.setattr(_covariance, "_loops", SimpleNamespace(sweep_columns=counted))
    monkeypatch.setattr(_covariance, "time", SimpleNamespace(monotonic=lambda: 100 * len(columns)))
    with pytest.warns(UserWarning, match="did not converge"):
        result = graphical_lasso(S, 0.01, time_limit=150, max_iter=1)
    assert len(columns) == 2 and columns[1] < 99
    assert result.objective == pytest.approx(objective(S, 0.01, result.precision))


@pytest.mark.parametrize(
    ("S", "c", "message"),
    [
        ([[1, 0.5], [0.2, 1]], 0.1, r"S\[0, 1\] is 0.5.*symmetric"),
        ([[1, 2], [2, 1]], 0.1, "semidefinite.*eigenvalue -1"),
        ([[1, 0], [0, -1]], 0.1, r"S\[1, 1\] is -1.*semidefinite"),
        ([[1, 0], [0, 0]], 0.1, r"S\[1, 1\] is 0.*without variance"),
        (np.ones((2, 3)), 0.1, r"square.*\(2, 3\)"),
        (np.ones((2, 2)), 0, "singular"),
        (covariance(6, 6), 0, "singular"),
    ],
)
def test_what_is_no_covariance_or_has_no_minimum_is_an_error(S, c, message):
    with pytest.raises(ValueError, match=message):
        graphical_lasso(S, c)
