"""What a path or a cross-validation shares between its fits: ratios, kept predictors, limits and routes."""

import pickle

import numpy as np
import pytest
from held_out import CLASSES, COUNTS, LABELS, OFFSET, SURVIVAL, TASKS, WEIGHTS, A, B, M
from numpy.testing import assert_allclose, assert_array_equal

import fpa

pytestmark = pytest.mark.filterwarnings("error")

OWNERS = np.arange(M) % 3
CASES = {
    "squared": ("squared", B),
    "logistic": ("logistic", LABELS),
    "poisson": ("poisson", COUNTS),
    "tasks": ("squared", TASKS),
    "multinomial": ("multinomial", CLASSES),
    "cox": ("cox", SURVIVAL),
}
RATIOS = [0.1, 1, 0.5]


def solver_of(case, **options):
    loss, b = CASES[case]
    return fpa.LinearSolver(A, b, None, loss, fit_intercept=loss != "cox", **options)


@pytest.mark.parametrize("cs", [None, [20, 5, 1], [[90, 9], [20, 2], [40, 4]]], ids=["own", "shared", "rows"])
@pytest.mark.parametrize("case", CASES)
def test_the_winning_ratio_is_the_one_whose_own_cross_validation_is_best(case, cs):
    grids = cs if np.ndim(cs) == 2 else [cs] * 3
    alone = [
        solver_of(case, l1_ratio=ratio).cross_validate(grid, OWNERS, fold_tol=1e-9)
        for ratio, grid in zip(RATIOS, grids, strict=True)
    ]
    best = min(alone, key=lambda cv: cv.mean.min())
    found = pickle.loads(
        pickle.dumps(solver_of(case).cross_validate(cs, OWNERS, fold_tol=1e-9, l1_ratios=RATIOS))
    )
    assert found.l1_ratio == best.l1_ratio == RATIOS[alone.index(best)]
    assert_allclose(found.cs, best.cs)
    assert_allclose(found.errors, best.errors, rtol=1e-6)
    assert_allclose(found.path[-1].x, best.path[-1].x, atol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_kept_predictors_are_those_of_the_folds_fits(case):
    loss, b = CASES[case]
    offset = np.outer(OFFSET, [1, 0, -2]) if case in ("tasks", "multinomial") else OFFSET
    folds = [(np.flatnonzero(k != OWNERS), np.flatnonzero(k == OWNERS)) for k in range(2)]
    solver = solver_of(case, offset=offset, sample_weight=WEIGHTS)
    cv = solver.cross_validate(solver.c_max * np.geomspace(1, 0.02, 9), folds, fold_tol=1e-12, keep=True)
    for kept, level in ((cv.held_out, cv.best), (cv.held_out_one_se, cv.one_se)):
        assert np.isnan(kept[OWNERS == 2]).all()
        for train, test in folds:
            c = cv.cs[level] * WEIGHTS[train].sum() / WEIGHTS.sum()
            rows = {"offset": offset[train], "sample_weight": WEIGHTS[train]}
            fit = fpa.LinearSolver(A[train], b[train], c, loss, fit_intercept=loss != "cox", **rows).run()
            u = A @ fit.x + fit.intercept + offset
            centre = np.average(u[train], weights=WEIGHTS[train]) if loss == "cox" else 0
            assert_allclose(kept[test], u[test] - centre, atol=1e-4)
    assert solver.cross_validate([5], OWNERS).held_out is None


@pytest.mark.parametrize("most", [0, 3, 1000])
@pytest.mark.parametrize("case", CASES)
def test_a_path_ends_before_the_first_level_with_too_many_features(case, most):
    solver = solver_of(case)
    whole = solver.path()
    counts = np.array([np.count_nonzero(fit.x.reshape(len(fit.x), -1).any(axis=1)) for fit in whole])
    short = solver.path(max_features=most)
    assert len(short) == np.argmax(np.r_[counts > most, True]) > 0
    assert_array_equal(short[-1].x, whole[len(short) - 1].x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda solver: solver.path(max_features=-1), "max_features is -1"),
        (lambda solver: solver.path(max_features=2.5), "max_features"),
        (lambda solver: solver.cross_validate(l1_ratios=[]), "l1_ratios is empty"),
        (lambda solver: solver.cross_validate(l1_ratios=[0.5, 2]), r"l1_ratios\[1\] is 2"),
        (lambda solver: solver.cross_validate(l1_ratios=[np.nan]), r"l1_ratios\[0\]"),
        (lambda solver: solver.cross_validate([[2, 1]], l1_ratios=[0.5, 1]), "cs has 1 rows"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(solver_of("squared"))


def test_once_time_is_up_no_fold_begins_and_later_levels_cost_no_pass():
    solver = solver_of("logistic", time_limit=0)
    with pytest.warns(fpa.ConvergenceWarning):
        few, many = (solver.cross_validate(np.geomspace(3, 1, count), count) for count in (2, M))
    assert np.isnan(many.errors).all()
    assert many.path[-1].history["work"][-1] == few.path[-1].history["work"][-1]
    for fit in many.path:
        loss = np.logaddexp(0, -np.sign(LABELS - LABELS.mean()) * (A @ fit.x + fit.intercept)).sum()
        assert fit.status == "time_limit"
        assert fit.objective == pytest.approx(loss + fit.c * abs(fit.x).sum())
