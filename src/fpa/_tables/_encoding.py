"""How a table's columns become the columns of `A`. It is fitted once, saved, and replayed on any rows."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpa._matrices import Stacked
from fpa._tables._bands import as_term
from fpa._tables._bins import Binned, Term
from fpa._tables._cells import Reading, check_flat, read_numbers
from fpa._tables._levels import match_levels
from fpa._tables._settings import counted
from fpa.files._errors import InputError, quote_some, raise_all
from fpa.files._model import Column, Feature, SavedModel
from fpa.files._table import Table, take_columns

Note = Callable[[str], None]
Cells = dict[int, NDArray[Any]]  # By column: its numbers without gaps, or each row's place among its levels.

# A is solved faster dense. It stays so up to this many dummies (but not beside steps, which are read as
# sparse rows anyway), or as many as it has other features,
_FEW_DUMMIES = 50
_FEW_CELLS = 2_000_000  # or while the dummies have no more cells than this.


@dataclass(frozen=True)
class Encoding:
    """The columns of A are first `numeric`, then `dummies`, and then those of the binned `terms`.

    Columns count as in the fitted table. One without a rule is taken verbatim, so a gap in it is an error.
    """

    numeric: NDArray[np.intp]  # Ascending.
    dummies: list[tuple[int, str | None]] = field(default_factory=list)  # None stands for all unseen levels.
    rules: dict[int, Column] = field(default_factory=dict)
    terms: list[Term] = field(default_factory=list)

    @classmethod
    def of_model(cls, model: SavedModel) -> tuple["Encoding", NDArray[np.float64]]:
        """With the coefficients of its A. An unseen level gets the mean effect of those that the fit saw."""
        rules = model.rules
        features = sorted((f for f in model.features if not f.alleles), key=lambda feature: feature.column)
        numeric = [feature for feature in features if feature.level is None]
        by_column: dict[int, list[Feature]] = defaultdict(list)
        for feature in (feature for feature in features if feature.level is not None):
            by_column[feature.column].append(feature)
        dummies: list[tuple[int, str | None]] = []
        x = [feature.coefficient for feature in numeric]
        for column, own in by_column.items():
            shares, effects = rules[column].levels or {}, [feature.coefficient for feature in own]
            dummies += [*((column, feature.level) for feature in own), (column, None)]
            mean = np.dot([shares[str(feature.level)] for feature in own], effects).tolist()
            x += [*effects, rules[column].unseen or mean]
        shapes = [as_term(shape, rules) for shape in model.shapes]
        encoding = cls(
            np.array([feature.column for feature in numeric], np.intp),
            dummies,
            rules,
            [term for term, _ in shapes],
        )
        return encoding, np.vstack([np.reshape(x, (-1, len(model.intercept))), *(own for _, own in shapes)])

    @cached_property
    def sources(self) -> NDArray[np.intp]:
        """For each column of A but the binned ones, the table's."""
        return np.append(self.numeric, np.array([column for column, _ in self.dummies], np.intp))

    def replay(self, table: Table, places: Mapping[int, int], empty: NDArray[np.bool_], note: Note) -> Any:
        """A for any rows. `places` gives this table's column for each of the fitted table's.

        `note` is told of all that is invented. The `empty` rows may have gaps where no rule fills them.
        """
        own = np.array([places[column] for column in self.numeric.tolist()], np.intp)
        columns = list(dict.fromkeys(column for column, _ in self.dummies))
        if sparse.issparse(table.values):
            numbers = _sparse_columns(table, own)
        else:
            numbers = table.values[:, own]
            unusual = [column for column, rule in self.rules.items() if rule.kind != "number"]
            columns += self.numeric[
                ~np.isfinite(numbers).all(axis=0) | np.isin(self.numeric, unusual)
            ].tolist()
        cells, faults = {}, []
        axes = [axis for term in self.terms for axis in term]
        with_gaps = {axis.column for axis in axes if axis.has_gap}
        for column in sorted({*columns, *(axis.column for axis in axes)}):
            rule = self.rules.get(column) or Column(column, "")
            try:
                cells[column] = replay_column(rule, table, places[column], empty, note, column in with_gaps)
            except InputError as error:
                faults.append(str(error))
        raise_all(faults, "--missing TEXT reads a cell as a gap" * bool(self.rules))
        plain = {column: cells[column] for column in columns}
        for column in with_gaps & plain.keys():
            plain[column] = np.nan_to_num(cells[column], nan=self.rules[column].fill or 0)
        A = self.within_limits(self.assemble(numbers, plain, may_write=True, has_steps=bool(self.terms)))
        return Stacked([A, Binned.read(self.terms, cells)]) if self.terms else A

    def within_limits(self, A: Any) -> Any:
        """A copy, if any number lies beyond its column's limits."""
        rules = (rule for rule in self.rules.values() if rule.limits and rule.column in self.numeric)
        limits = {int(np.searchsorted(self.numeric, rule.column)): rule.limits or [] for rule in rules}
        if sparse.issparse(A):
            has_zeros = np.diff(A.indptr) < A.shape[0]
            A = (
                A.toarray()
                if any(has_zeros[k] and not low <= 0 <= high for k, (low, high) in limits.items())
                else A
            )
        given = A
        for k, (low, high) in limits.items():
            rows = slice(A.indptr[k], A.indptr[k + 1]) if sparse.issparse(A) else (slice(None), k)
            numbers = (A.data if sparse.issparse(A) else A)[rows].astype(np.float64)
            if (numbers < low).any() or (numbers > high).any():
                A = A.astype(np.float64) if A is given else A
                (A.data if sparse.issparse(A) else A)[rows] = numbers.clip(low, high)
        return A

    def assemble(self, numbers: Any, cells: Cells, may_write: bool, has_steps: bool = False) -> Any:
        """A from the table's values in the `numeric` columns, and the cells of those that have been read."""
        if mended := [column for column in cells if self.rules.get(column, _PLAIN).levels is None]:
            numbers = numbers.astype(np.float64, copy=not may_write)
        for column in mended:
            numbers[:, np.searchsorted(self.numeric, column)] = cells[column]
        if not self.dummies:
            return numbers
        rows, dummies = numbers.shape[0], self._dummy_matrix(cells, numbers.shape[0])
        many = len(self.dummies) > max(0 if has_steps else _FEW_DUMMIES, len(self.numeric), _FEW_CELLS / rows)
        if many or sparse.issparse(numbers):
            return _side_by_side(numbers, dummies)
        return np.hstack([numbers, dummies.toarray()])

    def _dummy_matrix(self, cells: Cells, n_rows: int) -> Any:
        wanted: dict[int, dict[str | None, int]] = defaultdict(dict)
        for place, (column, level) in enumerate(self.dummies):
            wanted[column][level] = place
        rows, places = [], []
        for column, own in wanted.items():
            # The code of an unseen level, -1, takes the last.
            found = np.array([own.get(level, -1) for level in (*(self.rules[column].levels or {}), None)])
            found = found[cells[column]]
            rows.append(np.flatnonzero(found >= 0))
            places.append(found[rows[-1]])
        entries = np.concatenate(rows), np.concatenate(places)
        return sparse.csc_array((np.ones(len(entries[0])), entries), shape=(n_rows, len(self.dummies)))


