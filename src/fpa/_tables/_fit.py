"""`fpa.fit`."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from fpa._tables._fitting import fit_genotypes, fit_table
from fpa._tables._inputs import (
    as_genotypes,
    as_keywords,
    as_phenotypes,
    as_table,
    faults_in_python_terms,
    listed,
    read_options,
    with_index_as_columns,
)
from fpa._tables._model import Model
from fpa._tables._people import ID_COLUMNS
from fpa._tables._settings import Decisions, Settings

_SOLVER_KEYWORDS = (
    "penalty",
    "grouped",
    "standardize",
    "method",
    "tol",
    "max_iter",
    "time_limit",
    "n_threads",
)


def _count(value: Any, name: str, least: int = 0) -> int:
    if not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}")
    if int(value) < least:
        raise ValueError(f"{name} is {value}; it must be >= {least}")
    return int(value)


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, Integral | np.bool_ | None):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _ratios(given: Any) -> list[float]:
    ratios = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not ratios or not all(isinstance(ratio, Real) for ratio in ratios):
        raise TypeError(f"l1_ratio must be a number or a list of numbers, not {given!r}")
    return list(dict.fromkeys(map(float, ratios)))


def _all_or_some(given: Any) -> Any:
    return (bool(given) or ()) if isinstance(given, bool | np.bool_) else listed(given)


def _pairs(given: Any) -> int | list[Any]:
    if isinstance(given, Real) and given is not True:
        return _count(given, "interactions")
    pairs = listed(given) if isinstance(given, Iterable | None) else [given]
    if (
        isinstance(given, tuple)
        and len(given) == 2
        and all(np.isscalar(k) and ":" not in str(k) for k in given)
    ):
        return [given]
    for pair in pairs:
        if not (isinstance(pair, str) or (isinstance(pair, Collection) and len(pair) == 2)):
            raise TypeError(
                f"interactions must be a number, or a list of pairs of columns; {pair!r} is no pair"
            )
    return pairs


def fit(
    table: Any,
    target: Any = None,
    loss: Any = None,
    *,
    event: Any = None,
    weights: Any = None,
    exposure: Any = None,
    start: Any = None,
    strata: Any = None,
    positive: Any = None,
    ignore: Any = (),
    keep: Any = (),
    categorical: Any = (),
    row_names: Any = None,
    phenotypes: Any = None,
    covariates: Any = (),
    min_maf: float | None = None,
    variants: Any = None,
    l1_ratio: float | Sequence[float] = 1.0,
    whole_factors: bool = False,
    c: float | None = None,
    one_se: bool = False,
    score: str | None = None,
    folds: Any = None,
    cluster: Any = None,
    forward: Any = None,
    nested: int | None = None,
    relax: bool = False,
    stability: int | None = None,
    intervals: Any = (),
    shapes: Any = (),
    interactions: Any = 0,
    increasing: Any = (),
    decreasing: Any = (),
    seed: int = 0,
    **keywords: Any,
) -> Model:
    """Fit a sparse linear model to a table, and choose its penalty by cross-validation.

    It standardises, turns text into dummies, fills gaps, and leaves out ids and constant columns.
    `Model.summary()` tells each such decision. See docs/fit.md.

    table: a pandas or polars DataFrame, a dict of columns, a dense or sparse matrix, or a file's path.
        For genotypes, a .bed file or what `read_bed` returns, or a list of those.
    target: a column, several columns, or a value for each row. A column is a name or a number, which
        counts from 0 in memory and from 1 in a file.
    loss: as for `LinearSolver`. By default it follows from the target.
    event, weights, exposure: each a column, or a value for each row. With `event`, `target` is the time.
    start, strata: likewise, for Cox: when a row comes to be at risk; and groups with baselines of their own.
    positive: the positive class, or the value that marks an event.
    ignore, keep, categorical: columns to leave out, to use though they look like ids, to read as levels.
    row_names: the column that names the rows.
    phenotypes: for genotypes, the table that holds `target` and the covariates.
    covariates: columns that are not penalised. The baseline score is then theirs.
    min_maf, variants: for genotypes, the least minor-allele frequency; the ids to use, or a file of them.
    l1_ratio: 1 is the Lasso, and less is the elastic net. A list is tuned on the same folds.
    whole_factors: whether a factor's levels enter or leave together.
    c, one_se: a fixed penalty level; or the largest within one standard error of the best.
    score: what chooses c, as in `cross_validate`.
    folds, seed: their number, 10 by default; or a column's name, or a label for each row. With `c`, 0 skips
        the held-out score.
    cluster, forward: each a column, or a value for each row. A cluster's rows stay in one fold. With times
        in `forward`, each fold is scored on rows later than all of its training rows.
    nested: a number of outer folds, on which to score the whole procedure.
    relax: whether to tune a blend of each fit with the unpenalised refit on its features.
    stability: a number of half-samples. `Model.table()` gives each feature's share of those that select it.
    intervals: columns, or True for all. `Model.table()` gives their debiased estimates, 95% intervals and
        p-values. See docs/inference.md.
    shapes: columns, or True for all numbers and ordered factors. Each may get a curve in place of a slope.
    interactions: pairs of columns to add, or the most to find. See docs/shapes.md.
    increasing, decreasing: columns whose whole effect is monotone.
    keywords: on reading, `missing`, `transpose`, `format`, `encoding`, `delimiter`, `decimal`, `header`,
        `index_base`, `sheet`, `dates` and `codes`; for the solver, `penalty`, `grouped`, `standardize`,
        `method`, `tol`, `max_iter`, `time_limit` and `n_threads`.
    """
    if hasattr(folds, "get_n_splits") or (
        isinstance(folds, list) and any(isinstance(f, tuple) for f in folds[:1])
    ):
        raise TypeError("folds must be a number, a column's name or a label for each row, and not splits")
    decisions = Decisions(as_keywords)
    options = replace(read_options(keywords), note=decisions.add)
    if unknown := [key for key in keywords if key not in _SOLVER_KEYWORDS]:
        raise TypeError(f"fit() got an unexpected keyword argument {unknown[0]!r}")
    with faults_in_python_terms():
        settings = Settings(
            target=target,
            loss=loss,
            event=event,
            weights=weights,
            exposure=exposure,
            start=start,
            strata=strata,
            cluster=cluster,
            forward=forward,
            positive=positive,
            ignore=listed(ignore),
            keep=listed(keep),
            categorical=listed(categorical),
            missing=list(options.missing),
            row_names=row_names,
            covariates=listed(covariates),
            min_maf=min_maf,
            variants=variants,
            c=c,
            one_se=bool(one_se),
            l1_ratios=_ratios(l1_ratio),
            whole_factors=_flag(whole_factors, "whole_factors"),
            score=score,
            folds=_count(folds, "folds") if isinstance(folds, Real) else folds,
            nested=None if nested is None else _count(nested, "nested", 2),
            relax=_flag(relax, "relax"),
            stability=None if stability is None else _count(stability, "stability", 2),
            intervals=_all_or_some(intervals),
            shapes=_all_or_some(shapes),
            interactions=_pairs(interactions),
            increasing=listed(increasing),
            decreasing=listed(decreasing),
            seed=_count(seed, "seed"),
            solver=keywords,
        )
        if (genotypes := as_genotypes(table)) is None:
            if phenotypes is not None:
                raise ValueError("phenotypes go with genotypes: a .bed file, or what read_bed returns")
            table = with_index_as_columns(table, [*settings.roles.values(), *settings.covariates])
            return fit_table(
                as_table(table, replace(options, as_typed=settings.as_typed)), settings, decisions
            )
        options = replace(options, as_typed=[*ID_COLUMNS, *settings.as_typed])
        return fit_genotypes(genotypes, as_phenotypes(phenotypes, options, genotypes), settings, decisions)
