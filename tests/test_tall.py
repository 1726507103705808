"""The tall engine, on the shapes and the inputs that it is for."""

import os
import re
import signal
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fpa

pytestmark = pytest.mark.filterwarnings("error")

M = 3000
RNG = np.random.default_rng(0)
LEVELS = np.minimum(RNG.geometric(0.08, M), 40) - 1
NUMBERS = RNG.normal(size=(M, 4)) * [1, 10, 0.1, 1] + [0, 50, 0, 3]
FLAGS = RNG.random((M, 3)) < [0.5, 0.1, 0.01]
# The dummies are disjoint, and lie between other sparse columns.
A = np.column_stack([NUMBERS, FLAGS[:, :2], LEVELS[:, None] == np.arange(40), FLAGS[:, 2]])
U = NUMBERS[:, 0] / 2 + FLAGS[:, 1] + RNG.normal(0, 0.4, 40)[LEVELS]
Y = U + RNG.normal(size=M)
COUNTS = RNG.poisson(np.exp(U)).astype(float)
FOLDS = np.arange(M) % 5
CASES = {
    "squared": ("squared", Y),
    "logistic": ("logistic", Y > 0),
    "probit": ("probit", Y > 0),
    "hinge2": ("hinge2", Y > 0),
    "poisson": ("poisson", COUNTS),
    "negative binomial": (fpa.NegativeBinomial(2), COUNTS),
    "gamma": ("gamma", np.exp(Y)),
    "tweedie": (fpa.Tweedie(1.5), COUNTS),
    "huber": (fpa.Huber(1), Y),
    "quantile": (fpa.Quantile(0.3, 0.3), Y),
}
OPTIONS = {
    "plain": {},
    "rows": {"sample_weight": np.arange(M) % 4, "offset": np.sin(np.arange(M)) / 3, "standardize": True},
    "no intercept": {"fit_intercept": False, "l1_ratio": 0.5, "l2": 1},
    "groups": {"groups": np.arange(47) % 9, "standardize": True},
    "bounds": {"lower": -0.1, "upper": 0.3},
    "unpenalised": {"penalty_weight": np.r_[1, 0, 1, 1, 0, np.inf, np.ones(41)]},
}


def solver_of(case, design=A, route=None, **options):
    loss, b = CASES[case]
    solver = fpa.LinearSolver(design, b, None, loss, **{"fit_intercept": True} | options)
    if route:
        solver._force_route(route)
    return solver


def in_lanes(path):
    return all(fit.plan.startswith("lanes") for fit in path)


def passes(path):
    return int(re.search(r"(\d+) pass", path[-1].plan)[1])


def assert_proved(path, optima):
    for fit, best in zip(path, optima, strict=True):
        assert fit.converged
        assert 0 <= fit.gap <= 1e-6 * fit.objective
        assert best.objective - best.gap <= fit.objective * (1 + 1e-11)
        assert fit.objective - fit.gap <= best.objective * (1 + 1e-13)


@pytest.mark.parametrize(
    ("case", "options"),
    [(case, "rows") for case in CASES]
    + [(c, o) for c in ("squared", "poisson") for o in OPTIONS if o != "rows"],
)
def test_paths_and_curves_are_those_of_the_working_set_method(case, options):
    reference = solver_of(case, route="sweeps", tol=1e-10, **OPTIONS[options])
    cs = reference.c_max * np.geomspace(1, 3e-3, 20)
    expected = reference.cross_validate(cs, FOLDS, fold_tol=1e-8)
    found = solver_of(case, **OPTIONS[options]).cross_validate(cs, FOLDS)
    assert in_lanes(found.path)
    assert_proved(found.path, expected.path)
    assert (abs(found.mean - expected.mean) <= expected.standard_error / 10).all()


def repeated(design):
    """CSR whose rows hold each entry as two halves, in falling order."""
    halves = sparse.csr_array(np.hstack([design, design])[:, ::-1] / 2)
    return sparse.csr_array((halves.data, 46 - halves.indices % 47, halves.indptr), shape=design.shape)


def unsorted(design):
    flipped = sparse.csc_array(design[::-1])
    return sparse.csc_array((flipped.data, M - 1 - flipped.indices, flipped.indptr), shape=design.shape)


@pytest.mark.parametrize(
    "store",
    [
        np.asfortranarray,
        np.float32,
        sparse.csr_array,
        sparse.csc_array,
        repeated,
        unsorted,
        lambda a: fpa.hstack([a[:, :4].copy(), sparse.csc_array(a[:, 4:20]), a[:, 20:].astype(np.int8)]),
    ],
)
@pytest.mark.parametrize("case", ["squared", "logistic"])
def test_every_storage_gives_the_same_curve(case, store):
    design = A.astype(np.float32).astype(np.float64)
    cs = np.geomspace(300, 1, 8)
    expected = solver_of(case, design).cross_validate(cs, FOLDS, fold_tol=1e-10)
    found = solver_of(case, store(design)).cross_validate(cs, FOLDS, fold_tol=1e-10)
    assert in_lanes(found.path)
    assert_allclose(found.errors, expected.errors, rtol=1e-5)  # about the root of fold_tol


