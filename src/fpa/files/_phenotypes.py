"""A file of phenotypes or covariates, which PLINK lays out more freely than a CSV file."""

from collections.abc import Collection
from dataclasses import replace

from ._formats import format_of
from ._numbers import is_number
from ._read import parse_table
from ._source import decompress, display_name, read_bytes
from ._table import ReadOptions, Table

_HEAD = 1 << 20  # Bytes that show the layout.
_SAMPLE_LINES = 50


def read_phenotypes(path: str, options: ReadOptions, people: Collection[str]) -> Table:
    """Blanks and tabs may be mixed, and there may be no header. `people` holds the ids of the .fam file."""
    name = display_name(path)
    data = decompress(name, read_bytes(path), lambda start: format_of(name, start))
    if format_of(name, data) is None and not (options.transpose or options.header):
        data, options = _as_a_table(data, options, people)
    return replace(parse_table(name, data, options), date_order=options.dates)


def _as_a_table(data: bytes, options: ReadOptions, people: Collection[str]) -> tuple[bytes, ReadOptions]:
    head = data[:_HEAD]
    lines = [line for line in head.splitlines()[: -1 if len(data) > _HEAD else None] if line.strip()]
    if b"\0" in head or len(lines) < 2:
        return data, options
    first, *rest = lines[:_SAMPLE_LINES]
    if options.delimiter is None and _mixes_blanks_and_tabs(first, rest):
        if len({len(line.split()) for line in (first, *rest)}) == 1:
            options = replace(options, delimiter=" ")
        elif {line.count(b"\t") + 1 for line in rest} == {len(first.split())}:  # Cells are empty, or phrases.
            data = data.replace(first, b"\t".join(first.split()), 1)
    rows = [line.decode("utf-8-sig", "replace").replace(",", " ").split() for line in (first, *rest)]
    if options.header is None and _is_a_person(rows[0], rows[1:], people):
        options = replace(options, header=0)
    return data, options


def _mixes_blanks_and_tabs(first: bytes, rest: list[bytes]) -> bool:
    tabs = {line.count(b"\t") for line in (first, *rest)}
    return tabs != {0} and (len(tabs) > 1 or first.lstrip(b"#").upper().startswith(b"FID "))


def _is_a_person(first: list[str], rest: list[list[str]], people: Collection[str]) -> bool:
    """Whether the first row is no header: it has a known id, or the like of one and a value that recurs."""
    ids = [cell.strip('"') for cell in first[: min(2, len(first) - 1)]]
    if "IID" in first or any("id" in cell.lower() and cell not in people for cell in ids):
        return False
    if any(cell in people and not is_number(cell) for cell in ids):
        return True
    if any(map(is_number, first[len(ids) :])):
        return False  # Columns may be named by numbers too. The reader of tables can tell.
    recurs = any(row[-1:] == first[-1:] for row in rest)
    return any(cell in people or (recurs and any(map(str.isdigit, cell))) for cell in ids)
