"""The multi-task, multinomial, GLM and Cox estimators, and the path functions."""

import warnings

import numpy as np
import pytest
from held_out import (
    AMOUNTS,
    CLASSES,
    COUNTS,
    INTERVALS,
    OFFSET,
    STRATA,
    SURVIVAL,
    TASKS,
    TERMS,
    WEIGHTS,
    A,
    B,
    M,
    N,
    concordance,
    cox,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import approx_fprime
from sklearn import linear_model
from sklearn.metrics import d2_pinball_score
from sklearn.model_selection import GridSearchCV, KFold
from twins import saga

import fpa
from fpa import estimators as e

pytestmark = pytest.mark.filterwarnings("error")

TIGHT = {"tol": 1e-12}
TWIN_TIGHT = {"tol": 1e-12, "max_iter": 100_000}
both_storages = pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])


def assert_stationary(mean_loss, coef, alpha):
    """The optimality conditions of an l1 penalty, by finite differences."""
    pull = -approx_fprime(coef, mean_loss, 1e-7) / alpha
    assert 0 < np.count_nonzero(coef) < len(coef)
    assert_allclose(pull[coef != 0], np.sign(coef[coef != 0]), atol=1e-3)
    assert abs(pull).max() < 1.001


@both_storages
@pytest.mark.parametrize("targets", [TASKS, TASKS[:, :1]], ids=["three", "one"])
@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("MultiTaskLasso", {"alpha": 0.2}),
        ("MultiTaskElasticNet", {"alpha": 0.2, "fit_intercept": False}),
        ("MultiTaskLassoCV", {"alphas": 6, "cv": 3}),
        ("MultiTaskElasticNetCV", {"alphas": 6, "l1_ratio": [0.3, 0.9]}),
    ],
)
def test_multi_task_equals_its_twin(name, params, targets, store):
    ours = getattr(e, name)(**params, **TIGHT).fit(store(A), targets)
    twin = getattr(linear_model, name)(**params, **TWIN_TIGHT).fit(A, targets)
    assert twin.get_params().keys() <= ours.get_params().keys()
    for key in vars(twin).keys() & {"coef_", "intercept_", "alpha_", "alphas_", "l1_ratio_", "mse_path_"}:
        assert_allclose(getattr(ours, key), getattr(twin, key), atol=1e-5, err_msg=key)
    assert ours.coef_.shape == twin.coef_.shape
    assert_allclose(ours.predict(store(A)), twin.predict(A), atol=1e-4)


@both_storages
@pytest.mark.parametrize("y", [B, TASKS], ids=["one target", "three"])
@pytest.mark.parametrize("name", ["lasso_path", "enet_path"])
def test_a_path_equals_its_twin(name, y, store):
    alphas, coefs, gaps, n_iters = getattr(e, name)(store(A), y, n_alphas=7, return_n_iter=True, **TIGHT)
    expected = getattr(linear_model, name)(A, y, alphas=alphas, **TWIN_TIGHT)[1]
    assert_allclose(coefs, expected, atol=1e-5)
    assert not coefs[..., 0].any()
    assert getattr(e, name)(A, y, alphas=0.999 * alphas[:1], **TIGHT)[1].any()
    assert alphas[-1] == pytest.approx(alphas[0] / 1000)
    assert gaps.shape == np.shape(n_iters) == (7,)


def test_penalty_weight_rescales_frees_or_drops_a_feature():
    factors = np.linspace(0.5, 2, N)
    twin = linear_model.Lasso(0.1, **TWIN_TIGHT).fit(A / factors, B)
    assert_allclose(
        e.Lasso(0.1, penalty_weight=factors, **TIGHT).fit(A, B).coef_, twin.coef_ / factors, atol=1e-5
    )
    only_last = e.ElasticNet(1e3, penalty_weight=[np.inf, *[1] * (N - 2), 0], **TIGHT).fit(A, B)
    assert_allclose(only_last.coef_, [*[0] * (N - 1), np.polyfit(A[:, -1], B, 1)[0]], atol=1e-6)


@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_multinomial_equals_its_twin(class_weight):
    params = {"C": 0.3, "l1_ratio": 0.5, "class_weight": class_weight}
    ours = e.SparseLogisticRegression(multi_class="multinomial", **params, **TIGHT).fit(A, CLASSES)
    twin = saga(**params).fit(A, CLASSES)
    assert_allclose(ours.coef_, twin.coef_, atol=1e-4)
    assert_allclose(ours.predict_proba(A), twin.predict_proba(A), atol=1e-4)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (e.SparseLogisticRegression(multi_class="multinomial"), CLASSES),
        (e.SparseLinearSVC(), CLASSES),
        (e.MultiTaskLasso(0.1), TASKS),
        (e.Lasso(0.1), TASKS),
        (e.SparseGLM(0.1), COUNTS),
        (e.SparseCox(), SURVIVAL),
    ],
)
def test_warm_start_begins_at_the_last_coefficients(model, y):
    last = model.fit(A, y).coef_
    assert last.any()
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(model.set_params(warm_start=True, max_iter=0).fit(A, y).coef_, last, atol=1e-6)


