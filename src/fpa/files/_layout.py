"""Where the table lies in a delimited text file: its delimiter, its header and its first row of data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from ._errors import InputError, fault, quote
from ._numbers import decimal_mark_of, is_missing, is_number, split_amount, to_number
from ._table import ReadOptions
from ._words import clean_name

Row = tuple[int, list[str]]  # The line on which it starts, and its cells.

_SAMPLE_ROWS = 60  # More than twice the length of any title.
_SAMPLE_CELLS = 50
_YEARS = range(1700, 2201)
_DASHES = "-–— "


@dataclass(frozen=True)
class Layout:
    delimiter: str
    width: int
    first_line: int
    header: list[str] | None
    text_columns: list[int]
    decimal: str | None  # If the first rows settle it.
    has_quotes: bool


def split_rows(name: str, text: bytes, delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that are not empty."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="\n")
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + first_line
    except csv.Error as error:
        raise fault(name, line, f"cannot be split into cells ({error}); is a quote left open?") from None


def filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def find_delimiter(name: str, text: bytes, options: ReadOptions) -> tuple[str, int]:
    """The delimiter, and the line on which to start."""
    declared = re.match(rb'"?sep=([\t -~])"?[\t;, ]*\n', text)  # Excel's own hint.
    delimiter = options.delimiter or (
        declared[1].decode() if declared else _guess_delimiter(name, text, options)
    )
    return delimiter, options.header or (2 if declared else 1)


def find_layout(name: str, text: bytes, options: ReadOptions) -> Layout:
    delimiter, start = find_delimiter(name, text, options)
    rows = _sample(name, text, delimiter, start)
    if not rows:
        raise fault(name, None, "holds no rows of data" + (f" from line {start} on" if start > 1 else ""))
    width = _usual_width(rows)
    body = [cells for _, cells in rows[len(rows) > 1 :] if len(cells) == width] or [rows[0][1]]
    numeric = [j for j in range(width) if _holds_numbers([cells[j] for cells in body])]

    top: int | None
    if options.header is None:
        first = _find_first_data(name, rows, width, numeric)
        named_by_numbers = _are_years(rows, first, numeric)
        first += named_by_numbers
        top = first - 1 if named_by_numbers else _find_header(name, rows[:first], width)
        if named_by_numbers:
            options.note(f"{name}, line {rows[first - 1][0]}: took these years as the header")
    elif options.header:
        top, first = 0, 1 + (len(rows) > 2 and _is_words(rows[1][1], numeric))
    else:
        top, first = None, 0
    if top == first - 1 and _is_dashes(rows, first, numeric):
        first += 1
    every_row = options.every_row and top is not None
    while every_row and first - 1 != top and _lacks_numbers(rows[first - 1][1], width, numeric):
        first -= 1
    if first == len(rows):
        raise fault(name, rows[-1][0], "no rows of numbers follow this line")
    for i, (line, cells) in enumerate(rows[:first]):
        shown = delimiter.join(cells).strip(delimiter)
        if i == top or cells[0].startswith("#") or not shown.strip("-=|: " + delimiter):
            continue
        if top is None and i == first - 1 and 2 * filled(cells) > width and len(cells) > 2:
            raise fault(name, rows[first][0], f"has {width} cells, but the header has {len(cells)}")
        place = "above the table" if top is None or i < top else "below the header"
        options.note(f"{name}, line {line}: skipped {quote(shown)} {place}")
    header = None if top is None else _names(rows[top][1], delimiter)
    probes = (cells[j] for _, cells in rows[first:] if len(cells) == width for j in numeric)
    decimal = next(filter(None, map(decimal_mark_of, probes)), None)
    text_columns = sorted(set(range(width)) - set(numeric))
    first_line = rows[first][0]
    if every_row:  # With the empty rows above it.
        first_line = rows[first - 1][0] + 1 + sum(cell.count("\n") for cell in rows[first - 1][1])
    return Layout(delimiter, width, first_line, header, text_columns, decimal, b'"' in text)


def _sample(name: str, text: bytes, delimiter: str, start: int) -> list[Row]:
    """The first rows. Of the comments, only the one just above the data stays: it may be a header."""
    rows: list[Row] = []
    for line, cells in split_rows(name, text, delimiter):
        if line >= start:
            if len(rows) == 1 and (rows[0][1][0] + delimiter).startswith("# ") and cells[0].startswith("#"):
                rows.clear()
            rows.append((line, cells))
        if len(rows) == _SAMPLE_ROWS:
            break
    return rows


def _usual_width(rows: list[Row]) -> int:
    """The commonest among the rows with a number; of two as common, the greater."""
    widths = Counter(len(cells) for _, cells in rows if any(map(is_number, cells[:_SAMPLE_CELLS])))
    widths = widths or Counter(len(cells) for _, cells in rows)
    return max(widths, key=lambda width: (widths[width], width))


def _holds_numbers(cells: list[str]) -> bool:
    present = list(islice((cell for cell in reversed(cells) if not is_missing(cell)), 7))
    return 2 * sum(map(is_number, present)) >= len(present)


def _guess_delimiter(name: str, text: bytes, options: ReadOptions) -> str:
    """Of those that split the rows evenly, the one that gives the greatest share of numbers."""

    def judge(delimiter: str) -> tuple[float, int]:
        """That share, summed over the rows that it splits (-1 if few), and how many have one width."""
        if delimiter.encode() not in text or (delimiter == options.decimal and b'"' not in text):
            return -1, 0
        try:
            rows = _sample(name, text, delimiter, options.header or 1)
        except InputError:
            return -1, 0
        rows = [row for row in rows if not row[1][0].startswith("#")] or rows
        split = [cells for _, cells in rows if len(cells) > 1]
        if 4 * len(split) <= len(rows):
            return -1, 0
        width, even = Counter(map(len, split)).most_common(1)[0]
        probes = [cells[:_SAMPLE_CELLS] for cells in split]
        share = sum(sum(map(is_number, cells)) / len(cells) for cells in probes)
        return share, even + (len(rows[0][1]) == width - 1 > 1)

    found = {delimiter: judge(delimiter) for delimiter in "\t;|, "}
    most = max(even for _, even in found.values())
    scores = {delimiter: share if even >= 0.8 * most else -1 for delimiter, (share, even) in found.items()}
    # A tab, semicolon or bar next to a number is no accident, while commas and blanks occur within numbers.
    best = max("\t;|", key=scores.__getitem__)
    if scores[best] > 0:
        return best
    best = max(scores, key=scores.__getitem__)
    # Blanks also occur within text, and then seldom split the header as they split the rows.
    return max(found, key=lambda d: (found[d][1], d == best, scores[d])) if best == " " else best


def is_comment(cells: list[str], width: int) -> bool:
    """#N/A and the row name #12 are not."""
    first = cells[0].lstrip()
    if first.startswith("```") and len(cells) == 1:  # The fence of a table copied from Markdown.
        return True
    return first.startswith("#") and (len(cells) != width or first.startswith("# "))


