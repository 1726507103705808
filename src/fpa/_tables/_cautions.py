"""What makes a held-out score flatter: a column that gives the target away, and rows that are related."""

import re

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpa._tables._cells import n_distinct
from fpa._tables._dates import looks_like_date
from fpa._tables._design import Design
from fpa._tables._response import Response
from fpa._tables._settings import Decisions, counted
from fpa._tables._target import label_text
from fpa.files._errors import quote
from fpa.files._frames import to_table
from fpa.files._model import Feature
from fpa.files._row_names import are_amounts, is_id_name
from fpa.files._table import ReadOptions, Table

_SUSPECTS = 5  # A column that gives the target away is among those with the largest effects.
_LEAST_ROWS = 20  # With fewer, a perfect match is met by chance.
_MOST_ROWS = 20_000  # Enough to tell.
_PERFECT = 0.998  # Of the variance: a rounded copy explains more, and a measured cause hardly ever does.
UNIT_NAME = re.compile(
    r"(patient|subject|person|participant|individual|donor|animal|family|household|customer|user|firm|company"
    r"|cluster|sample|mouse|student|policy|account)(\W?_?(name|no|nr|number|code|id))?"
    r"|(pt|pat|u?subj|fam|hh)_?id|subj|mrn|pat|case|[eip]?id",
    re.IGNORECASE,
)
_TIME = re.compile(r"year|date|month|quarter|week|period|timestamp|.+[\W_]date", re.IGNORECASE)
_FLATTER = "shuffled folds flatter the score"
_LEAST_UNITS = 5
_COMPARED = 30  # Columns. Rows that agree in so many are copies.
_FEW_TURNS = 3
_MANY_COPIES = 0.05  # Of the rows.
_FEW_OUTCOMES = 8  # Fewer rows of a class leave most folds without one.
_MANY_UNITS, _FEW_ROWS = (
    20,
    10,
)  # Text with so many levels, of so few rows each, names units whatever its title.


def tell_of_related_rows(
    design: Design, response: Response, families: list[str] | None, decisions: Decisions
) -> None:
    """A line for the first sign of them, unless the user's folds allow for it. Genotypes have `families`."""
    given, tables = response.groupings.keys(), [(design.table, set(response.columns))]
    if (index := _index_of(design.table, response)) is not None:
        tables.append((index, set()))
    units, times = list[str](), list[str]()
    for table, spared in tables:
        for column in _suspects(table, spared):
            title = (
                table.title(column)
                if table is design.table
                else f"the index {quote(table.column_name(column))}"
            )
            if _holds_times(table, column):
                times.append(f"{title} holds times")
            elif not units and _names_units(table, column):
                units.append(f"{title} repeats")
    if not given & {"cluster", "folds", "forward"}:
        if families is not None and _LEAST_UNITS <= len(set(families)) < len(families):
            units.append("the family id repeats")
        if not units and (ids := _labels_of_units(design, response)) is not None:
            units.append(f"{design.table.title(ids)} repeats, and with it the target")
        if not units and families is None and (copies := _count_copies(design, response)):
            cause = f"{counted(copies, 'row')} repeat others: if they are copies"
            decisions.add(f"{cause}, {_FLATTER}; drop them, or --cluster keeps them in one fold", "warnings")
        for sign in units[:1]:
            cause = f"{sign}: if its rows belong together"
            decisions.add(f"{cause}, {_FLATTER}; --cluster keeps them in one fold", "warnings")
    if not given & {"forward", "folds"}:
        for sign in times[:1]:
            cause = f"{sign}: if you will predict later rows"
            decisions.add(f"{cause}, {_FLATTER}; --forward scores on later rows", "warnings")


def _index_of(table: Table, response: Response) -> Table | None:
    """The levels of a DataFrame's index that have a name, or hold dates or text."""
    index = table.labels
    levels = [index.get_level_values(k) for k in range(getattr(index, "nlevels", 0))]
    columns = {
        str(level.name or ("date" if hasattr(level, "year") else "index")): level[
            response.rows[:_MOST_ROWS]
        ].to_series()
        for level in levels
        if level.name is not None or hasattr(level, "year") or level.inferred_type == "string"
    }
    return to_table(columns, ReadOptions()) if columns else None


