"""What all the estimators share: the solver's options, its warnings, pickles, and the linear predictor."""

import inspect
import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted, validate_data

import fpa_ext
from fpa.estimators._checks import FLOATS, X_CHECKS, check_flag, check_number, plain

# Format 1 has no mark. The parameters that it lacks have their defaults as attributes of the classes.
PICKLE_FORMAT = 2


def solver_options(tol: Any, max_iter: Any, n_jobs: Any) -> dict[str, Any]:
    """The solver's keywords for when to stop and how many threads to use."""
    if max_iter is not None:
        check_scalar(max_iter, "max_iter", Integral, min_val=0)
    if n_jobs is not None:
        n_jobs = int(check_scalar(n_jobs, "n_jobs", Integral))
        if n_jobs == 0:
            raise ValueError("n_jobs is 0: give a number of threads, or -1 or None for all")
        n_jobs = n_jobs if n_jobs > 0 else max(1, fpa_ext._default_threads() + 1 + n_jobs)
    return {"tol": check_number(tol, "tol", 0, np.inf, "left"), "max_iter": max_iter, "n_threads": n_jobs}


def warn_of_convergence(message: str) -> None:
    """Warn at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConvergenceWarning, stacklevel=level)


def warn_if_unconverged(caller: str, results: Sequence[fpa_ext.Result], tol: float) -> None:
    """One warning, with the figures of the first fit that missed tol."""
    missed = [result for result in results if not result.converged]
    if not missed:
        return
    first = missed[0]
    name, size = "relative duality gap", first.gap / (first.objective or 1)
    if np.isnan(first.gap):
        name, size = "stationarity", first.stationarity
    share = f" in {len(missed)} of its {len(results)} fits" if len(results) > 1 else ""
    warn_of_convergence(
        f"{caller} did not converge{share} ({first.status}, n_iter={first.n_iter}): "
        f"the {name} is {size:.3g}, and tol is {tol:g}"
    )


def by_output(result: fpa_ext.Result) -> NDArray[np.float64]:
    """The coefficients as scikit-learn holds them: outputs x features."""
    return result.x.reshape(len(result.x), -1).T


class _PenaltyKind:
    """The attribute by which `SelectFromModel` knows an l1 model, and so keeps all its nonzero features.

    Unlike a property, it lets a user's subclass have a parameter of the same name.
    """

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if estimator is None:
            return self
        name = next(name for name in ("l1_ratio_", "l1_ratio", "l1_ratios") if hasattr(estimator, name))
        ratios = np.asarray(getattr(estimator, name))
        return "l1" if np.all(ratios == 1) else "l2" if np.all(ratios == 0) else "elasticnet"


class LinearEstimator(BaseEstimator):
    """A subclass has the parameters tol, max_iter and n_jobs, and fit_intercept at least as an attribute."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls.__module__.startswith(__package__):  # Python's "unexpected keyword" would name a private base.
            for name, method in vars(cls).items():
                if inspect.isfunction(method) and not name.startswith("_"):
                    method.__qualname__ = name

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_fpa_format": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (saved := state.pop("_fpa_format", 1)) > PICKLE_FORMAT:
            raise ValueError(
                f"this {type(self).__name__} was saved in format {saved}; "
                f"this fpa reads formats up to {PICKLE_FORMAT}, so upgrade it"
            )
        super().__setstate__(state)

    penalty = _PenaltyKind()

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's `locals()` as attributes, unchanged, as scikit-learn requires."""
        for name, value in arguments.items():
            if value is not self:
                setattr(self, name, value)

    def _training_data(self, X: Any, y: Any, **checks: Any) -> tuple[Any, NDArray[Any]]:
        X, y = validate_data(self, plain(X, "X", keep_sparse=True), y, **X_CHECKS, **checks)
        return (X if X.dtype in FLOATS else X.astype(np.float64)), y

    def _flag(self, name: str) -> bool:
        return check_flag(getattr(self, name), name)

    def _options(self) -> dict[str, Any]:
        """The solver's keywords."""
        options = solver_options(self.tol, self.max_iter, self.n_jobs)
        return options | {"fit_intercept": self._flag("fit_intercept")}

    def _last_coef(self, n_outputs: int) -> NDArray[Any] | None:
        """Under warm_start, the last coef_ as outputs x features, if it still has that shape."""
        if not (self._flag("warm_start") and hasattr(self, "coef_")):
            return None
        last = np.atleast_2d(self.coef_)
        return last if last.shape == (n_outputs, self.n_features_in_) else None

    def _predictor(self, X: Any) -> NDArray[Any]:
        check_is_fitted(self, "coef_")
        X = plain(X, "X", keep_sparse=True)
        X = validate_data(self, X, accept_sparse=X_CHECKS["accept_sparse"], reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)
