"""The steps of `fit`, from a table or from genotypes to a Model."""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._matrices import Stacked, hstack
from fpa._tables._design import Design, find_ids, make_design
from fpa._tables._genotypes import choose_variants, describe_variants
from fpa._tables._leaks import find_leaks
from fpa._tables._model import Model
from fpa._tables._people import read_people
from fpa._tables._response import Response, read_response, weigh_by_exposure
from fpa._tables._robust import settle_delta
from fpa._tables._saving import to_saved
from fpa._tables._settings import Decisions, Settings, counted, find_column, find_columns
from fpa._tables._validation import held_out_score, make_folds, warn_unconverged
from fpa.files._errors import InputError, fault, quote
from fpa.files._model import Column, Feature, SavedModel
from fpa.files._plink import Plink
from fpa.files._table import Table, columns_in_use

DEFAULT_FOLDS = 10


class Solution(NamedTuple):
    result: fpa_ext.Result
    cv: fpa_ext.CrossValidation | None
    held_out: dict[str, Any] | None

    def ever_selected(self) -> NDArray[np.intp]:
        path = [self.result] if self.cv is None else self.cv.path
        used = functools.reduce(np.logical_or, (fit.x != 0 for fit in path))
        return np.flatnonzero(used.reshape(len(used), -1).any(axis=1))

    def selected(self, candidates: dict[int, Feature]) -> list[Feature]:
        """With their coefficients, largest size first. A candidate's size is its standard deviation."""
        x = self.result.x.reshape(len(self.result.x), -1)
        features = [
            replace(feature, coefficient=x[j].tolist(), size=math.hypot(*x[j]) * (feature.size or 0))
            for j, feature in candidates.items()
            if x[j].any()
        ]
        return sorted(features, key=lambda feature: -(feature.size or 0))


def fit_table(table: Table, settings: Settings, decisions: Decisions) -> Model:
    if settings.covariates:
        raise InputError("--covariates go with a .bed file of genotypes")
    if settings.min_maf is not None or settings.variants is not None:
        raise InputError("--min-maf and --variants go with a .bed file of genotypes")
    response = read_response(table, settings, decisions)
    ids = [] if settings.row_names is None else [find_column(table, settings.row_names)]
    excluded = {*response.columns, *response.other_columns, *ids, *find_columns(table, settings.ignore)}
    ids += find_ids(table, columns_in_use(table.values, excluded), settings, decisions)
    design = make_design(_with_rows(table, response.rows), excluded | set(ids), settings, decisions)
    if not design.A.shape[1]:
        raise fault(table.name, None, "has no column left to use as a feature")

    def label(place: int) -> str:
        return design.feature(place).label

    solution = _solve(table.name, design.A, response, settings, decisions, label)
    places = solution.ever_selected()
    candidates = dict(zip(places.tolist(), design.describe(places, response.weights), strict=True))
    features = solution.selected(candidates)
    for column in find_leaks(design, response, features):
        decisions.warn(f"{table.title(column)} alone gives the target away; --ignore leaves it out")
    saved = replace(
        to_saved(table, design.A, response, solution.result, features),
        columns=design.columns_of(features),
        row_names=Column(ids[0], table.column_name(ids[0])) if ids else None,
    )
    data = f"{table.name}: {len(response.b)} rows, {counted(design.A.shape[1], 'feature')}"
    return _finish(saved, solution, data, settings, decisions, candidates)


def fit_genotypes(plink: Plink, table: Table | None, settings: Settings, decisions: Decisions) -> Model:
    """`table` holds the phenotypes and the covariates. Without it, the phenotype is that of the .fam file."""
    table, people, id_column, *_ = read_people(plink, table, settings, decisions)
    settings = replace(settings, target="phenotype") if settings.target is None else settings
    response = read_response(table, settings, decisions)
    covariates = set(find_columns(table, settings.covariates))
    if covariates & {*response.columns, id_column}:
        raise fault(table.name, None, "a covariate cannot be the target or the id")
    others = set(range(table.values.shape[1])) - covariates
    design = make_design(_with_rows(table, response.rows), others, settings, decisions)
    people, first = people[response.rows], design.A.shape[1]
    everyone = response.spread_over(people, len(plink.people))
    chosen = choose_variants(plink, people, table, settings, decisions)
    A = _beside(design, people, chosen.A)
    if first:
        decisions.add(f"did not penalise the covariates: {counted(first, 'feature')}")
    if first or not chosen.used.all():
        penalty_weight = np.append(np.zeros(first), np.where(chosen.used, 1, np.inf))
        settings = replace(settings, solver={"penalty_weight": penalty_weight, **settings.solver})

    def label(place: int) -> str:
        return (
            design.feature(place).label if place < first else plink.variant(chosen.places[place - first]).name
        )

    solution = _solve(plink.path, A, everyone, settings, decisions, label)
    places = solution.ever_selected()
    described = design.describe(places[places < first], response.weights)
    described += describe_variants(plink, chosen.places[places[places >= first] - first], everyone.weights)
    candidates = dict(zip(places.tolist(), described, strict=True))
    features = solution.selected(candidates)
    saved = replace(
        to_saved(table, A, everyone, solution.result, features),
        columns=design.columns_of(features),
        row_names=None if id_column is None else Column(id_column, table.column_name(id_column)),
        genotypes=True,
    )

    data = f"{plink.path}: {len(people)} people, {counted(int(chosen.used.sum()), 'variant')}"
    return _finish(saved, solution, data, settings, decisions, candidates)


