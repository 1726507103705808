"""A saved curve or pair: its bands as a tariff names them, and as terms of an encoding."""

import datetime
import itertools
import math
from collections.abc import Iterable

import numpy as np

from fpa._tables._bins import Axis, Floats, Term
from fpa.files._model import Bands, Column, Feature, SavedModel, Shape
from fpa.files._numbers import number_text

_LEVELS_NAMED = 4  # Of a band.


def edge_text(edge: float, rule: Column) -> str:
    if rule.kind != "date" or not -719_162 <= edge < 2_932_896:  # The years 1 to 9999.
        return number_text(edge)
    moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=round(edge * 86_400))
    return str(moment).removesuffix(" 00:00:00")


def band_text(bands: Bands, rule: Column, first: int, last: int) -> str:
    """Of a run of bands, after the column's name."""
    if bands.levels is not None:
        names = [level or "(missing)" for band in bands.levels[first : last + 1] for level in band]
        if bands.ordered and len(names) > 1:
            return f" {names[0]} to {names[-1]}"
        more = len(names) - _LEVELS_NAMED
        return "=" + ", ".join(names[:_LEVELS_NAMED]) + f" and {more} more" * (more > 0)
    if bands.gap and first == len(bands) - 1:
        return "=(missing)"
    is_open = last + 2 < len(bands.edges)
    low, high = bands.edges[first], bands.edges[last + 1] - (is_open and bands.whole)
    if low == high:
        return f" {edge_text(low, rule)}"
    # The ends of the range are a row's own values, and may have any number of digits.
    low, high = (
        float(f"{edge:.6g}") if is_end and not bands.whole and rule.kind != "date" else edge
        for edge, is_end in ((low, first == 0), (high, not is_open))
    )
    return f" {edge_text(low, rule)} to {'under ' * (is_open and not bands.whole)}{edge_text(high, rule)}"


def _runs(bands: Bands, values: Floats) -> Iterable[tuple[int, int]]:
    """Of neighbours with equal values."""
    in_order = 0 if bands.levels is not None and not bands.ordered else len(bands) - bands.gap
    starts = [k for k in range(len(bands)) if not 0 < k < in_order or (values[k] != values[k - 1]).any()]
    return ((first, end - 1) for first, end in itertools.pairwise([*starts, len(bands)]))


def band_features(shape: Shape, rules: dict[int, Column]) -> list[Feature]:
    """One for each band, in their order, zeros too."""
    *others, bands = shape.bands
    values = shape.effects.reshape(-1, len(bands), shape.effects.shape[-1])
    shares, features = np.reshape(shape.shares, values.shape[:2]), []
    for k, row in enumerate(values):
        before = "".join(f"{own.name}{band_text(own, rules[own.column], k, k)} & " for own in others)
        for first, last in _runs(bands, row):
            if not others and len(bands.edges) == 2 and first == 0:
                continue  # Only the gaps have an effect.
            share, own = min(float(shares[k, first : last + 1].sum()), 1), row[first].tolist()
            text = band_text(bands, rules[bands.column], first, last)
            size = math.hypot(*own) * math.sqrt(share * (1 - share))
            features.append(
                Feature(bands.column, shape.name, own, size=size, band=before + bands.name + text)
            )
    return features


def listed_terms(model: SavedModel) -> list[tuple[Shape | None, list[Feature]]]:
    """Each feature by itself, and each shape with its bands, largest first."""
    terms: list[tuple[Shape | None, list[Feature]]] = [(None, [feature]) for feature in model.features]
    if model.shapes:
        terms += [(shape, band_features(shape, model.rules)) for shape in model.shapes]
        terms.sort(key=lambda term: -((term[0] or term[1][0]).size or 0))
    return terms


def listed_features(model: SavedModel) -> list[Feature]:
    return [feature for _, features in listed_terms(model) for feature in features]


def as_term(shape: Shape, rules: dict[int, Column]) -> tuple[Term, Floats]:
    """A dummy for each band, and their coefficients. An unseen level gets the mean of the seen ones."""
    axes, x = [], shape.effects
    for side, bands in enumerate(shape.bands):
        rule = rules[bands.column]
        if bands.levels is None:
            cuts = np.array(bands.edges[1:-1])
            gap = len(bands) - 1 if bands.gap else np.searchsorted(cuts, rule.fill or 0, side="right")
            axes.append(Axis.of_dummies(bands.column, cuts, [*range(len(cuts) + 1), gap]))
            continue
        owners = {level: k for k, band in enumerate(bands.levels) for level in band}
        shares = rule.levels or {}
        bins = [owners[level] for level in shares]
        mean = np.tensordot(np.bincount(bins, list(shares.values())), x, (0, side))
        x = np.concatenate([x, np.expand_dims(mean, side)], axis=side)
        axes.append(Axis.of_dummies(bands.column, None, [*bins, len(bands)]))
    return tuple(axes), x.reshape(-1, x.shape[-1])
