"""Workbooks of Excel and LibreOffice, through calamine. A sheet is laid out as freely as a CSV file."""

import csv
import datetime
import io
import zipfile
from dataclasses import replace
from typing import Any

from ._csv import read_csv
from ._errors import fault, quote, quote_some
from ._libraries import library_for, read_apart
from ._numbers import decimal_mark_of, is_number, number_text, to_number
from ._source import Text, check_expansion, to_utf8
from ._table import ReadOptions, Table

_COVER = 0.2  # A sheet with less than this share of the largest's cells is taken for notes.


def read_workbook(name: str, data: bytes, options: ReadOptions) -> Table:
    calamine = library_for(name, "workbook", "python_calamine", "formats")

    def load() -> tuple[list[list[Any]], list[str]]:
        notes: list[str] = []
        if data.startswith(b"PK"):
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
            check_expansion(name, len(data), sum(member.file_size for member in members))
        book = calamine.load_workbook(io.BytesIO(data))
        return _rows(_choose_sheet(name, calamine, book, replace(options, note=notes.append))), notes

    rows, notes = read_apart(load, name, "workbook", "; open it, and save the sheet as CSV")
    for note in notes:
        options.note(note)
    decimal = options.decimal or _decimal_of_texts(name, rows)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_spelt(cell, decimal) for cell in row] for row in rows)
    options = replace(options, encoding="utf-8", delimiter=",", decimal=decimal)
    return read_csv(name, Text.of(to_utf8(name, text.getvalue().encode(), options)), options)


def _choose_sheet(name: str, calamine: Any, book: Any, options: ReadOptions) -> Any:
    """The one that is asked for, by name or by number from 1, or else the first that is no cover sheet."""
    titles = book.sheet_names
    if options.sheet is not None:
        numbered = {str(number): title for number, title in enumerate(titles, 1)}
        folded = {title.casefold(): title for title in titles}
        wanted = str(options.sheet)
        if (title := folded.get(wanted.casefold()) or numbered.get(wanted)) is None:
            raise fault(name, None, f"has no sheet {quote(wanted)}; its sheets are {quote_some(titles, 12)}")
        return book.get_sheet_by_name(title)
    shown = [
        about.name
        for about in book.sheets_metadata
        if (about.visible, about.typ) == (calamine.SheetVisibleEnum.Visible, calamine.SheetTypeEnum.WorkSheet)
    ]
    sheets = [sheet for sheet in map(book.get_sheet_by_name, shown) if sheet.start is not None]
    if not sheets:
        raise fault(name, None, "holds no rows of data")
    largest = max(sheet.height * sheet.width for sheet in sheets)
    chosen = next(sheet for sheet in sheets if sheet.height * sheet.width >= _COVER * largest)
    if others := quote_some([sheet.name for sheet in sheets if sheet is not chosen]):
        options.note(f"{name}: read the sheet {quote(chosen.name)}; --sheet names another: {others}")
    return chosen


def _rows(sheet: Any) -> list[list[Any]]:
    """From the sheet's first row, so that a line's number is its row's."""
    rows, (top, left) = sheet.to_python(), sheet.start or (0, 0)
    for (first, column), (last, _) in sheet.merged_cell_ranges or []:  # It holds for each row that it spans.
        if 0 <= first - top < len(rows) and 0 <= column - left < len(rows[0]):
            for row in rows[first - top + 1 : last - top + 1]:
                row[column - left] = rows[first - top][column - left]
    return [[]] * top + rows


def _decimal_of_texts(name: str, rows: list[list[Any]]) -> str:
    """Of the numbers that are stored as text. Those stored as numbers leave no doubt."""
    doubt = None
    for line, row in enumerate(rows, 1):
        for cell in (cell for cell in row if isinstance(cell, str) and ("," in cell or "." in cell)):
            if mark := decimal_mark_of(cell):
                return mark
            if doubt is None and "," in cell and is_number(cell):
                doubt = line, cell
    if doubt is None:
        return "."
    line, cell = doubt
    cause = f"the text {quote(cell)} may be {to_number(cell, ','):g} or {to_number(cell, '.'):g}"
    raise fault(name, line, f"{cause}; pass --decimal comma or --decimal point")


def _spelt(cell: Any, decimal: str) -> str:
    """A duration is in days, and so is a time of day."""
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        cell /= datetime.timedelta(days=1)
    if isinstance(cell, float):
        return number_text(cell).replace(".", decimal)
    return " ".join(str(cell).splitlines())
