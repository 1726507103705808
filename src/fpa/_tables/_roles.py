"""The columns that have a role other than that of a feature, and the rows that these leave usable."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpa._tables._alignment import in_row_order
from fpa._tables._levels import word_for_gap
from fpa._tables._settings import Decisions, Settings, counted, find_column, find_columns
from fpa._tables._target import Source
from fpa.files._errors import InputError, fault, quote
from fpa.files._frames import to_table
from fpa.files._table import ReadOptions, Table

OUTCOMES = ("start", "event")  # Beside the targets.
AMOUNTS = ("weights", "exposure")
GROUPINGS = ("strata", "cluster", "forward", "folds")  # One column may be several of these, and a covariate.
_TARGET_NAMES = ("y", "target", "label")
_HEAD = 32  # Rows that tell most columns from the target.


@dataclass
class Roles:
    table: Table
    targets: list[Source]
    others: dict[str, Source]  # By the name of the keyword.

    def of(self, keys: tuple[str, ...]) -> list[Source]:
        return [self.others[key] for key in keys if key in self.others]

    def columns(self, sources: list[Source]) -> list[int]:
        """Those that are the table's own."""
        return [source.column for source in sources if source.table is self.table]

    @property
    def outcome(self) -> list[Source]:
        return [*self.targets, *self.of(OUTCOMES)]


def default_target(table: Table, ignored: set[int]) -> int:
    named = [
        j for j, name in enumerate(table.names or []) if name.lower() in _TARGET_NAMES and j not in ignored
    ]
    last = next((j for j in range(table.values.shape[1] - 1, -1, -1) if j not in ignored), 0)
    return named[0] if len(named) == 1 else last


def find_roles(table: Table, settings: Settings, decisions: Decisions) -> Roles:
    roles = Roles(table, [], {})
    for key, given in settings.roles.items():
        found = _sources(table, given, "fold labels" if key == "folds" else key, settings, decisions)
        if len(found) > 1:
            raise InputError(f"the {key} must be one column, not {len(found)}")
        roles.others[key] = found[0]
    if (target := table.target if settings.target is None else settings.target) is not None:
        roles.targets = _sources(table, target, "target", settings, decisions)
    else:
        taken = roles.columns(list(roles.others.values()))
        column = default_target(
            table, {*taken, *find_columns(table, [*settings.ignore, *settings.covariates])}
        )
        decisions.add(f"took {table.title(column)} as the target; --target names another")
        roles.targets = [_own(table, column, settings)]
    columns = roles.columns([*roles.outcome, *roles.of(AMOUNTS)])
    if len(set(columns)) < len(columns):
        raise fault(table.name, None, "one column cannot be two of the target, event, weights and exposure")
    for key in (
        key for key in GROUPINGS if set(roles.columns(roles.of((key,)))) & set(roles.columns(roles.targets))
    ):
        raise fault(table.name, None, f"--{key} cannot name the target, which is not known for a new row")
    return roles


def _own(table: Table, column: int, settings: Settings) -> Source:
    return Source(table, column, column in find_columns(table, settings.categorical))


def _sources(table: Table, given: Any, role: str, settings: Settings, decisions: Decisions) -> list[Source]:
    """Columns by name or number, or else a value for each row."""
    rows = table.values.shape[0]
    keys = [given] if isinstance(given, str | int | np.integer) else given
    if isinstance(keys, list | tuple) and 0 < len(keys) <= table.values.shape[1]:
        are_names = all(isinstance(key, str) and key in (table.names or []) for key in keys)
        if are_names or keys is not given or len(keys) != rows:
            columns = find_columns(table, keys) or [find_column(table, keys[0])]
            return [_own(table, column, settings) for column in columns]
    if not isinstance(given, Table):
        given = in_row_order(given, role, table, settings, decisions)
        name = getattr(given, "name", None)
        is_column = np.ndim(given) == 1
        values = {name if isinstance(name, str) and name else role: given} if is_column else given
        given = to_table(values, ReadOptions(missing=settings.missing), f"the {role}")
    if given.values.shape[0] != rows:
        raise fault(given.name, None, f"has {given.values.shape[0]} rows, but {table.name} has {rows}")
    declared = set(map(str, settings.categorical))
    return [Source(given, j, given.column_name(j) in declared) for j in range(given.values.shape[1])]


