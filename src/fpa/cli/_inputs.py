"""What the commands share in reading their flags and files."""

import argparse
import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import fpa
from fpa._tables._inputs import READING
from fpa._tables._losses import flag_of, make_loss
from fpa.cli._arguments import PARAMETERS
from fpa.cli._terminal import Activity, note
from fpa.files._errors import InputError, fault
from fpa.files._frames import to_table
from fpa.files._plink import companions, is_bed
from fpa.files._read import parse_table, read_table
from fpa.files._row_names import match_rows, take_row_names
from fpa.files._source import display_name, read_bytes
from fpa.files._table import ReadOptions, Table


def read_options(args: argparse.Namespace) -> ReadOptions:
    return ReadOptions(**{key: getattr(args, key) for key in (*READING, "transpose", "missing")}, note=note)


def input_paths(args: argparse.Namespace) -> list[str | None]:
    return [
        *args.files,
        args.phenotypes,
        *(path for bed in filter(is_bed, args.files) for path in companions(bed)),
    ]


def read_file(path: str, options: ReadOptions) -> Table:
    with Activity(f"reading {display_name(path)}"):
        return read_table(path, options)


def loss_of(args: argparse.Namespace) -> Any:
    if args.ties is not None:
        return fpa.Cox(args.ties)
    flags = [flag for flag in PARAMETERS if getattr(args, flag) is not None]
    try:
        given = {PARAMETERS[flag][1].name: getattr(args, flag) for flag in flags}
        return make_loss(args.loss, given) if given else args.loss
    except ValueError as error:
        raise InputError(f"--{flag_of(getattr(error, 'argument', None) or flags[0])}: {error}") from None


def solver_keywords(args: argparse.Namespace) -> dict[str, Any]:
    given = {key: getattr(args, key) for key in ("method", "tol", "max_iter", "time_limit")}
    given |= {"n_threads": args.threads, "penalty": args.penalty and getattr(fpa, args.penalty.upper())()}
    return {key: value for key, value in given.items() if value is not None}


def read_vector(path: str, args: argparse.Namespace, size: int, field: str) -> Table:
    """A file of one column or one row, or the array `field` of a file that keeps one, as one column."""
    name, data = display_name(path), read_bytes(path)
    options = ReadOptions(
        encoding=args.encoding, decimal=args.decimal, missing=args.missing, codes=args.codes
    )
    table = None
    with contextlib.suppress(InputError):  # Labels look like a header, so their number decides.
        table = take_row_names(parse_table(name, data, replace(options, header=0)), options)
    shape = None if table is None else table.values.shape
    if (
        table is None
        or shape not in ((size, 1), (1, size))
        or not all(map(table.holds_text, range(shape[1])))
    ):
        options = replace(options, note=note)
        table = take_row_names(parse_table(name, data, options), options)
    rows, columns = table.values.shape
    if (values := getattr(table, field)) is not None:
        return to_table({field: values} if values.ndim == 1 else values, options, name)
    if (rows, columns) == (1, size):
        return replace(to_table({field: [table.cell(0, j) for j in range(size)]}, options, name), types={})
    if columns > 1:
        raise fault(name, None, f"holds {rows} x {columns} values, but one column of {size} is needed")
    return table


def read_target_file(table: Table, args: argparse.Namespace, tell: Callable[[str], None]) -> Table:
    """Its values in the order of the table's rows: by row name, if both have them."""
    rows = table.values.shape[0]
    target = read_vector(args.target_file, args, rows, "target")
    if getattr(args, "row_names", None) is not None:
        table = replace(table, row_labels=table.part([table.find_column(args.row_names)]))
    elif table.row_labels is None:
        table = take_row_names(table, ReadOptions())
    count = target.values.shape[0]
    if count != rows and set(table.row_names or []).isdisjoint(target.row_names or []):
        raise fault(target.name, None, f"holds {count} values, but {table.name} has {rows} rows")
    return target.take_rows(match_rows(table, target.row_names, target.name, tell))
