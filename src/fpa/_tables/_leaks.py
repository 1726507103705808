"""Columns that alone give the target away, such as its logarithm or the follow-up in another unit."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpa._tables._design import Design
from fpa._tables._response import Response
from fpa.files._model import Feature

_SUSPECTS = 5  # A column that gives the target away is among those with the largest effects.
_LEAST_ROWS = 20  # With fewer, a perfect match is met by chance.
_MOST_ROWS = 20_000  # Enough to tell.
_PERFECT = 0.998  # Of the variance: a rounded copy explains more, and a measured cause hardly ever does.


def find_leaks(design: Design, response: Response, features: list[Feature]) -> list[int]:
    """Of the table's columns. `features` are the selected ones, largest first."""
    suspects = list(dict.fromkeys(feature.column for feature in features if not feature.alleles))[:_SUSPECTS]
    n_rows, b = len(response.b), response.b.reshape(len(response.b), -1)
    if n_rows < _LEAST_ROWS:
        return []
    rows = np.sort(np.random.default_rng(0).permutation(n_rows)[:_MOST_ROWS])
    leaks = []
    for column in suspects:
        block = design.A[:, np.flatnonzero(design.encoding.sources == column)][rows]
        has_levels = column not in design.encoding.numeric
        values = block @ np.arange(1.0, block.shape[1] + 1)
        values = values.toarray().ravel() if sparse.issparse(values) else np.asarray(values).ravel()
        for target in b[rows].T:
            if _gives_away(values, has_levels, target, bool(response.classes) or len(np.unique(target)) == 2):
                leaks.append(column)
                break
    return leaks


def _gives_away(
    values: NDArray[np.float64], has_levels: bool, target: NDArray[np.float64], has_classes: bool
) -> bool:
    distinct, codes = np.unique(values, return_inverse=True)
    kinds, counts = np.unique(target, return_counts=True)
    if len(distinct) < 2 or len(target) - counts.max() < _LEAST_ROWS / 2:
        return False
    if has_levels:
        means = np.bincount(codes, target) / np.bincount(codes)
        return 4 * len(distinct) <= len(target) and _explains(means[codes], target)
    if has_classes:  # Each has a range of its own.
        order = np.lexsort((target, values))
        changes = np.flatnonzero(np.diff(target[order]))
        return len(changes) == len(kinds) - 1 and bool(np.diff(values[order])[changes].all())
    return _explains(values, target) or _explains(_ranks(values), _ranks(target))


def _explains(values: NDArray[np.float64], target: NDArray[np.float64]) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.corrcoef(values, target)[0, 1] ** 2 >= _PERFECT)


def _ranks(values: NDArray[np.float64]) -> NDArray[np.float64]:
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((counts.cumsum() - counts / 2)[codes])
