"""The steps of `fit`, from a table or from genotypes to a Model."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._matrices import Stacked, hstack
from fpa._tables._assessment import assess, assess_nested
from fpa._tables._cautions import (
    find_leaks,
    tell_of_rare_outcomes,
    tell_of_related_rows,
)
from fpa._tables._charts import tuning_charts
from fpa._tables._design import Design, find_ids, make_design
from fpa._tables._diagnostics import held_out_charts
from fpa._tables._folds import describe_folds
from fpa._tables._genotypes import choose_variants, describe_variants
from fpa._tables._inference import infer, places_for_intervals
from fpa._tables._level_cautions import tell_of_levels, tell_of_numbered_levels
from fpa._tables._model import Model
from fpa._tables._people import read_people
from fpa._tables._response import Response, keep_matched_sets_whole, read_response, weigh_by_exposure
from fpa._tables._roles import columns_taken, find_roles
from fpa._tables._saving import to_saved
from fpa._tables._screening import Screening
from fpa._tables._settings import Decisions, Settings, counted, find_column, find_columns
from fpa._tables._shape_request import read_request
from fpa._tables._shapes import Steps, tell_of_shapes
from fpa._tables._summary import TOLD_OF_COVARIATES, report_lines
from fpa._tables._tuning import Covariates, Problem, Solution, tune, with_huber_delta
from fpa._tables._variables import Columns, with_limits
from fpa.files._errors import InputError, fault
from fpa.files._model import Column, Feature
from fpa.files._plink import Plink
from fpa.files._table import Table, columns_in_use


@dataclass(frozen=True)
class Data:
    """A table or genotypes, prepared."""

    problem: Problem
    design: Design  # Of the table, or of the covariates that go with genotypes.
    response: Response  # For the rows of the design.
    describe: Callable[[NDArray[np.intp]], list[Feature]]  # Columns of A, with their spreads as their sizes.
    size: str  # Such as "200 rows, 5 features".
    places: NDArray[np.intp]  # Of each row of A, among the rows that the user gave,
    n_rows: int  # which are this many.
    row_names: int | None  # A column of the table.
    are_genotypes: bool = False
    families: list[str] | None = None  # Of the people who are fitted, from the .fam file.


def fit_table(table: Table, settings: Settings, decisions: Decisions) -> Model:
    if settings.min_maf is not None or settings.variants is not None:
        raise InputError("--min-maf and --variants go with a .bed file of genotypes")
    ids = [] if settings.row_names is None else [find_column(table, settings.row_names)]
    response, taken, covariates = _read_roles(table, ids, settings, decisions)
    settings = _with_groupings_as_levels(table, covariates, settings)
    excluded = {*taken, *ids, *find_columns(table, settings.ignore)}
    ids += find_ids(table, columns_in_use(table.values, excluded), settings, decisions)
    design = make_design(
        _with_rows(table, response.rows), excluded | set(ids), settings, decisions, response.outcomes
    )
    if not design.A.shape[1]:
        raise fault(table.name, None, "has no column left to use as a feature")
    design, screening = _with_shapes(design, None, response, settings)
    is_free = np.isin(design.encoding.sources, covariates)
    keywords = _factors_as_groups(design, is_free, decisions) if settings.whole_factors else {}
    if is_free.any() and not keywords:
        keywords["penalty_weight"] = np.where(is_free, 0.0, 1.0)
    problem = Problem(
        table.name,
        design.A,
        response,
        keywords,
        lambda place: design.feature(place).label,
        Covariates(design.A[:, free], free) if len(free := np.flatnonzero(is_free)) else None,
        design.refilled,
        design.factors,
        screening,
    )
    size = f"{len(response.b)} rows, {counted(design.A.shape[1], 'feature')}"
    describe = functools.partial(design.describe, weights=problem.estimable.weights)
    data = Data(
        problem, design, response, describe, size, response.rows, table.values.shape[0], next(iter(ids), None)
    )
    return _fit(data, settings, decisions)


def fit_genotypes(plink: Plink, table: Table | None, settings: Settings, decisions: Decisions) -> Model:
    """`table` holds the phenotypes and the covariates. Without it, the phenotype is that of the .fam file."""
    table, people, id_column, *_ = read_people(plink, table, settings, decisions)
    settings = replace(settings, target="phenotype") if settings.target is None else settings
    ids = [] if id_column is None else [id_column]
    response, _, covariates = _read_roles(table, ids, replace(settings, ignore=()), decisions)
    settings = _with_groupings_as_levels(table, covariates, settings)
    others = set(range(table.values.shape[1])) - set(covariates)
    design = make_design(
        _with_rows(table, response.rows), others, settings, decisions, response.outcomes, references=False
    )
    people, first, size = people[response.rows], design.A.shape[1], len(plink.people)
    everyone = response.spread_over(people, size)
    chosen = choose_variants(plink, people, table, settings, decisions)
    rows = np.zeros(size, np.intp)  # People without weight may have anyone's covariates.
    rows[people] = np.arange(len(people))
    design, screening = _with_shapes(design, rows, response, settings)

    def beside(covariates: Any) -> Stacked:
        return hstack([covariates[rows], chosen.A]) if first else chosen.A

    def label(place: int) -> str:
        return (
            design.feature(place).label if place < first else plink.variant(chosen.places[place - first]).name
        )

    def describe(places: NDArray[np.intp]) -> list[Feature]:
        weights = problem.estimable.weights
        variants = describe_variants(plink, chosen.places[places[places >= first] - first], weights)
        own = None if weights is None else weights[people]
        return design.describe(places[places < first], own) + variants

    penalty_weight = np.append(np.zeros(first), np.where(chosen.used, 1, np.inf))
    problem = Problem(
        plink.path,
        beside(design.A),
        everyone,
        {"penalty_weight": penalty_weight} if first or not chosen.used.all() else {},
        label,
        Covariates(design.A[rows], np.arange(first)) if first else None,
        lambda training: beside(design.refilled(training[people])),
        [replace(factor, codes=factor.codes[rows]) for factor in design.factors],
        screening,
    )
    told = f"{len(people)} people, {counted(int(chosen.used.sum()), 'variant')}"
    data = Data(problem, design, response, describe, told, np.arange(size), size, id_column)
    data = replace(data, are_genotypes=True, families=[plink.families[place] for place in people.tolist()])
    return _fit(data, settings, decisions)


def _read_roles(
    table: Table, ids: list[int], settings: Settings, decisions: Decisions
) -> tuple[Response, set[int], list[int]]:
    """The response, the columns that it takes from the features, and those of the covariates."""
    roles = find_roles(table, settings, decisions)
    response = read_response(roles, settings, decisions)
    weigh_by_exposure(response, decisions)
    keep_matched_sets_whole(response, settings)
    taken, covariates = columns_taken(roles, settings, decisions), find_columns(table, settings.covariates)
    uses = dict.fromkeys(find_columns(table, settings.ignore), "ignored") | dict.fromkeys(ids, "the id")
    uses |= dict.fromkeys(taken, "the target, event, weights or exposure")
    for column in (column for column in covariates if column in uses):
        raise fault(table.name, None, f"{table.title(column)} cannot be both a covariate and {uses[column]}")
    return response, taken, covariates


def _with_groupings_as_levels(table: Table, covariates: list[int], settings: Settings) -> Settings:
    """A covariate that also names the clusters, strata or folds holds labels, even if they are numbers."""
    named = [
        key
        for role in ("cluster", "strata", "folds")
        if isinstance(key := settings.roles.get(role), str | int)
    ]
    labels = [table.column_name(j) for j in find_columns(table, named) if j in covariates and table.names]
    return replace(settings, categorical=[*settings.categorical, *labels])


def _with_rows(table: Table, rows: NDArray[np.intp]) -> Table:
    return table if len(rows) == table.values.shape[0] else table.take_rows(rows)


def _with_shapes(
    design: Design, rows: NDArray[np.intp] | None, response: Response, settings: Settings
) -> tuple[Design, Screening | None]:
    """`rows` are the design's, if A has others."""
    if not settings.has_shapes:
        return design, None
    request = read_request(Columns(design), response, settings)
    factors = [factor for factor in design.factors if factor.column not in request.curves]  # Those are fused.
    design = replace(with_limits(design, request.curves), factors=factors)
    return design, Screening(Columns(design, rows), request, settings.whole_factors)


