"""Columns that name or count the rows, and say nothing about them."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._errors import fault, quote, quote_some
from ._numbers import split_amount
from ._table import ReadOptions, Table
from ._words import clean_name

ROW_NAME_HEADERS = frozenset({"", "#", "unnamed: 0", "id", "index", "row", "rownames", "row.names"})
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])([pfiu]|uu|gu)?id$|^id[\W_]|^row[\W_]?(names?|num(ber)?|no)?$"
    r"|^unnamed: \d|^index$)|[a-z]I[Dd]$"
)
_COUNTER_NAME = re.compile(r"(?i)(order|obs|observation|seq|serial|n[or]|number|#)\W?")
_LEAST_ROWS = 20  # With fewer, distinct whole numbers are met by chance.
_LONG_ID = 10_000


def names_rows(table: Table, column: int) -> bool:
    """Whether a leading column is one of row names."""
    if column < table.index:
        return True
    header = "" if column in table.unnamed else table.names[column].lower() if table.names else None
    rows = table.values.shape[0]
    if table.holds_text(column):
        words = table.words[column]
        if header in ROW_NAME_HEADERS:
            return True
        return rows > 2 and words.counts.max() == 1 and not are_amounts(words.some_text(200))
    if header not in ROW_NAME_HEADERS:
        return False
    numbers = table.numbers(column)
    if not header and are_row_numbers(numbers):
        return True
    present = ~np.isnan(numbers) | table.text_rows(column)
    if not _are_whole(numbers[~np.isnan(numbers)]) or 2 * present.sum() <= rows:
        return False
    if not header:
        return True
    if column in table.words:
        return (
            len({cell for cell, there in zip(table.cells(column), present, strict=True) if there})
            == present.sum()
        )
    return len(np.unique(numbers[present])) == present.sum()


def are_row_numbers(numbers: NDArray[np.float64]) -> bool:
    """As R names the rows of a subset: by distinct numbers, and a second copy of row 3 as 3.1."""
    whole = numbers[numbers == np.floor(numbers)]
    return bool(np.isin(np.floor(numbers), whole[whole >= 1]).all()) and len(np.unique(whole)) == len(whole)


def are_amounts(texts: list[str]) -> bool:
    """Whether the texts are numbers with a unit, such as 5 kg or $12."""
    amounts = [split_amount(text) for text in texts]
    units = {amount[1] for amount in amounts if amount}
    return 2 * sum(map(bool, amounts)) > len(amounts) and len(units) <= 3


def take_row_names(table: Table, options: ReadOptions, keep: Collection[str] = ()) -> Table:
    """The table without its leading columns of row names, unless `keep` names them."""
    width, count = table.values.shape[1], 0
    if sparse.issparse(table.values):
        return table
    while count < width - 1 and not (table.names and table.names[count] in keep) and names_rows(table, count):
        if count not in table.unnamed:
            options.note(f"{table.name}: took {table.title(count)} as row names")
        count += 1
    if not count:
        return table
    rest = replace(table.part(list(range(count, width))), row_labels=table.part(list(range(count))))
    if rest.names:
        rest.names = [f"column {j + 1}" if j in rest.unnamed else name for j, name in enumerate(rest.names)]
    return rest


def _are_whole(numbers: NDArray[np.float64]) -> bool:
    return all(np.array_equal(part, part.round()) for part in (numbers[:100], numbers))


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.search(name))


def id_kind(table: Table, column: int) -> str | None:
    """ "a counter" or "an id", if a column of numbers looks like one."""
    name = table.column_name(column)
    named, leading = is_id_name(name), column == 0 or (column == 1 and is_id_name(table.column_name(0)))
    top = table.values[:3, column].tolist()
    if not (named or leading or top in ([0, 1, 2], [1, 2, 3])):
        return None
    numbers = table.numbers(column)
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) < 3 or not np.isfinite(numbers).all() or not _are_whole(numbers):
        return None
    distinct, steps, many = np.unique(numbers), np.diff(numbers), len(numbers) >= _LEAST_ROWS
    if (
        numbers[0] in (0, 1)
        and np.all(steps == 1)
        and (leading or many or named or _COUNTER_NAME.fullmatch(name))
    ):
        return "a counter"
    if named and 2 * len(distinct) > len(numbers):
        return "an id"
    if not (leading and many):
        return None
    # A counter, after its rows were shuffled or some were left out.
    if len(distinct) == len(numbers) and 0 <= distinct[0] <= 5 and np.median(np.diff(distinct)) == 1:
        return "a counter"
    nameless = name.isdecimal() or column in table.unnamed
    if nameless and len(distinct) >= 0.9 * len(numbers) and np.median(numbers) >= _LONG_ID:
        beside = table.numbers(table.values.shape[1] // 2)
        alike = _are_whole(beside) and np.median(beside) >= _LONG_ID / 10
        return None if alike or np.mean(numbers % 10 == 0) > 0.5 else "an id"
    return None


def match_rows(
    table: Table, names: list[str] | None, other: str, note: Callable[[str], None]
) -> NDArray[np.intp]:
    """For each row of the table, that of another file, whose row names are `names`."""
    own, in_order = table.row_names, np.arange(table.values.shape[0])
    if own is None and names is not None:
        note(f"{other}: matched by position, since {table.name} has no row names")
    if own is None or names is None or own == names:
        return in_order
    if not set(own) <= set(names):  # Then blanks and the forms of accents do not count.
        own, names = list(map(clean_name, own)), list(map(clean_name, names))
    places = {name: i for i, name in enumerate(names)}
    if places.keys().isdisjoint(own):
        note(f"{other}: matched by position, since its row names are not those of {table.name}")
        return in_order
    if len(places) < len(names):
        twice = next(name for i, name in enumerate(names) if places[name] != i)
        raise fault(other, None, f"names the row {quote(twice)} twice, so its rows cannot be matched by name")
    if lacking := [name for name in own if name not in places]:
        raise fault(other, None, f"lacks rows that {table.name} has: {quote_some(lacking)}")
    note(f"{other}: matched to {table.name} by row name")
    return np.array([places[name] for name in own])
