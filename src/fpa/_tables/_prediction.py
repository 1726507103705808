"""A model's scores `Ax + intercept` for new rows, whose columns are first matched to its own."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import fpa_ext
from fpa._tables._encoding import Encoding, Note, replay_column
from fpa._tables._genotypes import variant_scores
from fpa._tables._levels import UNSEEN, match_levels
from fpa._tables._people import ID_COLUMNS, MISSING, make_gaps, match_people, told_of_gaps
from fpa._tables._roles import require
from fpa._tables._settings import counted
from fpa._tables._target import Source
from fpa.files._errors import InputError, fault, quote, quote_some
from fpa.files._model import Column, SavedModel
from fpa.files._plink import Plink
from fpa.files._row_names import take_row_names
from fpa.files._table import ReadOptions, Table


class Parts(NamedTuple):
    """What a table adds to the intercept: `A @ x + offset`."""

    encoding: Encoding
    A: Any
    x: NDArray[np.float64]
    offset: NDArray[np.float64]  # The logarithm of the exposure, or 0.


@dataclass(frozen=True)
class Scores:
    model: SavedModel
    u: NDArray[np.float64]  # A column for each output. NaN for an empty row that the model cannot fill.
    row_names: list[str] | None = None
    table: Table | None = None
    places: dict[int, int] = field(default_factory=dict)  # The table's column for each of the model's.
    parts: Parts | None = None
    genotypes: Plink | None = None

    @property
    def target_column(self) -> int | None:
        return None if self.model.target_column is None else self.places.get(self.model.target_column)

    def predictions(self) -> NDArray[Any]:
        """An empty row gets the first class, or NaN."""
        found = fpa_ext._predict(self.model.loss, self.u if self.u.shape[1] > 1 else self.u[:, 0])
        return (
            np.array(self.model.classes)[np.nan_to_num(found).astype(np.intp)]
            if self.model.classes
            else found
        )

    def probabilities(self) -> NDArray[np.float64]:
        """A column for each class."""
        if not fpa_ext._family(self.model.loss).probabilities:
            raise InputError(f"the {self.model.loss} loss gives no probabilities")
        return fpa_ext._predict(self.model.loss, self.u, "probability")

    def survival(self, times: Any) -> NDArray[np.float64]:
        """A column for each time."""
        baselines = self.model.baselines or list(filter(None, [self.model.baseline]))
        if not baselines:
            needs = "a finite baseline hazard, and any strata as a column of the table"
            raise InputError(f"survival curves need a model with the cox loss, {needs}")
        times = np.atleast_1d(np.asarray(times, np.float64))
        if times.ndim != 1 or np.isnan(times).any():
            raise InputError("the times must be a list of numbers")
        strata, curves = self._strata(), np.full((len(self.u), len(times)), np.nan)
        for stratum in np.unique(strata).tolist():
            rows, baseline = (strata == stratum) & ~np.isnan(self.u[:, 0]), baselines[stratum]
            curves[rows] = fpa_ext._survival_curves(
                baseline["times"], baseline["hazard"], self.u[rows, 0], times
            )
        return curves

    def _strata(self) -> NDArray[np.intp]:
        if (rule := self.model.strata) is None:
            return np.zeros(len(self.u), np.intp)
        if self.table is None or rule.column not in self.places:
            raise InputError(f"survival curves need the column of the strata, {quote(rule.name)}")
        source = Source(self.table, self.places[rule.column])
        codes = match_levels(source.table, source.column, list(rule.levels or ()), rule.kind == "category")[0]
        require(source, codes != UNSEEN, "is none of the model's strata, so it has no survival curve")
        return codes


def options_for(model: SavedModel, options: ReadOptions) -> ReadOptions:
    """To read new rows as the model's own were read."""
    levels = {column.name.casefold(): list(column.levels or ()) for column in model.columns or []}
    levels[str(model.target_name).casefold()] = list(map(str, model.classes or ()))
    columns = [
        *filter(None, [model.row_names, model.strata]),
        *(rule for rule in model.columns or [] if rule.levels),
    ]
    as_typed = [*options.as_typed, *(column.name for column in columns)]
    if model.target_name and any(isinstance(label, str) for label in model.classes or []):
        as_typed.append(model.target_name)
    return replace(
        options,
        index_base=model.index_base if options.index_base is None else options.index_base,
        missing=[*model.missing, *options.missing],
        as_typed=[*as_typed, *ID_COLUMNS] if model.genotypes else as_typed,
        every_row=True,
        levels={} if model.columns is None else levels,
    )


