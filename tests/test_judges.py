"""The judges of the stress test and of the race of jobs, judged in turn."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from cvxpy_models import solve_with_cvxpy
from jobs import catalogue, ours
from jobs.job import Job
from linear_models import every_family, make_family
from reference import Model


@every_family
def test_a_slope_is_the_derivative_of_its_loss(family):
    rng = np.random.default_rng(0)
    model = make_family(family, sample_weight=rng.integers(0, 3, 60) * 0.7)
    u, move = rng.normal(size=(2, 60, model.outputs))
    rise = model.smooth.value(u + 1e-6 * move) - model.smooth.value(u - 1e-6 * move)
    assert np.sum(model.smooth.slope(u) * move) == pytest.approx(rise / 2e-6, rel=1e-6)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@every_family
def test_the_oracle_gains_nothing_at_the_optimum_and_all_there_is_near_it(family):
    model = make_family(family, standardize=True, l1_ratio=0.6)
    x, intercept = solve_with_cvxpy(model)
    x, optimum = np.where(abs(x) > 1e-5, x, 0), model.objective(x, intercept)
    assert oracle.descent(model, x, intercept) < 1e-6 * optimum
    assert oracle.lower_bound(model, x, intercept) == pytest.approx(optimum, rel=1e-2)
    excess = model.objective(1.05 * x, intercept) - optimum
    assert oracle.descent(model, 1.05 * x, intercept) == pytest.approx(excess, rel=0.05)


def test_the_oracle_sees_along_nearly_dependent_columns():
    t = np.arange(1990.0, 2021)
    b = ((t - 2005) / 16) ** 4
    cubic = np.polynomial.Polynomial.fit(t, b, 3).convert().coef
    model = Model("squared", t[:, None] ** np.arange(1, 5), b, 0.0, None, {"fit_intercept": True})
    x = np.append(cubic[1:], 0)
    assert oracle.descent(model, x, cubic[0]) == pytest.approx(model.objective(x, cubic[0]), rel=1e-3)


@pytest.mark.parametrize("name", catalogue.small_jobs())
@pytest.mark.parametrize("store", [np.asarray, sp.csr_matrix])
def test_a_saved_job_has_our_objectives_and_starts_at_c_max(name, store, tmp_path):
    job = catalogue.small_jobs()[name]
    replace(job, A=store(job.A), cross_validated=True).save(tmp_path)
    job = Job.read(tmp_path)
    path = ours.run(job)
    assert ours.unproved(job, path) == []
    assert ours.solver(job).c_max == pytest.approx(job.cs[0])
    np.testing.assert_allclose(job.objectives(ours.fits_of(path)), [fit.objective for fit in path], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::fpa.ConvergenceWarning")
def test_a_path_that_is_short_or_unproved_is_a_fault():
    job = catalogue.small_jobs()["logistic"]
    assert ours.unproved(job, ours.run(job)[1:]) == ["9 fits for 10 levels"]
    assert "not proved" in ours.unproved(job, ours.run(job, max_iter=0))[0]


def test_the_rows_of_each_class_are_dealt_to_the_folds_in_turn():
    job = Job(np.eye(12), np.array([1.0, 0] * 6), "logistic", 1, np.ones(1), True)
    assert list(job.folds) == [6, 0, 7, 1, 8, 2, 9, 3, 0, 4, 1, 5]
