"""Parquet and Feather, through pyarrow."""

import io
from dataclasses import replace
from typing import Any

import numpy as np

from ._errors import fault
from ._frames import to_table
from ._libraries import faults_of_library, library_for
from ._row_names import names_rows
from ._table import ReadOptions, Table


def read_arrow(name: str, data: bytes, kind: str, options: ReadOptions) -> Table:
    """`kind` is Parquet, Feather, or Arrow for its stream format."""
    what = f"{kind} file"
    arrow = library_for(name, what, "pyarrow", "parquet")
    with faults_of_library(name, what):
        if kind == "Parquet":
            parquet = library_for(name, what, "pyarrow.parquet", "parquet")
            columns = parquet.ParquetFile(io.BytesIO(data)).read(use_threads=False)
        elif data.startswith(b"FEA1"):
            columns = library_for(name, what, "pyarrow.feather", "parquet").read_table(io.BytesIO(data))
        else:
            columns = (arrow.ipc.open_file if kind == "Feather" else arrow.ipc.open_stream)(data).read_all()
        columns.validate(full=True)
        return from_arrow(name, _with_categories(arrow, columns), options)


def _with_categories(arrow: Any, columns: Any) -> Any:
    """Parquet keeps a categorical of numbers as plain numbers, and only the notes of pandas tell."""
    notes = (columns.schema.pandas_metadata or {}).get("columns", [])
    categorical = {note.get("field_name") for note in notes if note.get("pandas_type") == "categorical"}
    for j, field in enumerate(columns.schema):
        if field.name in categorical and arrow.types.is_primitive(field.type):
            columns = columns.set_column(j, field.name, columns.column(j).dictionary_encode())
    return columns


def from_arrow(name: str, columns: Any, options: ReadOptions) -> Table:
    """An index that pandas saved is the row names."""
    if not columns.num_rows:
        raise fault(name, None, "holds no rows of data")
    index = (columns.schema.pandas_metadata or {}).get("index_columns", [])
    titles = columns.column_names
    first = [titles.index(key) for key in index if isinstance(key, str) and key in titles]
    order = [*first, *(j for j in range(len(titles)) if j not in first)]
    titles = ["" if titles[j].startswith("__index_level_") else titles[j] for j in order]
    table = to_table(columns.select(order).rename_columns(titles), options, name)
    table = replace(table, first=1, index=len(first))
    for span in (key for key in index if isinstance(key, dict)):  # Only its ends are saved.
        rows = range(span["start"], span["stop"], span["step"])
        is_telling = len(rows) == columns.num_rows and (span["name"] or rows != range(len(rows)))
        if is_telling and not names_rows(table, 0):
            table.row_labels = to_table({span["name"] or "": np.array(rows)}, ReadOptions(), name)
    return table
