"""Delimited text, as programs and spreadsheets save it."""

import csv
import io
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from fpa_ext import _default_threads

from ._csv_scanner import Scanned, Scanner
from ._errors import fault, quote
from ._layout import Layout, Row, filled, find_delimiter, find_layout, is_comment, split_rows
from ._numbers import decimal_mark_of, is_missing, is_number, to_number
from ._row_names import ROW_NAME_HEADERS, are_row_numbers, is_id_name
from ._source import Text
from ._table import ReadOptions, Table, distinct_names
from ._totals import find_totals
from ._transpose import SAMPLES_PROBED, count_samples, is_corner, names_features, tell_first_column
from ._words import Vocabulary, clean_name, interpret

_UNIT_SEPARATOR = "\x1f"  # Stands in for a delimiter of several bytes.
_LONGEST_ROW = 16 << 20  # Bytes, if it has a line break within quotes.
_MOST_NOTES = 1000  # Lines below the table.
_LEAST_ROW_NUMBERS = 10  # The whole parts of so many measurements are seldom all distinct.
_MOST_THREADS = 4  # One thread joins the blocks, and cannot keep up with more.


def read_csv(name: str, text: Text, options: ReadOptions) -> Table:
    if options.transpose:
        return _read_transposed(name, text, options)
    layout = find_layout(name, text.head(options.header or 0), options)
    exact, told = _exact_columns(layout, options), list[str]()
    table, notes = _read_cells(name, text, layout, exact, replace(options, note=told.append))
    if codes := [j for j in table.words if not exact[j] and _holds_codes(table, j)]:
        exact = [was or j in codes for j, was in enumerate(exact)]
        table, notes = _read_cells(name, text, layout, exact, replace(options, note=lambda _: None))
    for line in told:
        options.note(line)
    table = _drop_other_rows(table, layout, notes, options)
    return _name_columns(table, layout, options)


def _holds_codes(table: Table, column: int) -> bool:
    """Whether the column has fractions beside codes such as 042 or V45. Then 250.10 is not 250.1."""
    words = table.words[column]
    if not (20 * words.n_text > len(words.codes) or words.texts.padded()):
        return False
    return bool(np.any(table.values[words.codes == 0, column] % 1 > 0))


def _read_cells(
    name: str, text: Text, layout: Layout, exact: list[bool], options: ReadOptions
) -> tuple[Table, list[Row]]:
    decimal = options.decimal or layout.decimal
    scanner, notes = _scan(name, text, layout, decimal, exact, options)
    values, lines = scanner.values[: scanner.rows], scanner.lines[: scanner.rows]
    if not scanner.rows:
        raise fault(name, None, "holds no rows of data")
    texts = {j: Vocabulary(*scanner.take_vocabulary(j)) for j in scanner.codes}
    decimal = decimal or ("." if scanner.saw_mark else _decimal_of_words(name, scanner, texts, layout))
    table = Table(name, values, lines=lines, decimal=decimal)
    for j, codes in sorted(scanner.codes.items()):
        table.words[j] = interpret(texts[j], codes[: scanner.rows], values[:, j], decimal, options.missing)
    return table, notes


def _scan(
    name: str, text: Text, layout: Layout, decimal: str | None, exact: list[bool], options: ReadOptions
) -> tuple[Scanner, list[Row]]:
    """The rows of the table's width, and the rows of words that have another."""
    delimiter = layout.delimiter if layout.delimiter.isascii() else _UNIT_SEPARATOR
    marks = ord(delimiter), ord(decimal or ".")
    scanner = Scanner(text.size, exact, layout.first_line, *marks, decimal is None, options.every_row)

    def scan(block: bytes) -> Scanned:
        block = text.tidy(block)
        if delimiter != layout.delimiter:
            block = block.replace(layout.delimiter.encode(), delimiter.encode())
        return scanner.scan(block)

    notes: list[Row] = []
    tail = b""
    for scanned in _map_ahead(scan, _blocks_from(text, layout.first_line)):
        odd_rows, tail = scanner.join(scanner.scan(tail + scanned.text) if tail else scanned)
        for line, raw in odd_rows:
            for row in split_rows(name, raw, delimiter, line):
                _judge_odd_row(name, row, layout, notes, options)
        if len(notes) > _MOST_NOTES:
            raise _ragged(name, notes[0], layout.width)
        if len(tail) > _LONGEST_ROW:
            break
    if tail:
        raise fault(name, scanner.line, "cannot be split into cells; is a quote left open?")
    return scanner, notes


