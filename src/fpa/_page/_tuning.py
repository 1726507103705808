"""The figures of the penalty's choice: the curve and the path."""

from typing import Any

import numpy as np

from fpa._page._axes import COLOURS, PALE, Axes, Scale, figure, legend, shortened
from fpa._page._markup import Markup, note, number, section, tag
from fpa.files._model import SavedModel

_METRICS = {
    "mae": "mean absolute error",
    "error": "share of wrong classes",
    "auc": "1 − AUC",
    "concordance": "1 − concordance",
}
_COUNTS_SHOWN = 8
_HEADROOM = 2.5  # A curve that rises to more than so many times its fall would hide its least point.


def tuning_section(model: SavedModel) -> Markup:
    levels = model.lines("levels")
    figures = [
        draw(model, metric, curve)
        for metric, curve in model.lines("curve").items()
        if np.count_nonzero(curve["lambda"] > 0) > 1 and np.isfinite(curve["mean"]).any()
        for draw in (_curve, _path)
    ]
    if not figures or "chosen" not in levels:
        return Markup()
    c, level, alpha = (levels["chosen"][key][0] for key in ("c", "lambda", "alpha"))
    told = f"The model has c = {number(c, 4)}. On glmnet's scale that is λ = {number(level, 4)}"
    told += f", with alpha = {number(alpha)}" * bool(alpha != 1)
    return section(
        "penalty", "The choice of the penalty", note(f"{told}."), tag("div", figures, class_="figures")
    )


def _level_axes(model: SavedModel, curve: dict[str, Any], y: Scale, title: str) -> Axes:
    """The penalty falls, and the model grows, from left to right."""
    levels = curve["lambda"]
    axes = Axes(Scale.over(levels, is_log=True).reversed(), y)
    axes.y_axis(title)
    axes.x_axis("penalty level λ (glmnet's lambda)")
    shown = np.unique(np.linspace(0, np.count_nonzero(levels > 0) - 1, _COUNTS_SHOWN).round().astype(int))
    axes.top_axis("features selected", levels[shown], [f"{count:.0f}" for count in curve["features"][shown]])
    for name, mark in model.lines("levels").items():
        axes.upright(mark["lambda"][0], name, "5 4" if name == "chosen" else "1 3")
    return axes


def _curve(model: SavedModel, metric: str, curve: dict[str, Any]) -> Markup:
    mean, error = curve["mean"], np.nan_to_num(curve["error"])
    title = _METRICS.get(
        metric, "mean squared error" if model.loss == "squared" else f"mean {model.loss} loss"
    )
    best = int(np.nanargmin(mean))
    ceiling = mean[best] + _HEADROOM * np.fmax(mean[0] - mean[best], 2 * error[best])
    y = Scale.over(np.minimum(mean - error, ceiling), np.minimum(mean + error, ceiling))
    axes = _level_axes(model, curve, y, f"held-out {title}")
    axes.band(curve["lambda"], mean - error, mean + error, COLOURS[0])
    axes.line(curve["lambda"], mean, COLOURS[0], "mean")
    others = {
        "least": "that of the least mean",
        "one_se": "the largest within one standard error of the least",
    }
    dotted = "".join(
        f", and the dotted one {others[name]}" for name in others if name in model.charts["levels"]
    )
    caption = (
        f"The mean over the folds, with one standard error. The dashed line is the chosen level{dotted}."
    )
    return figure("curve", "Cross-validation", axes, caption)


def _path(model: SavedModel, _metric: str, curve: dict[str, Any]) -> Markup:
    sizes = {name: line["size"] for name, line in model.lines("path").items()}
    named = dict(zip(list(sizes)[: len(model.features) or None], COLOURS, strict=False))
    what = "norm of the coefficients" if model.output_names else "coefficient"
    axes = _level_axes(model, curve, Scale.over([0], *sizes.values()), f"{what} × standard deviation")
    for name in reversed(sizes):
        axes.line(curve["lambda"], sizes[name], named.get(name, PALE), name, 1.8 if name in named else 0.9)
    caption = "Each feature's size, fitted to all rows, as the penalty falls."
    if np.nanmax(curve["features"], initial=0) > len(sizes):
        caption += f" Only {len(sizes)} are drawn, those largest at the chosen level."
    key = legend((shortened(name, 32), colour) for name, colour in named.items())
    return figure("path", "The path", axes, caption, key)
