"""The user's files as the solver's arguments: which column is the target, and which are features."""

import argparse
import contextlib
import shlex
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpa.cli._terminal import Activity, note
from fpa.files._errors import InputError, fault, quote, raise_all
from fpa.files._read import parse_table, read_table
from fpa.files._row_names import id_kind, match_rows, take_row_names
from fpa.files._source import display_name, read_bytes
from fpa.files._table import ReadOptions, Table, columns_in_use, take_columns

_TARGET_NAMES = ("y", "target", "label")


@dataclass(frozen=True)
class Design:
    """A holds the features, but for the empty columns of a very sparse file."""

    table: Table
    A: Any
    b: NDArray[np.float64]
    columns: NDArray[np.intp]  # Each column of A, among the table's columns,
    positions: NDArray[np.intp]  # and among the features.
    n_features: int
    scales: NDArray[np.float64]  # What each column was divided by.
    groups: NDArray[np.intp] | None
    classes: list[Any] | None
    target_column: int | None


def read_options(args: argparse.Namespace) -> ReadOptions:
    return ReadOptions(
        args.format, args.encoding, args.delimiter, args.decimal, args.header, args.index_base, note
    )


def read_file(path: str, options: ReadOptions) -> Table:
    with Activity(f"reading {display_name(path)}"):
        return read_table(path, options)


def column_values(table: Table, column: int) -> NDArray[Any]:
    """The numbers of one column, or its labels if it is text."""
    if column not in table.faults:
        return table.numbers(column)
    labels = table.labels(column)
    if labels is None:
        gaps = table.gaps(column)
        holed = table.holds_text(column) and gaps.any()
        raise InputError(table.fault_at(int(gaps.argmax()), column) if holed else table.faults[column])
    return labels


def make_design(table: Table, args: argparse.Namespace) -> Design:
    table = take_row_names(table, read_options(args), keep=[args.target])
    ignored = set(table.find_columns(args.ignore))
    target_column, target = _find_target(table, args, ignored)
    excluded = sorted(ignored if target_column is None else ignored | {target_column})
    if bad := sorted(table.faults.keys() - set(excluded)):
        names = shlex.quote(",".join(table.column_name(column) for column in bad[:200]))
        advice = f"features must be numbers: --ignore {names} leaves {'them' if bad[1:] else 'it'} out"
        raise_all((table.faults[column] for column in bad), f"{advice}, and `fpa fit` takes text and gaps")
    n_features = table.values.shape[1] - len(excluded)
    if n_features == 0:
        raise fault(table.name, None, "has no column left to use as a feature")
    b, classes = _encode_target(table, target, target_column, args.loss)

    columns = columns_in_use(table.values, excluded)
    positions = columns - np.searchsorted(excluded, columns)
    A = take_columns(table.values, columns)
    A = A.tocsc() if sparse.issparse(A) else A
    for column in [] if sparse.issparse(A) else columns.tolist():
        if kind := id_kind(table, column):
            leave = f"--ignore {shlex.quote(table.column_name(column))} leaves it out"
            note(f"{table.name}: {table.title(column)} looks like {kind}, but is used as a feature; {leave}")
    scales = np.ones(len(columns))
    if args.standardize:
        A, scales = standardize(A)
    elif args.c is None:
        _warn_of_scales(table, A, columns)
    groups = _read_groups(table, args, columns, positions, n_features)
    return Design(table, A, b, columns, positions, n_features, scales, groups, classes, target_column)


