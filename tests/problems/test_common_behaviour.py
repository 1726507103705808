"""What all the matrix problems share: the driver's limits and results, and the reading of arrays."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fpa
from fpa.problems import complete_matrix, graphical_lasso, nmf, robust_pca

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = np.random.default_rng(0).integers(0, 4, (12, 12))
M = (COUNTS @ COUNTS.T).astype(float)  # Positive and positive definite: it suits every problem.


@pytest.fixture(
    params=[
        partial(complete_matrix, c=5),
        partial(robust_pca, c_low_rank=5, c_sparse=2),
        partial(graphical_lasso, c=2),
        partial(nmf, rank=3),
    ],
    ids=lambda call: call.func.__name__,
)
def solve(request):
    return request.param


def test_the_result_has_the_fields_of_any_other_and_pickles(solve):
    seen = []
    result = pickle.loads(pickle.dumps(solve(M, callback=lambda progress: seen.append(progress.objective))))
    fields = {name for name, member in vars(fpa.Result).items() if isinstance(member, property)}
    fields = {name for name in fields if not name.startswith("_")}
    assert "gap" in fields
    assert fields <= set(dir(result))
    assert (result.status, result.converged, result.n_iter) == ("converged", True, len(seen))
    assert_array_equal(result.history["objective"][1:], seen)
    assert "converged" in repr(result)


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 1e-9}])
def test_a_limit_ends_the_run_with_a_warning(solve, limit):
    with pytest.warns(fpa.ConvergenceWarning):
        result = solve(M, **limit)
    assert result.status in limit
    assert np.isfinite(result.x).all()


def test_just_enough_iterations_do_not_warn(solve):
    assert solve(M, max_iter=solve(M).n_iter).converged


def test_a_tolerance_below_rounding_ends_soon(solve):
    with warnings.catch_warnings(action="ignore", category=fpa.ConvergenceWarning):
        result = solve(M, tol=1e-30, max_iter=3000)
    assert result.status == "stalled" or result.gap == 0
    assert result.objective <= solve(M).objective * (1 + 1e-12)


def test_a_callback_stops_the_run_or_raises_through_it(solve):
    assert solve(M, callback=lambda progress: True).status == "stopped"
    with pytest.raises(ZeroDivisionError):
        solve(M, callback=lambda progress: 1 / 0)


def test_every_form_of_array_gives_the_same_answer_and_is_unchanged(solve):
    frozen = M.copy()
    frozen.flags.writeable = False
    halves = sparse.coo_array(np.hstack([M, M]) / 2)
    duplicates = sparse.coo_array((halves.data, (halves.row, halves.col % 12)), shape=M.shape)
    unsorted = sparse.csr_array((M[:, ::-1].ravel(), np.tile(np.arange(12)[::-1], 12), np.arange(13) * 12))
    forms = [frozen, np.asfortranarray(M), M[::-1].copy()[::-1], M.repeat(2, axis=1)[:, ::2], M.tolist()]
    forms += [M.astype(dtype) for dtype in (np.float32, np.uint8, object, ">f8")]
    forms += [sparse.csc_matrix(M), sparse.lil_array(M), duplicates, unsorted]
    forms += [pytest.importorskip("pandas").DataFrame(M)]
    expected = solve(M).x
    for form in forms:
        before = pickle.dumps(form)
        assert_allclose(solve(form).x, expected, atol=1e-6)
        assert pickle.dumps(form) == before


def test_threads_repeat_the_same_bits(solve):
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(solve, [M] * 4):
            assert_array_equal(result.x, solve(M).x)


def out_of_range(form):
    matrix = form(M)
    (matrix.col if matrix.format == "coo" else matrix.indices)[5] = 10**6
    return matrix


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        ([[1, 1], [np.inf, 1]], ValueError, r"[MS]\[1, 0\] is inf"),
        (sparse.csr_array([[1, 1], [np.inf, 1]]), ValueError, r"[MS]\[1, 0\] is inf"),
        (M + 1j, TypeError, "[MS] must hold real numbers, not complex"),
        ([["a", "b"], ["c", "d"]], TypeError, "[MS] must hold real numbers"),
        ([[1, 2], [3]], ValueError, "[MS] is not a rectangular array"),
        (np.zeros((0, 3)), ValueError, "[MS] is empty"),
        (np.ones(3), ValueError, "[MS] must have 2 dimensions"),
        (np.ones((2, 2, 2)), ValueError, "[MS] must have 2 dimensions"),
        (out_of_range(sparse.csr_array), ValueError, "[MS] is not a valid sparse matrix"),
        (out_of_range(sparse.csc_array), ValueError, "[MS] is not a valid sparse matrix"),
        (out_of_range(sparse.coo_array), ValueError, "[MS] is not a valid sparse matrix"),
    ],
)
def test_bad_data_is_named(solve, data, error, message):
    with pytest.raises(error, match=message):
        solve(data)


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "1"])
def test_bad_penalties_are_named(value):
    for name, call in [
        ("c", partial(complete_matrix, M)),
        ("c", partial(graphical_lasso, M)),
        ("c_low_rank", partial(robust_pca, M, c_sparse=1)),
        ("c_sparse", partial(robust_pca, M, c_low_rank=1)),
    ]:
        with pytest.raises((TypeError, ValueError), match=f"{name} must be .*{value}"):
            call(**{name: value})


def test_bad_options_are_named(solve):
    with pytest.raises(TypeError, match="tolerance"):
        solve(M, tolerance=1)
    with pytest.raises(ValueError, match="tol"):
        solve(M, tol=-1)
