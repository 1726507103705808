"""What every reader takes and returns, and the limits that all of them keep."""

import difflib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._errors import fault, quote
from ._numbers import is_number, number_text
from ._words import Words

# The widest file of the LIBSVM collection, kdd2012, has 55 million columns.
MAX_COLUMNS = 100_000_000
# A sparse header can declare rows for free, and each costs memory.
MAX_EMPTY_ROWS = 1_000_000


@dataclass(frozen=True)
class ReadOptions:
    """The user's word on what a file leaves open. None means: detect it."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None  # The line that holds the names; 0 for none.
    index_base: int | None = None
    sheet: str | int | None = None  # Of a workbook: its name, or its number from 1.
    dates: str | None = None  # "dmy", "mdy" or "ymd".
    codes: bool = False  # Whether value labels are passed over.
    # For prediction: the model's levels, by the column's name in lower case. They tell where labels are due.
    levels: Mapping[str, Collection[str]] | None = None
    note: Callable[[str], None] = lambda _: None  # Told of each guess, and of all that is skipped.
    transpose: bool = False
    missing: Collection[str] = ()  # Further spellings of a missing value.
    as_typed: Collection[str] = ()  # Columns, by name or number, whose numbers must keep their spelling.
    every_row: bool = False  # For prediction: keep empty rows, and any that may be data.


@dataclass
class Table:
    """The columns of one file. A column that cannot be used is an error only for whoever uses it."""

    name: str
    values: Any  # A two-dimensional array, or a CSR array. NaN where a cell is no number.
    names: list[str] | None = None
    words: dict[int, Words] = field(default_factory=dict)  # For each column that has some.
    target: NDArray[Any] | None = None  # Where the format keeps it apart from the columns.
    groups: NDArray[Any] | None = None
    index_base: int | None = None  # LIBSVM only.
    first: int = 1  # The number of the first column.
    lines: NDArray[np.int64] | None = None  # On which each row starts, in a text file.
    decimal: str = "."
    categorical: set[int] = field(default_factory=set)  # By the type that the source gives them.
    orders: dict[int, "Table"] = field(default_factory=dict)  # An ordered type's levels, as one column.
    unnamed: set[int] = field(default_factory=set)  # Their cell of the header is empty.
    # Of the columns that the source holds as str, bool or complex; list stands for any nested type.
    types: dict[int, type] = field(default_factory=dict)
    missing: Collection[str] = ()  # The marks of a gap that the user gave.
    places: NDArray[np.intp] | None = None  # Of the rows in the source, once some have been taken.
    row_labels: "Table | None" = None  # The columns that were taken out as row names.
    index: int = 0  # The leading columns that the source declares to be row names.
    date_order: str | None = None  # ReadOptions.dates.
    labels: Any = None  # Of the rows as they were given: a pandas index, or the ids of people.

    def column_name(self, column: int) -> str:
        """The name in the header, or else the number by which the format knows the column."""
        return self.names[column] if self.names else str(column + self.first)

    def title(self, column: int) -> str:
        named = self.names and column not in self.unnamed
        return f"column {quote(self.column_name(column)) if named else column + self.first}"

    def place(self, row: int, column: int) -> str:
        line = (
            f"row {(row if self.places is None else self.places[row]) + 1}"
            if self.lines is None
            else f"line {self.lines[row]}"
        )
        return f"{self.name}, {line}, {self.title(column)}"

    def numbers(self, column: int) -> NDArray[np.float64]:
        if sparse.issparse(self.values):
            return np.asarray(take_columns(self.values, np.array([column])).toarray().ravel(), np.float64)
        return self.values[:, column].astype(np.float64)

    def cell(self, row: int, column: int) -> str:
        words = self.words.get(column)
        if words is not None and words.codes[row]:
            return words.texts[words.codes[row]]
        return number_text(float(self.values[row, column]))

    def cells(self, column: int) -> list[str]:
        """A column as text: as it was typed, if it holds text or was asked for so."""
        numbers, words = self.numbers(column).tolist(), self.words.get(column)
        if words is None:
            return list(map(number_text, numbers))
        pairs = zip(words.codes.tolist(), numbers, strict=True)
        texts = words.texts.all
        return [texts[code] if code else number_text(number) for code, number in pairs]

    def typed_cells(self, column: int) -> list[str]:
        """As `cells`, but with their blanks and accents untouched."""
        cells, words = self.cells(column), self.words.get(column)
        if words is None:
            return cells
        pairs = zip(words.codes.tolist(), cells, strict=True)
        return [words.texts.typed(code) if code else cell for code, cell in pairs]

    def text_rows(self, column: int) -> NDArray[np.bool_]:
        """Where a cell is neither a number nor missing."""
        words = self.words.get(column)
        return np.zeros(self.values.shape[0], bool) if words is None else words.is_text[words.codes]

    def gaps(self, column: int) -> NDArray[np.bool_]:
        return np.isnan(self.numbers(column)) & ~self.text_rows(column)

    def holds_text(self, column: int) -> bool:
        """Whether most of the cells that are there are text."""
        count = self.words[column].n_text if column in self.words else 0
        if count == 0 or 2 * count > self.values.shape[0]:
            return count > 0
        return bool(count > np.count_nonzero(np.isfinite(self.values[:, column])))

    @cached_property
    def row_names(self) -> list[str] | None:
        labels = self.row_labels
        return None if labels is None else labels.typed_cells(labels.values.shape[1] - 1)

    @cached_property
    def faults(self) -> dict[int, str]:
        """Why a column is not a column of finite numbers."""
        if sparse.issparse(self.values):
            bad = np.flatnonzero(~np.isfinite(self.values.data))
            columns, firsts = np.unique(self.values.indices[bad], return_index=True)
            rows = np.searchsorted(self.values.indptr, bad[firsts], side="right") - 1
        else:
            finite = np.isfinite(self.values)
            columns = np.flatnonzero(~finite.all(axis=0))
            rows = finite[:, columns].argmin(axis=0)
        return {j: self.fault_at(i, j) for i, j in zip(rows.tolist(), columns.tolist(), strict=True)}

    def fault_at(self, row: int, column: int) -> str:
        """Why the cell is no finite number."""
        cell = self.cell(row, column)
        if self.lines is None and column not in self.words:
            cause = f"the value is {self.values[row, column]}"
        elif column not in self.words or not self.words[column].is_text[self.words[column].codes[row]]:
            cause = "the value is missing" + (f" ({quote(cell)})" if cell else "")
        elif is_number(cell):
            mark = "point" if self.decimal == "." else "comma"
            cause = f"{quote(cell)} does not fit the file's decimal {mark}"
        else:
            cause = f"{quote(cell)} is not a finite number"
        return f"{self.place(row, column)}: {cause}"

    def find_column(self, text: str) -> int:
        """By name, or else by number."""
        names, width, first = self.names or [], self.values.shape[1], self.first
        if text in names:
            return names.index(text)
        if text.isdecimal() and len(text) < 20 and 0 <= int(text) - first < width:
            return int(text) - first
        if self.row_labels is not None and text in (self.row_labels.names or []):
            raise fault(self.name, None, f"column {quote(text)} holds the row names")
        if len(alike := [name for name in names if name.casefold() == text.casefold()]) == 1:
            return names.index(alike[0])
        if not names or text.isdecimal():
            known = f"its columns are numbered from {first} to {first + width - 1}"
        elif close := alike or difflib.get_close_matches(text, names):
            known = f"did you mean {' or '.join(map(quote, close))}?"
        else:
            known = f"its columns are {', '.join(map(quote, names[:12]))}{', ...' if width > 12 else ''}"
        raise fault(self.name, None, f"has no column {quote(text)}; {known}")

    def find_columns(self, texts: Iterable[str]) -> list[int]:
        """Each text is one column, or several with commas between. Row names are passed over."""
        names = self.names or []
        gone = set(self.row_labels.names or []) - set(names) if self.row_labels else set()
        parts = (part for text in texts for part in ([text] if text in names else text.split(",")))
        return [self.find_column(p if p in names else p.strip()) for p in parts if p.strip() not in gone]

    def part(self, columns: list[int]) -> "Table":
        """Some columns, in ascending order. A run of dense neighbours is not copied."""
        run = columns[-1] - columns[0] + 1 == len(columns)
        places = {column: i for i, column in enumerate(columns)}
        return replace(
            self,
            values=self.values[:, columns[0] : columns[-1] + 1] if run else self.values[:, columns],
            names=self.names and [self.names[j] for j in columns],
            words={places[j]: words for j, words in self.words.items() if j in places},
            categorical={places[j] for j in self.categorical if j in places},
            orders={places[j]: order for j, order in self.orders.items() if j in places},
            types={places[j]: kind for j, kind in self.types.items() if j in places},
            unnamed={places[j] for j in self.unnamed if j in places},
            index=sum(j < self.index for j in columns),
        )

    def empty_rows(self) -> NDArray[np.bool_]:
        empty = np.isnan(self.values[:, 0])
        rows = np.flatnonzero(empty)
        empty[rows] = np.isnan(self.values[rows]).all(axis=1)
        for words in self.words.values():
            empty &= words.codes == 0
        return np.asarray(empty)

    def with_empty_row(self) -> "Table":
        """At the end of a dense table."""
        return replace(
            self,
            values=np.vstack([self.values, np.full(self.values.shape[1], np.nan)]),
            words={
                j: replace(words, codes=np.append(words.codes, np.int32(0)))
                for j, words in self.words.items()
            },
            lines=None if self.lines is None else np.append(self.lines, 0),
            places=None if self.places is None else np.append(self.places, 0),
        )

    def take_rows(self, rows: NDArray[np.intp] | slice) -> "Table":
        return replace(
            self,
            values=self.values[rows],
            words={j: words.take(rows) for j, words in self.words.items()},
            target=None if self.target is None else self.target[rows],
            lines=None if self.lines is None else self.lines[rows],
            places=None
            if self.lines is not None
            else np.arange(self.values.shape[0])[rows]
            if self.places is None
            else self.places[rows],
            row_labels=self.row_labels and self.row_labels.take_rows(rows),
        )


def take_columns(values: Any, columns: NDArray[np.intp]) -> Any:
    """values[:, columns] for ascending columns, at a cost that does not grow with the columns left out."""
    if len(columns) == values.shape[1]:
        return values
    if not sparse.issparse(values):
        return values.take(columns, axis=1) if values.flags.c_contiguous else values[:, columns]
    entries = values.tocoo()
    kept = np.isin(entries.col, columns, kind="sort" if values.shape[1] > values.nnz else None)
    places = entries.row[kept], np.searchsorted(columns, entries.col[kept]).astype(entries.col.dtype)
    return sparse.csr_array((entries.data[kept], places), shape=(values.shape[0], len(columns)))


def columns_in_use(values: Any, excluded: Collection[int]) -> NDArray[np.intp]:
    """All other columns; but a few entries with huge indices must not cost memory for all between them."""
    if not sparse.issparse(values) or values.shape[1] <= max(values.nnz, len(excluded) + 1):
        columns = np.arange(values.shape[1])
    else:
        columns = np.union1d(values.indices, np.arange(len(excluded) + 1))  # At least one is then left.
    return np.setdiff1d(columns, np.array(list(excluded), np.intp), assume_unique=True)


def distinct_names(name: str, names: list[str], options: ReadOptions) -> list[str]:
    """A repeated name gets .1, .2, ... as in R and pandas."""
    taken, distinct = set(names), []
    suffixes: dict[str, int] = {}
    for given in names:
        new = given
        while given in suffixes and new in taken:
            suffixes[given] += 1
            new = f"{given}.{suffixes[given]}"
        suffixes.setdefault(given, 0)
        taken.add(new)
        distinct.append(new)
    if repeated := [given for given, suffix in suffixes.items() if suffix]:
        options.note(f"{name}: the header repeats {quote(repeated[0])}; repeats get the endings .1, .2, ...")
    return distinct


def check_shape(name: str, line: int | None, shape: tuple[int, ...], entries: int) -> None:
    """Refuse a declared shape before anything is allocated for it."""
    rows, columns = shape
    if rows < 1 or columns < 1:
        raise fault(name, line, f"the matrix is empty: {rows} x {columns}")
    if columns > MAX_COLUMNS:
        raise fault(name, line, f"{columns} columns are above the limit of {MAX_COLUMNS}")
    if rows > entries + MAX_EMPTY_ROWS:
        raise fault(
            name,
            line,
            f"{rows} rows for {entries} entries are above the limit of {MAX_EMPTY_ROWS} empty rows",
        )
