"""Factors among the covariates. No penalty holds a level's effect, so some rows cannot estimate it.

They may lack the level. Or it is *separated*: its rows have one class only, or no event or amount. Its effect
is then infinite, and its rows have no loss whatever the other coefficients are, so the fit leaves them out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._matrices import times
from fpa._tables._folds import Folds, Rows
from fpa._tables._response import Response
from fpa.files._errors import InputError

ByOutput = NDArray[np.float64]  # A column for each output.

FAR = 20.0  # Stands for an infinite effect: the outcome that the level lacks is 2e-9 times as likely.
# A held-out row that is alone in a new level says nothing of c. If all but this share are, they share one.
_FEWEST_TELLING = 0.1


@dataclass(frozen=True)
class Factor:
    column: int  # Of the table.
    codes: NDArray[np.intp]  # Each row's level.
    places: NDArray[np.intp]  # Each level's column of A, or -1 for the reference.

    def count(self, rows: Rows) -> NDArray[np.float64]:
        """By level."""
        return np.asarray(np.bincount(self.codes, rows, len(self.places)), float)

    def among(self, columns: NDArray[np.intp]) -> "Factor":
        """For a matrix of just these columns of A, which ascend."""
        return replace(self, places=np.where(self.places < 0, -1, np.searchsorted(columns, self.places)))


class Effects(NamedTuple):
    """Of one factor."""

    levels: ByOutput
    change: ByOutput  # From what the solver gave each level.
    unseen: NDArray[np.float64] | None  # Of a new level, unless that is the mean effect.


class Estimable:
    """What some rows can tell of the factors' levels."""

    def __init__(self, factors: Sequence[Factor], response: Response) -> None:
        self.factors, self.response = factors, response
        self.rows = response.usable  # But for those of separated levels.
        self.pulls = [np.zeros(len(factor.places)) for factor in factors]  # Their effects, beside the mean.
        outcomes = response.outcomes if factors else []
        if 0 < len(outcomes) <= 2 and response.family.target != "classes":
            self._separate(outcomes)
        self.counts = [factor.count(self.rows) for factor in factors]

    def _separate(self, outcomes: list[Rows]) -> None:
        """Without one factor's separated rows, a level of another may be left with one class."""
        rows, found, quiet = self.rows, list[tuple[int, NDArray[np.float64]]](), 0
        while quiet < len(self.factors):
            own = len(found) % len(self.factors)
            factor = self.factors[own]
            counts = [factor.count(rows & outcome) for outcome in outcomes]
            negatives = counts[0] if len(outcomes) == 2 else factor.count(rows)
            signs = 1.0 * (negatives == 0) - (counts[-1] == 0)
            found.append((own, signs))
            rows, quiet = rows & (signs == 0)[factor.codes], 1 if signs.any() else quiet + 1
        if rows.any():  # Else nothing is left to fit, and the solver goes as far as it can.
            self.rows = rows
            # An earlier one must outweigh all later ones.
            for rank, (own, signs) in enumerate(reversed([pair for pair in found if pair[1].any()])):
                self.pulls[own] += FAR * (1 + rank * (len(outcomes) - 1)) * signs

    @property
    def has_separated(self) -> bool:
        return any(pull.any() for pull in self.pulls)

    @property
    def weights(self) -> NDArray[np.float64] | None:
        return self.response.only(self.rows).weights if self.has_separated else self.response.weights

    def effects(self, A: Any, x: ByOutput, intercept: NDArray[np.float64]) -> list[Effects]:
        """Of a fit to these rows. A level that they lack gets the effect of a new one.

        That is the mean effect. But a mean of infinite effects says nothing, so where a level lacks an
        outcome, it is the one effect that would fit all rows best.
        """
        found = []
        for factor, counts, pull in zip(self.factors, self.counts, self.pulls, strict=True):
            given = np.where(factor.places[:, None] < 0, 0, x[factor.places])
            levels = np.where(counts[:, None] > 0, given, counts @ given / counts.sum() + pull[:, None])
            found.append(Effects(levels, levels - given, None))
        thin = [k for k in range(len(found)) if self._lacks_outcomes(k)]
        if thin:
            u = times(A, x).reshape(-1, x.shape[1]) + intercept + self.change(found, slice(None))
        for k in thin:
            levels, change, _ = found[k]
            unseen = self._common_effect(u, levels[self.factors[k].codes])
            shift = ((self.counts[k] == 0) & (self.pulls[k] == 0))[:, None] * (unseen - levels)
            found[k] = Effects(levels + shift, change + shift, unseen)
        return found

    def change(self, effects: list[Effects], rows: Rows | slice) -> ByOutput:
        """What they add to the solver's predictors of these rows."""
        pairs = zip(self.factors, effects, strict=True)
        return np.asarray(sum(own.change[factor.codes[rows]] for factor, own in pairs))

    def _lacks_outcomes(self, k: int) -> bool:
        if self.response.family.target != "classes":
            return bool(self.pulls[k].any())
        counts = (self.factors[k].count(self.rows & outcome) for outcome in self.response.outcomes)
        return any(((own == 0) & (self.counts[k] > 0)).any() for own in counts)

    def _common_effect(self, u: ByOutput, own: ByOutput) -> NDArray[np.float64]:
        response = self.response
        if response.family.target == "survival":  # It has no intercept, so this keeps the mean hazard.
            peak = own[response.usable].max()
            return np.asarray(
                peak + np.log(np.average(np.exp(np.minimum(own - peak, 0)), 0, response.weights))
            )
        rest = u - own if response.offset is None else u - own + response.offset[:, None]
        return fpa_ext._null_intercepts(response.loss, response.b, response.weights, rest, u.shape[1])


