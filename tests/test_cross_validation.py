"""`cross_validate`, against solves on copies of each fold's rows."""

import os
import pickle
import signal
import threading

import numpy as np
import pytest
from held_out import (
    AMOUNTS,
    CLASSES,
    COUNTS,
    INTERVALS,
    LABELS,
    OFFSET,
    STRATA,
    SURVIVAL,
    TASKS,
    TERMS,
    WEIGHTS,
    A,
    B,
    M,
    N,
    concordance,
    cox,
    ordered_pairs,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fpa

pytestmark = pytest.mark.filterwarnings("error")

OWNERS = np.arange(M) % 3
CASES = {
    "squared": ("squared", B, TERMS["squared"]),
    "logistic": ("logistic", LABELS, TERMS["logistic"]),
    "hinge2": ("hinge2", LABELS, TERMS["hinge2"]),
    "poisson": ("poisson", COUNTS, TERMS["poisson"]),
    "gamma": ("gamma", AMOUNTS, TERMS["gamma"]),
    "tweedie": (fpa.Tweedie(1.5), COUNTS, TERMS["tweedie"]),
    "huber": (fpa.Huber(0.8), B, TERMS["huber"]),
    "multinomial": ("multinomial", CLASSES, TERMS["multinomial"]),
    "tasks": ("squared", TASKS, TERMS["squared"]),
}


def pairs(owners):
    return [(np.flatnonzero(owners != k), np.flatnonzero(owners == k)) for k in np.unique(owners)]


def by_hand(A, b, loss, cs, folds, measure, sample_weight=None, offset=None, **options):
    """`measure(u, training, held_out)` of each fold's fit at each level, with u over all the rows."""
    weights = np.ones(len(b)) if sample_weight is None else sample_weight
    errors = []
    for train, test in folds:
        rows = {"sample_weight": weights[train], "offset": None if offset is None else offset[train]}
        part = loss(train) if callable(loss) else loss
        solver = fpa.LinearSolver(A[train], b[train], None, part, tol=1e-11, **rows, **options)
        fits = solver.path(np.asarray(cs) * weights[train].sum() / weights.sum())
        shift = 0 if offset is None else offset
        errors.append([measure(A @ fit.x + fit.intercept + shift, train, test) for fit in fits])
    return np.array(errors)


def mean_of(term, b, weights=None):
    def measure(u, train, test):
        return np.average(term(u[test], b[test]), weights=None if weights is None else weights[test])

    return measure


def levels(solver):
    return solver.c_max * np.array([0.7, 0.2, 0.04])


@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("everything", [False, True], ids=["plain", "every keyword"])
@pytest.mark.parametrize("case", CASES)
def test_errors_equal_those_of_solves_on_copied_rows(case, everything, store):
    loss, b, term = CASES[case]
    options = {}
    if everything:
        offset = np.outer(OFFSET, [1, 0, -2]) if case in ("multinomial", "tasks") else OFFSET
        options = {"fit_intercept": True, "standardize": True, "l1_ratio": 0.6, "offset": offset}
        options |= {"sample_weight": WEIGHTS, "groups": np.arange(N) % 5, "penalty_weight": [1, 2, 1, 0, 1]}
    solver = fpa.LinearSolver(store(A), b, None, loss, tol=1e-11, **options)
    cs = levels(solver)
    cv = solver.cross_validate(cs[[1, 2, 0]], OWNERS, fold_tol=1e-11)
    assert_array_equal(cv.cs, cs)
    measure = mean_of(term, b, options.get("sample_weight"))
    assert_allclose(cv.errors, by_hand(A, b, loss, cs, pairs(OWNERS), measure, **options), rtol=1e-4)
    for result, c in zip(cv.path, cs, strict=True):
        alone = fpa.LinearSolver(A, b, c, loss, tol=1e-11, **options).run()
        assert (result.c, result.converged) == (c, True)
        assert result.objective == pytest.approx(alone.objective, rel=1e-10)
        assert_allclose(result.x, alone.x, atol=1e-4)


@pytest.mark.parametrize("options", [{"l1": 2, "l2": 3}, {"lower": -0.2, "upper": 0.5}, {"method": "paper"}])
def test_folds_keep_the_solvers_other_keywords(options):
    solver = fpa.LinearSolver(A, B, fit_intercept=True, **options)
    cv = solver.cross_validate([30, 5], OWNERS, fold_tol=1e-10)
    scaled = {name: value * 2 / 3 if name in ("l1", "l2") else value for name, value in options.items()}
    measure = mean_of(TERMS["squared"], B)
    expected = by_hand(A, B, "squared", cv.cs, pairs(OWNERS), measure, fit_intercept=True, **scaled)
    assert_allclose(cv.errors, expected, rtol=1e-4)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("b", [SURVIVAL, INTERVALS], ids=["times", "intervals"])
@pytest.mark.parametrize("strata", [np.zeros(M), STRATA], ids=["one stratum", "two"])
def test_cox_is_scored_by_the_difference_from_the_training_rows(ties, b, strata):
    def loss(u, rows):
        parts = [rows[strata[rows] == label] for label in np.unique(strata)]
        return sum(cox(u[part], b[part], WEIGHTS[part], ties) for part in parts)

    def measure(u, train, test):
        return (loss(u, np.arange(M)) - loss(u, train)) / WEIGHTS[test].sum()

    options = {"sample_weight": WEIGHTS, "standardize": True, "offset": OFFSET}
    solver = fpa.LinearSolver(A, b, None, fpa.Cox(ties, strata), **options)
    cv = solver.cross_validate(levels(solver), OWNERS, fold_tol=1e-11)
    expected = by_hand(
        A, b, lambda rows: fpa.Cox(ties, strata[rows]), cv.cs, pairs(OWNERS), measure, **options
    )
    assert_allclose(np.diff(cv.errors), np.diff(expected), atol=1e-4)  # The loss has a constant of its own.


def auc_error(u, train, test):
    positive = LABELS[test] > 0
    return 1 - ordered_pairs(u[test], positive[:, None] & ~positive, WEIGHTS[test])


@pytest.mark.parametrize(
    ("score", "loss", "b", "measure"),
    [
        ("mae", "squared", B, mean_of(lambda u, b: abs(u - b), B, WEIGHTS)),
        ("mae", "squared", TASKS, mean_of(lambda u, b: abs(u - b).sum(axis=1), TASKS, WEIGHTS)),
        ("mae", "poisson", COUNTS, mean_of(lambda u, b: abs(np.exp(u) - b), COUNTS, WEIGHTS)),
        ("error", "logistic", LABELS, mean_of(lambda u, b: (u > 0) != (b > 0), LABELS, WEIGHTS)),
        ("error", "hinge2", LABELS, mean_of(lambda u, b: (u > 0) != (b > 0), LABELS, WEIGHTS)),
        ("error", "multinomial", CLASSES, mean_of(lambda u, b: u.argmax(axis=1) != b, CLASSES, WEIGHTS)),
        ("auc", "logistic", LABELS, auc_error),
        ("concordance", "cox", SURVIVAL, lambda u, _, j: 1 - concordance(u[j], SURVIVAL[j], WEIGHTS[j])),
    ],
)
def test_each_score_is_turned_so_that_less_is_better(score, loss, b, measure):
    options = {"sample_weight": WEIGHTS, "fit_intercept": loss != "cox"}
    solver = fpa.LinearSolver(A, b, None, loss, **options)
    cs = [9 * solver.c_max, *levels(solver)]  # At the first, every prediction is tied.
    cv = solver.cross_validate(cs, OWNERS, score=score, fold_tol=1e-11)
    assert cv._score == score
    assert_allclose(cv.errors, by_hand(A, b, loss, cs, pairs(OWNERS), measure, **options), rtol=1e-4)


def test_the_choices_follow_from_the_errors_and_survive_pickle():
    cv = fpa.LinearSolver(A, B, fit_intercept=True).cross_validate(folds=np.arange(M) % 6)
    for each in (cv, pickle.loads(pickle.dumps(cv))):
        assert each.errors.shape == (6, len(cv.cs))
        assert_allclose(each.mean, cv.errors.mean(axis=0))
        assert_allclose(each.standard_error, cv.errors.std(axis=0, ddof=1) / np.sqrt(6))
        assert each.best == cv.mean.argmin()
        assert each.one_se == np.argmax(cv.mean <= (cv.mean + cv.standard_error)[cv.best]) < cv.best
        assert_array_equal(each.path[each.best].x, cv.path[cv.best].x)
        assert each._score == cv._score


def shaped(m, n, noise=1.0, seed=2):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(m, n)) + rng.normal(size=(m, 1))
    return design, design[:, :5] @ [1, -1, 0.7, -0.5, 0.3] + noise * rng.normal(size=m)


