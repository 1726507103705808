"""Fits the encoding of a table: what is left out, what is filled, and what becomes dummies."""

import itertools
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpa._tables._cells import MAX_LEVELS, Reading, check_flat, judge, n_distinct, read_numbers
from fpa._tables._dates import describe_order, why_in_doubt
from fpa._tables._encoding import Cells, Encoding
from fpa._tables._fixed_effects import Factor
from fpa._tables._levels import GAP, read_levels, word_for_gap
from fpa._tables._settings import Decisions, Settings, counted, find_columns
from fpa.files._errors import InputError, fault, quote, quote_some, raise_all
from fpa.files._model import Column, Feature
from fpa.files._row_names import id_kind, is_id_name, names_rows
from fpa.files._table import Table, columns_in_use, take_columns

_CELLS_AT_ONCE = 1 << 21
_ADVICE = "--missing TEXT makes a cell a gap, --categorical COLUMNS reads levels, --ignore COLUMNS drops them"


@dataclass(frozen=True)
class Design:
    """A table, its encoding, and the matrix that this gives."""

    table: Table
    encoding: Encoding
    A: Any
    gaps: dict[int, NDArray[np.bool_]] = field(default_factory=dict)  # Of the columns that were filled.
    factors: list[Factor] = field(default_factory=list)  # Among the covariates.
    codes: Cells = field(default_factory=dict)  # Of each row's level, for the columns that have dummies.

    def feature(self, place: int, size: float | None = None) -> Feature:
        """Without its coefficient."""
        column, dummy = int(self.encoding.sources[place]), place - len(self.encoding.numeric)
        level = self.encoding.dummies[dummy][1] if dummy >= 0 else None
        return Feature(column, self.table.column_name(column), [], level, size)

    def describe(self, places: NDArray[np.intp], weights: NDArray[np.float64] | None) -> list[Feature]:
        """Each with its standard deviation as its size."""
        sizes = spreads(self.A, places, weights).tolist()
        return [self.feature(place, size) for place, size in zip(places.tolist(), sizes, strict=True)]

    def refilled(self, training: NDArray[np.bool_]) -> Any:
        """A, with the medians of these rows alone in its gaps."""
        A = self.A.copy() if self.gaps else self.A
        for column, gaps in self.gaps.items():
            place = int(np.searchsorted(self.encoding.numeric, column))
            numbers = A[:, [place]].toarray().ravel() if sparse.issparse(A) else A[:, place]
            if (known := training & ~gaps).any():
                with warnings.catch_warnings(action="ignore", category=sparse.SparseEfficiencyWarning):
                    A[np.flatnonzero(gaps), place] = np.median(numbers[known])
        return A

    def rule(self, column: int) -> Column:
        """How to read it."""
        rule = self.encoding.rules.get(column)
        return rule or Column(column, self.table.column_name(column), fill=self._median(column))

    def _median(self, column: int) -> float:
        A, place = self.A, np.searchsorted(self.encoding.numeric, column)
        if not sparse.issparse(A):
            return float(np.median(A[:, place]))
        mostly_zero = 2 * (A.indptr[place + 1] - A.indptr[place]) < A.shape[0]
        return 0.0 if mostly_zero else float(np.median(A[:, [place]].toarray()))


def spread(values: NDArray[np.float64], weights: NDArray[np.float64] | None) -> float:
    """The standard deviation."""
    return float(spreads(values[:, None], np.zeros(1, np.intp), weights)[0])


