"""A curve of held-out errors in which each fold counts the same, and the choice of a level from it.

The estimators and `fpa solve` choose so, as scikit-learn does. Pickles name this module.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


def _scored_folds(errors: Vector) -> Vector:
    """The folds that have a score. One that holds out a single class has no AUC, for one."""
    scored = errors[~np.isnan(errors).all(axis=1)]
    return scored if len(scored) else errors


def best_ratio(errors: Vector) -> int:
    """Of l1_ratios x folds x levels, the l1_ratio that reaches the least mean error."""
    means = np.array([_scored_folds(each).mean(axis=0) for each in errors])
    return int(np.where(np.isnan(means), np.inf, means).min(axis=1).argmin())


@dataclass(frozen=True)
class Curve:
    """Held-out errors, folds by levels. The levels `cs` run from the strongest penalty to the weakest."""

    cs: Vector
    errors: Vector
    level_name: str
    measure_name: str
    negated: bool = False  # The errors are minus a score, for which more is better.

    @classmethod
    def of(
        cls, cs: Vector, errors: Vector, level_name: str, measure_name: str, negated: bool = False
    ) -> Self:
        """The curve of the folds that have a score."""
        return cls(cs, _scored_folds(errors), level_name, measure_name, negated)

    @property
    def mean(self) -> Vector:
        """The mean over the folds."""
        return np.asarray(self.errors.mean(axis=0))

    @property
    def standard_error(self) -> Vector:
        """The standard error of `mean`; zero for one fold."""
        return np.asarray(self.errors.std(axis=0) / np.sqrt(max(1, len(self.errors) - 1)))

    def best(self, one_standard_error: bool = False) -> int:
        """The level of least mean error, or the first one within a standard error of it."""
        mean = self.mean
        if np.isnan(mean).all():
            raise ValueError(
                "the held-out score is NaN at every penalty level: do the folds each lack a class?"
            )
        best = int(np.nanargmin(mean))
        return int(np.argmax(mean <= mean[best] + self.standard_error[best])) if one_standard_error else best
