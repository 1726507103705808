"""How well a model predicts rows that it has not seen, beside what the covariates alone achieve."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._matrices import times
from fpa._tables._folds import Folds, can_split, make_folds
from fpa._tables._response import Response
from fpa._tables._settings import Decisions, Settings
from fpa._tables._tuning import Covariates, Problem, Solution, tune, tune_quietly, with_huber_delta
from fpa.files._errors import InputError

Figures = dict[str, float]  # More is better, and the first is the headline.
_NOTICED = 5e-4  # A difference that the three decimals of a printed score can show.


class Assessment(NamedTuple):
    scores: dict[str, Figures]
    held_out: NDArray[np.float64] | None = None  # The predictors that the held-out score is of,
    covariates: NDArray[np.float64] | None = None  # and those of the covariates alone.


def score_rows(
    response: Response, u: NDArray[np.float64], folds: Folds | None = None, floored: bool = False
) -> Figures:
    """Of the predictors `u`, on the usable rows that have one. A score that these rows leave open is NaN.

    A covariate may have an infinite coefficient. Then it is `floored`: no outcome is less likely than 1e-5.
    """

    def measure(rows: NDArray[np.bool_], own: NDArray[np.float64] = u) -> Figures:
        part = response.take(np.flatnonzero(rows))
        if not rows.any() or (response.family.target == "survival" and not part.b[:, -1].any()):
            return dict.fromkeys(response.family.measures, np.nan)
        return fpa_ext._measures(part.loss, part.b, own[rows], part.weights, part.offset, floored)

    scored = response.usable & ~np.isnan(u.reshape(len(u), -1)[:, 0])
    figures = measure(scored)
    # Where there is nothing to explain, as in a constant target, every predictor explains all or none of it.
    if extreme := [key for key in ("r2", "deviance_explained") if figures.get(key) in (0, 1)]:
        other = measure(scored, u + (1 + abs(u)) * np.random.default_rng(0).random(u.shape))
        figures |= {key: np.nan for key in extreme if other[key] in (0, 1)}
    if folds is not None and "concordance" in figures:  # Two fits' scores are not on one scale.
        within = np.array([measure(scored & (folds.owner == k))["concordance"] for k in range(len(folds))])
        if not np.isnan(within).all():
            figures["concordance"] = float(np.nanmean(within))
    return figures


def assess(problem: Problem, solution: Solution, decisions: Decisions) -> Assessment:
    response, folds, u = problem.response, solution.folds, solution.held_out
    if folds is None or u is None:
        return Assessment({})
    alone = None if problem.covariates is None else _covariates_alone(problem, problem.covariates, folds)
    plain = _constants(response, folds, u.shape) if alone is None else alone
    plain[np.isnan(u)] = np.nan  # A time limit may have left some folds out.
    held_out, baseline = (score_rows(response, own, folds, alone is not None) for own in (u, plain))
    # At a level that selects nothing from all rows, a fold may well select something from its own.
    if _is_empty(problem, solution) and any(held_out[key] > baseline[key] + _NOTICED for key in held_out):
        cause = "the model selects nothing, though some folds did at this c"
        decisions.add(f"{cause}, so its held-out score is given as the baseline's", "warnings")
        held_out, u = baseline, plain
    return Assessment({"held_out": held_out, "baseline": baseline}, u, alone)


def _is_empty(problem: Problem, solution: Solution) -> bool:
    """Whether it has penalised features to select, and selects none."""
    x, keywords = solution.result.x, problem.keywords
    weights = keywords.get("penalty_weight", np.ones(len(x)))
    is_penalised = weights[keywords.get("groups", slice(None))] > 0
    return bool(is_penalised.any() and not x[is_penalised].any())


def _covariates_alone(problem: Problem, covariates: Covariates, folds: Folds) -> NDArray[np.float64]:
    keywords = {
        key: problem.keywords[key] for key in problem.keywords.keys() & {"fit_intercept", "n_threads"}
    }
    keywords |= {"standardize": True, "penalty_weight": np.zeros(len(covariates.places))}
    factors = [factor.among(covariates.places) for factor in problem.factors]
    alone = Problem(problem.name, covariates.A, problem.response, keywords, factors=factors)
    return tune_quietly(alone, folds, [0.0])[1]


def _constants(response: Response, folds: Folds, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Numbers get each fold's own constant. Classes get one for all folds, as the class that a fold holds out
    is the rarer in its training rows, and would seem harder than chance."""
    u, outputs = np.full(shape, np.nan), int(np.prod(shape[1:]))
    scored = folds.owner >= 0
    if response.family.target == "survival":
        u[scored] = 0
    else:
        for training, held_out in (
            [(scored, scored)] if response.classes else map(folds.split, range(len(folds)))
        ):
            part = response.only(training)
            u[held_out] = fpa_ext._null_intercepts(part.loss, part.b, part.weights, part.offset, outputs)
    return u if response.offset is None else u + response.offset


def assess_nested(
    problem: Problem, fitted: Response, settings: Settings, decisions: Decisions
) -> tuple[Figures, int]:
    """Each outer fold is scored by all that `fit` does, on the other rows. `fitted` has the final loss.

    It returns the number of folds that could be scored too.
    """
    outer = make_folds(problem.response, settings.nested, settings.seed, "--nested")
    weights = np.ones(len(fitted.b)) if fitted.weights is None else fitted.weights
    splits = [outer.split(fold) for fold in range(len(outer))]
    splits = [split for split in splits if _can_be_fitted(problem.response.only(split[0]), settings)]
    if lost := len(outer) - len(splits):
        cause = f"{lost} of the {len(outer)} outer folds would be fitted to one outcome, time or cluster"
        if not splits:
            raise InputError(f"--nested needs more data: {cause}")
        decisions.add(f"{cause}, so the nested score is that of the others")
    u: NDArray[np.float64] = np.empty(0)
    for fold, (training, held_out) in enumerate(splits):
        inner = with_huber_delta(problem.trained_on(training), lambda _: None)
        c = None if settings.c is None else settings.c * weights[training].sum() / weights.sum()
        solution = tune(inner, replace(settings, c=c), is_inner=True)
        x, intercept, _ = solution.coefficients
        scores = times(solution.problem.A, x) + intercept
        scores = scores if x.shape[1] > 1 else scores[:, 0]
        if fitted.family.target == "survival":
            scores -= np.average(scores, weights=weights * inner.estimable.rows)
        u = u if fold else np.full(scores.shape, np.nan)
        u[held_out] = scores[held_out]
    u = u if fitted.offset is None else u + fitted.offset
    return score_rows(fitted, u, outer, problem.covariates is not None), len(splits)


def _can_be_fitted(response: Response, settings: Settings) -> bool:
    needed = [bool(own[response.usable].any()) for own in response.outcomes]
    has_outcomes = sum(needed) >= min(2, len(needed))
    return has_outcomes and (not settings.has_choices or can_split(response))
