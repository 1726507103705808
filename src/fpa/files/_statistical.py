"""The files of Stata, SPSS and SAS, through pyreadstat."""

import datetime
import io
from collections import Counter
from typing import Any

from ._arrow import from_arrow
from ._errors import fault, quote, quote_some
from ._libraries import faults_of_library, library_for, read_apart
from ._numbers import number_text
from ._source import MAX_EXPANSION
from ._table import ReadOptions, Table
from ._words import clean_name

PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}


def read_statistical(name: str, data: bytes, kind: str, options: ReadOptions) -> Table:
    """The missing values that the file declares, such as .a or 99, are gaps."""
    what = f"{PROGRAMS[kind]} file"
    read = getattr(library_for(name, what, "pyreadstat", "formats"), f"read_{kind}")
    arrow = library_for(name, what, "pyarrow", "formats")
    advice = "; if its text is at fault, --encoding names the encoding"
    columns, value_labels = read_apart(lambda: _load(read, name, data, kind, options), name, what, advice)
    arrays = {}
    with faults_of_library(name, what):
        for title, cells in columns.items():
            cells = list(map(_plain, cells))
            if labels := _labels(name, title, cells, value_labels.get(title, {}), options):
                arrays[title] = arrow.array(map(labels.get, cells), arrow.string()).dictionary_encode()
            else:
                arrays[title] = arrow.array(
                    cells, arrow.float64() if cells.count(None) == len(cells) else None
                )
        return from_arrow(name, arrow.table(arrays), options)


def _load(read: Any, name: str, data: bytes, kind: str, options: ReadOptions) -> tuple[Any, Any]:
    """The cells, and the value labels, by column."""
    keywords: dict[str, Any] = {"output_format": "dict"}
    if options.encoding and kind != "por":
        keywords["encoding"] = options.encoding
    about = read(io.BytesIO(data), metadataonly=True, **keywords)[1]
    if (about.number_rows or 0) * about.number_columns > MAX_EXPANSION * len(data):
        raise fault(name, None, f"declares {about.number_rows} rows, more than the file can hold")
    if kind == "dta":  # pyreadstat knows only a few of the ways in which Stata displays a date.
        styles = set(filter(None, about.original_variable_types.values()))
        for key, starts in (("date", ("td", "d")), ("datetime", ("tc", "tC"))):
            keywords[f"extra_{key}_formats"] = [s for s in styles if s.lstrip("%-").startswith(starts)]
    columns, about = read(io.BytesIO(data), **keywords)
    return columns, about.variable_value_labels


def _plain(cell: Any) -> Any:
    """An empty text is missing, and a time of day is its share of the day."""
    if isinstance(cell, datetime.time):
        return (cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6) / 86400
    return None if cell == "" else cell


def _labels(
    name: str, title: str, cells: list[Any], labels: dict[Any, str], options: ReadOptions
) -> dict[Any, str]:
    """The level of each code, or nothing if the column is to keep its codes."""
    if not labels or options.codes:
        return {}

    def spelt(code: Any) -> str:
        return number_text(code) if isinstance(code, float) else str(code)

    uses = Counter(labels.values())
    labels = {
        code: label if label and uses[label] == 1 else f"{label} ({spelt(code)})".strip()
        for code, label in labels.items()
    }
    codes = {code for code in set(cells) - {None} if spelt(code) not in options.missing}
    labelled = [code for code in labels if code in codes]
    if options.levels is not None:  # As the fit read the column, whichever codes these rows happen to have.
        known = options.levels.get(clean_name(title).casefold(), ())
        if {clean_name(label) for label in labels.values()}.isdisjoint(map(clean_name, known)):
            return {}
    elif not codes or len(labelled) < len(codes):
        if labelled:
            some = quote_some([f"{spelt(code)} = {labels[code]}" for code in labelled], 3)
            options.note(
                f"{name}: kept the codes of column {quote(title)}, as only some have labels: {some}; "
                "--missing TEXT makes one a gap, --categorical COLUMNS reads levels"
            )
        return {}
    return {code: labels.get(code, spelt(code)) for code in codes}
