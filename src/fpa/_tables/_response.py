"""The target: which columns hold it, the loss that suits it, and `b` with its weights and offset."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._tables._cells import Reading, judge, n_distinct, read_levels, read_numbers
from fpa._tables._settings import Decisions, Settings, counted, find_column, find_columns
from fpa.files._errors import InputError, fault, quote, quote_some
from fpa.files._frames import to_table
from fpa.files._model import CLASS_LOSSES, LOG_LINK_LOSSES, LOSSES, Column
from fpa.files._numbers import number_text, to_number
from fpa.files._table import ReadOptions, Table

MAX_CLASSES = 1000
_MOST_CODES = 30  # Whole numbers that pass for classes unasked.
_TARGET_NAMES = ("y", "target", "label")
_CLASS_NAME = re.compile(r"class|label|type|kind|species|categor|group|digit|variety|cultivar|cluster", re.IGNORECASE)
_EVENT_WORDS = {"dead", "death", "died", "deceased", "event", "yes", "y", "true", "t", "failed", "failure"}
_HUBER_EFFICIENCY = 1.345 * 1.4826  # Huber's constant, for a standard deviation estimated from the MAD.


class Source(NamedTuple):
    """A column of the table, or values that were given beside it."""

    table: Table
    column: int

    @property
    def name(self) -> str:
        return self.table.column_name(self.column)

    @property
    def title(self) -> str:
        return self.table.title(self.column)


@dataclass
class Response:
    loss: Any  # As LinearSolver takes it.
    b: NDArray[np.float64]  # Classes are 0, 1, ...
    rows: NDArray[np.intp]  # Of the table: those that are used.
    names: list[str]
    columns: list[int]  # Of the table: those of the targets, and then of the event.
    other_columns: list[int] = field(default_factory=list)  # The weights and the exposure.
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

    def spread_over(self, places: NDArray[np.intp], size: int) -> "Response":
        """For a matrix of `size` rows, of which those not in `places` get no weight."""
        source = np.zeros(size, np.intp)
        source[places] = np.arange(len(places))
        weights = None
        if len(places) < size or self.weights is not None:
            weights = np.zeros(size)
            weights[places] = 1 if self.weights is None else self.weights
        offset = None if self.offset is None else self.offset[source]
        return replace(self, b=self.b[source], weights=weights, offset=offset)


def loss_name(loss: Any) -> str:
    name = loss if isinstance(loss, str) else type(loss).__name__.lower()
    if name not in LOSSES:
        raise InputError(f"the loss must be one of {', '.join(LOSSES)}, not {loss!r}")
    return name


def default_target(table: Table, ignored: set[int]) -> int:
    named = [j for j, name in enumerate(table.names or []) if name.lower() in _TARGET_NAMES and j not in ignored]
    last = next((j for j in range(table.values.shape[1] - 1, -1, -1) if j not in ignored), 0)
    return named[0] if len(named) == 1 else last


def _sources(table: Table, given: Any, role: str, settings: Settings) -> list[Source]:
    """Columns by name or number, or else a value for each row."""
    rows = table.values.shape[0]
    if given is None:
        return []
    keys = [given] if isinstance(given, str | int | np.integer) else given
    if isinstance(keys, list | tuple) and 0 < len(keys) <= table.values.shape[1]:
        are_names = all(isinstance(key, str) and key in (table.names or []) for key in keys)
        if are_names or keys is not given or len(keys) != rows:
            return [Source(table, j) for j in find_columns(table, keys) or [find_column(table, keys[0])]]
    if not isinstance(given, Table):
        name = getattr(given, "name", None)
        columns = {name if isinstance(name, str) and name else role: given} if np.ndim(given) == 1 else given
        given = to_table(columns, ReadOptions(missing=settings.missing), f"the {role}")
    if given.values.shape[0] != rows:
        raise fault(given.name, None, f"has {given.values.shape[0]} rows, but {table.name} has {rows}")
    return [Source(given, j) for j in range(given.values.shape[1])]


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
        targets = [Source(table, column)]
    else:
        targets = _sources(table, target, "target", settings)
    event = _source(table, settings.event, "event", settings)
    weights = _source(table, settings.weights, "weights", settings)
    exposure = _source(table, settings.exposure, "exposure", settings)
    loss = settings.loss or ("cox" if event else "poisson" if exposure else "squared" if targets[1:] else None)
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
    response = Response(loss, np.empty(0), rows, [source.name for source in targets], own, columns[len(own) :])
    if loss is None:
        response.loss = _choose_loss(_at(targets[0], rows), table.index_base is not None, settings, decisions)
    elif settings.loss is None:
        decisions.add(f"chose the {loss} loss, for {'an event' if event else 'an exposure' if exposure else 'several targets'}")
    _fill_in_b(response, [_at(source, rows) for source in outcome], settings, decisions)
    if weights:
        response.weights = _numbers(_at(weights, rows))
    if exposure:
        exposures = _numbers(_at(exposure, rows))
        response.offset = np.log(exposures)
        if exposure.table is table:
            unit = judge(*exposure).unit
            response.exposure = Column(exposure.column, exposure.name, fill=float(np.median(exposures)), unit=unit)
    return response


def _check_roles(loss: Any, targets: list[Source], event: Source | None, exposure: Source | None) -> None:
    name = None if loss is None else loss_name(loss)
    if (name == "cox") != bool(event):
        raise InputError("the cox loss and --event go together: --target is the time, and --event tells a death")
    if exposure and name not in LOG_LINK_LOSSES:
        raise InputError(f"--exposure needs one of the losses {', '.join(LOG_LINK_LOSSES)}, not {name}")
    if len(targets) > 1 and name != "squared":
        raise InputError(f"the {name} loss takes one target, not {len(targets)}")


def _at(source: Source, rows: NDArray[np.intp]) -> Source:
    table, column = source
    if len(rows) == table.values.shape[0]:
        return source
    alone = table.part([column]).take_rows(rows)
    return Source(replace(alone, first=table.first + column), 0)


def _numbers(source: Source) -> NDArray[np.float64]:
    return read_numbers(*source, Reading("number", judge(*source).unit))


def _require(source: Source, holds: NDArray[np.bool_], cause: str) -> None:
    if not holds.all():
        row = int(holds.argmin())
        cell = source.table.cell(row, source.column)
        raise InputError(f"{source.table.place(row, source.column)}: {quote(cell) if cell else 'a gap'} {cause}")


def _usable_rows(
    outcome: list[Source], amounts: list[Source | None], decisions: Decisions, drop_rows: bool
) -> NDArray[np.intp]:
    usable = np.ones(outcome[0].table.values.shape[0], bool)

    def drop(source: Source, lost: NDArray[np.bool_], why: str) -> None:
        _require(source, ~lost | drop_rows, "cannot be used; `fpa fit` leaves such rows out")
        if count := np.count_nonzero(lost & usable):
            decisions.add(f"left out {counted(int(count), 'row')} {why} in {source.title}")
        usable[lost] = False

    for source in outcome:
        drop(source, source.table.gaps(source.column), "with no value")
    for source in filter(None, amounts):
        numbers = _numbers(source)
        _require(source, (numbers >= 0) | ~usable, "is not a number from 0 up")
        drop(source, numbers == 0, "with 0")
    if np.count_nonzero(usable) < 2:
        raise fault(outcome[0].table.name, None, f"has {counted(int(usable.sum()), 'row')} with a target; two are needed")
    return np.flatnonzero(usable)


def _choose_loss(target: Source, is_libsvm: bool, settings: Settings, decisions: Decisions) -> str:
    table, column = target
    kind, count, rows = judge(*target).kind, n_distinct(*target), table.values.shape[0]
    if kind in ("names", "date", "other date"):
        what = "mostly distinct texts" if kind == "names" else "dates"
        raise fault(table.name, None, f"{target.title} holds {what}, and cannot be the target; --target names another")
    if count == 1:
        raise fault(table.name, None, f"the target, {target.title}, is {quote(table.cell(0, column))} in every row")
    declared = target.name in map(str, settings.categorical) or settings.positive is not None
    if kind == "category" or declared:
        loss = "logistic" if count == 2 or settings.positive is not None else "multinomial"
        decisions.add(f"chose the {loss} loss, as the target has {count} classes")
        return loss
    values, counts = np.unique(_numbers(target), return_counts=True)
    if count == 2 < rows:
        decisions.add("chose the logistic loss, as the target has two values; --loss squared fits it as a number")
        return "logistic"
    may_be_codes = not np.any(values % 1) and (rows >= 2 * count or (is_libsvm and rows > count))
    if may_be_codes and (count <= _MOST_CODES or (is_libsvm and count <= MAX_CLASSES)):
        consecutive, balanced = abs(values[0]) <= 1 and np.all(np.diff(values) == 1), 2 * counts.min() >= counts.max()
        named = bool(_CLASS_NAME.search(target.name))
        if named or (is_libsvm and count <= 10) or (consecutive and (count == 3 or (balanced and counts.min() >= 5))):
            told = f"the target's {count} whole numbers look like classes; --loss squared fits it as a number"
            decisions.add(f"chose the multinomial loss, as {told}")
            return "multinomial"
    other = f"; --loss multinomial takes its {count} values as classes" * bool(may_be_codes and count <= _MOST_CODES)
    decisions.add(f"chose the squared loss, as the target is a number{other}")
    return "squared"


def _fill_in_b(response: Response, outcome: list[Source], settings: Settings, decisions: Decisions) -> None:
    name, target = response.loss_name, outcome[0]
    if settings.positive is not None and name not in ("logistic", "hinge2", "cox"):
        raise InputError(f"--positive names a class or an event, which the {name} loss does not have")
    if name in CLASS_LOSSES:
        response.classes, response.b = _classes(target, name == "multinomial", settings.positive, decisions)
        return
    b = np.column_stack([_numbers(source) for source in outcome[: len(response.names)]])
    if name == "cox":
        b = np.column_stack([b, _events(outcome[1], settings.positive, decisions)])
    response.b = b = b[:, 0] if b.shape[1] == 1 else b
    if name in LOG_LINK_LOSSES:
        _require(target, b > 0 if name == "gamma" else b >= 0, f"is too small for the {name} loss")
    if response.loss == "tweedie":
        response.loss = fpa_ext.Tweedie(1.5)
        decisions.add("took 1.5 as Tweedie's power; --power sets another")
    elif response.loss == "huber":
        delta = float(_HUBER_EFFICIENCY * np.median(np.abs(b - np.median(b))) or b.std() or 1)
        response.loss = fpa_ext.Huber(delta)
        decisions.add(f"took {delta:.4g} as Huber's delta, from the target's spread; --delta sets another")


def _labels(source: Source) -> tuple[list[Any], NDArray[np.intp]]:
    """The classes in order, in the type and spelling that the source gives them, and each row's."""
    table, column = source
    if (count := n_distinct(table, column)) > MAX_CLASSES:
        cause = f"{source.title} has {count} different values, above the limit of {MAX_CLASSES} classes"
        raise fault(table.name, None, cause)
    codes = read_levels(table, column)[1]
    firsts = np.unique(codes, return_index=True)[1].tolist()
    words, own_type = table.words.get(column), table.types.get(column)
    labels: list[Any]
    if own_type is not bool and (own_type is str or (words and (words.n_text or words.are_truth_values()))):
        labels = [table.cell(row, column) for row in firsts]
    else:
        numbers = _numbers(source)[firsts]
        labels = numbers.astype(own_type or (float if np.any(numbers % 1) or abs(numbers).max() > 2**53 else int)).tolist()
    order = sorted(range(len(labels)), key=labels.__getitem__)
    return [labels[k] for k in order], np.argsort(order)[codes]


