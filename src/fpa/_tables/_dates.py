"""Dates as days since 1970.

An order says how to read 01/02/2024. The cells may show one of ORDERS, or need none. The user's word is one
of dmy, mdy and ymd, and also settles a year of two digits.
"""

import datetime
import re

from fpa.files._errors import InputError, quote
from fpa.files._table import Table

ORDERS = ("day first", "month first")
_GIVEN = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_PIVOT = 69  # As in POSIX: from here on, a year of two digits is in the 1900s.
_EPOCH = datetime.datetime(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Hours ahead of UTC. CST, IST and BST each name several zones.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3}
_ZONES |= {"JST": 9, "KST": 9, "HKT": 8, "SGT": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_DATE = re.compile(
    r"(\d{4}|\d\d?|[A-Za-z]{3,9})([-/. ])(\d\d?|[A-Za-z]{3,9})(?:\2|, )(\d{4}|\d\d?)(?:(?:,? |[T:])(\d.*))?"
)
_CLOCK = re.compile(
    r"(\d\d?)((?::\d\d){0,2}(?:[.,]\d+)?) ?(?:([AP])\.?M\.?)? ?([A-Z]{1,4})?(?: ?([-+]\d\d(?::?\d\d){0,2}))?"
    r"(?: [A-Z]{3,4})?"
)
# Other spellings, and how _DATE has them.
_RESPELT = [
    (re.compile(pattern, re.IGNORECASE), plain)
    for pattern, plain in (
        (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
        (r"^(\d\d?)([a-z]{3})(\d\d)", r"\1 \2 \3"),  # Stata and SAS.
        (r"^([a-z]{3} \d\d?) (\d\d?:.*) (\d{4})$", r"\1 \3 \2"),  # The date command.
        (r"(?<=\d)(st|nd|rd|th)\b( of)?|(?<=[a-z]{3})\.(?= )|(?<=\d)\.(?= [a-z]{3})", ""),
        (r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]", r"\1-\2-\3"),
        (r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", r"\1-\2-\3T\4:\5:\6"),
        (r" at (?=\d)", " "),
    )
]


def looks_like_date(text: str) -> bool:
    return any(to_days(text, order) is not None for order in ("dmy", "mdy"))


def to_days(text: str, order: str | None) -> float | None:
    if (match := _DATE.fullmatch(text)) is None or (match[1] + match[3]).isalpha():
        for pattern, plain in _RESPELT:
            text = pattern.sub(plain, text)
        if (match := _DATE.fullmatch(text)) is None:
            return None
    first, mark, second, third, clock = match.groups()
    if not first.isalpha() and (len(first) == 4 or order == "ymd"):
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdecimal() and (order == "mdy" or (order == ORDERS[1] and mark != "."))):
        month, day, year = first, second, third
    elif second.isalpha() or order is not None or mark == ".":
        day, month, year = first, second, third
    else:
        return None
    if len(day) > 2 or (len(year) != 4 and (order not in _GIVEN or len(year) != 2)):
        return None
    try:
        number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        century = 0 if len(year) == 4 else 1900 if int(year) >= _PIVOT else 2000
        since = datetime.datetime(century + int(year), number, int(day)) - _EPOCH
        return (since + _since_midnight(clock) if clock else since) / datetime.timedelta(days=1)
    except ValueError:
        return None


def _since_midnight(clock: str) -> datetime.timedelta:
    """In UTC, if it names a zone."""
    if (match := _CLOCK.fullmatch(clock.upper())) is None:
        raise ValueError(clock)
    hour, rest, half, zone, offset = match.groups()
    if not (rest or half) or (half and int(hour) > 12) or (zone and not offset and zone not in _ZONES):
        raise ValueError(clock)
    hours = int(hour) % 12 + 12 * (half == "P") if half else int(hour)
    time = datetime.time.fromisoformat(f"{hours:02}{rest}{offset or ''}")
    ahead = time.utcoffset() if offset else datetime.timedelta(hours=_ZONES.get(zone, 0))
    return datetime.datetime.combine(_EPOCH, time, None) - _EPOCH - (ahead or datetime.timedelta())


def _best_readings(texts: list[str], known: list[str | None]) -> dict[str | None, list[float | None]]:
    """The days by the order that reads the most, with the known ones first. Two readings leave a doubt."""
    readings = {}
    for order in dict.fromkeys([*filter(None, known), None, *ORDERS]):
        readings[order] = days = [to_days(text, order) for text in texts]
        if (order is None or order in known) and None not in days:
            return {order: days}
    fewest = min(days.count(None) for days in readings.values())
    best = {order: days for order, days in readings.items() if days.count(None) == fewest}
    order, days = next(iter(best.items()))
    if order is None or order in known or len(best) == 1:
        return {order: days}
    return {None: days} if best[ORDERS[0]] == best[ORDERS[1]] else best


def orders_that_fit(texts: list[str], given: str | None) -> list[str | None]:
    """Of the ways to read them, those that read the most; none if that is not half. Two leave a doubt."""
    best = _best_readings(texts, [given])
    days = next(iter(best.values()))
    if 2 * days.count(None) >= len(texts):
        return []
    return [None] if given in best and days == [to_days(text, None) for text in texts] else list(best)


def read_dates(table: Table, column: int, texts: list[str], fitted: str | None) -> list[float | None]:
    """The days of a column's texts, in the fit's order unless the cells or the user tell another."""
    best = _best_readings(texts, [table.date_order, fitted])
    days = next(iter(best.values()))
    unread = [text for text, day in zip(texts, days, strict=True) if day is None and looks_like_date(text)]
    if unread and None not in best:
        cause = f"does not have the {_GIVEN.get(order := str(next(iter(best))), order)}, as other dates do"
        if _has_short_year(unread[0]):
            cause = _doubt(unread[0])
        raise InputError(f"{_place(table, column, unread[0])} {cause}")
    if unread or len(best) > 1:
        text = _text_in_doubt(unread or texts)
        raise InputError(f"{_place(table, column, text)} {_doubt(text)}")
    return days


def why_in_doubt(table: Table, column: int) -> str:
    """Of a column of dates that no one order reads: a cell, and how to settle it."""
    texts = table.words[column].some_text(len(table.values))
    text = _text_in_doubt(list(filter(looks_like_date, texts)))
    return f"{_place(table, column, text).removeprefix(f'{table.name}, ')} {_doubt(text)}"


def describe_order(order: str | None) -> str:
    """The end of a sentence on how dates were read."""
    years = f", and years of two digits as 19{_PIVOT} to 20{_PIVOT - 1}" * (order in _GIVEN)
    return "" if order is None else f", with the {_GIVEN.get(order, order)}{years}"


def _has_short_year(text: str) -> bool:
    return all(to_days(text, order) is None for order in ORDERS)


def _text_in_doubt(texts: list[str]) -> str:
    def has_two_readings(text: str) -> bool:
        return len({to_days(text, order) for order in ORDERS} - {None}) != 1

    return next((text for text in texts if looks_like_date(text) and has_two_readings(text)), texts[0])


def _doubt(text: str) -> str:
    if _has_short_year(text):
        return "has a year of two digits; pass --dates dmy, --dates mdy or --dates ymd"
    return "may have the day or the month first; pass --dates dmy or --dates mdy"


def _place(table: Table, column: int, text: str) -> str:
    return f"{table.place(table.cells(column).index(text), column)}: {quote(text)}"