def _warn_of_scales(table: Table, A: Any, columns: NDArray[np.intp]) -> None:
    """The grid of c spans a factor of 1000, all of which a column on a far greater scale takes for itself."""
    high, low = (
        sparse.coo_array(end).toarray().ravel() if sparse.issparse(A) else end for end in (A.max(0), A.min(0))
    )
    ranges = high / 2 - low / 2
    varying = np.sort(ranges[ranges > 0])
    if len(varying) > 1 and varying[-1] / 1000 > (usual := varying[(len(varying) - 1) // 2]):
        widest = table.title(int(columns[ranges.argmax()]))
        cause = f"{widest} spans {varying[-1] / usual:.3g} times the range of the median feature"
        warnings.warn(
            f"{cause}, and may keep the others out; pass --standardize, or use `fpa fit`", stacklevel=1
        )


def standardize(A: Any) -> tuple[Any, NDArray[np.float64]]:
    """Divide each column that varies by its standard deviation. The intercept does the centring."""
    if sparse.issparse(A):
        counts = np.diff(A.indptr)
        owner, (rows, n) = np.repeat(np.arange(A.shape[1]), counts), A.shape
        high, low = A.max(axis=0).toarray().ravel(), A.min(axis=0).toarray().ravel()
    else:
        high, low = A.max(axis=0), A.min(axis=0)
    size = np.where(high > low, np.maximum(high, -low), 1).astype(float)  # So that no square overflows.
    if sparse.issparse(A):
        unit = A.data / size[owner]
        mean = np.bincount(owner, unit, n) / rows
        spread = np.sqrt(
            (np.bincount(owner, (unit - mean[owner]) ** 2, n) + (rows - counts) * mean**2) / rows
        )
    else:
        spread = (A / size).std(axis=0)
    scales = np.where(high > low, size * spread, 1.0)
    if sparse.issparse(A):
        return sparse.csc_array((A.data / scales[owner], A.indices, A.indptr), shape=A.shape), scales
    return A / scales, scales


def _find_target(
    table: Table, args: argparse.Namespace, ignored: set[int]
) -> tuple[int | None, NDArray[Any]]:
    rows, width = table.values.shape
    if args.target_file is not None:
        values, names = _read_vector(args.target_file, args, rows, "rows", "target", table.row_names)
        return None, values[match_rows(table, names, display_name(args.target_file), note)]
    if args.target is not None:
        column = table.find_column(args.target)
    elif table.target is not None:
        return None, table.target
    else:
        named = [j for j, name in enumerate(table.names or []) if name.lower() in _TARGET_NAMES]
        named = [j for j in named if j not in ignored]
        last = next((j for j in range(width - 1, -1, -1) if j not in ignored), 0)
        column = named[0] if len(named) == 1 else last
    labels = None if args.loss == "squared" else table.labels(column)
    return column, column_values(table, column) if labels is None else labels


def _encode_target(
    table: Table, target: NDArray[Any], column: int | None, loss: str
) -> tuple[NDArray[np.float64], list[Any] | None]:
    """b, and for a classifier the labels of -1 and +1."""
    what = "the target" + ("" if column is None else f" (column {quote(table.column_name(column))})")
    distinct = np.unique(target).tolist()
    listed = ", ".join(quote(v) if isinstance(v, str) else f"{v:g}" for v in distinct[:5])
    listed += ", ..." * (len(distinct) > 5)
    if loss == "squared" and target.dtype.kind == "f":
        if len(distinct) == 2 < len(target):
            note(f"{table.name}: {what} has two values; --loss logistic would fit a classifier")
        elif 2 < len(distinct) <= min(10, len(target)) and column is None and not np.any(target % 1):
            note(
                f"{table.name}: {what} has {len(distinct)} whole values; --loss multinomial would fit classes"
            )
        return target, None
    if loss == "squared":
        if len(distinct) == 2:
            raise fault(table.name, None, f"{what} is text ({listed}); pass --loss logistic or --loss hinge2")
        cause = table.faults.get(-1 if column is None else column, f"{table.name}: {what} is text ({listed})")
        raise InputError(f"{cause}; the target must be numbers, and --target names another column")
    if len(distinct) != 2:
        found = "one class only" if len(distinct) == 1 else f"{len(distinct)} different values"
        raise fault(table.name, None, f"{what} has {found} ({listed}), but --loss {loss} needs two classes")
    return np.where(target == distinct[1], 1.0, -1.0), distinct


def _parse_vector(name: str, data: bytes, options: ReadOptions, size: int) -> Table:
    """Labels look like a header, so their number decides whether there is one."""
    with contextlib.suppress(InputError):
        bare = take_row_names(parse_table(name, data, replace(options, header=0)), options)
        shape = bare.values.shape
        if shape in ((size, 1), (1, size)) and all(map(bare.holds_text, range(shape[1]))):
            return bare
    options = replace(options, note=note)
    return take_row_names(parse_table(name, data, options), options)


def _read_vector(
    path: str, args: argparse.Namespace, size: int, unit: str, field: str, names: list[str] | None = None
) -> tuple[NDArray[Any], list[str] | None]:
    """One value for each of `size` rows or features, and their names if the file gives them."""
    name = display_name(path)
    table = _parse_vector(
        name, read_bytes(path), ReadOptions(encoding=args.encoding, decimal=args.decimal), size
    )
    values = getattr(table, field)
    if values is None and table.values.shape[1] == 1:
        values = column_values(table, 0)
    elif values is None and table.values.shape == (1, size):
        values = np.concatenate([column_values(table, column) for column in range(size)])
    if values is None:
        rows, columns = table.values.shape
        raise fault(name, None, f"holds {rows} x {columns} values, but one column of {size} is needed")
    if len(values) != size and (not names or set(names).isdisjoint(table.row_names or [])):
        raise fault(
            name, None, f"holds {len(values)} values, but {display_name(args.file)} has {size} {unit}"
        )
    return values, table.row_names


def _read_groups(
    table: Table,
    args: argparse.Namespace,
    columns: NDArray[np.intp],
    positions: NDArray[np.intp],
    n_features: int,
) -> NDArray[np.intp] | None:
    if args.groups is None:
        if table.groups is not None:
            note(f"{table.name}: its array named groups is not used; --groups {args.file} would use it")
        return None
    if args.groups.isdecimal() and not Path(args.groups).exists():
        if len(args.groups) > 9 or int(args.groups) == 0:
            raise InputError(f"--groups: a run must have from 1 to 999999999 features, not {args.groups}")
        return positions // int(args.groups)
    if args.groups == args.file and table.groups is not None:
        labels = table.groups[columns]
    else:
        labels, names = _read_vector(args.groups, args, n_features, "features", "groups")
        if names and table.names and not set(names).isdisjoint(table.names):
            place = {name: i for i, name in enumerate(names)}
            for column in (j for j in columns if table.names[j] not in place):
                raise fault(args.groups, None, f"gives no group for {quote(table.names[column])}")
            positions = np.array([place[table.names[j]] for j in columns])
        labels = labels[positions]
    return np.unique(labels.astype(str), return_inverse=True)[1]
