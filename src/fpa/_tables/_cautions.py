"""What makes a held-out score flatter: a column that gives the target away, and rows that are related."""

import re

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpa._tables._cells import n_distinct
from fpa._tables._dates import looks_like_date
from fpa._tables._design import Design
from fpa._tables._response import Response
from fpa._tables._settings import Decisions
from fpa.files._model import Feature
from fpa.files._row_names import are_amounts, is_id_name
from fpa.files._table import Table

_SUSPECTS = 5  # A column that gives the target away is among those with the largest effects.
_LEAST_ROWS = 20  # With fewer, a perfect match is met by chance.
_MOST_ROWS = 20_000  # Enough to tell.
_PERFECT = 0.998  # Of the variance: a rounded copy explains more, and a measured cause hardly ever does.
_UNIT = re.compile(
    r"(patient|subject|person|participant|individual|donor|animal|family|household|customer|user|firm|company"
    r"|cluster|sample|mouse|student|policy|account)(\W?_?(name|no|nr|number|code))?",
    re.IGNORECASE,
)
_TIME = re.compile(r"year|date|month|quarter|week|period|timestamp|.+[\W_]date", re.IGNORECASE)
_FLATTER = "shuffled folds flatter the score"
_LEAST_UNITS = 5
_MANY_UNITS, _FEW_ROWS = (
    20,
    10,
)  # Text with so many levels, of so few rows each, names units whatever its title.


def tell_of_related_rows(design: Design, response: Response, decisions: Decisions) -> None:
    """A line for the first column that suggests them, unless the user's folds allow for it."""
    table, given = design.table, response.groupings.keys()
    if sparse.issparse(table.values):
        return
    names = table.names or []
    named = {
        j
        for j, name in enumerate(names)
        if is_id_name(name) or _UNIT.fullmatch(name) or _TIME.fullmatch(name)
    }
    suspects = sorted((named | table.words.keys() | table.categorical) - set(response.columns))
    dates = [j for j in suspects if _holds_times(table, j)]
    if not given & {"cluster", "folds", "forward"}:
        for column in [j for j in suspects if j not in dates and _names_units(table, j)][:1]:
            cause = f"{table.title(column)} repeats: if its rows belong together"
            decisions.add(f"{cause}, {_FLATTER}; --cluster keeps them in one fold", "warnings")
    if not given & {"forward", "folds"}:
        for column in dates[:1]:
            cause = f"{table.title(column)} holds times: if you will predict later rows"
            decisions.add(f"{cause}, {_FLATTER}; --forward scores on later rows", "warnings")


def _holds_times(table: Table, column: int) -> bool:
    texts = table.words[column].some_text(9) if column in table.words else []
    looks = _TIME.fullmatch(table.column_name(column)) or 2 * sum(map(looks_like_date, texts)) > len(texts)
    return bool(looks) and n_distinct(table, column) > 1


def _names_units(table: Table, column: int) -> bool:
    name = table.column_name(column)
    is_named = bool(is_id_name(name) or _UNIT.fullmatch(name))
    if not (is_named or table.holds_text(column) or column in table.categorical):
        return False
    distinct, present = n_distinct(table, column), np.count_nonzero(~table.gaps(column))
    if is_named:
        return bool(_LEAST_UNITS <= distinct < present and not np.any(table.numbers(column) % 1 > 0))
    is_amount = table.holds_text(column) and are_amounts(table.words[column].some_text(_MANY_UNITS))
    return not is_amount and bool(
        distinct >= _MANY_UNITS and 1.5 * distinct <= present <= _FEW_ROWS * distinct
    )


def find_leaks(design: Design, response: Response, features: list[Feature]) -> list[int]:
    """Columns such as the target's logarithm. `features` are the selected ones, largest first."""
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
