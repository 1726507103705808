"""What `shapes`, `interactions`, `increasing` and `decreasing` ask for, as columns of the design."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from fpa._tables._response import Response
from fpa._tables._settings import Settings, find_column, find_columns
from fpa._tables._variables import Columns
from fpa.files._errors import InputError, fault, quote
from fpa.files._table import Table

MOST_CELLS = 10_000  # Of one pair.
FEWEST_BINS = 8  # Of a number in a pair.


@dataclass(frozen=True)
class ShapeRequest:
    curves: list[int]
    pairs: list[tuple[int, int]]  # That the user named.
    most_pairs: int  # To find,
    pairable: list[int]  # among these.
    signs: dict[int, int]  # 1 for a column whose effect may only rise, and -1 for one that may only fall.
    covariates: list[int]


def read_request(columns: Columns, response: Response, settings: Settings) -> ShapeRequest:
    table, features = columns.design.table, set(columns)

    def checked(flag: str, found: list[int]) -> list[int]:
        for column in (column for column in found if column not in features):
            what = "the target" if column in response.columns[: len(response.names)] else "not a feature"
            raise fault(table.name, None, f"--{flag} names {table.title(column)}, which is {what}")
        return found

    def is_unordered(column: int) -> bool:
        return bool(columns.levels(column)) and columns.ranks(column) is None

    def ordered(flag: str, keys: Sequence[Any]) -> list[int]:
        found = checked(flag, find_columns(table, keys))
        for column in (j for j in found if is_unordered(j) and columns.levels(j) != ["false", "true"]):
            cause = f"--{flag} names {table.title(column)}, an unordered factor"
            raise fault(table.name, None, f"{cause}; it takes numbers, or an ordered categorical type")
        return found

    signs = dict.fromkeys(ordered("increasing", settings.increasing), 1)
    for column in ordered("decreasing", settings.decreasing):
        if signs.setdefault(column, -1) > 0:
            raise fault(table.name, None, f"{table.title(column)} cannot be both increasing and decreasing")
    if signs and response.family.target == "classes":
        cause = "--increasing and --decreasing have no meaning for several classes"
        raise fault(table.name, None, f"{cause}; --positive fits one class against the rest")
    covariates, tested = find_columns(table, settings.covariates), _tested(table, settings)
    free = sorted((features - set(covariates) or features) - set(tested))  # Genotypes have only covariates.
    curves = free if settings.shapes is True else ordered("shapes", settings.shapes)
    curves = [j for j in dict.fromkeys([*curves, *filter(columns.levels, signs)]) if not is_unordered(j)]
    pairs: dict[frozenset[int], tuple[int, int]] = {}
    for pair in () if isinstance(settings.interactions, int) else settings.interactions:
        a, b = checked("interactions", _find_pair(table, pair))
        _check_pair(columns, a, b)
        pairs.setdefault(frozenset((a, b)), (a, b))
    for column in sorted(set(tested) & {*curves, *(j for pair in pairs for j in pair)}):
        cause = f"--intervals names {table.title(column)}, whose curve or pair has no single coefficient"
        raise fault(table.name, None, cause)
    most = settings.interactions if isinstance(settings.interactions, int) else 0
    return ShapeRequest(curves, list(pairs.values()), most, free if most else [], signs, covariates)


def _tested(table: Table, settings: Settings) -> Collection[int]:
    """The columns that are named for intervals. Levels and variants may be named too."""
    found = []
    for key in () if settings.intervals is True else settings.intervals:
        try:
            found += find_columns(table, [key])
        except InputError:
            continue
    return found


def _find_pair(table: Table, pair: Any) -> list[int]:
    """Two columns, or a text a:b."""
    if isinstance(pair, str):
        splits = [(pair[:k], pair[k + 1 :]) for k, mark in enumerate(pair) if mark == ":"]
        splits = [split for split in splits if set(split) <= set(table.names or ())] or splits
        if len(splits) != 1:
            raise InputError(f"--interactions takes a number, or pairs such as a:b, and not {quote(pair)}")
        pair = [name.strip() for name in splits[0]]
    return [find_column(table, key) for key in pair]


def _check_pair(columns: Columns, a: int, b: int) -> None:
    table = columns.design.table
    if a == b:
        raise fault(table.name, None, f"--interactions pairs {table.title(a)} with itself")
    first, second = (
        len(columns.levels(j)) if columns.levels(j) and columns.ranks(j) is None else FEWEST_BINS
        for j in (a, b)
    )
    if first * second > MOST_CELLS:
        cause = f"the pair of {table.title(a)} and {table.title(b)} has {first} x {second} cells"
        raise fault(table.name, None, f"{cause}, above the limit of {MOST_CELLS}; merge their rare levels")
