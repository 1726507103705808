"""The tall engine on the two losses that are no sum over the entries of the predictor."""

import os
import signal
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from held_out import cox
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import logsumexp
from test_tall import assert_proved, in_lanes, passes

import fpa

pytestmark = pytest.mark.filterwarnings("error")

M = 1500
RNG = np.random.default_rng(0)
ROWS = np.arange(M)
FOLDS = ROWS % 4
DENSE = RNG.normal(size=(M, 8)) * np.geomspace(0.1, 10, 8) + np.arange(8)
A = np.column_stack([DENSE[:, :5], RNG.random((M, 4)) < [0.5, 0.1, 0.05, 0.01]])
Z = (A - A.mean(axis=0)) / A.std(axis=0)
TIMES = RNG.exponential(np.exp(Z[:, 6] / 3 - Z[:, 0]))
EVENTS = RNG.random(M) < 0.7


def classes(count):
    odds = Z[:, :7] @ RNG.normal(0, 0.5, (7, count)) + np.linspace(0, 2, count)
    return np.argmax(odds + RNG.gumbel(size=(M, count)), axis=1)


SEVEN = classes(7)
CASES = {
    "two classes": (A, "multinomial", classes(2)),
    "four classes": (A, "multinomial", classes(4)),
    "seven classes": (A, "multinomial", SEVEN),
    "seven classes, dense": (np.column_stack([DENSE, Z[:, 0] ** 2]), "multinomial", SEVEN),
    "no ties": (A, "cox", np.column_stack([TIMES, EVENTS])),
    "efron": (A, "cox", np.column_stack([np.ceil(8 * TIMES), EVENTS])),
    "breslow": (A, fpa.Cox(ties="breslow"), np.column_stack([np.ceil(8 * TIMES), EVENTS])),
    "strata": (A, fpa.Cox(strata=ROWS // 7 % 60), np.column_stack([np.ceil(8 * TIMES), EVENTS])),
}
WEIGHTS = RNG.integers(0, 4, M) / 2
OPTIONS = {
    "rows": {"sample_weight": WEIGHTS, "offset": np.sin(ROWS) / 3},
    "raw": {"standardize": False, "fit_intercept": False, "l1_ratio": 0.5, "l2": 1},
    "groups": {"groups": np.arange(9) % 4},
    "bounds": {"lower": -0.1, "upper": 0.3},
}


def solver_of(case, route=None, design=None, **options):
    own, loss, b = CASES[case] if isinstance(case, str) else case
    options = {"fit_intercept": b.ndim == 1, "standardize": True} | options
    solver = fpa.LinearSolver(own if design is None else design, b, None, loss, **options)
    if route:
        solver._force_route(route)
    return solver


def assert_as_by_the_working_set_method(case, depth=3e-3, share=0.1, **options):
    reference = solver_of(case, "gram", tol=1e-9, **options)
    cs = reference.c_max * np.geomspace(1, depth, 14)
    with warnings.catch_warnings(action="ignore", category=fpa.ConvergenceWarning):
        expected = reference.cross_validate(cs, FOLDS, fold_tol=1e-7)
    found = solver_of(case, **options).cross_validate(cs, FOLDS)
    assert_proved(found.path, expected.path)
    assert (abs(found.mean - expected.mean) <= expected.standard_error * share).all()
    return found.path


@pytest.mark.parametrize(
    ("case", "options"),
    [(case, OPTIONS["rows"]) for case in CASES]
    + [(case, OPTIONS[name]) for case in ("four classes", "efron") for name in OPTIONS if name != "rows"]
    + [
        ("seven classes, dense", {"grouped": True}),
        ("four classes", {"offset": RNG.normal(size=(M, 4)) + 1e3}),
        ("efron", {"penalty_weight": np.r_[0, 1, 1, 1, 1, 0, np.inf, 1, 1]}),
    ],
)
def test_paths_and_curves_are_those_of_the_working_set_method(case, options):
    assert in_lanes(assert_as_by_the_working_set_method(case, **options))


def loss_in_numpy(case, fit, weights):
    design, loss, b = CASES[case]
    if b.ndim == 2:
        return cox(design @ fit.x, b, weights, "efron" if loss == "cox" else "breslow")
    u = design @ fit.x + fit.intercept
    return weights @ (logsumexp(u, axis=1) - u[ROWS, b])


@pytest.mark.parametrize("case", ["four classes", "seven classes, dense", "efron", "breslow"])
def test_objectives_and_held_out_losses_are_numpys(case):
    design, _, b = CASES[case]
    cs = np.array([30.0, 3.0])
    options = {"sample_weight": WEIGHTS, "standardize": False}
    cv = solver_of(case, **options).cross_validate(cs, FOLDS, fold_tol=1e-10)
    assert in_lanes(cv.path)
    objectives = [loss_in_numpy(case, fit, WEIGHTS) + fit.c * abs(fit.x).sum() for fit in cv.path]
    assert cv.path[0].objective - cv.path[1].objective == pytest.approx(
        objectives[0] - objectives[1], rel=1e-9
    )
    training = WEIGHTS * (FOLDS != 0)
    own = solver_of(case, "gram", design, **options | {"sample_weight": training, "tol": 1e-11})
    fits = own.path(cs * training.sum() / WEIGHTS.sum())
    added = [loss_in_numpy(case, fit, WEIGHTS) - loss_in_numpy(case, fit, training) for fit in fits]
    errors = np.array(added) / (WEIGHTS - training).sum()
    assert cv.errors[0, 0] - cv.errors[0, 1] == pytest.approx(errors[0] - errors[1], abs=1e-5)
    if b.ndim == 1:
        assert_allclose(cv.path[1].intercept.sum(), 0, atol=1e-12)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-10])
