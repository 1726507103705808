"""Tables that are already in memory: DataFrames of pandas and polars, Arrow tables, arrays; and Parquet."""

import datetime
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._errors import fault
from ._numbers import to_number
from ._table import ReadOptions, Table, check_shape, distinct_names
from ._words import Vocabulary, clean_name, interpret

_EXACT = 2**53  # Greater whole numbers are ids, whose digits float64 would change.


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
    rows = len(columns[0]) if columns and np.ndim(columns[0]) else 0
    check_shape(name, None, (rows, len(columns)), rows)
    table = Table(name, np.empty((rows, len(columns)), order="F"), first=0, decimal=options.decimal or ".")
    for j, column in enumerate(columns):
        cells = _to_numpy(column)
        if cells.shape != (rows,):
            raise fault(name, None, f"its first column has {rows} rows, but another has shape {cells.shape}")
        if cells.dtype.kind == "c":
            raise fault(name, None, "holds complex numbers")
        kind = getattr(column, "dtype", getattr(column, "type", None))
        if type(kind).__name__.lower().startswith(("categor", "enum", "dictionary")):
            table.categorical.add(j)
        if cells.dtype.kind == "f" or (cells.dtype.kind in "iu" and cells.max() < _EXACT):
            table.values[:, j] = cells
            continue
        places: dict[str, int] = {"": 0}
        codes = np.fromiter((places.setdefault(text, len(places)) for text in _texts(cells)), np.int32, rows)
        table.values[:, j] = np.nan
        if cells.dtype == object:  # Its numbers need no reading, whatever the decimal mark.
            floats = np.fromiter(
                (isinstance(cell, float) and np.isfinite(cell) for cell in cells), bool, rows
            )
            table.values[floats, j], codes[floats] = cells[floats], 0
        present = next((cell for cell in cells if isinstance(cell, str | bool | np.bool_)), None)
        if present is not None:
            table.types[j] = str if isinstance(present, str) else bool
        table.words[j] = interpret(
            Vocabulary.of(places), codes, table.values[:, j], table.decimal, options.missing
        )
    return table


def _to_numpy(column: Any) -> NDArray[Any]:
    """In the column's own type, since a gap would turn truth values and long ids into floats."""
    kind = getattr(getattr(column, "dtype", None), "kind", None)
    cells: Any
    if isinstance(column, np.ndarray) and not np.ma.isMaskedArray(column):
        cells = column
    elif hasattr(column, "iloc"):
        plain = isinstance(column.dtype, np.dtype)
        cells = column.to_numpy() if plain else column.to_numpy(dtype=object, na_value=None)
        cells = column.to_numpy(dtype=float, na_value=np.nan) if kind == "f" else cells
    else:
        cells = column if isinstance(column, list | tuple) else np.asarray(column)
        if not isinstance(cells, np.ndarray) or np.ma.isMaskedArray(column) or cells.dtype.kind == "O":
            items = column.to_pylist() if hasattr(column, "to_pylist") else column
            cells = np.fromiter(items.tolist() if np.ma.isMaskedArray(items) else items, object)
    if cells.dtype.kind == "m":
        return np.asarray(cells / np.timedelta64(1, "D"))
    return cells.astype("datetime64[s]").astype(object) if cells.dtype.kind == "M" else np.asarray(cells)


def _texts(cells: NDArray[Any]) -> list[str]:
    return [cell if type(cell) is str else _text(cell) for cell in cells.tolist()]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        return repr(cell / datetime.timedelta(days=1))
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return "" if cell is None else str(cell)


def mark_missing(table: Table, options: ReadOptions) -> Table:
    """The numbers that the user calls missing, such as -999, become gaps."""
    numbers = [number for text in options.missing if (number := to_number(text, table.decimal)) is not None]
    if numbers and sparse.issparse(table.values):
        raise fault(table.name, None, "is sparse, so --missing cannot name a number")
    if numbers:
        table.values = np.where(np.isin(table.values, numbers), np.nan, table.values)
    return table
