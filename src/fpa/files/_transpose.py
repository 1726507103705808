"""Tables with a column for each sample. Their margins may name the features and the samples."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ._errors import fault, quote
from ._frames import to_table
from ._numbers import decimal_mark_of, is_missing, is_number, to_number
from ._row_names import ROW_NAME_HEADERS, is_id_name
from ._table import ReadOptions, Table, distinct_names

_CORNER = re.compile(
    r"(?i)(entrez\W?)?(gene|entrez|probe(set)?|feature|variable|name|symbol|sample|patient|subject)s?"
    r"[\W_]?(ids?|names?|symbols?)?"
)
_LEAST_IN_ORDER = 10  # Fewer numbers rise or fall by chance.
SAMPLES_PROBED = 20


def is_corner(title: str) -> bool:
    """Whether the first cell of a table is one that stands where two margins of names meet."""
    title = title.strip()
    return title.lower() in ROW_NAME_HEADERS or is_id_name(title) or bool(_CORNER.fullmatch(title))


def _numbers(cells: Sequence[str], decimal: str = ".") -> list[float]:
    return [number for cell in cells if (number := to_number(cell, decimal)) is not None]


def _in_order(numbers: list[float]) -> bool:
    signs = {np.sign(after - before) for before, after in pairwise(numbers)}
    return len(numbers) >= _LEAST_IN_ORDER and signs in ({1}, {-1})


def count_samples(titles: Sequence[str]) -> bool:
    """Whether the cells of a first row are whole numbers that rise or fall."""
    return all(title.strip().isdecimal() for title in titles) and _in_order(_numbers(titles))


def names_features(titles: Sequence[str] | None, columns: Sequence[Sequence[str]]) -> bool:
    """Whether the first of some columns holds names, though they may be numbers, as Entrez ids are."""
    if len(columns) < 2 or (titles and is_corner(titles[0])):
        return len(columns) > 1
    rows = zip(*columns, strict=True)
    rows_of_numbers = [row for row in rows if 2 * sum(map(is_number, row[1:])) >= len(row) - 1]
    cells = [row[0] for row in rows_of_numbers]
    if not cells or not all(is_number(cell) or is_missing(cell) for cell in cells):
        return True
    decimal = next(filter(None, (decimal_mark_of(cell) for row in rows_of_numbers for cell in row)), ".")
    first, *others = (_numbers(column, decimal) for column in zip(*rows_of_numbers, strict=True))
    stems = [re.sub(r"\d+", "", title) for title in titles or []]
    if len(first) < len(cells) or (stems and stems[0] in stems[1:]):
        return False
    if _in_order(first) and not any(map(_in_order, others)):
        return True
    if any(number % 1 or number < 0 for number in first) or 10 * len(set(first)) < 9 * len(first):
        return False
    if all(any(number % 1 for number in column) for column in others):
        return True
    # Among counts it takes a title that stands apart from others that are alike, or far greater numbers.
    most = max((number for column in others for number in column), default=np.inf)
    return len(stems) > 2 and (len(set(stems[1:])) < len(stems) - 1 or min(first) > most)


def tell_first_column(name: str, title: str, options: ReadOptions) -> None:
    """Of a column of numbers, where its title does not settle it."""
    if not is_corner(title):
        options.note(f"{name}: took the numbers under {quote(title)} as the names of the features")


def with_index_of(data: Any, table: Table) -> Table:
    """With the index of a pandas DataFrame as its row names, unless that only counts the rows."""
    if not hasattr(data, "iloc") or (data.index.name is None and list(data.index) == list(range(len(data)))):
        return table
    return replace(table, row_labels=to_table({"": list(map(str, data.index))}, ReadOptions()))


def transposed(table: Table, options: ReadOptions) -> Table:
    """The names of the columns become the row names."""
    if table.target is not None:
        raise fault(table.name, None, "keeps its target by rows, so it cannot be transposed")
    if sparse.issparse(table.values):
        return Table(table.name, sparse.csr_array(table.values.T), first=table.first)
    start, names = _feature_names(table, options)
    width = table.values.shape[1]
    if start == width:
        raise fault(table.name, None, "holds no samples")
    if any(words.n_text or words.are_truth_values() for j, words in table.words.items() if j >= start):
        cells = np.array([table.cells(j) for j in range(start, width)], object)
        turned = to_table(cells, options, table.name)
        turned = replace(turned, first=table.first, types={})
    else:
        turned = Table(table.name, table.values[:, start:].T, first=table.first)
    if names is not None:
        names = [name or f"column {j + 1}" for j, name in enumerate(names)]
        turned.names = distinct_names(table.name, names, options)
    if table.names and table.names[start:] != list(map(str, range(width - start))):
        turned.row_labels = to_table({"": table.names[start:]}, ReadOptions(), table.name)
    return turned


def _feature_names(table: Table, options: ReadOptions) -> tuple[int, list[str] | None]:
    """The first column that is a sample, and the names."""
    labels, width = table.row_labels, table.values.shape[1]
    if labels is not None and labels.text_rows(0).any():
        return 0, labels.cells(0)
    if table.index and (table.holds_text(table.index - 1) or width == table.index):
        return table.index, table.cells(table.index - 1)
    start = table.index  # An index of numbers may only be what a filter left.
    if table.holds_text(start):
        return start + 1, table.cells(start)
    if table.names:
        columns = [table.cells(j) for j in range(start, min(width, start + SAMPLES_PROBED))]
        title = table.names[start]
        has_index = start or labels is not None
        if is_corner(title) if has_index else names_features(table.names[:SAMPLES_PROBED], columns):
            tell_first_column(table.name, title, options)
            return start + 1, columns[0]
    if start:
        return start, table.cells(start - 1)
    return 0, None if labels is None else labels.cells(0)