@pytest.mark.parametrize("case", ["squared", "logistic"])
def test_tall_genotypes_give_the_curve_of_their_copies(case, tmp_path):
    codes = np.random.default_rng(1).choice(4, (11, M), p=[0.2, 0.05, 0.35, 0.4])
    copies = np.array([2, np.nan, 1, 0])[codes.T]
    copies = np.where(np.isnan(copies), np.nanmean(copies, axis=0), copies)
    packed = (codes.reshape(-1, M // 4, 4) @ [1, 4, 16, 64]).astype(np.uint8)
    (tmp_path / "a.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    (tmp_path / "a.bim").write_text("".join(f"1 v{j} 0 {j} A C\n" for j in range(11)))
    (tmp_path / "a.fam").write_text("".join(f"f p{i} 0 0 0 -9\n" for i in range(M)))
    designs = fpa.hstack([NUMBERS, fpa.read_bed(tmp_path / "a.bed")]), np.hstack([NUMBERS, copies])
    found, expected = (solver_of(case, each).cross_validate([100, 10, 1], FOLDS) for each in designs)
    assert in_lanes(found.path)
    assert_allclose(found.errors, expected.errors, rtol=1e-6)
    assert_allclose(found.path[-1].x, expected.path[-1].x, atol=1e-6)


ROWS = np.arange(M)


@pytest.mark.parametrize(
    ("folds", "score"),
    [
        ([(ROWS[:1500], ROWS[1500:2000]), (np.r_[ROWS[:2000], ROWS[:300]], ROWS[1800:])], None),
        ([(ROWS[:1500], ROWS[1500:2000]), (ROWS[:2000], ROWS[1800:])], "mae"),
        (ROWS % 70, None),
        (FOLDS, "mae"),
    ],
    ids=["lists", "lists, mae", "seventy", "mae"],
)
@pytest.mark.parametrize("case", ["squared", "poisson"])
def test_any_folds_score_and_ratios_give_the_working_set_methods_errors(case, folds, score):
    arguments = {"cs": [300, 100, 20], "folds": folds, "score": score, "l1_ratios": [0.5, 1], "keep": True}
    expected = solver_of(case, route="sweeps").cross_validate(fold_tol=1e-10, **arguments)
    found = solver_of(case).cross_validate(fold_tol=1e-10, **arguments)
    assert in_lanes(found.path)
    assert_allclose(found.errors, expected.errors, rtol=1e-4)
    assert_allclose(found.held_out, expected.held_out, atol=1e-3)


def test_least_squares_takes_one_pass_whatever_the_ratios_and_the_unpenalised_columns():
    solver = solver_of("squared", standardize=True, penalty_weight=np.arange(47) > 0)
    assert passes(solver.cross_validate(l1_ratios=[0.2, 0.6, 1]).path) == 1


def test_several_outputs_with_an_unpenalised_column_are_proved_on_their_gram_matrix():
    options = {"fit_intercept": True, "penalty_weight": np.arange(47) > 0}
    b, cs = np.column_stack([Y, COUNTS]), np.geomspace(1000, 1, 8)
    reference = fpa.LinearSolver(A, b, tol=1e-11, **options)
    reference._force_route("sweeps")
    path = fpa.LinearSolver(A, b, **options).path(cs)
    assert all(fit.plan.startswith("reduced") for fit in path)
    assert_proved(path, reference.path(cs))


def test_a_hundred_levels_and_ten_folds_share_a_few_dozen_passes():
    solver = solver_of("poisson", standardize=True)
    assert passes(solver.cross_validate(solver.c_max * np.geomspace(1, 1e-3, 100)).path) < 60


def test_the_coefficients_of_rare_columns_are_as_exact_as_glmnets():
    rng = np.random.default_rng(1)
    design = np.column_stack([rng.normal(size=(20000, 10)), rng.random((20000, 10)) < 5e-4])
    b = rng.poisson(np.exp(design @ np.r_[0.5, -0.3, np.zeros(8), np.ones(10)]))
    solver = fpa.LinearSolver(design, b, None, "poisson", fit_intercept=True, standardize=True)
    cs = solver.c_max * np.geomspace(1, 1e-3, 50)
    for fit in solver.path(cs)[::7]:
        best = fpa.LinearSolver(
            design, b, fit.c, "poisson", fit_intercept=True, standardize=True, tol=1e-13
        ).run()
        assert_allclose(fit.x, best.x, atol=3e-4)


HARD = {
    "separable classes": (A, "logistic", NUMBERS[:, 0] > 0),
    "counts of 1e9": (A, "poisson", np.round(1e9 * np.exp(U))),
    "means of 1e9": (np.column_stack([NUMBERS + 1e9, A[:, 4:]]), "logistic", Y > 0),
    "a level that one fold has": (np.column_stack([A, ROWS == 5]), "poisson", COUNTS),
    "a class that one fold has": (A, "logistic", ROWS == 5),
    "a row that overflows": (np.column_stack([A, np.where(ROWS == 5, 1e5, U)]), "poisson", COUNTS),
    "twins": (np.column_stack([A, A[:, :6]]), "logistic", Y > 0),
}


@pytest.mark.parametrize("case", HARD)
def test_hard_data_is_solved_and_no_lane_harms_another(case):
    design, loss, b = HARD[case]
    solver = fpa.LinearSolver(design, b, None, loss, fit_intercept=True, standardize=True)
    reference = fpa.LinearSolver(design, b, None, loss, fit_intercept=True, standardize=True, tol=1e-8)
    reference._force_route("sweeps")
    cs = solver.c_max * np.geomspace(1, 1e-3, 15)
    with warnings.catch_warnings(action="ignore", category=fpa.ConvergenceWarning):
        expected = reference.cross_validate(cs, FOLDS, fold_tol=1e-8)
    found = solver.cross_validate(cs, FOLDS)
    assert_proved(found.path, expected.path)
    assert_allclose(found.errors[1:], expected.errors[1:], rtol=5e-3, atol=1e-6)


@pytest.mark.parametrize("level", [0, 7])
def test_a_constant_response_is_fitted_exactly(level):
    for fit in fpa.LinearSolver(A, np.full(M, level), fit_intercept=True).path([10, 1]):
        assert (fit.objective, fit.gap, fit.intercept, fit.x.any()) == (0, 0, level, False)


def test_an_empty_column_that_its_bounds_keep_from_zero_adds_only_its_penalty():
    plain = solver_of("squared").path([10])[0]
    design, lower = np.column_stack([A, np.zeros(M)]), np.r_[np.full(47, -np.inf), 3]
    assert solver_of("squared", design, lower=lower).path([10])[0].objective == pytest.approx(
        plain.objective + 30
    )


def test_what_sums_cannot_prove_goes_on_by_the_working_set_method():
    options = {"penalty_weight": np.r_[np.ones(6), np.zeros(40), 1]}  # The dummies add up to the intercept.
    path = solver_of("squared", **options).path([100, 10])
    assert not in_lanes(path)
    assert_proved(path, solver_of("squared", route="sweeps", tol=1e-10, **options).path([100, 10]))


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("column", [0, 20])
@pytest.mark.parametrize("case", ["squared", "logistic"])
def test_an_entry_that_is_not_finite_is_named_even_in_a_row_without_weight(case, column, value):
    design = A.copy()
    design[8, column] = value
    with pytest.raises(ValueError, match=rf"A\[8, {column}\]"):
        solver_of(case, design, sample_weight=ROWS % 4).cross_validate()


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_results_repeat(threads):
    first, second = (solver_of("logistic", n_threads=threads).cross_validate() for _ in range(2))
    assert_array_equal(first.errors, second.errors)
    assert_array_equal(first.path[-1].x, second.path[-1].x)


def test_a_callback_hears_of_each_level_and_ends_the_path():
    heard = []
    path = solver_of("logistic").path(callback=lambda progress: heard.append(progress.gap) or len(heard) == 7)
    assert in_lanes(path)
    assert len(heard) == 7
    assert heard[-1] == path[-1].gap


def test_max_features_and_time_limit_end_a_path():
    path = solver_of("poisson", standardize=True).path(max_features=5)
    assert in_lanes(path)
    assert 0 < np.count_nonzero(path[-1].x) <= 5
    with pytest.warns(fpa.ConvergenceWarning):
        assert solver_of("poisson", time_limit=0).cross_validate([3, 1]).path[-1].status == "time_limit"


def test_ctrl_c_ends_the_passes():
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        solver_of("poisson").cross_validate(np.geomspace(100, 0.1, 1000), M, fold_tol=1e-9)
    timer.join()


@pytest.mark.parametrize("level", ["baseline", "avx2"])
def test_each_instruction_set_gives_the_same_curve(level, tmp_path):
    np.savez(tmp_path / "data", A=A, b=COUNTS)
    program = (
        "import fpa, numpy as np; d = np.load('data.npz'); "
        "cv = fpa.LinearSolver(d['A'], d['b'], None, 'poisson', fit_intercept=True)"
        ".cross_validate([300, 30, 3], 5, fold_tol=1e-10); np.save('errors', cv.errors)"
    )
    subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=os.environ | {"FPA_KERNELS": level}, check=True
    )
    expected = solver_of("poisson").cross_validate([300, 30, 3], 5, fold_tol=1e-10).errors
    assert_allclose(np.load(tmp_path / "errors.npy"), expected, rtol=1e-6)
