"""LIBSVM text: ``label [qid:N] index:value ... [# comment]``."""

import re

import numpy as np
from scipy import sparse

from ._errors import fault, quote
from ._libsvm_parser import ParseError, parse
from ._source import line_at
from ._table import MAX_COLUMNS, ReadOptions, Table

_CAUSES = {
    "label": "the label {} is not a finite number",
    "pair": "{} is not of the form index:value",
    "value": "the value in {} is missing or not a finite number",
    "low": "{} has index 0, but indices are taken to start at 1; if they start at 0, pass --index-base 0",
    "high": f"the index in {{}} is above the limit of {MAX_COLUMNS}",
}


def read_libsvm(name: str, text: bytes, options: ReadOptions) -> Table:
    try:
        labels, values, indices, starts, unsorted = parse(text, options.index_base or 0, MAX_COLUMNS)
    except ParseError as error:
        kind, offset = error.args
        token = re.split(rb"\s", text[offset : offset + 80])[0]
        cause = _CAUSES[kind].format(quote(token))
        if kind == "label" and b":" in token:
            cause = f"the line starts with {quote(token)} and not with a label"
        elif b"," in token:
            cause += " (LIBSVM has one label a line, blanks between pairs, and decimal points)"
        raise fault(name, line_at(text, offset), cause) from None
    if not labels.size:
        raise fault(name, None, "holds no rows of data")

    base = options.index_base
    if base is None:
        base = int(indices.min(initial=1))
    indices -= base
    shape = labels.size, int(indices.max(initial=0)) + 1
    if values.size <= np.iinfo(np.int32).max:  # Or SciPy widens the indices to match.
        starts = starts.astype(np.int32)
    matrix = sparse.csr_array((values, indices, starts), shape=shape)
    if unsorted:
        matrix.sort_indices()
        rows = np.repeat(np.arange(labels.size), np.diff(starts))
        repeats = np.flatnonzero((np.diff(matrix.indices) == 0) & (np.diff(rows) == 0))
        if repeats.size:
            line = line_at(text, unsorted[rows[repeats[0]]])
            raise fault(name, line, f"index {matrix.indices[repeats[0]] + base} occurs twice")
    return Table(name, matrix, target=labels, index_base=base, first=base)
