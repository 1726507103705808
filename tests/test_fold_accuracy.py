"""Folds are not proved, but keep the curve within a tenth of a standard error on nearly equal columns too."""

import numpy as np
import pytest

import fpa

pytestmark = pytest.mark.filterwarnings("error")


def one_factor(case, rows, columns):
    """Each column is one common factor plus 0.003 of its own, and the response follows both."""
    rng = np.random.default_rng(20)
    factor, own = rng.normal(size=(rows, 1)), rng.normal(size=(rows, columns))
    u = factor[:, 0] + 3 * own[:, :3].sum(axis=1)
    b = {
        "logistic": u + rng.logistic(size=rows) > 0,
        "squared": u + rng.normal(size=rows),
        "poisson": rng.poisson(np.exp(u / 6)),
        "cox": np.column_stack([rng.exponential(np.exp(-u / 4)), rng.random(rows) < 0.8]),
        "multinomial": np.digitize(u + rng.logistic(size=rows), [-2, 2]),
    }[case]
    return fpa.LinearSolver(factor + 0.003 * own, b, None, case, fit_intercept=case != "cox")


@pytest.mark.parametrize(
    ("case", "score", "route", "columns"),
    [
        ("logistic", None, "sweeps", 400),
        ("logistic", "auc", "sweeps", 400),
        ("logistic", None, "sketch", 400),
        ("squared", None, "sweeps", 400),
        ("squared", None, "sketch", 400),
        ("squared", None, "homotopy", 400),
        ("logistic", None, "homotopy", 400),
        ("cox", None, "homotopy", 400),
        ("squared", None, "reduced", 20),
        ("logistic", None, "gram", 20),
        ("logistic", None, "lockstep", 20),
        ("poisson", None, "sweeps", 40),
        ("cox", None, "sweeps", 40),
        ("multinomial", None, "sweeps", 40),
    ],
)
def test_a_coarse_grid_on_nearly_equal_columns(case, score, route, columns):
    solver = one_factor(case, 120, columns)
    solver._force_route(route)
    cs = solver.c_max * np.geomspace(1, 5e-4, 10)
    found, proved = (solver.cross_validate(cs, 5, score=score, fold_tol=tol) for tol in (None, 1e-7))
    assert (abs(found.mean - proved.mean) <= proved.standard_error / 10).all()
