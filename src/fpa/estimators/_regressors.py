"""Penalised least squares at one alpha."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.metadata_routing import UNUSED

from fpa.estimators._alpha import AlphaEstimator
from fpa.estimators._checks import check_targets, plain
from fpa.estimators._paths import enet_path, lasso_path
from fpa.estimators._problem import Problem


class Regressor(RegressorMixin, AlphaEstimator):
    """Least squares, with or without cross-validation."""

    def predict(self, X: Any) -> NDArray[Any]:
        """Return `X @ coef_.T + intercept_`."""
        return self._predictor(X)

    def _least_squares(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Problem:
        several = self.__sklearn_tags__().target_tags.multi_output
        X, y = self._training_data(X, plain(y, "y"), multi_output=several, y_numeric=True)
        return self._problem(X, check_targets(y), "squared", sample_weight)


class _AtOneAlpha(MultiOutputMixin, Regressor):
    __metadata_request__fit: ClassVar = {"check_input": UNUSED}

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, check_input: bool = True
    ) -> Self:
        """Fit the model; to each column of y separately, if it has several.

        `check_input` is accepted so that calls written for scikit-learn work. The input is always checked.
        """
        problem = self._least_squares(X, y, sample_weight)
        self._fit_at_alpha(problem, each_column=True)
        if problem.y.ndim == 2:  # As in scikit-learn, a single column keeps its axis only here.
            self.intercept_ = np.atleast_1d(self.intercept_)
        return self

    @property
    def sparse_coef_(self) -> sparse.csr_matrix:
        """`coef_` as a sparse matrix, with one row per target."""
        return sparse.csr_matrix(np.atleast_2d(self.coef_))


class ElasticNet(_AtOneAlpha):
    """Least squares with l1 and l2 penalties, as `sklearn.linear_model.ElasticNet`. Minimises

        |y - Xw - intercept|^2 / (2 n_samples) + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) * |w|^2 / 2)

    Parameters
    ----------
    alpha : float, default=1.0
        The strength of the penalty.
    l1_ratio : float, default=0.5
        The share of the l1 penalty, from 0 to 1.
    penalty_weight : array-like of shape (n_features,), default=None
        A factor on each feature's l1 and l2 penalty. 0 leaves it unpenalised, and infinity leaves it out.
    fit_intercept : bool, default=True
        Fit an intercept, which is not penalised.
    max_iter : int, default=None
        A limit on the solver's iterations, each of which solves a whole working set.
    tol : float, default=1e-4
        Stop when the duality gap is at most `tol` times the objective.
    warm_start : bool, default=False
        Start from the last `coef_`.
    positive : bool, default=False
        Allow no negative coefficient.
    n_jobs : int, default=None
        The number of threads. None and -1 take all that are available.
    precompute, copy_X, random_state, selection
        Accepted so that calls written for scikit-learn work. They have no effect.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    dual_gap_ : float or ndarray of shape (n_targets,)
        An upper bound on the objective's distance from its minimum; NaN at `alpha=0`.
    n_iter_ : int or list of int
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
        positive: bool = False,
        n_jobs: int | None = None,
        precompute: Any = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())


class Lasso(_AtOneAlpha):
    """Least squares with an l1 penalty, as `sklearn.linear_model.Lasso`. Minimises

        |y - Xw - intercept|^2 / (2 n_samples) + alpha * |w|_1

    The parameters and attributes are those of `ElasticNet`, without `l1_ratio`.
    """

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
        positive: bool = False,
        n_jobs: int | None = None,
        precompute: Any = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())


class GroupLasso(_AtOneAlpha):
    """Least squares that keeps or drops whole groups of features. Minimises

        |y - Xw - intercept|^2 / (2 n_samples) + alpha * sum_g penalty_weight[g] * |w_g|_2

    Parameters
    ----------
    groups : int or array-like of shape (n_features,), default=None
        One label per feature, or the size of consecutive groups. None gives the Lasso.
    penalty_weight : array-like of shape (n_groups,), default=None
        One per group, in sorted label order. The default is 1, whatever the group's size.

    The other parameters, and the attributes, are those of `ElasticNet`.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        groups: ArrayLike | None = None,
        penalty_weight: ArrayLike | None = None,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self._store(locals())