class LevelFolds:
    """Folds, each with what its training rows can tell."""

    def __init__(self, whole: Estimable, folds: Folds) -> None:
        self.folds, self.whole = folds, whole
        self.labels = np.full(len(folds.owner), -1)  # As the solver's `new_levels`.
        self.each = [
            Estimable(whole.factors, whole.response.only(folds.split(k)[0])) for k in range(len(folds))
        ]
        first = 0
        for k in np.argsort(
            [len(factor.places) for factor in whole.factors]
        ):  # The finest has the last word.
            codes = whole.factors[k].codes
            is_new = (np.array([own.counts[k] for own in self.each])[folds.owner, codes] == 0) & (
                folds.owner >= 0
            )
            self.labels[is_new] = first + codes[is_new]
            first += len(whole.factors[k].places)
        new = np.flatnonzero((self.labels >= 0) & whole.rows)
        cells = self.labels[new] * len(folds) + folds.owner[new]
        _, places, sizes = np.unique(cells, return_inverse=True, return_counts=True)
        if (
            len(alone := new[sizes[places] == 1])
            > (1 - _FEWEST_TELLING) * (whole.rows & (folds.owner >= 0)).sum()
        ):
            self.labels[alone] = first

    @property
    def new_levels(self) -> NDArray[np.intp] | None:
        return self.labels if (self.labels >= 0).any() else None

    def for_solver(self) -> Any:
        training = [own.rows & self.whole.rows for own in self.each]
        if not all(rows.any() for rows in training):
            raise InputError("a fold would be fitted only to levels of the covariates that have one outcome")
        if all(
            np.array_equal(rows, self.folds.split(k)[0] & self.whole.rows) for k, rows in enumerate(training)
        ):
            return self.folds.for_solver()
        return Folds(self.folds.owner, training).for_solver()

    def mend(self, u: NDArray[np.float64], A: Any, cv: fpa_ext.CrossValidation, one_se: bool) -> None:
        """Gives the held-out predictors the effects that `predict` would, with each fold's fit."""
        table = u.reshape(len(u), -1)
        for fold, (places, values, intercepts) in enumerate(cv._fits):
            if (rows := (self.folds.owner == fold) & (self.labels >= 0)).any():
                x = np.zeros((A.shape[1], table.shape[1]))
                x.ravel()[places] = values[int(one_se)]
                own = self.each[fold]
                table[rows] += own.change(own.effects(A, x, intercepts[int(one_se)]), rows)


class Coefficients(NamedTuple):
    x: ByOutput
    intercept: NDArray[np.float64]
    unseen: dict[int, list[float]]  # By the table's column: see Effects.


def coefficients(estimable: Estimable, A: Any, result: fpa_ext.Result) -> Coefficients:
    """The result's, with an effect for each level that its rows could not estimate."""
    x, intercept = result.x.reshape(len(result.x), -1), np.atleast_1d(result.intercept)
    effects, unseen = estimable.effects(A, x, intercept), {}
    x = x.copy() if effects else x
    for factor, own in zip(estimable.factors, effects, strict=True):
        reference = own.levels[factor.places < 0].sum(axis=0)
        x[factor.places[factor.places >= 0]] = own.levels[factor.places >= 0] - reference
        intercept = intercept + reference
        if own.unseen is not None:
            unseen[factor.column] = (own.unseen - reference).tolist()
    return Coefficients(x, intercept, unseen)
