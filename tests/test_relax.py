"""The relaxed Lasso, against refits by SciPy."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from losses import Family
from scipy.optimize import lsq_linear, minimize

import fpa

BLENDS = (1, 0.75, 0.5, 0.25, 0)


def planted(loss, rows=240, columns=25, outputs=1, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < 0.7)
    u = A[:, :3] @ rng.choice([-0.9, 0.8], (3, outputs))
    noise = rng.standard_normal(u.shape)
    times = np.ceil(20 * rng.exponential(np.exp(-u[:, 0])))
    b = {
        "logistic": u + noise > 0,
        "poisson": rng.poisson(np.exp(u / 2)),
        "gamma": rng.gamma(3, np.exp(u / 2)),
        "multinomial": (u + noise).argmax(axis=1),
        "cox": np.column_stack([times, noise[:, 0] < 1]),
    }.get("logistic" if loss in ("probit", "hinge2") else loss, u + noise)
    return A * np.arange(1, columns + 1), np.squeeze(b).astype(float)


def refit(A, b, family, fit, w):
    """The predictor of the unpenalised fit on the features of `fit`."""
    used = fit.x.reshape(A.shape[1], -1).any(axis=1)
    B = np.column_stack([A[:, used] / A[:, used].std(axis=0), np.ones(len(A))])
    loss = family.on(b, w)

    def objective(z):
        u = B @ z.reshape(B.shape[1], -1)
        return float(np.sum(loss.value(u))), (B.T @ loss.slope(u)).ravel()

    z = minimize(objective, np.zeros(B.shape[1] * loss.outputs), jac=True, method="BFGS", tol=1e-9).x
    return B @ z.reshape(B.shape[1], -1)


@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
@pytest.mark.parametrize(
    ("loss", "parameter", "outputs"),
    [
        *((loss, None, 1) for loss in ("squared", "logistic", "probit", "hinge2", "poisson", "gamma", "cox")),
        ("huber", 1.0, 1),
        ("squared", None, 3),
        ("multinomial", None, 3),
    ],
)
def test_the_path_blends_each_fit_with_its_refit(loss, parameter, outputs, storage):
    (A, b), family = planted(loss, outputs=outputs), Family(loss, parameter)
    w = np.random.default_rng(1).uniform(0.5, 2, len(A))
    options = {"fit_intercept": loss != "cox", "standardize": True, "sample_weight": w, "tol": 1e-10}
    solver = fpa.LinearSolver(storage(A), b, loss=family.for_fpa(), **options)
    cs = solver.c_max * np.array([0.7, 0.45, 0.3, 0.2])
    cv = solver.cross_validate(cs, 4, relax=True)
    assert cv.blend < 1
    assert cv.relaxed_levels == len(cs)
    for blended, fit in zip(cv.path, solver.path(cs), strict=True):
        own, plain = (each.predict(A, "score").reshape(len(A), -1) for each in (blended, fit))
        miss = own - cv.blend * plain - (1 - cv.blend) * refit(A, b, family, fit, w)
        if loss in ("cox", "multinomial"):
            miss -= miss.mean(axis=int(loss != "cox"), keepdims=True)
        assert abs(miss).max() < 2e-4
        assert np.isnan(blended.gap)
        assert blended.converged
        assert blended.objective > fit.objective


@pytest.mark.parametrize("route", ["sweeps", "gram", "reduced"])
@pytest.mark.parametrize("score", ["loss", "mae"])
def test_the_winning_blend_is_that_of_least_held_out_error(route, score):
    A, b = planted("squared", columns=12)
    folds, cs = np.arange(len(b)) % 4, np.array([2000.0, 900, 300, 50])
    solver = fpa.LinearSolver(A, b, fit_intercept=True, tol=1e-12)
    solver._force_route(route)
    cv = solver.cross_validate(cs, folds, score=score, fold_tol=1e-12, keep=True, relax=True)

    u = np.empty((len(BLENDS), len(cs), len(b)))
    for held in (folds == fold for fold in range(4)):
        path = fpa.LinearSolver(A[~held], b[~held], fit_intercept=True, tol=1e-12).path(0.75 * cs)
        for level, fit in enumerate(path):
            B = np.column_stack([A[:, fit.x != 0], np.ones(len(b))])
            free = B[held] @ np.linalg.lstsq(B[~held], b[~held], rcond=None)[0]
            u[:, level, held] = [t * fit.predict(A[held]) + (1 - t) * free for t in BLENDS]
    errors = (abs(u - b) ** (2 if score == "loss" else 1)).mean(axis=2)
    best = errors.min(axis=1).argmin()
    assert cv.blend == BLENDS[best] < 1
    np.testing.assert_allclose(cv.mean, errors[best], rtol=1e-5)
    np.testing.assert_allclose(cv.held_out, u[best, cv.best], atol=1e-4)
    for c, fit in zip(cs, cv.path, strict=True):
        assert fit.objective == pytest.approx(((fit.predict(A) - b) ** 2).sum() + c * abs(fit.x).sum())
    assert pickle.loads(pickle.dumps(cv)).blend == cv.blend


def test_a_refit_keeps_its_bounds_its_groups_and_its_covariates():
    A, b = planted("squared", columns=12)
    limit = np.r_[0.5, np.full(11, 2.0)]
    model = {
        "groups": np.arange(12) // 2,
        "penalty_weight": [1, 1, 1, 1, 1, 0],
        "lower": -limit,
        "upper": limit,
    }
    solver = fpa.LinearSolver(A, b, standardize=True, tol=1e-10, **model)
    cs = solver.c_max * np.array([0.6, 0.3])
    cv = solver.cross_validate(cs, relax=True)
    assert cv.blend < 1
    for blended, fit in zip(cv.path, solver.path(cs), strict=True):
        used, free = fit.x != 0, np.zeros(12)
        free[used] = lsq_linear(A[:, used], b, (-limit[used], limit[used]), "bvls").x
        np.testing.assert_allclose(blended.x, cv.blend * fit.x + (1 - cv.blend) * free, atol=1e-5)
    assert abs(free[0]) == 0.5


def test_twin_columns_share_their_refit():
    A, b = planted("squared")
    A[:, 3] = A[:, 0]
    solver = fpa.LinearSolver(A, b, l1_ratio=0.9, standardize=True, tol=1e-10)
    cv = solver.cross_validate([0.3 * solver.c_max], relax=True)
    assert cv.blend == 0
    assert cv.path[0].x[0] == pytest.approx(cv.path[0].x[3], rel=1e-3)
    assert abs((A.T @ (A @ cv.path[0].x - b))[:4]).max() < 1e-6


@pytest.mark.parametrize("cause", ["separation", "a rare level", "rows"])
def test_levels_without_a_refit_keep_the_penalised_fit(cause):
    loss = "squared" if cause == "rows" else "logistic"
    A, b = planted(loss, *((400, 8) if cause == "a rare level" else (40, 150)))
    if cause == "a rare level":
        A[:, 7] = (np.arange(len(b)) < 14) & (b > 0)
    model = {
        "loss": loss,
        "l1_ratio": 0.3 if cause == "rows" else 1,
        "standardize": True,
        "fit_intercept": True,
    }
    solver = fpa.LinearSolver(A, b, **model)
    cs = solver.c_max * np.geomspace(1, 0.01, 20)
    cv, plain = (solver.cross_validate(cs, 5, relax=relax) for relax in (True, False))
    end = cv.relaxed_levels
    assert 0 < end < len(cs)
    if cause == "a rare level":
        assert end == next(level for level, fit in enumerate(plain.path) if fit.x[7])
    np.testing.assert_allclose(cv.mean[end:], plain.mean[end:], rtol=1e-6)
    for fit, same in zip(cv.path[end:], plain.path[end:], strict=True):
        assert fit.gap <= 1e-6 * fit.objective
        np.testing.assert_array_equal(fit.x, same.x)


def test_a_covariate_that_separates_does_not_end_the_refits():
    A, b = planted("logistic", 400, 8)
    A[:, 7] = (np.arange(len(b)) < 14) & (b > 0)
    model = {"loss": "logistic", "standardize": True, "fit_intercept": True, "penalty_weight": [1] * 7 + [0]}
    solver = fpa.LinearSolver(A, b, **model)
    assert solver.cross_validate(solver.c_max * np.array([0.6, 0.4, 0.2]), relax=True).relaxed_levels == 3


def test_a_refit_too_large_to_factor_is_still_stationary():
    rng = np.random.default_rng(0)
    levels = np.arange(20_400) % 5100
    X = rng.standard_normal((len(levels), 4))
    A = sp.hstack([X, sp.csc_array((np.ones(len(levels)), (np.arange(len(levels)), levels)))], format="csc")
    b = X[:, 0] + rng.standard_normal(5100)[levels] + rng.standard_normal(len(levels))
    solver = fpa.LinearSolver(A, b, penalty_weight=np.r_[np.ones(4), np.zeros(5100)])
    cv = solver.cross_validate([solver.c_max / 2], np.arange(len(levels)) // 10_200, relax=True)
    assert cv.blend == 0
    assert abs((A.T @ (A @ cv.path[0].x - b))[cv.path[0].x != 0]).max() < 1e-2


def test_fit_relaxes_and_saves_the_blend(tmp_path):
    A, b = planted("squared", 120, 60)
    model = fpa.fit(A, b, relax=True, l1_ratio=[0.5, 1], nested=2)
    assert model.cv.blend < 1
    assert len(model.coefficients) < len(fpa.fit(A, b).coefficients)
    assert f"{model.cv.blend:.0%} of the penalised fit" in model.summary()
    model.save(tmp_path / "model.json")
    np.testing.assert_allclose(
        fpa.load(tmp_path / "model.json").predict(A), model.cv.path[model.cv.best].predict(A)
    )
    with pytest.raises(ValueError, match="relax"):
        fpa.fit(A, b, c=1, folds=0, relax=True)
