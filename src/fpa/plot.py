"""Plots of runs, paths and cross-validation. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

import fpa_ext
from fpa._cross_validation import Curve
from fpa._extras import require
from fpa._reports import coefficients

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "cross_validation", "path"]

require("matplotlib", "plot")

_ABSCISSAS = {"time": "time (s)", "iteration": "iteration", "work": "multiply-adds"}
_NAMED_LINES = 10  # Matplotlib's cycle has ten colours.
_LONGEST_NAME = 30  # Characters. A longer legend would squeeze out the plot.
_MARKED_POINTS = 30  # More markers than this merge into a thick line.


def _axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=(7, 4.2), layout="constrained")[1]
    ax.grid(alpha=0.25)
    return ax


def _legend(ax: "Axes", lines: Sequence[Any], names: Sequence[Any], **placement: Any) -> None:
    """A legend in plain text: Matplotlib would typeset `$x$`, and drop a name that starts with `_`."""
    legend = ax.legend(lines, ["name"] * len(lines), fontsize="small", **placement)
    for text, name in zip(legend.get_texts(), map(str, names), strict=True):
        text.set(text=name, parse_math=False, usetex=False)


def _shortened(name: str) -> str:
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


def _level_axis(ax: "Axes", levels: Any, name: str) -> None:
    """A log scale if the levels span a decade. It turns linear below the least positive one, to show zero."""
    positive = levels[(levels > 0) & (levels < np.inf)]
    span = positive.max() / positive.min() if len(positive) else 1
    if span >= 10 and np.any(levels == 0):
        ax.set_xscale("symlog", linthresh=positive.min())
    elif span >= 10:
        ax.set_xscale("log")
        if span < 100:  # Matplotlib would label the minor ticks, one over another.
            ticker = require("matplotlib.ticker", "plot")
            ax.xaxis.set(major_locator=ticker.LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
            ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_xlabel(name)


def _distances(runs: Sequence[fpa_ext.Result], optimum: float | None) -> tuple[list[Any], str]:
    """How far each run is from the end at each iteration, by a measure that they all have."""
    histories = [run.history for run in runs]
    if optimum is not None:
        name = "relative error in the objective" if optimum else "objective"
        return [(history["objective"] - optimum) / (abs(optimum) or 1) for history in histories], name
    # Without a penalty only the last point has a gap.
    if any(np.isnan(history["gap"][: max(1, len(history["gap"]) - 1)]).all() for history in histories):
        return [history["stationarity"] for history in histories], "stationarity"
    sizes = [np.where(history["objective"] == 0, 1, np.abs(history["objective"])) for history in histories]
    gaps = [history["gap"] / size for history, size in zip(histories, sizes, strict=True)]
    return gaps, "relative duality gap"


def convergence(
    results: fpa_ext.Result | Sequence[fpa_ext.Result] | Mapping[str, fpa_ext.Result],
    *,
    against: str = "time",
    optimum: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot one run, or several by name, against "time", "iteration" or "work".

    It shows the relative error if the `optimum` objective is given; else the relative duality gap if every
    run has one; else the stationarity. Values below rounding are drawn at 1e-16.
    """
    if against not in _ABSCISSAS:
        raise ValueError(f"against must be one of {', '.join(_ABSCISSAS)}, not {against!r}")
    if isinstance(results, Mapping):
        runs = dict(results)
    else:
        listed = results if isinstance(results, Sequence) else [results]
        runs = {f"run {k}": run for k, run in enumerate(listed, 1)}
    if not runs:
        raise ValueError("there are no results to plot")
    distances, measure = _distances(list(runs.values()), optimum)
    ax = _axes(ax)
    lines = []
    for run, distance in zip(runs.values(), distances, strict=True):
        x = np.arange(len(distance)) if against == "iteration" else run.history[against]
        known = np.isfinite(distance)
        marker = "." if known.sum() <= _MARKED_POINTS else ""
        lines += ax.plot(x[known], np.maximum(distance[known], 1e-16), marker=marker)
    ax.set(yscale="log", xlabel=_ABSCISSAS[against], ylabel=measure)
    if against == "iteration":
        ax.locator_params(axis="x", integer=True)
    if len(runs) > 1 or isinstance(results, Mapping):
        _legend(ax, lines, list(runs), loc="upper right")
    return ax


