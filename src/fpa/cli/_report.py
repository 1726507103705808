"""What ``fpa solve`` prints: a report for people, or JSON."""

import json
import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

import fpa
from fpa._cross_validation import Curve
from fpa._tables._saving import figures
from fpa._tables._target import label_text
from fpa._tables._tuning import Solution, equal_curve
from fpa.cli._verbatim import Verbatim
from fpa.files._errors import printable
from fpa.files._model import SavedModel

JSON_VERSION = 1
LISTED_ON_TERMINAL = 30
_CHUNK = 1 << 16


@dataclass(frozen=True)
class Fit:
    solution: Solution
    seconds: float  # Of all the solves.

    @property
    def result(self) -> fpa.Result:
        return self.solution.result

    @property
    def cv(self) -> Curve | None:
        return None if self.solution.cv is None else equal_curve(self.solution.cv)


def _one_or_all(values: list[float]) -> Any:
    return values[0] if len(values) == 1 else values


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(value, np.ndarray):
        return [_strict(item) for item in value.tolist()]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_rows(rows: dict[str, str]) -> None:
    for name, text in rows.items():
        print(f"{name:<11} {printable(text)}")


def result_rows(result: fpa.Result, n_features: int) -> dict[str, str]:
    gap = "none for this problem" if math.isnan(result.gap) else f"{result.gap:.2g}"
    if result.gap > 0 and result.objective > 0:
        gap += f" ({result.gap / result.objective:.2g} of the objective)"
    selected = np.count_nonzero(result.x.reshape(len(result.x), -1).any(axis=1))
    return {
        "status": f"{result.status} after {result.n_iter} iteration{'s' * (result.n_iter != 1)}",
        "objective": f"{result.objective:.10g}",
        "gap": gap,
        "support": f"{selected} of {n_features} features",
        "time": f"{result.elapsed:.3g} s",
    }


def print_report(data: Verbatim, fit: Fit, model: SavedModel) -> None:
    rows = {"data": f"{data.design.table.name}: {len(data.response.b)} rows, {data.n_features} features"}
    if data.groups is not None:
        rows["data"] += f" in {len(np.unique(data.groups))} groups"
    if model.target_name is not None:
        names = ", ".join(model.outputs or [model.target_name])
        rows["target"] = names if model.named else f"column {names}"
    rows["loss"] = model.loss + (", on standardised features" if model.fit["standardize"] else "")
    if model.classes and model.output_names:
        rows["classes"] = ", ".join(map(label_text, model.classes or []))
    elif model.classes:
        rows["classes"] = f"{label_text(model.classes[1])} (positive) against {label_text(model.classes[0])}"
    rows["c"] = f"{fit.result.c:.6g}"
    if fit.cv is not None:
        rows["c"] += f", by {len(fit.cv.errors)}-fold cross-validation"
        chosen = fit.solution.level
        mean, spread = fit.cv.mean, fit.cv.standard_error[chosen]
        rows["held out"] = (
            f"mean loss {mean[chosen]:.4g} +- {spread:.2g}, against {mean[0]:.4g} at the largest c"
        )
    rows |= result_rows(fit.result, data.n_features)
    rows["time"] = f"{fit.seconds:.3g} s"
    rows["intercept"] = ", ".join(f"{value:.6g}" for value in model.intercept)
    print_rows(rows)
    _print_features(data, fit, model)


def _print_features(data: Verbatim, fit: Fit, model: SavedModel) -> None:
    """Largest first, as the penalty saw them. A file or a pipe gets them all."""
    x = fit.result.x.reshape(len(data.scales), -1)
    sizes = np.hypot.reduce(x[data.places(model.features)], axis=1, initial=0)
    order = np.argsort(-sizes, kind="stable")[: LISTED_ON_TERMINAL if sys.stdout.isatty() else None]
    if len(order):
        print(f"\n{'coefficient':>{14 * x.shape[1] - 1}}  feature")
    for feature in (model.features[i] for i in order):
        print(*(f"{value:>13.6g}" for value in feature.coefficient), "", printable(feature.name))
    if len(order) < len(sizes):
        print(f"{'...':>13}  and {len(sizes) - len(order)} more; --json or a pipe gets them all")


def print_json(data: Verbatim, fit: Fit, model: SavedModel) -> None:
    document = {
        "version": JSON_VERSION,
        "loss": model.loss,
        "target": model.target_name,
        "classes": model.classes,
        **figures(fit.result),
        "intercept": _one_or_all(model.intercept),
        "selected": {feature.name: _one_or_all(feature.coefficient) for feature in model.features},
        "cv": None if fit.cv is None else _curve_fields(fit.cv, fit.seconds),
        "history": {name: _strict(values) for name, values in fit.result.history.items()},
    }
    print("{")
    for name, value in document.items():
        print(f' "{name}": {json.dumps(value, allow_nan=False)},')
    # x goes out in pieces: a small file may have a hundred million columns.
    positions = data.positions[data.places(model.features)]
    zero = json.dumps(_one_or_all([0.0] * len(model.intercept)))
    for start in range(0, data.n_features, _CHUNK):
        piece = [zero] * min(_CHUNK, data.n_features - start)
        for i in range(*np.searchsorted(positions, [start, start + _CHUNK])):
            piece[positions[i] - start] = json.dumps(_one_or_all(model.features[i].coefficient))
        print(", " if start else ' "x": [', ", ".join(piece), sep="", end="")
    print("]\n}")


def _curve_fields(cv: Curve, seconds: float) -> dict[str, Any]:
    return {
        "folds": len(cv.errors),
        "cs": _strict(cv.cs),
        "mean_loss": _strict(cv.mean),
        "standard_error": _strict(cv.standard_error),
        "elapsed": seconds,
    }