def _find_first_data(name: str, rows: list[Row], width: int, numeric: list[int]) -> int:
    if not numeric:  # Only labels: the first of the fullest rows is the header.
        counts = [filled(cells) for _, cells in rows]
        top = counts.index(max(counts))
        below = [cells for _, cells in rows[top + 1 :] if len(cells) == width]
        recurring = sum(
            cell in column for cell, column in zip(rows[top][1], zip(*below, strict=True), strict=False)
        )
        return top + (width < 3 or 2 * recurring <= width or rows[top][1] in below)
    probes = [[cells[j] for j in numeric] if len(cells) >= width else cells for _, cells in rows]
    for i, (line, cells) in enumerate(rows):
        if is_comment(cells, width):
            continue
        texts = [cell for cell in probes[i] if not is_number(cell) and not is_missing(cell)]
        numbers = [cell for cell in probes[i] if is_number(cell)]
        if not numbers and not texts and len(cells) >= width and any(map(str.strip, probes[i])):
            return i  # All of its values are missing.
        if _are_years(rows, i, numeric):
            return i
        if texts and (numbers or any(map(split_amount, texts))) and _follows_header(rows, i, width, numeric):
            return i  # Its text is a fault, and no reason to skip it.
        if not numbers or 2 * len(texts) >= len(probes[i]) or (len(cells) < width - 1 and texts):
            continue
        if i > 0:
            return i
        if filled(cells) == 1 < width and any(_is_words(below, numeric) for _, below in rows[1:3]):
            continue  # A title that is a number.
        # Columns may be named by years or wavelengths, and pandas names them 0, 1, 2, ...
        counted = _counts_up(numbers) and not (len(rows) > 1 and _counts_up(probes[1]))
        if counted and (not cells[0].strip() or (texts and numbers[0].strip() == "0")):
            continue
        if texts:
            cause = f"holds both numbers and text, such as {quote(texts[0])}"
        elif counted and len(numbers) > (3 if len(numeric) == width else 2):
            cause = f"counts {', '.join(numbers[:3])}, ..."
        elif len(numbers) > 2 and _stands_out(rows, i, numeric):
            cause = f"holds {', '.join(numbers[:3])}, ..., unlike the rows below"
        else:
            return i
        raise fault(name, line, f"{cause}; pass --header {line} if it names the columns, else --header 0")
    return len(rows)


