"""Predictions, scores and survival curves of the core, and the storage of a Result."""

import copy
import gc
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from held_out import (
    AMOUNTS,
    CLASSES,
    COUNTS,
    LABELS,
    OFFSET,
    SIGNAL,
    SURVIVAL,
    TASKS,
    WEIGHTS,
    A,
    B,
    concordance,
)
from linear_models import every_family, make_family
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, ndtr, softmax
from sklearn import metrics

import fpa
import fpa_ext
from fpa._errors import reworded

pytestmark = pytest.mark.filterwarnings("error")


def fit(b, loss="squared", **keywords):
    return fpa.LinearSolver(A, b, 1.0, loss, fit_intercept=True, **keywords).run()


@pytest.mark.parametrize(
    ("loss", "b", "mean"),
    [
        ("squared", B, np.asarray),
        ("squared", TASKS, np.asarray),
        (fpa.Huber(1), B, np.asarray),
        (fpa.Quantile(0.3), B, np.asarray),
        ("poisson", COUNTS, np.exp),
        (fpa.NegativeBinomial(2), COUNTS, np.exp),
        ("gamma", AMOUNTS, np.exp),
        (fpa.Tweedie(1.5), COUNTS, np.exp),
        ("cox", SURVIVAL, np.exp),
    ],
)
def test_a_number_is_predicted_through_the_inverse_link(loss, b, mean):
    result = fit(b, loss, offset=OFFSET)
    u = ((A @ result.x + result.intercept).T + OFFSET).T
    assert_allclose(result.predict(A, "score", OFFSET), u, atol=1e-13)
    assert_allclose(result.predict(A, offset=OFFSET), mean(u), atol=1e-12)
    with pytest.raises(ValueError, match="gives no probabilities"):
        result.predict(A, "probability", OFFSET)


@pytest.mark.parametrize(("loss", "mean"), [("logistic", expit), ("probit", ndtr), ("hinge2", None)])
@pytest.mark.parametrize("labels", [[-1.0, 1.0], [3, 8], [False, True], ["no", "yes"]], ids=str)
def test_two_classes_come_back_as_the_labels_that_were_given(loss, mean, labels):
    labels = np.array(labels)
    result = pickle.loads(pickle.dumps(fit(labels[(LABELS > 0).astype(int)], loss)))
    u = A @ result.x + result.intercept
    assert_array_equal(result.predict(A), labels[(u > 0).astype(int)], strict=True)
    if mean:
        far = 5 * A @ result.x + result.intercept
        assert_allclose(result.predict(5 * A, "probability"), mean(np.column_stack([-far, far])), rtol=1e-10)
    else:
        with pytest.raises(ValueError, match="hinge2 loss gives no probabilities"):
            result.predict(A, "probability")


def test_several_classes_have_their_labels_and_probabilities_in_sorted_order():
    result = fit(np.array(["c", "a", "b"])[CLASSES], "multinomial")
    u = 1e3 * A @ result.x + result.intercept
    assert_array_equal(result.predict(1e3 * A), np.array(["a", "b", "c"])[u.argmax(axis=1)])
    assert_allclose(result.predict(1e3 * A, "probability"), softmax(u, axis=1), atol=1e-10)
    assert result.predict(A[:1], "probability").shape == (1, 3)


@pytest.mark.parametrize("b", [B, TASKS], ids=["one output", "three"])
def test_every_storage_gives_the_same_prediction(b):
    result, whole = fit(b), np.round(3 * A)
    forms = [
        np.asfortranarray,
        sp.csr_array,
        sp.csc_matrix,
        sp.coo_array,
        np.ndarray.tolist,
        np.float32,
        np.int8,
    ]
    for form in [*forms, lambda M: fpa.hstack([M[:, :4], sp.csc_array(M[:, 4:])])]:
        assert_allclose(result.predict(form(whole)), whole @ result.x + result.intercept, atol=1e-12)


