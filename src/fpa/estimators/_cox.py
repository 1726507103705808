"""Cox's proportional hazards model with a penalty, and its survival curves."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Tags, check_consistent_length, column_or_1d

import fpa_ext
from fpa.estimators._alpha import AlphaEstimator, AlphaEstimatorCV
from fpa.estimators._checks import Vector, check_targets, check_weights, in_users_terms, plain
from fpa.estimators._folds import DEFAULT_TOL
from fpa.estimators._problem import Problem


def _as_columns(y: Any) -> Any:
    """scikit-survival's records of (event, time) as the columns time and event. Any other y is kept."""
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if not fields:
        return plain(y, "y")
    events = [name for name in fields if y.dtype[name].kind == "b"]
    if len(events) != 1:
        raise ValueError(f"y has the fields {', '.join(fields)}; exactly one, the event, must be boolean")
    return np.column_stack([y[name] for name in fields if name not in events] + [y[events[0]]])


def _outcomes(y: Any) -> Vector:
    outcomes = check_targets(_as_columns(y))
    if outcomes.shape[1:] not in ((2,), (3,)):
        raise ValueError(
            f"y has shape {outcomes.shape}; it needs the columns time and event, or start, stop and event"
        )
    return outcomes


def _labels(strata: ArrayLike, n_samples: int) -> NDArray[Any]:
    labels = column_or_1d(strata) if np.ndim(strata) else np.full(n_samples, strata)
    if len(labels) != n_samples:
        raise ValueError(f"strata has {len(labels)} labels, but X has {n_samples} samples")
    return np.asarray(labels)


class _Cox(AlphaEstimator):
    fit_intercept = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the risk score `X @ coef_`, the logarithm of the relative hazard."""
        return self._predictor(X)

    def predict_cumulative_hazard(
        self, X: Any, times: ArrayLike | None = None, strata: ArrayLike | None = None
    ) -> Vector:
        """Return samples x times: each sample's hazard summed up to each time, by default `event_times_`.

        A model that was fitted with `strata` needs each sample's.
        """
        return self._curves(fpa_ext._cumulative_hazards, X, times, strata)

    def predict_survival(
        self, X: Any, times: ArrayLike | None = None, strata: ArrayLike | None = None
    ) -> Vector:
        """Return samples x times: the probability of no event up to and including each time.

        The arguments are those of `predict_cumulative_hazard`.
        """
        return self._curves(fpa_ext._survival_curves, X, times, strata)

    def _curves(self, kind: Any, X: Any, times: ArrayLike | None, strata: ArrayLike | None) -> Vector:
        risks = self._predictor(X).astype(np.float64)
        at = self.event_times_ if times is None else np.atleast_1d(np.asarray(times, dtype=np.float64))
        if at.ndim != 1 or np.isnan(at).any():
            raise ValueError("times must be a flat list of numbers, none of them NaN")
        places = self._places(strata, len(risks))
        curves = np.empty((len(risks), len(at)))
        for place in np.unique(places):
            rows = places == place
            curves[rows] = kind(*self._baselines[place], risks[rows] - self._mean_risks[place], at)
        return curves

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, strata: ArrayLike | None = None
    ) -> float:
        """Return Harrell's concordance: the share of comparable pairs whose risks are in the right order."""
        risks, outcomes = self._predictor(X), _outcomes(y)
        check_consistent_length(risks, outcomes)
        loss, weights = self._loss(strata, len(risks)), check_weights(sample_weight, len(risks))
        with in_users_terms(risks, type(self).__name__):
            return 1 - fpa_ext._mean_loss(loss, outcomes, risks, weights, "concordance")

    def _loss(self, strata: ArrayLike | None, n_samples: int) -> Any:
        return fpa_ext.Cox(self.ties, None if strata is None else _labels(strata, n_samples))

    def _places(self, strata: ArrayLike | None, n_samples: int) -> NDArray[np.intp]:
        """Each sample's place in strata_."""
        if self.strata_ is None:
            if strata is not None:
                raise ValueError("strata were given, but the model was fitted without them")
            return np.zeros(n_samples, dtype=np.intp)
        if strata is None:
            raise ValueError("the model was fitted with strata: pass each sample's as strata")
        known = {label: place for place, label in enumerate(self.strata_.tolist())}
        try:
            return np.array([known[label] for label in _labels(strata, n_samples).tolist()])
        except KeyError as error:
            raise ValueError(f"the stratum {error} was not among those of the fit") from None

    def _cox(self, X: Any, y: Any, sample_weight: ArrayLike | None, strata: ArrayLike | None) -> Problem:
        X, y = self._training_data(X, _as_columns(y), multi_output=True, y_numeric=True)
        return self._problem(X, _outcomes(y), self._loss(strata, len(y)), sample_weight)

    def _keep_baselines(self, problem: Problem, strata: ArrayLike | None) -> None:
        """Keep each stratum's hazard at its mean risk. That at X = 0 may be beyond float64."""
        risks = np.asarray(problem.X @ self.coef_, dtype=np.float64)
        self.strata_ = None if strata is None else np.unique(_labels(strata, len(risks)))
        places = self._places(strata, len(risks))
        weights = np.ones(len(risks)) if problem.weights is None else problem.weights
        totals = np.bincount(places, weights)
        self._mean_risks = np.bincount(places, weights * risks) / np.where(totals > 0, totals, 1)
        centred = risks - self._mean_risks[places]
        self._baselines = fpa_ext._baseline_hazards(problem.loss, problem.y, centred, problem.weights)
        self.event_times_ = np.unique(np.concatenate([times for times, _ in self._baselines]))


