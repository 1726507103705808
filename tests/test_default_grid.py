"""Where the default levels of `cross_validate` end, and what chooses among them."""

import masked_signals
import numpy as np
import pytest

import fpa

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("seed", range(6))
def test_the_grid_goes_past_a_rise_to_a_signal_that_a_close_pair_masks(seed):
    rng = np.random.default_rng(seed)
    A, z = rng.normal(size=(200, 50)), rng.normal(size=200)
    A[:, 1] = A[:, 0] + 0.05 * z
    cv = fpa.LinearSolver(A, z + A[:, 2] + 0.3 * rng.normal(size=200), fit_intercept=True).cross_validate()
    assert cv.mean[cv.best] < 0.17  # The noise alone is 0.09, and without the pair it is 1.09.


@pytest.mark.parametrize("shape", [(200, 20), (5000, 20), (100, 200)])
def test_the_grid_goes_on_under_a_dominant_effect(shape):
    rng = np.random.default_rng(0)
    A = rng.normal(size=shape)
    b = 1e5 * A[:, 0] + A[:, 1] + 0.1 * rng.normal(size=len(A))
    cv = fpa.LinearSolver(A, b, fit_intercept=True).cross_validate()
    assert cv.mean[cv.best] < 0.016


@pytest.mark.parametrize("shape", [(200, 20), (5000, 20), (100, 200)])
def test_without_noise_the_grid_ends_at_a_near_perfect_fit_that_is_proved(shape):
    A = np.random.default_rng(0).normal(size=shape)
    cv = fpa.LinearSolver(A, A[:, 0] - A[:, 1], fit_intercept=True).cross_validate()
    assert cv.mean[cv.best] < 1e-12
    assert all(result.converged for result in cv.path)


@pytest.mark.parametrize("seed", range(12))
def test_no_level_of_the_whole_grid_is_a_standard_error_better(seed):
    assert masked_signals.check(seed).shortfall < 1


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_the_grid_ends_early_where_an_unpenalised_fit_could_gain_little(loss):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(2000, 30))
    y = A[:, 0] + rng.normal(size=2000)
    cv = fpa.LinearSolver(A, y > 0 if loss == "logistic" else y, None, loss).cross_validate()
    assert len(cv.cs) < 100


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("loss", ["logistic", "multinomial", "poisson", "cox"])
def test_a_level_of_a_covariate_that_separates_a_fold_does_not_choose_c(loss, seed):
    rng = np.random.default_rng(seed)
    variants = rng.binomial(2, 0.3, (400, 30)).astype(float)
    u = 1.5 * (variants[:, 0] - 0.6)
    if loss == "cox":
        b = np.column_stack([rng.exponential(np.exp(-u)), np.ones(400)])
        b[:2] = [np.median(b[:, 0]), 0], [np.median(b[:, 0]), 1]
    else:
        b = rng.poisson(np.exp(u - 1)) if loss == "poisson" else (u + rng.logistic(size=400) > 0) * 1
        b[:2] = 0, 1
    A = np.column_stack([np.arange(400) < 2, variants])
    solver = fpa.LinearSolver(A, b, None, loss, fit_intercept=True, penalty_weight=np.arange(31) > 0)
    cv = solver.cross_validate(folds=np.arange(400) % 10)
    effect = cv.path[cv.best].x[1]
    assert 0.8 < (np.diff(effect)[0] if loss == "multinomial" else effect) < 2
