"""Reads any data file. The contents tell its format, since LIBSVM files go by any name."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ._arrays import read_matrix_market, read_numpy
from ._arrow import from_arrow, read_arrow
from ._csv import read_csv
from ._errors import fault
from ._formats import HEAD, format_of
from ._frames import mark_missing, to_table
from ._libsvm import read_libsvm
from ._quotes import with_doubled_quotes
from ._source import (
    NotPlainError,
    Text,
    decompress,
    display_name,
    is_workbook,
    read_bytes,
    text_on_disk,
    to_utf8,
)
from ._statistical import PROGRAMS, read_statistical
from ._table import ReadOptions, Table
from ._transpose import transposed, with_index_of
from ._workbook import read_workbook

# Some rows have no pairs, so any of the first lines may show one. A time of day in a CSV file is not one.
_LIBSVM_LINE = re.compile(
    rb"""^[ \t]*+(?:
        (?:[^\s\#:;"]++[ \t]++)? (?:qid|\d++):[^\s:;]*+ [ \t]++ \d++:[^\s:;]*+(?!\S)  # Two pairs,
      | (?:[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)? | \d++(?:,\d++)++) [ \t]++  # or a label
        (?:qid|\d++):[^\s:;,]*+ [ \t]*+(?:\#|$)                                    # and one.
    )""",
    re.MULTILINE | re.VERBOSE,
)


def read_table(path: str, options: ReadOptions) -> Table:
    return replace(_read_path(path, options), date_order=options.dates)


def read_frame(data: Any, options: ReadOptions) -> Table:
    """A table in memory."""
    if hasattr(data, "column_names") and getattr(data.schema, "pandas_metadata", None):
        table = from_arrow("the table", data, options)
    else:
        table = to_table(data, options)
    if options.transpose:
        table = mark_missing(transposed(with_index_of(data, table), options), options)
    indexes = [c.index for c in data.values() if hasattr(c, "iloc")] if isinstance(data, Mapping) else []
    if any(not index.equals(indexes[0]) for index in indexes):
        options.note("the table's columns are matched by position, though their indexes differ")
    labels = data.index if hasattr(data, "iloc") and not options.transpose else None
    return replace(table, first=0, date_order=options.dates, labels=labels)


def _read_path(path: str, options: ReadOptions) -> Table:
    name = display_name(path)
    if (text := text_on_disk(path, options)) is not None:
        notes: list[str] = []  # Held back, in case the reading starts again.
        try:
            with text.open() as file:
                start = text.tidy(file.read(HEAD) + file.readline())
            if _text_format(name, start, options) == "csv":
                return mark_missing(read_csv(name, text, replace(options, note=notes.append)), options)
        except NotPlainError:
            notes.clear()
        finally:
            for note in notes:
                options.note(note)
    return parse_table(name, read_bytes(path), options)


def parse_table(name: str, data: bytes, options: ReadOptions) -> Table:
    data = decompress(name, data, lambda start: format_of(name, start))
    kind = format_of(name, data)
    if kind is None:
        data = to_utf8(name, data, options)
        if not data or data.isspace():
            raise fault(name, None, "is empty")
        kind = _text_format(name, data, options)
    if kind == "csv":
        return mark_missing(read_csv(name, Text.of(with_doubled_quotes(data, options)), options), options)
    if kind == "workbook" or (kind == "zip" and is_workbook(data)):
        return mark_missing(read_workbook(name, data, options), options)
    table = _read_typed(name, data, kind, options)
    return mark_missing(transposed(table, options) if options.transpose else table, options)


def _read_typed(name: str, data: bytes, kind: str, options: ReadOptions) -> Table:
    """A format that leaves no doubt about its layout."""
    if kind in ("numpy", "zip"):
        return read_numpy(name, data)
    if kind == "mtx":
        return read_matrix_market(name, data)
    if kind == "libsvm":
        return read_libsvm(name, data, options)
    return (read_statistical if kind in PROGRAMS else read_arrow)(name, data, kind, options)


def _text_format(name: str, text: bytes, options: ReadOptions) -> str:
    head = text[:HEAD]
    if head.lstrip().lower().startswith(b"%%matrixmarket"):
        return "mtx"
    format_of(name, head)  # Once more, since it may have had another encoding.
    return options.format or ("libsvm" if _LIBSVM_LINE.search(head) else "csv")
