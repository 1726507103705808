"""The arguments of the Python functions, as the command would have them."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

import fpa_ext
from fpa._matrices import Genotypes, Stacked
from fpa._tables._losses import flag_of
from fpa._tables._settings import warn_user
from fpa.files._errors import InputError, quote
from fpa.files._phenotypes import read_phenotypes
from fpa.files._plink import Plink, is_bed, join, open_plink
from fpa.files._read import read_frame, read_table
from fpa.files._table import ReadOptions, Table

READING = ("format", "encoding", "delimiter", "decimal", "header", "index_base", "sheet", "dates", "codes")
_FLAG = re.compile(
    r"(?<![\w'-])--([a-z][a-z-]+)(?: (comma|point|dmy|mdy|ymd|squared|multinomial|\d+)\b| [A-Z]{4,}\b)?"
)
_OBJECTS = {
    flag_of(parameter.name): f"loss=fpa.{family.cls.__name__}({family.parameters[0].name})"
    for family in fpa_ext._families.values()
    if family.cls is not None
    for parameter in family.parameters
}


def listed(value: Any) -> list[Any]:
    return [] if value is None else [value] if isinstance(value, str | Real) else list(value)


def with_index_as_columns(data: Any, names: Iterable[Any]) -> Any:
    """Where a DataFrame has one of these names only in its index, as a panel has its firm and its year."""
    levels = getattr(data.index, "names", ()) if hasattr(data, "assign") else ()
    wanted = [name for name in names if isinstance(name, str) and name in levels and name not in data]
    return data.assign(**{name: data.index.get_level_values(name) for name in wanted}) if wanted else data


def read_options(keywords: dict[str, Any]) -> ReadOptions:
    """Takes the keywords on reading out of `keywords`."""
    options = ReadOptions(**{key: keywords.pop(key) for key in (*READING, "transpose") if key in keywords})
    marks = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}
    if options.decimal not in marks:
        raise ValueError(f"decimal must be 'point' or 'comma', not {options.decimal!r}")
    if options.delimiter is not None and (len(options.delimiter) != 1 or options.delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character, not {options.delimiter!r}")
    if options.format not in (None, "csv", "libsvm"):
        raise ValueError(f"format must be 'csv' or 'libsvm', not {options.format!r}")
    if options.dates not in (None, "dmy", "mdy", "ymd"):
        raise ValueError(f"dates must be 'dmy', 'mdy' or 'ymd', not {options.dates!r}")
    if options.index_base not in (None, 0, 1) or (options.header or 0) < 0:
        raise ValueError("index_base must be 0 or 1, and header the line with the names, or 0 for none")
    missing = [str(text) for text in listed(keywords.pop("missing", None))]
    return replace(options, decimal=marks[options.decimal], missing=missing)


def as_table(data: Any, options: ReadOptions) -> Table:
    return (
        read_table(os.fspath(data), options)
        if isinstance(data, str | os.PathLike)
        else read_frame(data, options)
    )


def as_genotypes(data: Any) -> Plink | None:
    """If `data` is a .bed file or what `read_bed` returns, or several of those."""
    parts = data._parts if isinstance(data, Stacked) else data if isinstance(data, list | tuple) else [data]
    are_genotypes = [isinstance(part, Genotypes) or is_bed(part) for part in parts]
    if not any(are_genotypes):
        return None
    if not all(are_genotypes):
        other = parts[are_genotypes.index(False)]
        what = quote(os.fspath(other)) if isinstance(other, str | os.PathLike) else type(other).__name__
        raise InputError(f"genotypes go only beside other .bed files, not {what}; --phenotypes takes a table")
    return join(
        [part._plink if isinstance(part, Genotypes) else open_plink(os.fspath(part)) for part in parts]
    )


def as_phenotypes(data: Any, options: ReadOptions, plink: Plink) -> Table | None:
    if isinstance(data, str | os.PathLike):
        return read_phenotypes(os.fspath(data), options, set(plink.people))
    return None if data is None else read_frame(data, options)


def as_keywords(message: str) -> str:
    """The command's flags, spelt as Python's keywords."""

    def keyword(flag: re.Match[str]) -> str:
        value = flag[2] if (flag[2] or "").isdecimal() else repr(flag[2]) if flag[2] else ""
        return _OBJECTS.get(flag[1], f"{flag[1].replace('-', '_')}={value}")

    parts = re.split(r"(`plink[^`]*`)", message)  # Another program's flags stay.
    return "".join(part if k % 2 else _FLAG.sub(keyword, part) for k, part in enumerate(parts))


def warn(note: str) -> None:
    """One of the command's notes, as a warning."""
    warn_user(as_keywords(note))


@contextlib.contextmanager
def faults_in_python_terms() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ValueError(as_keywords(str(error))) from None
