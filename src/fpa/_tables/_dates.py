"""Dates as days since 1970."""

import datetime
import re

_EPOCH = datetime.datetime(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(\d{4}|\d\d?|[A-Za-z]{3,9})([-/. ])(\d\d?|[A-Za-z]{3,9})(?:\2|, )(\d{4}|\d\d?)(?:[ T](\d\d?:.*))?"
)
ORDERS = ("day first", "month first")


def looks_like_date(text: str) -> bool:
    return any(to_days(text, order, century=2000) is not None for order in ORDERS)


def to_days(text: str, order: str | None, century: int | None = None) -> float | None:
    """`order` settles 01/02/2024. Without `century`, a year must have four digits."""
    if (match := _DATE.fullmatch(text)) is None:
        return None
    first, mark, second, third, clock = match.groups()
    if len(first) == 4 and first.isdecimal():
        year, month, day = first, second, third
    elif first.isalpha() or (order == "month first" and second.isdecimal() and mark != "."):
        month, day, year = first, second, third
    elif second.isalpha() or order == "day first" or mark == ".":
        day, month, year = first, second, third
    else:
        return None
    if len(year) != 4 and (century is None or len(year) != 2):
        return None
    try:
        number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        date = datetime.date(int(year) + ((century or 0) if len(year) == 2 else 0), number, int(day))
        time = datetime.time.fromisoformat(re.sub(r"^(?=\d:)", "0", clock or "00:00"))
    except ValueError:
        return None
    since = datetime.datetime.combine(date, time, None) - _EPOCH - (time.utcoffset() or datetime.timedelta())
    return since / datetime.timedelta(days=1)


def orders_that_fit(texts: list[str]) -> list[str | None]:
    """Of the ways to read them, those that read the most; none if that is not half. Two leave a doubt."""
    counts = {order: sum(to_days(text, order) is not None for text in texts) for order in (None, *ORDERS)}
    most = max(counts.values())
    best = [order for order, count in counts.items() if count == most and 2 * most > len(texts)]
    return [None] if None in best else best
