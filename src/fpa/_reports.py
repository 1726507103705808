"""Results as text and as DataFrames."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import fpa_ext
from fpa._extras import require

if TYPE_CHECKING:
    import pandas as pd

PATH_FIELDS = ("objective", "gap", "stationarity", "status", "n_iter", "elapsed")


def summary(result: fpa_ext.Result) -> str:
    """A few lines on how a run ended. A figure that the run does not have is left out."""
    rows = {"status": result.status, "objective": f"{result.objective:.10g}"}
    if not np.isnan(result.gap):
        relative = f" ({result.gap / abs(result.objective):.2g} of the objective)" if result.objective else ""
        rows["gap"] = f"{result.gap:.3g}{relative}"
    if not np.isnan(result.stationarity):
        rows["stationarity"] = f"{result.stationarity:.3g}"
    if not np.isnan(result.c):
        rows["c"] = f"{result.c:.6g}"
    rows["nonzeros"] = f"{np.count_nonzero(result.x)} of {np.size(result.x)}"
    if np.ndim(result.intercept):
        used = np.count_nonzero(result.x.any(axis=1))
        rows["nonzeros"] += f", in {used} of {len(result.x)} features and {result.x.shape[1]} outputs"
    if np.any(result.intercept):
        rows["intercept"] = ", ".join(f"{value:.6g}" for value in np.ravel(result.intercept))
    rows["iterations"] = str(result.n_iter)
    rows["elapsed"] = f"{result.elapsed:.3g} s" if result.elapsed < 100 else f"{result.elapsed:.0f} s"
    return "\n".join(f"{name:<13} {value}" for name, value in rows.items())


def history_frame(result: fpa_ext.Result) -> "pd.DataFrame":
    """The history, one row per iteration. Row 0 is the start."""
    return require("pandas", "plot").DataFrame(dict(result.history)).rename_axis("iteration")


def coefficients(results: Sequence[fpa_ext.Result], names: Sequence[Any] | None) -> tuple[Any, list[Any]]:
    """A path's x at each point, on the features that are ever nonzero; and the names of those features."""
    if len(results) == 0:
        raise ValueError("the path has no results")
    n_features = len(results[0].x)
    labels = range(n_features) if names is None else list(names)
    if len(labels) != n_features:
        raise ValueError(f"names has {len(labels)} entries, but the path has {n_features} features")
    used = np.zeros(results[0].x.shape, dtype=bool)
    for result in results:
        used |= result.x != 0
    features = np.flatnonzero(used.reshape(n_features, -1).any(axis=1))
    return np.array([result.x[features] for result in results]), [labels[j] for j in features]


def path_frame(results: Sequence[fpa_ext.Result], names: Sequence[Any] | None = None) -> "pd.DataFrame":
    """A path as a DataFrame, with one row per value of c.

    `frame["objective"]` and the like are the results' figures. `frame["x"]` is a frame of the coefficients
    that are nonzero anywhere on the path, under their `names` or else their column numbers. With K outputs,
    `frame["intercept"]` and `frame["x"][name]` have the columns 0 to K - 1.
    """
    pandas = require("pandas", "plot")
    values, labels = coefficients(results, names)
    values, several = values.reshape(len(results), -1), values.ndim == 3
    intercepts = np.array([result.intercept for result in results]).reshape(len(results), -1)
    # Levels of columns, so that a feature named "gap" stays apart from the gap.
    outputs, blank = ([(k,) for k in range(intercepts.shape[1])], ("", "")) if several else ([()], ("",))
    figures = {(name, *blank): [getattr(result, name) for result in results] for name in PATH_FIELDS}
    for output, column in zip(outputs, intercepts.T, strict=True):
        figures["intercept", *output, ""] = list(column)
    figures["nonzeros", *blank] = list(np.count_nonzero(values, axis=1))
    keys = [*figures, *(("x", label, *output) for label in labels for output in outputs)]
    frame = pandas.concat([pandas.DataFrame(figures), pandas.DataFrame(values)], axis=1)
    levels = [pandas.Index(level, tupleize_cols=False) for level in zip(*keys, strict=True)]
    frame.columns = pandas.MultiIndex.from_arrays(levels)
    frame.index = pandas.Index([result.c for result in results], name="c")
    return frame
