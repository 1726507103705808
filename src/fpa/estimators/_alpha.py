"""Fitting the estimators whose penalty's strength is alpha: at one value, or at the best of a grid."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_scalar

import fpa_ext
from fpa._cross_validation import Curve, best_ratio
from fpa.estimators._base import LinearEstimator, by_output, warn_if_unconverged
from fpa.estimators._checks import Vector, check_grid, check_number, check_numbers, check_weights
from fpa.estimators._folds import CrossValidated
from fpa.estimators._problem import Problem


class AlphaEstimator(LinearEstimator):
    """Minimises a mean loss plus alpha times the penalty. A subclass may make these attributes parameters."""

    l1_ratio: Any = 1.0
    groups: Any = None
    penalty_weight: Any = None
    positive = False

    def _groups(self) -> Any:
        groups, n_features = self.groups, self.n_features_in_
        if groups is None:
            return None
        if isinstance(groups, Integral):
            return np.arange(n_features) // check_scalar(groups, "groups", Integral, min_val=1)
        if np.asarray(groups, dtype=object).shape != (n_features,) or np.ndim(next(iter(groups))):
            raise ValueError(f"groups must be a group size, or one label for each of {n_features} features")
        return groups

    def _problem(self, X: Any, y: Vector, loss: Any, sample_weight: Any, **options: Any) -> Problem:
        options |= self._options() | {"groups": self._groups(), "penalty_weight": self.penalty_weight}
        options["lower"] = 0.0 if self._flag("positive") else None
        return Problem(type(self).__name__, X, y, loss, check_weights(sample_weight, len(y)), options)

    def _fit_at_alpha(self, problem: Problem, each_column: bool = False) -> None:
        """Fit to y, or separately to each of its columns."""
        c = check_number(self.alpha, "alpha", 0, np.inf, "left") * problem.c_per_alpha
        l1_ratio = check_number(self.l1_ratio, "l1_ratio", 0, 1)
        columns = problem.y.reshape(len(problem.y), -1).T
        problems = [replace(problem, y=column) for column in columns] if each_column else [problem]
        last = self._last_coef(len(columns) if problem.loss == "squared" else 1)
        starts: Any = [None] * len(problems)
        if last is not None:
            starts = last if len(last) == len(problems) else [last.T]
        results = [each.solve(c, l1_ratio, start) for each, start in zip(problems, starts, strict=True)]
        self._keep(problem, results)
        warn_if_unconverged(problem.caller, results, self.tol)

    def _keep(self, problem: Problem, results: Sequence[fpa_ext.Result]) -> None:
        fits = 0 if len(results) == 1 else slice(None)
        outputs = fits if self.__sklearn_tags__().target_tags.single_output else slice(None)
        self.coef_ = np.vstack([by_output(result) for result in results], dtype=problem.X.dtype)[outputs]
        self.intercept_ = np.hstack([result.intercept for result in results], dtype=problem.X.dtype)[outputs]
        self.n_iter_ = [result.n_iter for result in results][fits]
        self.dual_gap_ = np.array([result.gap for result in results])[fits] / problem.c_per_alpha


class AlphaEstimatorCV(CrossValidated, AlphaEstimator):
    """A subclass has the parameters alphas, eps and one_standard_error."""

    n_alphas: Any = None

    def _alphas(self) -> int | Vector:
        if self.n_alphas is not None and (self.alphas is None or isinstance(self.alphas, Integral)):
            return int(check_scalar(self.n_alphas, "n_alphas", Integral, min_val=1))
        return check_grid(self.alphas, "alphas", "left")

    def _eps(self, problem: Problem) -> float:
        n_samples, n_features = problem.X.shape
        return self.eps if self.eps is not None else 1e-2 if n_features > n_samples else 1e-4

    def _fit_best_alpha(
        self, problem: Problem, params: dict[str, Any], measure: str, classes: NDArray[Any] | None = None
    ) -> Vector:
        """Keep the fit at the best alpha, and return the errors as (l1_ratios x) alphas x folds.

        Folds that are given by their number share out the `classes` evenly.
        """
        l1_ratios, alphas = check_numbers(self.l1_ratio, "l1_ratio", 0, 1), self._alphas()
        one_standard_error = self._flag("one_standard_error")
        grids = problem.alpha_grids(alphas, self._eps(problem), l1_ratios)
        split_by = problem.y if classes is None else classes
        folds = self._folds(problem.X, split_by, problem.weights, params, stratify=classes is not None)
        studies = self._cross_validate(problem, grids * problem.c_per_alpha, l1_ratios, folds)
        errors = np.array([study.errors for study in studies]) / np.size(studies[0].path[0].intercept)
        ratio = best_ratio(errors)
        self._curve = Curve.of(grids[ratio], errors[ratio], "alpha", measure)
        level = self._curve.best(one_standard_error)
        self.alpha_ = grids[ratio, level]
        self.alphas_ = grids if len(grids) > 1 and isinstance(alphas, int) else grids[0]
        if "l1_ratio" in vars(self):
            self.l1_ratio_ = l1_ratios[ratio]
        self._keep(problem, [studies[ratio].path[level]])
        self._warn_of_misses(studies)
        return np.squeeze(errors.transpose(0, 2, 1))