def spreads(
    A: Any, places: NDArray[np.intp], weights: NDArray[np.float64] | None = None
) -> NDArray[np.float64]:
    """The standard deviations of some columns: exactly 0 for a constant, and with no overflow."""
    shares = np.full(A.shape[0], 1 / A.shape[0]) if weights is None else weights / weights.sum()
    cells = np.diff(A.indptr)[places] if sparse.issparse(A) else np.full(len(places), A.shape[0])
    found, cuts = [np.empty(0)], np.flatnonzero(np.diff(cells.cumsum() // _CELLS_AT_ONCE)) + 1
    for some in np.split(places, cuts) if len(places) else ():
        part = A[:, some].astype(np.float64)
        high, low = (
            end.toarray().ravel() if sparse.issparse(end) else end for end in (part.max(0), part.min(0))
        )
        size = np.where(high > low, np.maximum(high, -low), 1)
        if sparse.issparse(part):
            owner, stored = np.repeat(np.arange(len(size)), np.diff(part.indptr)), shares[part.indices]
            unit = part.data / size[owner]
            mean = np.bincount(owner, stored * unit, len(size))
            zeros = np.maximum(0, 1 - np.bincount(owner, stored, len(size)))
            variance = np.bincount(owner, stored * (unit - mean[owner]) ** 2, len(size)) + zeros * mean**2
        else:
            part /= size
            variance = shares @ (part - shares @ part) ** 2
        found.append(np.where(high > low, size * np.sqrt(variance), 0))
    return np.concatenate(found)


def scaled(A: Any) -> tuple[Any, NDArray[np.float64]]:
    """Over its standard deviations, and those. Unlike the solver's scaling, it is the same for every fold."""
    scales = spreads(A, np.arange(A.shape[1]))
    scales[scales == 0] = 1
    if not sparse.issparse(A):
        return A / scales, scales
    return sparse.csc_array(
        (A.data / np.repeat(scales, np.diff(A.indptr)), A.indices, A.indptr), A.shape
    ), scales


def find_ids(table: Table, columns: NDArray[np.intp], settings: Settings, decisions: Decisions) -> list[int]:
    """Those of `columns` that name or count the rows."""
    if sparse.issparse(table.values):
        return []
    spared = set(find_columns(table, [*settings.keep, *settings.categorical, *settings.covariates]))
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


def verbatim_design(table: Table, excluded: Collection[int]) -> Design:
    """The columns as they are. They must hold finite numbers."""
    columns = columns_in_use(table.values, excluded)
    A = take_columns(table.values, columns)
    return Design(table, Encoding(columns), A.tocsc() if sparse.issparse(A) else A)


def make_design(
    table: Table,
    excluded: set[int],
    settings: Settings,
    decisions: Decisions,
    outcomes: Sequence[NDArray[np.bool_]],
    references: bool = True,
) -> Design:
    """With `references`, the first level of a covariate that has all the `outcomes` has no dummy."""
    declared = set(find_columns(table, settings.categorical)) - excluded
    if sparse.issparse(table.values):
        if declared:
            raise fault(table.name, None, "is sparse, so --categorical cannot be used")
        raise_all(table.faults[column] for column in sorted(table.faults.keys() - excluded))
        return verbatim_design(table, excluded)

    columns = columns_in_use(table.values, excluded)
    kept, covariates = (set(find_columns(table, keys)) for keys in (settings.keep, settings.covariates))
    low, high = table.values.min(axis=0), table.values.max(axis=0)
    is_plain = np.isfinite(low) & np.isfinite(high) & (low < high)
    named_ids = {j for j, name in enumerate(table.names or []) if is_id_name(name)} - kept
    is_plain[list(declared | table.categorical | named_ids | table.words.keys())] = False
    builder, faults = _Builder(table, covariates, outcomes, references, decisions), []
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
    return builder.finish(columns[is_plain[columns]], settings.has_shapes)


class _Builder:
    """Reads each column once, for its rule and its cells."""

    def __init__(
        self,
        table: Table,
        covariates: set[int],
        outcomes: Sequence[NDArray[np.bool_]],
        references: bool,
        decisions: Decisions,
    ) -> None:
        self.table, self.decisions = table, decisions
        self.covariates, self.outcomes, self.references = covariates, outcomes, references
        self.factors: list[Factor] = []  # Their places count the dummies only.
        self.gaps: dict[int, NDArray[np.bool_]] = {}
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
        as_levels = ("names", "other date") if is_kept else ("names",) * (column in self.covariates)
        if has_id_name and reading == Reading("number") and not np.any(table.numbers(column) % 1 > 0):
            if column not in self.covariates and n_distinct(table, column) > MAX_LEVELS:
                self._leave_out(column, "which looks like an id; --keep uses it")
            else:
                self.add_category(column)
        elif reading.kind == "category" or reading.kind in as_levels:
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
            self.gaps[column] = gaps
        self.numeric.append(column)
        self.rules[column] = Column(column, self.table.column_name(column), reading.kind, fill, reading.unit)
        if gaps.any() or reading != Reading("number"):
            self.cells[column] = numbers

    def add_category(self, column: int, declared: bool = False) -> None:
        table, title = self.table, self.table.title(column)
        if column not in self.covariates and (count := n_distinct(table, column)) > MAX_LEVELS:
            raise fault(table.name, None, f"{title} has {count} levels, above the limit of {MAX_LEVELS}")
        levels = read_levels(table, column, declared)
        names, counts = levels.names, np.bincount(levels.codes)
        if len(names) == 1:
            self._leave_out(column, f"which is {'empty' if names == [GAP] else 'constant'}")
            return
        if column in self.covariates and len(names) == len(levels.codes):
            raise fault(
                table.name, None, f"the covariate {title} has a level for each row, and would fit them all"
            )
        # One dummy tells two levels apart. Without a penalty, all levels and an intercept are one too many.
        has_reference = len(names) == 2 or (self.references and column in self.covariates)
        has_dummy = np.ones(len(names), bool)
        outcomes = self.outcomes if column in self.covariates else []
        lacking = sum(np.bincount(levels.codes, outcome) == 0 for outcome in outcomes)
        has_dummy[reference := int(np.argmin(lacking))] = not has_reference
        if column in self.covariates:
            places = np.where(has_dummy, len(self.dummies) + has_dummy.cumsum() - 1, -1)
            self.factors.append(Factor(column, levels.codes, places))
        self.dummies += [(column, name) for name in itertools.compress(names, has_dummy)]
        self.rules[column] = levels.rule(column, table.column_name(column))
        self.cells[column] = levels.codes
        told = f"turned {title} into dummies: {len(names)} levels"
        if names[0] == GAP:
            told += f", one of them for its {counted(int(counts[0]), 'gap')}"
        if levels.marks:
            told += f", with {quote_some(levels.marks)} among them; --missing TEXT makes one a gap"
        elif levels.are_text and (mark := word_for_gap(table, column)):
            told += f", such as {quote(mark)}; --categorical makes that a level"
        if has_reference and column in self.covariates:
            told += f"; the reference is {quote(names[reference] or '(missing)')}"
        self.decisions.add(told, "columns of levels")

    def finish(self, plain: NDArray[np.intp], has_steps: bool) -> Design:
        encoding = Encoding(np.union1d(plain, np.array(self.numeric, np.intp)), self.dummies, self.rules)
        numbers = take_columns(self.table.values, encoding.numeric)
        # The table may be the user's own array.
        A = encoding.assemble(numbers, self.cells, numbers is not self.table.values, has_steps)
        first = len(encoding.numeric)
        factors = [
            replace(own, places=np.where(own.places < 0, -1, first + own.places)) for own in self.factors
        ]
        return Design(
            self.table, encoding, A, self.gaps, factors, {j: self.cells[j] for j, _ in self.dummies}
        )