def _factors_as_groups(design: Design, is_free: NDArray[np.bool_], decisions: Decisions) -> dict[str, Any]:
    """The solver's keywords. Weighted by the root of its size, a factor of noise has no head start."""
    labels = np.where(is_free, -1 - np.arange(len(is_free)), design.encoding.sources)
    distinct, groups, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if sizes.max() == 1:
        return {}
    decisions.add(
        f"let the levels of a factor enter or leave together: {counted(int((sizes > 1).sum()), 'factor')}"
    )
    return {"groups": groups, "penalty_weight": np.sqrt(sizes) * (distinct >= 0)}


def _fit(data: Data, settings: Settings, decisions: Decisions) -> Model:
    keywords = {"standardize": True, "fit_intercept": True, **data.problem.keywords, **settings.solver}
    prepared, design = replace(data.problem, keywords=keywords), data.design
    if prepared.covariates is not None:
        decisions.add(f"{TOLD_OF_COVARIATES}: {counted(len(prepared.covariates.places), 'feature')}")
    if keywords["standardize"]:
        decisions.add("standardised the features for the penalty; the coefficients are in the table's units")
    asked = places_for_intervals(prepared, design, settings, decisions)
    with prepared.faults():
        solution = tune(with_huber_delta(prepared, decisions.add), settings)
        problem = solution.problem
        if problem.response.family.parameters:  # The solver may have settled one.
            problem = replace(problem, response=replace(problem.response, loss=solution.result.loss))
        scores, held_out, alone = assess(problem, solution, decisions)
        solution = replace(solution, held_out=held_out)
        if settings.nested is not None:
            scores["nested"], count = assess_nested(prepared, problem.response, settings, decisions)
            settings = replace(settings, nested=count)
        inference = infer(problem, design, solution, asked, settings, decisions)
    places, first = _ever_selected(solution), prepared.A.shape[1]
    described, shapes, densities = data.describe(places[places < first]), [], {}
    if isinstance(screening := prepared.screen, Screening):
        if problem.binned is not None:
            steps = Steps(problem, problem.binned, screening.columns)
            described += steps.describe(places[places >= first])
            shapes = steps.shapes(solution.coefficients.x, inference.shares)
            densities = steps.densities(shapes)
        tell_of_shapes(screening.request, shapes, design.table, decisions)
    candidates = dict(zip(places.tolist(), described, strict=True))
    features = _selected(solution, candidates)
    used = dict.fromkeys(feature.column for feature in features if not feature.alleles)
    used |= dict.fromkeys(bands.column for shape in shapes for bands in shape.bands)
    if solution.folds is not None and (told := describe_folds(problem.response, len(solution.folds))):
        decisions.add(told)
    if scores:
        tell_of_related_rows(design, data.response, data.families, decisions)
        tell_of_rare_outcomes(data.response, decisions)
    tell_of_numbered_levels(design, find_columns(design.table, settings.covariates), decisions)
    tell_of_levels(design, problem.estimable, solution.folds, bool(len(asked)), decisions)
    for column in find_leaks(design, data.response, features):
        decisions.warn(f"{design.table.title(column)} alone gives the target away; --ignore leaves it out")

    charts = tuning_charts(problem, solution, candidates) | ({"density": densities} if densities else {})
    if solution.held_out is not None:
        charts |= held_out_charts(problem.response, solution.held_out, alone)
    saved = replace(
        to_saved(design.table, problem, solution, [f for f in features if not f.band], scores),
        shapes=shapes,
        columns=[
            replace(rule, unseen=solution.coefficients.unseen.get(rule.column))
            for rule in map(design.rule, used)
        ],
        row_names=None
        if data.row_names is None
        else Column(data.row_names, design.table.column_name(data.row_names)),
        missing=list(settings.missing),
        genotypes=data.are_genotypes,
        cautions=decisions.lines("warnings"),
        charts=charts,
        blend=solution.cv.blend if solution.cv is not None and settings.relax else None,
        stability=inference.stability,
        findings=inference.findings(data.describe, solution.coefficients.x),
    )
    report = report_lines(saved, f"{problem.name}: {data.size}", problem, solution, settings, inference.rows)
    saved = replace(saved, report=[*report, "", *(f"- {line}" for line in decisions.lines())])
    lines = {j: (feature.label, feature.size or 0.0) for j, feature in candidates.items()}
    return Model(saved, solution.cv, lines, _held_out_means(data, saved.loss, solution))


