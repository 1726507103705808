"""A table's columns as curves and pairs see them: where to cut one, and how far its line may run."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpa._tables._bins import Axis, Floats
from fpa._tables._design import Design
from fpa._tables._levels import GAP, match_levels

# So many cuts halve each outermost bin, where a skewed column has most of its range, down to so many rows.
_TAIL_CUTS, _TAIL_ROWS = 4, 30
_LEEWAY = 0.25  # A cut may move by this share of a bin, to reach a round number.
_FENCE = 3  # An outlier lies this many times the usual range beyond that range.


@dataclass(frozen=True)
class Variable:
    """What some rows show of a column. An ordered factor's values are the ranks of its levels."""

    column: int
    values: Floats  # Distinct and ascending, without gaps. For an unordered factor, the codes of its levels.
    counts: NDArray[np.intp]
    has_gaps: bool
    n_levels: int = 0
    ranks: Floats | None = None  # By level, or NaN.

    @property
    def is_unordered(self) -> bool:
        return self.n_levels > 0 and self.ranks is None

    @property
    def varies(self) -> bool:
        return len(self.values) + self.has_gaps > 1

    @property
    def are_whole(self) -> bool:
        return not np.any(self.values % 1) and bool(np.all(abs(self.values) < 2**52))

    def axis(self, bins: int, tails: bool = False, median: float | None = None) -> Axis:
        """With about so many bins of equal rows, or for so many of the commonest levels."""
        if self.is_unordered:
            order = self.values[np.argsort(-self.counts, kind="stable")].astype(np.intp)
            kept, by_level = np.sort(order[len(order) == 2 : bins]), np.full(self.n_levels + 1, -1)
            by_level[kept] = np.arange(len(kept))
            return Axis.of_dummies(self.column, None, by_level)
        if median is None:
            median = (
                self.values[np.searchsorted(self.counts.cumsum(), self.counts.sum() / 2)]
                if len(self.values)
                else 0
            )
        steps = Axis.of_steps(self.column, self._cuts(bins, tails), median, self.has_gaps)
        return steps if self.ranks is None else steps.for_levels(self.ranks)

    def _cuts(self, bins: int, tails: bool) -> Floats:
        values, below = self.values, self.counts.cumsum()[:-1]  # The rows below each place for a cut.
        first = last = np.arange(len(below))
        if len(below) >= bins + bins // 2 * tails:
            rows = int(self.counts.sum())
            ends = rows / bins / 2.0 ** np.arange(1, 1 + _TAIL_CUTS * tails)
            ends = ends[ends >= _TAIL_ROWS]
            wanted = np.concatenate([ends, np.arange(1, bins) * rows / bins, rows - ends])
            room = _LEEWAY * np.minimum(rows / bins, np.minimum(wanted, rows - wanted))
            nearest = np.searchsorted((below[1:] + below[:-1]) / 2, wanted)
            first = np.minimum(nearest, np.searchsorted(below, wanted - room))
            last = np.maximum(nearest, np.searchsorted(below, wanted + room) - 1)
        are_whole = self.are_whole
        ranges = set(zip(values[first].tolist(), values[last + 1].tolist(), strict=True))
        cuts = np.unique([_roundest(low, high, are_whole) for low, high in ranges])
        return cuts[np.unique(np.searchsorted(values, cuts), return_index=True)[1]]

    def limits(self) -> list[float]:
        """Its range, short of a few values so far out that they alone would set a slope."""
        values, outer = self.values.tolist(), max(1, len(self.values) // 100)
        if len(values) <= 2 * outer:
            return [values[0], values[-1]]
        low, high = values[outer], values[-1 - outer]
        below = self.values < low - _FENCE * (high - low or values[-1] - low)
        above = self.values > high + _FENCE * (high - low or high - values[0])
        few = max(1, self.counts.sum() // 100)
        first, last = (int(own.sum()) * (self.counts[own].sum() <= few) for own in (below, above))
        return [values[first], values[-1 - last]]


def _roundest(low: float, high: float, is_whole: bool) -> float:
    """The number with the fewest digits between them. A whole one may be `high` itself."""
    middle = low / 2 + high / 2 + is_whole / 2
    digits = -math.ceil(math.log10(min(high - low, 1e307)))
    for cut in (round(middle, digits + more) for more in range(3)):
        if low < cut < high + is_whole:
            return cut + 0.0
    return high


class Columns(Mapping[int, NDArray[Any]]):
    """The cells of a design's columns, for each row of A: numbers with NaN for a gap, or codes of levels."""

    def __init__(self, design: Design, rows: NDArray[np.intp] | None = None) -> None:
        """`rows` are the design's, if A has others."""
        self.design, self._rows = design, slice(None) if rows is None else rows

    def __iter__(self) -> Iterator[int]:
        return iter(np.unique(self.design.encoding.sources).tolist())

    def __len__(self) -> int:
        return len(np.unique(self.design.encoding.sources))

    def __getitem__(self, column: int) -> NDArray[Any]:
        design = self.design
        if column in design.codes:
            return design.codes[column][self._rows]
        own = design.A[:, [int(np.searchsorted(design.encoding.numeric, column))]]
        numbers = np.asarray(own.toarray() if sparse.issparse(own) else own, np.float64).ravel()
        if column in design.gaps:
            numbers[design.gaps[column]] = np.nan
        return numbers[self._rows]

    def levels(self, column: int) -> list[str]:
        rule = self.design.encoding.rules.get(column)
        return list(rule.levels or ()) if rule else []

    def ranks(self, column: int) -> Floats | None:
        """Of an ordered factor's levels. Its gaps have none."""
        levels, order = self.levels(column), self.design.table.orders.get(column)
        if not levels or order is None:
            return None
        codes, ranks = match_levels(order, 0, levels, False)[0], np.full(len(levels), np.nan)
        ranks[codes[codes >= 0]] = np.flatnonzero(codes >= 0)
        return np.where(np.array(levels) == GAP, np.nan, ranks)

    def variable(self, column: int, rows: NDArray[np.bool_] | slice = slice(None)) -> Variable:
        cells, ranks = self[column][rows], self.ranks(column)
        cells = cells if ranks is None else ranks[cells]
        gaps = np.isnan(cells)
        values, counts = np.unique(cells[~gaps], return_counts=True)
        return Variable(column, values, counts, bool(gaps.any()), len(self.levels(column)), ranks)


class Variables(dict[int, Variable]):
    """Those of some rows, by column. Each, and each of its axes, is made once."""

    def __init__(self, columns: Columns, rows: NDArray[np.bool_]) -> None:
        self.columns, self._rows = columns, rows
        self._axes: dict[tuple[int, int, bool], Axis] = {}

    def __missing__(self, column: int) -> Variable:
        return self.setdefault(column, self.columns.variable(column, self._rows))

    def axis(self, column: int, bins: int, tails: bool = False) -> Axis:
        """Its steps point away from the number that fills its gaps."""
        if (key := (column, bins, tails)) not in self._axes:
            rule = self.columns.design.encoding.rules.get(column)
            self._axes[key] = self[column].axis(bins, tails, rule.fill if rule else None)
        return self._axes[key]


def with_limits(design: Design, columns: Iterable[int]) -> Design:
    """The lines of these columns are flat beyond their limits."""
    cells, rules = Columns(design), dict(design.encoding.rules)
    for column in (column for column in columns if column not in design.codes):
        low, high = limits = cells.variable(column).limits()
        if sparse.issparse(design.A) and not cells[column].all():  # Its zeros must stay zeros.
            limits = [min(low, 0), max(high, 0)]
        rules[column] = replace(design.rule(column), limits=limits)
    encoding = replace(design.encoding, rules=rules)
    return replace(design, encoding=encoding, A=encoding.within_limits(design.A))