@pytest.mark.parametrize(("shape", "span"), [((200, 60), 1e-4), ((60, 200), 1e-2)])
def test_default_levels_fall_from_c_max_at_glmnets_spacing_and_end_after_the_turn(shape, span):
    solver = fpa.LinearSolver(*shaped(*shape, noise=3), fit_intercept=True)
    cv = solver.cross_validate()
    assert cv.errors.shape == (10, len(cv.cs))
    assert_allclose(cv.cs, solver.c_max * span ** (np.arange(len(cv.cs)) / 99))
    assert cv.best < len(cv.cs) - 1 < 99


def test_default_levels_go_on_while_the_curve_falls():
    design, b = shaped(100, 10, noise=0.1)
    solver = fpa.LinearSolver(design * np.geomspace(1e11, 1, 10), b, fit_intercept=True)
    cv = solver.cross_validate()
    assert cv.cs[cv.best] < solver.c_max / 1e4
    assert cv.mean[cv.best] < 0.02


@pytest.mark.parametrize("shape", [(1500, 30), (80, 300)], ids=["tall", "wide"])
@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "multinomial", "cox"])
def test_by_default_the_curve_is_within_a_tenth_of_a_standard_error(loss, shape):
    design, y = shaped(*shape)
    b = {
        "squared": y,
        "logistic": y > 0,
        "poisson": np.floor(np.exp(y / 2)),
        "multinomial": np.digitize(y, [-1, 1]),
        "cox": np.column_stack([np.exp(-y), np.arange(len(y)) % 4 > 0]),
    }[loss]
    solver = fpa.LinearSolver(design, b, None, loss, standardize=True, fit_intercept=loss != "cox")
    quick = solver.cross_validate(folds=5)
    exact = solver.cross_validate(quick.cs, folds=5, fold_tol=1e-9)
    assert (abs(quick.mean - exact.mean) <= exact.standard_error / 10).all()
    assert exact.mean[quick.best] <= exact.mean.min() * 1.001
    assert all(0 <= result.gap <= 1e-6 * result.objective for result in quick.path)


