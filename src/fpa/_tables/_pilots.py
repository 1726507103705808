"""Rough fits whose residuals show where curves and pairs would help."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpa._matrices import times
from fpa._tables._bins import Axis, Floats, Term, places_of, width_of
from fpa._tables._evidence import Bend, Residuals, bend_of
from fpa._tables._folds import Rows, can_split, make_folds
from fpa._tables._tuning import Problem, solution_of, tune_quietly
from fpa._tables._variables import Variable, Variables

_FOLDS = 4
# A curve stalls if five levels lower it by under the first share, and resumes if it later loses the second.
_STALLED, _RESUMED = 1e-3, 0.02


@dataclass(frozen=True)
class Pilot:
    residuals: Residuals
    x: Floats  # By column of A and output, in the residuals' units.
    # Whether its held-out loss fell again after it had stalled, as when columns mask each other's signal.
    resumed: bool = False

    @classmethod
    def fit(cls, problem: Problem, fits: list[Rows]) -> "Pilot":
        """It depends neither on the user's c nor on the user's folds. `fits` are those of the residuals."""
        response = problem.response
        plain = replace(
            response, groupings={k: own for k, own in response.groupings.items() if k == "cluster"}
        )
        if can_split(plain):
            cv, held_out = tune_quietly(problem, make_folds(plain, _FOLDS, 0, at_most=True), None)
            result, least = cv.path[cv.best], np.minimum.accumulate(cv.mean)
        else:
            solver = problem.solver(None)
            result, held_out, least = solver.path([solver.c_max])[0], np.array(np.nan), np.ones(1)
        x, intercept, _ = solution_of(problem, result).coefficients
        u = times(problem.A, x) + intercept
        u = u if x.shape[1] > 1 else u[:, 0]
        u = u if response.offset is None else u + response.offset
        response = replace(response, loss=result.loss) if response.family.parameters else response
        residuals = Residuals(
            response.only(problem.estimable.rows),
            u,
            np.where(np.isnan(held_out), u, held_out),
            fits,
            problem.keywords.get("n_threads"),
        )
        stalled = least[5:][least[5:] > (1 - _STALLED) * least[:-5]]
        return cls(residuals, x * residuals.unit, bool((least[-1] < (1 - _RESUMED) * stalled).any()))

    def bends(self, terms: Sequence[Term], variables: Variables, first: int | None) -> dict[int, Bend]:
        """By the table's column. `first` is where these curves begin in its A, if it has them."""
        places, bends = places_of(terms, first or 0), {}
        x = np.zeros((sum(map(width_of, terms)), self.x.shape[1])) if first is None else self.x
        for some, sums in self.residuals.tables(terms, variables.columns):
            for k, place in enumerate(some):
                (axis,) = terms[place]
                slope = self.x[np.searchsorted(variables.columns.design.encoding.numeric, axis.column)]
                centres = _centres(variables[axis.column], axis)
                bends[axis.column] = bend_of(sums[:, :, :, k], axis, centres, x[places[place]], slope)
        return dict(sorted(bends.items()))


def _centres(variable: Variable, axis: Axis) -> Floats:
    """The mean number in each of the axis's `cells`, from a middle one. That of the gaps is 0."""
    values = variable.values - variable.values[len(variable.values) // 2]
    cells, size = axis.bins[axis.places(variable.values)] + 1, len(axis) + 1
    sums, counts = (np.bincount(cells, own, size) for own in (values * variable.counts, variable.counts))
    return np.asarray(sums / np.maximum(counts, 1))
