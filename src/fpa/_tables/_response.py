"""What a fit knows of each row but its features: `b`, its weight and offset, and its groups."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._tables._losses import flag_of, make_loss
from fpa._tables._roles import GROUPINGS, Roles, require, usable_rows
from fpa._tables._settings import Decisions, Settings
from fpa._tables._target import Source, choose_loss, match_classes, read_classes, read_events
from fpa.files._errors import InputError
from fpa.files._model import Column

_PER_ROW = ("b", "rows", "weights", "offset")
_MANY_SETS, _SET_ROWS = 10, 20  # So many strata, of at most so many rows on average, are matched sets.


@dataclass
class Response:
    loss: Any  # As LinearSolver takes it.
    b: NDArray[np.float64]  # Classes are 0, 1, ...
    rows: NDArray[np.intp]  # Of the table: those that are used.
    names: list[str]  # Of the targets.
    columns: list[int]  # Of the table: those of the targets, and then of the start and the event.
    roles: dict[str, str] = field(default_factory=dict)  # The other columns' names, by keyword.
    classes: list[Any] | None = None
    event: str | None = None  # The value that marks one.
    weights: NDArray[np.float64] | None = None
    offset: NDArray[np.float64] | None = None
    exposure: Column | None = None
    strata: Column | None = None
    # Each row's cluster, fold, or place in time, counted from 0.
    groupings: dict[str, NDArray[np.intp]] = field(default_factory=dict)

    @property
    def family(self) -> "fpa_ext._Family":
        return fpa_ext._family(self.loss)

    @property
    def variance_power(self) -> float:
        """Of the mean, for an amount."""
        return 2 if self.family.positive else getattr(self.loss, "p", 1)

    @property
    def kinds(self) -> NDArray[np.float64]:
        """What the folds share out evenly."""
        if self.family.target == "survival":
            return self.b[:, -1]
        return self.b if self.classes else np.zeros(len(self.b))

    @property
    def outcomes(self) -> list[NDArray[np.bool_]]:
        """Kinds of rows, without one of which an unpenalised coefficient is infinite."""
        if self.classes:
            return [self.b == k for k in range(len(self.classes))]
        if self.family.target == "survival":
            return [self.b[:, -1] > 0]
        return [self.b > 0] if self.family.target == "amount" and not self.family.positive else []

    @property
    def usable(self) -> NDArray[np.bool_]:
        return np.ones(len(self.b), bool) if self.weights is None else self.weights > 0

    def take(self, rows: NDArray[np.intp]) -> "Response":
        taken = {key: values[rows] for key in _PER_ROW if (values := getattr(self, key)) is not None}
        strata = getattr(self.loss, "strata", None)
        return replace(
            self,
            loss=self.loss if strata is None else fpa_ext.Cox(self.loss.ties, strata[rows]),
            groupings={key: labels[rows] for key, labels in self.groupings.items()},
            **taken,
        )

    def only(self, rows: NDArray[np.bool_]) -> "Response":
        """With no weight on the others."""
        return (
            self
            if rows.all()
            else replace(self, weights=np.where(rows, 1.0 if self.weights is None else self.weights, 0.0))
        )

    def spread_over(self, places: NDArray[np.intp], size: int) -> "Response":
        """For a matrix of `size` rows, of which those not in `places` get no weight."""
        source = np.full(size, -1)
        source[places] = np.arange(len(places))
        return self.take(source).only(source >= 0)


def read_response(
    roles: Roles,
    settings: Settings,
    decisions: Decisions,
    drop_rows: bool = True,
    classes: list[Any] | None = None,
) -> Response:
    """With a model's `classes`, the rows are to be scored, and may lack some of them."""
    loss, cause = _implied_loss(roles, settings)
    rows = usable_rows(roles, decisions, drop_rows)
    targets = [source.at(rows) for source in roles.targets]
    others = {key: source.at(rows) for key, source in roles.others.items()}
    if loss is None:
        loss = choose_loss(targets[0], roles.table.index_base is not None, settings, decisions)
    elif cause:
        decisions.add(f"chose the {loss} loss, for {cause}")
    names = {key: source.name for key, source in roles.others.items()}
    response = Response(
        _with_usual_parameters(loss, decisions),
        np.empty(0),
        rows,
        [source.name for source in roles.targets],
        roles.columns(roles.outcome),
        names,
    )
    if classes:
        response.classes, response.b = classes, match_classes(targets[0], classes).astype(float)
        require(targets[0], response.b >= 0, "is none of the model's classes")
    else:
        _fill_in_b(response, targets, others, settings, decisions)
    for key in (key for key in GROUPINGS if key in others):
        response.groupings[key] = others[key].order_in_time if key == "forward" else others[key].levels.codes
    if (strata := response.groupings.pop("strata", None)) is not None:
        response.loss = fpa_ext.Cox(getattr(response.loss, "ties", "efron"), strata)
        for column in roles.columns(roles.of(("strata",))):
            response.strata = others["strata"].levels.rule(column, names["strata"])
    if "weights" in others:
        response.weights = others["weights"].values
    if exposure := others.get("exposure"):
        response.offset = np.log(exposure.values)
        for column in roles.columns(roles.of(("exposure",))):
            fill = float(np.median(exposure.values))
            response.exposure = Column(column, names["exposure"], fill=fill, unit=exposure.reading.unit)
    return response


