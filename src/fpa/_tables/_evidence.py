"""Score tests for curves and pairs, from histograms of a pilot fit's residuals.

Each is made for every *fit*: on each fold's training rows, and last on all rows. Statistics are chi-squares.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._tables._bins import Axis, Binned, Floats, Term
from fpa._tables._folds import Rows
from fpa._tables._response import Response

_SUMS_AT_ONCE = 1 << 19
_ROUNDS = 4  # Of taking a table's margins out.
_LEAST_CURVATURE = 0.01  # Of the mean, since a Huber or hinge loss has none on some rows.
_TINY = 1e-12  # Beside curvatures whose mean is 1.


class Residuals:
    """Each row's slope, curvature and squared slope, in units in which the noise has the variance 1."""

    def __init__(
        self, response: Response, u: Floats, held_out: Floats, fits: list[Rows], n_threads: int | None
    ) -> None:
        """The noise is measured on `held_out` predictors, which no overfitting has made too good."""
        weights = response.usable * (1.0 if response.weights is None else response.weights)
        slope, curvature = fpa_ext._derivatives(response.loss, response.b, u, response.weights)
        curvature += _LEAST_CURVATURE * np.outer(weights, curvature.sum(axis=0) / weights.sum())
        unseen, total = fpa_ext._derivatives(response.loss, response.b, held_out, response.weights)
        rows = response.usable.sum()
        with np.errstate(all="ignore"):
            noise, bend = (
                np.sqrt((unseen**2).sum(axis=0) / rows),
                np.maximum(total, curvature).sum(axis=0) / rows,
            )
            slope = slope / noise
            self._values = np.nan_to_num(np.hstack([slope, curvature / bend, slope**2]), posinf=0, neginf=0)
            self.unit = np.nan_to_num(bend / noise, posinf=0)  # Of the predictor, in those units.
        self._threads, self.outputs = n_threads or 0, slope.shape[1]
        self._sets = np.zeros(len(weights), np.intp)  # Rows that belong to the same fits.
        for own in fits:
            keys = 2 * self._sets + own
            self._sets = (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
        members = np.empty(self._sets.max() + 1, np.intp)
        members[self._sets] = np.arange(len(weights))
        self._fits = np.array([own[members] for own in fits], float)

    @property
    def n_fits(self) -> int:
        return len(self._fits)

    def tables(
        self, terms: Sequence[Term], columns: Mapping[int, NDArray[Any]], every_fit: bool = True
    ) -> Iterator[tuple[list[int], Floats]]:
        """Some terms of one size at a time, and the three sums by fit, output, term and `Axis.cells`."""
        fits = self._fits if every_fit else self._fits[-1:]
        cells = {axis: axis.cells() for axis in dict.fromkeys(axis for term in terms for axis in term)}
        rows = {own: own.bins[own.places(columns[own.column])] for own in cells.values()}
        alike = defaultdict(list)
        for k, term in enumerate(terms):
            alike[tuple(len(axis) + 1 for axis in term)].append(k)
        for size, found in alike.items():
            step = max(1, _SUMS_AT_ONCE // int(np.prod(size) * max(self._fits.shape) * self.outputs))
            for some in (found[first : first + step] for first in range(0, len(found), step)):
                binned = Binned([tuple(cells[axis] for axis in terms[k]) for k in some], rows)
                sums = binned.cell_sums(self._values, self._sets, fits.shape[1], self._threads)
                sums = np.tensordot(fits, sums, (1, 1)).reshape(len(fits), -1, 3, self.outputs)
                yield some, sums.transpose(2, 0, 3, 1).reshape(3, len(fits), self.outputs, len(some), *size)


@dataclass(frozen=True)
class Bend:
    """What a column's effect has beyond a line."""

    step: Floats  # By fit: of the best step.
    whole: Floats  # By fit: of all bins, less what noise would give.
    line: Floats  # By fit: of the line itself.


def bend_of(sums: Floats, axis: Axis, centres: Floats, steps: Floats, slope: Floats) -> Bend:
    """`sums` are one term's, and `centres` the mean numbers by `Axis.cells`. The pilot has these `steps` and
    this `slope`, in the residuals' units: its steps are put back into the residuals."""
    g, h, squares = sums * np.append(True, axis.signs != 0)
    g = g - h * axis.effects(steps).T
    total = h.sum(axis=-1, keepdims=True) + _TINY
    scale = np.ptp(centres) or 1.0
    line = centres / scale - (h @ (centres / scale))[..., None] / total
    spread = (h * line**2).sum(axis=-1, keepdims=True) + _TINY
    trend = (g * line).sum(axis=-1, keepdims=True) / spread
    g = g - h * (g.sum(axis=-1, keepdims=True) / total + trend * line)
    basis = axis.effects(np.eye(len(axis)))
    basis = (
        basis
        - (h @ basis / total)[..., None, :]
        - line[..., None] * (h * line @ basis / spread)[..., None, :]
    )
    score, usual, seen = (
        (own[..., None] * by).sum(axis=-2) for own, by in ((g, basis), (h, basis**2), (squares, basis**2))
    )
    step = (score**2 / (np.maximum(usual, seen) + np.sqrt(_TINY))).max(axis=(1, 2)) - 2 * np.log(len(slope))
    whole = (g**2 / (h + _TINY) - (h > 0)).sum(axis=(1, 2))
    return Bend(step, whole, ((slope[:, None] * scale - trend) ** 2 * spread).sum(axis=(1, 2)))


def _without_margins(g: Floats, h: Floats) -> Floats:
    """What no curve of either column can explain."""
    margins = {side: h.sum(axis=side, keepdims=True) + _TINY for side in (-1, -2)}
    for side in (-1, -2) * _ROUNDS:
        g = g - h * (g.sum(axis=side, keepdims=True) / margins[side])
    return g


def _corners(terms: list[Term], g: Floats, h: Floats, squares: Floats) -> tuple[Floats, Floats]:
    """For each column of each pair, the statistic of its split into four: with the usual noise, and with the
    rows' own where that is more. `g` is without its margins."""
    bases = {axis: axis.effects(np.eye(len(axis))) for axis in {axis for term in terms for axis in term}}
    down, across = np.stack([bases[a].T for a, _ in terms]), np.stack([bases[b] for _, b in terms])
    usual = seen = np.zeros(1)
    for own, noise in zip(_quarters(h, down, across), _quarters(squares, down, across), strict=True):
        inverse = 1 / np.maximum(own, _TINY)
        usual, seen = usual + inverse, seen + noise * inverse**2
    square = np.where(usual < 1, (down @ g @ across * usual) ** 2, 0)  # A quarter may have next to no rows.
    return square / usual, square / np.maximum(usual, seen)


def _quarters(sums: Floats, down: Floats, across: Floats) -> list[Floats]:
    """For each column of a pair: the sums over its corner, and over the three others."""
    rows = down @ sums
    both, first = rows @ across, rows.sum(axis=-1, keepdims=True)
    second, total = sums.sum(axis=-2, keepdims=True) @ across, sums.sum(axis=(-1, -2), keepdims=True)
    return [both, first - both, second - both, total - first - second + both]


def pair_evidence(residuals: Residuals, terms: Sequence[Term], columns: Mapping[int, NDArray[Any]]) -> Floats:
    """By fit and pair: the statistic of the best split into four, or of all cells, less what noise gives."""
    found = np.zeros((residuals.n_fits, len(terms)))
    for some, (g, h, squares) in residuals.tables(terms, columns):
        g = _without_margins(g, h)
        corners = _corners([terms[k] for k in some], g, h, squares)[1]
        best = corners.max(axis=(1, -1, -2)) - np.log(corners[0, :, 0].size)
        filled = h > 0
        free = filled.sum(axis=(-1, -2)) + 1 - sum(filled.any(axis=side).sum(axis=-1) for side in (-1, -2))
        free = np.maximum(free, 0).sum(axis=1)
        whole = (g**2 / (np.maximum(h, (h + squares) / 2) + _TINY)).sum(axis=(1, -1, -2))
        found[:, some] = np.maximum(best, whole - free - np.sqrt(2 * free))
    return found


@dataclass(frozen=True)
class Grid:
    """What a pair's cells show on all rows."""

    term: Term
    gain: float  # What they explain, less what noise gives.
    corner: tuple[int, ...]  # The bins of the best split into four,
    split: float  # and its statistic.


def judge_grids(
    residuals: Residuals, terms: Sequence[Term], columns: Mapping[int, NDArray[Any]]
) -> list[Grid]:
    found = {}
    for some, (g, h, squares) in residuals.tables(terms, columns, every_fit=False):
        g = _without_margins(g, h)
        # Less its rows' own squares, a cell's square is free of noise on average. Each margin took a cell's.
        gains = ((g**2 - squares) / (h + _TINY)).sum(axis=(0, 1, -1, -2))
        gains += sum((h > 0).any(axis=side).sum(axis=(0, 1, -1)) for side in (-1, -2))
        corners = _corners([terms[k] for k in some], g, h, squares)[0].max(axis=(0, 1))
        for k, gain, own in zip(some, gains.tolist(), corners, strict=True):
            found[k] = Grid(terms[k], gain, divmod(int(own.argmax()), own.shape[1]), own.max())
    return [found[k] for k in range(len(terms))]
