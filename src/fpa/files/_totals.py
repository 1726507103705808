"""Rows that sum or average other rows. Their arithmetic tells them, in any language."""

import re
import warnings

import numpy as np
from numpy.typing import NDArray

from ._table import Table

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)  # These need no arithmetic.
_PROBED_COLUMNS = 12
_MOST_ROWS = 3  # Such as a total, a mean and a second total, one below the other.
_LEAST_OTHERS = 3  # With fewer, 1, 2, 3 would hold a total.
_MANY_OTHERS = 5  # From here on a sum is not met by chance.
_SAMPLE = 10_000
_TELLING = 0.02  # A rounded figure is evidence if its rounding is this small beside the column's spread.


def find_totals(table: Table, by_name_only: bool) -> list[int]:
    """The summary rows at the end, at the top, and after each block of a table in blocks."""
    rows, width = table.values.shape
    if width < 2 or rows < 2:
        return []
    probes = [j for j in range(min(width, 5 * _PROBED_COLUMNS)) if not table.holds_text(j)][:_PROBED_COLUMNS]
    start, end = 0, rows
    while end > 1 and _TOTAL.fullmatch(table.cell(end - 1, 0)) and _is_labelled(table, end - 1):
        end -= 1
    if by_name_only:
        return list(range(end, rows))
    if blocks := _subtotals(table, probes, end):
        return [*blocks, *range(blocks[-1] + 1, rows)]
    for count in range(1, min(_MOST_ROWS, end) + 1):
        if _summarises(table, probes, end - count, slice(0, end - count)):
            below = range(end - count + 1, end)  # Such as a standard deviation below the mean.
            if all(_is_labelled(table, row) for row in below):
                end -= count
                break
    if _summarises(table, probes, 0, slice(1, end)):
        start = 1
    return [*range(start), *range(end, rows)]


def _is_labelled(table: Table, row: int) -> bool:
    """Whether a leading cell is empty, or holds a word that no other row has."""
    for j in range(min(3, table.values.shape[1])):
        words = table.words.get(j)
        alone = words is None or not words.codes[row] or words.counts[words.codes[row]] == 1
        if alone and np.isnan(table.values[row, j]):
            return True
    return False


def _rounding(value: float) -> float:
    """Half a unit in the last place that the value shows."""
    return next((0.5 / 10**k for k in range(13) if round(value, k) == value), 0.0)


def _summarises(table: Table, probes: list[int], row: int, others: slice) -> bool:
    count = others.stop - others.start
    labelled = _is_labelled(table, row)
    if count < (_LEAST_OTHERS if labelled else _MANY_OTHERS):
        return False
    sums = means = misses = 0
    probes = [j for j in probes if not np.isnan(table.values[row, j])]
    if count > _SAMPLE and not _may_summarise(
        table.values[row, probes], table.values[others][:: count // _SAMPLE, probes], count
    ):
        return False
    for j in probes:
        value, rest = float(table.values[row, j]), table.values[others, j]
        if np.count_nonzero(rest := rest[~np.isnan(rest)]) < 2:
            continue
        with np.errstate(all="ignore"):
            total, spread = rest.sum(), rest.std()
            mean, exact, rounding = total / len(rest), 1e-9 * np.abs(rest).max(), _rounding(value)
        whole = np.array_equal(rest[:1000], rest[:1000].round())
        slack = 0.0 if whole else min(2 * rounding * np.sqrt(len(rest)), _TELLING * abs(total))
        if abs(value - total) <= exact + slack and not rest.min() <= value <= rest.max():
            sums += 1
        elif labelled and abs(value - mean) <= exact + rounding:
            means += bool(spread > exact and (abs(value - mean) <= exact or rounding <= _TELLING * spread))
        elif abs(value - total) > exact + slack:
            misses += 1
        if 2 * misses > len(probes):
            return False
    if count < _MANY_OTHERS:
        return sums + means >= 2 and not misses
    alone = sums == 1 and labelled and not misses
    return alone or (sums + means >= 2 and sums + means >= 2 * misses)


def _may_summarise(figures: NDArray[np.float64], sample: NDArray[np.float64], count: int) -> bool:
    """A test on a sample of the other rows, which spares a large table the passes over all of them."""
    with warnings.catch_warnings(action="ignore"):
        mean, spread = np.nanmean(sample, axis=0), np.nanstd(sample, axis=0)
        error = 6 * spread / np.sqrt(np.isfinite(sample).sum(axis=0))
        near = np.abs(figures - mean) <= error + list(map(_rounding, figures.tolist()))
        beyond = np.abs(figures - mean) > 3 * spread
    return bool(2 * np.count_nonzero(near | beyond) >= len(figures) > 0)


def _subtotals(table: Table, probes: list[int], end: int) -> list[int]:
    """Rows that each sum the rows since the last of them, if two or more such blocks fill the table."""
    full = [j for j in probes if not np.isnan(table.values[: min(end, _SAMPLE), j]).any()][-3:]
    if len(full) < 2 or not any(words.n_text for words in table.words.values()):
        return []
    found: list[int] = []
    start = 0
    while (size := _block_size(table, full, start, end)) is not None:
        found.append(start + size)
        start += size + 1
    grand = start == end - 1 and np.allclose(table.values[found][:, full].sum(0), table.values[start, full])
    return found if len(found) > 1 and (start == end or grand) else []


def _block_size(table: Table, columns: list[int], start: int, end: int) -> int | None:
    for longest in (100, _SAMPLE):
        block: NDArray[np.float64] = table.values[start : min(end, start + longest), columns]
        with np.errstate(all="ignore"):
            ends = np.isclose(block.cumsum(axis=0)[1:-1], block[2:], atol=0) & (block[2:] != 0)
        if (hits := np.flatnonzero(ends.all(axis=1))).size:
            return int(hits[0]) + 2
    return None
