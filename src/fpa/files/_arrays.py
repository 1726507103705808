"""NumPy's .npy and .npz, and Matrix Market, through NumPy's and SciPy's readers."""

import inspect
import io
import re
import tokenize
import warnings
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.io import mminfo, mmread

from ._errors import InputError, fault, quote
from ._source import ARCHIVE_ERRORS, check_expansion, line_at
from ._table import Table, check_shape
from ._words import Vocabulary, Words

# NumPy parses an array's header as Python source, and allocates what the header declares.
_NUMPY_ERRORS = (*ARCHIVE_ERRORS, SyntaxError, tokenize.TokenError, TypeError, OverflowError, MemoryError)
_SPARSE_KEYS = {"data", "shape"}
# SciPy 1.18 warns unless it is told which sparse class to return.
_AS_ARRAY = {"spmatrix": False} if "spmatrix" in inspect.signature(mmread).parameters else {}


def read_numpy(name: str, data: bytes) -> Table:
    arrays = _load(name, data)
    target = next((arrays.pop(key) for key in ("y", "b") if key in arrays), None)
    groups = arrays.pop("groups", None)
    key = next((key for key in ("X", "A") if key in arrays), None)
    if key is not None:
        table = _dense_table(name, arrays[key])
    elif arrays.keys() >= _SPARSE_KEYS:
        table = _sparse_table(name, _assemble(name, arrays, target))
    elif len(arrays) == 1:
        table = _dense_table(name, *arrays.values())
    else:
        found = ", ".join(map(quote, list(arrays)[:10])) or "no other array"
        raise fault(
            name, None, f"expected a matrix named X or A, or that of scipy.sparse.save_npz; found {found}"
        )
    rows, columns = table.values.shape
    if target is not None and target.ndim == 2 and target.shape[0] == rows and target.shape[1] > 1:
        table.target = np.column_stack([_vector(name, "the target", column, rows) for column in target.T])
    elif target is not None and target.size:
        table.target = _vector(name, "the target", target, rows)
    table.groups = None if groups is None else _vector(name, "groups", groups, columns)
    return table


