"""Least squares with several targets, which all select the same features."""

from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.utils import Tags

from fpa.estimators._folds import DEFAULT_TOL
from fpa.estimators._paths import enet_path, lasso_path
from fpa.estimators._problem import Problem
from fpa.estimators._regressors import Regressor
from fpa.estimators._regressors_cv import RegressorCV


class _MultiTask(Regressor):
    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags

    def _least_squares(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Problem:
        problem = super()._least_squares(X, y, sample_weight)
        if problem.y.ndim == 1:
            name = type(self).__name__
            raise ValueError(f"y has one dimension: for a single target use {name.removeprefix('MultiTask')}")
        return problem


class _AtOneAlpha(_MultiTask):
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to all the columns of y at once."""
        self._fit_at_alpha(self._least_squares(X, y, sample_weight))
        return self


class MultiTaskElasticNet(_AtOneAlpha):
    """As `sklearn.linear_model.MultiTaskElasticNet`. With w_j the coefficients of feature j, minimises

        |Y - XW - intercept|^2 / (2 n_samples)
        + alpha * sum_j (l1_ratio * |w_j|_2 + (1 - l1_ratio) * |w_j|^2 / 2)

    The parameters are those of `ElasticNet`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_targets, n_features)
    intercept_ : ndarray of shape (n_targets,)
    dual_gap_ : float
    n_iter_ : int
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        penalty_weight: ArrayLike | None = None,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-4,
        warm_start: bool = False,
        n_jobs: int | None = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())


class MultiTaskLasso(_AtOneAlpha):
    """`MultiTaskElasticNet` with `l1_ratio=1`, as `sklearn.linear_model.MultiTaskLasso`."""

    path = staticmethod(lasso_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        penalty_weight: ArrayLike | None = None,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-4,
        warm_start: bool = False,
        n_jobs: int | None = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())


class MultiTaskElasticNetCV(_MultiTask, RegressorCV):
    """`MultiTaskElasticNet` with alpha and l1_ratio cross-validated.

    The parameters and attributes are those of `ElasticNetCV`. `mse_path_` is a mean over the targets too.
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: ArrayLike = 0.5,
        eps: float = 1e-3,
        alphas: ArrayLike | None = 100,
        n_alphas: int | None = None,
        cv: Any = None,
        one_standard_error: bool = False,
        penalty_weight: ArrayLike | None = None,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float = DEFAULT_TOL,
        verbose: bool | None = None,
        n_jobs: int | None = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())


class MultiTaskLassoCV(_MultiTask, RegressorCV):
    """`MultiTaskElasticNetCV` with `l1_ratio=1`."""

    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: ArrayLike | None = 100,
        n_alphas: int | None = None,
        cv: Any = None,
        one_standard_error: bool = False,
        penalty_weight: ArrayLike | None = None,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float = DEFAULT_TOL,
        verbose: bool | None = None,
        n_jobs: int | None = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())
