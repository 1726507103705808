"""The losses beyond the first three, and K outputs, with every option; and MCP and SCAD."""

import pickle
from dataclasses import replace

import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from cvxpy_models import solve_with_cvxpy
from linear_models import FAMILIES, TIGHT, assert_optimal, both_methods, every_family, make, make_family
from losses import Family
from numpy.testing import assert_allclose, assert_array_equal

import fpa

pytestmark = pytest.mark.filterwarnings("error::fpa.ConvergenceWarning", "ignore:Solution may be inaccurate")

_rng = np.random.default_rng(1)
WEIGHTS = _rng.integers(0, 5, 60).astype(float)
OPTIONS = {
    "plain": {},
    "no intercept": {"fit_intercept": False},
    "rows": {"sample_weight": WEIGHTS, "offset": _rng.normal(0, 0.3, 60), "standardize": True},
    "groups": {"grouped_columns": True, "l1_ratio": 0.6, "penalty_weight": [1, 0, 2], "standardize": True},
    "bounds": {"lower": -0.1, "upper": np.linspace(0.2, 1, 12), "l1": 0.2, "l2": 0.3, "l1_ratio": 0.8},
}


def assert_same_fit(result, expected):
    assert result.objective == pytest.approx(expected.objective, rel=1e-9)
    assert_allclose(result.x, expected.x, atol=1e-4)
    assert_allclose(result.intercept, expected.intercept, atol=1e-4)


@every_family
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_both_methods_agree_with_cvxpy_and_every_gap_is_a_bound(family, options):
    model = make_family(family, **options)
    optimum = model.objective(*solve_with_cvxpy(model))
    for A, method in ((model.A, "auto"), (sp.csr_array(model.A), "auto"), (model.A, "paper")):
        result = model.solver(A, method=method).run()
        assert_optimal(model, result)
        assert result.objective == pytest.approx(optimum, rel=2e-6)
        assert not np.any(result.history["objective"] - result.history["gap"] > optimum * (1 + 1e-12))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@both_methods
def test_cox_with_strata_and_late_entry_agrees_with_cvxpy(ties, method):
    model = make_family(ties, sample_weight=WEIGHTS)
    b = np.column_stack([np.floor(model.b[:, 0] * np.linspace(0, 0.9, 60)), model.b])
    model = replace(model, loss=Family("cox", ties, np.array(list("xyz") * 20)), b=b)
    result = model.solver(method=method).run()
    assert_optimal(model, result)
    assert result.objective == pytest.approx(model.objective(*solve_with_cvxpy(model)), rel=2e-6)


