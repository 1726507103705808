"""From a matrix and a response to a fit: the one place where `fit` and `solve` call the solver."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._cross_validation import Curve
from fpa._errors import Mention, reworded
from fpa._tables._bins import Binned
from fpa._tables._fixed_effects import Coefficients, Estimable, Factor, LevelFolds, coefficients
from fpa._tables._folds import Folds, Rows, make_folds
from fpa._tables._response import Response
from fpa._tables._settings import Settings
from fpa.files._errors import fault, quote

_USERS_TERMS = {"fit_intercept": "an intercept (pass --no-intercept)", "l1_ratios": "l1_ratio"}
_HUBER_EFFICIENCY = 1.345 * 1.4826  # Huber's constant, for a standard deviation estimated from the MAD.
_GRID_LEVELS = 100
_PILOT_FOLDS = 5
_PILOT_SHARE = 0.25  # Of delta, so that outliers pull a pilot fit less than they will the model.
_PILOT_TOL = 1e-3
_MOST_PILOTS = 5
_SETTLED = 0.7  # A pilot that leaves this share of the spread is the last.
_PILOT_KEYWORDS = ("fit_intercept", "standardize", "groups", "penalty_weight", "n_threads", "time_limit")


class Covariates(NamedTuple):
    """The unpenalised columns of A."""

    A: Any
    places: NDArray[np.intp]


@dataclass(frozen=True)
class Problem:
    name: str  # Of the data, for messages.
    A: Any
    response: Response
    keywords: dict[str, Any]  # Of LinearSolver.
    label: Callable[[int], str] = str  # Of a column of A.
    covariates: Covariates | None = None
    # A, with what was learnt from the table learnt from these rows alone.
    prepare: Callable[[Rows], Any] | None = field(default=None, repr=False)
    factors: Sequence[Factor] = ()  # Among the covariates.
    # Gives the same problem with the curves and pairs that these folds, and all rows, pick. Where those are
    # in doubt, it first gives one without them.
    screen: "Callable[[Problem, Folds | None], list[Problem]] | None" = field(default=None, repr=False)
    binned: Binned | None = None  # Those, which are the last columns of A.
    excluded: NDArray[np.bool_] | None = None  # The columns held at zero in each fold, and last on all rows.
    brisk: bool = False  # Whether the default levels end as soon as the curve stops falling.

    @cached_property
    def estimable(self) -> Estimable:
        return Estimable(self.factors, self.response)

    def solver(self, c: float | None, for_folds: bool = False, **more: Any) -> fpa_ext.LinearSolver:
        response = self.response
        keywords = {
            "sample_weight": self.estimable.weights,
            "offset": response.offset,
            **self.keywords,
            **more,
        }
        if response.family.target == "survival":
            keywords["fit_intercept"] = False
        if self.excluded is not None and not for_folds:
            keywords["lower"] = np.where(self.excluded[-1], 0, keywords.get("lower", -np.inf))
            keywords["upper"] = np.where(self.excluded[-1], 0, keywords.get("upper", np.inf))
        solver = fpa_ext.LinearSolver(self.A, response.b, c, response.loss, **keywords)
        if self.excluded is not None:
            solver._screen(map(np.flatnonzero, self.excluded) if for_folds else (), self.brisk)
        return solver

    def as_pilot(self) -> "Problem":
        """With a plain Lasso's penalty, and solved roughly."""
        keywords = {key: value for key, value in self.keywords.items() if key in _PILOT_KEYWORDS}
        return replace(self, keywords={**keywords, "tol": _PILOT_TOL})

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
    problem: Problem  # With its curves and pairs.
    result: fpa_ext.Result
    coefficients: Coefficients  # The model's.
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
    folds = None
    if settings.n_folds != 0 and (settings.has_choices or not is_inner):
        folds = make_folds(problem.response, settings.n_folds, settings.seed, search.flag, at_most=is_inner)
    problems = [problem] if problem.screen is None else problem.screen(problem, folds)
    solutions = [_tune_on(own, folds, settings, is_inner, search) for own in problems]
    return min(solutions, key=lambda own: 0 if own.cv is None else own.cv.mean[own.cv.best])


