"""Penalised least squares, with alpha chosen by cross-validation."""

from typing import Any, Self

from numpy.typing import ArrayLike

from fpa.estimators._alpha import AlphaEstimatorCV
from fpa.estimators._folds import DEFAULT_TOL
from fpa.estimators._paths import enet_path, lasso_path
from fpa.estimators._regressors import Regressor


class RegressorCV(Regressor, AlphaEstimatorCV):
    """Least squares, judged by the held-out mean squared error."""

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any) -> Self:
        """Choose alpha, and keep the fit to all the samples at that alpha.

        With metadata routing enabled, `params` go to the splitter.
        """
        problem = self._least_squares(X, y, sample_weight)
        self.mse_path_ = self._fit_best_alpha(problem, params, "mean squared error")
        return self


class ElasticNetCV(RegressorCV):
    """`ElasticNet` with alpha and l1_ratio cross-validated, as `sklearn.linear_model.ElasticNetCV`.

    Parameters
    ----------
    l1_ratio : float or list of float, default=0.5
        The values to try.
    eps : float, default=1e-3
        The least alpha of the grid over the greatest.
    alphas : int or array-like, default=100
        The values to try, or how many: on a log scale, down from the least alpha that selects nothing.
    n_alphas : int, default=None
        The name that a count of `alphas` has in scikit-learn before 1.9.
    cv : int, splitter or iterable of (train, test), default=None
        None is five folds, not shuffled.
    one_standard_error : bool, default=False
        Choose the greatest alpha whose error is within one standard error of the least.
    tol : float, default=1e-6
        For the fits to all the samples. The folds are solved as far as the curve of errors needs, or to
        `tol` if it is under the default or X has at most 10,000 entries.
    verbose : bool, default=None
        Show progress on standard error. None shows it if that is a terminal.

    The other parameters are those of `ElasticNet`.

    Attributes
    ----------
    alpha_, l1_ratio_ : float
        The values chosen.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
    coef_, intercept_, dual_gap_, n_iter_
        Of the fit to all the samples, which starts from the fit at the alpha before it.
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
        positive: bool = False,
        verbose: bool | None = None,
        n_jobs: int | None = None,
        precompute: Any = "auto",
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())


class LassoCV(RegressorCV):
    """`Lasso` with alpha cross-validated, as `sklearn.linear_model.LassoCV`.

    The parameters and attributes are those of `ElasticNetCV`, without `l1_ratio`.
    """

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
        positive: bool = False,
        verbose: bool | None = None,
        n_jobs: int | None = None,
        precompute: Any = "auto",
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())


class GroupLassoCV(RegressorCV):
    """`GroupLasso` with alpha cross-validated.

    `groups` and `penalty_weight` are as in `GroupLasso`; the other parameters and the attributes, as in
    `ElasticNetCV`.
    """

    def __init__(
        self,
        *,
        groups: ArrayLike | None = None,
        penalty_weight: ArrayLike | None = None,
        eps: float = 1e-3,
        alphas: ArrayLike = 100,
        cv: Any = None,
        one_standard_error: bool = False,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float = DEFAULT_TOL,
        positive: bool = False,
        verbose: bool | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self._store(locals())