def tell_of_rates(model: SavedModel, note: Note) -> None:
    if "exposure" in model.roles and model.exposure is None:
        note("the fit had its exposures as values and not as a column, so these are for an exposure of 1")


def _needs(model: SavedModel) -> dict[int, str]:
    """The names of the columns that the scores depend on."""
    needs = {feature.column: feature.name for feature in model.features if not feature.alleles}
    needs |= {bands.column: bands.name for shape in model.shapes for bands in shape.bands}
    return needs | ({model.exposure.column: model.exposure.name} if model.exposure else {})


def score_table(model: SavedModel, table: Table, options: ReadOptions, with_names: bool = True) -> Scores:
    if model.genotypes:
        raise fault(table.name, None, "is a table, but the model needs a .bed file of genotypes")
    needs = _needs(model)
    if model.columns is None:  # Its columns do not count the row names.
        table = take_row_names(table, options, keep=needs.values())
    places = _match(model, table, needs, options)
    u, parts = _sum_terms(model, table, places, options.note)
    names = None
    if (
        with_names
        and model.row_names
        and model.row_names.column in places
        and not sparse.issparse(table.values)
    ):
        names = table.typed_cells(places[model.row_names.column])
    elif with_names and table.row_labels is not None:
        names = table.row_names
    elif with_names and (model.columns is None or 0 not in {places[column] for column in needs}):
        names = (table if model.columns is None else take_row_names(table, ReadOptions())).row_names
    return Scores(model, u, names, table, places, parts)


def score_genotypes(
    model: SavedModel, plink: Plink, table: Table | None, options: ReadOptions, with_target: bool = True
) -> Scores:
    """`table` holds the covariates, and perhaps the target."""
    if not model.genotypes:
        raise fault(plink.path, None, "holds genotypes, but the model was fitted to a table")
    needs, u = _needs(model), variant_scores(model, plink)
    if table is None:
        if needs:
            raise InputError(
                f"the model needs {quote_some(list(needs.values()))}; --phenotypes gives their table"
            )
        return Scores(model, u + model.intercept, plink.people, genotypes=plink)
    key = model.row_names.name if model.row_names and model.row_names.name in (table.names or []) else None
    table, people, *_ = match_people(plink, table, key)
    rows = np.full(len(u), len(people))
    rows[people] = np.arange(len(people))
    if len(people) < len(u) and needs:
        options.note(f"{table.name}: lacks {len(u) - len(people)} of the people, whose covariates are filled")
    table = replace(table.with_empty_row().take_rows(rows), labels=plink.people)
    places = _match(model, table, needs, options)
    target = places.get(model.target_column) if with_target and model.target_column is not None else None
    # An earlier release fitted PLINK's mark as a level of its own.
    has_mark = {rule.column for rule in model.columns or [] if str(MISSING) in (rule.levels or ())}
    marks = [(places[column], MISSING) for column in needs if column not in has_mark]
    if target is not None:
        is_status = sorted(map(str, model.classes or [])) == ["1", "2"]
        marks += [(target, MISSING), (target, 0)][: 1 + is_status]
    for column, mark in marks:
        if count := make_gaps(table, column, mark):
            options.note(f"{table.name}: {told_of_gaps(table, column, mark, count)}")
    own, parts = _sum_terms(model, table, places, options.note)
    return Scores(model, u + own, plink.people, table, places, parts, plink)


