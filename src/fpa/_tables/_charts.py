"""What the report draws of the tuning. A model file keeps it, so that a loaded model has the same page."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpa._tables._design import spread
from fpa._tables._terms import by_label
from fpa._tables._tuning import Problem, Solution
from fpa.files._model import Chart, Feature

_PATH_LINES = 60
_LARGEST = 1e290  # Beyond it, rounding and drawing overflow.


def line(digits: int | None = None, **columns: ArrayLike) -> dict[str, list[float | None]]:
    """For JSON, which has no NaN or infinity. A column keeps so many `digits` of its largest value."""

    def kept(given: ArrayLike) -> list[float | None]:
        values = np.ravel(given)
        known = abs(values) < _LARGEST
        if digits is not None and (largest := abs(values[known]).max(initial=0)) > 1 / _LARGEST:
            values = values.round(digits - math.ceil(math.log10(largest)))
        return list(np.where(known, values.astype(object), np.array(None)).tolist())

    return {key: kept(values) for key, values in columns.items()}


def tuning_charts(problem: Problem, solution: Solution, candidates: dict[int, Feature]) -> dict[str, Chart]:
    """The `candidates` are all that the path selects, by column of A, each with its spread as its size."""
    cv, c = solution.cv, solution.result.c
    factor, alpha = _glmnet_scale(problem, solution.l1_ratio)
    marks = {"chosen": c}
    if cv is not None:
        marks |= {name: cv.cs[k] for name, k in (("least", cv.best), ("one_se", cv.one_se)) if cv.cs[k] != c}
    levels = {name: line(None, c=at, alpha=alpha, **{"lambda": at * factor}) for name, at in marks.items()}
    if cv is None or len(cv.cs) < 2:
        return {"levels": levels}
    places, outputs = np.array(list(candidates), np.intp), np.size(solution.result.intercept)
    sizes = np.zeros((len(cv.cs), len(places)))
    for own, fit in zip(sizes, cv.path, strict=True):
        entries, values = fit._nonzeros
        (np.add if outputs == 1 else np.hypot).at(own, np.searchsorted(places, entries // outputs), values)
    counts = np.count_nonzero(sizes, axis=1)
    sizes *= [feature.size or 0 for feature in candidates.values()]
    chosen = sizes[solution.level]
    drawn = np.lexsort((-abs(sizes).max(axis=0), -abs(chosen)))[:_PATH_LINES]
    labels = by_label(candidates[place] for place in places[drawn].tolist())
    curve = line(None, mean=cv.mean, error=cv.standard_error, features=counts, **{"lambda": cv.cs * factor})
    path = {label: line(4, size=sizes[:, k]) for label, k in zip(labels, drawn, strict=True)}
    return {"levels": levels, "curve": {cv._score: curve}, "path": path}


def _glmnet_scale(problem: Problem, ratio: float) -> tuple[float, float]:
    """glmnet's lambda over c, and its alpha. See docs/glmnet.md."""
    response, keywords = problem.response, problem.keywords
    total = len(response.b) if (weights := problem.estimable.weights) is None else weights.sum()
    factors: Any = 1.0 if "groups" in keywords else keywords.get("penalty_weight", 1.0)
    mean_factor = np.where(np.isinf(factors), 1, factors).mean() or 1.0
    is_gaussian = response.family.name == "squared" and response.b.ndim == 1
    blend = (
        ratio + (1 - ratio) * (spread(response.b, response.weights) or 1) if is_gaussian and ratio < 1 else 1
    )
    return float(blend * mean_factor / (total * (1 + response.family.in_squares))), ratio / blend
