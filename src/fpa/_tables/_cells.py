"""What a column holds, and its cells as numbers. Fitting and prediction share these rules."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fpa._tables._dates import looks_like_date, orders_that_fit, read_dates
from fpa._tables._levels import row_of_code
from fpa.files._errors import InputError, fault, quote
from fpa.files._numbers import MISSING_AMONG_NUMBERS, decimal_mark_of, split_amount, to_number
from fpa.files._row_names import are_amounts
from fpa.files._table import Table

MAX_LEVELS = 10_000
_FEW_LEVELS = 10  # Such as 2, 3, 4 and "5 or more"; or "36 months" and "60 months".
_MANY_LEVELS = 20
_SAMPLE = 200  # Distinct texts that tell a column's kind.
_MONEY_OR_PERCENT = re.compile(r"[$€£¥₹]#|#[$€£%]")


@dataclass(frozen=True)
class Reading:
    kind: str  # "number", "date" or "category"; or, for what a model cannot use, "names" or "other date".
    unit: str | None = None  # Of an amount, such as "$#"; or of a date, "day first" or "month first".
    code: int | None = field(default=None, compare=False)  # A row whose numeral shows that all are codes.


def check_flat(table: Table, column: int) -> None:
    if what := {list: "lists or records", complex: "complex numbers"}.get(table.types.get(column, str)):
        raise fault(table.name, None, f"{table.title(column)} holds {what}, and not numbers or levels")


def n_distinct(table: Table, column: int) -> int:
    """Of the cells that are there."""
    numbers, words = table.numbers(column), table.words.get(column)
    texts = 0 if words is None else np.count_nonzero(words.counts[words.is_text])
    return int(texts) + len(np.unique(numbers[~np.isnan(numbers)]))


def judge(table: Table, column: int) -> Reading:
    """A column of numbers with stray text is judged to be numbers, so that `read_numbers` names the cell."""
    check_flat(table, column)
    words = table.words.get(column)
    if column in table.categorical:
        return Reading("category")
    if words is None or not words.n_text:
        return _judge_numerals(table, column)
    texts = words.some_text(_SAMPLE)
    if 2 * sum(map(looks_like_date, texts)) > len(texts) and table.holds_text(column):
        orders = orders_that_fit(texts, table.date_order)
        orders = orders_that_fit(words.some_text(len(words.texts)), None) if orders[1:] else orders
        return Reading("date", orders[0]) if len(orders) == 1 else Reading("other date")
    numbers = table.numbers(column)
    numbers = numbers[~np.isnan(numbers)]
    present, distinct = words.n_text + len(numbers), n_distinct(table, column)
    amounts = list(filter(None, map(split_amount, texts)))
    money = [unit for _, unit in amounts if _MONEY_OR_PERCENT.fullmatch(unit)]
    if 2 * len(money) > len(texts):
        return Reading("number", money[0])
    few = distinct <= _FEW_LEVELS and present >= 3 * distinct
    if not len(numbers):
        is_text = few or not are_amounts(texts)
    elif few and words.counts[words.is_text].max() >= max(2, present / 20):
        is_text = not np.any(numbers % 1) and not any(text.startswith(("<", "≤")) for text in texts)
    elif 2 * len(amounts) > len(texts):
        is_text = not are_amounts(texts) and 10 * words.n_text > present
    elif len(texts) > _MANY_LEVELS:  # Codes, of which some happen to be numbers.
        is_text = 10 * words.n_text > present and not any(map(decimal_mark_of, texts))
    else:  # A measurement may be mostly "not detected".
        is_text = words.n_text > len(numbers) and distinct <= len(texts) + _FEW_LEVELS
    if not is_text and (2 * words.n_text > present or _judge_numerals(table, column).code is None):
        return Reading("number")
    return Reading(_kind_of_text(distinct, present))


def _kind_of_text(distinct: int, present: int) -> str:
    are_names = distinct == present > 2 or (2 * distinct > present and distinct > _MANY_LEVELS)
    return "names" if are_names else "category"


def _judge_numerals(table: Table, column: int) -> Reading:
    """Numbers, unless their spelling shows them to be codes, such as 02134."""
    words = table.words.get(column)
    if words is None:
        return Reading("number")
    numbers = table.numbers(column)
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers):  # Marks of a gap alone, which may be words such as NA and None.
        return Reading("number" if words.n_text or not words.codes.any() else "category")
    if (row := row_of_code(table, column, _MANY_LEVELS)) is None:
        return Reading("number")
    kind = _kind_of_text(len(np.unique(numbers)), len(numbers))
    return Reading("number") if kind == "names" and np.any(numbers % 1) else Reading(kind, code=row)


def read_numbers(table: Table, column: int, reading: Reading) -> NDArray[np.float64]:
    """With NaN for a gap. A date is the days since 1970."""
    numbers, words = table.numbers(column), table.words.get(column)
    if reading.kind == "date" and not np.isnan(numbers).all():
        row = int(np.isnan(numbers).argmin())
        raise InputError(f"{table.place(row, column)}: {quote(table.cell(row, column))} is not a date")
    bad = np.isinf(numbers)
    if words is not None and words.n_text:
        places = np.flatnonzero(words.is_text & (words.counts > 0))
        texts = [words.texts[place] for place in places.tolist()] if reading != Reading("number") else []
        values = np.full(len(words.texts), np.nan)
        if texts:
            values[places] = (
                read_dates(table, column, texts, reading.unit)
                if reading.kind == "date"
                else _amounts(texts, reading, table)
            )
        is_text = words.is_text[words.codes]
        numbers[is_text] = values[words.codes[is_text]]
        bad |= is_text & np.isnan(numbers)
        gaps = [
            k for k, text in words.texts.starting_with("nNmM-–—", 7) if text.lower() in MISSING_AMONG_NUMBERS
        ]
        bad &= ~np.isin(words.codes, gaps)
    if bad.any():
        row = int(bad.argmax())
        if reading.kind == "date":
            raise InputError(f"{table.place(row, column)}: {quote(table.cell(row, column))} is not a date")
        raise InputError(table.fault_at(row, column))
    return numbers


def _amounts(texts: list[str], reading: Reading, table: Table) -> list[float | None]:
    figures = [
        found[0] if (found := split_amount(text)) and found[1] == reading.unit else "" for text in texts
    ]
    decimal = next(filter(None, map(decimal_mark_of, figures)), None)
    if decimal is None and "€" in str(reading.unit) and table.decimal == ".":  # 1.250 € is in doubt.
        figures = [figure if figure.lstrip("-").isdecimal() else "" for figure in figures]
    return [to_number(figure, decimal or table.decimal) for figure in figures]