@every_family
def test_the_fits_of_a_path_and_of_a_cross_validation_predict_as_a_run_does(family):
    model = make_family(family, 200, 5, offset=np.linspace(0, 1, 200))
    solver = model.solver(tol=1e-11)
    expected = solver.run().predict(model.A, offset=0.2)
    for result in (solver.path([2 * model.c, model.c])[1], solver.cross_validate([model.c], 3).path[0]):
        assert_allclose(result.predict(model.A, offset=0.2), expected, rtol=1e-3, atol=1e-3)
        with pytest.raises(ValueError, match="offset is missing"):
            result.predict(model.A)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((A[:, :8], "score", OFFSET), "A has 8 columns, but the model was fitted to 9"),
        ((A[0], "score", 0), "two dimensions"),
        ((A, "score"), "offset is missing"),
        ((A, "score", OFFSET[1:]), "offset has 71 values"),
        ((A, "score", np.nan), r"offset\[0\] is nan"),
        ((A + np.inf, "score", 0), r"A\[0, 0\] is inf"),
        ((A, "mean", 0), "kind is 'mean'"),
    ],
)
def test_what_predict_cannot_take_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        fit(COUNTS, "poisson", offset=OFFSET).predict(*arguments)


def test_a_result_of_an_older_pickle_has_only_the_score():
    result = fit(LABELS, "logistic")
    older = fpa.Result.__new__(fpa.Result)
    older.__setstate__((1, result.x, *result.__getstate__()[2:11]))
    assert_allclose(older.predict(A, "score"), A @ result.x + result.intercept, atol=1e-13)
    with pytest.raises(ValueError, match=r"'score'.*older release"):
        older.predict(A)


def test_the_measures_are_scikit_learns():
    w, u = WEIGHTS, SIGNAL / 2
    assert fpa_ext._measures(fpa.Huber(0.1), B, u, w)["r2"] == pytest.approx(
        metrics.r2_score(B, u, sample_weight=w)
    )
    pooled = metrics.r2_score(TASKS, TASKS / 2, sample_weight=w, multioutput="variance_weighted")
    assert fpa_ext._measures("squared", TASKS, TASKS / 2, w) == pytest.approx(
        {"r2": pooled, "deviance_explained": pooled}
    )
    for loss, power in (("poisson", 1), (fpa.Tweedie(1.3), 1.3), ("gamma", 2)):
        expected = metrics.d2_tweedie_score(AMOUNTS, np.exp(u), sample_weight=w, power=power)
        assert fpa_ext._measures(loss, AMOUNTS, u, w) == pytest.approx({"deviance_explained": expected})
    expected = metrics.d2_pinball_score(B, u, alpha=0.3)
    assert fpa_ext._measures(fpa.Quantile(0.3, 1e-9), B, u) == pytest.approx(
        {"deviance_explained": expected}, abs=1e-3
    )
    b = LABELS > 0
    assert fpa_ext._measures("probit", b, u, w) == pytest.approx(
        {
            "accuracy": metrics.accuracy_score(b, u > 0, sample_weight=w),
            "auc": metrics.roc_auc_score(b, u, sample_weight=w),
            "deviance_explained": metrics.d2_log_loss_score(b, ndtr(u), sample_weight=w),
        }
    )
    assert fpa_ext._measures("cox", SURVIVAL, u, w)["concordance"] == pytest.approx(
        concordance(u, SURVIVAL, w)
    )


def test_rows_that_lack_a_class_or_any_spread_are_still_scored():
    u, b = TASKS[:, ::-1], np.where(CLASSES == 1, 0, CLASSES)
    shares = np.bincount(b)[b] / len(b)
    explained = 1 - np.log(softmax(u, axis=1)[np.arange(len(b)), b]).sum() / np.log(shares).sum()
    expected = {"accuracy": np.mean(u.argmax(axis=1) == b), "deviance_explained": explained}
    assert fpa_ext._measures("multinomial", b, u) == pytest.approx(expected)
    found = fpa_ext._measures("logistic", [1, 1], [2.0, -1.0])
    assert found == pytest.approx({"accuracy": 0.5, "auc": np.nan, "deviance_explained": 0}, nan_ok=True)
    assert [fpa_ext._measures("squared", [2, 2], u)["r2"] for u in ([2, 2], [2, 3])] == [1, 0]


