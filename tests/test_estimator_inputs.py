"""The estimators on awkward data, inside scikit-learn's meta-estimators, and their messages."""

import pickle
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import sklearn
from held_out import CLASSES, LABELS, WEIGHTS, A, B, M
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import make_classification
from sklearn.ensemble import BaggingClassifier
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fpa import estimators as e

pytestmark = pytest.mark.filterwarnings("error")

WHOLE = np.round(2 * A[:, :3]).astype(int)
COLUMNS = {
    "bool": lambda v: pd.Series(v > 0),
    "int8": lambda v: pd.Series(v, dtype="int8"),
    "float16": lambda v: pd.Series(v, dtype="float16"),
    "nullable int": lambda v: pd.Series(v, dtype="Int64"),
    "nullable bool": lambda v: pd.Series(v > 0, dtype="boolean"),
    "object": lambda v: pd.Series(v, dtype=object),
    "decimal": lambda v: pd.Series([Decimal(int(each)) for each in v]),
    "category": lambda v: pd.Series(v, dtype="category"),
    "sparse bool": lambda v: pd.Series(pd.arrays.SparseArray(v > 0)),
    "sparse int": lambda v: pd.Series(pd.arrays.SparseArray(v)),
    "sparse float": lambda v: pd.Series(pd.arrays.SparseArray(v / 2, fill_value=0)),
    "sparse, filled with 1": lambda v: pd.Series(pd.arrays.SparseArray(v, fill_value=1)),
    "sparse, filled with True": lambda v: pd.Series(pd.arrays.SparseArray(v > 0, fill_value=True)),
    "sparse, filled with NaN": lambda v: pd.Series(pd.arrays.SparseArray(v / 2)),
}


def test_sparse_dummies_give_real_coefficients():
    dummies = pd.get_dummies(list("abc") * 20, sparse=True)
    model = e.Lasso(0.01).fit(dummies, [1, -2, 5] * 20)
    assert_allclose(model.predict(dummies[:3]), [1, -1.97, 4.97], atol=1e-3)


@pytest.mark.parametrize("beside", [None, "sparse float", "bool"])
@pytest.mark.parametrize("kind", COLUMNS)
def test_every_kind_of_column_counts_as_its_numbers(kind, beside):
    kinds = {"a": kind, "b": kind, "c": beside or kind}
    frame = pd.DataFrame({name: COLUMNS[kinds[name]](v) for name, v in zip(kinds, WHOLE.T, strict=True)})
    numbers = np.array([[float(value) for value in frame[name]] for name in frame]).T
    before = frame.copy()
    for model, y in ((e.LassoCV(alphas=3, cv=2, tol=1e-12), B), (e.SparseLinearSVC(tol=1e-12), LABELS)):
        expected = sklearn.clone(model).fit(numbers, y)
        assert_allclose(model.fit(frame, y).coef_, expected.coef_, atol=1e-5)
        assert_allclose(model.predict(frame), expected.predict(numbers), atol=1e-4)
        assert list(model.feature_names_in_) == list(kinds)
    assert_allclose(e.lasso_path(frame, B, tol=1e-12)[1], e.lasso_path(numbers, B, tol=1e-12)[1], atol=1e-5)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("kind", COLUMNS)
