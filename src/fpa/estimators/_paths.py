"""scikit-learn's functions for the path of a Lasso or an elastic net."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array, check_consistent_length, check_scalar

from fpa.estimators._base import by_output, solver_options, warn_if_unconverged
from fpa.estimators._checks import (
    X_CHECKS,
    check_flag,
    check_grid,
    check_number,
    check_targets,
    check_weights,
    plain,
)
from fpa.estimators._problem import Problem

# These tune scikit-learn's own algorithm, and do not change the path.
WITHOUT_EFFECT = frozenset(
    {"precompute", "Xy", "copy_X", "coef_init", "verbose", "check_input", "random_state", "selection"}
)


def enet_path(
    X: Any,
    y: ArrayLike,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    alphas: ArrayLike | None = None,
    n_alphas: int = 100,
    positive: bool = False,
    return_n_iter: bool = False,
    sample_weight: ArrayLike | None = None,
    tol: float = 1e-4,
    max_iter: int | None = None,
    n_jobs: int | None = None,
    **params: Any,
) -> tuple[Any, ...]:
    """`ElasticNet` without an intercept at falling alphas, as `sklearn.linear_model.enet_path`.

    If y has two dimensions the model is `MultiTaskElasticNet`.

    Parameters
    ----------
    alphas : int or array-like, default=None
        The values, or how many: on a log scale, down from the least alpha that selects nothing to `eps`
        times that. None is `n_alphas` of them.
    precompute, Xy, copy_X, coef_init, verbose, check_input, random_state, selection
        Accepted so that calls written for scikit-learn work. They have no effect.

    The other parameters are those of `ElasticNet`.

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
    coefs : ndarray of shape (n_features, n_alphas) or (n_targets, n_features, n_alphas)
    dual_gaps : ndarray of shape (n_alphas,)
    n_iters : list of int, if `return_n_iter`
    """
    if unknown := sorted(params.keys() - WITHOUT_EFFECT):
        raise ValueError(f"Unexpected parameters in params: {', '.join(unknown)}")
    l1_ratio = check_number(l1_ratio, "l1_ratio", 0, 1)
    if alphas is None:
        alphas = check_scalar(n_alphas, "n_alphas", Integral, min_val=1)
    A, b = check_array(plain(X, "X", keep_sparse=True), input_name="X", **X_CHECKS), check_targets(y)
    check_consistent_length(A, b)
    if check_flag(positive, "positive") and b.ndim == 2:
        raise ValueError("positive=True needs a y of one dimension")
    options = solver_options(tol, max_iter, n_jobs) | {"lower": 0.0 if positive else None}
    problem = Problem("the path", A, b, "squared", check_weights(sample_weight, len(b)), options)
    (grid,) = problem.alpha_grids(check_grid(alphas, "alphas", "left"), eps, np.array([l1_ratio]))
    results = problem.path(grid * problem.c_per_alpha, l1_ratio)
    warn_if_unconverged(problem.caller, results, tol)
    coefs = np.stack([by_output(result) for result in results], axis=-1, dtype=A.dtype)
    gaps = np.array([result.gap for result in results]) / problem.c_per_alpha
    path = grid, coefs if b.ndim == 2 else coefs[0], gaps
    return (*path, [result.n_iter for result in results]) if return_n_iter else path


def lasso_path(X: Any, y: ArrayLike, **keywords: Any) -> tuple[Any, ...]:
    """`enet_path` with `l1_ratio=1`, as `sklearn.linear_model.lasso_path`."""
    return enet_path(X, y, l1_ratio=1.0, **keywords)
