"""Evidence on a convex model's optimum that owes nothing to a solver.

Any feasible point is an upper bound on V*, so a gap is false if a better point shows it to be. The points are
proposed by steps in float64, and judged in long double.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from losses import Array
from reference import EPS, Model

_LONG = np.longdouble
_STEPS = np.array([1, 0.5, 0.2, 0.03, 1e-3], dtype=_LONG)
_MOST_NEWTON_ENTRIES = 2e5  # coordinates times rows times outputs
# Columns that depend on each other more closely than this may do so only by the rounding of their entries.
_DEPENDENT = 1e-13


class Point(NamedTuple):
    value: float  # V, and the most that its rounding can hide
    x: Array
    intercept: Array


def _soft(v: Array, threshold: Array) -> Array:
    return np.sign(v) * np.maximum(abs(v) - threshold, 0)


def _standard_columns(model: Model) -> tuple[Array, Array]:
    """A as a scaled coordinate sees it when the intercept moves to offset its mean, and those means."""
    means = model.means * (model.fit_intercept or model.family.name == "cox")
    return (model.A - means) / model.scale[:: model.outputs], means * model.fit_intercept


def _curvature(model: Model, u: Array, directions: Array) -> Array:
    """The loss's Hessian at u times each direction, by central differences."""
    u, directions = u.astype(np.float64), directions.astype(np.float64)
    size = abs(directions).max(axis=(-2, -1), keepdims=True) + 1e-300
    h = 1e-4 * ((abs(u).max() + abs(model.b).max() or 1) if model.family.in_units_of_b else 1)
    if model.family.name == "quantile":
        h = 1e-3 * model.family.parameter[1]
    move = h * directions / size
    return (model.smooth.slope(u + move) - model.smooth.slope(u - move)) * size / (2 * h)


def _best_along(model: Model, point: Point, step: Array, intercept_step: Array) -> Point:
    """The best of the point and a few on the way to point + step, each moved into the bounds."""
    xs = np.clip(point.x + _STEPS[:, None] * step, model.lower, model.upper)
    intercepts = point.intercept + _STEPS[:, None] * intercept_step
    u = np.array([model.predictor(*candidate) for candidate in zip(xs, intercepts, strict=True)])
    values = model.smooth.value(u) + [model.penalties(x).sum() for x in xs]
    k = np.where(np.isfinite(values), values, np.inf).argmin()
    found = judged(model, xs[k], intercepts[k]) if values[k] < point.value else point
    return found if found.value < point.value else point


def judged(model: Model, x: Array, intercept: Array) -> Point:
    x, intercept = np.ravel(x).astype(_LONG), np.zeros(model.outputs, _LONG) + intercept
    value = model.objective(x, intercept)
    hidden = model.rounding(x, intercept) * float(np.finfo(_LONG).eps) / EPS + 8 * EPS * value
    return Point(value + hidden, x, intercept)


def block_step(model: Model, point: Point) -> Point:
    """A proximal step in the block that promises most."""
    A, means = _standard_columns(model)
    u, z = model.predictor(point.x, point.intercept), model.scale * point.x.astype(np.float64)
    gradient = (A.T @ model.smooth.slope(u).astype(np.float64)).ravel()
    if model.family.name in ("cox", "multinomial"):  # A guess, which the line search makes good.
        rows = model.w / 4
    else:
        rows = np.maximum(_curvature(model, u, np.ones(u.shape)).max(axis=1), 1e-3 * model.w)
        if model.family.name == "quantile":  # Its curvature is in the units of 1 / b.
            rows = model.w / (4 * model.family.parameter[1])
    stiffness = (model.per_block(np.repeat(rows @ A**2, model.outputs)) + 1e-100)[model.block]
    pull = _soft(stiffness * z - gradient, model.l1)
    shrink = np.maximum(1 - model.level / np.maximum(model.norms(pull), 1e-100), 0)[model.block]
    target = np.clip(pull * shrink / (stiffness + 2 * model.ridge) / model.scale, model.lower, model.upper)
    move = model.scale * target - z
    falls = model.penalties(point.x) - model.penalties(target)
    falls -= model.per_block(gradient * move + stiffness * move**2 / 2)
    step = np.where(model.block == np.nan_to_num(falls).argmax(), target - point.x, 0)
    return _best_along(model, point, step, -means @ step.reshape(-1, model.outputs))