def _one_line_each(values: Any, output: int | None) -> tuple[Any, str]:
    """One number for each point and feature, and what it is."""
    n_outputs = values.shape[2] if values.ndim == 3 else 1
    if output is None:
        several = values.ndim == 3
        return (
            (np.linalg.norm(values, axis=2), "norm over the outputs") if several else (values, "coefficient")
        )
    if output not in range(n_outputs):
        raise ValueError(f"output is {output!r}; it must be a whole number from 0 to {n_outputs - 1}")
    return np.atleast_3d(values)[:, :, output], f"coefficient of output {output}"


def path(
    results: Sequence[fpa_ext.Result],
    *,
    names: Sequence[Any] | None = None,
    chosen: float | None = None,
    output: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot each coefficient against c. The ten that grow largest are coloured and named, the rest grey.

    `chosen` is a value of c. A line marks it, and the names go to the ten largest of the features that are
    selected at the path's nearest point. With K outputs a line is the norm of a feature's K coefficients,
    or its coefficient for the one numbered `output`.
    """
    results = sorted(results, key=lambda result: result.c)
    values, labels = coefficients(results, names)
    values, measure = _one_line_each(values, output)
    cs = np.array([result.c for result in results])
    if chosen is not None and not (isinstance(chosen, Real) and 0 <= chosen < np.inf):
        raise ValueError(f"chosen is {chosen!r}; it must be a value of c, finite and at least 0")
    sizes = np.abs(values).max(axis=0) if chosen is None else np.abs(values[np.abs(cs - chosen).argmin()])
    n_selected = int(np.count_nonzero(sizes))
    named, others = np.split(np.argsort(-sizes, kind="stable"), [min(n_selected, _NAMED_LINES)])
    ax = _axes(ax)
    marker = "." if len(cs) == 1 else ""
    if len(others):  # As one line with breaks, since there may be thousands.
        broken = np.vstack([values[:, others], np.full(len(others), np.nan)]).ravel(order="F")
        ax.plot(np.tile(np.append(cs, np.nan), len(others)), broken, color="0.75", lw=0.6, marker=marker)
    lines = [ax.plot(cs, values[:, j], marker=marker)[0] for j in named]
    shown = [f"x[{labels[j]}]" if names is None else _shortened(str(labels[j])) for j in named]
    ax.plot(cs, np.zeros(len(cs)), color="black", lw=0.8)
    if chosen is not None:
        lines.insert(0, ax.axvline(chosen, color="0.2", ls="--", lw=1.2))
        shown.insert(0, f"c = {chosen:.3g}: {n_selected} selected")
    _level_axis(ax, cs, "c")
    ax.set_ylabel(measure)
    if lines:
        _legend(ax, lines, shown, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _curve_of(source: Any) -> tuple[Curve, Any, Any, tuple[int, int]]:
    """A curve, its mean and standard error, and the places of its best and one-standard-error levels."""
    curve = getattr(source, "_curve", source)
    if isinstance(curve, Curve):
        choices = curve.best(), curve.best(one_standard_error=True)
        return curve, curve.mean, curve.standard_error, choices
    if not hasattr(source, "one_se"):
        raise TypeError(f"expected a CrossValidation or a fitted ...CV estimator, not {source!r}")
    curve = Curve(source.cs, source.errors, "c", source._score)
    return curve, source.mean, source.standard_error, (source.best, source.one_se)


def cross_validation(estimator: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the held-out error of a `CrossValidation`, or of a fitted `...CV` estimator at its best l1_ratio.

    The band is one standard error of the mean over the folds. Lines mark the best level, and the strongest
    penalty that comes within one standard error of it.
    """
    curve, mean, spread, choices = _curve_of(estimator)
    mean = -mean if curve.negated else mean
    ax = _axes(ax)
    band = ax.fill_between(curve.cs, mean - spread, mean + spread, color="C0", alpha=0.2, lw=0)
    (line,) = ax.plot(curve.cs, mean, color="C0", marker="." if len(mean) <= _MARKED_POINTS else "")
    lines: list[Any] = [(band, line)]
    names = [f"mean of {len(curve.errors)} folds ± standard error"]
    for choice, name, style in zip(choices, ("best", "one standard error"), ("--", ":"), strict=True):
        lines.append(ax.axvline(curve.cs[choice], color="0.2", ls=style, lw=1.2))
        names.append(f"{name}: {curve.level_name} = {curve.cs[choice]:.3g}")
    _level_axis(ax, curve.cs, curve.level_name)
    ax.set_ylabel(f"held-out {curve.measure_name}")
    _legend(ax, lines, names, loc="best", framealpha=1)
    return ax