@pytest.mark.parametrize("case", ["seven classes, dense", "efron"])
def test_the_gap_bounds_the_distance_from_the_optimum_at_any_tol(case, tol):
    reference = solver_of(case, "gram", tol=1e-11)
    cs = reference.c_max * np.geomspace(0.9, 1e-2, 10)
    path = solver_of(case, tol=tol).path(cs)
    assert in_lanes(path)
    for fit, best in zip(path, reference.path(cs), strict=True):
        assert fit.objective - best.objective * (1 + 1e-13) <= fit.gap <= tol * fit.objective


LISTS = [(ROWS[:900], ROWS[900:1200]), (np.r_[ROWS[:1200], ROWS[:200]], ROWS[1100:])]


@pytest.mark.parametrize(
    ("case", "folds", "score"),
    [
        ("four classes", LISTS, None),
        ("four classes", ROWS % 66, None),
        ("seven classes", FOLDS, "mae"),
        ("strata", LISTS, None),
        ("efron", ROWS % 66, None),
        ("efron", FOLDS, "concordance"),
    ],
)
def test_any_folds_score_and_ratios_give_the_working_set_methods_errors(case, folds, score):
    arguments = {
        "cs": np.geomspace(60, 20, 5),
        "folds": folds,
        "score": score,
        "keep": True,
        "fold_tol": 1e-10,
    }
    arguments["l1_ratios"] = [0.5, 1] if len(folds) == 2 else None
    options = {"offset": np.cos(ROWS), "l2": 1}
    expected = solver_of(case, "gram", **options).cross_validate(**arguments)
    found = solver_of(case, **options).cross_validate(**arguments)
    assert in_lanes(found.path)
    assert_allclose(found.errors, expected.errors, rtol=1e-4)
    assert_allclose(found.held_out, expected.held_out, atol=1e-3)


@pytest.mark.parametrize("case", ["four classes", "efron"])
def test_a_sparse_design_gives_the_same_curve(case):
    found, expected = (
        solver_of(case, design=each).cross_validate([50, 5], FOLDS, fold_tol=1e-10)
        for each in (sparse.csc_array(A), A)
    )
    assert in_lanes(found.path)
    assert_allclose(found.errors, expected.errors, rtol=1e-5)