def _exact_columns(layout: Layout, options: ReadOptions) -> list[bool]:
    """Those whose numbers must keep their spelling: text, and what may be row names."""
    header = layout.header or []
    header = [""] * (len(header) == layout.width - 1) + header
    exact = {*layout.text_columns, *(j for j, title in enumerate(header) if title in options.as_typed)}
    exact |= {
        j for j, title in enumerate(header[:3]) if title.lower() in ROW_NAME_HEADERS or is_id_name(title)
    }
    return [j in exact or str(j + 1) in options.as_typed for j in range(layout.width)]


def _blocks_from(text: Text, line: int) -> Iterator[bytes]:
    skip = line - 1
    for block in text.raw_blocks():
        if skip:
            *skipped, block = text.tidy(block).split(b"\n", skip)
            skip -= len(skipped)
        if block:
            yield block


def _map_ahead(scan: Callable[[bytes], Scanned], blocks: Iterator[bytes]) -> Iterator[Scanned]:
    """In order, with a few blocks under way on other threads."""
    threads = min(_default_threads(), _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[Scanned]] = deque()
        for block in blocks:
            pending.append(pool.submit(scan, block))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def _judge_odd_row(name: str, row: Row, layout: Layout, notes: list[Row], options: ReadOptions) -> None:
    line, cells = row
    if is_comment(cells, layout.width):
        return
    if list(map(clean_name, cells)) == layout.header:
        options.note(f"{name}, line {line}: skipped a repeat of the header")
    elif layout.width > 1 and (_is_remark(cells) or cells[0].strip().lower().rstrip(":") in ("total", "sum")):
        notes.append(row)
    else:
        raise _ragged(name, notes[0] if notes else row, layout.width)


def _is_remark(cells: list[str]) -> bool:
    return not is_missing(cells[0]) and any(map(str.isalpha, cells[0])) and not any(map(is_number, cells))


def _ragged(name: str, row: Row, width: int) -> Exception:
    line, cells = row
    hint = "; is a quote left open?" if any("\n" in cell for cell in cells) else ""
    count = f"{len(cells)} cell{'s' * (len(cells) > 1)}"
    return fault(name, line, f"has {count}, but the other rows have {width}{hint}")


def _decimal_of_words(name: str, scanner: Scanner, texts: dict[int, Vocabulary], layout: Layout) -> str:
    """The mark of a number that can be read in one way only. Without one, 1,250 is in doubt."""
    doubts = []
    for j, words in texts.items():
        codes, first = scanner.codes[j][: scanner.rows], None
        for k, text in words.numerals() if j not in layout.text_columns else []:
            if mark := decimal_mark_of(text):
                return mark
            if first is None and ("," in text or "." in text) and is_number(text):
                first = k
        if first is None:
            continue
        # So is 1.250 where decimal commas are at home, or where 950 is not written 950.000.
        uneven = layout.delimiter != "," and np.isfinite(scanner.values[: scanner.rows, j]).any()
        if "," in words[first] or layout.delimiter == ";" or uneven:
            doubts.append((int(scanner.lines[np.argmax(codes == first)]), words[first]))
    if not doubts:
        return "."
    line, cell = min(doubts)
    cause = f"{quote(cell)} may be {to_number(cell, ','):g} or {to_number(cell, '.'):g}"
    raise fault(name, line, f"{cause}; pass --decimal comma or --decimal point")


