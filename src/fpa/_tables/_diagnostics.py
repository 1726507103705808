"""What the report draws of the held-out predictions. Each line sums rows up, and a model file keeps it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._page._axes import COLOURS, round_ticks
from fpa._tables._charts import line
from fpa._tables._response import Response
from fpa._tables._target import label_text
from fpa.files._model import Chart

Vector = NDArray[np.float64]

_MOST_GROUPS, _LEAST_GROUPS = 10, 3
_GROUP_ROWS = 20  # Fewer give a mean that is mostly noise.
_POINTS = 200  # Of a curve. More than its picture can show.
_Z = 1.96
_RISKS = ("low", "middle", "high")


def held_out_charts(response: Response, u: Vector, baseline: Vector | None) -> dict[str, Chart]:
    """`u` are the held-out predictors, and `baseline` those of the covariates alone."""
    rows = np.flatnonzero(response.usable & np.isfinite(u.reshape(len(u), -1)).all(axis=1))
    if len(rows) < len(u):
        response, u, baseline = response.take(rows), u[rows], None if baseline is None else baseline[rows]
    if not len(rows):
        return {}
    with np.errstate(all="ignore"):  # What overflows is not drawn.
        if response.family.target == "survival":
            return _survival_charts(response, u)
        return _class_charts(response, u, baseline) if response.classes else _number_charts(response, u)


def _weights(response: Response) -> Vector:
    return np.ones(len(response.b)) if response.weights is None else response.weights / response.weights.max()


def _number_charts(response: Response, u: Vector) -> dict[str, Chart]:
    b, weights, q = response.b, _weights(response), getattr(response.loss, "q", None)
    if response.offset is not None:  # Rates, each weighted by its exposure.
        weights = weights * np.exp((2 - response.variance_power) * response.offset)
        b, u = b * np.exp(-response.offset), u - response.offset
    means = fpa_ext._predict(response.loss, u).reshape(len(u), -1).T
    lines = {}
    for name, predicted, own in zip(
        response.names[: len(COLOURS)], means, b.reshape(len(b), -1).T, strict=False
    ):
        observed = own if q is None else own <= predicted
        lines[name] = _calibration(response, predicted, observed, weights)
    return {"calibration": lines}


def _class_charts(response: Response, u: Vector, baseline: Vector | None) -> dict[str, Chart]:
    b, weights, names = response.b, _weights(response), list(map(label_text, response.classes or ()))
    if response.family.probabilities:
        predicted = fpa_ext._predict(response.loss, u, "probability")
    else:
        predicted = np.column_stack([-u, u])
    if u.ndim == 1:
        drawn, ranked = [1], {"the model": (u, 1)}
        ranked |= {} if baseline is None else {"the covariates alone": (baseline, 1)}
    else:
        drawn = np.sort(
            np.argsort(-np.bincount(b.astype(np.intp), weights), kind="stable")[: len(COLOURS)]
        ).tolist()
        ranked = {names[k]: (predicted[:, k], k) for k in drawn}
    charts: dict[str, Chart] = {"roc": {}, "auc": {}}
    for name, (scores, k) in ranked.items():
        if 0 < np.count_nonzero(b == k) < len(b):
            charts["roc"][name], charts["auc"][name] = _roc(scores, b == k, weights)
    calibration = {names[k]: _calibration(response, predicted[:, k], b == k, weights) for k in drawn}
    return {**charts, "calibration": calibration}


def _roc(scores: Vector, is_positive: NDArray[np.bool_], weights: Vector) -> tuple[Any, Any]:
    """The curve, and its area. Tied scores give a slanted piece."""
    order = np.argsort(-scores)
    ends = np.append(np.flatnonzero(np.diff(scores[order])), len(order) - 1)
    positive, weights = is_positive[order], weights[order]
    false, true = (np.append(0, (weights * kind).cumsum()[ends]) for kind in (~positive, positive))
    false, true = false / false[-1], true / true[-1]
    kept = _thinned(false + true)
    return line(4, false=false[kept], true=true[kept]), line(
        area=np.sum(np.diff(false) * (true[1:] + true[:-1])) / 2
    )


def _thinned(progress: NDArray[Any]) -> NDArray[np.intp]:
    """Places that are evenly spaced in `progress`, with both ends of each long step."""
    if len(progress) <= 2 * _POINTS:
        return np.arange(len(progress))
    places = np.searchsorted(progress, np.linspace(progress[0], progress[-1], _POINTS))
    return np.unique(np.clip([0, *(places - 1), *places, len(progress)], 0, len(progress) - 1))


def _calibration(response: Response, predicted: Vector, observed: NDArray[Any], weights: Vector) -> Any:
    """Weighted means in groups of about equal rows. Truth values get Wilson's interval."""
    count = int(np.clip(len(predicted) // _GROUP_ROWS, _LEAST_GROUPS, _MOST_GROUPS))
    cuts = np.sort(predicted)[np.arange(1, count) * len(predicted) // count]
    groups = np.searchsorted(cuts, predicted, side="right")
    totals = np.bincount(groups, weights, count)
    shares = weights / totals[groups]
    x, y = (np.bincount(groups, shares * values, count) for values in (predicted, observed))
    owners, deviations = groups, shares * (observed - y[groups])
    if (clusters := response.groupings.get("cluster")) is not None:
        cells, places = np.unique(clusters * count + groups, return_inverse=True)
        owners = cells % count
        deviations, shares = (np.bincount(places, terms).astype(float) for terms in (deviations, shares))
    variance, concentration = (np.bincount(owners, terms**2, count) for terms in (deviations, shares))
    if observed.dtype == bool:  # With the number of independent rows that would give this variance.
        y = np.clip(y, 0, 1)
        size = np.where(variance > 1e-20, y * (1 - y) / variance, 1 / concentration)
        size = np.minimum(size, np.bincount(groups, minlength=count))
        centre = (size * y + _Z**2 / 2) / (size + _Z**2)
        half = _Z * np.sqrt(size * y * (1 - y) + _Z**2 / 4) / (size + _Z**2)
    else:
        centre, half = y, _Z * np.sqrt(np.where(concentration < 1, variance / (1 - concentration), np.nan))
    low = centre - half if response.family.target == "location" else np.maximum(centre - half, 0)
    kept = totals > 0
    return line(predicted=x[kept], observed=y[kept], low=low[kept], high=(centre + half)[kept])


def _survival_charts(response: Response, u: Vector) -> dict[str, Chart]:
    b, weights = response.b, _weights(response)
    if not b[:, -1].any():
        return {}
    given = getattr(response.loss, "strata", None)
    strata = np.zeros(len(b), np.intp) if given is None else np.unique(given, return_inverse=True)[1]
    charts = _risk_groups(b, weights, _thirds(u, strata))
    # A row's events are a count, whose exposure is the baseline hazard over its time at risk.
    curves = fpa_ext._baseline_hazards(fpa_ext.Cox("breslow", strata), b, u, weights)
    exposure = _hazard_at(curves, strata, b[:, -2]) - (
        _hazard_at(curves, strata, b[:, 0]) if b.shape[1] > 2 else 0
    )
    if np.isfinite(exposure).all():
        rates = np.where(exposure > 0, b[:, -1] / exposure, 0)
        charts["calibration"] = {"hazard": _calibration(response, np.exp(u), rates, weights * exposure)}
    return charts


def _keys(strata: NDArray[np.intp], values: Vector) -> NDArray[np.complex128]:
    """They sort by stratum, and then by value."""
    return np.asarray(strata + 1j * values)


def _thirds(u: Vector, strata: NDArray[np.intp]) -> NDArray[np.intp]:
    """Within each stratum, whose own hazard is no credit to the model. Ties stay together."""
    _, codes, counts = np.unique(
        _keys(strata, u) if strata.any() else u, return_inverse=True, return_counts=True
    )
    sizes = np.bincount(strata)
    ranks = (counts.cumsum() - counts / 2)[codes] - (sizes.cumsum() - sizes)[strata]
    return np.asarray(len(_RISKS) * ranks / sizes[strata], np.intp)


def _hazard_at(curves: list[tuple[Vector, Vector]], strata: NDArray[np.intp], times: Vector) -> Vector:
    """Each row's cumulative hazard, from the curve of its stratum."""
    owners = np.repeat(np.arange(len(curves)), [len(steps) for steps, _ in curves])
    steps, cumulative = (np.concatenate(parts) for parts in zip(*curves, strict=True))
    places = np.searchsorted(_keys(owners, steps), _keys(strata, times), side="right") - 1
    return np.where((places >= 0) & (owners[places] == strata), cumulative[places], 0)


def _risk_groups(b: Vector, weights: Vector, groups: NDArray[np.intp]) -> dict[str, Chart]:
    """With no predictor, Breslow's steps are the events over those at risk, as in Kaplan and Meier's."""
    origin = min(0.0, b[:, 0].min()) if b.shape[1] == 2 else b[:, 0].min()
    ticks = np.array(round_ticks(origin, b[:, -2].max()))
    curves = fpa_ext._baseline_hazards(fpa_ext.Cox("breslow", groups), b, np.zeros(len(b)), weights)
    charts: dict[str, Chart] = {"survival": {}, "at_risk": {}}
    for group, (steps, hazard) in zip(np.unique(groups), curves, strict=True):
        own, name = b[groups == group], _RISKS[group]
        survival = np.cumprod(np.maximum(0, 1 - np.diff(hazard, prepend=[0, 0])))
        times, survival = np.r_[origin, steps, own[:, -2].max()], np.append(survival, survival[-1])
        kept = _thinned(1 - survival)
        charts["survival"][name] = line(time=times[kept]) | line(4, survival=survival[kept])
        entered = own[:, :1] <= ticks if b.shape[1] > 2 else True
        charts["at_risk"][name] = line(time=ticks, rows=(entered & (own[:, -2:-1] >= ticks)).sum(axis=0))
    return charts
