"""`fpa.fit`."""

from dataclasses import replace
from numbers import Integral
from typing import Any

from fpa._tables._fitting import fit_genotypes, fit_table
from fpa._tables._inputs import (
    as_genotypes,
    as_keywords,
    as_phenotypes,
    as_table,
    faults_in_python_terms,
    listed,
    read_options,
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


def _count(value: Any, name: str) -> int:
    if not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}")
    if int(value) < 0:
        raise ValueError(f"{name} is {value}; it must be >= 0")
    return int(value)


def fit(
    table: Any,
    target: Any = None,
    loss: Any = None,
    *,
    event: Any = None,
    weights: Any = None,
    exposure: Any = None,
    positive: Any = None,
    ignore: Any = (),
    keep: Any = (),
    categorical: Any = (),
    row_names: Any = None,
    phenotypes: Any = None,
    covariates: Any = (),
    min_maf: float | None = None,
    variants: Any = None,
    l1_ratio: float = 1.0,
    c: float | None = None,
    one_se: bool = False,
    folds: int | None = None,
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
    positive: the positive class, or the value that marks an event.
    ignore, keep, categorical: columns to leave out, to use though they look like ids, to read as levels.
    row_names: the column that names the rows.
    phenotypes, covariates: for genotypes, the table that holds `target`, and its unpenalised columns.
    min_maf, variants: for genotypes, the least minor-allele frequency; the ids to use, or a file of them.
    l1_ratio: 1 is the Lasso, and less is the elastic net.
    c, one_se: a fixed penalty level; or the largest within one standard error of the best.
    folds, seed: 10 by default. With `c`, 0 skips the held-out score.
    keywords: on reading, `missing`, `transpose`, `format`, `encoding`, `delimiter`, `decimal`, `header`,
        `index_base`, `sheet`, `dates` and `codes`; for the solver, `penalty`, `grouped`, `standardize`,
        `method`, `tol`, `max_iter`, `time_limit` and `n_threads`.
    """
    decisions = Decisions(as_keywords)
    options = replace(read_options(keywords), note=decisions.add)
    if unknown := [key for key in keywords if key not in _SOLVER_KEYWORDS]:
        raise TypeError(f"fit() got an unexpected keyword argument {unknown[0]!r}")
    settings = Settings(
        target=target,
        loss=loss,
        event=event,
        weights=weights,
        exposure=exposure,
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
        folds=None if folds is None else _count(folds, "folds"),
        seed=_count(seed, "seed"),
        solver={"l1_ratio": l1_ratio, **keywords},
    )
    with faults_in_python_terms():
        if (genotypes := as_genotypes(table)) is None:
            if phenotypes is not None:
                raise ValueError("phenotypes go with genotypes: a .bed file, or what read_bed returns")
            return fit_table(
                as_table(table, replace(options, as_typed=settings.as_typed)), settings, decisions
            )
        options = replace(options, as_typed=[*ID_COLUMNS, *settings.as_typed])
        return fit_genotypes(genotypes, as_phenotypes(phenotypes, options, genotypes), settings, decisions)
