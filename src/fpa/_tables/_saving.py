"""A solver's result as the contents of a model file."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa
import fpa_ext
from fpa._matrices import times
from fpa._tables._response import Response
from fpa.files._errors import fault
from fpa.files._model import Feature, SavedModel
from fpa.files._table import Table

_FIGURES = ("c", "objective", "gap", "stationarity", "status", "converged", "n_iter", "elapsed")


def figures(result: fpa_ext.Result) -> dict[str, Any]:
    """For JSON, which has no NaN or infinity."""
    found = {name: getattr(result, name) for name in _FIGURES}
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in found.items()}


def to_saved(
    table: Table,
    A: Any,
    response: Response,
    result: fpa_ext.Result,
    features: list[Feature],
) -> SavedModel:
    intercept, baseline = np.atleast_1d(result.intercept), None
    coefficients = [value for feature in features for value in feature.coefficient]
    if not np.isfinite([*coefficients, *intercept, result.objective]).all():
        raise fault(table.name, None, f"the solve overflowed ({result.status}); rescale the largest values")
    if response.loss_name == "cox":
        intercept, baseline = _centred_baseline(A, response, result.x)
    own, several = response.columns, len(response.names) > 1
    return SavedModel(
        loss=response.loss_name,
        intercept=intercept.tolist(),
        classes=response.classes,
        n_columns=table.values.shape[1],
        named=table.names is not None,
        index_base=table.index_base,
        target_column=own[0] if own else None,
        target_name=response.names[0] if response.names else None,
        features=features,
        fit={**figures(result), "fpa_version": fpa.__version__},
        outputs=response.names if several else None,
        other_targets=own[1:],
        exposure=response.exposure,
        baseline=baseline,
    )


def _centred_baseline(
    A: Any, response: Response, x: NDArray[np.float64]
) -> tuple[NDArray[np.float64], dict[str, list[float]] | None]:
    """An intercept that gives the mean row a score of 0, and that row's cumulative hazard."""
    u = times(A, x)
    centre = np.average(u, weights=response.weights)
    curves = fpa_ext._baseline_hazards(response.loss, response.b, u - centre, response.weights)
    if len(curves) > 1 or not np.isfinite(curves[0][1]).all():  # One for each stratum; or an overflow.
        return np.array([-centre]), None
    return np.array([-centre]), {"times": curves[0][0].tolist(), "hazard": curves[0][1].tolist()}
