"""Each route of method="auto", forced on small data, against the one that is taken to rounding."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import fpa

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
A = RNG.normal(size=(150, 12)) * (RNG.random((150, 12)) < np.linspace(1, 0.1, 12)) * np.arange(1, 13)
Y = A[:, 0] - A[:, 5] / 6 + RNG.normal(size=150)
CASES = {
    "squared": ("squared", Y),
    "logistic": ("logistic", Y > 0),
    "poisson": ("poisson", np.floor(np.exp(Y / 2))),
    "huber": (fpa.Huber(1.0), Y),
    "tasks": ("squared", np.column_stack([Y, Y**2])),
    "multinomial": ("multinomial", np.digitize(Y, [-1, 1])),
    "cox": ("cox", np.column_stack([np.exp(-Y), np.arange(150) % 4 > 0])),
}
ROUTES = {
    "sweeps": list(CASES),
    "gram": list(CASES),
    "sketch": ["squared", "logistic", "poisson", "huber", "cox"],
    "reduced": ["squared", "tasks"],
    "lanes": ["squared", "logistic", "poisson", "huber", "multinomial", "cox"],
    "homotopy": ["squared", "logistic", "poisson", "huber", "multinomial", "cox"],
    "network": ["squared", "logistic", "poisson", "huber"],
}


def forced(route, case, design=A, **options):
    loss, b = CASES[case]
    solver = fpa.LinearSolver(design, b, None, loss, fit_intercept=loss != "cox", **options)
    solver._force_route(route)
    return solver


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(("route", "case"), [(route, case) for route in ROUTES for case in ROUTES[route]])
def test_every_route_gives_the_same_proved_path_and_the_same_curve(route, case, standardize):
    exact = forced("exact", case, standardize=standardize)
    cs = exact.c_max * np.geomspace(1, 0.01, 12)
    expected = exact.cross_validate(cs, 4, fold_tol=1e-10)
    found = forced(route, case, standardize=standardize).cross_validate(cs, 4)
    assert (abs(found.mean - expected.mean) <= expected.standard_error / 10 + 1e-9).all()
    for fit, best in zip(found.path, expected.path, strict=True):
        assert fit.plan.startswith(route)
        assert fit.objective - fit.gap <= best.objective * (1 + 1e-13)
        assert fit.gap <= 1e-6 * fit.objective
        assert_allclose(fit.x, best.x, atol=5e-3)


@pytest.mark.parametrize(
    ("shape", "options", "route"),
    [
        ((50, 20), {}, "exact"),
        ((100, 300), {}, "sweeps"),
        ((300, 800), {}, "sketch"),
        ((3000, 20), {}, "gram"),
        ((50, 20), {"method": "paper", "tol": 1e-3}, "named"),
    ],
)
def test_a_result_names_its_route(shape, options, route):
    design = np.random.default_rng(1).normal(size=shape)
    assert fpa.LassoSolver(design, design[:, 0], len(design), **options).run().plan.startswith(route)


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("noise", [1, 0.01])
def test_the_gap_of_a_tall_path_is_a_bound_beside_a_column_of_milliseconds(noise, store):
    rng = np.random.default_rng(0)
    centred = rng.normal(size=(500, 4))
    centred[:, 0] = np.round(1000 * centred[:, 0])
    b = centred @ [1e-3, 1, -1, 0] + noise * rng.normal(size=500)
    design = centred + np.array([1.7e12, 0, 0, 0])
    cs = np.geomspace(100, 1e-3, 12)
    best = fpa.LinearSolver(centred, b, fit_intercept=True, tol=1e-12).path(cs)
    with warnings.catch_warnings(
        action="ignore", category=fpa.ConvergenceWarning
    ):  # Rounding may defeat tol.
        path = fpa.LinearSolver(store(design), b, fit_intercept=True).path(cs)
    for fit, optimum in zip(path, best, strict=True):
        u = design.astype(np.longdouble) @ fit.x + fit.intercept
        objective = ((u - b) ** 2).sum() + fit.c * abs(fit.x).sum()
        assert fit.objective - fit.gap <= optimum.objective * (1 + 1e-12)
        assert objective - optimum.objective <= fit.gap + 1e-9 * objective


@pytest.mark.parametrize("options", [{}, {"l1_ratio": 0.9, "lower": -3.0}], ids=str)
def test_a_path_along_a_chain_takes_a_fraction_of_the_work_of_sweeps(options):
    rng = np.random.default_rng(0)
    rows, stations = np.arange(1200), np.arange(1200) % 600
    ends = np.concatenate([stations, (stations + 1 + rows // 600) % 600])
    design = sparse.csc_array((np.repeat([1.0, -1.0], 1200), (np.tile(rows, 2), ends)))
    b = design @ rng.normal(size=600).cumsum() + 0.01 * rng.normal(size=1200)
    chosen, swept = (fpa.LinearSolver(design, b, fit_intercept=True, **options) for _ in range(2))
    swept._force_route("sweeps")
    cs = chosen.c_max * np.geomspace(1, 1e-3, 40)
    path, expected = chosen.path(cs), swept.path(cs)
    assert path[-1].plan.startswith("network")
    assert_allclose([fit.objective for fit in path], [fit.objective for fit in expected], rtol=1e-6)
    assert path[-1].history["work"][-1] <= expected[-1].history["work"][-1] / 2


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("case", ["squared", "logistic", "poisson", "huber"])
def test_folds_in_lockstep_give_the_same_curve(case, standardize):
    exact = forced("exact", case, standardize=standardize)
    cs = exact.c_max * np.geomspace(1, 0.01, 12)
    expected = exact.cross_validate(cs, 4, fold_tol=1e-10)
    found = forced("lockstep", case, standardize=standardize).cross_validate(cs, 4)
    assert "lockstep" in found.path[0].plan
    assert (abs(found.mean - expected.mean) <= expected.standard_error / 10 + 1e-9).all()
