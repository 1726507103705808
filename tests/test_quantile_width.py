"""The width that a quantile's loss takes when the user gives none."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import fpa

pytestmark = pytest.mark.filterwarnings("error")


def data(rows=2000, columns=10, signal=1.0):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, columns))
    return A, signal * (A[:, 0] - A[:, 1]) + rng.normal(size=rows)


def fit(A, b, q=0.9, c=1.0, **keywords):
    return fpa.LinearSolver(A, b, c, fpa.Quantile(q), fit_intercept=True, **keywords).run()


@pytest.mark.parametrize("signal", [0, 1, 1e4])
@pytest.mark.parametrize("q", [0.1, 0.5, 0.9])
def test_the_share_of_rows_under_the_fit_is_q_however_strong_the_signal(signal, q):
    A, b = data(signal=signal)
    result = fit(A, b, q)
    assert np.mean(b < result.predict(A)) == pytest.approx(q, abs=0.012)
    assert result.loss.width == pytest.approx(((1 + np.log(2000)) / 2000) ** 0.4, rel=0.25)


def test_it_follows_the_noise_with_more_columns_than_rows():
    assert fit(*data(200, 500, 100), c=20).loss.width == pytest.approx(0.25, rel=0.5)


def test_outliers_do_not_widen_it():
    A, b = data()
    assert fit(A, b + 1e6 * (np.arange(2000) % 20 == 0)).loss.width < 1.3 * fit(A, b).loss.width


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_fit_scales_with_b(unit):
    A, b = data(300)
    np.testing.assert_allclose(fit(A, unit * b, tol=1e-11).x / unit, fit(A, b, tol=1e-11).x, atol=1e-5)


def test_it_does_not_depend_on_storage_penalty_offset_or_how_rows_are_repeated():
    A, b = data(300)
    w = np.arange(300) % 4
    width = fit(A, b, sample_weight=w).loss.width
    rows = np.repeat(np.arange(300), w)
    assert fit(A[rows], b[rows]).loss.width == width
    assert fit(sp.csr_array(A), b, 0.2, 1e3, sample_weight=w, l1_ratio=0.5, n_threads=3).loss.width == width
    offset = 50 * np.sin(np.arange(300))
    assert fit(A, b + offset, sample_weight=w, offset=offset).loss.width == pytest.approx(width)


def test_the_result_has_the_loss_that_was_minimised():
    A, b = data(300)
    result = fit(A, b)
    again = fpa.LinearSolver(A, b, 1.0, pickle.loads(pickle.dumps(result)).loss, fit_intercept=True).run()
    assert again.objective == result.objective


@pytest.mark.parametrize("value", [0.0, -7.0])
def test_a_constant_response_is_its_own_quantile(value):
    result = fit(data(50)[0], np.full(50, value))
    assert not result.x.any()
    assert result.intercept == pytest.approx(value, abs=1e-9)


def test_a_given_width_moves_the_quantile_of_a_constant():
    result = fpa.LinearSolver(
        data(50)[0], np.full(50, -7.0), 1, fpa.Quantile(0.9, 0.6), fit_intercept=True
    ).run()
    assert not result.x.any()
    assert result.intercept == pytest.approx(-7 + 0.6 * 1.2815515655446004, rel=1e-15)


def test_an_exact_fit_is_found():
    A = data(200)[0]
    result = fit(A, 2 * A[:, 0] + 1)
    np.testing.assert_allclose([*result.x, result.intercept], [2] + [0] * 9 + [1], atol=1e-4)


def test_a_response_that_is_mostly_zero_has_its_quantiles():
    A, b = data()
    assert fit(A, b * 0 + (np.arange(2000) % 5 == 0), c=100).intercept == pytest.approx(1, abs=0.05)


def test_one_row_is_solved():
    assert fit([[1.0, 2.0]], [3.0]).intercept == pytest.approx(3)
