"""The recipes of docs/glmnet.md give what glmnet 5.0 gave, with `control = list(thresh = 1e-14)`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpa

RNG = np.random.RandomState(0)  # NumPy promises that this stream never changes.
N = 60
X = RNG.standard_normal((N, 4))
WEIGHTS, OFFSET = RNG.uniform(0.5, 3, N), 1 + 2 * RNG.standard_normal(N)
Y = X @ [3, -1, 0.5, 1] + 5 + OFFSET + RNG.standard_normal(N)
CLASSES = np.digitize(X[:, 0] + RNG.standard_normal(N), [-0.5, 0.5])


def solver(y, c=None, loss="squared", fit_intercept=True, **keywords):
    return fpa.LinearSolver(
        X, y, c, loss, standardize=True, fit_intercept=fit_intercept, tol=1e-12, **keywords
    )


def test_an_excluded_column_counts_as_1_in_the_mean_of_the_penalty_factors():
    # glmnet(x, y, lambda = 0.2, penalty.factor = c(1, 2, 0, 9), exclude = 4)
    weights = np.array([1, 2, 0, np.inf]) / np.mean([1, 2, 0, 1])
    assert_allclose(
        solver(Y, 2 * N * 0.2, penalty_weight=weights).run().x, [3.102651, -0.659614, 0.068462, 0], atol=1e-5
    )


@pytest.mark.parametrize(
    ("intercept", "expected"),
    [(True, [2.834931, -0.988466, 0.480089, 0.687082]), (False, [3.04671, -1.236228, 0, 1.505486])],
)
def test_the_ridge_has_the_scale_of_the_response_less_the_offset(intercept, expected):
    # glmnet(x, y, lambda = 0.5, alpha = 0.3, weights = w, offset = o, intercept = ...)
    rest = Y - OFFSET - intercept * np.average(Y - OFFSET, weights=WEIGHTS)
    t = 0.3 + 0.7 / np.sqrt(np.average(rest**2, weights=WEIGHTS))
    keywords = {"l1_ratio": 0.3 / t, "sample_weight": WEIGHTS, "offset": OFFSET, "fit_intercept": intercept}
    assert_allclose(solver(Y, 2 * WEIGHTS.sum() * 0.5 * t, **keywords).run().x, expected, atol=1e-5)


@pytest.mark.parametrize(("score", "expected"), [(None, [1.006065, 0.961818]), ("mae", [0.733287, 0.634859])])
def test_binomial_scores_are_half_of_glmnets(score, expected):
    # cv.glmnet(x, k > 0, family = "binomial", lambda = c(0.1, 0.03), foldid = rep(1:3, 20), ...)$cvm
    logistic = solver(CLASSES > 0, loss="logistic")
    cv = logistic.cross_validate([0.1 * N, 0.03 * N], np.arange(N) % 3, score=score, fold_tol=1e-10)
    assert_allclose(2 * cv.mean, expected, atol=1e-4)


def test_df_counts_features_and_nonzeros_counts_coefficients():
    # glmnet(x, k, family = "multinomial", lambda = 0.03): df, and sum(dfmat)
    fit = solver(CLASSES, 0.03 * N, "multinomial").run()
    assert [fit.x.any(axis=1).sum(), fpa.path_frame([fit])["nonzeros"].item()] == [4, 7]
