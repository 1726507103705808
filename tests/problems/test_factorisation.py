import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fpa
from fpa.problems import nmf, ntf

pytestmark = pytest.mark.filterwarnings("error")


def model(factors):
    order = len(factors)
    return np.einsum(*(item for k, f in enumerate(factors) for item in (f, [k, order])), list(range(order)))


def planted(shape, rank):
    """Each component has a row of its own in every mode, which makes the factors unique."""
    rng = np.random.default_rng(7)
    return [np.vstack([np.eye(rank), rng.random((size - rank, rank)) ** 2]) for size in shape]


def observed(shape, share=0.7):
    return np.random.default_rng(8).random(shape) < share


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("shape", [(40, 35), (12, 17, 9), (20, 5, 4), (6, 7, 5, 8), (4, 5, 4, 5, 30)])
def test_recovers_planted_factors(shape, masked):
    truth = planted(shape, 3)
    mask = observed(shape) if masked else None
    T = np.where(mask, model(truth), np.nan) if masked else model(truth)
    result = ntf(T, 3, mask=mask, tol=1e-7)
    assert_allclose(model(result.factors), model(truth), atol=1e-4)
    for found, factor in zip(result.factors, truth, strict=True):
        cosines = (found / np.linalg.norm(found, axis=0)).T @ (factor / np.linalg.norm(factor, axis=0))
        assert cosines.max(axis=0).min() > 0.9999
    assert result.n_iter < 1000


@pytest.mark.parametrize("masked", [False, True])
def test_stops_at_a_stationary_point_and_never_climbs(masked):
    M = np.random.default_rng(1).random((30, 21))
    weights = observed(M.shape, 0.8 if masked else 1)
    result = nmf(M, 4, mask=weights if masked else None, tol=1e-7)
    W, H = result.factors
    error = weights * (W @ H.T - M)
    assert result.objective == pytest.approx(np.sum(error**2), rel=1e-12)
    assert np.isnan(result.gap)
    assert result.stationarity <= 1e-7
    for factor, gradient in ((W, error @ H), (H, error.T @ W)):
        assert_allclose(np.minimum(factor, gradient), 0, atol=1e-5)
        assert np.any(factor == 0)
    assert np.diff(result.history["objective"]).max() < 1e-12
    lengths = np.linalg.norm(W, axis=0)
    assert_allclose(lengths, np.linalg.norm(H, axis=0))
    assert np.all(np.diff(lengths) <= 0)


def test_sparse_data_and_masks_give_the_dense_answer():
    M = model(planted((30, 25), 3)) * (np.random.default_rng(2).random((30, 25)) < 0.8)
    mask = observed(M.shape)
    assert_allclose(nmf(sparse.csc_array(M), 3, tol=1e-8).objective, nmf(M, 3, tol=1e-8).objective)
    expected = nmf(M, 3, mask=mask).x
    for data, pattern in ((sparse.coo_matrix(M), mask), (M, sparse.csr_array(mask))):
        assert_allclose(nmf(data, 3, mask=pattern).x, expected, atol=1e-4)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_rank_2_matrix_at_rank_5(form):
    M = model(planted((20, 15), 2))
    result = nmf(form(M), 5)
    assert np.all(np.isfinite(result.x) & (result.x >= 0))
    assert 0 <= result.objective < 1e-7 * np.sum(M**2)
    assert result.history["objective"].min() >= 0


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_row_with_nothing_observed_is_zero(form):
    M = model(planted((20, 15), 2))
    mask = np.ones(M.shape, dtype=bool)
    mask[5] = mask[:, 7] = False
    assert_allclose(model(nmf(M, 2, mask=form(mask)).factors), M * mask, atol=1e-4)
    assert not nmf(M, 2, mask=form(mask & False)).x.any()
    assert not nmf(form(0 * M), 2).x.any()


@pytest.mark.parametrize("scale", [1e-100, 1e-6, 1e6, 1e100])
def test_the_model_scales_with_the_data(scale):
    T = model(planted((6, 7, 5), 2))
    assert_allclose(model(ntf(scale * T, 2).factors) / scale, T, atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 5), (5, 1), (1, 1, 1)])
def test_modes_of_size_one(shape):
    assert_allclose(model(ntf(np.full(shape, 3), 2).factors), np.full(shape, 3), rtol=1e-5)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_matrix_starts_near_its_leading_singular_vectors(form):
    M = np.kron(np.diag([1.0, 2, 4]), np.ones((10, 12)))
    assert nmf(form(M), 3).history["objective"][0] < 0.05 * np.sum(M**2)