def _ever_selected(solution: Solution) -> NDArray[np.intp]:
    path = [solution.result, *([] if solution.cv is None else solution.cv.path)]
    used = np.asarray(solution.coefficients.x.any(axis=1))
    for fit in path:
        used[fit._nonzeros[0] // np.size(fit.intercept)] = True
    return np.flatnonzero(used)


def _selected(solution: Solution, candidates: dict[int, Feature]) -> list[Feature]:
    """With their coefficients, largest size first. A candidate's size is its standard deviation."""
    x = solution.coefficients.x[list(candidates)].tolist()
    features = [
        replace(feature, coefficient=own, size=math.hypot(*own) * (feature.size or 0))
        for own, feature in zip(x, candidates.values(), strict=True)
        if any(own)
    ]
    return sorted(features, key=lambda feature: -(feature.size or 0))


def _held_out_means(data: Data, loss: str, solution: Solution) -> NDArray[np.float64] | None:
    if solution.held_out is None:
        return None
    family, u = fpa_ext._family(loss), solution.held_out
    means = np.full((data.n_rows, *u.shape[1:]), np.nan)
    if family.probabilities:
        found = fpa_ext._predict(loss, u, "probability")
        means[data.places] = found[:, 1] if family.target == "two_classes" else found
    else:
        means[data.places] = fpa_ext._predict(loss, u) if family.link else u
    return means
