"""Penalised generalised linear models: for counts, positive amounts, and responses with outliers."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import RegressorMixin
from sklearn.utils import Tags, check_consistent_length, column_or_1d

import fpa_ext
from fpa.estimators._alpha import AlphaEstimator, AlphaEstimatorCV
from fpa.estimators._checks import check_per_sample, check_targets, check_weights
from fpa.estimators._folds import DEFAULT_TOL
from fpa.estimators._problem import Problem, is_in_squares

NAMED_LOSSES = ("poisson", "gamma", "squared")


class _GLM(RegressorMixin, AlphaEstimator):
    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = not is_in_squares(self.loss)
        return tags

    def predict(self, X: Any, offset: ArrayLike | None = None) -> NDArray[Any]:
        """Return the mean: `X @ coef_ + intercept_ + offset`, or its exponential under a log link."""
        u = self._predictor_with(X, offset)
        return u if is_in_squares(self.loss) else np.exp(u)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, offset: ArrayLike | None = None
    ) -> float:
        """Return D², the share of an intercept-only model's loss that this model explains."""
        u, b = self._predictor_with(X, offset), column_or_1d(check_targets(y))
        check_consistent_length(u, b)
        weights = check_weights(sample_weight, len(b))
        options = {"fit_intercept": True, "offset": check_per_sample(offset, "offset", len(b))}
        null = Problem(type(self).__name__, np.zeros((len(b), 1)), b, self.loss, weights, options)
        total = null.solve(1.0, 1.0).objective / (len(b) if weights is None else weights.sum())
        left = fpa_ext._mean_loss(self.loss, b, u, weights)
        return float(1 - left / total if total else left == 0)

    def _predictor_with(self, X: Any, offset: ArrayLike | None) -> NDArray[Any]:
        u = self._predictor(X)
        if offset is None and self._needs_offset:
            raise ValueError("the model was fitted with an offset: pass one here too, or offset=0")
        return u if offset is None else u + check_per_sample(offset, "offset", len(u))

    def _glm(self, X: Any, y: Any, sample_weight: ArrayLike | None, offset: ArrayLike | None) -> Problem:
        if not (isinstance(self.loss, fpa_ext.Tweedie | fpa_ext.Huber) or self.loss in NAMED_LOSSES):
            raise ValueError(
                f"loss must be {', '.join(map(repr, NAMED_LOSSES))}, fpa.Tweedie(p) or fpa.Huber(delta), "
                f"not {self.loss!r}"
            )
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
    loss : "poisson", "gamma", fpa.Tweedie(p), "squared" or fpa.Huber(delta), default="poisson"
        The first three have a log link. The deviance of the others is the sum of the loss itself.
    l1_ratio : float, default=1.0
        The share of the l1 penalty, from 0 to 1.

    `groups` and `penalty_weight` are as in `GroupLasso`; the other parameters and the attributes, as in
    `ElasticNet`.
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