SURVIVAL = CASES["efron"][2]
OUTLIER = np.column_stack([A, np.where(ROWS == 5, 1e5, Z[:, 0] + Z[:, 1])])
HARD = {
    "separable classes": ((A, "multinomial", np.digitize(Z[:, 0], [-0.5, 0.5])), {}),
    "a class that one fold has": ((A, "multinomial", np.where(ROWS == 5, 7, SEVEN)), {}),
    "a class with no weight": ("seven classes", {"sample_weight": SEVEN > 0}),
    "classes with an outlier": ((OUTLIER, "multinomial", SEVEN), {}),
    "classes with means of 1e9": ((A + 1e9, "multinomial", SEVEN), {}),
    "classes with a covariate": ("four classes", {"penalty_weight": np.arange(9) > 0}),
    "deaths in the order of a column": ((A, "cox", np.column_stack([np.exp(Z[:, 0]), EVENTS])), {}),
    "deaths with an outlier": ((OUTLIER, "cox", SURVIVAL), {}),
    "deaths with an outlier in a covariate": (
        (OUTLIER, "cox", SURVIVAL),
        {"penalty_weight": np.arange(10) < 9},
    ),
    "deaths with means of 1e9": ((A + 1e9, "cox", SURVIVAL), {}),
    "an offset of 1e6": ("efron", {"offset": 1e6 + np.sin(ROWS)}),
    "a column that is the stratum": ((A, fpa.Cox(strata=A[:, 5].astype(int)), SURVIVAL), {}),
    "start times": ((A, "cox", np.column_stack([SURVIVAL[:, 0] * (ROWS % 3) / 4, SURVIVAL])), {}),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_data_is_solved_in_lanes_or_handed_over(name):
    case, options = HARD[name]
    # No tenth of a standard error is promised where one row's loss makes up most of the mean.
    share = 0.5 if name == "deaths with an outlier" else 0.1
    assert_as_by_the_working_set_method(case, 1e-2, share, **options)


@pytest.mark.parametrize("case", ["seven classes", "efron"])
def test_the_default_grid_begins_at_c_max_takes_few_passes_and_repeats(case):
    first, second = (solver_of(case, n_threads=3).cross_validate() for _ in range(2))
    assert first.cs[0] == pytest.approx(solver_of(case, "gram").c_max, rel=1e-10)
    assert not first.path[0].x.any()
    assert passes(first.path) < 4 * len(first.cs)
    assert_array_equal(first.errors, second.errors)
    assert_array_equal(first.path[-1].x, second.path[-1].x)


@pytest.mark.parametrize("case", ["seven classes", "efron"])
def test_ctrl_c_and_time_limit_end_the_passes(case):
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        solver_of(case).cross_validate(np.geomspace(100, 0.1, 1000), M, fold_tol=1e-9)
    timer.join()
    with pytest.warns(fpa.ConvergenceWarning):
        assert solver_of(case, time_limit=0).cross_validate([3, 1]).path[-1].status == "time_limit"


@pytest.mark.parametrize("level", ["baseline", "avx2"])
def test_each_instruction_set_gives_the_same_curves(level, tmp_path):
    np.savez(tmp_path / "data", A=DENSE, multinomial=SEVEN, cox=SURVIVAL)
    program = (
        "import fpa, numpy as np; d = np.load('data.npz'); "
        "np.save('errors', [fpa.LinearSolver(d['A'], d[loss], None, loss)"
        ".cross_validate([30, 3], 3, fold_tol=1e-10).errors for loss in ('multinomial', 'cox')])"
    )
    subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=os.environ | {"FPA_KERNELS": level}, check=True
    )
    expected = [
        fpa.LinearSolver(DENSE, b, None, loss).cross_validate([30, 3], 3, fold_tol=1e-10).errors
        for loss, b in (("multinomial", SEVEN), ("cox", SURVIVAL))
    ]
    assert_allclose(np.load(tmp_path / "errors.npy"), expected, rtol=1e-6)
