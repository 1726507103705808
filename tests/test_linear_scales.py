"""Numbers of very different sizes in one model: large means, shifts by stratum, and narrow kinks."""

import warnings
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import assert_optimal, both_methods
from losses import Family
from reference import Model

import fpa

pytestmark = pytest.mark.filterwarnings("error")


def timed_model(case, noise=0.01):
    """Column 0 is whole numbers of spread 1000, which stay exact beside a large mean."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(500, 4))
    A[:, 0] = np.round(1000 * A[:, 0])
    u = A @ [1 if case in ("squared", "huber", "tasks") else 1e-3, 1, -1, 0]
    several = np.column_stack([u, -u / 3, 0 * u])
    family, b = {
        "squared": lambda: (Family("squared"), u + noise * rng.normal(size=500)),
        "huber": lambda: (Family("huber", 0.02), u + noise * rng.normal(size=500)),
        "tasks": lambda: (Family("squared"), several + noise * rng.normal(size=(500, 3))),
        "logistic": lambda: (Family("logistic"), np.sign(u + rng.logistic(size=500))),
        "poisson": lambda: (Family("poisson"), rng.poisson(np.exp(u / 2 + 5)).astype(float)),
        "multinomial": lambda: (Family("multinomial"), (several + rng.gumbel(size=(500, 3))).argmax(axis=1)),
    }[case]()
    return Model(family, A, b, 1e-2, None, {"fit_intercept": True})


def exact_objective(model, mean, result):
    """Of a fit to the model's A with `mean` added to column 0."""
    pairs = zip(np.ravel(result.x[0]), np.ravel(result.intercept), strict=True)
    intercepts = [Fraction(x) * Fraction(mean) + Fraction(b) for x, b in pairs]
    common = intercepts[0] if model.family.name == "multinomial" else 0
    return model.objective(result.x, np.array([float(b - common) for b in intercepts]))


@pytest.mark.parametrize("mean", [1.7e12, 2.0**50])
@pytest.mark.parametrize("store", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("case", ["squared", "huber", "tasks", "logistic", "poisson", "multinomial"])
@both_methods
def test_the_gap_covers_the_rounding_of_the_intercept(case, store, mean, method):
    model = timed_model(case)
    model = replace(model, options=model.options | {"standardize": method == "paper"})
    with warnings.catch_warnings(action="ignore", category=fpa.ConvergenceWarning):
        optimum = model.solver(tol=1e-9).run().objective
        result = model.solver(store(model.A + mean * np.eye(4)[0]), method=method, max_iter=300).run()
    objective = exact_objective(model, mean, result)
    assert objective - optimum <= result.gap + 1e-12 * optimum
    assert abs(result.objective - objective) <= result.gap + 1e-9 * optimum
    assert result.converged == (result.gap <= 1e-6 * result.objective)
    assert result.converged or mean > 1.7e12 or method == "paper"


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_an_intercept_that_float64_cannot_hold_is_not_called_converged(method):
    model = timed_model("squared")
    b = model.b + 1e13
    exact = replace(model, b=b - 1e13, options=model.options | {"standardize": True})
    with pytest.warns(fpa.ConvergenceWarning):
        result = replace(exact, b=b).solver(method=method).run()
    objective = exact.objective(result.x, result.intercept - 1e13)
    assert result.objective == pytest.approx(objective, rel=1e-8)
    assert 1e-6 * objective < objective - exact.solver(tol=1e-9).run().objective <= result.gap


@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sp.csc_array])
@pytest.mark.parametrize("shift", [1e3, 1e6, 1e11])
@pytest.mark.parametrize("options", [{}, {"penalty_weight": np.arange(8) > 0}, {"method": "paper"}], ids=str)
def test_cox_is_blind_to_a_shift_of_a_column_in_each_stratum(store, shift, options):
    rng = np.random.default_rng(0)
    A = np.round(64 * rng.normal(size=(300, 8))) / 64
    strata = rng.integers(4, size=300)
    b = np.column_stack([rng.exponential(np.exp(-A[:, :3].sum(axis=1) / 2)), rng.random(300) < 0.8])
    A[:, 7] = 0
    shifted = A + shift * np.outer(strata, [1, 0, 0, 0, 0, 0, 0, 1])
    solvers = [fpa.LinearSolver(store(a), b, 5, fpa.Cox(strata=strata), **options) for a in (A, shifted)]
    expected, result = (solver.run() for solver in solvers)
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-4)
    assert solvers[1].c_max == pytest.approx(solvers[0].c_max, rel=1e-9)
    if "method" not in options:
        curves = [solver.cross_validate([20, 5], 3, fold_tol=1e-9).mean for solver in solvers]
        np.testing.assert_allclose(*curves, rtol=1e-5)


def narrow_model(name, width, fraction, **options):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(200, 1000))
    b = A[:, :10].sum(axis=1) + rng.standard_t(2, 200)
    family = Family("huber", width) if name == "huber" else Family("quantile", (0.3, width))
    model = Model(family, A, b, 0.0, None, {"fit_intercept": True} | options)
    return replace(model, c=fraction * model.solver().c_max)


@pytest.mark.parametrize("fraction", [0.3, 0.1, 0.01])
@pytest.mark.parametrize("name", ["huber", "quantile"])
def test_a_narrow_kink_takes_little_more_work_than_a_wide_one(name, fraction):
    wide, narrow = (narrow_model(name, width, fraction) for width in (1e-2, 1e-6))
    results = [model.solver(n_threads=1, time_limit=60).run() for model in (wide, narrow)]
    assert_optimal(narrow, results[1])
    assert results[1].history["work"][-1] <= 8 * results[0].history["work"][-1]


def test_a_path_with_a_narrow_kink_and_covariates_is_proved_at_every_level():
    model = narrow_model("huber", 1e-6, 1, penalty_weight=np.arange(1000) >= 5)
    for result in model.solver(time_limit=60).path(model.c * np.geomspace(1, 0.2, 12)):
        assert result.converged
        assert result.objective == pytest.approx(
            replace(model, c=result.c).objective(result.x, result.intercept), rel=1e-9
        )
