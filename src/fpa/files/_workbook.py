"""Workbooks of Excel and LibreOffice, through calamine. A sheet is laid out as freely as a CSV file."""

import csv
import datetime
import io
import zipfile
from dataclasses import replace
from typing import Any

from ._csv import read_csv
from ._errors import fault, faults_of_library, library_for, quote, quote_some
from ._numbers import decimal_mark_of, is_number, number_text, to_number
from ._source import Text, check_expansion, to_utf8
from ._table import ReadOptions, Table


def read_workbook(name: str, data: bytes, options: ReadOptions) -> Table:
    calamine = library_for(name, "workbook", "python_calamine", "formats")
    with faults_of_library(name, "workbook", "; open it, and save the sheet as CSV"):
        if data.startswith(b"PK"):
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
            check_expansion(name, len(data), sum(member.file_size for member in members))
        sheet = _choose_sheet(name, calamine, calamine.load_workbook(io.BytesIO(data)), options)
        rows = _rows(sheet)
    decimal = options.decimal or _decimal_of_texts(name, rows)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_spelt(cell, decimal) for cell in row] for row in rows)
    options = replace(options, encoding="utf-8", delimiter=",", decimal=decimal)
    return read_csv(name, Text.of(to_utf8(name, text.getvalue().encode(), options)), options)


def _choose_sheet(name: str, calamine: Any, book: Any, options: ReadOptions) -> Any:
    """The one that is asked for, by name or by number from 1, or else the first that shows any cells."""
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
    filled = (sheet for sheet in map(book.get_sheet_by_name, shown) if sheet.start is not None)
    if (first := next(filled, None)) is None:
        raise fault(name, None, "holds no rows of data")
    if others := [sheet.name for sheet in filled]:
        options.note(
            f"{name}: read the sheet {quote(first.name)}; --sheet names another: {quote_some(others)}"
        )
    return first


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
