"""Seeded random models against CVXPY, awkward ones against NumPy, and real ones against their optima."""

import json
import warnings
from dataclasses import replace

import cases
import numpy as np
import oracle
import pytest
import stress
from awkward import FIRST_TALL_SEED, draw
from cvxpy_models import solve_with_cvxpy
from entrants import fpa_solver
from reference import Model

import fpa


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(200))
def test_a_random_model_matches_cvxpy_and_every_gap_is_a_bound(seed):
    problem = draw(seed, tame=True, plain=seed < 120)
    model = problem.model
    optimum = model.objective(*solve_with_cvxpy(model))
    for settings in ({}, {"max_iter": 0}, {"max_iter": 1}, {"method": "paper", "max_iter": 50}):
        with warnings.catch_warnings(action="ignore", category=fpa.ConvergenceWarning):
            result = model.solver(problem.stored, **problem.settings, **settings).run(problem.x0)
        assert model.feasible(result.x)
        assert result.objective == pytest.approx(model.objective(result.x, result.intercept), rel=1e-10)
        assert not result.objective - result.gap > optimum * (1 + 1e-12)
        if not settings:
            assert result.converged
            assert result.gap <= 1e-6 * result.objective
            assert result.objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("plain", [True, False])
def test_c_max_of_a_random_model_is_where_the_penalised_blocks_come_to_rest(seed, plain):
    problem = draw(seed, tame=True, plain=plain)
    model = problem.model
    # A ridge alone comes to rest at no finite c. Nor does a group whose bounds exclude zero.
    if model.options.get("l1_ratio") == 0:
        model = replace(model, options=model.options | {"l1_ratio": 0.1})
    if len(model.level) < len(model.block) or model.groups is not None:
        each = slice(None, None, model.outputs)
        bounds = {"lower": np.minimum(model.lower[each], 0), "upper": np.maximum(model.upper[each], 0)}
        model = replace(model, options=model.options | bounds)
    c_max = model.solver(problem.stored).c_max
    nearest_zero = np.clip(0, model.lower, model.upper)
    penalised = model.level[model.block] > 0

    def moved(c):
        with warnings.catch_warnings(action="ignore", category=fpa.ConvergenceWarning):
            return (replace(model, c=c).solver(tol=1e-12).run().x.ravel() != nearest_zero)[penalised].any()

    assert not moved(1.001 * c_max + 1e-9)
    if c_max > 1e-9:
        assert moved(0.99 * c_max)


@pytest.mark.parametrize("first", [*range(0, 400, 50), FIRST_TALL_SEED, FIRST_TALL_SEED + 50])
@pytest.mark.parametrize("plain", [True, False])
def test_awkward_problems_have_no_fault(first, plain):
    faults = {seed: stress.check(seed, plain=plain)[1] for seed in range(first, first + 50)}
    assert {seed: found for seed, found in faults.items() if found} == {}


def test_the_numpy_checks_tell_an_optimum_from_a_point_near_it():
    model = Model("squared", np.eye(3), np.array([3.0, -2.0, 0.2]), 1.0)
    optimum = np.array([2.5, -1.5, 0])
    assert oracle.descent(model, optimum, 0) == pytest.approx(0, abs=1e-14)
    assert oracle.lower_bound(model, optimum, 0) == pytest.approx(model.objective(optimum))
    for near in optimum + 0.01 * np.eye(3):
        assert oracle.descent(model, near, 0) == pytest.approx(
            model.objective(near) - model.objective(optimum)
        )
        assert oracle.lower_bound(model, near, 0) < model.objective(optimum)


def test_the_default_call_reaches_every_real_optimum_with_a_true_gap(data_dir, subtests):
    for name, row in json.loads((data_dir.resolve().parent / "cases.json").read_text()).items():
        with subtests.test(name):
            case = cases.load(name, data_dir)
            result = fpa_solver(case).run()
            assert result.converged
            assert case.error(result.x) <= 1e-6
            assert result.objective - result.gap <= case.optimum * (1 + 1e-12)
            assert np.count_nonzero(result.x) <= 2 * row["nonzeros"]


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(6225, id="a sweep that zeroes every coordinate"),
        pytest.param(19039, id="the same for the logistic loss"),
        pytest.param(3754, id="an exact fit of offset columns"),
        pytest.param(1869, id="unpenalised near-duplicates in groups"),
        pytest.param(1635, id="nearly separable classes from a far start"),
        pytest.param(1099, id="a bound from unpenalised blocks far from the optimum"),
        pytest.param(3799, id="a long, narrow valley between unpenalised near-duplicates"),
        pytest.param(17859, id="an unpenalised group that separates its rows"),
    ],
)
def test_a_hard_awkward_problem_converges_without_fault(seed):
    assert stress.check(seed, plain=True) == ("converged", [])