def _drop_other_rows(table: Table, layout: Layout, notes: list[Row], options: ReadOptions) -> Table:
    """Comments, repeats of the header, the notes below the table, and totals."""
    assert table.lines is not None
    name, lines, rows = table.name, table.lines, len(table.lines)
    kept = np.ones(rows, bool)
    if (words := table.words.get(0)) is not None:
        comments = [k for k, text in words.texts.starting_with("#") if text.startswith("# ")]
        kept[np.isin(words.codes, comments)] = False
    for row in _repeats_of_header(table, layout):
        options.note(f"{name}, line {lines[row]}: skipped a repeat of the header")
        kept[row] = False
    end = rows
    for row in range(rows - 1, -1, -1):
        if _is_note(table, row, layout, options) and kept[row]:
            notes.append((int(lines[row]), [table.cell(row, 0)]))
            end = row
        elif kept[row] and not _is_empty(table, row):
            break
        elif notes:
            end = row
    kept[end:] = False
    if not kept.any():
        raise fault(name, None, "holds no rows of data")
    for note in sorted(notes):
        if note[0] < lines[rows - 1 - kept[::-1].argmax()]:
            raise _ragged(name, note, layout.width)
        options.note(f"{name}, line {note[0]}: skipped {quote(note[1][0])} below the table")
    table = _keep_rows(table, kept)
    kept = np.ones(table.values.shape[0], bool)
    for row in find_totals(table, by_name_only=options.every_row):
        assert table.lines is not None
        label = quote(table.cell(row, 0)) if table.cell(row, 0) else "this row"
        options.note(f"{name}, line {table.lines[row]}: skipped {label}, which sums up other rows")
        kept[row] = False
    return _keep_rows(table, kept)


def _keep_rows(table: Table, kept: np.ndarray) -> Table:
    if kept.all():
        return table
    rows = np.flatnonzero(kept)
    return table.take_rows(slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows)


def _repeats_of_header(table: Table, layout: Layout) -> Iterator[int]:
    header = layout.header or []
    named = [j for j, title in enumerate(header[: layout.width]) if title and not is_number(title)]
    if not named or not table.words.keys() >= set(named) or len(layout.text_columns) == layout.width < 3:
        return
    column = min(named, key=lambda j: len(table.words[j].texts))
    words = table.words[column]
    for row in np.flatnonzero(np.isin(words.codes, words.texts.find(header[column]))).tolist():
        if all(table.cell(row, j) == title for j, title in enumerate(header[: layout.width])):
            yield row


def _is_empty(table: Table, row: int) -> bool:
    return bool(np.isnan(table.values[row]).all()) and not any(w.codes[row] for w in table.words.values())


def _is_note(table: Table, row: int, layout: Layout, options: ReadOptions) -> bool:
    """Words that no other row has, in a row that ends early."""
    if layout.width == 1 or not np.isnan(table.values[row]).all() or table.cell(row, layout.width - 1):
        return False
    first = table.cell(row, 0)
    if not _is_remark([first]):
        return False
    is_prose = (
        ":" in first or first.endswith(".") or first.count(" ") > 3 if options.every_row else " " in first
    )
    if (0 in layout.text_columns or options.every_row) and not is_prose:
        return False  # A name or a level, in a row whose other values are missing.
    return all(words.counts[words.codes[row]] == 1 for words in table.words.values() if words.codes[row])


def _name_columns(table: Table, layout: Layout, options: ReadOptions) -> Table:
    """Give the columns their names, and leave out those that have neither a name nor a value."""
    name, width = table.name, layout.width
    maybe = np.flatnonzero(np.isnan(table.values[0])).tolist()
    empty = {j for j in maybe if j not in table.words or not table.words[j].codes.any()}
    empty = {j for j in empty if np.isnan(table.values[:, j]).all()}
    header = layout.header
    if header is not None and len(header) == width - 1:
        # Either each row ends in a delimiter, or R left out the name of the row names.
        if width - 1 not in empty and not _has_row_names_of_r(table, layout, options):
            cause = f"has {width} cells, but the header has {width - 1}"
            if layout.delimiter == "," and options.decimal is None and are_row_numbers(table.numbers(0)):
                cause += f"; if {quote(table.cell(0, 0))} names the row, pass --decimal point"
            raise fault(name, layout.first_line, cause)
        header = [*header, ""] if width - 1 in empty else ["", *header]
        table.index = int(width - 1 not in empty and 0 not in empty)
    elif header is not None and (len(header) < width or filled(header[width:])):
        raise fault(name, layout.first_line, f"has {width} cells, but the header has {len(header)}")
    kept = [j for j in range(width) if j not in empty or (header and header[j])]
    if not kept:
        raise fault(name, None, "holds no rows of data")
    for j in sorted(set(range(kept[0], kept[-1])) - set(kept)):
        options.note(f"{name}: skipped column {j + 1}, which is empty")
    table = table.part(kept)
    if header:
        table.names = distinct_names(
            name, [header[j] or f"column {i + 1}" for i, j in enumerate(kept)], options
        )
        table.unnamed = {i for i, j in enumerate(kept) if not header[j]}
    return table