def label_text(label: Any) -> str:
    return number_text(label) if isinstance(label, float) else str(label)


def _find_label(source: Source, labels: list[Any], wanted: Any) -> int:
    text = label_text(wanted)
    number = to_number(text, ".")
    for same in (lambda label: label_text(label) == text, lambda label: label == number or str(label).lower() == text.lower()):
        if found := [k for k, label in enumerate(labels) if same(label)]:
            return found[0]
    known = quote_some(list(map(label_text, labels)))
    raise fault(source.table.name, None, f"{source.title} has no value {quote(text)}; its values are {known}")


def _classes(source: Source, several: bool, positive: Any, decisions: Decisions) -> tuple[list[Any], NDArray[np.float64]]:
    labels, codes = _labels(source)
    if len(labels) == 1 or (len(labels) > 2 and not several and positive is None):
        found = "one class only" if len(labels) == 1 else f"{len(labels)} different values"
        advice = "; pass --loss multinomial, or --positive with one of them" * (len(labels) > 1)
        known = quote_some(list(map(label_text, labels)))
        raise fault(source.table.name, None, f"the target has {found} ({known}), but two classes are needed{advice}")
    if several:
        return labels, codes.astype(float)
    chosen = 1 if positive is None else _find_label(source, labels, positive)
    name = label_text(labels[chosen])
    pair = [labels[1 - chosen], labels[chosen]] if len(labels) == 2 else [f"not {name}", name]
    advice = "; --positive names the other" * (positive is None)
    decisions.add(f"took {quote(name)} as the positive class, against {quote(label_text(pair[0]))}{advice}")
    return pair, (codes == chosen).astype(float)


def _events(source: Source, positive: Any, decisions: Decisions) -> NDArray[np.float64]:
    labels, codes = _labels(source)
    if positive is not None:
        found = [_find_label(source, labels, positive)]
    elif set(labels) <= {0, 1} or labels == [1, 2]:  # The latter is the custom of R's survival package.
        found = [len(labels) - 1] if labels[-1] else []
    else:
        found = [k for k, label in enumerate(labels) if str(label).lower() in _EVENT_WORDS and len(labels) <= 2]
    if len(found) != 1:
        known = quote_some(list(map(label_text, labels)))
        cause = f"{source.title} holds {known}, and no plain event; --positive names the value that marks one"
        raise fault(source.table.name, None, cause)
    events = codes == found[0]
    decisions.add(f"took {quote(label_text(labels[found[0]]))} in {source.title} as the event: {counted(int(events.sum()), 'row')}")
    return events.astype(float)
