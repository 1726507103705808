"""The folds of wide sparse data, which are solved side by side, against folds that are proved one by one."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fpa

pytestmark = pytest.mark.filterwarnings("error")

M, N = 200, 500
RNG = np.random.default_rng(0)
DENSE = RNG.gamma(2, size=(M, N)) * (RNG.random((M, N)) < np.geomspace(0.3, 0.01, N))
A = sparse.csr_array(DENSE)
U = DENSE[:, :6] @ [0.6, -0.6, 0.4, -0.4, 0.3, -0.3]
Y = U + RNG.normal(size=M) + 5
CASES = {
    "squared": ("squared", Y),
    "logistic": ("logistic", Y > 5),
    "probit": ("probit", Y > 5),
    "hinge2": ("hinge2", Y > 5),
    "huber": (fpa.Huber(1.0), Y),
    "poisson": ("poisson", RNG.poisson(np.exp(U / 2))),
    "gamma": ("gamma", RNG.gamma(3, np.exp(U / 2))),
}
OPTIONS = {
    "plain": {"fit_intercept": False},
    "standardised": {"standardize": True, "l1_ratio": 0.8},
    "rows": {"sample_weight": RNG.integers(0, 4, M), "offset": RNG.normal(size=M) / 3, "l1": 0.1, "l2": 0.2},
    "columns": {"penalty_weight": np.r_[0, np.inf, RNG.uniform(0.5, 2, N - 2)], "lower": -0.1, "upper": 0.3},
}


def solver_of(case, design=A, **options):
    loss, b = CASES[case]
    return fpa.LinearSolver(design, b, None, loss, **{"fit_intercept": True} | options)


def in_lockstep(cv):
    return "lockstep" in cv.path[-1].plan


def assert_near_the_proved_curve(solver, found, folds, **options):
    proved = solver.cross_validate(found.cs, folds, fold_tol=1e-8, **options)
    assert not in_lockstep(proved)
    assert (abs(found.mean - proved.mean) <= proved.standard_error / 10).all()
    return proved


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("case", CASES)
def test_the_curve_is_within_a_tenth_of_a_standard_error(case, options):
    solver = solver_of(case, **OPTIONS[options])
    found = solver.cross_validate(solver.c_max * np.geomspace(0.9, 0.1, 10), 5)
    assert in_lockstep(found) or case == "huber"  # Its straight parts can need too many steps.
    assert_near_the_proved_curve(solver, found, 5)


@pytest.mark.parametrize("folds", [4, 20])
def test_the_default_grid_goes_on_from_round_to_round_and_keeps_the_predictors(folds):
    solver = solver_of("squared")
    found = solver.cross_validate(folds=folds, keep=True)
    assert in_lockstep(found)
    assert len(found.cs) > 25
    assert_near_the_proved_curve(solver, found, folds)
    assert np.mean((found.held_out - Y) ** 2) == pytest.approx(found.mean[found.best], rel=1e-5)


def test_each_ratio_has_its_own_lanes():
    cs = np.geomspace(200, 20, 6)
    found = solver_of("squared").cross_validate(cs, 5, l1_ratios=[0, 0.3, 1])
    assert in_lockstep(found)
    assert_near_the_proved_curve(solver_of("squared", l1_ratio=found.l1_ratio), found, 5)


@pytest.mark.parametrize(
    ("column", "taken"),
    [(np.ones(M), True), (np.arange(M) == 7, True), (1e9 + U, False), (1e3 + U, False), (1e-12 * U, False)],
    ids=["constant", "one row", "huge", "remote", "tiny"],
)
def test_a_column_that_float_cannot_hold_leaves_the_folds_to_the_rows(column, taken):
    solver = solver_of(
        "squared", sparse.csc_array(np.column_stack([DENSE, column])), standardize=True, l1_ratio=0.9
    )
    found = solver.cross_validate(solver.c_max * np.geomspace(0.9, 0.1, 6), 5)
    assert in_lockstep(found) == taken
    assert_near_the_proved_curve(solver, found, 5)


def test_a_fold_that_lacks_a_class_does_not_harm_the_others():
    labels = np.arange(M) % 5
    solver = fpa.LinearSolver(A, (labels == 0) & (Y > 5), None, "logistic", fit_intercept=True)
    cs = solver.c_max * np.geomspace(0.9, 0.2, 5)
    found, proved = (solver.cross_validate(cs, labels, fold_tol=tol) for tol in (None, 1e-8))
    assert_allclose(found.errors, proved.errors, rtol=5e-3)


def test_counts_of_a_billion_are_solved():
    solver = fpa.LinearSolver(A, 1e9 * CASES["poisson"][1], None, "poisson", fit_intercept=True)
    assert_near_the_proved_curve(
        solver, solver.cross_validate(solver.c_max * np.geomspace(0.9, 0.2, 5), 5), 5
    )


def test_results_repeat():
    solver = solver_of("logistic", n_threads=3)
    cs = solver.c_max * np.geomspace(1, 0.05, 20)
    first = solver.cross_validate(cs, 10)
    assert in_lockstep(first)
    assert_array_equal(first.errors, solver.cross_validate(cs, 10).errors)


def test_once_time_is_up_no_lane_begins():
    with warnings.catch_warnings(action="ignore", category=fpa.ConvergenceWarning):
        found = solver_of("squared", time_limit=0).cross_validate([30, 20], 5)
    assert np.isnan(found.errors).all()