def _has_row_names_of_r(table: Table, layout: Layout, options: ReadOptions) -> bool:
    """R's are text, quoted, or the numbers of some rows. Else it is a decimal comma that split a cell."""
    if layout.has_quotes or 0 in layout.text_columns:
        return True
    if not are_row_numbers(numbers := table.numbers(0)):
        return False
    if layout.delimiter != "," or "." in (options.decimal, layout.decimal) or np.any(table.values % 1 > 0):
        return True
    rows, rise = len(numbers), np.all(np.diff(numbers) > 0)
    if rows >= _LEAST_ROW_NUMBERS:
        return bool(rise or numbers.max() <= 2 * rows)
    return bool(rise and numbers[-1] <= rows + (rows > 2) * 2)


def _read_transposed(name: str, text: Text, options: ReadOptions) -> Table:
    """A file with a column for each sample: turned, and then read as any other."""
    delimiter, start = find_delimiter(name, text.head(options.header or 0), options)
    rows = [
        row
        for row in split_rows(name, b"".join(map(text.tidy, text.raw_blocks())), delimiter)
        if row[0] >= start
    ]
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0] if rows else 0
    kept: list[list[str]] = []
    for line, cells in rows:
        if is_comment(cells, width):
            continue
        if not kept and len(cells) == width - 1:
            cells = ["", *cells]
        if filled(cells[1:]) == 0 < width - 2 or (len(cells) < width and (not kept or _is_remark(cells))):
            options.note(f"{name}, line {line}: skipped {quote(cells[0])}")
        elif len(cells) < width or filled(cells[width:]):
            raise _ragged(name, (line, cells), width)
        else:
            kept.append(cells[:width])
    turned = io.StringIO()
    csv.writer(turned, delimiter=delimiter, lineterminator="\n").writerows(
        [cell or "NA" * (delimiter == " " and k > 0) or " " * (delimiter == " ") for cell in cells]
        for k, cells in enumerate(zip(*kept, strict=True))
    )
    header, has_samples = _margins(name, kept, options)
    as_typed = [*options.as_typed, *["1"] * has_samples]
    options = replace(options, transpose=False, delimiter=delimiter, header=header, as_typed=as_typed)
    table = read_csv(f"{name} (transposed)", Text.of(turned.getvalue().encode()), options)
    return replace(table, index=int(has_samples))


def _margins(name: str, rows: list[list[str]], options: ReadOptions) -> tuple[int | None, bool]:
    """The header's line once the rows are turned, and whether their first is sure to name the samples."""
    if options.header == 0 or len(rows) < 2 or len(rows[0]) < 2:
        return (0 if options.header == 0 else None), False
    corner, *titles = rows[0]
    columns = list(zip(*(cells[:SAMPLES_PROBED] for cells in rows[1:]), strict=True))
    are_words = not any(map(is_number, titles)) and len(set(titles)) == len(titles)
    has_ids = 2 * sum(map(is_number, columns[0])) >= len(columns[0])
    titled = bool(options.header) or is_corner(corner) or are_words or (has_ids and not is_number(corner))
    if not titled:
        columns = list(zip(*(cells[:SAMPLES_PROBED] for cells in rows), strict=True))
    if not names_features(rows[0][:SAMPLES_PROBED] if titled else None, columns):
        return None, False
    if has_ids:
        tell_first_column(name, corner, options)
    return (1 if has_ids else None), (titled or count_samples(titles)) and len(set(titles)) == len(titles)
