"""Numbers as spreadsheets write them: decimal commas, thousands marks, typographic signs."""

import math
import re

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "#null!", "\\n", "?", "."}
    | {"..", "...", "--", "---"}
)
# Among numbers these are gaps too, while among text they are answers.
MISSING_AMONG_NUMBERS = frozenset({"none", "missing", "-", "\N{EN DASH}", "\N{EM DASH}"})
_AMOUNT = re.compile(
    r"([<>≤≥~]=?|[-+]?[$€£¥₹]|\() ?([-+]?[\d.,][\d.,' ]*+)(\)?)|()([-+]?[\d.,][\d.,' ]*+)(\D\S{0,7})"
)
_PLAIN = str.maketrans(
    {
        "\N{EN DASH}": "-",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{THIN SPACE}": " ",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{ZERO WIDTH SPACE}": None,
        **{chr(ord(char) + 0xFEE0): char for char in "0123456789+-.,"},  # Their full-width forms.
    }
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last group of three are the Indian style.
    whole = rf"(?:\d++|[1-9]\d{{0,2}}([{thousands} '])(?:\d{{2,3}}\1)*\d{{3}})"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*+)?|[{decimal}]\d++)(?:[eE][-+]?\d++)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: str) -> bool:
    cell = cell.strip().lower()
    return cell in MISSING or cell in MISSING_AMONG_NUMBERS


def to_number(cell: str, decimal: str) -> float | None:
    """The finite number that the cell spells with this decimal mark, if any."""
    cell = (cell if cell.isascii() else cell.translate(_PLAIN)).strip()
    match = _PATTERNS[decimal].fullmatch(cell)
    if match is None:
        return None
    value = float((cell.replace(match[1], "") if match[1] else cell).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def number_text(number: float) -> str:
    """The shortest spelling; nothing for NaN."""
    return "" if math.isnan(number) else repr(number + 0.0).removesuffix(".0")


def split_amount(cell: str) -> tuple[str, str] | None:
    """The number in a cell such as $12, 5 kg or <0.1, and the cell with # in its place."""
    match = _AMOUNT.fullmatch(cell.strip())
    if match is None:
        return None
    before, number, after = (match[k] or match[k + 3] or "" for k in (1, 2, 3))
    sign = before[0] if before.startswith(("-", "+")) else ""
    if not is_number(sign + number) or any(map(str.isdigit, after[:-1])) or after.startswith(("-", ":")):
        return None
    return sign + number.strip(), f"{before.removeprefix(sign)}#{after}"


def decimal_mark_of(cell: str) -> str | None:
    """The mark with which alone the cell is a number."""
    if "," not in cell and "." not in cell:
        return None
    with_point, with_comma = to_number(cell, "."), to_number(cell, ",")
    return None if (with_point is None) == (with_comma is None) else "," if with_point is None else "."