def _match(model: SavedModel, table: Table, needs: dict[int, str], options: ReadOptions) -> dict[int, int]:
    """The table's column for each of the model's: for all that it needs, and the others that are there."""
    wanted = dict(needs)
    if model.target_column is not None:
        wanted[model.target_column] = model.target_name or ""
    wanted |= {rule.column: rule.name for rule in (model.row_names, model.strata) if rule}
    if model.named and table.names:
        places = match_by_name(wanted, table.names)
        if lacking := [name for column, name in needs.items() if column not in places]:
            raise fault(table.name, None, f"lacks columns that the model needs: {quote_some(lacking)}")
        return places
    width = table.values.shape[1]
    targets = [column for column in (model.target_column, *model.other_targets) if column is not None]
    if table.index_base is not None:
        if model.index_base is None and options.index_base is None:
            cause = "the model was not fitted to a LIBSVM file; pass --index-base 0 or 1 to match its columns"
            raise fault(table.name, None, cause)
        width = model.n_columns - (len(targets) if model.index_base is None else 0)
    elif width not in (model.n_columns, model.n_columns - len(targets)):
        sizes = (
            f"{model.n_columns - len(targets)}, or {model.n_columns} with the target"
            if targets
            else model.n_columns
        )
        raise fault(table.name, None, f"has {width} columns, but the model needs {sizes}")
    elif model.named or table.names:
        options.note(
            f"{table.name}: matched by position, since the {'file' if model.named else 'model'} has no names"
        )
    if width == model.n_columns:
        return {column: column for column in wanted}
    return {j: j - sum(target < j for target in targets) for j in wanted if j not in targets}


def match_by_name(wanted: dict[int, str], names: list[str]) -> dict[int, int]:
    exact = {name: column for column, name in enumerate(names)}
    folded: dict[str, list[int]] = defaultdict(list)
    # Another letter case will do, unless the model has its own use for that spelling.
    for name in exact.keys() - set(wanted.values()):
        folded[name.casefold()].append(exact[name])
    found = {j: [exact[name]] if name in exact else folded[name.casefold()] for j, name in wanted.items()}
    return {j: columns[0] for j, columns in found.items() if len(columns) == 1}


def _sum_terms(
    model: SavedModel, table: Table, places: dict[int, int], note: Note
) -> tuple[NDArray[np.float64], Parts]:
    is_verbatim = model.columns is None and not sparse.issparse(table.values)
    empty = table.empty_rows() if is_verbatim else np.zeros(table.values.shape[0], bool)
    if empty.any():
        note(f"{table.name}: no prediction for {counted(int(empty.sum()), 'empty row')}")
    encoding, x = Encoding.of_model(model)
    A, offset = encoding.replay(table, places, empty, note), np.zeros(len(empty))
    if model.exposure:
        offset = _log_exposure(table, places[model.exposure.column], model.exposure, empty, note)
    with np.errstate(over="ignore", invalid="ignore"):
        u = np.asarray(A @ x) + model.intercept + offset[:, None]
    if (
        bad := ~(u < np.inf).all(axis=1) & ~empty | (np.isneginf(u).any(axis=1) & (model.exposure is None))
    ).any():
        raise fault(table.name, None, f"the prediction for row {bad.argmax() + 1} overflows")
    u[empty] = np.nan
    return u, Parts(encoding, A, x, offset)


def _log_exposure(
    table: Table, column: int, rule: Column, empty: NDArray[np.bool_], note: Note
) -> NDArray[np.float64]:
    exposure = replay_column(rule, table, column, empty, note)
    if (exposure < 0).any():
        raise InputError(
            f"{table.place(int((exposure < 0).argmax()), column)}: an exposure cannot be negative"
        )
    with np.errstate(divide="ignore"):
        return np.log(exposure)