def _load(name: str, data: bytes) -> dict[str, NDArray[Any]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = np.load(io.BytesIO(data), allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return {"X": loaded}
            members: list[zipfile.ZipInfo] = loaded.zip.infolist()
            check_expansion(name, len(data), sum(member.file_size for member in members))
            return {key: np.asarray(loaded[key]) for key in loaded.files}
    except InputError:
        raise
    except _NUMPY_ERRORS as error:
        if "pickle" in str(error):
            raise fault(
                name, None, "holds Python objects, which are never loaded; save plain arrays"
            ) from None
        raise fault(name, None, f"is not a whole NumPy file ({error})") from None


def _assemble(name: str, arrays: dict[str, NDArray[Any]], target: NDArray[Any] | None) -> Any:
    """The matrix of scipy.sparse.save_npz. Without its key "format", the length of indptr tells."""
    shape, values = arrays["shape"], arrays["data"]
    if shape.shape != (2,) or shape.dtype.kind not in "iu":
        raise fault(name, None, "the array named shape must hold two whole numbers")
    rows, columns = shape.tolist()
    check_shape(name, None, (rows, columns), values.size + (0 if target is None else target.size))
    values = _real(name, values)
    if any(arrays[key].dtype.kind not in "iu" for key in arrays.keys() & {"indices", "indptr", "row", "col"}):
        raise fault(name, None, "the indices of the sparse matrix must be whole numbers")
    try:
        if "format" in arrays:
            layout = str(arrays["format"].astype(str))
        elif rows == columns:
            raise ValueError("it is square, and no array named format says whether it is csr or csc")
        else:
            layout = "csr" if arrays["indptr"].size == rows + 1 else "csc"
        if layout == "coo":
            return sparse.coo_array((values, (arrays["row"], arrays["col"])), shape=(rows, columns))
        if layout not in ("csr", "csc"):
            raise ValueError(f"its format is {quote(layout)}, and not csr, csc or coo")
        if np.any(arrays["indptr"][1:] < arrays["indptr"][:-1]):
            raise ValueError("indptr must not decrease")
        build = sparse.csr_array if layout == "csr" else sparse.csc_array
        matrix = build((values, arrays["indices"], arrays["indptr"]), shape=(rows, columns))
        matrix.check_format(full_check=True)
    except KeyError as error:
        raise fault(name, None, f"the sparse matrix lacks the array named {error}") from None
    except (ValueError, TypeError, IndexError) as error:
        raise fault(name, None, f"the sparse matrix is not valid: {error}") from None
    return matrix


def _real(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind not in "biuf":
        raise fault(name, None, f"holds values of type {values.dtype}, and not real numbers")
    with np.errstate(over="ignore", invalid="ignore"):
        return values if values.dtype == np.float32 else values.astype(np.float64, copy=False)


def _vector(name: str, what: str, values: NDArray[Any], size: int) -> NDArray[Any]:
    if values.shape not in ((size,), (size, 1), (1, size)):
        raise fault(name, None, f"{what} has shape {values.shape}, but the matrix needs {size} values")
    if values.dtype.kind in "US":
        return (
            values.ravel() if values.dtype.kind == "U" else np.char.decode(values.ravel(), "utf-8", "replace")
        )
    values = _real(name, values.ravel()).astype(np.float64)
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise fault(name, None, f"value {bad[0] + 1} of {what} is {values[bad[0]]}")
    return values


def _dense_table(name: str, values: NDArray[Any]) -> Table:
    if values.ndim not in (1, 2):
        raise fault(name, None, f"the array has shape {values.shape}, and is not a matrix")
    if values.ndim == 1:
        values = values[:, None]
    check_shape(name, None, values.shape, values.size)
    if values.dtype.kind == "U" and values.shape[1] == 1:
        texts, codes = np.unique(values[:, 0], return_inverse=True)
        words = Words(
            Vocabulary.of(["", *texts.tolist()]), codes.astype(np.int32) + 1, np.arange(len(texts) + 1) > 0
        )
        return Table(name, np.full(values.shape, np.nan), words={0: words})
    return Table(name, _real(name, values))


def _sparse_table(name: str, matrix: Any) -> Table:
    table = Table(name, sparse.csr_array(matrix))
    table.values.sum_duplicates()
    return table


def read_matrix_market(name: str, text: bytes) -> Table:
    skipped = line_at(text, len(text) - len(text.lstrip())) - 1
    text = text.strip() + b"\n"
    size_line = re.search(rb"^[ \t]*[^%\s].*", text, re.MULTILINE)
    if size_line is None:
        raise fault(name, None, "has no line with the matrix's size")
    line = skipped + line_at(text, size_line.start())
    try:
        rows, columns, entries, layout, kind, symmetry = mminfo(io.BytesIO(text))
        if layout == "array":
            entries = rows * columns
        check_shape(name, line, (rows, columns), entries)
        if kind == "complex":
            raise fault(name, None, "holds complex numbers")
        if symmetry != "general" and rows != columns:
            raise fault(name, line, f"a {symmetry} matrix cannot be {rows} x {columns}")
        if entries > 2 * len(text):
            raise fault(name, line, f"declares {entries} entries, more than the file can hold")
        _check_entries(name, text, size_line.end(), skipped, layout, kind)
        if layout == "array":
            _check_count(name, line, text[size_line.end() :], rows, columns, symmetry)
        # SciPy takes no plus sign. It reads the entries as they are listed, and `_mirrored` checks them.
        text = re.sub(rb"\+(?<=\s\+)", b"", text)
        if layout == "coordinate":
            text = re.sub(rb"\A((?:\S+[ \t]+){4})\S+", rb"\1general", text)
        matrix = mmread(io.BytesIO(text), **_AS_ARRAY)
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError, TypeError, IndexError) as error:
        raise fault(name, None, f"is not valid Matrix Market: {error}") from None
    if sparse.issparse(matrix):
        return _sparse_table(name, _mirrored(name, matrix.astype(np.float64), symmetry))
    return _dense_table(name, matrix)


def _check_count(name: str, line: int, body: bytes, rows: int, columns: int, symmetry: str) -> None:
    """SciPy fills a symmetric array that is cut short with zeros."""
    diagonal = 0 if symmetry == "skew-symmetric" else rows
    wanted = rows * columns if symmetry == "general" else rows * (rows - 1) // 2 + diagonal
    if (found := sum(1 for _ in re.finditer(rb"\S+", body))) != wanted:
        cause = f"a {symmetry} {rows} x {columns} array has {wanted} values, but the file holds {found}"
        raise fault(name, line, f"is not valid Matrix Market: {cause}")


def _mirrored(name: str, listed: Any, symmetry: str) -> Any:
    """The whole of a symmetric matrix, of which the file must list each pair once."""
    if symmetry == "general":
        return listed
    listed = sparse.coo_array(listed)
    row, column, size = listed.row.astype(np.int64), listed.col.astype(np.int64), listed.shape[0]
    both = np.intersect1d((row * size + column)[row > column], (column * size + row)[row < column])
    if both.size:
        i, j = (k + 1 for k in divmod(int(both[0]), size))
        cause = (
            f"is {symmetry}, but lists both ({i}, {j}) and ({j}, {i}); list one triangle, or call it general"
        )
        raise fault(name, None, cause)
    skew, off = symmetry == "skew-symmetric", row != column
    if skew and listed.data[~off].any():
        raise fault(name, None, "is skew-symmetric, but has an entry on its diagonal")
    values = np.concatenate([listed.data, listed.data[off] * (-1 if skew else 1)])
    places = np.concatenate([listed.row, listed.col[off]]), np.concatenate([listed.col, listed.row[off]])
    return sparse.coo_array((values, places), shape=listed.shape)


def _check_entries(name: str, text: bytes, start: int, skipped: int, layout: str, kind: str) -> None:
    """SciPy stops reading a number at the first odd character, so that 1,5 or 1.5D3 would pass as another."""
    number = rb"[-+]?\d++" if "integer" in kind else rb"[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+"
    fields = [rb"\d++"] * (2 if layout == "coordinate" else 0) + ([] if kind == "pattern" else [number])
    entry = rb"[ \t]*+(?:" + rb"[ \t]++".join(fields) + rb"[ \t]*+)?\n"
    if bad := re.compile(rb"\n(?!" + entry + rb")(.+)").search(text, start):
        cause = f"{quote(bad[1])} is not an entry of a finite {kind} {layout} matrix"
        raise fault(name, skipped + line_at(text, bad.start(1)), cause)