@pytest.mark.parametrize("y", [CLASSES, CLASSES > 0], ids=["three classes", "two"])
@pytest.mark.parametrize("class_weight", [None, {0: 3}])
@pytest.mark.parametrize("scoring", ["neg_log_loss", "accuracy", "f1_macro"])
def test_multinomial_cv_equals_a_grid_search(scoring, class_weight, y):
    params = {"multi_class": "multinomial", "class_weight": class_weight, **TIGHT}
    search = {"cv": 3, "scoring": scoring}
    ours = e.SparseLogisticRegressionCV(Cs=[1, 0.2], **search, **params).fit(sparse.coo_array(A), y)
    twin = GridSearchCV(e.SparseLogisticRegression(**params), {"C": [1, 0.2]}, **search).fit(A, y)
    assert_allclose(ours.scores_.mean(axis=0)[0], twin.cv_results_["mean_test_score"], atol=1e-5)


@pytest.mark.parametrize(
    ("loss", "power", "y"), [("poisson", 1, COUNTS), ("gamma", 2, AMOUNTS), (fpa.Tweedie(1.3), 1.3, COUNTS)]
)
def test_a_ridge_glm_equals_its_twin(loss, power, y):
    ours = e.SparseGLM(0.1, loss=loss, l1_ratio=0, **TIGHT).fit(A, y, WEIGHTS)
    twin = linear_model.TweedieRegressor(power=power, alpha=0.1, solver="newton-cholesky", tol=1e-10)
    assert_allclose(ours.predict(A), twin.fit(A, y, WEIGHTS).predict(A), rtol=1e-4)
    assert ours.score(A, y, WEIGHTS) == pytest.approx(twin.score(A, y, WEIGHTS), abs=1e-5)


def test_a_narrow_quantile_equals_its_twin():
    ours = e.SparseGLM(0.02, loss=fpa.Quantile(0.7, 1e-4), **TIGHT).fit(A, B, WEIGHTS)
    twin = linear_model.QuantileRegressor(quantile=0.7, alpha=0.02).fit(A, B, WEIGHTS)
    assert_allclose(ours.predict(A), twin.predict(A), atol=5e-3)
    assert ours.score(A, B) == pytest.approx(d2_pinball_score(B, twin.predict(A), alpha=0.7), abs=2e-3)


@pytest.mark.parametrize(("loss", "y"), [(fpa.Quantile(0.7), B), (fpa.NegativeBinomial(2), COUNTS)], ids=repr)
def test_a_list_of_ratios_gives_what_each_gives_alone(loss, y):
    params = {"loss": loss, "alphas": 6, "eps": 0.01, "cv": 3, **TIGHT}
    both = e.SparseGLMCV(l1_ratio=[0.3, 1], **params).fit(A, y)
    for ratio, errors in zip([0.3, 1], both.loss_path_, strict=True):
        assert_allclose(errors, e.SparseGLMCV(l1_ratio=ratio, **params).fit(A, y).loss_path_, rtol=1e-4)
    alone = e.SparseGLM(both.alpha_, loss=both.loss_, l1_ratio=both.l1_ratio_, **TIGHT).fit(A, y)
    assert_allclose(both.predict(A), alone.predict(A), atol=1e-4)
    assert both.score(A, y) == pytest.approx(alone.score(A, y), abs=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        e.SparseLogisticRegression(**TIGHT),
        e.SparseLogisticRegression(multi_class="multinomial", **TIGHT),
        e.SparseLogisticRegressionCV(Cs=[0.1, 1], cv=3, **TIGHT),
        e.SparseLinearSVC(**TIGHT),
        e.SparseLinearSVCCV(Cs=[0.1, 1], cv=3, **TIGHT),
    ],
    ids=repr,
)
def test_a_classifiers_penalty_weight_is_a_scaling_of_its_features(model):
    factors = np.append(np.geomspace(0.3, 3, N - 1), np.inf)
    expected = model.set_params(penalty_weight=None).fit(A / factors, CLASSES).coef_ / factors
    assert_allclose(model.set_params(penalty_weight=factors).fit(A, CLASSES).coef_, expected, atol=1e-3)


