"""From the coefficients of steps to curves and pairs, with neighbouring equal bands merged."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fpa._tables._bands import edge_text
from fpa._tables._bins import Axis, Binned, Floats, Term, places_of
from fpa._tables._charts import line
from fpa._tables._design import spread
from fpa._tables._settings import Decisions, counted
from fpa._tables._shape_request import ShapeRequest
from fpa._tables._tuning import Problem
from fpa._tables._variables import Columns
from fpa.files._errors import quote_some
from fpa.files._model import Bands, Chart, Feature, Shape
from fpa.files._table import Table

_DENSITY_BINS = 60


def tell_of_shapes(request: ShapeRequest, shapes: list[Shape], table: Table, decisions: Decisions) -> None:
    curves = [
        shape.name
        for shape in shapes
        if len(shape.bands) == 1 and len(shape.bands[0]) > 1 + shape.bands[0].gap
    ]
    pairs = [shape.name for shape in shapes if len(shape.bands) > 1]
    if request.curves:
        told = f"found a curve for {len(curves)} of {counted(len(request.curves), 'column')}"
        decisions.add(told + f": {quote_some(curves)}" * bool(curves))
        decisions.add("beyond the range of the fitted rows, their curves and lines are flat")
    if request.most_pairs:
        decisions.add(f"found {counted(len(pairs), 'pair')}" + f": {quote_some(pairs)}" * bool(pairs))
    named = (":".join(map(table.column_name, pair)) for pair in request.pairs)
    if idle := [name for name in named if name not in pairs]:
        decisions.add(f"the penalty leaves nothing of {quote_some(idle)}")
    for sign, way in ((1, "rise"), (-1, "fall")):
        if names := [table.column_name(column) for column, own in request.signs.items() if own == sign]:
            decisions.add(f"let the effect only {way} with {quote_some(names)}")


class Steps:
    """The binned columns of a problem, which come last in its A."""

    def __init__(self, problem: Problem, binned: Binned, columns: Columns) -> None:
        self.binned, self.columns, self.first = binned, columns, problem.A.shape[1] - binned.shape[1]
        self.places, self.usable = places_of(binned.terms, self.first), problem.response.usable
        weights = problem.response.weights
        self.weights = (
            np.full(len(self.usable), 1 / len(self.usable)) if weights is None else weights / weights.sum()
        )

    def describe(self, places: NDArray[np.intp]) -> list[Feature]:
        """Each with its standard deviation as its size."""
        shares = np.concatenate([own.ravel() for own in self.binned.totals(self.weights)]).clip(0, 1)
        owners = np.searchsorted([own.stop for own in self.places], places, side="right").tolist()
        terms = {k: self.binned.terms[k] for k in owners}
        texts = {axis: self._texts(axis) for term in terms.values() for axis in term}
        features = []
        for place, k in zip(places.tolist(), owners, strict=True):
            term, share = terms[k], shares[place - self.first]
            bins = np.unravel_index(place - self.places[k].start, tuple(map(len, term)))
            label = " & ".join(texts[axis][own] for axis, own in zip(term, bins, strict=True))
            name = ":".join(self.columns.design.table.column_name(axis.column) for axis in term)
            features.append(
                Feature(term[0].column, name, [], size=math.sqrt(share * (1 - share)), band=label)
            )
        return features

    def _texts(self, axis: Axis) -> list[str]:
        rule, levels = self.columns.design.rule(axis.column), self.columns.levels(axis.column)
        order, texts = self._order(axis), {}
        for place in order[::-1] if levels else order:
            own = int(axis.bins[place])
            sign = axis.signs[own] if own >= 0 else None
            if sign == 0:
                texts[own] = f"={(levels and levels[place]) or '(missing)'}"
            elif sign and axis.cuts is not None:
                texts[own] = (
                    f" {'from' if sign > 0 else 'under'} {edge_text(axis.cuts[place - (sign > 0)], rule)}"
                )
            elif sign and (sign > 0 or own not in texts):
                texts[own] = f" {'from' if sign > 0 else 'up to'} {levels[place]}"
        return [rule.name + texts.get(own, "=(missing)") for own in range(len(axis))]

    def _order(self, axis: Axis) -> list[int]:
        """Its places in their order, with the gaps last."""
        if axis.cuts is not None:
            return list(range(len(axis.bins)))
        ranks = self.columns.ranks(axis.column)
        return list(range(len(axis.bins) - 1)) if ranks is None else np.argsort(ranks).tolist()

    def shapes(self, x: Floats, stability: Floats | None) -> list[Shape]:
        """Largest first. `stability` is by column of A."""
        found = []
        for term, own in zip(self.binned.terms, self.places, strict=True):
            if x[own].any():
                shape = self._shape(term, x[own].reshape(*map(len, term), -1))
                if stability is not None:
                    shape = replace(shape, stability=float(stability[own].max()))
                found.append(shape)
        return sorted(found, key=lambda shape: -shape.size)

    def _shape(self, term: Term, x: Floats) -> Shape:
        for side, axis in enumerate(term):
            x = axis.effects(x.swapaxes(0, side)).swapaxes(0, side)
        sides, cells = [], np.zeros(len(self.weights), np.intp)
        for side, axis in enumerate(term):
            bands, groups = self._merged(axis, x.swapaxes(0, side)[axis.bins + 1])
            x = x.take([axis.bins[group[0]] + 1 for group in groups], axis=side)
            sides.append(bands)
            band_of = np.full(
                len(axis.bins), np.argmin(abs(x).swapaxes(0, side).reshape(len(bands), -1).max(axis=1))
            )
            band_of[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), list(map(len, groups)))
            cells = cells * len(bands) + band_of[axis.places(self.columns[axis.column])]
        values = x.reshape(-1, x.shape[-1])
        shares = np.asarray(np.bincount(cells, self.weights, len(values)), np.float64)
        size = math.hypot(*(spread(own, shares) for own in values.T))
        return Shape(sides, x.ravel().tolist(), [float(f"{share:.4g}") for share in shares.tolist()], size)

    def _merged(self, axis: Axis, effects: Floats) -> tuple[Bands, list[list[int]]]:
        """And the places of each band. `effects` are by place. Gaps with no effect count as the median."""
        column, order = axis.column, self._order(axis)
        name, levels = self.columns.design.table.column_name(column), self.columns.levels(column)
        ranks = self.columns.ranks(column)
        gaps = order[-1:] if not levels else [] if ranks is None else np.flatnonzero(np.isnan(ranks)).tolist()
        groups: list[list[int]] = []
        if levels and ranks is None:
            groups = [[place] for place in order if effects[place].any()]
            groups += filter(None, [[place for place in order if not effects[place].any()]])
        else:
            for place in order[: len(order) - len(gaps)]:
                if not groups or (effects[place] != effects[groups[-1][-1]]).any():
                    groups.append([])
                groups[-1].append(place)
            has_gap = bool(gaps and (levels or effects[gaps[0]].any()))
            groups += [gaps] * has_gap
        if levels:
            names = [[levels[place] for place in group] for group in groups]
            return Bands(column, name, levels=names, ordered=ranks is not None, gap=bool(gaps)), groups
        variable = self.columns.variable(column, self.usable)
        assert axis.cuts is not None
        cuts = [axis.cuts[group[0] - 1] for group in groups[1 : len(groups) - has_gap]]
        edges = np.array([variable.values[0], *cuts, variable.values[-1]]).tolist()
        return Bands(column, name, edges, whole=variable.are_whole, gap=has_gap), groups

    def densities(self, shapes: list[Shape]) -> Chart:
        """A histogram of each curve's column, with the bins' middles."""
        found = {}
        for bands in (
            shape.bands[0] for shape in shapes if len(shape.bands) == 1 and shape.bands[0].edges[2:]
        ):
            numbers, (low, high) = self.columns[bands.column], (bands.edges[0], bands.edges[-1])
            rows = ~np.isnan(numbers) & self.usable
            width = high / _DENSITY_BINS - low / _DENSITY_BINS
            width = math.ceil(width) if bands.whole else width
            shares = np.bincount(
                (numbers[rows] / width - low / width).round().astype(np.intp), self.weights[rows]
            )
            found[bands.name] = line(None, at=low + width * np.arange(len(shares))) | line(4, share=shares)
        return found
