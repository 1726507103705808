"""Sets the steps of curves and pairs beside a problem's own columns, with their penalties and bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpa._matrices import Stacked
from fpa._tables._bins import Binned, Floats, Term, places_of, width_of
from fpa._tables._encoding import Encoding
from fpa._tables._shape_request import ShapeRequest
from fpa._tables._tuning import Problem
from fpa._tables._variables import Columns

# A step needs so many rows. One of the second number has the root of 2 times the penalty: an outlier weighs
# more among few rows. On the benchmark's small tables, anything from 10 to 40 did as well.
_FEWEST_ROWS, _RARE_ROWS = 3, 25


@dataclass(frozen=True, eq=False)
class Pick:
    """A term, and by fit, as in `Problem.excluded`:"""

    term: Term
    fits: NDArray[np.bool_]  # whether it may have steps;
    alone: NDArray[np.bool_] | None = None  # whether they take the place of the column's slope or dummies.


def widened(
    problem: Problem, picks: Sequence[Pick], columns: Columns, request: ShapeRequest, whole_terms: bool
) -> Problem:
    terms, first, sources = [pick.term for pick in picks], problem.A.shape[1], columns.design.encoding.sources
    keywords = problem.keywords | _bounds(first, columns.design.encoding, terms, request.signs)
    if not picks:
        return replace(problem, keywords=keywords, screen=None)
    binned = Binned.read(terms, columns)
    counts = binned.totals(problem.response.usable.astype(np.float64))
    excluded = np.zeros((len(picks[0].fits), first + binned.shape[1]), bool)
    for pick, own, rows in zip(picks, places_of(terms, first), counts, strict=True):
        is_gap = len(pick.term) == 1 and pick.term[0].signs == 0
        excluded[:, own] = ~(pick.fits[:, None] | is_gap) | _needless(pick.term, rows)
        if pick.alone is not None:
            excluded[:, np.flatnonzero(sources == pick.term[0].column)] = pick.alone[:, None]
    blocks = keywords.get("penalty_weight", np.ones(first))
    weights = (_weights(term, rows, request) for term, rows in zip(terms, counts, strict=True))
    keywords["penalty_weight"] = np.concatenate([blocks, *weights])
    if "groups" in keywords:
        keywords["groups"] = np.append(keywords["groups"], len(blocks) + np.arange(binned.shape[1]))
    return replace(
        problem,
        A=Stacked([problem.A, binned]),
        keywords=with_whole_terms(keywords, terms) if whole_terms else keywords,
        screen=None,
        binned=binned,
        excluded=excluded,
        brisk=any(len(term) > 1 or term[0].signs.any() for term in terms),
    )


def _bounds(first: int, encoding: Encoding, terms: Sequence[Term], signs: dict[int, int]) -> dict[str, Any]:
    """No column of A is negative but a slope's, so an effect is monotone if each of its columns' is."""
    if not signs:
        return {}
    ways = np.zeros((2, first + sum(map(width_of, terms))))  # By axis: the sign that a coefficient must have.
    ways[0, : len(encoding.sources)] = [
        *(signs.get(column, 0) for column in encoding.numeric.tolist()),
        *(signs.get(column, 0) * (-1 if level == "false" else 1) for column, level in encoding.dummies),
    ]
    for term, own in zip(terms, places_of(terms, first), strict=True):
        # The one dummy of a truth value is a step too: up if it is that of true.
        steps = [
            a.signs if a.signs.any() or a.cuts is not None else np.full(len(a), 1 if a.bins[0] else -1)
            for a in term
        ]
        for side, grid in enumerate(np.meshgrid(*steps, indexing="ij")):
            ways[side, own] = grid.ravel() * signs.get(term[side].column, 0)
    return {
        "lower": np.where((ways > 0).any(axis=0), 0, -np.inf),
        "upper": np.where((ways < 0).any(axis=0), 0, np.inf),
    }


def _needless(term: Term, rows: Floats) -> NDArray[np.bool_]:
    """The columns that are 1 in very few rows, or in the same rows as the next step outwards."""
    needless = rows < (1 if _is_fused(term) else _FEWEST_ROWS)
    for side, axis in enumerate(term):
        children, own = np.flatnonzero(axis.parents >= 0), rows.swapaxes(0, side)
        needless.swapaxes(0, side)[axis.parents[children]] |= own[children] == own[axis.parents[children]]
    return needless.ravel()


def _is_fused(term: Term) -> bool:
    """Then its steps stand for an ordered factor's dummies."""
    return len(term) == 1 and term[0].cuts is None


def _weights(term: Term, rows: Floats, request: ShapeRequest) -> Floats:
    if _is_fused(term):
        return np.full(rows.size, float(term[0].column not in request.covariates))
    return np.sqrt(1 + _RARE_ROWS / np.maximum(rows.ravel(), 1))


def with_whole_terms(keywords: dict[str, Any], terms: Sequence[Term]) -> dict[str, Any]:
    """Makes a group of each term's columns, which come last, and are each a block so far."""
    weights, widths = keywords["penalty_weight"], np.array(list(map(width_of, terms)))
    groups, blocks = keywords.get("groups", np.arange(len(weights))), len(weights) - widths.sum()
    least = np.array([weights[own].min() for own in places_of(terms, blocks)])
    return keywords | {
        "groups": np.append(groups[: -widths.sum()], blocks + np.repeat(np.arange(len(terms)), widths)),
        "penalty_weight": np.append(weights[:blocks], least * np.sqrt(widths)),
    }
