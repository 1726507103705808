"""A table's columns as the matrix `A`: what is left out, what is filled, and what becomes dummies."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpa._tables._cells import MAX_LEVELS, Reading, judge, n_distinct, read_levels, read_numbers
from fpa._tables._dates import describe_order, why_in_doubt
from fpa._tables._settings import Decisions, Settings, counted, find_columns
from fpa.files._errors import InputError, fault, raise_all
from fpa.files._model import Column, Feature
from fpa.files._row_names import id_kind, is_id_name, names_rows
from fpa.files._table import Table, columns_in_use, take_columns

# A is solved faster dense. It stays so up to this many dummies, or as many as it has other features,
_FEW_DUMMIES = 50
_FEW_CELLS = 2_000_000  # or while the dummies have no more cells than this.
_ADVICE = "--missing TEXT makes a cell a gap, --categorical COLUMNS reads levels, --ignore COLUMNS drops them"


@dataclass
class Design:
    """The columns of A are first `numeric`, and then `dummies`."""

    table: Table
    numeric: NDArray[np.intp]  # Of the table.
    A: Any = None
    dummies: list[tuple[int, str]] = field(default_factory=list)  # The table's column, and the level.
    columns: dict[int, Column] = field(default_factory=dict)  # Those that are more than plain numbers.

    def feature(self, place: int) -> Feature:
        """Without its coefficient."""
        dummy = place - len(self.numeric)
        column, level = self.dummies[dummy] if dummy >= 0 else (int(self.numeric[place]), None)
        return Feature(column, self.table.column_name(column), [], level)

    def describe(self, places: NDArray[np.intp], weights: NDArray[np.float64] | None) -> list[Feature]:
        """Each with its standard deviation as its size."""
        A, features = self.A, []
        total = A.shape[0] if weights is None else weights.sum()
        for place in places.tolist():
            if sparse.issparse(A):  # One more entry stands for all the zeros.
                stored = slice(*A.indptr[place : place + 2])
                shares = np.ones(A.data[stored].size) if weights is None else weights[A.indices[stored]]
                size = spread(np.append(A.data[stored], 0), np.append(shares, max(0, total - shares.sum())))
            else:
                size = spread(A[:, place].astype(np.float64), weights)
            features.append(replace(self.feature(place), size=size))
        return features

    def columns_of(self, features: list[Feature]) -> list[Column]:
        """How to read the columns that these features come from."""
        names = {feature.column: feature.name for feature in features if not feature.alleles}
        return [self.columns.get(j) or Column(j, name, fill=self._median(j)) for j, name in names.items()]

    def _median(self, column: int) -> float:
        A, place = self.A, np.searchsorted(self.numeric, column)
        if not sparse.issparse(A):
            return float(np.median(A[:, place]))
        mostly_zero = 2 * (A.indptr[place + 1] - A.indptr[place]) < A.shape[0]
        return 0.0 if mostly_zero else float(np.median(A[:, [place]].toarray()))


def spread(values: NDArray[np.float64], weights: NDArray[np.float64] | None) -> float:
    """The standard deviation."""
    deviations = values - np.average(values, weights=weights)
    scale = np.abs(deviations).max() or 1.0
    return float(scale * np.sqrt(np.average((deviations / scale) ** 2, weights=weights)))


def find_ids(table: Table, columns: NDArray[np.intp], settings: Settings, decisions: Decisions) -> list[int]:
    """Those of `columns` that name or count the rows."""
    if sparse.issparse(table.values):
        return []
    spared = set(find_columns(table, [*settings.keep, *settings.categorical]))
    found = {}
    for column in (j for j in columns.tolist() if j not in spared):
        if column < table.index:
            found[column] = "row names"
        elif not table.holds_text(column) and (kind := id_kind(table, column)):
            found[column] = kind
        elif column == 0 and names_rows(table, column):
            found[column] = "row names"
    if len(found) == len(columns):  # Then a counter is the feature that is meant.
        found = {column: kind for column, kind in found.items() if kind != "a counter"}
    for column, kind in found.items():
        advice = "; --keep uses it" * (kind != "row names")
        decisions.add(f"left out {table.title(column)}, which looks like {kind}{advice}", "ids")
    return list(found)


def make_design(table: Table, excluded: set[int], settings: Settings, decisions: Decisions) -> Design:
    columns = columns_in_use(table.values, excluded)
    declared = set(find_columns(table, settings.categorical)) - excluded
    if sparse.issparse(table.values):
        if declared:
            raise fault(table.name, None, "is sparse, so --categorical cannot be used")
        raise_all(table.faults[column] for column in sorted(table.faults.keys() - excluded))
        return Design(table, columns, take_columns(table.values, columns).tocsc())

    kept = set(find_columns(table, settings.keep))
    low, high = table.values.min(axis=0), table.values.max(axis=0)
    is_plain = np.isfinite(low) & np.isfinite(high) & (low < high)
    named_ids = {j for j, name in enumerate(table.names or []) if is_id_name(name)} - kept
    is_plain[list(declared | table.categorical | named_ids)] = False
    builder, faults = _Builder(table, decisions), []
    for column in columns[~is_plain[columns]].tolist():
        reading = Reading("category") if column in declared else judge(table, column)
        is_code = (
            column in named_ids and reading == Reading("number") and not np.any(table.numbers(column) % 1 > 0)
        )
        if is_code and n_distinct(table, column) > MAX_LEVELS:
            decisions.add(f"left out {table.title(column)}, which looks like an id; --keep uses it", "ids")
            continue
        if is_code or (column in kept and reading.kind in ("names", "other date")):
            reading = Reading("category")
        try:
            builder.add(column, reading)
        except InputError as error:
            faults.append(str(error))
    raise_all(faults, _ADVICE)
    return builder.finish(columns[is_plain[columns]])


class _Builder:
    def __init__(self, table: Table, decisions: Decisions) -> None:
        self.table, self.decisions = table, decisions
        self.numbers: dict[int, NDArray[np.float64]] = {}
        self.dummies: list[tuple[int, str]] = []
        self.blocks: list[Any] = []
        self.columns: dict[int, Column] = {}

    def add(self, column: int, reading: Reading) -> None:
        if reading.kind == "names":
            self._leave_out(column, "whose texts are mostly distinct, as names are; --categorical uses it")
        elif reading.kind == "other date":
            self._leave_out(
                column, f"whose dates can be read in two ways: {why_in_doubt(self.table, column)}"
            )
        elif reading.kind == "category":
            self._add_category(column)
        else:
            self._add_numbers(column, reading)

    def _leave_out(self, column: int, why: str) -> None:
        self.decisions.add(f"left out {self.table.title(column)}, {why}", "columns left out")

    def _add_numbers(self, column: int, reading: Reading) -> None:
        numbers, title = read_numbers(self.table, column, reading), self.table.title(column)
        gaps = np.isnan(numbers)
        if gaps.all() or np.nanmin(numbers) == np.nanmax(numbers):
            self._leave_out(column, f"which is {'empty' if gaps.all() else 'constant'}")
            return
        if reading != Reading("number"):
            if reading.kind == "date":
                how = "days since 1970" + describe_order(reading.unit)
            else:
                how = f"numbers without their {str(reading.unit).replace('#', '')}"
            self.decisions.add(f"read {title} as {how}", "columns of dates or amounts")
        numbers[gaps] = fill = float(np.median(numbers[~gaps]))
        if gaps.any():
            told = f"filled {counted(int(gaps.sum()), 'gap')} in {title} with its median, {fill:.6g}"
            self.decisions.add(told, "columns with gaps")
        self.numbers[column] = numbers
        self.columns[column] = Column(
            column, self.table.column_name(column), reading.kind, fill, reading.unit
        )

    def _add_category(self, column: int) -> None:
        table, title = self.table, self.table.title(column)
        if (count := n_distinct(table, column)) > MAX_LEVELS:
            raise fault(table.name, None, f"{title} has {count} levels, above the limit of {MAX_LEVELS}")
        levels, codes = read_levels(table, column)
        if len(levels) == 1:
            self._leave_out(column, f"which is {'constant' if levels[0] else 'empty'}")
            return
        counts, rows = np.bincount(codes), len(codes)
        block = sparse.csc_array(
            (np.ones(rows), np.argsort(codes, kind="stable"), np.append(0, counts.cumsum()))
        )
        first = int(len(levels) == 2)  # One dummy tells two levels apart.
        self.blocks.append(block[:, first:])
        self.dummies += [(column, level) for level in levels[first:]]
        shares = dict(zip(levels, (counts / rows).tolist(), strict=True))
        self.columns[column] = Column(column, table.column_name(column), "category", levels=shares)
        gaps = f", one of them for its {counted(int(counts[0]), 'gap')}" * (not levels[0])
        self.decisions.add(f"turned {title} into dummies: {len(levels)} levels{gaps}", "columns of levels")

    def finish(self, plain: NDArray[np.intp]) -> Design:
        numeric = np.union1d(plain, np.array(list(self.numbers), np.intp))
        A = take_columns(self.table.values, numeric)
        if self.numbers:  # The table may be the user's own array.
            A = A.astype(np.float64, copy=A is self.table.values)
        for column, numbers in self.numbers.items():
            A[:, np.searchsorted(numeric, column)] = numbers
        if len(self.dummies) > max(_FEW_DUMMIES, len(numeric), _FEW_CELLS / len(A)):
            A = sparse.hstack([sparse.csc_array(A), *self.blocks], format="csc")
        elif self.dummies:
            A = np.hstack([A, *(block.toarray() for block in self.blocks)])
        return Design(self.table, numeric, A, self.dummies, self.columns)
