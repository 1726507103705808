"""The figures of the held-out predictions: calibration, ROC curves, and survival by risk group."""

from typing import Any

import numpy as np

import fpa_ext
from fpa._page._axes import COLOURS, GREY, Axes, Scale, figure, legend, shortened
from fpa._page._markup import Markup, note, section, tag
from fpa.files._model import SavedModel

_UNIT = Scale(-0.02, 1.02)
_SQUARE = 290  # The height of a frame whose axes are alike.
_RISK_COLOURS = {"low": COLOURS[0], "middle": COLOURS[4], "high": COLOURS[1]}
_SKEWED = 20  # Positive means that span this factor get logarithmic axes.


def checks_section(model: SavedModel) -> Markup:
    lines = model.lines("calibration")
    panels = [{name: line} for name, line in lines.items()] if model.outputs else [lines] * bool(lines)
    figures = [*_roc(model), *_survival(model), *(_calibration(model, panel) for panel in panels)]
    if not figures:
        return Markup()
    told = "Each row is predicted by the fold that held it out, and never by the final model."
    if 0 < len(lines) < len(model.output_names or ()):
        which = "first targets" if model.outputs else "most common classes"
        told += f" Only the {len(lines)} {which} are drawn."
    return section("checks", "Held-out predictions", note(told), tag("div", figures, class_="figures"))


def _calibrated(model: SavedModel, name: str) -> tuple[str, str]:
    """The titles of the axes."""
    family = fpa_ext._family(model.loss)
    if family.target == "survival":
        return "predicted relative hazard", "observed relative hazard"
    if model.classes:
        which = "of the class" if model.output_names else f"of {model.target_name} = {name}"
        return (
            f"predicted probability {which}" if family.probabilities else "score",
            f"observed share {which}",
        )
    if "q" in model.loss_parameters:
        return f"predicted quantile of {name}", "share of rows at or below it"
    what = f"{name} per {model.roles['exposure']}" if "exposure" in model.roles else name
    return f"predicted {what}", f"observed mean {what}"


def _calibration(model: SavedModel, lines: dict[str, Any]) -> Markup:
    family, q = fpa_ext._family(model.loss), model.loss_parameters.get("q")
    predicted, observed, low, high = (
        np.concatenate([line[key] for line in lines.values()])
        for key in ("predicted", "observed", "low", "high")
    )
    means = np.append(predicted, observed)
    is_log = family.target in ("amount", "survival") and bool(0 < _SKEWED * means.min() < means.max())
    x = y = Scale.over(means, low[low > means.min() / 4] if is_log else low, high, is_log=is_log)
    has_diagonal = q is None and (family.probabilities or not model.classes)
    if not has_diagonal:
        x, y = Scale.over(predicted), _UNIT
    axes, (across, up) = Axes(x, y, height=_SQUARE), _calibrated(model, next(iter(lines)))
    axes.y_axis(up)
    axes.x_axis(across)
    if has_diagonal:
        axes.guide([x.start, x.end], [y.start, y.end])
    elif isinstance(q, float):
        axes.guide([x.start, x.end], [q, q])
    for (name, line), colour in zip(lines.items(), COLOURS, strict=False):
        for at, bottom, top in zip(line["predicted"], line["low"], line["high"], strict=True):
            axes.line([at, at], [max(bottom, y.start), top], colour, width=1.1)
        axes.dots(line["predicted"], line["observed"], colour, name)
    units = "clusters" if "cluster" in model.roles else "rows"
    caption = (
        f"Rows are grouped by their prediction. Bars are rough 95% intervals, for independent {units}. "
        + "A calibrated model follows the dashed line." * (has_diagonal or q is not None)
    )
    if family.target == "survival":
        caption += " The baseline hazard comes from these rows, so this checks the slope and not the level."
    key = legend(zip(lines, COLOURS, strict=False)) if len(lines) > 1 else None
    return figure("calibration", "Calibration", axes, caption, key)


def _roc(model: SavedModel) -> list[Markup]:
    lines = model.lines("roc")
    if not lines:
        return []
    axes, areas, entries = Axes(_UNIT, _UNIT, height=_SQUARE), model.lines("auc"), []
    axes.y_axis("true positive rate (sensitivity)")
    axes.x_axis("false positive rate (1 − specificity)")
    axes.guide([0, 1], [0, 1])
    for (name, line), colour in zip(
        lines.items(), COLOURS if model.output_names else (COLOURS[0], GREY), strict=False
    ):
        axes.line(line["false"], line["true"], colour, name)
        area = "".join(f": AUC {value:.3f}" for value in areas.get(name, {}).get("area", ()))
        entries.append((shortened(name, 32) + area, colour))
    caption = "Each class against the rest. " * bool(model.output_names) + "The dashed line is chance."
    return [figure("roc", "ROC curve", axes, caption, legend(entries))]


def _survival(model: SavedModel) -> list[Markup]:
    lines, at_risk = model.lines("survival"), model.lines("at_risk")
    if not lines:
        return []
    x = Scale.over(*(line["time"] for line in lines.values()))
    axes = Axes(x, _UNIT, height=_SQUARE - 64)
    axes.y_axis("share with no event")
    axes.x_axis(str(model.target_name), next((line["time"] for line in at_risk.values()), None))
    axes.text("rows at risk", 0, axes.bottom + 42, "start", class_="title")
    axes.below += 64
    for row, (name, line) in enumerate(lines.items()):
        colour, y = _RISK_COLOURS.get(name, GREY), axes.bottom + 60 + 16 * row
        axes.line(np.repeat(line["time"], 2)[1:], np.repeat(line["survival"], 2)[:-1], colour, name)
        axes.text(name, 0, y, "start", style=f"fill:{colour}")
        for time, rows in zip(*at_risk.get(name, {}).values(), strict=True):
            axes.text(f"{rows:.0f}", float(axes.across(time)), y, class_="risk")
    caption = (
        "Kaplan-Meier curves for the thirds of the rows with a low, a middle and a high held-out hazard."
    )
    if "strata" in model.roles:
        caption += " The thirds are taken within each stratum, and then pooled."
    key = legend((f"{name} risk", _RISK_COLOURS.get(name, GREY)) for name in lines)
    return [figure("survival", "Survival by risk group", axes, caption, key)]
