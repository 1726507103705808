"""One column of pandas, polars, Arrow or NumPy as an array of the user's own values."""

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

_EXACT = 2**53  # Greater whole numbers are ids, whose digits float64 would change.


def are_exact(cells: NDArray[Any]) -> bool:
    """Whether float64 holds these whole numbers."""
    return not ((cells >= _EXACT) | (cells <= -_EXACT)).any()


def read_column(column: Any) -> tuple[NDArray[Any], bool]:
    """Its cells, with NaN or None for a gap; and whether its type is categorical."""
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):
        column = getattr(column, "array", column).__arrow_array__()
    kind = getattr(column, "dtype", getattr(column, "type", None))
    if hasattr(kind, "index_type"):  # Arrow's dictionary, of which each chunk has its own.
        parts = [_decode(part.dictionary, part.indices) for part in getattr(column, "chunks", [column])]
        return np.concatenate(parts), True
    if hasattr(kind, "ordered"):  # That of pandas.
        own = getattr(column, "cat", column)
        return _decode(own.categories.to_series(), own.codes), True
    if str(getattr(kind, "extension_name", "")).startswith("pandas."):  # Intervals, which look like records.
        column = column.to_pandas()
    return _to_numpy(column), type(kind).__name__ in ("Categorical", "Enum")


def read_order(column: Any) -> Any:
    """The levels of an ordered categorical type, least first, as a column of its library. Else None."""
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype"):
        column = getattr(column, "array", column).__arrow_array__()
    kind: Any = getattr(column, "dtype", getattr(column, "type", None))
    if type(kind).__name__ == "Enum":
        return kind.categories
    if not getattr(kind, "ordered", False):
        return None
    if hasattr(kind, "index_type"):
        return (column.unify_dictionaries().chunk(0) if hasattr(column, "chunks") else column).dictionary
    return kind.categories.to_series()


def _decode(categories: Any, codes: Any) -> NDArray[Any]:
    """The levels are read apart from the gaps, which would turn their whole numbers into floats."""
    levels = read_column(categories)[0]
    if getattr(categories, "dtype", None) == np.float32 or levels.dtype == np.float32:  # Its 0.1 is 0.1.
        levels = levels.astype(np.float32).astype(str).astype(np.float64)
    is_numeric = levels.dtype.kind == "f" or (levels.dtype.kind in "iu" and are_exact(levels))
    gap = np.array([np.nan if is_numeric else None])
    return np.append(levels.astype(gap.dtype), gap)[np.nan_to_num(np.asarray(codes), nan=-1).astype(np.intp)]


def _to_numpy(column: Any) -> NDArray[Any]:
    """In the column's own type, since a gap would turn truth values and long ids into floats."""
    kind = getattr(column, "dtype", getattr(column, "type", None))
    cells: Any
    if isinstance(column, np.ndarray) and not np.ma.isMaskedArray(column):
        cells = column
    elif hasattr(column, "iloc"):
        if column.dtype.kind == "f":
            cells = column.to_numpy(dtype=float, na_value=np.nan)
        elif isinstance(kind, np.dtype):
            cells = column.to_numpy()
        else:
            cells = column.astype(object).to_numpy()
    elif hasattr(column, "to_list") or hasattr(column, "to_pylist"):
        is_nested = getattr(kind, "num_fields", 0) or getattr(kind, "is_nested", bool)()
        cells = None if is_nested else np.asarray(column)
        if cells is None or cells.dtype == object or ("int" in str(kind).lower() and not are_exact(cells)):
            cells = np.fromiter(
                column.to_list() if hasattr(column, "to_list") else column.to_pylist(), object
            )
    elif np.ma.isMaskedArray(column) or isinstance(column, list | tuple):
        cells = np.fromiter(column.tolist() if np.ma.isMaskedArray(column) else column, object)
    else:
        cells = np.asarray(column)
    if cells.dtype.kind == "m":
        return np.asarray(cells / np.timedelta64(1, "D"))
    return cells.astype("datetime64[s]").astype(object) if cells.dtype.kind == "M" else np.asarray(cells)


def cell_text(cell: Any) -> str:
    """Nothing for a gap."""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(cell, datetime.timedelta):
        return repr(cell / datetime.timedelta(days=1))
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    text = str(cell)
    return "" if text in ("nan", "NaN", "NaT") and not isinstance(cell, str) else text