def _with_rows(table: Table, rows: NDArray[np.intp]) -> Table:
    return table if len(rows) == table.values.shape[0] else table.take_rows(rows)


def _beside(covariates: Design, people: NDArray[np.intp], genotypes: Stacked) -> Any:
    if not covariates.A.shape[1]:
        return genotypes
    rows = np.zeros(genotypes.shape[0], np.intp)  # People without weight may have anyone's covariates.
    rows[people] = np.arange(len(people))
    return hstack([covariates.A[rows], genotypes])


def _solve(
    name: str,
    A: Any,
    response: Response,
    settings: Settings,
    decisions: Decisions,
    label: Callable[[int], str],
) -> Solution:
    if settings.c is not None and settings.one_se:
        raise InputError("--one-se chooses c, so c cannot be given too")
    weigh_by_exposure(response, decisions)
    usable = response.usable
    n_folds = min(DEFAULT_FOLDS, int(usable.sum())) if settings.folds is None else settings.folds
    keywords = {"standardize": True, "fit_intercept": response.loss_name != "cox", **settings.solver}
    if keywords["standardize"]:
        decisions.add("standardised the features for the penalty; the coefficients are in the table's units")
    try:
        settle_delta(A, response, keywords, decisions.add)
        solver = fpa_ext.LinearSolver(
            A,
            response.b,
            settings.c,
            response.loss,
            sample_weight=response.weights,
            offset=response.offset,
            **keywords,
        )
        if n_folds == 0 and settings.c is not None:
            return Solution(solver.run(), None, None)
        folds = make_folds(n_folds, response.strata, usable, settings.seed)
        solver._warn = False
        cs = None if settings.c is None else [settings.c]
        cv = solver._cross_validate_each(cs, folds, settings.seed, None, None, keep_fits=True)[0]
    except ValueError as error:
        cause = re.sub(r"A's column (\d+)", lambda m: f"the feature {quote(label(int(m[1])))}", str(error))
        raise fault(name, None, cause) from None
    level = cv.one_se if settings.one_se else cv.best
    warn_unconverged(cv)
    return Solution(cv.path[level], cv, held_out_score(A, response, folds, cv, level))


def _finish(
    saved: SavedModel,
    solution: Solution,
    data: str,
    settings: Settings,
    decisions: Decisions,
    candidates: dict[int, Feature],
) -> Model:
    result, cv, held_out = solution.result, solution.cv, solution.held_out
    rows = {"data": data, "target": ", ".join(saved.outputs or [str(saved.target_name)]), "loss": saved.loss}
    rows["c"] = f"{result.c:.6g}"
    if cv is not None and settings.c is None:
        rows["c"] += (
            f", by {len(cv.errors)}-fold cross-validation"
            + " and the one-standard-error rule" * settings.one_se
        )
    if held_out is not None:
        style = ".1%" if held_out["score"] == "accuracy" else ".3f"
        ours, constant = (format(held_out[key], style) for key in ("model", "constant"))
        rows["held out"] = f"{held_out['score']} {ours}, against {constant} for a constant model"
    gap = (
        f", with a gap of {result.gap / result.objective:.2g} of the objective"
        if result.gap > 0 < result.objective
        else ""
    )
    rows["status"] = result.status + gap
    rows["selected"] = f"{len(saved.features)} of {counted(len(result.x), 'feature')}"
    report = [
        *(f"{name:<11} {text}" for name, text in rows.items()),
        "",
        *(f"- {line}" for line in decisions.lines()),
    ]
    saved = replace(
        saved, fit=saved.fit | {"held_out": held_out}, missing=list(settings.missing), report=report
    )
    return Model(saved, cv, {j: (feature.label, feature.size or 0.0) for j, feature in candidates.items()})