def test_labels_and_lists_of_rows_give_the_same_folds():
    solver = fpa.LinearSolver(A, B)
    expected = solver.cross_validate([30, 5], OWNERS).errors
    as_lists = [(list(train), list(test)) for train, test in pairs(OWNERS)]
    for folds in (pairs(OWNERS), as_lists, np.array(["a", "b", "c"])[OWNERS], list(10 * OWNERS - 3)):
        assert_allclose(solver.cross_validate([30, 5], folds).errors, expected, rtol=1e-9)


@pytest.mark.parametrize("case", ["squared", "logistic"])
def test_folds_may_overlap_skip_rows_and_repeat_them(case):
    loss, b, term = CASES[case]
    rows = np.arange(M)
    folds = [(rows[:30], rows[30:40]), (rows[:50], rows[35:]), (np.r_[rows[20:], rows[20:40]], rows[:20])]
    options = {"fit_intercept": True, "standardize": True}
    cv = fpa.LinearSolver(A, b, None, loss, **options).cross_validate([9, 3], folds, fold_tol=1e-11)
    assert_allclose(cv.errors, by_hand(A, b, loss, cv.cs, folds, mean_of(term, b), **options), rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_number_of_folds_shares_out_each_class(seed):
    solver = fpa.LinearSolver(A, np.arange(M) < 12, None, "logistic", fit_intercept=True)
    assert_allclose(solver.cross_validate([1e9], 6, seed, "error").errors, 1 / 6)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("case", ["squared", "logistic", "multinomial"])
def test_results_repeat_and_the_seed_changes_the_folds(case, threads):
    loss, b, _ = CASES[case]
    solver = fpa.LinearSolver(A, b, None, loss, fit_intercept=True, n_threads=threads)
    first, *others = (solver.cross_validate(folds=4) for _ in range(4))
    for other in others:
        assert_array_equal(other.errors, first.errors)
        assert_array_equal(other.path[-1].x, first.path[-1].x)
    assert not np.allclose(solver.cross_validate(first.cs, 4, seed=1).errors, first.errors)


CONSTANT_IN_A_FOLD = np.column_stack([A, np.where(OWNERS == 0, B, 0.1)])


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("case", ["squared", "logistic"])
@pytest.mark.parametrize(
    ("design", "same", "owners"),
    [
        (CONSTANT_IN_A_FOLD, CONSTANT_IN_A_FOLD, OWNERS),
        (A + 1e9, A + 1e9 - 1e9, OWNERS),
        (A, A, np.arange(M)),
    ],
    ids=["a column constant in one fold", "means of 1e9", "leave one out"],
)
def test_awkward_folds_are_solved(design, same, owners, case, standardize):
    loss, b, term = CASES[case]
    options = {"fit_intercept": True, "standardize": standardize}
    cv = fpa.LinearSolver(design, b, None, loss, **options).cross_validate([9, 3], owners, fold_tol=1e-9)
    expected = by_hand(same, b, loss, cv.cs, pairs(owners), mean_of(term, b), **options)
    assert_allclose(cv.errors, expected, rtol=1e-3, atol=1e-4)


def test_rows_of_zero_weight_have_no_effect():
    kept = WEIGHTS > 0
    options = {"fit_intercept": True, "standardize": True}
    solver = fpa.LinearSolver(A, np.where(kept, B, 1e6), sample_weight=WEIGHTS, **options)
    dropped = fpa.LinearSolver(A[kept], B[kept], sample_weight=WEIGHTS[kept], **options)
    expected = dropped.cross_validate([30, 5], OWNERS[kept], fold_tol=1e-11).errors
    assert_allclose(solver.cross_validate([30, 5], OWNERS, fold_tol=1e-11).errors, expected, rtol=1e-5)
    assert np.isfinite(solver.cross_validate([30, 5], int(kept.sum())).errors).all()


@pytest.mark.parametrize("score", [None, "error"])
@pytest.mark.parametrize("loss", ["logistic", "hinge2", "multinomial"])
def test_a_class_that_one_fold_lacks_is_solved(loss, score):
    b = np.where(np.arange(M) == 0, 7, CLASSES if loss == "multinomial" else 0)
    solver = fpa.LinearSolver(A, b, None, loss, fit_intercept=True)
    cv = solver.cross_validate(levels(solver), OWNERS, score=score)
    assert np.isfinite(cv.errors).all()
    assert all(result.converged for result in cv.path)
    if score and loss != "multinomial":
        assert_allclose(cv.errors[0], 3 / M)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"folds": 1}, "folds"),
        ({"folds": M + 1}, f"{M} rows"),
        ({"folds": 2.5}, "folds"),
        ({"folds": OWNERS[:-1]}, f"folds.*{M - 1}"),
        ({"folds": np.zeros(M)}, "fold"),
        ({"folds": []}, "folds"),
        ({"folds": [(np.arange(50), [])]}, "fold.*held-out"),
        ({"folds": [([], np.arange(50))]}, "fold.*training"),
        ({"folds": [(np.arange(50), [M])]}, f"fold.*{M}"),
        ({"cs": []}, "cs is empty"),
        ({"cs": [1, -1]}, r"cs\[1\]"),
        ({"cs": [np.nan]}, r"cs\[0\]"),
        ({"score": "r2"}, "score.*r2"),
        ({"score": "auc"}, "auc"),
        ({"score": "concordance"}, "concordance"),
        ({"fold_tol": -1}, "fold_tol"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fpa.LinearSolver(A, B).cross_validate(**arguments)


def test_a_fold_needs_weight_to_train_on_and_without_held_out_weight_it_does_not_count():
    with pytest.raises(ValueError, match="no training row"):
        fpa.LinearSolver(A, B, sample_weight=OWNERS == 1).cross_validate(folds=OWNERS)
    cv = fpa.LinearSolver(A, B, sample_weight=OWNERS).cross_validate([30, 5], OWNERS)
    assert np.isnan(cv.errors[0]).all()
    assert_allclose(cv.mean, np.average(cv.errors[1:], axis=0, weights=[1, 2]))


def test_the_callers_arrays_are_left_unchanged():
    given = sparse.csc_array(A[::-1])
    given = sparse.csc_array((given.data, M - 1 - given.indices, given.indptr), shape=A.shape)
    arrays = given.data, given.indices, B.copy(), WEIGHTS.copy(), np.array([5.0, 30]), OWNERS.copy()
    before = [each.copy() for each in arrays]
    solver = fpa.LinearSolver(given, arrays[2], sample_weight=arrays[3], standardize=True)
    errors = solver.cross_validate(*arrays[4:], fold_tol=1e-11).errors
    dense = fpa.LinearSolver(A, B, sample_weight=WEIGHTS, standardize=True)
    assert_allclose(errors, dense.cross_validate([30, 5], OWNERS, fold_tol=1e-11).errors, rtol=1e-5)
    for now, then in zip(arrays, before, strict=True):
        assert_array_equal(now, then)


def test_unconverged_solves_are_summed_up_in_a_warning():
    with pytest.warns(fpa.ConvergenceWarning) as caught:
        cv = fpa.LinearSolver(A, LABELS, None, "logistic", max_iter=0).cross_validate([2, 1])
    assert "max_iter" in str(caught[0].message)
    assert len(caught) <= 2  # One for the path, and one for the folds.
    assert [result.status for result in cv.path] == ["max_iter"] * 2


def endless(**options):
    """A cross-validation that would take hours."""
    design, y = shaped(300, 600)
    solver = fpa.LinearSolver(design, y > 0, None, "logistic", method="paper", tol=1e-12, **options)
    return solver.cross_validate(np.geomspace(1e-2, 1e-6, 200), folds=50, fold_tol=1e-12)


def test_time_limit_ends_the_whole_job_and_says_so():
    with pytest.warns(fpa.ConvergenceWarning):
        cv = endless(time_limit=0.1)
    assert cv.path[-1].status == "time_limit"
    assert cv.errors.shape == (50, len(cv.cs))


@pytest.mark.parametrize("threads", [1, 3])
def test_ctrl_c_ends_the_job_and_the_next_one_works(threads):
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        endless(n_threads=threads)
    timer.join()
    assert fpa.LinearSolver(A, B).cross_validate([5]).path[0].converged


def test_nothing_is_printed_away_from_a_terminal(capfd):
    with pytest.warns(fpa.ConvergenceWarning):
        endless(time_limit=0.6)
    assert capfd.readouterr() == ("", "")