def columns_taken(roles: Roles, settings: Settings, decisions: Decisions) -> set[int]:
    """Those that are no features: the roles' own, and those from which a role's values were taken."""
    table = roles.table
    spared = set(find_columns(table, [*settings.keep, *settings.covariates]))
    taken = set(roles.columns([*roles.outcome, *roles.of(AMOUNTS)]))
    taken |= set(roles.columns(roles.of(GROUPINGS))) - spared
    spared |= taken | set(find_columns(table, settings.ignore))
    beside = [("target", source) for source in roles.targets]
    beside += [(key, source) for key, source in roles.others.items() if key not in AMOUNTS]
    for key, source in beside:
        for column in sorted(set(_origins(table, source)) - spared - taken):
            decisions.add(f"left out {table.title(column)}, which is the {key} too; --keep uses it")
            taken.add(column)
    return taken


def _origins(table: Table, source: Source) -> list[int]:
    """The columns that have these values; or their name and their order, as a logarithm does."""
    if source.table is table or sparse.issparse(table.values):
        return []
    own, found = source.table.numbers(source.column), []
    head = np.isclose(table.values[:_HEAD], own[:_HEAD, None], rtol=0, atol=0, equal_nan=True)
    for j in np.flatnonzero(head.all(axis=0)).tolist():
        same = np.array_equal(table.numbers(j), own, equal_nan=True)
        if same and (not np.isnan(own).any() or table.cells(j) == source.table.cells(source.column)):
            found.append(j)
    if source.table.names and source.name in (table.names or []):
        theirs = table.numbers(column := table.find_column(source.name))
        there = np.isfinite(own) & np.isfinite(theirs)
        steps = np.diff(own[there][np.argsort(theirs[there])])
        if len(steps) >= _HEAD and ((steps >= 0).all() or (steps <= 0).all()):
            found.append(column)
    return found


def require(source: Source, holds: NDArray[np.bool_], cause: str) -> None:
    if not holds.all():
        row = int(holds.argmin())
        cell = source.table.cell(row, source.column)
        raise InputError(
            f"{source.table.place(row, source.column)}: {quote(cell) if cell else 'a gap'} {cause}"
        )


def usable_rows(roles: Roles, decisions: Decisions, drop_rows: bool) -> NDArray[np.intp]:
    usable = np.ones(roles.table.values.shape[0], bool)

    def drop(source: Source, lost: NDArray[np.bool_], why: str, advice: str = "") -> None:
        require(source, ~lost | drop_rows, "cannot be used; `fpa fit` leaves such rows out")
        if count := np.count_nonzero(lost & usable):
            decisions.add(f"left out {counted(int(count), 'row')} {why} in {source.title}{advice}")
        usable[lost] = False

    for source in [*roles.outcome, *roles.of(GROUPINGS)]:
        has_classes = source.reading.kind == "category" and not source.levels.marks
        mark = word_for_gap(source.table, source.column) if has_classes else None
        advice = f", such as {quote(mark)}; --categorical makes that a class" if mark else ""
        drop(source, source.gaps, "with no value", advice)
    for source in roles.of(AMOUNTS):
        require(source, (source.values >= 0) | ~usable, "is not a number from 0 up")
        drop(source, source.values == 0, "with 0")
    if drop_rows and (count := int(usable.sum())) < 2:
        name = roles.targets[0].table.name
        raise fault(name, None, f"has {counted(count, 'row')} with a target; two are needed")
    return np.flatnonzero(usable)