def test_splitting_a_row_at_any_time_leaves_a_cox_model_as_it_is():
    model = make_family("efron")
    time, event = model.b.T
    before, after = [0 * time, time // 2 + 0.5, 0 * event], [time // 2 + 0.5, time, event]
    split = replace(model, A=np.vstack([model.A] * 2), b=np.hstack([before, after]).T)
    assert_same_fit(split.solver(**TIGHT).run(), model.solver(**TIGHT).run())


@pytest.mark.parametrize("family", ["multinomial", "multi-task"])
@pytest.mark.parametrize("grouped", [None, False, True])
def test_a_feature_enters_for_all_outputs_at_once_only_if_they_are_grouped(family, grouped):
    model = make_family(family, **({} if grouped is None else {"grouped": grouped}))
    result = model.solver().run()
    assert_optimal(model, result)
    assert (result.x.shape, result.intercept.shape) == ((12, 3), (3,))
    together = np.array_equal(result.x.any(axis=1), result.x.all(axis=1))
    assert together == (family == "multi-task" if grouped is None else grouped)
    assert family == "multi-task" or abs(result.intercept.sum()) < 1e-9


def test_outputs_follow_the_sorted_labels():
    model = make_family("multinomial")
    expected = model.solver(**TIGHT).run()
    names = np.array(["c", "a", "b"])[model.b]
    result = fpa.LinearSolver(model.A, names, model.c, "multinomial", fit_intercept=True, **TIGHT).run()
    assert_allclose(result.x, expected.x[:, [1, 2, 0]], atol=1e-4)


@pytest.mark.parametrize("family", [family for family in FAMILIES if family != "efron"])
def test_whole_sample_weights_repeat_or_drop_rows(family):
    """Not with Efron's ties, for which two copies of a death are a tie."""
    model = make_family(family, standardize=True)
    rows = np.repeat(np.arange(60), WEIGHTS.astype(int))
    repeated = replace(model, A=model.A[rows], b=model.b[rows])
    assert_same_fit(model.solver(sample_weight=WEIGHTS, **TIGHT).run(), repeated.solver(**TIGHT).run())


@every_family
@pytest.mark.parametrize("options", [{}, OPTIONS["rows"], OPTIONS["groups"]], ids=["plain", "rows", "groups"])
def test_a_path_starts_at_c_max_and_proves_every_level(family, options):
    model = make_family(family, **options)
    solver = model.solver()
    penalised = model.level[model.block] > 0
    cs = solver.c_max * np.array([0.3, 1.001, 0.98, 0.02])
    path = solver.path(cs)
    assert [result.x.ravel()[penalised].any() for result in path] == [True, False, True, True]
    for c, result in zip(cs, path, strict=True):
        assert_optimal(replace(model, c=c), result)


def test_c_max_counts_the_ridge_where_a_bound_keeps_a_coefficient_off_zero():
    """At x = 2 the loss falls by 2 (5 - 2), and the penalty rises by c (0.5 + 0.5 * 2)."""
    assert fpa.LinearSolver([[1.0]], [5.0], lower=2, l1_ratio=0.5).c_max == pytest.approx(4)


@every_family
def test_standardizing_is_scaling_the_columns_and_holds_a_constant_one_at_zero(family):
    model = make_family(family, l1_ratio=0.5)
    deviations = model.A.std(axis=0)
    expected = replace(model, A=model.A / deviations).solver(**TIGHT).run()
    units = np.geomspace(1e-6, 1e6, 12)
    A = np.column_stack([(model.A + 1e4) * units, np.full(60, 0.1)])
    result = replace(model, A=A).solver(standardize=True, tol=1e-9).run()
    assert_allclose(result.x[:-1].T * deviations * units, expected.x.T, atol=1e-3)
    assert not result.x[-1].any()


@every_family
@pytest.mark.parametrize("n_threads", [1, 2, 8])
def test_copies_of_columns_and_empty_ones_change_no_objective(family, n_threads):
    model = make_family(family)
    A = np.column_stack([np.tile(model.A, 64), np.zeros(60)])
    result = replace(model, A=A).solver(n_threads=n_threads).run()
    assert result.objective == pytest.approx(model.solver().run().objective, rel=2e-6)
    assert not result.x[-1].any()


@every_family
def test_every_form_of_the_data_gives_the_same_answer_and_is_unchanged(family):
    model = make_family(family, standardize=True)
    model = replace(model, A=np.round(3 * model.A))
    expected, b = model.solver(**TIGHT).run(), model.b.copy()
    forms = [np.asfortranarray, sp.csc_array, sp.coo_matrix, np.ndarray.tolist]
    forms += [
        lambda A: A.astype(np.float32),
        lambda A: A.astype(np.int8),
        lambda A: np.repeat(A, 2, 1)[:, ::2],
    ]
    for form in forms:
        A = form(model.A)
        before = pickle.dumps(A)
        assert_same_fit(model.solver(A, **TIGHT).run(), expected)
        assert pickle.dumps(A) == before
    assert_same_fit(replace(model, b=np.asfortranarray(b)).solver(**TIGHT).run(), expected)
    assert_array_equal(model.b, b)


@every_family
def test_the_same_call_gives_the_same_bits(family):
    solver = make_family(family, 300, 700, fraction=0.3).solver(n_threads=3)
    assert len({solver.run().x.tobytes() for _ in range(5)}) == 1


@every_family
def test_a_start_at_the_optimum_returns_at_once_and_rounding_stalls_a_run(family):
    model = make_family(family, fit_intercept=False)
    with pytest.warns(fpa.ConvergenceWarning):
        best = model.solver(tol=1e-20, time_limit=60).run()
    assert best.status == "stalled"
    assert oracle.descent(model, best.x, best.intercept) < 1e-11 * best.objective
    assert model.solver().run(best.x).n_iter == 0


@every_family
def test_no_penalty_gives_the_maximum_likelihood(family):
    model = make_family(family, 200, 4, fraction=0)
    result = model.solver().run()
    assert result.converged
    assert oracle.descent(model, result.x, result.intercept) < 1e-6 * result.objective


@every_family
def test_one_column_is_solved(family):
    model = make_family(family, n=1)
    assert_optimal(model, model.solver().run())


@pytest.mark.parametrize(
    ("family", "b"),
    [("poisson", 3.0), ("gamma", 0.01), ("tweedie", 1e9), ("negative binomial", 7.0), ("huber", -4.0)],
)
def test_a_constant_response_gives_zeros(family, b):
    result = replace(make_family(family), b=np.full(60, b)).solver().run()
    assert result.converged and not result.x.any()
    assert result.intercept == pytest.approx(b if family == "huber" else np.log(b))


@pytest.mark.parametrize("penalty", [fpa.MCP(), fpa.MCP(gamma=1.5), fpa.SCAD()], ids=repr)
@pytest.mark.parametrize(
    "loss", ["squared", "logistic", "poisson", "huber", "quantile", "efron", "multi-task"]
)
@pytest.mark.parametrize("grouped", [False, True], ids=["l1", "groups"])
@both_methods
def test_a_concave_penalty_ends_at_a_stationary_point(penalty, loss, grouped, method):
    options = {"penalty": penalty, "standardize": True, "l1_ratio": 0.9, "fraction": 0.3}
    if loss in ("squared", "logistic"):
        model = make(loss, 150, grouped=grouped, fit_intercept=True, **options)
    else:
        model = make_family(loss, 150, grouped_columns=grouped, **options)
    result = model.solver(method=method).run()
    assert result.converged and np.isnan(result.gap) and result.x.any()
    assert result.objective == pytest.approx(model.objective(result.x, result.intercept), rel=1e-9)
    assert oracle.descent(model.linearised(result.x), result.x, result.intercept) < 1e-8 * result.objective


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [(fpa.MCP(3), [0, 0.75, -2.25, 5]), (fpa.SCAD(3.7), [0, 0.5, -(2.7 * 2.5 - 3.7) / 1.7, 5])],
    ids=["MCP", "SCAD"],
)
def test_orthogonal_columns_give_the_published_thresholding_rule(penalty, expected):
    """A'A / m is the identity, and lambda is 1."""
    b = 2 * np.array([0.5, 1.5, -2.5, 5])
    assert_allclose(
        fpa.LinearSolver(2 * np.eye(4), b, 8, penalty=penalty, tol=1e-9).run().x, expected, atol=1e-6
    )
