"""Bins of a column, and the matrix of steps and products that they stand for. They replay on any rows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa_ext

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Axis:
    """A column's *places* are the intervals between its cuts, and last a gap; or else its levels, and last an
    unseen one. Each lies in a bin, or in none. A bin has a column of A, which is 1 there and in the bins that
    descend from it. Steps point away from the median, whose place has no bin.
    """

    column: int
    cuts: Floats | None  # Ascending. Each begins an interval.
    bins: NDArray[np.int16]  # By place, or -1.
    parents: NDArray[np.int32]  # By bin: an earlier one, or -1.
    signs: NDArray[np.int8]  # By bin: 1 for a step up from the median, -1 for one down, and else 0.
    median: float = math.nan

    @classmethod
    def of_dummies(cls, column: int, cuts: Floats | None, bins: Any) -> "Axis":
        size = int(np.max(bins)) + 1
        return cls(
            column, cuts, np.array(bins, np.int16), np.full(size, -1, np.int32), np.zeros(size, np.int8)
        )

    @classmethod
    def of_steps(cls, column: int, cuts: Floats, median: float, has_gaps: bool) -> "Axis":
        below = int(np.searchsorted(cuts, median, side="right"))
        above, size = len(cuts) - below, len(cuts) + has_gaps
        bins = [*range(len(cuts) - 1, above - 1, -1), -1, *range(above), len(cuts) if has_gaps else -1]
        parents = np.arange(-1, size - 1, dtype=np.int32)
        parents[[first for first in (above, len(cuts)) if first < size]] = -1
        signs = np.repeat(np.array([1, -1, 0], np.int8), [above, below, int(has_gaps)])
        return cls(column, cuts, np.array(bins, np.int16), parents, signs, median)

    def __len__(self) -> int:
        return len(self.parents)

    @property
    def has_gap(self) -> bool:
        """Whether the gaps among its numbers have a bin of their own."""
        return self.cuts is not None and self.bins[-1] not in self.bins[:-1]

    def places(self, cells: NDArray[Any]) -> NDArray[np.intp]:
        """Of numbers, with NaN for a gap; or of the codes of levels. The last is -1."""
        if self.cuts is None:
            return cells
        return np.where(np.isnan(cells), -1, np.searchsorted(self.cuts, cells, side="right"))

    def for_levels(self, numbers: Floats) -> "Axis":
        """The same bins for a factor whose levels stand for these numbers."""
        return replace(self, cuts=None, bins=np.append(self.bins[self.places(numbers)], np.int16(-1)))

    def with_step(self, other: "Axis", own: int) -> "Axis":
        """With the cut of one of another's bins too, if that is a step between numbers."""
        if self.cuts is None or other.cuts is None or not other.signs[own]:
            return self
        cut = other.cuts[np.flatnonzero(other.bins == own)[0] - (other.signs[own] > 0)]
        return Axis.of_steps(self.column, np.union1d(self.cuts, [cut]), self.median, self.has_gap)

    def cells(self) -> "Axis":
        """With a dummy for each bin, after one for the rows in none."""
        return Axis.of_dummies(self.column, self.cuts, self.bins + 1)

    def effects(self, x: Floats) -> Floats:
        """From coefficients by bin, the effects by bin of `cells`."""
        effects = np.concatenate([np.zeros((1, *x.shape[1:])), x])
        for k in np.flatnonzero(self.parents >= 0).tolist():
            effects[k + 1] += effects[self.parents[k] + 1]
        return effects

    def sums(self, by_bin: Floats) -> Floats:
        """From sums over each bin, those over its column of A."""
        sums = by_bin.copy()
        for k in np.flatnonzero(self.parents >= 0)[::-1].tolist():
            sums[self.parents[k]] += sums[k]
        return sums


Term = tuple[Axis, ...]  # A curve has one axis, and a pair two, of which the last varies fastest in A.


def width_of(term: Term) -> int:
    return math.prod(map(len, term))


def places_of(terms: Sequence[Term], first: int = 0) -> list[slice]:
    """Their columns of A, which begin at `first`."""
    ends = np.cumsum([first, *map(width_of, terms)]).tolist()
    return list(map(slice, ends, ends[1:]))


class Binned(fpa_ext._Binned):
    """The columns of some terms, as two bytes for each row and axis."""

    def __init__(self, terms: Sequence[Term], rows: Mapping[Axis, NDArray[np.int16]]) -> None:
        """`rows` has each row's bin."""
        axes = {axis: k for k, axis in enumerate(dict.fromkeys(axis for term in terms for axis in term))}
        super().__init__(
            [(rows[axis], axis.parents) for axis in axes], [[axes[axis] for axis in term] for term in terms]
        )
        self.terms, self.rows = terms, rows

    @classmethod
    def read(cls, terms: Sequence[Term], cells: Mapping[int, NDArray[Any]]) -> "Binned":
        axes = {axis for term in terms for axis in term}
        return cls(terms, {axis: axis.bins[axis.places(cells[axis.column])] for axis in axes})

    def totals(self, weights: Floats) -> list[Floats]:
        """For each term, the weight of the rows at which each of its columns is 1."""
        by_cell, totals = self.cell_sums(weights, np.zeros(len(weights), np.intp), 1).ravel(), []
        for term, own in zip(self.terms, places_of(self.terms), strict=True):
            sums = term[0].sums(by_cell[own].reshape(tuple(map(len, term))))
            totals.append(term[1].sums(sums.T).T if term[1:] else sums)
        return totals
