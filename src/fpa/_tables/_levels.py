"""A column's cells as levels. A level is the user's value.

A column holds numbers if reading it so loses nothing. Then `1` and `1.0` are one level. Any other column
holds text, and each text is a level: `042` is not `0042`. A later table's cell is the level that has its
text, or else the one level that has its value.
"""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from math import isnan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpa.files._model import Column
from fpa.files._numbers import MISSING_AMONG_NUMBERS, is_missing, number_text, to_number
from fpa.files._table import Table
from fpa.files._words import clean_name

GAP = ""  # The level of the gaps.
UNSEEN = -1
_PADDED = re.compile(r"0\d[\d.]*")
_INTERVAL = re.compile(r"([(\[]) ?([^,]+), ?([^,]+)([)\]])")
_LONG = 15  # float64 may change a whole number with more digits.
_TRUTH = {"true": "1", "false": "0"}


class _Cell(NamedTuple):
    """One of a column's distinct cells."""

    text: str
    number: float  # NaN for text and gaps.
    is_text: bool
    is_mark: bool  # Such as NA: a gap, or else a level.
    row: int  # The first that holds it.

    @property
    def by_value(self) -> str:
        """The level, where a number has one spelling and so has a gap."""
        text = clean_name(self.text)
        if text.lower() in _TRUTH:
            return text.lower()
        if not isnan(self.number):
            return (
                text if text.removeprefix("-").isdecimal() and len(text) > _LONG else number_text(self.number)
            )
        return text if self.is_text or (self.is_mark and text.lower() in MISSING_AMONG_NUMBERS) else GAP


@dataclass(frozen=True)
class Levels:
    names: list[str]  # Sorted.
    codes: NDArray[np.intp]  # Each row's place in `names`.
    are_text: bool  # Else they spell numbers or truth values.
    marks: list[str]  # The names that elsewhere mark a gap.

    @property
    def gaps(self) -> NDArray[np.bool_]:
        return np.asarray((self.codes == 0) & (self.names[0] == GAP))

    def rule(self, column: int, name: str) -> Column:
        """How to find them again."""
        shares = dict(zip(self.names, (np.bincount(self.codes) / len(self.codes)).tolist(), strict=True))
        kind = "text" if self.are_text and not are_told_by_value(shares) else "category"
        return Column(column, name, kind, levels=shares)


def _distinct_cells(table: Table, column: int) -> tuple[list[_Cell], NDArray[np.intp]]:
    """And each row's place among them."""
    numbers, words = table.numbers(column), table.words.get(column)
    codes = np.zeros(len(numbers), np.intp) if words is None else words.codes.astype(np.intp)
    plain = codes == 0
    codes[plain] = -1 - np.unique(numbers[plain], return_inverse=True)[1]
    distinct, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
    is_typed, cells = table.types.get(column) is str, []
    for code, row, number in zip(distinct.tolist(), firsts.tolist(), numbers[firsts].tolist(), strict=True):
        if words is None or code < 0:
            cells.append(_Cell(number_text(number), number, False, False, row))
            continue
        text, is_text = words.texts[code], bool(words.is_text[code])
        is_mark = not is_text and text != GAP and is_missing(text) and text not in table.missing
        cells.append(_Cell(words.texts.typed(code) if is_typed else text, number, is_text, is_mark, row))
    return cells, places


def _whole(text: str) -> str:
    return re.sub(r"[.,]0*$", "", text.strip())


def _lost_as_number(cells: list[_Cell], is_typed: bool) -> _Cell | None:
    """One with a leading zero, or that spells another's number. In a file, 1 and 1.0 are just a number."""
    seen: dict[str, _Cell] = {}
    for cell in (cell for cell in cells if not isnan(cell.number)):
        if _PADDED.fullmatch(cell.text):
            return cell
        other = seen.setdefault(cell.by_value, cell)
        is_padded = not is_typed and cell.number % 1 == 0 and _whole(other.text) == _whole(cell.text)
        if other.text != cell.text and not is_padded:
            return max(cell, other, key=lambda each: len(each.text))
    return None


def row_of_code(table: Table, column: int, most_spellings: int) -> int | None:
    """A row which shows that a column of numerals holds codes.

    Measurements may be padded or spelt in two ways too, but they have fractions, and many values.
    """
    words, is_typed = table.words.get(column), table.types.get(column) is str
    if words is None:
        return None
    padded = words.texts.padded()
    if padded and (rows := np.flatnonzero(np.isin(words.codes, padded) & ~table.gaps(column))).size:
        return int(rows[0])
    if not (is_typed or words.n_text) or np.count_nonzero(words.counts) > most_spellings:
        return None
    cell = _lost_as_number(_distinct_cells(table, column)[0], is_typed)
    return None if cell is None else cell.row