def test_a_glm_of_squares_is_the_lasso():
    lasso = e.Lasso(0.1, **TIGHT).fit(A, B)
    for loss in ("squared", fpa.Huber(1e3)):
        model = e.SparseGLM(0.1, loss=loss, **TIGHT).fit(A, B)
        assert_allclose(model.predict(A), lasso.predict(A), atol=1e-5)
        assert model.score(A, B) == pytest.approx(lasso.score(A, B))


@both_storages
def test_a_glm_with_an_offset_is_optimal_and_asks_for_it_again(store):
    model = e.SparseGLM(0.1, **TIGHT).fit(store(A), COUNTS, offset=OFFSET)
    shift = model.intercept_ + OFFSET
    assert_stationary(lambda w: TERMS["poisson"](A @ w + shift, COUNTS).mean(), model.coef_, 0.1)
    assert model.predict(A, OFFSET).sum() == pytest.approx(COUNTS.sum())
    assert_allclose(model.predict(A, offset=0) * np.exp(OFFSET), model.predict(A, OFFSET))
    with pytest.raises(ValueError, match="fitted with an offset"):
        model.predict(A)


def test_glm_cv_equals_a_grid_search():
    ours = e.SparseGLMCV(alphas=6, eps=0.01, cv=3, **TIGHT).fit(A, COUNTS)
    search = GridSearchCV(e.SparseGLM(**TIGHT), {"alpha": ours.alphas_}, cv=3)
    search.set_params(scoring="neg_mean_poisson_deviance").fit(A, COUNTS)
    assert_allclose(2 * ours.loss_path_.mean(axis=1), -search.cv_results_["mean_test_score"], atol=1e-5)
    assert_allclose(ours.coef_, search.best_estimator_.coef_, atol=1e-5)


@both_storages
@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("y", [SURVIVAL, INTERVALS], ids=["times", "intervals"])
def test_cox_meets_the_optimality_conditions(y, ties, store):
    model = e.SparseCox(0.05, ties=ties, **TIGHT).fit(store(A), y, WEIGHTS)
    assert_stationary(lambda w: cox(A @ w, y, WEIGHTS, ties) / WEIGHTS.sum(), model.coef_, 0.05)


def test_cox_scores_by_concordance_and_reads_records():
    records = np.rec.fromarrays([SURVIVAL[:, 1] > 0, SURVIVAL[:, 0]], names="dead,days")
    model = e.SparseCox().fit(A, records)
    assert_array_equal(model.coef_, e.SparseCox().fit(A, SURVIVAL).coef_)
    assert model.score(A, records) == pytest.approx(concordance(A @ model.coef_, SURVIVAL, np.ones(M)))


@pytest.mark.parametrize("origin", [0, 1e4], ids=["centred", "far from zero"])
def test_survival_curves_are_breslows_in_each_stratum(origin):
    model = e.SparseCox(ties="breslow", tol=1e-9).fit(A + origin, SURVIVAL, WEIGHTS, STRATA)
    risks, (time, dead), times = np.exp(A @ model.coef_), SURVIVAL.T, [0, 1, 2.5, 7, 1e3]
    curves = model.predict_survival(A[:6] + origin, times, STRATA[:6])
    for j, curve in enumerate(curves):
        weights = WEIGHTS * (STRATA[j] == STRATA)
        deaths = np.flatnonzero(weights * dead)
        steps = np.array([weights[i] / (weights * risks)[time >= time[i]].sum() for i in deaths])
        assert_allclose(curve, [np.exp(-risks[j] * steps[time[deaths] <= t].sum()) for t in times], rtol=1e-7)
    assert_array_equal(model.event_times_, np.unique(time[WEIGHTS * dead > 0]))
    assert model.predict_survival(A + origin, strata="north").shape == (M, len(model.event_times_))
    for strata, message in (
        (None, "fitted with strata"),
        ("east", "'east' was not"),
        (STRATA[:2], "2 labels"),
    ):
        with pytest.raises(ValueError, match=message):
            model.predict_survival(A, strata=strata)


def test_cox_cv_is_the_solvers_in_scikit_learns_scaling():
    model = e.SparseCoxCV(alphas=8, eps=0.01, cv=KFold(3), **TIGHT).fit(A, SURVIVAL, strata=STRATA)
    solver = fpa.LinearSolver(A, SURVIVAL, loss=fpa.Cox(strata=STRATA), **TIGHT)
    cv = solver.cross_validate(model.alphas_ * M, list(KFold(3).split(A)), fold_tol=1e-12)
    assert_allclose(model.loss_path_, cv.errors.T)
    assert 0 < cv.best < 7
    single = e.SparseCox(model.alpha_, **TIGHT).fit(A, SURVIVAL, strata=STRATA)
    assert_allclose(
        model.predict_survival(A, strata=STRATA), single.predict_survival(A, strata=STRATA), atol=1e-5
    )
