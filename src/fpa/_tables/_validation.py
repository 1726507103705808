"""The folds, and how well a model does on the rows that each holds out."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._matrices import times
from fpa._tables._response import Response
from fpa.files._model import LOG_LINK_LOSSES

Fold = tuple[NDArray[np.intp], NDArray[np.intp]]  # The training rows and the held-out rows.


def make_folds(n_folds: int, strata: NDArray[Any], usable: NDArray[np.bool_], seed: int) -> list[Fold]:
    """Deal the usable rows out at random, so that the folds share each stratum evenly."""
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(usable))
    if not 2 <= n_folds <= len(rows):
        raise ValueError(
            f"cannot split {len(rows)} rows into {n_folds} folds: use from 2 folds to one per row"
        )
    rows = rows[np.argsort(strata[rows], kind="stable")]
    owner = np.arange(len(rows)) % n_folds
    return [(np.sort(rows[owner != k]), np.sort(rows[owner == k])) for k in range(n_folds)]


def warn_unconverged(cv: fpa_ext.CrossValidation) -> None:
    """One warning for all the solves that missed tol."""
    if missed := cv._unconverged + sum(not result.converged for result in cv.path):
        total = len(cv.cs) * (len(cv.errors) + 1)
        message = f"{missed} of the {total} solves of the cross-validation did not reach tol"
        warnings.warn(message, fpa_ext.ConvergenceWarning, stacklevel=2)


def held_out_predictors(
    A: Any, response: Response, folds: list[Fold], cv: fpa_ext.CrossValidation, level: int
) -> NDArray[np.float64]:
    """For each row, from the fold that held it out."""
    shape = np.shape(cv.path[level].x)
    u = np.zeros((len(response.b), *shape[1:]))
    for (train, test), (places, values, intercepts) in zip(folds, cv._fits, strict=True):
        x = np.zeros(shape)
        x.ravel()[places] = values[level]
        fitted = times(A, x)
        u[test] = fitted[test] + (-fitted[train].mean() if response.loss_name == "cox" else intercepts[level])
    return u


def held_out_score(
    A: Any, response: Response, folds: list[Fold], cv: fpa_ext.CrossValidation, level: int
) -> dict[str, Any]:
    """The name of a score, its value, and that of a model without features."""
    b, name = response.b, response.loss_name
    weights = np.ones(len(b)) if response.weights is None else response.weights
    u, constant = held_out_predictors(A, response, folds, cv, level), np.zeros(b.shape)
    for train, test in folds:
        constant[test] = _constant_fit(response, train, weights[train])
    if response.classes:
        commonest = np.bincount(b.astype(np.intp), weights).argmax()
        guesses = u.argmax(axis=1) if u.ndim == 2 else u > 0
        scores = [np.average(guess == b, weights=weights) for guess in (guesses, commonest)]
        return {"score": "accuracy", "model": float(scores[0]), "constant": float(scores[1])}
    if name == "cox":
        return {"score": "concordance", "model": _concordance(response, folds, u, weights), "constant": 0.5}
    overall = np.broadcast_to(_constant_fit(response, np.arange(len(b)), weights), b.shape)
    loss, offset = response.loss if name in LOG_LINK_LOSSES else "squared", response.offset
    ours, theirs, whole = (
        fpa_ext._mean_loss(loss, b, np.ascontiguousarray(v if offset is None else v + offset), weights)
        for v in (u, constant, overall)
    )
    score = "deviance explained" if name in LOG_LINK_LOSSES else "R2"
    return {"score": score, "model": whole and 1 - ours / whole, "constant": whole and 1 - theirs / whole}


def _constant_fit(response: Response, rows: NDArray[np.intp], weights: NDArray[np.float64]) -> Any:
    """The mean, or the logarithm of the mean rate."""
    b = response.b[rows]
    if response.loss_name not in LOG_LINK_LOSSES:
        return np.average(b, axis=0, weights=weights)
    power = {"poisson": 1, "gamma": 2}.get(response.loss_name) or response.loss.p
    exposure = 1 if response.offset is None else np.exp(response.offset[rows])
    return np.log(
        max(np.average(b / exposure, weights=weights * exposure ** (2 - power)), np.finfo(float).tiny)
    )


def _concordance(
    response: Response, folds: list[Fold], u: NDArray[np.float64], weights: NDArray[np.float64]
) -> float:
    """Within each fold, as two fits' scores are not on one scale; but over all if no fold has a pair."""
    b = response.b
    parts = [test for _, test in folds if np.any(b[test, 1] * (b[test, 0] < b[test, 0].max()))]
    parts = parts or [np.concatenate([test for _, test in folds])]
    errors = [
        fpa_ext._mean_loss(response.loss_of_rows(rows), b[rows], u[rows], weights[rows], "concordance")
        for rows in parts
    ]
    return 1 - float(np.mean([error for error in errors if not np.isnan(error)] or [0.5]))