@pytest.mark.parametrize("form", ["dense", "sparse", "masked"])
@pytest.mark.parametrize(
    "M", [np.diag([2.0, 1]), np.eye(9), np.kron(np.diag(np.arange(1.0, 9)), np.ones((3, 1)))], ids=np.shape
)
def test_no_component_is_wasted_on_a_matrix_of_blocks(M, form):
    data, mask = (
        sparse.csr_array(M) if form == "sparse" else M,
        np.ones(M.shape) if form == "masked" else None,
    )
    for seed in range(10):
        result = nmf(data, M.shape[1], mask=mask, seed=seed)
        assert result.converged
        assert_allclose(result.factors[0] @ result.factors[1].T, M, atol=1e-4)


def test_no_component_is_wasted_on_a_diagonal_tensor():
    T = np.zeros((5, 5, 5))
    np.fill_diagonal(T, np.arange(1, 6))
    assert max(ntf(T, 5, seed=seed).objective for seed in range(10)) < 1e-8


def ratings():
    rng = np.random.default_rng(0)
    return rng.integers(1, 6, (60, 40)), rng.random((60, 40)) < 0.2


@pytest.mark.parametrize(
    ("M", "mask", "rank"),
    [(*ratings(), 3), ([[np.nan, 1], [1, 0]], [[0, 1], [1, 1]], 1)],
    ids=["ratings", "2x2"],
)
def test_factors_that_run_away_end_the_run_and_a_ridge_holds_them(M, mask, rank):
    with pytest.warns(fpa.ConvergenceWarning) as caught:
        assert nmf(M, rank, mask=mask).status == "diverged"
    assert "run away" in str(caught[-1].message) and "l2" in str(caught[-1].message)
    held = nmf(M, rank, mask=mask, l2=0.5)
    assert held.converged
    assert (held.factors[0] @ held.factors[1].T).max() < 2 * np.nanmax(M)


@pytest.mark.parametrize("shape", [(12, 9), (6, 5, 4)])
@pytest.mark.parametrize("masked", [False, True])
def test_a_ridge_enters_the_objective_and_the_optimality_conditions(shape, masked):
    rng = np.random.default_rng(1)
    T, mask = 40 * rng.random(shape), rng.random(shape) < (0.7 if masked else 1)
    result = ntf(T, 2, mask=mask if masked else None, l2=3, tol=1e-7)
    modes = [f"{letter}r" for letter in "ijk"[: len(shape)]]
    whole = "ijk"[: len(shape)]
    error = mask * (np.einsum(f"{','.join(modes)}->{whole}", *result.factors) - T)
    assert result.objective == pytest.approx(np.sum(error**2) + 3 * np.sum(result.x**2))
    for mode, factor in enumerate(result.factors):
        others = [k for k in range(len(shape)) if k != mode]
        rule = f"{whole},{','.join(modes[k] for k in others)}->{modes[mode]}"
        slope = np.einsum(rule, error, *(result.factors[k] for k in others)) + 3 * factor
        assert np.abs(np.minimum(factor, slope)).max() < 1e-2


def test_the_seed_picks_the_start():
    M = model(planted((20, 15), 4))
    assert_array_equal(nmf(M, 3, seed=1).x, nmf(M, 3, seed=np.random.default_rng(1)).x)
    assert nmf(M, 3, seed=1).history["objective"][0] != nmf(M, 3, seed=2).history["objective"][0]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"M": [[1, 2], [-3, 4]]}, ValueError, r"M\[1, 0\] is -3.0.*non-negative"),
        ({"M": sparse.csc_array([[0, 0], [0, -3]])}, ValueError, r"M\[1, 1\] is -3.0.*non-negative"),
        ({"M": [[1, np.nan], [3, 4]]}, ValueError, r"M\[0, 1\] is nan.*mask"),
        ({"rank": 0}, ValueError, "rank must be at least 1, not 0"),
        ({"rank": 1.5}, TypeError, "rank must be a whole number, not 1.5"),
        ({"mask": np.ones((2, 3))}, ValueError, r"mask has the shape \(2, 3\), but M has \(2, 2\)"),
        ({"mask": [[1, 0.5], [1, 1]]}, ValueError, r"mask\[0, 1\] is 0.5"),
        ({"seed": -1}, ValueError, "seed cannot be -1"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        nmf(**{"M": np.ones((2, 2)), "rank": 1} | arguments)
