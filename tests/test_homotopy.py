"""Paths and folds of dense data with few rows, against optimality conditions in NumPy and against sweeps."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fpa

pytestmark = pytest.mark.filterwarnings("error")

M, N = 60, 3400
RNG = np.random.default_rng(0)
A = RNG.normal(size=(M, 3)) @ RNG.normal(size=(3, N)) / 2 + RNG.normal(size=(M, N)) + RNG.normal(size=N)
U = (A - A.mean(axis=0))[:, :4] @ [1, -1, 0.7, -0.5]
Y = U + RNG.normal(size=M)
TIMES = np.column_stack([np.ceil(4 * RNG.exponential(np.exp(-U / 3))), RNG.random(M) < 0.8])
CASES = {
    "squared": ("squared", Y),
    "logistic": ("logistic", Y > 0),
    "poisson": ("poisson", RNG.poisson(np.exp(U / 2))),
    "multinomial": ("multinomial", np.digitize(Y, [-1, 1])),
    "efron": ("cox", TIMES),
    "breslow in strata": (fpa.Cox(ties="breslow", strata=np.arange(M) % 2), TIMES),
}
OPTIONS = {
    "plain": {"fit_intercept": False},
    "more columns than rows in the support": {"standardize": True, "l1_ratio": 0.1},
    "rows": {"sample_weight": RNG.integers(0, 4, M), "l1": 0.1, "l2": 0.2},
    "columns": {"penalty_weight": np.r_[0, RNG.uniform(0.5, 2, N - 1)], "l1_ratio": 0.9},
}


def solver_of(case, design=A, route=None, **options):
    loss, b = CASES[case]
    solver = fpa.LinearSolver(design, b, None, loss, **{"fit_intercept": b is not TIMES} | options)
    if route:
        solver._force_route(route)
    return solver


def followed(fit):
    return fit.plan.startswith("homotopy")


def assert_same_optima(path, expected):
    for fit, best in zip(path, expected, strict=True):
        assert fit.gap <= 1e-6 * fit.objective
        assert fit.objective - fit.gap <= best.objective * (1 + 1e-12)
        assert fit.objective >= (best.objective - best.gap) * (1 - 1e-12)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("case", CASES)
def test_the_path_is_proved_and_the_curve_within_a_tenth_of_a_standard_error(case, options):
    solver = solver_of(case, **OPTIONS[options])
    cs = solver.c_max * np.geomspace(0.95, 0.05, 12)
    found = solver.cross_validate(cs, 4)
    proved = solver_of(case, route="sweeps", **OPTIONS[options]).cross_validate(cs, 4, fold_tol=1e-8)
    assert all(map(followed, found.path))
    assert_same_optima(found.path, proved.path)
    assert (abs(found.mean - proved.mean) <= proved.standard_error / 10).all()


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_screening_misses_no_column_at_any_scale(scale):
    design = A * np.geomspace(1, 1e-3, N) * scale
    design[:, 1] = design[:, 0] - design[:, 1] / 10  # It matters only beside the first.
    solver = solver_of("squared", design, tol=1e-10)
    for fit in solver.path(solver.c_max * np.geomspace(1, 1e-3, 60)):
        gradient = 2 * design.T @ (design @ fit.x + fit.intercept - Y) / fit.c
        assert followed(fit)
        assert abs(gradient).max() <= 1 + 1e-7
        assert_allclose(gradient[fit.x != 0], -np.sign(fit.x[fit.x != 0]), atol=1e-7)


def test_levels_may_be_far_apart_repeated_or_rising_beside_duplicate_and_constant_columns():
    design = np.column_stack([A[:, :200], A[:, :50], np.ones(M), np.zeros(M)])
    cs = solver_of("squared", design).c_max * np.array([1e-4, 1e-4, 0.5, 2, 0.3, 1e-6])
    path = solver_of("squared", design).path(cs)
    assert all(map(followed, path))
    assert_same_optima(path, solver_of("squared", design, "sweeps").path(cs))


@pytest.mark.parametrize("case", ["multinomial", "efron", "breslow in strata"])
def test_a_coupled_hessian_is_exact_enough_for_few_iterations(case):
    solver = solver_of(case, standardize=True)
    path = solver.path(solver.c_max * np.geomspace(1, 0.01, 50))
    assert followed(path[-1])
    assert sum(fit.n_iter for fit in path) <= 2.5 * len(path)


def test_the_working_set_method_goes_on_where_the_support_grows_too_large():
    design = np.column_stack([A, A[::-1]])
    solver = solver_of("squared", design, l1_ratio=1e-4)
    cs = solver.c_max * np.geomspace(0.99, 1e-3, 8)
    path = solver.path(cs)
    assert followed(path[0])
    assert not followed(path[-1])
    assert_same_optima(path, solver_of("squared", design, "sweeps", l1_ratio=1e-4).path(cs))


def test_a_matrix_too_large_to_copy_gives_the_same_path_in_either_order():
    design = np.random.default_rng(1).random((M, 110_000))
    cs = solver_of("squared", design).c_max * np.geomspace(1, 0.05, 10)
    path = solver_of("squared", design).path(cs)
    assert followed(path[-1])
    assert_same_optima(path, solver_of("squared", np.asfortranarray(design)).path(cs))


def test_the_default_grid_goes_on_from_round_to_round_and_repeats():
    solver = solver_of("squared", n_threads=3)
    found = solver.cross_validate(folds=5, keep=True)
    assert followed(found.path[-1])
    assert np.mean((found.held_out - Y) ** 2) == pytest.approx(found.mean[found.best])
    assert_array_equal(found.errors, solver.cross_validate(folds=5).errors)


def test_once_time_is_up_the_gap_is_still_a_bound():
    c = solver_of("logistic").c_max / 10
    with warnings.catch_warnings(action="ignore", category=fpa.ConvergenceWarning):
        late = solver_of("logistic", time_limit=0).path([c])[0]
    assert late.status == "time_limit"
    assert late.objective - late.gap <= solver_of("logistic").path([c])[0].objective