def test_every_kind_of_column_serves_as_target_and_as_weights(kind):
    y, weights = COLUMNS[kind](WHOLE[:, 0]), COLUMNS[kind](WEIGHTS.astype(int))
    expected = e.Lasso(0.01).fit(A, [float(each) for each in y], [float(each) for each in weights])
    assert_allclose(e.Lasso(0.01).fit(A, y, weights).coef_, expected.coef_)
    assert_allclose(e.Lasso(0.01).fit(A, pd.DataFrame({"p": y, "q": y}), weights).coef_[1], expected.coef_)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["red", "blue"] * (M // 2), "column 'odd' of X is not numeric"),
        (pd.Categorical(["red", "blue"] * (M // 2)), "column 'odd' of X is not numeric"),
        (pd.date_range("2020-01-01", periods=M), "column 'odd' of X has the type datetime"),
        (B * 1j, "column 'odd' of X has the type complex"),
        (pd.array([None, *range(M - 1)], dtype="Int64"), "X contains NaN"),
        (pd.arrays.SparseArray(np.where(B > 0, B, np.nan)), "X contains NaN"),
    ],
)
def test_a_column_that_is_not_numbers_is_an_error(column, message):
    fitted = e.Lasso().fit(pd.DataFrame({"odd": B}), B)
    frame = pd.DataFrame({"odd": column})
    for use in (lambda: e.Lasso().fit(frame, B), lambda: fitted.predict(frame)):
        with pytest.raises(ValueError, match=message):
            use()


@pytest.mark.parametrize(
    "model",
    [
        e.SparseLogisticRegression(C=0.5),
        e.SparseLinearSVC(C=0.5),
        e.SparseLogisticRegressionCV(Cs=[0.5]),
        e.SparseLinearSVCCV(Cs=[0.5]),
        e.SparseGLM(0.005),
        e.GroupLasso(0.01, groups=2),
        e.ElasticNetCV(l1_ratio=[1], alphas=[0.01]),
    ],
    ids=lambda model: type(model).__name__,
)
def test_select_from_model_keeps_every_nonzero_feature(model):
    selector = SelectFromModel(model).fit(*make_classification(200, 30, n_informative=4, random_state=0))
    assert_array_equal(selector.get_support(), selector.estimator_.coef_.ravel() != 0)
    assert selector.get_support().sum() > 11


LATE = np.where(np.arange(M) >= M - 10, 2, LABELS > 0)
CLASSIFIERS = [
    e.SparseLogisticRegression(),
    e.SparseLogisticRegression(multi_class="multinomial"),
    e.SparseLogisticRegression(class_weight="balanced"),
    e.SparseLinearSVC(),
    e.SparseLogisticRegressionCV(Cs=[0.1, 1], cv=2),
    e.SparseLogisticRegressionCV(Cs=[0.1, 1], cv=2, multi_class="multinomial"),
    e.SparseLinearSVCCV(Cs=[0.1, 1], cv=2),
    e.SparseLinearSVC(fit_intercept=False),
]


@pytest.mark.parametrize("multi_class", ["ovr", "multinomial"])
@pytest.mark.parametrize("scoring", [None, "accuracy", "f1_macro", "balanced_accuracy", "top_k_accuracy"])
def test_a_class_may_come_only_in_the_last_rows(scoring, multi_class):
    model = e.SparseLogisticRegressionCV(Cs=[0.01, 1], cv=TimeSeriesSplit(3), scoring=scoring)
    model.set_params(multi_class=multi_class).fit(A, LATE)
    assert np.isfinite(model.scores_).all()
    assert model.predict_proba(A).shape == (M, 3)


@pytest.mark.parametrize("scoring", ["roc_auc_ovr", "roc_auc_ovo"])
def test_only_a_fold_with_every_class_has_an_auc_over_the_classes(scoring):
    model = e.SparseLogisticRegressionCV(Cs=[1], cv=TimeSeriesSplit(3), scoring=scoring).fit(A, LATE)
    assert_array_equal(np.isnan(model.scores_.ravel()), [True, True, False])


def test_a_class_that_a_fold_never_saw_is_never_predicted_there():
    train, test = np.arange(40), np.arange(40, M)
    model = e.SparseLinearSVCCV(Cs=[1], cv=[(train, test)], tol=1e-12).fit(A, LATE)
    alone = e.SparseLinearSVC(tol=1e-12).fit(A[train], LATE[train])
    assert model.scores_.item() == pytest.approx(alone.score(A[test], LATE[test]))


def test_a_scorer_of_probabilities_copes_with_a_class_that_is_not_held_out():
    def scorer(model, X, y, sample_weight=None):
        return -log_loss(y, model.predict_proba(X), sample_weight=sample_weight)

    model = e.SparseLogisticRegressionCV(Cs=[0.1, 1], cv=TimeSeriesSplit(3))
    expected = model.fit(A, LATE).scores_
    assert_allclose(model.set_params(scoring=scorer).fit(A, LATE).scores_, expected)


def test_a_fold_without_an_auc_has_no_part_in_the_choice():
    rows = np.arange(M)
    folds = [(rows[:40], rows[40:]), (rows[30:], rows[:30][LABELS[:30] > 0])]
    model = e.SparseLogisticRegressionCV(Cs=[1e-3, 1], cv=folds, scoring="roc_auc").fit(A, LABELS)
    assert_array_equal(np.isnan(model.scores_[:, 0]), [[False, False], [True, True]])
    assert model.C_ == 1


@pytest.mark.parametrize(("model", "name"), [(e.LassoCV(), "alpha_"), (e.SparseLinearSVCCV(), "C_")])
def test_a_fold_without_held_out_weight_has_no_part_in_the_choice(model, name):
    folds, weights = list(KFold(4).split(A)), np.arange(M) >= M // 4
    expected = getattr(model.set_params(cv=folds[1:]).fit(A, CLASSES, weights), name)
    assert getattr(model.set_params(cv=folds).fit(A, CLASSES, weights), name) == expected


@pytest.mark.parametrize("model", CLASSIFIERS, ids=repr)
def test_a_class_without_weight_is_never_predicted(model):
    model = sklearn.clone(model)
    years = A + 2000 * (getattr(model, "multi_class", "") == "multinomial")
    assert set(model.fit(years, CLASSES, sample_weight=CLASSES != 1).predict(years)) == {0, 2}
    assert list(model.classes_) == [0, 1, 2]
    assert set(model.fit(A, CLASSES, sample_weight=CLASSES == 1).predict(A)) == {1}
    for label in (-1, 1):
        assert set(model.fit(A, LABELS, sample_weight=label == LABELS).predict(A)) == {label}


@pytest.mark.parametrize("model", CLASSIFIERS[:4], ids=repr)
def test_bagging_with_a_class_of_two_rows(model):
    y = np.where(np.arange(M) < 2, 2, LABELS > 0)
    bag = BaggingClassifier(model, n_estimators=20, random_state=0).fit(A, y)
    assert any(rows.min() >= 2 for rows in bag.estimators_samples_)
    assert bag.score(A, y) > 0.7


@pytest.mark.parametrize(
    ("model", "y", "scores"),
    [(e.LassoCV(alphas=4), B, "mse_path_"), (e.SparseLinearSVCCV(Cs=3), LABELS, "scores_")],
)
def test_groups_are_routed_to_the_splitter(model, y, scores):
    groups, scaled = np.arange(M) // 7, StandardScaler().fit_transform(A)
    listed = sklearn.clone(model).set_params(cv=list(GroupKFold(3).split(A, y, groups)))
    model = sklearn.clone(model).set_params(cv=GroupKFold(3))
    with pytest.raises(ValueError, match="enable_metadata_routing=True"):
        model.fit(A, y, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        expected = getattr(listed.fit(scaled, y, sample_weight=WEIGHTS), scores)
        assert_allclose(getattr(model.fit(scaled, y, WEIGHTS, groups=groups), scores), expected)
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        pipeline = make_pipeline(scaler, sklearn.clone(model).set_fit_request(sample_weight=True))
        assert_allclose(
            getattr(pipeline.fit(A, y, groups=groups, sample_weight=WEIGHTS)[-1], scores), expected
        )
        with pytest.raises(TypeError, match="gruops"):
            model.fit(A, y, gruops=groups)


def test_check_input_and_n_alphas_are_accepted():
    assert_array_equal(e.Lasso(0.1).fit(A, B, check_input=False).coef_, e.Lasso(0.1).fit(A, B).coef_)
    assert len(e.LassoCV(n_alphas=7).fit(A, B).alphas_) == 7
    assert len(e.LassoCV(n_alphas=7, alphas=[1, 2]).fit(A, B).alphas_) == 2


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: e.LassoCV(alphas=(1, -1)).fit(A, B), r"alphas\[1\] == -1"),
        (lambda: e.LassoCV(alphas=(1, "2")).fit(A, B), r"alphas\[1\] must be .* float, not str"),
        (lambda: e.LassoCV(alphas=None).fit(A, B), "alphas must be an int .* or a list of numbers, not None"),
        (lambda: e.SparseLinearSVCCV(Cs=[1, 0]).fit(A, LABELS), r"Cs\[1\] == 0"),
        (lambda: e.SparseLinearSVCCV(scoring="neg_log_loss").fit(A, LABELS), "needs probabilities"),
        (lambda: e.ElasticNetCV(l1_ratio=None).fit(A, B), "l1_ratio must be a number or a list"),
        (lambda: e.LassoCV(cv=[([0, 1], [M])]).fit(A, B), f"cv does not fit the {M} samples"),
        (lambda: e.Lasso().fit(A * 1e300, B), r"\bX\b"),
        (lambda: e.LassoCV().fit(sparse.csr_array(A * 1e300), B), r"\bX\b"),
        (lambda: e.Lasso().fit(A, B * 1e300), r"\by\b"),
        (lambda: e.Lasso().fit(np.ma.masked_less(A, 0), B), "X has masked entries"),
        (lambda: e.Lasso().fit(A, B, -WEIGHTS - 1), r"sample_weight\[\d+\] is -4"),
        (lambda: e.Lasso(penalty_weight=[1, 2]).fit(A, B), "penalty_weight"),
        (lambda: e.Lasso().fit(A, B, weights=WEIGHTS), "unexpected keyword argument 'weights'"),
        (lambda: e.SparseLinearSVC().fit(A, LABELS, weights=1), "unexpected keyword argument 'weights'"),
        (lambda: e.SparseLinearSVC(penalty="l1"), "SparseLinearSVC.*'penalty'"),
        (lambda: e.SparseLogisticRegression(multi_class="auto").fit(A, LABELS), "multi_class must be"),
        (lambda: e.MultiTaskLassoCV().fit(A, B), "use LassoCV"),
        (lambda: e.SparseGLM().fit(A, -np.arange(M)), r"y\[1\]"),
        (lambda: e.SparseGLM(loss="logistic").fit(A, LABELS), "loss must be"),
        (lambda: e.SparseGLM(loss="quantile").fit(A, B), r"fpa.Quantile\(q\)"),
        (lambda: e.SparseGLM().fit(A, B**2).score(A, -np.arange(M)), r"y\[1\] is -1"),
        (lambda: e.Lasso(1e308).fit(A, B), "the scaled penalty is inf"),
        (lambda: e.SparseLinearSVCCV(penalty_weight=[1, 2]).fit(A, LABELS), "penalty_weight has 2 values"),
        (lambda: e.SparseCox().fit(A, B), "columns time and event"),
        (lambda: e.lasso_path(A, B, fit_intercept=True), "fit_intercept"),
    ],
)
def test_messages_are_in_the_users_terms(use, message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        use()
    assert not re.search(r"\b[Ab]\b|\b_[A-Z]", str(caught.value))


def test_a_pickle_of_a_later_format_is_refused():
    model = e.Lasso().fit(A, B)
    assert vars(pickle.loads(pickle.dumps(model))).keys() == vars(model).keys()
    with pytest.raises(ValueError, match="saved in format 99"):
        e.Lasso().__setstate__(model.__getstate__() | {"_fpa_format": 99})