def _lacks_numbers(cells: list[str], width: int, numeric: list[int]) -> bool:
    return len(cells) == width and not is_comment(cells, width) and not any(cells[j].strip() for j in numeric)


def _follows_header(rows: list[Row], i: int, width: int, numeric: list[int]) -> bool:
    """Whether a full row of words stands above row i, and none below it."""
    if i == 0 or len(rows[i][1]) != width or filled(rows[i - 1][1]) < width - 1:
        return False
    words = [_is_words(cells, numeric) and filled(cells) >= width - 1 for _, cells in rows[i - 1 : i + 3]]
    return words[0] and filled(rows[i - 1][1]) >= min(width, 2) and not any(words[2:])


def _figures(cells: list[str], numeric: list[int]) -> dict[int, float]:
    found = {j: to_number(cells[j], ".") for j in numeric[:_SAMPLE_CELLS] if j < len(cells)}
    return {j: number for j, number in found.items() if number is not None}


def _stands_out(rows: list[Row], i: int, numeric: list[int]) -> bool:
    """Whether the numbers of row i rise or fall, and each lies far from those below it."""
    top = _figures(rows[i][1], numeric)
    below = [_figures(cells, numeric) for _, cells in rows[i + 1 :]]
    if len({(after > before) - (after < before) for before, after in pairwise(top.values())} ^ {0}) != 2:
        return False
    for j, number in top.items():
        column = [figures[j] for figures in below if j in figures]
        if len(column) < 2 or abs(number - column[0]) <= 3 * (max(column) - min(column)):
            return False
    return True


def _are_years(rows: list[Row], i: int, numeric: list[int]) -> bool:
    """Whether row i names columns by years, while the rows below hold other numbers."""

    def years(cells: list[str]) -> list[float]:
        figures = list(_figures(cells, numeric).values())
        return figures if all(figure.is_integer() and int(figure) in _YEARS for figure in figures) else []

    found = years(rows[i][1]) if i + 1 < len(rows) else []
    if len(set(found)) < max(2, len(found)) or any(years(cells) for _, cells in rows[i + 1 :]):
        return False
    if i > 0 and len(rows[i - 1][1]) == filled(rows[i - 1][1]) == len(rows[i][1]):
        return False  # The header is above.
    return (len(found) > 2 and sorted(found) in (found, found[::-1])) or _stands_out(rows, i, numeric)


def _is_dashes(rows: list[Row], i: int, numeric: list[int]) -> bool:
    """Whether row i gives dashes as units, in a table that does not mark its gaps so."""
    probes = [[cells[j].strip() for j in numeric if j < len(cells)] for _, cells in rows[i:]]
    dashes = [[cell for cell in probe if cell and not cell.strip(_DASHES)] for probe in probes]
    return len(dashes) > 1 and len(dashes[0]) == filled(probes[0]) > 0 and not any(dashes[1:])


def _counts_up(cells: list[str]) -> bool:
    """Whether the cells are whole numbers that rise in even steps."""
    if not all(cell.strip().isdecimal() and len(cell) < 10 for cell in cells):
        return False
    numbers = [int(cell.strip()) for cell in cells]  # int() strips fewer characters.
    steps = {after - before for before, after in pairwise(numbers)}
    return len(steps) == 1 and min(steps) > 0


def _is_words(cells: list[str], numeric: list[int]) -> bool:
    probe = [cells[j] for j in numeric if j < len(cells)]
    return not any(map(is_number, probe)) and not all(map(is_missing, probe))


def _find_header(name: str, above: list[Row], width: int) -> int | None:
    """The row above the data that names the most columns, if that is at least half of them."""
    counts = {
        i: sum(not is_missing(cell) for cell in cells[1:width]) + (len(cells) < width)
        for i, (_, cells) in enumerate(above)
        if cells != ["#"]
        and len(cells) >= width - 1
        and (len(cells) > 1 or width == 1 or " " not in cells[0])
    }
    counts = {i: count for i, count in counts.items() if 2 * count >= width - 1}
    counts = {i: count for i, count in counts.items() if not above[i][1][0].startswith("# ")} or counts
    found = [i for i, count in counts.items() if count == max(counts.values())]
    found = [i for i in found if len(above[i][1]) >= width] or found
    if len(found) > 1 and width > 2:
        one, other = (above[i][0] for i in found[-2:])
        cause = f"this line and line {one} both look like the header; pass --header {one} or --header {other}"
        raise fault(name, other, cause)
    return found[-1] if found else None


def _names(cells: list[str], delimiter: str) -> list[str]:
    """numpy.savetxt writes the header as a comment."""
    if delimiter == " " and cells[0] == "#" and len(cells) > 1:
        cells = cells[1:]
    return [clean_name(cell) for cell in (re.sub(r"^#\s*+(?!of\b|$)", "", cells[0]), *cells[1:])]
