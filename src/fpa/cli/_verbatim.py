"""The files of ``fpa solve`` as the solver's arguments. Nothing is filled, encoded or left out unasked."""

import argparse
import shlex
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpa._tables._cells import n_distinct
from fpa._tables._design import Design, scaled, verbatim_design
from fpa._tables._response import Response, read_response
from fpa._tables._roles import default_target, find_roles
from fpa._tables._settings import Decisions, Settings
from fpa.cli._inputs import loss_of, read_options, read_target_file, read_vector
from fpa.cli._terminal import note
from fpa.files._errors import InputError, fault, quote, quote_some, raise_all
from fpa.files._frames import to_table
from fpa.files._model import Feature
from fpa.files._row_names import id_kind, take_row_names
from fpa.files._table import ReadOptions, Table


@dataclass(frozen=True)
class Verbatim:
    """A holds the features, but for the empty columns of a very sparse file."""

    design: Design
    response: Response
    positions: NDArray[np.intp]  # Of each column of A, among the features.
    n_features: int
    scales: NDArray[np.float64]  # What each column was divided by.
    groups: NDArray[np.intp] | None

    def places(self, features: list[Feature]) -> NDArray[np.intp]:
        """Their columns of A."""
        return np.searchsorted(self.design.encoding.numeric, [feature.column for feature in features])


def read_verbatim(table: Table, args: argparse.Namespace) -> Verbatim:
    table = take_row_names(table, read_options(args), keep=[args.target])
    ignored = set(table.find_columns(args.ignore))
    response = _read_response(table, args, ignored)
    excluded = sorted(
        {*ignored, *response.columns, *([response.exposure.column] if response.exposure else [])}
    )
    if bad := sorted(table.faults.keys() - set(excluded)):
        names = shlex.quote(",".join(table.column_name(column) for column in bad[:200]))
        advice = f"features must be numbers: --ignore {names} leaves {'them' if bad[1:] else 'it'} out"
        raise_all((table.faults[column] for column in bad), f"{advice}, and `fpa fit` takes text and gaps")
    n_features = table.values.shape[1] - len(excluded)
    if n_features == 0:
        raise fault(table.name, None, "has no column left to use as a feature")

    design = verbatim_design(table, excluded)
    A, columns = design.A, design.encoding.numeric
    positions = columns - np.searchsorted(excluded, columns)
    for column in [] if sparse.issparse(A) else columns.tolist():
        if kind := id_kind(table, column):
            leave = f"--ignore {shlex.quote(table.column_name(column))} leaves it out"
            note(f"{table.name}: {table.title(column)} looks like {kind}, but is used as a feature; {leave}")
    scales = np.ones(len(columns))
    if args.standardize:  # The intercept does the centring.
        A, scales = scaled(A)
    elif args.c is None:
        _warn_of_scales(table, A, columns)
    groups = _read_groups(table, args, columns, positions, n_features)
    return Verbatim(replace(design, A=A), response, positions, n_features, scales, groups)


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


def _read_response(table: Table, args: argparse.Namespace, ignored: set[int]) -> Response:
    target: Any = args.target
    if args.target_file is not None:
        target = read_target_file(table, args, note)
    elif target is None and table.target is not None:
        target = to_table(
            {"target": table.target} if table.target.ndim == 1 else table.target, ReadOptions(), table.name
        )
    elif target is None:
        others = table.find_columns(name for name in (args.event, args.exposure) if name is not None)
        target = table.column_name(default_target(table, ignored | set(others)))
    loss = loss_of(args) or ("cox" if args.event else "poisson" if args.exposure else "squared")
    if loss == "squared":
        source = (target, [0]) if isinstance(target, Table) else (table, table.find_columns([target]))
        for column in source[1]:
            _check_numbers(source[0], column, table.index_base is not None)
    settings, decisions = Settings(target, loss, args.event, exposure=args.exposure), Decisions()
    response = read_response(find_roles(table, settings, decisions), settings, decisions, drop_rows=False)
    if response.classes is None:
        for line in decisions.lines():
            note(line)
    elif not isinstance(response.classes[0], str):
        response.classes = list(map(float, response.classes))
    return response if response.columns or response.names[1:] else replace(response, names=[])


def _check_numbers(table: Table, column: int, is_libsvm: bool) -> None:
    """That the target suits the squared loss."""
    count, rows = n_distinct(table, column), table.values.shape[0]
    what = f"{table.name}: the target ({table.title(column)})"
    if table.holds_text(column):
        listed = quote_some(table.words[column].some_text(6))
        if count == 2:
            raise InputError(f"{what} is text ({listed}); pass --loss logistic or --loss hinge2")
        advice = (
            "the target must be numbers, unless with --loss multinomial, and --target names another column"
        )
        raise InputError(f"{table.faults[column]}; {advice}")
    if column in table.faults:
        raise InputError(table.faults[column])
    if count == 2 < rows:
        note(f"{what} has two values; --loss logistic would fit a classifier")
    elif is_libsvm and 2 < count <= 30 and not np.any(table.numbers(column) % 1):
        note(f"{what} has {count} whole values; --loss multinomial would fit classes")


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
        file = read_vector(args.groups, args, n_features, "groups")
        labels, names = np.array(file.cells(0)), file.row_names
        if (gaps := file.gaps(0)).any():
            raise InputError(file.fault_at(int(gaps.argmax()), 0))
        if len(labels) != n_features:
            raise fault(
                file.name, None, f"holds {len(labels)} values, but {table.name} has {n_features} features"
            )
        if names and table.names and not set(names).isdisjoint(table.names):
            place = {name: i for i, name in enumerate(names)}
            for column in (j for j in columns if table.names[j] not in place):
                raise fault(args.groups, None, f"gives no group for {quote(table.names[column])}")
            positions = np.array([place[table.names[j]] for j in columns])
        labels = labels[positions]
    return np.unique(labels.astype(str), return_inverse=True)[1]
