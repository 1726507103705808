"""The estimators against their scikit-learn twins, and in the places where users put them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model, svm
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit, StratifiedKFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from twins import saga

from fpa import estimators

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
X = (RNG.normal(size=(90, 12)) + 1) * (RNG.random((90, 12)) < 0.7)
Y = X[:, :4] @ [2, -1, 0.5, -0.3] + RNG.normal(size=90) + 10
WEIGHTS = RNG.integers(0, 5, size=90).astype(float)
TWO = np.where(np.quantile(Y, 0.35) < Y, "yes", "no")
THREE = np.array(["a", "b", "c"])[np.digitize(Y, np.quantile(Y, [0.25, 0.6]))]
TIGHT = {"tol": 1e-12}
TWIN_TIGHT = {"tol": 1e-12, "max_iter": 100_000}


def assert_same(ours, twin, *names, atol=1e-5):
    for name in names:
        assert np.shape(getattr(ours, name)) == np.shape(getattr(twin, name)), name
        assert_allclose(getattr(ours, name), getattr(twin, name), atol=atol, err_msg=name)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("Lasso", {"alpha": 0.1}),
        ("Lasso", {"alpha": 0.1, "positive": True}),
        ("Lasso", {"alpha": 0.1, "fit_intercept": False}),
        ("ElasticNet", {"alpha": 0.2, "l1_ratio": 0.3}),
        ("LassoCV", {"alphas": 12}),
        ("LassoCV", {"alphas": 12, "positive": True, "fit_intercept": False}),
        ("LassoCV", {"alphas": [0.1, 1, 0.01], "cv": ShuffleSplit(3, train_size=0.5, random_state=0)}),
        ("ElasticNetCV", {"alphas": 8, "eps": 0.01, "l1_ratio": [0.2, 0.9], "cv": 3}),
    ],
)
def test_regressor_equals_its_twin(name, params, weights, store):
    ours = getattr(estimators, name)(**params, **TIGHT).fit(store(X), Y, sample_weight=weights)
    twin = getattr(linear_model, name)(**params, **TWIN_TIGHT).fit(X, Y, sample_weight=weights)
    assert_same(ours, twin, *(key for key in vars(twin) if key.endswith("_") and key != "n_iter_"))
    assert_allclose(ours.predict(store(X)), twin.predict(X), atol=1e-4)


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet", "LassoCV", "ElasticNetCV"])
def test_regressor_takes_every_argument_of_its_twin(name):
    assert (
        getattr(linear_model, name)().get_params().keys() <= getattr(estimators, name)().get_params().keys()
    )


@pytest.mark.parametrize("n_targets", [1, 3])
def test_several_targets_have_the_shapes_of_the_twin(n_targets):
    targets = np.column_stack([Y, -Y, X[:, 5]])[:, :n_targets]
    ours = estimators.Lasso(0.1, **TIGHT).fit(X, targets)
    twin = linear_model.Lasso(0.1, **TWIN_TIGHT).fit(X, targets)
    assert_same(ours, twin, "coef_", "intercept_", "dual_gap_")
    assert np.shape(ours.n_iter_) == np.shape(twin.n_iter_)
    assert ours.predict(X).shape == twin.predict(X).shape
    assert_allclose(ours.sparse_coef_.toarray(), twin.sparse_coef_.toarray(), atol=1e-5)


def test_without_an_l1_term_it_is_ridge_or_least_squares():
    ridge = estimators.ElasticNet(0.5, l1_ratio=0, **TIGHT).fit(X, Y)
    assert_same(ridge, linear_model.Ridge(0.5 * len(Y)).fit(X, Y), "coef_", "intercept_")
    plain = estimators.Lasso(0, tol=1e-9).fit(X, Y)
    assert_same(plain, linear_model.LinearRegression().fit(X, Y), "coef_", "intercept_")


def test_float32_stays_float32():
    model = estimators.Lasso(0.1).fit(X.astype(np.float32), Y)
    assert model.coef_.dtype == model.predict(X.astype(np.float32)).dtype == np.float32


@pytest.mark.parametrize("groups", [3, np.repeat(list("abcd"), 3)])
def test_group_lasso_meets_the_optimality_conditions(groups):
    alpha, factors = 0.3, np.array([1, 0.2, 2, 1])
    model = estimators.GroupLasso(alpha, groups=groups, penalty_weight=factors, **TIGHT).fit(X, Y)
    pull = (X.T @ (Y - model.predict(X)) / len(Y)).reshape(4, 3) / (alpha * factors[:, None])
    coef = model.coef_.reshape(4, 3)
    kept = coef.any(axis=1)
    assert 0 < kept.sum() < 4
    assert_allclose(pull[kept], coef[kept] / np.linalg.norm(coef[kept], axis=1, keepdims=True), atol=1e-4)
    assert (np.linalg.norm(pull[~kept], axis=1) <= 1).all()


def test_group_lasso_cv_equals_a_grid_search():
    ours = estimators.GroupLassoCV(groups=3, alphas=6, cv=3, **TIGHT).fit(X, Y)
    single = estimators.GroupLasso(groups=3, **TIGHT)
    search = GridSearchCV(single, {"alpha": ours.alphas_}, cv=3, scoring="neg_mean_squared_error").fit(X, Y)
    assert_allclose(ours.mse_path_.mean(axis=1), -search.cv_results_["mean_test_score"], atol=1e-5)
    assert_same(ours, search.best_estimator_, "coef_", "intercept_")
    assert not single.set_params(alpha=ours.alphas_[0] * 1.001).fit(X, Y).coef_.any()
    assert single.set_params(alpha=ours.alphas_[0] * 0.999).fit(X, Y).coef_.any()


def test_one_standard_error_rule_takes_the_greatest_alpha_in_reach():
    model = estimators.LassoCV(alphas=30, one_standard_error=True, **TIGHT).fit(X, Y)
    mean = model.mse_path_.mean(axis=1)
    reach = mean.min() + model.mse_path_[mean.argmin()].std(ddof=1) / np.sqrt(5)
    assert model.alpha_ == model.alphas_[mean <= reach].max() > model.alphas_[mean.argmin()]
    assert_same(model, linear_model.Lasso(model.alpha_, **TWIN_TIGHT).fit(X, Y), "coef_")


def test_constant_target_selects_nothing():
    model = estimators.LassoCV().fit(X, np.full(len(X), 3.0))
    assert not model.coef_.any()
    assert model.intercept_ == pytest.approx(3)


@pytest.mark.parametrize(
    "params", [{"l1_ratio": 1}, {"l1_ratio": 0.5}, {"l1_ratio": 1, "class_weight": "balanced"}]
)
def test_logistic_regression_equals_its_twin(params):
    ours = estimators.SparseLogisticRegression(C=0.1, **params, **TIGHT).fit(X, TWO, sample_weight=WEIGHTS)
    twin = saga(C=0.1, **params).fit(X, TWO, sample_weight=WEIGHTS)
    assert_same(ours, twin, "coef_", "intercept_", atol=1e-4)
    assert_allclose(ours.predict_proba(X), twin.predict_proba(X), atol=1e-4)
    assert_array_equal(ours.predict(X), twin.predict(X))


def test_several_classes_are_fitted_one_against_the_rest():
    ours = estimators.SparseLogisticRegression(C=0.3, **TIGHT).fit(sparse.csc_matrix(X), THREE)
    twin = OneVsRestClassifier(saga(C=0.3, l1_ratio=1)).fit(X, THREE)
    assert_allclose(ours.predict_proba(X), twin.predict_proba(X), atol=1e-4)
    assert_allclose(ours.predict_proba(X * 1e6).sum(axis=1), 1)


@pytest.mark.parametrize("labels", [TWO, THREE])
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_linear_svc_equals_its_twin(labels, class_weight):
    params = {"C": 0.1, "fit_intercept": False, "class_weight": class_weight}
    ours = estimators.SparseLinearSVC(**params, **TIGHT).fit(X, labels)
    twin = svm.LinearSVC(penalty="l1", tol=1e-7, max_iter=100_000, random_state=0, **params).fit(X, labels)
    assert_same(ours, twin, "coef_", atol=1e-4)
    assert_array_equal(ours.predict(X), twin.predict(X))


@pytest.mark.parametrize(
    ("name", "scoring", "labels"),
    [
        ("SparseLogisticRegression", "neg_log_loss", THREE),
        ("SparseLogisticRegression", "roc_auc", TWO),
        ("SparseLinearSVC", "accuracy", THREE),
    ],
)
def test_classifier_cv_equals_a_grid_search(name, scoring, labels):
    Cs, ratios = [0.3, 0.03, 3.0], [0.5, 1.0]
    frame = pd.DataFrame(X).add_prefix("feature ")
    ours = getattr(estimators, name + "CV")(Cs=Cs, l1_ratios=ratios, cv=3, scoring=scoring, **TIGHT)
    ours.fit(frame, labels)
    single = getattr(estimators, name)(**TIGHT)
    grid = [{"l1_ratio": [ratio], "C": Cs} for ratio in ratios]
    search = GridSearchCV(single, grid, cv=StratifiedKFold(3), scoring=scoring, refit=False).fit(X, labels)
    means = search.cv_results_["mean_test_score"].reshape(2, 3)
    assert_allclose(ours.scores_.mean(axis=0), means, atol=1e-5)
    assert means[ratios.index(ours.l1_ratio_), Cs.index(ours.C_)] == pytest.approx(means.max())
    assert_same(
        ours, single.set_params(C=ours.C_, l1_ratio=ours.l1_ratio_).fit(X, labels), "coef_", atol=1e-4
    )


def test_one_standard_error_rule_takes_the_least_c_in_reach():
    model = estimators.SparseLogisticRegressionCV(Cs=np.geomspace(10, 0.01, 12), one_standard_error=True)
    scores = model.fit(X, TWO).scores_[:, 0]
    mean = scores.mean(axis=0)
    reach = mean.max() - scores[:, mean.argmax()].std(ddof=1) / np.sqrt(5)
    assert model.C_ == model.Cs_[mean >= reach].min() < model.Cs_[mean.argmax()]


def test_a_fold_may_lack_a_class_among_its_held_out_samples():
    labels = np.where(np.arange(len(X)) % 45 == 0, "rare", TWO)
    model = estimators.SparseLogisticRegressionCV(Cs=[0.1, 1], cv=KFold(5)).fit(X, labels)
    assert np.isfinite(model.scores_).all()


def test_works_in_a_pipeline_and_survives_pickle():
    frame = pd.DataFrame(X).add_prefix("feature ")
    pipeline = make_pipeline(StandardScaler(), estimators.LassoCV(alphas=10)).set_output(transform="pandas")
    saved = pickle.dumps(pipeline.fit(frame, pd.Series(Y)))
    assert list(pipeline[-1].feature_names_in_) == list(frame)
    assert_array_equal(pickle.loads(saved).predict(frame), pipeline.predict(frame))


def test_warm_start_resumes_and_copes_with_new_shapes():
    model = estimators.Lasso(0.01, warm_start=True)
    assert model.fit(X, Y).n_iter_ > 0
    assert model.set_params(tol=1e-2).fit(X, Y).n_iter_ == 0
    assert model.fit(X[:, :5], Y).coef_.shape == (5,)


@pytest.mark.parametrize(
    "model", [estimators.Lasso(0.01, max_iter=0), estimators.LassoCV(alphas=5, max_iter=0)]
)
def test_an_unconverged_fit_warns_once_with_scikit_learns_class(model):
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        model.fit(X, Y)
    assert [warning.filename for warning in caught] == [__file__]


def test_dual_gap_bounds_the_error_in_scikit_learns_scaling():
    def objective(model):
        return np.mean((Y - model.predict(X)) ** 2) / 2 + 0.05 * np.abs(model.coef_).sum()

    with pytest.warns(ConvergenceWarning):
        start = estimators.Lasso(0.05, max_iter=0).fit(X, Y)
    assert objective(start) - objective(linear_model.Lasso(0.05).fit(X, Y)) <= start.dual_gap_
    assert start.dual_gap_ <= objective(start)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (estimators.Lasso(-1), "alpha"),
        (estimators.Lasso(np.nan), "alpha"),
        (estimators.Lasso(fit_intercept="no"), "fit_intercept"),
        (estimators.Lasso(n_jobs=0), "n_jobs"),
        (estimators.ElasticNet(l1_ratio=2), "l1_ratio"),
        (estimators.GroupLasso(groups=[[0, 1], [2]]), "one label for each of 12"),
        (estimators.GroupLasso(groups=[[j] for j in range(12)]), "one label for each of 12"),
        (estimators.LassoCV(alphas=[]), "alphas"),
        (estimators.LassoCV(cv=iter([])), "no folds"),
        (estimators.ElasticNetCV(l1_ratio=0), "pass a list as alphas"),
        (estimators.SparseLinearSVC(C=0), "C == 0"),
        (estimators.SparseLinearSVC(class_weight={0: -1}), "class_weight"),
        (estimators.SparseLinearSVCCV(scoring=["f1"]), "scoring"),
    ],
)
def test_a_bad_parameter_is_named(model, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, (TWO == "yes").astype(int))