def newton_step(model: Model, point: Point, among: Array) -> Point:
    """A Newton step in the intercept and those of the coordinates `among` where V is smooth.

    It works in an orthonormal basis of their columns: a well-conditioned form of the same problem.
    """
    (m, _), K = model.A.shape, model.outputs
    z = model.scale * point.x.astype(np.float64)
    free = np.flatnonzero(
        among & ((z != 0) | ~model.penalised) & (model.lower < point.x) & (point.x < model.upper)
    )
    count = len(free) + K * model.fit_intercept
    if not 0 < count * m * K <= _MOST_NEWTON_ENTRIES:
        return point
    columns = np.zeros((count, m, K))
    columns[np.arange(len(free)), :, free % K] = model.A[:, free // K].T
    columns[len(free) :] = np.eye(K)[: count - len(free), None]
    columns = (columns * (model.w > 0)[:, None]).reshape(count, -1)
    lengths = np.linalg.norm(columns, axis=1) + 1e-100
    left, values, _ = np.linalg.svd(columns / lengths[:, None], full_matrices=False)
    basis = (left[:, values > _DEPENDENT] / values[values > _DEPENDENT] / lengths[:, None]).T.astype(_LONG)
    if not len(basis):
        return point
    directions = (basis @ columns).astype(np.float64)

    u = model.predictor(point.x, point.intercept)
    gradient = directions @ model.smooth.slope(u).astype(np.float64).ravel()
    hessian = _curvature(model, u, directions.reshape(-1, m, K)).reshape(directions.shape) @ directions.T
    blocks, norms = model.block[free], np.maximum(model.norms(z), 1e-100)
    unit, level = z[free] / norms[blocks], model.level[blocks]
    in_z = basis[:, : len(free)].astype(np.float64) * model.scale[free]
    gradient += in_z @ (level * unit + model.l1 * np.sign(z[free]) + 2 * (model.ridge * z)[free])
    across = (blocks[:, None] == blocks) * (np.eye(len(free)) - np.outer(unit, unit))
    hessian += in_z @ (across * level / norms[blocks] + np.diag(2 * model.ridge[free])) @ in_z.T
    if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
        return point
    balance = 1 / np.sqrt(abs(hessian.diagonal()) + 1e-200)
    solution = np.linalg.lstsq(hessian * np.outer(balance, balance), -gradient * balance, rcond=1e-9)[0]
    move, step = (solution * balance) @ basis, np.zeros_like(point.x)
    step[free] = move[: len(free)]
    return _best_along(model, point, step, move[len(free) :] if model.fit_intercept else np.zeros(K))


def improved(model: Model, point: Point, *, jointly: bool = True) -> Point:
    """A point at least as good. At the optimum it is no better.

    Unless `jointly`, penalised blocks move only alone, which is all that stationarity speaks of.
    """
    with np.errstate(all="ignore"):
        if not model.penalised.all() or model.fit_intercept:
            point = newton_step(model, point, ~model.penalised)
        point = block_step(model, point)
        return newton_step(model, point, np.ones(len(point.x), dtype=bool)) if jointly else point


def descent(model: Model, x: Array, intercept: Array) -> float:
    """A fall in V that is sure to be had from this point. It is 0 at the optimum."""
    return max(model.objective(x, intercept) - improved(model, judged(model, x, intercept)).value, 0)


def lower_bound(model: Model, x: Array, intercept: Array) -> float:
    """A bound on V over the box around x in which each coordinate alone can move the fit by a typical step.

    The loss lies above its tangent at x, and level |z_i| above y_i' z_i for any |y_i| <= level. What is
    left is separable, and has its minimum in closed form. At the optimum it is V itself.
    """
    loss, slope = model.loss_at(x, intercept)
    A, z = _standard_columns(model)[0], model.scale * np.ravel(x)
    gradient = (A.T @ slope).ravel()
    fit = np.sqrt(model.objective(x, intercept))
    if model.family.name in ("poisson", "tweedie", "gamma", "negative_binomial"):
        # Their curvature grows with b, most of all where a mean lies far under it.
        u = model.predictor(x, intercept)
        fit /= np.sqrt(_curvature(model, u, np.ones(u.shape)).sum() / model.w.sum())
    elif model.family.name == "quantile":
        fit *= np.sqrt(model.family.parameter[1])
    length = np.repeat(np.sqrt(model.w @ A**2), model.outputs)
    reach = np.where(length > 0, fit / np.maximum(length, 1e-100), abs(z))
    lower = np.maximum(model.scale * model.lower, z - reach)
    upper = np.minimum(model.scale * model.upper, z + reach)

    def least(y: Array) -> Array:
        turn = np.divide(-_soft(gradient + y, model.l1), 2 * model.ridge, out=0 * z, where=model.ridge > 0)
        points = np.array([lower, upper, np.clip(turn, lower, upper)])
        values = gradient * (points - z) + y * points + model.l1 * abs(points) + model.ridge * points**2
        return model.per_block(values.min(axis=0))

    along = z * (model.level / np.maximum(model.norms(z), 1e-100))[model.block]
    pull = np.clip(
        -_soft(gradient, model.l1), np.where(lower < 0, -np.inf, 0), np.where(upper > 0, np.inf, 0)
    )
    against = pull * np.minimum(model.level / np.maximum(model.norms(pull), 1e-100), 1)[model.block]
    drift = abs(slope.sum(axis=0)).sum() * fit / np.sqrt(model.w.sum()) if model.fit_intercept else 0
    return float(loss + np.maximum(least(along), least(against)).sum() - drift)
