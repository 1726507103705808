"""A model's scores `Ax + intercept` for new rows, whose columns are first matched to its own."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit, softmax

from fpa._tables._encoding import Encoding, Note, replay_column
from fpa._tables._genotypes import variant_scores
from fpa._tables._people import ID_COLUMNS, MISSING, make_gaps, match_people, told_of_gaps
from fpa._tables._settings import counted
from fpa.files._errors import InputError, fault, quote_some
from fpa.files._model import LOG_LINK_LOSSES, Column, SavedModel
from fpa.files._plink import Plink
from fpa.files._row_names import take_row_names
from fpa.files._table import ReadOptions, Table


@dataclass(frozen=True)
class Scores:
    model: SavedModel
    u: NDArray[np.float64]  # A column for each output. NaN for an empty row that the model cannot fill.
    row_names: list[str] | None = None
    table: Table | None = None
    target_column: int | None = None
    families: list[str] | None = None  # Of people whose ids repeat.

    def predictions(self) -> NDArray[Any]:
        model, u = self.model, self.u
        if model.classes:
            return np.array(model.classes)[
                u.argmax(axis=1) if u.shape[1] > 1 else (u[:, 0] > 0).astype(np.intp)
            ]
        if model.loss in (*LOG_LINK_LOSSES, "cox"):
            with np.errstate(over="ignore"):
                u = np.exp(u)
        return u if model.outputs else u[:, 0]

    def probabilities(self) -> NDArray[np.float64]:
        """A column for each class."""
        if self.model.loss not in ("logistic", "multinomial"):
            raise InputError(f"the {self.model.loss} loss gives no probabilities")
        return np.asarray(softmax(self.u, axis=1) if self.u.shape[1] > 1 else expit(self.u * [-1, 1]))

    def survival(self, times: Any) -> NDArray[np.float64]:
        """A column for each time."""
        if (baseline := self.model.baseline) is None:
            raise InputError(
                "survival curves need a Cox model, without strata and with a finite baseline hazard"
            )
        times = np.atleast_1d(np.asarray(times, np.float64))
        if times.ndim != 1 or np.isnan(times).any():
            raise InputError("the times must be a list of numbers")
        hazard = np.append(0, baseline["hazard"])[np.searchsorted(baseline["times"], times, side="right")]
        with np.errstate(over="ignore", divide="ignore"):
            return np.asarray(np.exp(-np.exp(self.u + np.log(hazard))))


def options_for(model: SavedModel, options: ReadOptions) -> ReadOptions:
    """To read new rows as the model's own were read."""
    levels = {column.name.casefold(): list(column.levels or ()) for column in model.columns or []}
    levels[str(model.target_name).casefold()] = list(map(str, model.classes or ()))
    columns = [*filter(None, [model.row_names]), *(rule for rule in model.columns or [] if rule.levels)]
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


def _needs(model: SavedModel) -> dict[int, str]:
    """The names of the columns that the scores depend on."""
    needs = {feature.column: feature.name for feature in model.features if not feature.alleles}
    return needs | ({model.exposure.column: model.exposure.name} if model.exposure else {})


def score_table(model: SavedModel, table: Table, options: ReadOptions, with_names: bool = True) -> Scores:
    if model.genotypes:
        raise fault(table.name, None, "is a table, but the model needs a .bed file of genotypes")
    needs = _needs(model)
    if model.columns is None:  # Its columns do not count the row names.
        table = take_row_names(table, options, keep=needs.values())
    places = _match(model, table, needs, options)
    u = _sum_terms(model, table, places, options.note)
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
    return Scores(
        model, u, names, table, places.get(-1 if model.target_column is None else model.target_column)
    )


def score_genotypes(
    model: SavedModel, plink: Plink, table: Table | None, options: ReadOptions, with_target: bool = True
) -> Scores:
    """`table` holds the covariates, and perhaps the target."""
    if not model.genotypes:
        raise fault(plink.path, None, "holds genotypes, but the model was fitted to a table")
    needs, u = _needs(model), variant_scores(model, plink)
    families = plink.families if plink.repeats_ids else None
    if table is None:
        if needs:
            raise InputError(
                f"the model needs {quote_some(list(needs.values()))}; --phenotypes gives their table"
            )
        return Scores(model, u + model.intercept, plink.people, families=families)
    key = model.row_names.name if model.row_names and model.row_names.name in (table.names or []) else None
    table, people, *_ = match_people(plink, table, key)
    rows = np.full(len(u), len(people))
    rows[people] = np.arange(len(people))
    if len(people) < len(u) and needs:
        options.note(f"{table.name}: lacks {len(u) - len(people)} of the people, whose covariates are filled")
    table = table.with_empty_row().take_rows(rows)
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
    u += _sum_terms(model, table, places, options.note)
    return Scores(model, u, plink.people, table, target, families)


def _match(model: SavedModel, table: Table, needs: dict[int, str], options: ReadOptions) -> dict[int, int]:
    """The table's column for each of the model's: for all that it needs, and if there, its target and ids."""
    wanted = dict(needs)
    if model.target_column is not None:
        wanted[model.target_column] = model.target_name or ""
    if model.row_names:
        wanted[model.row_names.column] = model.row_names.name
    if model.named and table.names:
        places = _match_by_name(wanted, table.names)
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


def _match_by_name(wanted: dict[int, str], names: list[str]) -> dict[int, int]:
    exact = {name: column for column, name in enumerate(names)}
    folded: dict[str, list[int]] = defaultdict(list)
    # Another letter case will do, unless the model has its own use for that spelling.
    for name in exact.keys() - set(wanted.values()):
        folded[name.casefold()].append(exact[name])
    found = {j: [exact[name]] if name in exact else folded[name.casefold()] for j, name in wanted.items()}
    return {j: columns[0] for j, columns in found.items() if len(columns) == 1}


def _sum_terms(model: SavedModel, table: Table, places: dict[int, int], note: Note) -> NDArray[np.float64]:
    is_verbatim = model.columns is None and not sparse.issparse(table.values)
    empty = table.empty_rows() if is_verbatim else np.zeros(table.values.shape[0], bool)
    if empty.any():
        note(f"{table.name}: no prediction for {counted(int(empty.sum()), 'empty row')}")
    encoding, x = Encoding.of_model(model)
    with np.errstate(over="ignore", invalid="ignore"):
        u = np.asarray(encoding.replay(table, places, empty, note) @ x) + model.intercept
        if model.exposure:
            u += _log_exposure(table, places[model.exposure.column], model.exposure, empty, note)[:, None]
    if (
        bad := ~(u < np.inf).all(axis=1) & ~empty | (np.isneginf(u).any(axis=1) & (model.exposure is None))
    ).any():
        raise fault(table.name, None, f"the prediction for row {bad.argmax() + 1} overflows")
    u[empty] = np.nan
    return u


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