class SparseCox(_Cox):
    """Cox's proportional hazards model with an l1 or elastic-net penalty. Minimises

        -log(partial likelihood) / n_samples + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) * |w|^2 / 2)

    y has the columns time and event, or start, stop and event. An event of 0 is a censored sample.
    scikit-survival's structured arrays are read too.

    Parameters
    ----------
    alpha : float, default=0.01
        The strength of the penalty. On standardised features, 1 would select nothing.
    ties : "efron" or "breslow", default="efron"
        How events at the same time are counted.
    l1_ratio : float, default=1.0
        The share of the l1 penalty, from 0 to 1.

    `groups` and `penalty_weight` are as in `GroupLasso`; the other parameters, as in `ElasticNet`.

    Attributes
    ----------
    coef_, dual_gap_, n_iter_
        As in `ElasticNet`. The model has no intercept, so `intercept_` is 0.
    event_times_ : ndarray
        The times at which the survival curves step down.
    strata_ : ndarray or None
        The sorted labels of the strata.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        ties: str = "efron",
        l1_ratio: float = 1.0,
        groups: ArrayLike | None = None,
        penalty_weight: ArrayLike | None = None,
        max_iter: int | None = None,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self._store(locals())

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, strata: ArrayLike | None = None
    ) -> Self:
        """Fit the model. `strata` has a label per sample, and each stratum has its own baseline hazard."""
        problem = self._cox(X, y, sample_weight, strata)
        self._fit_at_alpha(problem)
        self._keep_baselines(problem, strata)
        return self


class SparseCoxCV(_Cox, AlphaEstimatorCV):
    """`SparseCox` with alpha and l1_ratio cross-validated, by the held-out partial likelihood.

    The parameters and attributes are those of `SparseCox` and `SparseGLMCV`. A number of folds shares out
    the events evenly, and a splitter sees the events as y.
    """

    def __init__(
        self,
        *,
        ties: str = "efron",
        l1_ratio: ArrayLike = 1.0,
        groups: ArrayLike | None = None,
        penalty_weight: ArrayLike | None = None,
        eps: float | None = None,
        alphas: ArrayLike = 100,
        cv: Any = None,
        one_standard_error: bool = False,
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
        strata: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Choose alpha, and keep the fit to all the samples. Routed `params` go to the splitter."""
        problem = self._cox(X, y, sample_weight, strata)
        self.loss_path_ = self._fit_best_alpha(problem, params, "loss", classes=problem.y[:, -1] != 0)
        self._keep_baselines(problem, strata)
        return self
