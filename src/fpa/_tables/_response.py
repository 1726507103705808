"""Which columns hold the target, which rows can be used, and `b` with its weights and offset."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import fpa_ext
from fpa._tables._levels import word_for_gap
from fpa._tables._settings import Decisions, Settings, counted, find_column, find_columns
from fpa._tables._target import Source, choose_loss, read_classes, read_events
from fpa.files._errors import InputError, fault, quote
from fpa.files._frames import to_table
from fpa.files._model import CLASS_LOSSES, LOG_LINK_LOSSES, LOSSES, Column
from fpa.files._table import ReadOptions, Table

_TARGET_NAMES = ("y", "target", "label")
_HEAD = 32  # Rows that tell most columns from the target.


@dataclass
class Response:
    loss: Any  # As LinearSolver takes it.
    b: NDArray[np.float64]  # Classes are 0, 1, ...
    rows: NDArray[np.intp]  # Of the table: those that are used.
    names: list[str]
    columns: list[int]  # Of the table: those of the targets, and then of the event.
    other_columns: list[int] = field(default_factory=list)  # The weights, the exposure, copies of the target.
    classes: list[Any] | None = None
    weights: NDArray[np.float64] | None = None
    offset: NDArray[np.float64] | None = None
    exposure: Column | None = None

    @property
    def loss_name(self) -> str:
        return loss_name(self.loss)

    @property
    def strata(self) -> NDArray[np.float64]:
        """What the folds share out evenly."""
        return self.b if self.classes else self.b[:, -1] if self.loss_name == "cox" else np.zeros(len(self.b))

    @property
    def usable(self) -> NDArray[np.bool_]:
        return np.ones(len(self.b), bool) if self.weights is None else self.weights > 0

    def loss_of_rows(self, rows: NDArray[np.intp]) -> Any:
        strata = getattr(self.loss, "strata", None)
        return self.loss if strata is None else fpa_ext.Cox(self.loss.ties, strata[rows])

    def spread_over(self, places: NDArray[np.intp], size: int) -> "Response":
        """For a matrix of `size` rows, of which those not in `places` get no weight."""
        source = np.zeros(size, np.intp)
        source[places] = np.arange(len(places))
        weights = None
        if len(places) < size or self.weights is not None:
            weights = np.zeros(size)
            weights[places] = 1 if self.weights is None else self.weights
        offset = None if self.offset is None else self.offset[source]
        return replace(self, loss=self.loss_of_rows(source), b=self.b[source], weights=weights, offset=offset)


def loss_name(loss: Any) -> str:
    name = loss if isinstance(loss, str) else type(loss).__name__.lower()
    if name not in LOSSES:
        raise InputError(f"the loss must be one of {', '.join(LOSSES)}, not {loss!r}")
    return name


def default_target(table: Table, ignored: set[int]) -> int:
    named = [
        j for j, name in enumerate(table.names or []) if name.lower() in _TARGET_NAMES and j not in ignored
    ]
    last = next((j for j in range(table.values.shape[1] - 1, -1, -1) if j not in ignored), 0)
    return named[0] if len(named) == 1 else last


def _own(table: Table, column: int, settings: Settings) -> Source:
    return Source(table, column, column in find_columns(table, settings.categorical))


def _sources(table: Table, given: Any, role: str, settings: Settings) -> list[Source]:
    """Columns by name or number, or else a value for each row."""
    rows = table.values.shape[0]
    if given is None:
        return []
    keys = [given] if isinstance(given, str | int | np.integer) else given
    if isinstance(keys, list | tuple) and 0 < len(keys) <= table.values.shape[1]:
        are_names = all(isinstance(key, str) and key in (table.names or []) for key in keys)
        if are_names or keys is not given or len(keys) != rows:
            return [
                _own(table, j, settings) for j in find_columns(table, keys) or [find_column(table, keys[0])]
            ]
    if not isinstance(given, Table):
        name = getattr(given, "name", None)
        columns = {name if isinstance(name, str) and name else role: given} if np.ndim(given) == 1 else given
        given = to_table(columns, ReadOptions(missing=settings.missing), f"the {role}")
    if given.values.shape[0] != rows:
        raise fault(given.name, None, f"has {given.values.shape[0]} rows, but {table.name} has {rows}")
    declared = set(map(str, settings.categorical))
    return [Source(given, j, given.column_name(j) in declared) for j in range(given.values.shape[1])]


def _source(table: Table, given: Any, role: str, settings: Settings) -> Source | None:
    found = _sources(table, given, role, settings)
    if len(found) > 1:
        raise InputError(f"the {role} must be one column, not {len(found)}")
    return found[0] if found else None


def read_response(table: Table, settings: Settings, decisions: Decisions, drop_rows: bool = True) -> Response:
    target = table.target if settings.target is None else settings.target
    if target is None:
        named = [k for k in (settings.event, settings.weights, settings.exposure) if isinstance(k, str | int)]
        column = default_target(table, set(find_columns(table, [*settings.ignore, *named])))
        decisions.add(f"took {table.title(column)} as the target; --target names another")
        targets = [_own(table, column, settings)]
    else:
        targets = _sources(table, target, "target", settings)
    event = _source(table, settings.event, "event", settings)
    weights = _source(table, settings.weights, "weights", settings)
    exposure = _source(table, settings.exposure, "exposure", settings)
    loss = settings.loss or (
        "cox" if event else "poisson" if exposure else "squared" if targets[1:] else None
    )
    if loss is not None and loss_name(loss) == "cox" and not event and len(targets) == 2:
        event = targets.pop()
    _check_roles(loss, targets, event, exposure)

    outcome = [*targets, *filter(None, [event])]
    roles = [*outcome, *filter(None, [weights, exposure])]
    columns = [source.column for source in roles if source.table is table]
    if len(set(columns)) < len(columns):
        raise fault(table.name, None, "one column cannot be two of the target, event, weights and exposure")
    rows = _usable_rows(outcome, [weights, exposure], decisions, drop_rows)
    own = [source.column for source in outcome if source.table is table]
    copies = [
        j for source in outcome for j in _copies(table, source, settings, decisions) if j not in columns
    ]
    outcome = [source.at(rows) for source in outcome]
    response = Response(
        loss, np.empty(0), rows, [source.name for source in targets], own, columns[len(own) :] + copies
    )
    if loss is None:
        response.loss = choose_loss(outcome[0], table.index_base is not None, settings, decisions)
    elif settings.loss is None:
        cause = "an event" if event else "an exposure" if exposure else "several targets"
        decisions.add(f"chose the {loss} loss, for {cause}")
    if (strata := getattr(loss, "strata", None)) is not None:
        if len(strata) != table.values.shape[0]:
            raise fault(
                "the strata",
                None,
                f"has {len(strata)} labels, but {table.name} has {table.values.shape[0]} rows",
            )
        response.loss = response.loss_of_rows(rows)
    _fill_in_b(response, outcome, settings, decisions)
    if weights:
        response.weights = weights.values[rows]
    if exposure:
        exposures = exposure.values[rows]
        response.offset = np.log(exposures)
        if exposure.table is table:
            unit = exposure.reading.unit
            response.exposure = Column(
                exposure.column, exposure.name, fill=float(np.median(exposures)), unit=unit
            )
    return response


def _check_roles(loss: Any, targets: list[Source], event: Source | None, exposure: Source | None) -> None:
    name = None if loss is None else loss_name(loss)
    if (name == "cox") != bool(event):
        raise InputError(
            "the cox loss and --event go together: --target is the time, and --event tells a death"
        )
    if exposure and name not in LOG_LINK_LOSSES:
        raise InputError(f"--exposure needs one of the losses {', '.join(LOG_LINK_LOSSES)}, not {name}")
    if len(targets) > 1 and name != "squared":
        raise InputError(f"the {name} loss takes one target, not {len(targets)}")


def _copies(table: Table, source: Source, settings: Settings, decisions: Decisions) -> list[int]:
    """The columns that a target given beside the table came from, by their name or their values."""
    if source.table is table:
        return []
    found = [j for j, name in enumerate(table.names or []) if name == source.name and source.table.names]
    if not sparse.issparse(table.values):
        own = source.table.numbers(source.column)
        head = np.isclose(table.values[:_HEAD], own[:_HEAD, None], rtol=0, atol=0, equal_nan=True)
        for j in np.flatnonzero(head.all(axis=0)).tolist():
            same = np.array_equal(table.numbers(j), own, equal_nan=True)
            if same and (not np.isnan(own).any() or table.cells(j) == source.table.cells(source.column)):
                found.append(j)
    spared = find_columns(table, [*settings.keep, *settings.ignore])
    found = [j for j in dict.fromkeys(found) if j not in spared]
    for j in found:
        decisions.add(f"left out {table.title(j)}, which is the target too; --keep uses it")
    return found


def _require(source: Source, holds: NDArray[np.bool_], cause: str) -> None:
    if not holds.all():
        row = int(holds.argmin())
        cell = source.table.cell(row, source.column)
        raise InputError(
            f"{source.table.place(row, source.column)}: {quote(cell) if cell else 'a gap'} {cause}"
        )


def _usable_rows(
    outcome: list[Source], amounts: list[Source | None], decisions: Decisions, drop_rows: bool
) -> NDArray[np.intp]:
    usable = np.ones(outcome[0].table.values.shape[0], bool)

    def drop(source: Source, lost: NDArray[np.bool_], why: str, advice: str = "") -> None:
        _require(source, ~lost | drop_rows, "cannot be used; `fpa fit` leaves such rows out")
        if count := np.count_nonzero(lost & usable):
            decisions.add(f"left out {counted(int(count), 'row')} {why} in {source.title}{advice}")
        usable[lost] = False

    for source in outcome:
        mark = None if source.declared else word_for_gap(source.table, source.column)
        advice = f", such as {quote(mark)}; --categorical makes that a class" if mark else ""
        drop(source, source.gaps, "with no value", "" if advice and source.levels.marks else advice)
    for source in filter(None, amounts):
        numbers = source.values
        _require(source, (numbers >= 0) | ~usable, "is not a number from 0 up")
        drop(source, numbers == 0, "with 0")
    if drop_rows and np.count_nonzero(usable) < 2:
        raise fault(
            outcome[0].table.name,
            None,
            f"has {counted(int(usable.sum()), 'row')} with a target; two are needed",
        )
    return np.flatnonzero(usable)


def _fill_in_b(response: Response, outcome: list[Source], settings: Settings, decisions: Decisions) -> None:
    name, target = response.loss_name, outcome[0]
    if settings.positive is not None and name not in ("logistic", "hinge2", "cox"):
        raise InputError(f"--positive names a class or an event, which the {name} loss does not have")
    if name in CLASS_LOSSES:
        response.classes, response.b = read_classes(
            target, name == "multinomial", settings.positive, decisions
        )
        return
    b = np.column_stack([source.values for source in outcome[: len(response.names)]])
    if name == "cox":
        b = np.column_stack([b, read_events(outcome[1], settings.positive, decisions)])
    response.b = b = b[:, 0] if b.shape[1] == 1 else b
    if name in LOG_LINK_LOSSES:
        _require(target, b > 0 if name == "gamma" else b >= 0, f"is too small for the {name} loss")
    if response.loss == "tweedie":
        response.loss = fpa_ext.Tweedie(1.5)
        decisions.add("took 1.5 as Tweedie's power; --power sets another")


def weigh_by_exposure(response: Response, decisions: Decisions) -> None:
    """To fit the rate, weighted by the exposure. An offset alone does so for Poisson only."""
    power = {"poisson": 1, "gamma": 2}.get(response.loss_name) or getattr(response.loss, "p", 1)
    if response.offset is not None and power != 1:
        factors = np.exp((power - 1) * response.offset)
        response.weights = factors if response.weights is None else factors * response.weights
        decisions.add("fitted the rate, with each row weighted by its exposure")
