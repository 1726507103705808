"""Unpenalised dummies of a factor with many levels: proved, and in work that is linear in the levels."""

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import assert_optimal
from losses import Family
from reference import Model

import fpa

pytestmark = pytest.mark.filterwarnings("error")

FAMILIES = {
    "squared": Family("squared"),
    "logistic": Family("logistic"),
    "hinge2": Family("hinge2"),
    "probit": Family("probit"),
    "poisson": Family("poisson"),
    "tweedie": Family("tweedie", 1.5),
    "huber": Family("huber", 0.5),
    "narrow huber": Family("huber", 1e-3),
    "tasks": Family("squared"),
    "multinomial": Family("multinomial"),
    "cox": Family("cox", "efron"),
}
FEATURES = 6


def dummies(labels):
    return sp.csc_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))


def panel(case, levels, each=6):
    """Features, of which the first is a covariate; each row's level; and b. Some levels have one class, or no
    count."""
    rng = np.random.default_rng(0)
    rows = levels * each
    level = rng.permutation(rows) % levels
    effect = rng.normal(size=levels)[level]
    X = rng.normal(size=(rows, FEATURES)) + effect[:, None] / 2
    u = (X[:, :3].sum(axis=1) + effect) / 3
    several = np.column_stack([u, -u, 0 * u])
    b = {
        "squared": u + rng.normal(size=rows),
        "poisson": rng.poisson(np.exp(u - 1)).astype(float),
        "tweedie": rng.gamma(2, np.exp(u)) * (rng.random(rows) < 0.4),
        "huber": u + rng.standard_t(2, rows),
        "tasks": several + rng.normal(size=(rows, 3)),
        "multinomial": (several + rng.gumbel(size=(rows, 3))).argmax(axis=1),
        "cox": np.column_stack([rng.exponential(np.exp(-u)), rng.random(rows) < 0.7]),
    }.get(case.removeprefix("narrow "), np.sign(u + rng.logistic(size=rows)))
    return X, level, b


def options_for(case, columns):
    weights = np.zeros(columns)
    weights[1:FEATURES] = 1
    return {"penalty_weight": weights, "fit_intercept": case != "cox"}


def solver_of(case, A, b, c=None, **options):
    return fpa.LinearSolver(A, b, c, FAMILIES[case].for_fpa(), **options_for(case, A.shape[1]), **options)


@pytest.mark.parametrize("store", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("case", FAMILIES)
def test_a_factor_beside_a_covariate_and_the_intercept_is_solved_and_proved(case, store):
    X, level, b = panel(case, 40)
    A = np.column_stack([X, dummies(level).toarray()])
    c_max = solver_of(case, store(A), b).c_max
    above, under = solver_of(case, store(A), b).path([1.001 * c_max, 0.99 * c_max])
    assert not above.x[1:FEATURES].any()
    assert under.x[1:FEATURES].any()
    model = Model(FAMILIES[case], A, b, c_max / 10, None, options_for(case, A.shape[1]))
    assert_optimal(model, model.solver(store(A)).run())


@pytest.mark.parametrize("case", FAMILIES)
def test_the_work_is_linear_in_the_levels(case):
    passes = []
    for levels in (600, 6000):
        X, level, b = panel(case, levels)
        A = sp.hstack([sp.csc_array(X), dummies(level)], format="csc")
        c_max = solver_of(case, A, b).c_max
        result = solver_of(case, A, b, c_max / 10).run()
        assert result.gap <= 1e-6 * result.objective
        passes.append(result.history["work"][-1] / A.nnz)
    assert passes[1] <= 2.5 * passes[0]


@pytest.mark.parametrize("second", [5, 80], ids=["few years", "many years"])
def test_least_squares_with_two_factors_is_the_fit_to_what_they_leave(second):
    X, level, b = panel("squared", 5500, each=4)
    year = np.random.default_rng(1).integers(second, size=len(b))
    D, years = dummies(level), dummies(year)
    shuffled = np.random.default_rng(2).permutation(5500 + second)
    A = sp.hstack([sp.csc_array(X), sp.hstack([years, D], format="csc")[:, shuffled]], format="csc")

    within = np.column_stack([b, X, years.toarray()])
    within -= D @ (D.T @ within) / 4
    free = within[:, [1, *range(FEATURES + 2, within.shape[1])]]
    left = within[:, : FEATURES + 1] - free @ np.linalg.lstsq(free, within[:, : FEATURES + 1], rcond=None)[0]
    plain = fpa.LassoSolver(left[:, 2:], left[:, 0], 300, tol=1e-12)

    solver = solver_of("squared", A, b, 300)
    result, expected = solver.run(), plain.run()
    assert solver.c_max == pytest.approx(plain.c_max, rel=1e-9)
    assert -1e-11 <= result.objective / expected.objective - 1 <= result.gap / result.objective <= 1e-6
    np.testing.assert_allclose(result.x[1:FEATURES], expected.x, atol=1e-4)


@pytest.mark.parametrize("case", ["squared", "poisson"])
def test_folds_that_lack_some_levels_are_solved(case):
    X, level, b = panel(case, 300, each=2)
    solver = solver_of(case, fpa.hstack([X, dummies(level)]), b + 1, standardize=True)
    cs = solver.c_max * np.geomspace(1, 0.05, 5)
    found = solver.cross_validate(cs, 3, fold_tol=1e-8)
    assert np.isfinite(found.mean).all()
    assert all(fit.gap <= 1e-6 * fit.objective for fit in found.path)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_dummies_alone_with_no_penalty_give_each_level_its_mean(method):
    _, level, b = panel("squared", 5200, each=3)
    result = fpa.LassoSolver(dummies(level), b, 0, method=method).run()
    assert result.gap <= 1e-6 * result.objective
    np.testing.assert_allclose(result.x, np.bincount(level, b) / 3, atol=1e-3)
