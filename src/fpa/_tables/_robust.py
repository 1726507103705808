"""Huber's delta, where the user gives none."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._tables._response import Response
from fpa._tables._validation import held_out_predictors, make_folds

_EFFICIENCY = 1.345 * 1.4826  # Huber's constant, for a standard deviation estimated from the MAD.
_PILOT_FOLDS = 5
_PILOT_SHARE = 0.25  # Of delta, so that outliers pull a pilot fit less than they will the model.
_MOST_PILOTS = 5
_SETTLED = 0.7  # A pilot that leaves this share of the spread is the last.
_PILOT_KEYWORDS = ("fit_intercept", "standardize", "penalty_weight", "n_threads", "time_limit")


def _spread(residuals: NDArray[np.float64]) -> float:
    return float(_EFFICIENCY * np.median(np.abs(residuals - np.median(residuals))))


def settle_delta(A: Any, response: Response, keywords: dict[str, Any], tell: Callable[[str], None]) -> None:
    if response.loss == "huber":
        response.loss = fpa_ext.Huber(delta := _delta(A, response, keywords))
        tell(f"took {delta:.4g} as Huber's delta, from the spread of the residuals; --delta sets another")


def _delta(A: Any, response: Response, keywords: dict[str, Any]) -> float:
    """From the spread of held-out residuals. It does not depend on c or on the user's folds.

    The first pilot fit has only the target's spread to go by, which a strong signal inflates.
    """
    b, usable = response.b, response.usable
    delta = _spread(b[usable]) or float(b[usable].std()) or 1.0
    if usable.sum() < 2 * _PILOT_FOLDS:
        return delta
    folds = make_folds(_PILOT_FOLDS, np.zeros(len(b)), usable, seed=0)
    keywords = {key: value for key, value in keywords.items() if key in _PILOT_KEYWORDS}
    for _ in range(_MOST_PILOTS):
        loss = fpa_ext.Huber(_PILOT_SHARE * delta)
        solver = fpa_ext.LinearSolver(A, b, None, loss, sample_weight=response.weights, tol=1e-3, **keywords)
        solver._warn = False
        cv = solver._cross_validate(None, folds, keep_fits=True)
        before, delta = (
            delta,
            _spread((b - held_out_predictors(A, response, folds, cv, cv.best))[usable]) or delta,
        )
        if delta > _SETTLED * before:
            break
    return delta