def _tune_on(
    problem: Problem, folds: Folds | None, settings: Settings, is_inner: bool, search: Search
) -> Solution:
    ratios = settings.l1_ratios
    solver = problem.solver(settings.c, for_folds=folds is not None, l1_ratio=ratios[0])
    if folds is None:
        return solution_of(problem, solver.run(), l1_ratio=ratios[0])
    cs = search.levels(solver, problem.A.shape) if settings.c is None else [settings.c]
    keep, tuned = not (is_inner or search.equal_folds), ratios if ratios[1:] else None
    how = {"score": settings.score, "fold_tol": search.fold_tol, "l1_ratios": tuned, "relax": settings.relax}
    cv, held_out = _validate(problem, solver, cs, folds, settings.one_se, keep=keep, **how)
    level = cv.one_se if settings.one_se else cv.best
    level = equal_curve(cv).best(settings.one_se) if search.equal_folds else level
    return solution_of(
        problem, cv.path[level], cv=cv, folds=folds, held_out=held_out, l1_ratio=cv.l1_ratio, level=level
    )


def solution_of(problem: Problem, result: fpa_ext.Result, **fields: Any) -> Solution:
    return Solution(problem, result, coefficients(problem.estimable, problem.A, result), **fields)


def _validate(
    problem: Problem, solver: fpa_ext.LinearSolver, cs: Any, folds: Folds, one_se: bool, **how: Any
) -> tuple[fpa_ext.CrossValidation, Any]:
    """And the held-out predictors at the chosen level, if they are kept."""
    levels = LevelFolds(problem.estimable, folds) if problem.factors else None
    new_levels = None if levels is None else levels.new_levels
    cv = solver._cross_validate_levels(
        cs, (folds if levels is None else levels).for_solver(), new_levels, **how
    )
    if not how["keep"]:
        return cv, None
    u = np.array(cv.held_out_one_se if one_se else cv.held_out, np.float64)
    u[folds.owner < 0] = np.nan
    if levels is not None:
        levels.mend(u, problem.A, cv, one_se)
    return cv, u


def tune_quietly(
    problem: Problem, folds: Folds, cs: list[float] | None
) -> tuple[fpa_ext.CrossValidation, NDArray[np.float64]]:
    """For a fit that is not the user's, so that it need not converge. With its held-out predictors."""
    solver = problem.solver(None)
    solver._warn = False
    return _validate(problem, solver, cs, folds, False, keep=True)


def with_huber_delta(problem: Problem, tell: Callable[[str], None]) -> Problem:
    """Where the user gives none, it follows held-out residuals. It does not depend on c or the user's folds.

    The first pilot fit has only the target's spread to go by, which a strong signal inflates.
    """
    if problem.response.loss != "huber":
        return problem
    response = replace(problem.response, groupings={})
    b, usable = response.b, response.usable
    delta = _robust_spread(b[usable]) or float(b[usable].std()) or 1.0
    for _ in range(_MOST_PILOTS if usable.sum() >= 2 * _PILOT_FOLDS else 0):
        response.loss, folds = fpa_ext.Huber(_PILOT_SHARE * delta), make_folds(response, _PILOT_FOLDS, 0)
        pilot = replace(problem, response=response).as_pilot()
        residuals = (b - tune_quietly(pilot, folds, None)[1])[usable]
        before, delta = delta, _robust_spread(residuals) or delta
        if delta > _SETTLED * before:
            break
    tell(f"took {delta:.4g} as Huber's delta, from the spread of the residuals; --delta sets another")
    return replace(problem, response=replace(problem.response, loss=fpa_ext.Huber(delta)))


def _robust_spread(residuals: NDArray[np.float64]) -> float:
    return float(_HUBER_EFFICIENCY * np.median(np.abs(residuals - np.median(residuals))))
