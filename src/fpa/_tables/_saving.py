"""A solver's result as the contents of a model file."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa
import fpa_ext
from fpa._matrices import times
from fpa._tables._assessment import Figures
from fpa._tables._losses import parameters_of
from fpa._tables._tuning import Problem, Solution
from fpa.files._errors import fault
from fpa.files._model import SCORE_TITLES, Baseline, Feature, SavedModel
from fpa.files._table import Table

_FIGURES = ("c", "objective", "gap", "stationarity", "status", "converged", "n_iter", "elapsed")


def figures(result: fpa_ext.Result) -> dict[str, Any]:
    """For JSON, which has no NaN or infinity."""
    found = {name: getattr(result, name) for name in _FIGURES}
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in found.items()}


def to_saved(
    table: Table,
    problem: Problem,
    solution: Solution,
    features: list[Feature],
    scores: dict[str, Figures] | None = None,
) -> SavedModel:
    """`scores` are those of `fit`."""
    response, result = problem.response, solution.result
    intercept, baselines = solution.coefficients.intercept, list[Baseline]()
    coefficients = [value for feature in features for value in feature.coefficient]
    if not np.isfinite([*coefficients, *intercept, result.objective]).all():
        raise fault(table.name, None, f"the solve overflowed ({result.status}); rescale the largest values")
    if response.family.target == "survival":
        intercept, baselines = _centred_baselines(problem, solution.coefficients.x[:, 0])
    record = {**figures(result), "fpa_version": fpa.__version__}
    if scores is not None:
        scores = {key: {k: v for k, v in own.items() if math.isfinite(v)} for key, own in scores.items()}
        record["held_out"] = _headline(scores)
    own, penalty = response.columns, problem.keywords.get("penalty")
    return SavedModel(
        loss=response.family.name,
        intercept=intercept.tolist(),
        classes=response.classes,
        n_columns=table.values.shape[1],
        named=table.names is not None,
        index_base=table.index_base,
        target_column=own[0] if own else None,
        target_name=response.names[0] if response.names else None,
        features=features,
        fit=record,
        outputs=response.names if len(response.names) > 1 else None,
        other_targets=own[1:],
        exposure=response.exposure,
        baseline=baselines[0] if baselines and "strata" not in response.roles else None,
        loss_parameters=parameters_of(result.loss if response.family.parameters else response.loss),
        l1_ratio=solution.l1_ratio,
        penalty=None if penalty is None else {"name": type(penalty).__name__.lower(), "gamma": penalty.gamma},
        scores=scores or {},
        roles=response.roles,
        event=response.event,
        strata=response.strata if baselines else None,
        baselines=baselines if response.strata else [],
    )


def _headline(scores: dict[str, Figures]) -> dict[str, Any] | None:
    """The first held-out score, as files of version 2 have always recorded it."""
    if not scores.get("held_out"):
        return None
    key, value = next(iter(scores["held_out"].items()))
    return {"score": SCORE_TITLES[key], "model": value, "constant": scores["baseline"].get(key)}


def _centred_baselines(
    problem: Problem, x: NDArray[np.float64]
) -> tuple[NDArray[np.float64], list[Baseline]]:
    """An intercept that gives the mean row a score of 0, and that row's cumulative hazard in each stratum.

    There is none if it overflows, as when a feature gives the time away.
    """
    response, u = problem.response, times(problem.A, x)
    centre = np.average(u, weights=problem.estimable.weights)
    curves = fpa_ext._baseline_hazards(response.loss, response.b, u - centre, response.weights)
    if not all(np.isfinite(hazard).all() for _, hazard in curves):
        curves = []
    return np.array([-centre]), [{"times": at.tolist(), "hazard": hazard.tolist()} for at, hazard in curves]