def _implied_loss(roles: Roles, settings: Settings) -> tuple[Any, str | None]:
    """The user's, or else the one that the roles imply and why. It is checked against them."""
    loss, cause, given = settings.loss, None, roles.others
    if not loss and "event" in given:
        loss, cause = "cox", "an event"
    elif not loss and "exposure" in given:
        loss, cause = "poisson", "an exposure"
    elif not loss and roles.targets[1:]:
        loss, cause = "squared", "several targets"
    family = fpa_ext._family(loss) if loss else None
    is_survival = family is not None and family.target == "survival"
    if is_survival and "event" not in given and len(roles.targets) == 2:
        given["event"] = roles.targets.pop()
    if is_survival != ("event" in given):
        raise InputError(
            "the cox loss and --event go together: --target is the time, and --event tells a death"
        )
    for key in (key for key in ("start", "strata") if key in given and not is_survival):
        raise InputError(f"--{key} goes with the cox loss, and so with --event")
    if family and "exposure" in given and family.target != "amount":
        known = ", ".join(other.name for other in fpa_ext._families.values() if other.target == "amount")
        raise InputError(f"--exposure needs one of the losses {known}, not {family.name}")
    if family and roles.targets[1:] and not family.several:
        raise InputError(f"the {family.name} loss takes one target, not {len(roles.targets)}")
    return loss or None, cause


def _with_usual_parameters(loss: Any, decisions: Decisions) -> Any:
    """Huber's delta has none, and waits for the features."""
    if not isinstance(loss, str) or loss == "huber":
        return loss
    for parameter in fpa_ext._family(loss).parameters:
        flag = flag_of(parameter.name)
        if parameter.usual is not None:
            decisions.add(f"took {parameter.usual:g} as the {flag} of the {loss} loss; --{flag} sets another")
        elif not parameter.optional:
            raise InputError(f"the {loss} loss needs --{flag}")
    return make_loss(loss, {})


def _fill_in_b(
    response: Response,
    targets: list[Source],
    others: dict[str, Source],
    settings: Settings,
    decisions: Decisions,
) -> None:
    family = response.family
    if settings.positive is not None and family.target not in ("two_classes", "survival"):
        raise InputError(f"--positive names a class or an event, which the {family.name} loss does not have")
    if family.target in ("two_classes", "classes"):
        several = family.target == "classes"
        response.classes, response.b = read_classes(targets[0], several, settings.positive, decisions)
        return
    columns = [source.values for source in targets]
    if start := others.get("start"):
        require(start, start.values < columns[0], f"is not before the time in {targets[0].title}")
        columns.insert(0, start.values)
    if event := others.get("event"):
        response.event, events = read_events(event, settings.positive, decisions)
        columns.append(events)
    response.b = b = np.column_stack(columns) if columns[1:] else columns[0]
    if family.target == "amount":
        require(targets[0], b > 0 if family.positive else b >= 0, f"is too small for the {family.name} loss")


def keep_matched_sets_whole(response: Response, settings: Settings) -> None:
    """Small strata become clusters. Dealt row by row, they would leave a fold hardly a pair to compare."""
    if (strata := getattr(response.loss, "strata", None)) is None or response.groupings:
        return
    count = len(np.unique(strata))
    if count >= max(_MANY_SETS, settings.n_folds or 0, settings.nested or 0, len(strata) / _SET_ROWS):
        response.groupings["cluster"], response.roles["cluster"] = strata, response.roles["strata"]


def weigh_by_exposure(response: Response, decisions: Decisions) -> None:
    """To fit the rate, weighted by the exposure. An offset alone does so for counts only."""
    if response.offset is not None and (power := response.variance_power) != 1:
        factors = np.exp((power - 1) * response.offset)
        response.weights = factors if response.weights is None else factors * response.weights
        decisions.add("fitted the rate, with each row weighted by its exposure")
