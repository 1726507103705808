"""Small linear models, and the checks that the tests of the linear solvers share."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from losses import Family
from reference import Model

LOSSES = ("squared", "logistic", "hinge2")
FAMILIES = {
    "poisson": Family("poisson"),
    "gamma": Family("gamma"),
    "tweedie": Family("tweedie", 1.4),
    "huber": Family("huber", 0.7),
    "probit": Family("probit"),
    "negative binomial": Family("negative_binomial", 2.5),
    "quantile": Family("quantile", (0.8, 0.6)),
    "efron": Family("cox", "efron"),
    "breslow": Family("cox", "breslow"),
    "multinomial": Family("multinomial"),
    "multi-task": Family("squared"),
}
TIGHT = {"tol": 1e-11}

every_loss = pytest.mark.parametrize("loss", LOSSES)
every_family = pytest.mark.parametrize("family", FAMILIES)
with_and_without_groups = pytest.mark.parametrize("grouped", [False, True], ids=["l1", "groups"])
both_methods = pytest.mark.parametrize("method", ["auto", "paper"])


def make(loss="squared", m=60, n=20, *, grouped=False, fraction=0.1, **options):
    """A model whose c is about `fraction` of c_max. Groups are runs of four columns."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(m, n))
    b = A[:, :3].sum(axis=1) + rng.normal(size=m)
    b = b if loss == "squared" else np.where(b > 0, 1.0, -1.0)
    top = abs(b @ A).max() * (0.5 if loss == "logistic" else 2)
    return Model(loss, A, b, fraction * top, np.arange(n) // 4 if grouped else None, options)


def make_family(family, m=60, n=12, *, grouped_columns=False, fraction=0.15, **options):
    """As `make`, for one of FAMILIES. It has an intercept where it can, and uneven columns."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(m, n))
    u = A[:, :3].sum(axis=1) / 2
    several = A[:, :3] @ rng.normal(size=(min(n, 3), 3))
    if family in ("efron", "breslow"):
        b = np.column_stack([np.ceil(5 * rng.exponential(np.exp(-u))), rng.random(m) < 0.8])
    else:
        b = {
            "poisson": rng.poisson(2 * np.exp(u)).astype(float),
            "gamma": rng.gamma(3, np.exp(u)),
            "tweedie": rng.gamma(3, np.exp(u)) * (rng.random(m) < 0.7),
            "huber": 2 * u + rng.standard_t(2, m),
            "multinomial": (several + rng.gumbel(size=(m, 3))).argmax(axis=1),
            "multi-task": several + rng.normal(size=(m, 3)) + 2,
            "probit": np.sign(2 * u + rng.normal(size=m)),
            "negative binomial": rng.poisson(rng.gamma(2.5, np.exp(u))).astype(float),
            "quantile": 2 * u + rng.standard_t(3, m),
        }[family]
    A = A * np.linspace(0.5, 2, n) + 0.3
    options = {"fit_intercept": FAMILIES[family].name != "cox"} | options
    model = Model(FAMILIES[family], A, b, 0.0, np.arange(n) // 4 if grouped_columns else None, options)
    slope = model.loss_at(np.zeros(len(model.block)), 0)[1]
    return replace(
        model, c=fraction * abs((A - A.mean(axis=0)).T @ slope).max() / (1 + 2 * (family == "gamma"))
    )


def assert_optimal(model, result, tol=1e-6):
    """Converged, by fpa's proof and by NumPy's optimality conditions."""
    point = result.x, result.intercept
    assert result.converged
    assert model.feasible(result.x)
    assert result.objective == pytest.approx(model.objective(*point), rel=1e-9)
    assert 0 <= result.gap <= tol * result.objective
    assert oracle.descent(model, *point) <= result.gap + model.rounding(*point)


def assert_same(result, expected):
    """Two runs at the TIGHT tolerance found the same model."""
    assert result.converged
    assert result.objective == pytest.approx(expected.objective, rel=1e-9)
    assert result.intercept == pytest.approx(expected.intercept, abs=1e-4)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-4)
    np.testing.assert_array_equal(result.x == 0, expected.x == 0)
