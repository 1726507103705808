"""From a matrix and a response to a fit: the one place where `fit` and `solve` call the solver."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._cross_validation import Curve
from fpa._errors import Mention, reworded
from fpa._tables._folds import Folds, Rows, make_folds
from fpa._tables._response import Response
from fpa._tables._settings import Settings
from fpa.files._errors import fault, quote

_USERS_TERMS = {"fit_intercept": "an intercept (pass --no-intercept)", "l1_ratios": "l1_ratio"}
_HUBER_EFFICIENCY = 1.345 * 1.4826  # Huber's constant, for a standard deviation estimated from the MAD.
_GRID_LEVELS = 100
_PILOT_FOLDS = 5
_PILOT_SHARE = 0.25  # Of delta, so that outliers pull a pilot fit less than they will the model.
_MOST_PILOTS = 5
_SETTLED = 0.7  # A pilot that leaves this share of the spread is the last.
_PILOT_KEYWORDS = ("fit_intercept", "standardize", "groups", "penalty_weight", "n_threads", "time_limit")


@dataclass(frozen=True)
class Problem:
    name: str  # Of the data, for messages.
    A: Any
    response: Response
    keywords: dict[str, Any]  # Of LinearSolver.
    label: Callable[[int], str] = str  # Of a column of A.
    covariates: Any = None  # The unpenalised columns of A, if there are any.
    # A, with what was learnt from the table learnt from these rows alone.
    prepare: Callable[[Rows], Any] | None = field(default=None, repr=False)

    def solver(self, c: float | None) -> fpa_ext.LinearSolver:
        response = self.response
        keywords = {"sample_weight": response.weights, "offset": response.offset, **self.keywords}
        if response.family.target == "survival":
            keywords["fit_intercept"] = False
        return fpa_ext.LinearSolver(self.A, response.b, c, response.loss, **keywords)

    def trained_on(self, rows: Rows) -> "Problem":
        """The other rows stay in A, with no weight."""
        A = self.A if self.prepare is None else self.prepare(rows)
        return replace(self, A=A, response=self.response.only(rows))

    @contextlib.contextmanager
    def faults(self) -> Iterator[None]:
        """The solver's errors, with its arguments called as the user knows them."""

        def rename(part: Mention) -> str | None:
            if part.argument == "A" and part.row is None and part.column is not None:
                return f"the feature {quote(self.label(part.column))}"
            return _USERS_TERMS.get(part.argument)

        try:
            yield
        except ValueError as error:
            raise fault(self.name, None, reworded(error, rename)) from None


@dataclass(frozen=True)
class Solution:
    result: fpa_ext.Result
    cv: fpa_ext.CrossValidation | None = None
    folds: Folds | None = None
    held_out: NDArray[np.float64] | None = None  # Each row's predictor, with its offset, or NaN.
    l1_ratio: float = 1.0
    level: int = 0  # The result's place on the path.


@dataclass(frozen=True)
class Search:
    """How the folds choose c. The defaults are those of `fit`, and `solve` has always had the others."""

    whole_grid: bool = False  # A fixed number of levels, wherever the curve turns.
    fold_tol: float | None = None
    equal_folds: bool = False  # Each counts the same, and not by its weight.
    flag: str = "--folds"

    def levels(self, solver: fpa_ext.LinearSolver, shape: tuple[int, int]) -> Any:
        if not self.whole_grid:
            return None
        # With more columns than rows, a smaller c only interpolates.
        return (solver.c_max or 1.0) * np.geomspace(1, 1e-3 if shape[0] > shape[1] else 1e-2, _GRID_LEVELS)


_OF_FIT = Search()


def equal_curve(cv: fpa_ext.CrossValidation) -> Curve:
    return Curve(cv.cs, cv.errors, "c", "loss")


def tune(problem: Problem, settings: Settings, is_inner: bool = False, search: Search = _OF_FIT) -> Solution:
    """The fit at the user's c, or at the one that cross-validation chooses.

    Within an outer fold only the fit is wanted, and there may be fewer clusters or times to deal out.
    """
    ratios = settings.l1_ratios
    solver = replace(problem, keywords={**problem.keywords, "l1_ratio": ratios[0]}).solver(settings.c)
    if settings.n_folds == 0 or (is_inner and not settings.has_choices):
        return Solution(solver.run(), l1_ratio=ratios[0])
    folds = make_folds(problem.response, settings.n_folds, settings.seed, search.flag, at_most=is_inner)
    cs = search.levels(solver, problem.A.shape) if settings.c is None else [settings.c]
    keep, tuned = not (is_inner or search.equal_folds), ratios if ratios[1:] else None
    cv = solver.cross_validate(
        cs,
        folds.for_solver(),
        score=settings.score,
        fold_tol=search.fold_tol,
        l1_ratios=tuned,
        keep=keep,
        relax=settings.relax,
    )
    level, held_out = (cv.one_se, cv.held_out_one_se) if settings.one_se else (cv.best, cv.held_out)
    level = equal_curve(cv).best(settings.one_se) if search.equal_folds else level
    return Solution(cv.path[level], cv, folds, _owned(held_out, folds) if keep else None, cv.l1_ratio, level)


def _owned(held_out: Any, folds: Folds) -> NDArray[np.float64]:
    u = np.array(held_out, np.float64)
    u[folds.owner < 0] = np.nan
    return u


def held_out_quietly(problem: Problem, folds: Folds, cs: list[float] | None) -> NDArray[np.float64]:
    """The held-out predictors of a fit that is not the user's, so that it need not converge."""
    solver = problem.solver(None)
    solver._warn = False
    return _owned(solver.cross_validate(cs, folds.for_solver(), keep=True).held_out, folds)


def with_huber_delta(problem: Problem, tell: Callable[[str], None]) -> Problem:
    """Where the user gives none, it follows held-out residuals. It does not depend on c or the user's folds.

    The first pilot fit has only the target's spread to go by, which a strong signal inflates.
    """
    if problem.response.loss != "huber":
        return problem
    response = replace(problem.response, groupings={})
    b, usable = response.b, response.usable
    keywords = {key: value for key, value in problem.keywords.items() if key in _PILOT_KEYWORDS}
    delta = _robust_spread(b[usable]) or float(b[usable].std()) or 1.0
    for _ in range(_MOST_PILOTS if usable.sum() >= 2 * _PILOT_FOLDS else 0):
        response.loss, folds = fpa_ext.Huber(_PILOT_SHARE * delta), make_folds(response, _PILOT_FOLDS, 0)
        pilot = replace(problem, response=response, keywords={**keywords, "tol": 1e-3})
        residuals = (b - held_out_quietly(pilot, folds, None))[usable]
        before, delta = delta, _robust_spread(residuals) or delta
        if delta > _SETTLED * before:
            break
    tell(f"took {delta:.4g} as Huber's delta, from the spread of the residuals; --delta sets another")
    return replace(problem, response=replace(problem.response, loss=fpa_ext.Huber(delta)))


def _robust_spread(residuals: NDArray[np.float64]) -> float:
    return float(_HUBER_EFFICIENCY * np.median(np.abs(residuals - np.median(residuals))))
