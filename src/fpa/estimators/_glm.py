"""Penalised generalised linear models: for counts, amounts, quantiles, and responses with outliers."""

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike, NDArray
from sklearn.base import RegressorMixin
from sklearn.utils import Tags, check_consistent_length, column_or_1d

import fpa_ext
from fpa.estimators._alpha import AlphaEstimator, AlphaEstimatorCV
from fpa.estimators._checks import check_per_sample, check_targets, check_weights, in_users_terms
from fpa.estimators._folds import DEFAULT_TOL
from fpa.estimators._problem import Problem

_REGRESSIONS = [family for family in fpa_ext._families.values() if family.target in ("location", "amount")]


def _regression(loss: Any) -> "fpa_ext._Family | None":
    """The loss's row in the table of families, if it is one for numbers."""
    named = loss if isinstance(loss, str) else None
    return next(
        (each for each in _REGRESSIONS if (isinstance(loss, each.cls) if each.cls else named == each.name)),
        None,
    )


class _GLM(RegressorMixin, AlphaEstimator):
    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        family = _regression(self.loss)
        tags.target_tags.positive_only = family is None or family.target == "amount"
        return tags

    def predict(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Return `X @ coef_ + intercept_ + offset`, or its exponential under a log link."""
        u = self._predictor_with(X, offset)
        return fpa_ext._predict(self.loss, u).astype(u.dtype)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: ArrayLike | None = None
    ) -> float:
        """Return D², the share of an intercept-only model's loss that this model explains."""
        u, b = self._predictor_with(X, offset), column_or_1d(check_targets(y))
        check_consistent_length(u, b)
        weights, offset = check_weights(sample_weight, len(b)), check_per_sample(offset, "offset", len(b))
        loss: Any = getattr(self, "loss_", self.loss)  # A released pickle has only the latter.
        with in_users_terms(u, type(self).__name__):
            return fpa_ext._measures(loss, b, u, weights, offset)["deviance_explained"]

    def _keep(self, problem: Problem, results: Sequence[fpa_ext.Result]) -> None:
        super()._keep(problem, results)
        self.loss_ = results[0].loss

    def _predictor_with(self, X: Any, offset: ArrayLike | None) -> NDArray[Any]:
        u = self._predictor(X)
        if offset is None and self._needs_offset:
            raise ValueError("the model was fitted with an offset: pass one here too, or offset=0")
        return u if offset is None else u + check_per_sample(offset, "offset", len(u))

    def _glm(self, X: Any, y: Any, sample_weight: ArrayLike | None, offset: ArrayLike | None) -> Problem:
        if _regression(self.loss) is None:
            known = [
                f"fpa.{each.cls.__name__}({each.parameters[0].name})" if each.cls else repr(each.name)
                for each in _REGRESSIONS
            ]
            raise ValueError(f"loss must be one of {', '.join(known)}, not {self.loss!r}")
        X, y = self._training_data(X, y, y_numeric=True)
        offset = check_per_sample(offset, "offset", len(y))
        self._needs_offset = offset is not None
        return self._problem(X, check_targets(y), self.loss, sample_weight, offset=offset)


class SparseGLM(_GLM):
    """A generalised linear model with an l1 or elastic-net penalty. Minimises

        deviance / (2 n_samples) + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) * |w|^2 / 2)

    At `l1_ratio=0` it is scikit-learn's `PoissonRegressor`, `GammaRegressor` or `TweedieRegressor`.

    Parameters
    ----------
    loss : str or a loss of fpa, default="poisson"
        With a log link: "poisson", "gamma", fpa.Tweedie(p) or fpa.NegativeBinomial(theta). Without one:
        "squared" or fpa.Huber(delta), whose deviance is the sum of the loss itself; or fpa.Quantile(q), whose
        deviance is twice that sum, so that alpha is that of `QuantileRegressor`.
    l1_ratio : float, default=1.0
        The share of the l1 penalty, from 0 to 1.

    `groups` and `penalty_weight` are as in `GroupLasso`; the other parameters and the attributes, as in
    `ElasticNet`. `loss_` is the loss with every parameter filled in, such as a quantile's width.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        loss: Any = "poisson",
        l1_ratio: float = 1.0,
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

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: ArrayLike | None = None
    ) -> Self:
        """Fit the model. `offset`, such as the logarithm of an exposure, is added to the linear predictor."""
        self._fit_at_alpha(self._glm(X, y, sample_weight, offset))
        return self


class SparseGLMCV(_GLM, AlphaEstimatorCV):
    """`SparseGLM` with alpha and l1_ratio cross-validated.

    The parameters and attributes are those of `SparseGLM` and `ElasticNetCV`, but for these.

    Parameters
    ----------
    eps : float, default=None
        None is 1e-4, or 1e-2 if there are more features than samples, as in glmnet.

    Attributes
    ----------
    loss_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        The mean held-out loss, in place of `mse_path_`. Under a log link it is half the mean deviance.
    """

    def __init__(
        self,
        *,
        loss: Any = "poisson",
        l1_ratio: ArrayLike = 1.0,
        groups: ArrayLike | None = None,
        penalty_weight: ArrayLike | None = None,
        eps: float | None = None,
        alphas: ArrayLike = 100,
        cv: Any = None,
        one_standard_error: bool = False,
        fit_intercept: bool = True,
        positive: bool = False,
        max_iter: int | None = None,
        tol: float = DEFAULT_TOL,
        verbose: bool | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self._store(locals())

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose alpha, and keep the fit to all the samples. Routed `params` go to the splitter."""
        self.loss_path_ = self._fit_best_alpha(self._glm(X, y, sample_weight, offset), params, "loss")
        return self
