"""Fits the encoding of a table: what is left out, what is filled, and what becomes dummies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpa._tables._cells import MAX_LEVELS, Reading, check_flat, judge, n_distinct, read_numbers
from fpa._tables._dates import describe_order, why_in_doubt
from fpa._tables._encoding import Cells, Encoding
from fpa._tables._levels import GAP, are_told_by_value, read_levels, word_for_gap
from fpa._tables._settings import Decisions, Settings, counted, find_columns
from fpa.files._errors import InputError, fault, quote, quote_some, raise_all
from fpa.files._model import Column, Feature
from fpa.files._row_names import id_kind, is_id_name, names_rows
from fpa.files._table import Table, columns_in_use, take_columns

_ADVICE = "--missing TEXT makes a cell a gap, --categorical COLUMNS reads levels, --ignore COLUMNS drops them"


@dataclass(frozen=True)
class Design:
    """A table, its encoding, and the matrix that this gives."""

    table: Table
    encoding: Encoding
    A: Any

    def feature(self, place: int) -> Feature:
        """Without its coefficient."""
        column, dummy = int(self.encoding.sources[place]), place - len(self.encoding.numeric)
        level = self.encoding.dummies[dummy][1] if dummy >= 0 else None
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
        return [
            self.encoding.rules.get(j) or Column(j, name, fill=self._median(j)) for j, name in names.items()
        ]

    def _median(self, column: int) -> float:
        A, place = self.A, np.searchsorted(self.encoding.numeric, column)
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
        return Design(table, Encoding(columns), take_columns(table.values, columns).tocsc())

    kept = set(find_columns(table, settings.keep))
    low, high = table.values.min(axis=0), table.values.max(axis=0)
    is_plain = np.isfinite(low) & np.isfinite(high) & (low < high)
    named_ids = {j for j, name in enumerate(table.names or []) if is_id_name(name)} - kept
    is_plain[list(declared | table.categorical | named_ids | table.words.keys())] = False
    builder, faults = _Builder(table, decisions), []
    for column in columns[~is_plain[columns]].tolist():
        try:
            if column in declared:
                check_flat(table, column)
                builder.add_category(column, declared=True)
            else:
                builder.add(column, judge(table, column), column in kept, column in named_ids)
        except InputError as error:
            faults.append(str(error))
    raise_all(faults, _ADVICE)
    return builder.finish(columns[is_plain[columns]])


class _Builder:
    """Reads each column once, for its rule and its cells."""

    def __init__(self, table: Table, decisions: Decisions) -> None:
        self.table, self.decisions = table, decisions
        self.numeric: list[int] = []
        self.dummies: list[tuple[int, str | None]] = []
        self.rules: dict[int, Column] = {}
        self.cells: Cells = {}

    def add(self, column: int, reading: Reading, is_kept: bool, has_id_name: bool) -> None:
        table = self.table
        if reading.code is not None and not is_kept:
            cell = quote(table.cell(reading.code, column))
            told = f"took {table.title(column)} for codes, as it has {cell}; --keep reads it as numbers"
            self.decisions.add(told, "columns of codes")
        elif reading.code is not None:
            reading = Reading("number")
        if has_id_name and reading == Reading("number") and not np.any(table.numbers(column) % 1 > 0):
            if n_distinct(table, column) > MAX_LEVELS:
                self._leave_out(column, "which looks like an id; --keep uses it")
            else:
                self.add_category(column)
        elif reading.kind == "category" or (is_kept and reading.kind in ("names", "other date")):
            self.add_category(column)
        elif reading.kind == "names":
            self._leave_out(column, "whose texts are mostly distinct, as names are; --categorical uses it")
        elif reading.kind == "other date":
            self._leave_out(column, f"whose dates can be read in two ways: {why_in_doubt(table, column)}")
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
        self.numeric.append(column)
        self.rules[column] = Column(column, self.table.column_name(column), reading.kind, fill, reading.unit)
        if gaps.any() or reading != Reading("number"):
            self.cells[column] = numbers

    def add_category(self, column: int, declared: bool = False) -> None:
        table, title = self.table, self.table.title(column)
        if (count := n_distinct(table, column)) > MAX_LEVELS:
            raise fault(table.name, None, f"{title} has {count} levels, above the limit of {MAX_LEVELS}")
        levels = read_levels(table, column, declared)
        names, counts = levels.names, np.bincount(levels.codes)
        if len(names) == 1:
            self._leave_out(column, f"which is {'empty' if names == [GAP] else 'constant'}")
            return
        self.dummies += [(column, name) for name in names[len(names) == 2 :]]  # One tells two levels apart.
        shares = dict(zip(names, (counts / counts.sum()).tolist(), strict=True))
        kind = "text" if levels.are_text and not are_told_by_value(shares) else "category"
        self.rules[column] = Column(column, table.column_name(column), kind, levels=shares)
        self.cells[column] = levels.codes
        told = f"turned {title} into dummies: {len(names)} levels"
        if names[0] == GAP:
            told += f", one of them for its {counted(int(counts[0]), 'gap')}"
        if levels.marks:
            told += f", with {quote_some(levels.marks)} among them; --missing TEXT makes one a gap"
        elif levels.are_text and (mark := word_for_gap(table, column)):
            told += f", such as {quote(mark)}; --categorical makes that a level"
        self.decisions.add(told, "columns of levels")

    def finish(self, plain: NDArray[np.intp]) -> Design:
        encoding = Encoding(np.union1d(plain, np.array(self.numeric, np.intp)), self.dummies, self.rules)
        numbers = take_columns(self.table.values, encoding.numeric)
        # The table may be the user's own array.
        A = encoding.assemble(numbers, self.cells, may_write=numbers is not self.table.values)
        return Design(self.table, encoding, A)
