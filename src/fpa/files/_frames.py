"""Tables that are already in memory: DataFrames of pandas and polars, Arrow tables, arrays; and Parquet."""

import math
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
from scipy import sparse

from ._columns import are_exact, cell_text, read_column, read_order
from ._errors import fault
from ._numbers import to_number
from ._table import ReadOptions, Table, check_shape, distinct_names
from ._words import Vocabulary, clean_name, interpret

# A column has the first of these types that any of its cells has.
_TYPES: dict[type, tuple[type, ...]] = {
    list: (list, set, Mapping, np.ndarray),
    complex: (complex, np.complexfloating),
    str: (str, bytes),
    bool: (bool, np.bool_),
}


def to_table(data: Any, options: ReadOptions, name: str = "the table") -> Table:
    """Nothing of `data` is changed, and a matrix of floats is not copied."""
    if sparse.issparse(data):
        if data.dtype.kind not in "biuf" or data.ndim != 2:
            raise fault(name, None, f"is a sparse array of {data.dtype} with shape {data.shape}")
        check_shape(name, None, data.shape, data.shape[0])
        table = Table(name, sparse.csr_array(data, dtype=np.float64, copy=True), first=0)
        table.values.sum_duplicates()
    elif (columns := _named_columns(data)) is not None:
        table = _from_columns(name, [cells for _, cells in columns], options)
        titles = [clean_name(str(title)) for title, _ in columns]
        table.unnamed = {j for j, title in enumerate(titles) if not title}
        table.names = distinct_names(
            name, [title or f"column {j + 1}" for j, title in enumerate(titles)], options
        )
    else:
        table = _from_array(name, data, options)
    return mark_missing(table, options)


def _is_column(cells: Any) -> bool:
    return isinstance(cells, Sized) and not isinstance(cells, str | bytes)


def _named_columns(data: Any) -> list[tuple[Any, Any]] | None:
    if isinstance(data, Mapping) and not any(map(_is_column, data.values())):
        return [(key, [cell]) for key, cell in data.items()]  # One row.
    if isinstance(data, Mapping) or (hasattr(data, "iloc") and data.ndim == 2):
        return list(data.items())
    if hasattr(data, "get_columns"):
        return [(column.name, column) for column in data.get_columns()]
    if hasattr(data, "column_names"):
        return list(zip(data.column_names, data.columns, strict=True))
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(title, data[title]) for title in data.dtype.names]
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        return [(key, [row.get(key) for row in data]) for key in {key: 0 for row in data for key in row}]
    return None


def _from_array(name: str, data: Any, options: ReadOptions) -> Table:
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float if data.dtype.kind in "biuf" else object), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise fault(name, None, "has rows of different lengths") from None
    if array.ndim != 2:
        raise fault(
            name, None, f"must have rows and columns, but is {type(data).__name__} of shape {array.shape}"
        )
    check_shape(name, None, array.shape, array.size)
    if array.dtype.kind in "biuf":
        return Table(
            name, array if array.dtype == np.float32 else array.astype(np.float64, copy=False), first=0
        )
    return _from_columns(name, list(np.asarray(data, dtype=object).T), options)


def _from_columns(name: str, columns: list[Any], options: ReadOptions) -> Table:
    rows = len(columns[0]) if columns and _is_column(columns[0]) else 0
    check_shape(name, None, (rows, len(columns)), rows)
    table = Table(name, np.empty((rows, len(columns)), order="F"), first=0, decimal=options.decimal or ".")
    for j, column in enumerate(columns):
        cells, is_categorical = read_column(column)
        if cells.shape != (rows,):
            raise fault(name, None, f"its first column has {rows} rows, but another has shape {cells.shape}")
        if is_categorical:
            table.categorical.add(j)
            if (order := read_order(column)) is not None and len(order):
                table.orders[j] = _from_columns(name, [order], options)
        if cells.dtype.kind == "f" or (cells.dtype.kind in "iu" and are_exact(cells)):
            table.values[:, j] = cells
        else:
            _add_words(table, j, cells.tolist(), options)
    return table


def _add_words(table: Table, column: int, cells: list[Any], options: ReadOptions) -> None:
    kinds, values = set(map(type, cells)), table.values[:, column]
    texts = cells if kinds == {str} else [cell if type(cell) is str else cell_text(cell) for cell in cells]
    places = {text: place for place, text in enumerate({"": None} | dict.fromkeys(texts))}
    codes = np.fromiter(map(places.__getitem__, texts), np.int32, len(cells))
    values[:] = np.nan
    if any(issubclass(kind, float) for kind in kinds):  # They need no reading, whatever the decimal mark.
        floats = np.flatnonzero([isinstance(cell, float) and math.isfinite(cell) for cell in cells])
        values[floats], codes[floats] = [cells[row] for row in floats.tolist()], 0
    for own, members in _TYPES.items():
        if any(issubclass(kind, members) for kind in kinds):
            table.types[column] = own
            break
    table.words[column] = interpret(Vocabulary.of(places), codes, values, table.decimal, options.missing)


def mark_missing(table: Table, options: ReadOptions) -> Table:
    """The numbers that the user calls missing, such as -999, become gaps."""
    numbers = [number for text in options.missing if (number := to_number(text, table.decimal)) is not None]
    if numbers and sparse.issparse(table.values):
        raise fault(table.name, None, "is sparse, so --missing cannot name a number")
    if numbers:
        table.values = np.where(np.isin(table.values, numbers), np.nan, table.values)
    table.missing = options.missing
    return table
