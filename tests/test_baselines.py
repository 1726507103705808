"""FISTA, GRock, Gauss-Seidel and ADMM, against known optima and against their formulas in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp

import fpa
from fpa.datasets import nesterov_lasso

BASELINES = ["fista", "fista-scaled", "grock", "grock-3", "gauss-seidel", "admm"]
WIDE = nesterov_lasso(61, 300, density=0.03, seed=1)
TALL = nesterov_lasso(90, 37, density=0.3, seed=2)

each_baseline = pytest.mark.parametrize("method", BASELINES)


def objective(A, b, c, x):
    return np.sum((A @ x - b) ** 2) + c * np.abs(x).sum()


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def first_objectives(p, method, count):
    solver = fpa.LassoSolver(p.A, p.b, p.c, method=method)
    return solver.run(callback=lambda progress: progress.iteration == count).history["objective"][1:]


@each_baseline
@pytest.mark.parametrize("p", [WIDE, TALL], ids=["wide", "tall"])
@pytest.mark.parametrize("store", [np.asfortranarray, np.ascontiguousarray, sp.csc_array, sp.csr_array])
def test_reaches_the_known_optimum(method, p, store):
    result = fpa.LassoSolver(store(p.A), p.b, p.c, method=method, tol=1e-8).run()
    assert result.converged
    assert result.objective == pytest.approx(objective(p.A, p.b, p.c, result.x), rel=1e-12)
    assert result.objective - p.objective <= result.gap + 1e-14 <= 1.1e-8 * result.objective
    assert np.array_equal(result.x != 0, p.x != 0)


@each_baseline
@pytest.mark.parametrize("shape", [(40, 12), (25, 40)])
def test_takes_weights_bounds_and_an_elastic_net(method, shape):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal(shape), rng.standard_normal(shape[0])
    A[:, 5] = 0
    weight = np.r_[0, np.inf, rng.uniform(0.5, 2, shape[1] - 2)]
    options = {"penalty_weight": weight, "l1": 0.1, "l2": 0.5, "lower": -0.1, "upper": 0.2, "tol": 1e-10}
    x = fpa.LassoSolver(A, b, 2.0, method=method, **options).run(x0=np.ones(shape[1])).x
    gradient = 2 * A.T @ (A @ x - b) + 2 * 0.5 * x
    assert x == pytest.approx(np.clip(soft(x - gradient, 2.0 * weight + 0.1), -0.1, 0.2), abs=1e-3)


@each_baseline
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_is_free_of_the_scale_of_A(method, factor):
    plain = fpa.LassoSolver(TALL.A, TALL.b, TALL.c, method=method).run()
    scaled = fpa.LassoSolver(TALL.A * factor, TALL.b, TALL.c * factor, method=method).run()
    assert scaled.n_iter == pytest.approx(plain.n_iter, rel=0.1)
    assert scaled.objective == pytest.approx(TALL.objective, rel=1e-6)


@each_baseline
def test_solves_least_squares_one_row_and_one_column(method):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((50, 5)), rng.standard_normal(50)
    result = fpa.LassoSolver(A, b, 0.0, method=method, tol=1e-9).run()
    assert result.x == pytest.approx(np.linalg.lstsq(A, b, rcond=None)[0], abs=1e-6)
    assert fpa.LassoSolver([[2.0, 0.5]], [3.0], 1.0, method=method).run().objective == pytest.approx(23 / 16)
    assert fpa.LassoSolver([[1.0], [1.0]], [1, 3], 2.0, method=method).run().objective == pytest.approx(5.5)


@each_baseline
@pytest.mark.parametrize("p", [WIDE, TALL], ids=["wide", "tall"])
def test_a_fold_is_the_fit_to_its_own_rows(method, p):
    held = np.arange(len(p.b)) % 3 == 0
    folds = [(np.flatnonzero(~held), np.flatnonzero(held))]
    cv = fpa.LassoSolver(p.A, p.b, method=method).cross_validate([4 * p.c], folds, fold_tol=1e-9)
    x = fpa.LassoSolver(p.A[~held], p.b[~held], 4 * p.c * np.mean(~held), tol=1e-12).run().x
    assert cv.mean[0] == pytest.approx(np.mean((p.A[held] @ x - p.b[held]) ** 2), rel=1e-3)


@each_baseline
def test_a_path_agrees_with_the_default_method(method):
    cs = [8.0, 2.0, 4.0]
    found, wanted = (fpa.LassoSolver(TALL.A, TALL.b, 1.0, method=m).path(cs) for m in (method, "auto"))
    assert [r.objective for r in found] == pytest.approx([r.objective for r in wanted], rel=1e-6)


@each_baseline
def test_stalls_where_rounding_ends(method):
    with pytest.warns(fpa.ConvergenceWarning):
        result = fpa.LassoSolver(TALL.A, TALL.b, TALL.c, method=method, tol=0).run()
    assert result.status == "stalled"
    assert result.objective == pytest.approx(TALL.objective, rel=1e-12)


@each_baseline
def test_the_gap_is_a_bound_when_stopped_early(method):
    with pytest.warns(fpa.ConvergenceWarning):
        result = fpa.LassoSolver(WIDE.A, WIDE.b, WIDE.c, method=method, max_iter=2).run()
    assert (result.status, result.n_iter) == ("max_iter", 2)
    assert result.objective == pytest.approx(objective(WIDE.A, WIDE.b, WIDE.c, result.x))
    assert 0 < result.objective - WIDE.objective <= result.gap


@pytest.mark.parametrize("method", ["fista", "fista-scaled"])
def test_fista_follows_beck_and_teboulle(method):
    A, b, c = WIDE.A, WIDE.b, WIDE.c
    scale = np.linalg.norm(A, axis=0) if method == "fista-scaled" else 1.0
    step = 1 / (2 * np.linalg.norm(A / scale, 2) ** 2 * scale**2)
    x = y = np.zeros(A.shape[1])
    t, wanted = 1.0, []
    for _ in range(20):
        x, before = soft(y - 2 * step * (A.T @ (A @ y - b)), step * c), x
        t, earlier = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        y = x + (earlier - 1) / t * (x - before)
        wanted.append(objective(A, b, c, x))
    assert first_objectives(WIDE, method, 20) == pytest.approx(wanted, rel=0.01)  # its norm is good to 1%


@pytest.mark.parametrize("runs", [1, 4])
def test_grock_moves_the_best_coordinate_of_each_run(runs):
    A, b, c = WIDE.A, WIDE.b, WIDE.c
    d = 2 * np.sum(A * A, axis=0)
    x, wanted = np.zeros(A.shape[1]), []
    for _ in range(5):
        move = soft(x - 2 * A.T @ (A @ x - b) / d, c / d) - x
        for run in np.split(np.arange(len(x)), runs):
            j = run[np.argmax(d[run] * move[run] ** 2)]
            x[j] += move[j]
        wanted.append(objective(A, b, c, x))
    assert first_objectives(WIDE, f"grock-{runs}", 5) == pytest.approx(wanted, rel=1e-10)


def test_gauss_seidel_minimises_each_coordinate_in_turn():
    A, b, c = WIDE.A, WIDE.b, WIDE.c
    x, wanted = np.zeros(A.shape[1]), []
    for _ in range(3):
        for j, a in enumerate(A.T):
            x[j] = soft(x[j] - a @ (A @ x - b) / (a @ a), c / (2 * a @ a))
        wanted.append(objective(A, b, c, x))
    assert first_objectives(WIDE, "gauss-seidel", 3) == pytest.approx(wanted, rel=1e-10)


@pytest.mark.parametrize("p", [WIDE, TALL], ids=["wide", "tall"])
def test_admm_follows_boyd(p):
    norms = np.linalg.norm(p.A, axis=0)
    B, sigma, alpha = p.A / norms, 0.4, 1.6
    z = w = np.zeros(len(norms))
    wanted = []
    for _ in range(8):
        y = np.linalg.solve(B.T @ B + sigma * np.eye(len(z)), B.T @ p.b + sigma * (z - w))
        v = w + alpha * y + (1 - alpha) * z
        z = soft(v, p.c / norms / (2 * sigma))
        w = v - z
        wanted.append(objective(p.A, p.b, p.c, z / norms))
    assert first_objectives(p, "admm", 8) == pytest.approx(wanted, rel=1e-9)


def test_grock_says_that_it_diverged_on_copies_of_a_column():
    b = np.random.default_rng(0).standard_normal(30)
    A = np.tile(b[:, None], 64)
    with pytest.warns(fpa.ConvergenceWarning):
        result = fpa.LassoSolver(A, b, 1.0, method="grock-16").run()
    assert result.status == "diverged"
    assert result.objective == pytest.approx(objective(A, b, 1.0, result.x))
    assert result.objective <= result.history["objective"][0]
    for method in ("grock", "fista", "gauss-seidel", "admm"):
        assert fpa.LassoSolver(A, b, 1.0, method=method).run().objective == pytest.approx(1 - 1 / (4 * b @ b))


@each_baseline
@pytest.mark.parametrize("option", [{"fit_intercept": True}, {"sample_weight": np.ones(len(TALL.b))}])
def test_names_an_option_that_it_does_not_support(method, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        fpa.LassoSolver(TALL.A, TALL.b, TALL.c, method=method, **option)