_PLAIN = Column(0, "")


def _side_by_side(numbers: Any, dummies: Any) -> Any:
    """In CSC. SciPy's own way from a dense matrix takes several times the time and the memory."""
    if sparse.issparse(numbers) or numbers.size + dummies.nnz >= 2**31:
        return sparse.hstack([sparse.csc_array(numbers), dummies], format="csc")
    starts = np.append(0, np.count_nonzero(numbers, axis=0).cumsum())
    starts = np.append(starts, starts[-1] + dummies.indptr[1:]).astype(np.int32)
    values, rows = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
    for column, begin, end in zip(numbers.T, starts, starts[1:], strict=False):
        rows[begin:end] = stored = np.flatnonzero(column != 0)
        values[begin:end] = column[stored]
    values[starts[-1] - dummies.nnz :], rows[starts[-1] - dummies.nnz :] = dummies.data, dummies.indices
    return sparse.csc_array((values, rows, starts), shape=(len(numbers), len(starts) - 1))


def replay_column(
    rule: Column, table: Table, column: int, empty: NDArray[np.bool_], note: Note, keeps_gaps: bool = False
) -> NDArray[Any]:
    """Its entry of `Cells`."""
    if column >= table.values.shape[1]:  # See _sparse_columns.
        return np.zeros(len(empty))
    check_flat(table, column)
    if rule.levels is not None:
        codes, unseen = match_levels(table, column, list(rule.levels), by_value=rule.kind == "category")
        if unseen:
            listed = quote_some([level or "(missing)" for level in unseen])
            note(f"{table.name}: new levels in {table.title(column)} get the mean effect: {listed}")
        return codes
    numbers = read_numbers(table, column, Reading(rule.kind, rule.unit))
    if (gaps := np.isnan(numbers) & ~empty).any() and not keeps_gaps:
        if rule.fill is None:
            raise InputError(table.fault_at(int(gaps.argmax()), column))
        count = counted(int(gaps.sum()), "gap")
        note(f"{table.name}: filled {count} in {table.title(column)} with {rule.fill:.6g}")
        numbers[gaps] = rule.fill
    numbers[empty] = 0
    return numbers


def _sparse_columns(table: Table, columns: NDArray[np.intp]) -> Any:
    raise_all(table.faults[column] for column in sorted(table.faults.keys() & set(columns.tolist())))
    # A LIBSVM file ends at its last nonzero, which may come before the model's last column.
    order = np.argsort(columns)
    order = order[columns[order] < table.values.shape[1]]
    found = take_columns(table.values, columns[order]).tocoo()
    return sparse.csc_array((found.data, (found.row, order[found.col])), shape=(found.shape[0], len(columns)))
