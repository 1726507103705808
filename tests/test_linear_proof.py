"""`converged` means near the optimum, and the gap is a bound, however ill-conditioned the columns are."""

import warnings
from dataclasses import replace

import numpy as np
import oracle
import pytest
import scipy.sparse as sp
import stress
from linear_models import assert_optimal, both_methods, make, make_family
from losses import Family
from reference import Model
from scipy.special import expit

import fpa


def run_and_listen(solver):
    """The result, which has warned if and only if it has not converged."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = solver.run()
    assert result.converged != bool(caught)
    return result


def powers_of_years(loss, degree):
    """A model in powers of the year, and the same in powers of a centred year. Both are exact in float64."""
    rng = np.random.default_rng(0)
    t = np.repeat(np.arange(1990.0, 2021), 4)
    exponents, z = np.arange(1, degree + 1), rng.normal(size=len(t))
    centred = ((t[:, None] - 2005) / 16) ** exponents
    u = 3 * centred.sum(axis=1) + z
    b = {
        "squared": u + rng.normal(0, 0.1, len(t)),
        "logistic": np.sign(u / 3 + rng.logistic(size=len(t))),
        "poisson": rng.poisson(np.exp(u / 4)).astype(float),
        "cox": np.column_stack([rng.exponential(np.exp(-u / 3)), np.ones(len(t))]),
    }[loss]
    options = {"fit_intercept": loss != "cox", "penalty_weight": [0] * degree + [1]}
    raw = Model(Family(loss), np.column_stack([t[:, None] ** exponents, z]), b, 5.0, None, options)
    return raw, replace(raw, A=np.column_stack([centred, z]))


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "cox"])
@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("store", [np.asarray, sp.csc_array])
@both_methods
def test_unpenalised_powers_of_years_give_the_optimum_or_admit_the_doubt(loss, degree, store, method):
    raw, centred = powers_of_years(loss, degree)
    optimum = centred.solver(tol=1e-11).run().objective
    result = run_and_listen(raw.solver(store(raw.A), method=method, max_iter=300))
    excess = raw.objective(result.x, result.intercept) - optimum
    assert excess <= result.gap + 1e-10 * optimum
    assert not result.converged or excess <= 1e-6 * optimum
    assert result.converged or degree > 2 or method == "paper"


def test_collinear_columns_with_no_penalty_give_the_right_classifier_or_a_warning():
    t = np.linspace(1990, 2024, 20001)
    s = (t - 2007) / 10
    labels = np.random.default_rng(0).random(len(t)) < expit(3 * s**3 - 4 * s)
    A = t[:, None] ** [1, 2, 3]
    result = run_and_listen(fpa.LogisticSolver(A, labels, 0, fit_intercept=True))
    accuracy = np.mean((A @ result.x + result.intercept > 0) == labels)
    assert accuracy > 0.78 or not result.converged


@pytest.mark.parametrize("loss", ["squared", "logistic", "hinge2", "poisson", "efron", "multinomial"])
@pytest.mark.parametrize("store", [np.asarray, sp.csc_array])
def test_a_full_set_of_unpenalised_dummies_beside_the_intercept_converges(loss, store):
    released = loss in ("squared", "logistic", "hinge2")
    model = make(loss, 150, 12, fit_intercept=True) if released else make_family(loss, 150)
    dummies = np.arange(150)[:, None] % 3 == np.arange(3)
    A = np.column_stack([dummies, 2 * dummies[:, 0], model.A])
    model = replace(model, A=A, options=model.options | {"penalty_weight": np.arange(16) > 3})
    assert_optimal(model, model.solver(store(A)).run())


@pytest.mark.parametrize("fraction", [1e-6, 1e-8])
def test_one_solve_at_a_tiny_c_takes_little_more_work_than_a_path_to_it(fraction):
    """Raw expression levels: far more columns than rows, with large means and common factors."""
    rng = np.random.default_rng(0)
    A = 8 + rng.normal(size=(70, 6)) @ rng.normal(0, 0.2, (6, 4000)) + rng.normal(0, 0.25, (70, 4000))
    b = A[:, :20].sum(axis=1) / 4 + rng.normal(0, 0.3, 70)
    c_max = fpa.LassoSolver(A, b, 1, fit_intercept=True).c_max
    solver = fpa.LassoSolver(A, b, fraction * c_max, fit_intercept=True, time_limit=60)
    along, direct = solver.path(c_max * np.geomspace(1, fraction, 17))[-1], solver.run()
    assert direct.converged
    assert direct.objective == pytest.approx(along.objective, rel=2e-6)
    assert direct.history["work"][-1] <= 3 * along.history["work"][-1]


def test_columns_of_wildly_different_sizes_get_a_useful_gap():
    x = np.linspace(0, 100, 60)
    b = np.sin(x / 15) + np.random.default_rng(0).normal(0, 0.1, 60)
    model = Model("squared", x[:, None] ** np.arange(1, 9), b, 2 * 60 * 1e-4, None, {"fit_intercept": True})
    result = run_and_listen(model.solver(tol=1e-4))
    assert oracle.descent(model, result.x, result.intercept) <= result.gap <= 1e-4 * result.objective


@pytest.mark.parametrize("seed", [7637, 24002], ids=["huge coefficients", "far projection"])
def test_the_bound_allows_for_the_rounding_of_the_way_to_a_dual_point(seed):
    assert stress.check(seed) == ("converged", [])


@pytest.mark.parametrize("seed", [15017, 15557], ids=["concave", "held-out"])
def test_a_constant_column_whose_coefficient_is_not_zero_still_counts(seed):
    assert stress.check(seed) == ("converged", [])


def test_a_long_shallow_slope_of_separable_survival_data_is_not_taken_for_a_minimum():
    assert stress.check(12936)[1] == []


_TALL_ROWS = 9000
_TALL_OPTIONS = {
    "plain": {},
    "rows": {
        "sample_weight": np.arange(_TALL_ROWS) % 4,
        "offset": np.sin(np.arange(_TALL_ROWS)) / 3,
        "standardize": True,
    },
    "no intercept": {"fit_intercept": False, "l1_ratio": 0.5},
    "groups": {"grouped_columns": True},
    "bounds": {"lower": -0.1, "upper": 0.3},
}


@pytest.mark.parametrize("loss", ["logistic", "poisson", "gamma", "tweedie", "multinomial"])
@pytest.mark.parametrize("options", _TALL_OPTIONS.values(), ids=_TALL_OPTIONS)
def test_the_gaps_of_a_tall_path_are_bounds_and_take_about_one_iteration_each(loss, options):
    model = make_family("poisson" if loss == "logistic" else loss, _TALL_ROWS, **options)
    if loss == "logistic":
        model = replace(model, loss=Family(loss), b=model.b > 2)
    cs = model.solver().c_max * np.geomspace(0.9, 1e-3, 25)
    optima = [fit.objective for fit in model.solver(tol=1e-12).path(cs)]
    for tol in (1e-3, 1e-6):
        path = model.solver(tol=tol).path(cs)
        assert sum(fit.n_iter for fit in path) <= 1.6 * len(cs)
        for fit, optimum in zip(path, optima, strict=True):
            assert fit.converged
            assert fit.objective == pytest.approx(
                replace(model, c=fit.c).objective(fit.x, fit.intercept), rel=1e-11
            )
            assert np.all(fit.history["objective"] - fit.history["gap"] <= optimum * (1 + 1e-13))


def test_a_sparse_multinomial_model_with_thousands_of_coefficients_takes_few_iterations():
    rng = np.random.default_rng(0)
    A = sp.random(1500, 3000, 0.01, "csc", random_state=0)
    labels = (A @ rng.normal(0, 2, (3000, 8)) + rng.gumbel(size=(1500, 8))).argmax(axis=1)
    model = Model(Family("multinomial"), A.toarray(), labels, 0.1, None, {"fit_intercept": True})
    result = model.solver(A).run()
    assert_optimal(model, result)
    assert np.count_nonzero(result.x) > 2000
    assert result.n_iter <= 20


def test_the_bound_holds_where_the_support_outnumbers_the_rows_beside_unpenalised_near_twins():
    assert stress.check(4087, "lockstep")[1] == []


@pytest.mark.parametrize("seed", [2118, 3270])
def test_an_early_bound_from_a_gram_matrix_holds_with_unpenalised_columns(seed):
    assert stress.check(seed, "reduced")[1] == []
