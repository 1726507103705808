"""Checks of what the user passes. Every array returned is a private copy."""

import math
import numbers
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._linalg import Array

# Beyond this the squared error cannot be held in a float64, and below its inverse it rounds to zero.
_LARGEST_ENTRY = 1e140


def penalty(name: str, value: Any, *, zero_allowed: bool = False) -> float:
    """A finite penalty level."""
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    level = float(value)
    if not math.isfinite(level) or level < 0 or (level == 0 and not zero_allowed):
        raise ValueError(
            f"{name} must be finite and {'at least' if zero_allowed else 'above'} 0, not {level}"
        )
    return level


def _require_shape(name: str, shape: tuple[int, ...], any_order: bool) -> None:
    if len(shape) < 2 or (len(shape) > 2 and not any_order):
        raise ValueError(f"{name} must have {'at least ' * any_order}2 dimensions, but its shape is {shape}")
    if 0 in shape:
        raise ValueError(f"{name} is empty: its shape is {shape}")


def _require_real(name: str, dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {dtype}")


def _is_number(entry: Any) -> bool:
    return isinstance(entry, numbers.Real | np.bool_ | Decimal)


def _frame_column(name: str, label: Any, column: Any) -> Array:
    if hasattr(column, "isna") and column.dtype.kind in "biuf":  # pandas: nullable, sparse and Arrow too
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.asarray(column)
    if values.dtype == object:
        missing = np.asarray(column.isna()) if hasattr(column, "isna") else [v is None for v in values]
        values = np.where(missing, np.nan, values)
    if values.dtype.kind not in "biuf" and not (values.dtype == object and all(map(_is_number, values))):
        raise TypeError(f"{name} must hold real numbers, but its column {label!r} holds {column.dtype}")
    return values.astype(np.float64)


def _frame(name: str, frame: Any) -> Array:
    """Column by column, since a frame's own choice of one type for them all can change their values."""
    array = np.empty(frame.shape)
    for j, label in enumerate(frame.columns):
        array[:, j] = _frame_column(name, label, frame.iloc[:, j] if hasattr(frame, "iloc") else frame[label])
    return array


def dense(name: str, data: Any, *, any_order: bool = False) -> Array:
    """A float64 array in C order. What a masked array masks, or a DataFrame lacks, becomes NaN."""
    if sparse.issparse(data):
        return compressed(name, data).toarray()
    if hasattr(data, "columns") and hasattr(data, "dtypes"):
        data = _frame(name, data)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype == object and all(map(_is_number, array.flat)):
        array = array.astype(np.float64)
    _require_real(name, array.dtype)
    _require_shape(name, array.shape, any_order)
    array = np.array(array, dtype=np.float64, order="C")
    if np.ma.isMaskedArray(data):
        array[np.ma.getmaskarray(data)] = np.nan
    return array


def compressed(name: str, data: Any) -> Any:
    """A float64 CSR array, with duplicates summed and stored zeros kept."""
    _require_real(name, data.dtype)
    _require_shape(name, data.shape, any_order=False)
    try:
        copy = data.copy()
        if hasattr(copy, "check_format"):
            copy.check_format(full_check=True)
        if copy.format == "coo":  # Duplicates must not be summed in a small integer type.
            copy.data = copy.data.astype(np.float64)
        csr = sparse.csr_array(copy, dtype=np.float64)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    csr.sum_duplicates()
    return csr


def entries(data: Any) -> Array:
    """The stored values of a dense or CSR array, not copied."""
    return data.data if sparse.issparse(data) else data


def reject(name: str, data: Any, bad: NDArray[np.bool_], rule: str) -> None:
    """Raises for the first of the `entries` of `data` that is `bad`."""
    if not bad.any():
        return
    at = int(bad.argmax())
    place: tuple[Any, ...]
    if sparse.issparse(data):
        place = (np.searchsorted(data.indptr, at, side="right") - 1, data.indices[at])
    else:
        place = np.unravel_index(at, data.shape)
    raise ValueError(f"{name}[{', '.join(map(str, place))}] is {entries(data).flat[at]}, but {rule}")


def require_finite(name: str, data: Any) -> None:
    reject(name, data, ~np.isfinite(entries(data)), f"{name} must be finite")


def normalise(name: str, values: Array) -> float:
    """Divides in place by a power of two near the largest entry, which is exact, and returns it."""
    largest = max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0))
    if largest and not 1 / _LARGEST_ENTRY < largest < _LARGEST_ENTRY:
        raise ValueError(
            f"the largest entry of {name} has size {largest:g}, too extreme to square: rescale it"
        )
    unit = math.ldexp(1.0, math.frexp(largest)[1])
    values /= unit
    return unit