def _suspects(table: Table, spared: set[int]) -> list[int]:
    if sparse.issparse(table.values):
        return []
    named = {
        j
        for j, name in enumerate(table.names or [])
        if is_id_name(name) or UNIT_NAME.fullmatch(name) or _TIME.fullmatch(name)
    }
    return sorted((named | table.words.keys() | table.categorical) - spared)


def _labels_of_units(design: Design, response: Response) -> int | None:
    """A column of whole numbers, whatever its name, each of which has a few rows and just one outcome.

    From one value of an id to the next, the outcome goes up and down. A cause would seldom turn it.
    """
    table, b = design.table, response.b.reshape(len(response.b), -1)[:, 0]
    if sparse.issparse(table.values) or len(b) > _MOST_ROWS:
        return None
    for column in design.encoding.numeric[:_COMPARED].tolist():
        values = table.numbers(column)
        if np.any(values % 1 != 0):
            continue
        _, firsts, codes = np.unique(values, return_index=True, return_inverse=True)
        has_few_rows = len(firsts) >= _MANY_UNITS and 1.5 * len(firsts) <= len(b) <= _FEW_ROWS * len(firsts)
        steps = np.diff(b[firsts])
        if (
            has_few_rows
            and np.all(b == b[firsts][codes])
            and min(sum(steps > 0), sum(steps < 0)) >= _FEW_TURNS
        ):
            return int(column)
    return None


def _count_copies(design: Design, response: Response) -> int:
    """Rows that repeat another, if they are many. Where all features are coarse, rows are alike by chance."""
    A, b, n_rows = design.A, response.b.reshape(len(response.b), -1), len(response.b)
    if sparse.issparse(A) or not _LEAST_ROWS <= n_rows <= _MOST_ROWS:
        return 0
    rng = np.random.default_rng(0)
    columns = A[:, rng.permutation(A.shape[1])[:_COMPARED]].astype(np.float64)
    rows = np.ascontiguousarray(np.column_stack([columns, b]))
    firsts = np.unique(rows.view(f"V{rows[0].nbytes}"), return_index=True)[1]
    if n_rows - len(firsts) < _MANY_COPIES * n_rows:
        return 0
    # Were the columns independent, this would be the chance that two rows are alike.
    counts = (np.unique(column, return_counts=True)[1] for column in columns[firsts].T)
    chance = np.prod([np.sum((own / len(firsts)) ** 2) for own in counts])
    finest = max(len(np.unique(column)) for column in columns.T)
    is_fine = finest >= len(firsts) / 5 or len(firsts) <= A.shape[1]
    return n_rows - len(firsts) if is_fine and chance * len(firsts) < _MANY_COPIES / 10 else 0


def tell_of_rare_outcomes(response: Response, decisions: Decisions) -> None:
    if response.classes:
        counts = np.bincount(response.b.astype(np.intp))
        count, what = counts.min(), f"of the class {quote(label_text(response.classes[counts.argmin()]))}"
    elif response.family.target == "survival":
        count, what = response.b[:, -1].sum(), "with an event"
    else:
        return
    if count < _FEW_OUTCOMES:
        told = (
            f"the table has only {counted(int(count), 'row')} {what}, so the scores say little of such rows"
        )
        decisions.add(told, "warnings")


def _holds_times(table: Table, column: int) -> bool:
    texts = table.words[column].some_text(9) if column in table.words else []
    looks = _TIME.fullmatch(table.column_name(column)) or 2 * sum(map(looks_like_date, texts)) > len(texts)
    return bool(looks) and n_distinct(table, column) > 1


def _names_units(table: Table, column: int) -> bool:
    name = table.column_name(column)
    is_named = bool(is_id_name(name) or UNIT_NAME.fullmatch(name))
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
    if response.offset is not None:  # The rate gives it away too.
        b = np.column_stack([b, response.b * np.exp(-response.offset)])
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
