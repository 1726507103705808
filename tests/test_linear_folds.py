"""`cross_validate` against folds that are solved one by one, and on folds that are awkward or wrong."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import FAMILIES, LOSSES, assert_optimal, make, make_family
from numpy.testing import assert_allclose, assert_array_equal

FOLDS = np.arange(90) % 3
WEIGHTS = np.random.default_rng(1).integers(0, 4, 90).astype(float)


def model_of(loss, m=90, n=12, **options):
    options = {"standardize": True, "l1_ratio": 0.8} | options
    return (
        make(loss, m, n, fit_intercept=True, **options)
        if loss in LOSSES
        else make_family(loss, m, n, **options)
    )


def errors_one_by_one(model, cs, folds):
    errors = []
    for fold in np.unique(folds):
        held, kept = model.w * (folds == fold), model.w * (folds != fold)
        training = replace(model, options=model.options | {"sample_weight": kept})
        path = training.solver(tol=1e-11).path(cs * kept.sum() / model.w.sum())
        if model.family.name == "cox":
            losses = [model.loss_at(fit.x, 0)[0] - training.loss_at(fit.x, 0)[0] for fit in path]
        else:
            scored = replace(model, options=model.options | {"sample_weight": held})
            losses = [scored.loss_at(fit.x, fit.intercept)[0] for fit in path]
        errors.append(np.array(losses) / held.sum())
    return np.array(errors)


def assert_right_curve(model, folds, store=np.asarray):
    cs = model.c * np.array([4, 1, 0.3])
    curve = model.solver(store(model.A)).cross_validate(cs[::-1], folds, fold_tol=1e-10)
    assert_array_equal(curve.cs, cs)
    expected = errors_one_by_one(model, cs, folds)
    if model.family.name == "cox":  # A partial likelihood has no natural zero.
        expected += curve.errors[:, :1] - expected[:, :1]
    assert_allclose(curve.errors, expected, rtol=1e-3)
    for c, result in zip(cs, curve.path, strict=True):
        assert_optimal(replace(model, c=c), result)


@pytest.mark.parametrize("loss", [*LOSSES, *FAMILIES])
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_each_fold_is_standardised_and_solved_on_its_own_rows(loss, store):
    assert_right_curve(model_of(loss, sample_weight=WEIGHTS, offset=np.sin(np.arange(90)) / 3), FOLDS, store)


@pytest.mark.parametrize("loss", [*LOSSES, *FAMILIES])
@pytest.mark.parametrize("shape", [(600, 15), (60, 150)], ids=["tall", "wide"])
def test_the_default_curve_is_within_a_tenth_of_a_standard_error_of_the_exact_one(loss, shape):
    solver = model_of(loss, *shape).solver()
    curve = solver.cross_validate(folds=5)
    exact = solver.cross_validate(curve.cs, folds=5, fold_tol=1e-9)
    assert np.all(abs(curve.mean - exact.mean) <= exact.standard_error / 10)
    assert exact.mean[curve.best] <= 1.001 * exact.mean.min()
    assert all(result.converged for result in curve.path)


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
def test_a_column_that_is_constant_in_one_fold_and_means_of_1e9_are_solved(loss):
    model = model_of(loss)
    A = np.column_stack([np.where(FOLDS == 0, model.A[:, 0], 0.7), model.A[:, 1:]])
    assert_right_curve(replace(model, A=A), FOLDS)
    cs, A = [model.c, model.c / 3], np.round(A * 1024) / 1024
    near, far = (replace(model, A=B).solver().cross_validate(cs, FOLDS, fold_tol=1e-8) for B in (A, A + 1e9))
    assert_allclose(far.errors, near.errors, rtol=1e-3)
    assert all(result.converged for result in far.path)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_leaving_one_row_out(loss):
    assert_right_curve(model_of(loss, 20, 5), np.arange(20))


@pytest.mark.parametrize("loss", ["logistic", "hinge2", "multinomial"])
def test_a_fold_that_lacks_a_class_is_solved(loss):
    model = model_of(loss)
    folds = np.where(model.b == model.b.max(), 0, FOLDS)
    curve = model.solver(time_limit=60).cross_validate([model.c, model.c / 3], folds)
    assert np.isfinite(curve.errors).all()
    assert np.all(curve.errors[0] > curve.errors[1])
    assert_optimal(model, curve.path[0])


@pytest.mark.parametrize("loss", ["squared", "logistic", "efron"])
def test_the_same_call_gives_the_same_bits_and_the_seed_deals_the_folds(loss):
    solver = model_of(loss, 200, 300).solver(n_threads=3)
    curves = [solver.cross_validate(folds=4, seed=seed).errors.tobytes() for seed in (0, 0, 0, 1)]
    assert curves[0] == curves[1] == curves[2] != curves[3]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"folds": FOLDS[1:]}, "folds.*89"),
        ({"folds": 91}, "91.*90|90.*91"),
        ({"folds": 1}, "folds"),
        ({"folds": np.zeros(90)}, "fold"),
        ({"folds": [(np.arange(45), np.arange(45, 90)), (np.arange(90), np.arange(0))]}, "fold.*(empty|no )"),
        ({"folds": [(np.arange(45), [90])] * 2}, "90"),
        ({"cs": [1, -1]}, r"cs\[1\] is -1"),
        ({"score": "r2"}, "r2"),
        ({"score": "auc"}, "auc"),
        ({"fold_tol": -1}, "fold_tol is -1"),
    ],
)
def test_bad_folds_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        model_of("squared").solver().cross_validate(**arguments)
