"""Checks of the estimators' parameters and data, with messages in scikit-learn's terms."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import assert_all_finite, check_array, check_scalar

from fpa._errors import Mention, reworded

Vector = NDArray[np.float64]

FLOATS = (np.float64, np.float32)
# The solver's first pass finds a NaN in X, which saves a pass of our own.
X_CHECKS = {"accept_sparse": ("csc", "csr", "coo"), "dtype": FLOATS, "ensure_all_finite": False}
_NUMERIC_TYPE = re.compile(r"u?int\d|float|halffloat|double|decimal|bool", re.IGNORECASE)
USERS_TERMS = {"A": "X", "b": "y", "c": "the scaled penalty", "cs": "the scaled penalties", "x0": "coef_"}


def check_number(value: Any, name: str, low: float, high: float, closed: str = "both") -> float:
    """`value` as a float, if it lies in the interval."""
    check_scalar(value, name, Real, min_val=float(low), max_val=float(high), include_boundaries=closed)
    if np.isnan(value):
        raise ValueError(f"{name} is NaN")
    return float(value)


def check_numbers(values: Any, name: str, low: float, high: float, closed: str = "both") -> Vector:
    """One or more numbers in the interval, as an array."""
    entries = np.asarray(values, dtype=object)
    if entries.ndim == 0:
        if not isinstance(entries.item(), Real):
            raise TypeError(f"{name} must be a number or a list of numbers, not {values!r}")
        return np.array([check_number(entries.item(), name, low, high, closed)])
    if entries.ndim > 1 or entries.size == 0:
        raise ValueError(f"{name} must be a flat list of at least one number, not {values!r}")
    return np.array([check_number(each, f"{name}[{k}]", low, high, closed) for k, each in enumerate(entries)])


def check_grid(grid: Any, name: str, closed: str) -> int | Vector:
    """A count of penalty levels, or the levels."""
    if isinstance(grid, Integral):
        return int(check_scalar(grid, name, Integral, min_val=1))
    if grid is None or isinstance(grid, str):
        raise TypeError(f"{name} must be an int (how many to try) or a list of numbers, not {grid!r}")
    return check_numbers(grid, name, 0, np.inf, closed)


def check_flag(value: Any, name: str) -> bool:
    """`value`, if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_per_sample(values: ArrayLike | None, name: str, n_samples: int) -> Vector | None:
    """One finite float64 per sample, or None."""
    if values is None:
        return None
    if isinstance(values, Real):
        values = np.full(n_samples, values)
    checked: Vector = check_array(plain(values, name), ensure_2d=False, dtype=np.float64, input_name=name)
    if checked.shape != (n_samples,):
        raise ValueError(f"{name} has shape {checked.shape}, but X has {n_samples} samples")
    return checked


def check_weights(sample_weight: ArrayLike | None, n_samples: int) -> Vector | None:
    """One float64 weight per sample, or None for all ones."""
    weights = check_per_sample(sample_weight, "sample_weight", n_samples)
    if weights is not None and weights.min() < 0:
        least = f"sample_weight[{weights.argmin()}] is {weights.min():g}"
        raise ValueError(f"Negative values are not allowed in sample_weight: {least}")
    if weights is not None and not weights.any():
        raise ValueError("sample_weight is zero for every sample")
    return weights


def _in_float64(column: Any, name: str) -> Any:
    if column.dtype.kind in "mMc":  # A date would count in the column's own unit, which pandas picks.
        raise ValueError(f"{name} has the type {column.dtype}: convert it to real numbers first")
    try:
        return column.astype(object).where(column.notna(), np.nan).to_numpy(dtype=np.float64)
    except (TypeError, ValueError) as error:
        advice = "encode it first, as pandas.get_dummies does"
        raise ValueError(f"{name} is not numeric ({error}): {advice}") from None


def _check_schema(data: Any, name: str) -> None:
    """Of polars and Arrow, whose dates would count in the column's own unit."""
    if hasattr(data, "get_columns"):
        columns = {f"column {column.name!r} of {name}": column for column in data.get_columns()}
    elif hasattr(data, "column_names"):
        columns = {f"column {label!r} of {name}": data[k] for k, label in enumerate(data.column_names)}
    else:
        columns = {name: data} if hasattr(data, "to_arrow") or hasattr(data, "to_pylist") else {}
    for title, column in columns.items():
        kind = column.type if hasattr(column, "to_pylist") else column.dtype
        if _NUMERIC_TYPE.match(str(kind)):
            continue
        cells = column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()
        try:  # Numerals as text, and levels that are numbers, will do.
            np.fromiter((float(cell) for cell in cells if cell is not None), np.float64)
        except (TypeError, ValueError):
            raise ValueError(f"{title} has the type {kind}: convert it to real numbers first") from None


def plain(data: Any, name: str, keep_sparse: bool = False) -> Any:
    """`data`, with a DataFrame's columns in types that scikit-learn converts without losing anything."""
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked entries: each needs a value")
    _check_schema(data, name)
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(data, pandas.DataFrame):
        return data
    types = set(data.dtypes)
    if all(isinstance(each, np.dtype) and each.kind in "biuf" for each in types):
        return data
    if keep_sparse and all(_has_implicit_zeros(each, pandas) for each in types):
        in_floats = len(types) == 1 and next(iter(types)).subtype in FLOATS
        return data if in_floats else data.astype(pandas.SparseDtype(np.float64, 0.0))
    values = np.empty(data.shape, order="F")
    for j, (label, column) in enumerate(data.items()):
        if isinstance(column.dtype, pandas.SparseDtype):
            column = column.sparse.to_dense()
        if column.dtype.kind in "biuf":
            values[:, j] = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values[:, j] = _in_float64(column, f"column {label!r} of {name}")
    return pandas.DataFrame(values, columns=data.columns, copy=False)


def _has_implicit_zeros(dtype: Any, pandas: Any) -> bool:
    numeric = isinstance(dtype, pandas.SparseDtype) and dtype.kind in "biuf"
    return bool(numeric and pandas.notna(dtype.fill_value) and dtype.fill_value == 0)


def check_targets(y: Any) -> Vector:
    """Finite float64 responses, in one or two dimensions."""
    return np.asarray(check_array(plain(y, "y"), ensure_2d=False, dtype=np.float64, input_name="y"))


def _users_term(mention: Mention) -> str:
    return USERS_TERMS.get(mention.argument, mention.argument) + mention.text.removeprefix(mention.argument)


@contextmanager
def in_users_terms(X: Any, caller: str) -> Iterator[None]:
    """Give the solver's arguments scikit-learn's names in its errors, and a NaN in X scikit-learn's error."""
    try:
        yield
    except ValueError as error:
        if getattr(error, "argument", None) == "A":
            with np.errstate(over="ignore", invalid="ignore"):
                try:
                    assert_all_finite(X, estimator_name=caller, input_name="X")
                except ValueError as not_finite:
                    raise not_finite from None
        raise ValueError(reworded(error, _users_term)) from None
