"""What an estimator asks of libfpa."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa.estimators._checks import Vector, check_number, in_users_terms

Fold = tuple[NDArray[np.intp], NDArray[np.intp]]  # The training rows and the held-out rows.


@dataclass(frozen=True)
class Problem:
    """A linear model without its penalty's level and l1_ratio. `options` are the solver's other keywords."""

    caller: str
    X: Any
    y: NDArray[Any]
    loss: Any
    weights: Vector | None
    options: Mapping[str, Any]

    @property
    def c_per_alpha(self) -> float:
        """scikit-learn's alpha multiplies the penalty beside a mean loss, and the solver's c beside a sum.

        scikit-learn also halves a loss that is in the squared units of y.
        """
        total = len(self.y) if self.weights is None else float(self.weights.sum())
        return total * (2.0 if fpa_ext._family(self.loss).in_squares else 1.0)

    def _solver(self, c: float | None, l1_ratio: float, **more: Any) -> Any:
        options = {"sample_weight": self.weights, "l1_ratio": l1_ratio, **self.options, **more}
        solver = fpa_ext.LinearSolver(self.X, self.y, c, self.loss, **options)
        solver._warn = False  # The estimators raise scikit-learn's warning instead.
        return solver

    @cached_property
    def _lasso(self) -> Any:
        return self._solver(None, 1.0)

    def solve(self, c: float, l1_ratio: float, start: Any = None, verbose: bool = False) -> fpa_ext.Result:
        """The fit at one level."""
        with in_users_terms(self.X, self.caller):
            return self._solver(c, l1_ratio, verbose=verbose).run(start)

    def path(self, cs: Vector, l1_ratio: float) -> list[fpa_ext.Result]:
        """The fit at each level."""
        with in_users_terms(self.X, self.caller):
            return self._solver(None, l1_ratio).path(cs)

    def cross_validate(
        self, cs: Vector, l1_ratios: Vector, folds: list[Fold], score: Any, fold_tol: Any, **how: Any
    ) -> list[fpa_ext.CrossValidation]:
        """One for each l1_ratio. `cs` has falling levels: for all of them, or a row for each."""
        with in_users_terms(self.X, self.caller):
            return list(self._lasso._cross_validate_each(cs, folds, 0, score, fold_tol, l1_ratios, **how))

    def alpha_grids(self, alphas: int | Vector, eps: float, l1_ratios: Vector) -> Vector:
        """scikit-learn's falling alphas, one row per l1_ratio, from a count of them or from their values."""
        if not isinstance(alphas, int):
            return np.tile(np.sort(alphas)[::-1], (len(l1_ratios), 1))
        eps = check_number(eps, "eps", 0, 1, "right")
        if not l1_ratios.all():
            raise ValueError("with l1_ratio=0 no alpha makes every coefficient zero: pass a list as alphas")
        with in_users_terms(self.X, self.caller):
            top = self._lasso.c_max / self.c_per_alpha
        if top == 0:  # Every alpha gives the same model.
            return np.full((len(l1_ratios), alphas), np.finfo(np.float64).resolution)
        return np.geomspace(top / l1_ratios, eps * top / l1_ratios, alphas, axis=1)