@every_family
@pytest.mark.parametrize("spread", [0, 3])
def test_the_null_model_balances_the_slopes(family, spread):
    w = np.arange(60) % 3
    offset = spread * np.random.default_rng(0).normal(size=(60, make_family(family).outputs))
    model = make_family(family, sample_weight=w)
    b = model.b > 0 if family == "probit" else model.b
    intercepts = fpa_ext._null_intercepts(model.family.for_fpa(), b, w, offset, model.outputs)
    slopes = model.smooth.slope(offset + intercepts)
    assert np.all(abs(slopes.sum(axis=0)) <= 1e-9 * abs(slopes).sum(axis=0))


def test_survival_curves_follow_breslows_hazard():
    time, dead = SURVIVAL.T
    (baseline,) = fpa_ext._baseline_hazards(fpa.Cox("breslow"), SURVIVAL, SIGNAL)
    steps = dead / ((time[:, None] <= time) @ np.exp(SIGNAL))
    times = np.array([0, 1, 4.5, np.inf])
    expected = np.exp(-np.outer(np.exp(SIGNAL), steps @ (time[:, None] <= times)))
    assert_allclose(fpa_ext._survival_curves(*baseline, SIGNAL, times), expected, rtol=1e-11)


def test_an_error_carries_its_argument_place_and_value():
    with pytest.raises(ValueError, match=r"b\[2\] is -3; a Poisson count") as caught:
        fpa.LinearSolver(np.eye(3), [1, 2, -3], 1, "poisson")
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.argument, error.place, error.value) == ("b", (2, None), -3)
    assert reworded(error, lambda part: f"row {part.row + 1}") == "row 3 is -3; a Poisson count must be >= 0"
    with pytest.raises(ValueError, match="A's column 1 is too large") as caught:
        fpa.LinearSolver([[1, 1e200], [2, 0]], [1, 2], 1).run()
    assert (caught.value.argument, caught.value.place) == ("A", (None, 1))


@pytest.mark.parametrize(
    "loss",
    [fpa.Tweedie(1.2), fpa.NegativeBinomial(theta=1.2), fpa.Quantile(0.2), fpa.Quantile(0.2, 3)],
    ids=repr,
)
def test_a_loss_is_a_value(loss):
    assert {loss: 1}[pickle.loads(pickle.dumps(loss))] == 1
    assert loss == eval(repr(loss), vars(fpa)) == copy.deepcopy(loss)
    assert loss != fpa.Huber(1.2) and loss != "squared"


def wide(columns):
    rng = np.random.default_rng(0)
    places = rng.integers(100, size=500), rng.integers(columns, size=500)
    return sp.csc_array((rng.normal(size=500), places), shape=(100, columns)), rng.integers(5, size=100)


@pytest.mark.parametrize("loss", ["squared", "multinomial"])
def test_a_wide_result_pickles_small_and_its_x_stays_one_array(loss):
    M, b = wide(50_000)
    solver = fpa.LinearSolver(M, b, None, loss)
    path = solver.path(solver.c_max * np.linspace(0.9, 0.5, 5))
    saved, expected = pickle.dumps(path), [result.x.copy() for result in path]
    assert len(saved) < 50_000
    path = pickle.loads(saved)
    held = path[0].x
    path[0].x[7] = 2.5
    path[1].x[7] = 2.5
    expected[0][7] = expected[1][7] = 2.5
    for _ in range(2):
        for result, x in zip(path, expected, strict=True):
            assert_array_equal(result.x, x, strict=True)
            assert_allclose(result.predict(M, "score"), M @ x + result.intercept, atol=1e-13)
    del path
    gc.collect()
    assert_array_equal(held, expected[0])
