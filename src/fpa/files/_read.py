"""Reads any data file. The contents tell its format, since LIBSVM files go by any name."""

import re
from dataclasses import replace

from ._arrays import read_matrix_market, read_numpy
from ._csv import read_csv
from ._errors import fault
from ._frames import mark_missing, read_parquet, transposed
from ._libsvm import read_libsvm
from ._source import NotPlainError, Text, decompress, display_name, read_bytes, text_on_disk, to_utf8
from ._table import ReadOptions, Table

# Some rows have no pairs, so any of the first lines may show one. A time of day in a CSV file is not one.
_LIBSVM_LINE = re.compile(
    rb"""^[ \t]*+(?:
        (?:[^\s\#:;"]++[ \t]++)? (?:qid|\d++):[^\s:;]*+ [ \t]++ \d++:[^\s:;]*+(?!\S)  # Two pairs,
      | (?:[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)? | \d++(?:,\d++)++) [ \t]++  # or a label
        (?:qid|\d++):[^\s:;,]*+ [ \t]*+(?:\#|$)                                    # and one.
    )""",
    re.MULTILINE | re.VERBOSE,
)
_HEAD = 1 << 16


def read_table(path: str, options: ReadOptions) -> Table:
    name = display_name(path)
    if (text := text_on_disk(path, options)) is not None:
        notes: list[str] = []  # Held back, in case the reading starts again.
        try:
            with text.open() as file:
                start = text.tidy(file.read(_HEAD) + file.readline())
            if _text_format(start, options) == "csv":
                return mark_missing(read_csv(name, text, replace(options, note=notes.append)), options)
        except NotPlainError:
            notes.clear()
        finally:
            for note in notes:
                options.note(note)
    return parse_table(name, read_bytes(path), options)


def parse_table(name: str, data: bytes, options: ReadOptions) -> Table:
    data = decompress(name, data)
    if data.startswith((b"\x93NUMPY", b"PK\3\4")):
        table = read_numpy(name, data)
    elif data.startswith(b"PAR1\x15"):
        table = read_parquet(name, data, options)
    else:
        data = to_utf8(name, data, options)
        if not data or data.isspace():
            raise fault(name, None, "is empty")
        kind = _text_format(data, options)
        if kind == "json":
            raise fault(name, None, "is JSON, and not a data file")
        if kind == "csv":
            return mark_missing(read_csv(name, Text.of(data), options), options)
        table = read_matrix_market(name, data) if kind == "mtx" else read_libsvm(name, data, options)
    return mark_missing(transposed(table, options) if options.transpose else table, options)


def _text_format(text: bytes, options: ReadOptions) -> str:
    head = text[:_HEAD]
    if head.lstrip().lower().startswith(b"%%matrixmarket"):
        return "mtx"
    if head.lstrip().startswith(b"{"):
        return "json"
    return options.format or ("libsvm" if _LIBSVM_LINE.search(head) else "csv")
