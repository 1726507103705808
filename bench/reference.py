"""The linear models with all their options, in plain NumPy: what fpa's answers are judged against."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from losses import Array, Family

EPS = float(np.finfo(np.float64).eps)
_SHORTHANDS = {"squared": "GroupLassoSolver", "logistic": "LogisticSolver", "hinge2": "SVMSolver"}


@dataclass
class Model:
    """A dense float64 A, and `options` as for the solvers.

    With K outputs x is flat, a column's K coefficients side by side, and so is whatever is per coordinate.
    Values are computed in long double, so that they see what rounding hides from a solver.
    """

    loss: str | Family
    A: Array
    b: Array
    c: float
    groups: Any = None
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.A, np.ndarray):
            raise TypeError("a reference model needs a dense A; give another form of it to solver()")
        m, n = self.A.shape
        get = self.options.get
        self.family = self.loss if isinstance(self.loss, Family) else Family(self.loss)
        self.w = np.broadcast_to(get("sample_weight", 1.0), m)
        self.smooth = self.family.on(self.b, self.w)
        self.outputs = K = self.smooth.outputs
        self.offset = np.reshape(get("offset", np.zeros(m)), (m, -1))
        self.fit_intercept = get("fit_intercept", False)

        group = np.arange(n) if self.groups is None else np.unique(self.groups, return_inverse=True)[1]
        apart = 1 if get("grouped", self.family.name == "squared") else K
        self.block = (group[:, None] * apart + np.arange(K) % apart).ravel()
        p = np.repeat(np.broadcast_to(get("penalty_weight", 1.0), group.max() + 1), apart)
        strength, ratio = self.c * np.where(np.isinf(p), 0, p), get("l1_ratio", 1.0)
        self.level, self.l1 = ratio * strength, get("l1", 0.0)
        self.ridge = get("l2", 0.0) + (1 - ratio) / 2 * strength[self.block]

        constant = np.ptp(self.A[self.w > 0], axis=0) == 0
        self.means = np.where(constant, self.A[self.w.argmax()], self.w @ self.A / self.w.sum())
        self.scale, held = np.ones(n * K), np.isinf(p)[self.block]
        if get("standardize"):
            centred = self.A - self.means
            centred -= self.w @ centred / self.w.sum()
            self.scale = np.repeat(np.where(constant, 1, np.sqrt(self.w @ centred**2 / self.w.sum())), K)
            held = held | np.repeat(constant, K)
        self.lower = np.where(held, 0, np.repeat(np.broadcast_to(get("lower", -np.inf), n), K))
        self.upper = np.where(held, 0, np.repeat(np.broadcast_to(get("upper", np.inf), n), K))
        self.concave: Any = get("penalty")
        self.penalised = (self.level[self.block] > 0) | (self.ridge > 0) | (self.l1 > 0)

    def solver(self, A: Any = None, **settings: Any) -> Any:
        """fpa's solver for this model, on another form of A if one is given."""
        import fpa

        arguments = (self.A if A is None else A, self.b, self.c)
        keywords = self.options | settings
        if self.loss == "squared" and self.groups is None:
            return fpa.LassoSolver(*arguments, **keywords)
        if isinstance(self.loss, str) and self.loss in _SHORTHANDS:
            return getattr(fpa, _SHORTHANDS[self.loss])(*arguments, self.groups, **keywords)
        return fpa.LinearSolver(*arguments, self.family.for_fpa(), self.groups, **keywords)

    def feasible(self, x: Array) -> bool:
        x = np.ravel(x)
        return bool(np.all(np.isfinite(x) & (self.lower <= x) & (x <= self.upper)))

    def predictor(self, x: Array, intercept: Array = 0.0) -> Array:
        x = np.reshape(x, (-1, self.outputs))
        used = x.any(axis=1)
        return self.A[:, used] @ x[used].astype(np.longdouble) + intercept + self.offset

    def loss_at(self, x: Array, intercept: Array) -> tuple[float, Array]:
        """The loss, and its derivative in u."""
        u = self.predictor(x, intercept)
        slope = self.smooth.slope(u).astype(np.float64)
        return float(self.smooth.value(u)), slope[:, 0] if self.outputs == 1 else slope

    def objective(self, x: Array, intercept: Array = 0.0) -> float:
        return float(self.smooth.value(self.predictor(x, intercept)) + self.penalties(np.ravel(x)).sum())

    def rounding(self, x: Array, intercept: Array) -> float:
        """How far two correct evaluations of the objective in float64 may differ."""
        sizes = abs(self.A) @ abs(np.reshape(x, (-1, self.outputs))) + abs(intercept) + abs(self.offset)
        error = 64 * EPS * (sizes + (abs(self.b).reshape(sizes.shape) if self.family.in_units_of_b else 1))
        u = self.predictor(x, intercept)
        slope = abs(self.smooth.slope(u))
        # These losses are differences of terms of about this size.
        cancelling = {"poisson": self.b, "tweedie": self.b, "gamma": 1, "cox": 1}.get(self.family.name, 0)
        if self.family.name == "tweedie":
            p = self.family.parameter
            cancelling = self.b ** (2 - p) / ((2 - p) * (p - 1))
        elif self.family.name == "negative_binomial":
            cancelling = self.b
        elif self.family.name == "quantile":
            cancelling = self.family.parameter[1] / (1 + abs(u[:, 0]))
        cancelled = 64 * EPS * self.w @ (cancelling * (1 + np.where(self.w > 0, abs(u[:, 0]), 0)))
        stiffness = 1 / self.family.parameter[1] if self.family.name == "quantile" else 1
        own = (slope * error).sum() + stiffness * (self.w @ error**2).sum()
        return float(own + cancelled) + 1e-13 * self.objective(x, intercept)

    def linearised(self, x: Array) -> Model:
        """The convex model whose penalty has MCP's or SCAD's slopes at x. A stationary x is its optimum."""
        convex = copy.copy(self)
        convex.level, convex.concave = (
            self.level * self._concave_terms(self.norms(self.scale * np.ravel(x)))[1],
            None,
        )
        return convex

    def per_block(self, values: Array) -> Array:
        return np.bincount(self.block, values)

    def norms(self, z: Array) -> Array:
        return np.sqrt(self.per_block(z**2))

    def penalties(self, x: Array) -> Array:
        """By block."""
        z = self.scale * x.astype(np.float64)
        norms = self.norms(z) if self.concave is None else self._concave_terms(self.norms(z))[0]
        return self.level * norms + self.per_block(self.l1 * abs(z) + self.ridge * z**2)

    def _concave_terms(self, norms: Array) -> tuple[Array, Array]:
        """What takes each norm's place, and its slope: 1 up to a knee, and then falling evenly to 0."""
        unit = self.level / self.w.sum() / (2 if self.family.name in ("squared", "huber") else 1)
        knee = unit * (type(self.concave).__name__ == "SCAD")
        width = np.maximum(self.concave.gamma * unit - knee, 1e-300)
        past = np.clip(norms - knee, 0, width)
        return np.minimum(norms, knee) + past - past**2 / (2 * width), 1 - past / width