def _holds_text(table: Table, column: int, cells: list[_Cell]) -> bool:
    is_typed = table.types.get(column) is str
    if (is_typed and column in table.categorical) or any(cell.is_text for cell in cells):
        return True
    return _lost_as_number(cells, is_typed) is not None


def _marks_are_levels(table: Table, column: int, cells: list[_Cell], declared: bool) -> bool:
    """Among words, NA may be a place or an answer. It is, if the source has another way to mark a gap."""
    is_typed = table.types.get(column) is str
    if is_typed and column in table.categorical:
        return True
    if not any(cell.is_text for cell in cells) and not all(isnan(cell.number) for cell in cells):
        return False
    words = {cell.text.lower() for cell in cells if cell.is_mark and cell.text.isalpha()}
    return is_typed or declared or len(words - {"nan"}) > 1


def read_levels(table: Table, column: int, declared: bool = False) -> Levels:
    """`declared` is the user's word that the column holds levels."""
    if column not in table.words:  # Plain numbers, of which there may be very many.
        numbers, places = np.unique(table.numbers(column), return_inverse=True)
        return Levels(*_sorted(list(map(number_text, numbers.tolist())), places), False, [])
    cells, places = _distinct_cells(table, column)
    are_text, with_marks = (
        _holds_text(table, column, cells),
        _marks_are_levels(table, column, cells, declared),
    )
    is_typed = table.types.get(column) is str

    def level(cell: _Cell) -> str:
        if cell.is_mark and with_marks:
            return cell.text
        is_there = cell.is_text or not isnan(cell.number)
        return (
            cell.text
            if are_text and is_there and (is_typed or cell.by_value not in _TRUTH)
            else cell.by_value
        )

    found = list(map(level, cells))
    marks = sorted({name for cell, name in zip(cells, found, strict=True) if cell.is_mark} - {GAP})
    return Levels(*_sorted(found, places), are_text or (with_marks and bool(marks)), marks)


def _sorted(found: list[str], places: NDArray[np.intp]) -> tuple[list[str], NDArray[np.intp]]:
    names = sorted(set(found))
    order = {name: k for k, name in enumerate(names)}
    return names, np.array([order[name] for name in found], np.intp)[places]


def word_for_gap(table: Table, column: int) -> str | None:
    """A mark such as NA among the column's words, which the user may have meant as a level."""
    words = table.words.get(column)
    if words is None or not words.n_text:
        return None
    texts = (words.texts[k] for k in np.flatnonzero(~words.is_text & (words.counts > 0)).tolist())
    return next(
        (text for text in texts if text.isalpha() and is_missing(text) and text not in table.missing), None
    )


def are_told_by_value(levels: Collection[str]) -> bool:
    """Whether a reader that spells each number and gap in one way finds each of these levels."""
    folded = {level.casefold(): level for level in levels}
    for level in levels:
        number = to_number(level, ".")
        cell = _Cell(level, np.nan if number is None else number, not is_missing(level), True, 0)
        if (cell.by_value if cell.by_value in levels else folded.get(cell.by_value.casefold())) != level:
            return False
    return True


def _value(text: str, as_number: bool) -> str:
    """What stays of a level when another program stores it."""
    text = clean_name(text).casefold()
    if interval := _INTERVAL.fullmatch(text):
        return f"{interval[1]}{_value(interval[2], True)}, {_value(interval[3], True)}{interval[4]}"
    if not as_number:
        return text.removesuffix(" 00:00:00")
    if text.isdecimal():
        return text.lstrip("0") or "0"
    if (number := to_number(text, ".")) is None:
        return _TRUTH.get(text, text.removesuffix(" 00:00:00"))
    return str(np.float32(number)) if number % 1 else number_text(number)


def match_levels(
    table: Table, column: int, levels: list[str], by_value: bool
) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's place among the levels of a fit, or UNSEEN; and the cells that are unseen.

    Without `by_value`, the levels are texts whose spelling counts, unless this column holds numbers.
    """
    cells, places = _distinct_cells(table, column)
    known = {level: k for k, level in enumerate(levels)}
    as_number = by_value or (table.types.get(column) is not str and _lost_as_number(cells, False) is None)
    alike: dict[str, list[int]] = defaultdict(list)

    def find(cell: _Cell) -> int:
        if (cell.is_text or cell.is_mark or not isnan(cell.number)) and cell.text in known:
            return known[cell.text]
        spelt = cell.by_value if as_number or isnan(cell.number) else cell.text
        if spelt in known:
            return known[spelt]
        for k, level in enumerate(() if alike else levels):
            alike[_value(level, as_number)].append(k)
        found = alike[_value(spelt, as_number)]
        return found[0] if len(found) == 1 else UNSEEN

    found = list(map(find, cells))
    unseen = {cell.text for cell, k in zip(cells, found, strict=True) if k == UNSEEN}
    return np.array(found, np.intp)[places], sorted(unseen)
