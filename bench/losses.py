"""Every loss in plain NumPy, for the judges. None shares code with a solver.

A predictor `u` has the shape (..., rows, outputs), so one call serves many points, and its type is kept, so a
judge can work in long double. Each loss is shifted so that its least value is 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import erfcx, ndtri

Array = Any


def _times_log(b: Array, v: Array) -> Array:
    """b log v, which is 0 where b is."""
    return b * np.log(np.where(b > 0, v, 1))


def _density(t: Array) -> Array:
    return np.exp(-t * t / 2) / np.sqrt(8 * np.arctan(t.dtype.type(1)))


def _mills(a: Array) -> Array:
    """Phi(-a) / phi(a), for a >= 0. In long double: a series near 0, else a continued fraction."""
    if a.dtype != np.longdouble:
        return erfcx(a / np.sqrt(2)) * np.sqrt(np.pi / 2)
    near, far = np.minimum(a, 2.5), np.maximum(a, 2.5)
    series, fraction = np.ones_like(a), far
    for k in range(40, 0, -1):
        series = 1 + series * near * near / (2 * k + 1)
    for k in range(90, 0, -1):
        fraction = far + k / fraction
    return np.where(a < 2.5, 0.5 / _density(near) - near * series, 1 / fraction)


def _normal(t: Array) -> Array:
    tail = _density(t) * _mills(abs(t))
    return np.where(t < 0, tail, 1 - tail)


def _normal_quantile(q: float, dtype: Any) -> Array:
    z = np.array(ndtri(q), dtype)
    return z - (_normal(z) - q) / _density(z)


@dataclass(frozen=True)
class Family:
    """A loss with its parameter: p, delta, theta, a quantile's (q, width), or Cox's ties."""

    name: str
    parameter: Any = None
    strata: Any = None

    def for_fpa(self) -> Any:
        import fpa

        if self.name == "cox":
            return fpa.Cox(self.parameter or "efron", self.strata)
        if self.parameter is None:
            return self.name
        if self.name == "quantile":
            return fpa.Quantile(*self.parameter)
        classes = {"tweedie": fpa.Tweedie, "huber": fpa.Huber, "negative_binomial": fpa.NegativeBinomial}
        return classes[self.name](self.parameter)

    @property
    def in_units_of_b(self) -> bool:
        return self.name in ("squared", "huber", "quantile")

    @property
    def has_log_link(self) -> bool:
        return self.name in ("poisson", "gamma", "tweedie", "negative_binomial")

    def on(self, b: Array, w: Array) -> RowLoss | CoxLoss:
        return (CoxLoss if self.name == "cox" else RowLoss)(self, np.asarray(b), np.asarray(w, dtype=float))


class RowLoss:
    """A weighted sum over the rows."""

    def __init__(self, family: Family, b: Array, w: Array) -> None:
        self._name, self._parameter, self._w = family.name, family.parameter, w[:, None]
        if family.name == "multinomial":
            b = b[:, None] == np.unique(b)
        elif family.name in ("logistic", "probit", "hinge2"):
            b = np.where(b == np.unique(b)[-1], 1, -1)
        self._b = b.reshape(len(b), -1).astype(float)
        self.outputs = self._b.shape[1]

    def value(self, u: Array) -> Array:
        return (self._w * self._terms(np.where(self._w > 0, u, 0), self._b.astype(u.dtype))).sum(
            axis=(-2, -1)
        )

    def slope(self, u: Array) -> Array:
        return self._w * self._slopes(np.where(self._w > 0, u, 0), self._b.astype(u.dtype))

    def _terms(self, u: Array, b: Array) -> Array:
        match self._name:
            case "squared":
                return (u - b) ** 2
            case "huber":
                within = np.minimum(abs(u - b), self._parameter)
                return within * (2 * abs(u - b) - within)
            case "logistic":
                return np.logaddexp(0, -b * u)
            case "probit":
                mills, density = _mills(abs(u)), _density(u)
                wrong = u * u / 2 - np.log(mills * _density(0 * u))
                return np.where(b * u > 0, -np.log1p(-density * mills), wrong)
            case "quantile":
                q, width = map(u.dtype.type, self._parameter)
                t, least = (u - b) / width, _density(_normal_quantile(self._parameter[0], u.dtype))
                return width * np.maximum(t * (_normal(t) - q) + _density(t) - least, 0)
            case "negative_binomial":
                theta = u.dtype.type(self._parameter)
                own, fitted = np.log1p(b / theta), np.logaddexp(0, u - np.log(theta))
                return (b + theta) * (fitted - own) - b * u + _times_log(b, b)
            case "hinge2":
                return np.maximum(1 - b * u, 0) ** 2
            case "poisson":
                return np.exp(u) - b - b * u + _times_log(b, b)
            case "gamma":
                return np.expm1(np.log(b) - u) - (np.log(b) - u)
            case "tweedie":
                up, down = 2 - u.dtype.type(self._parameter), 1 - u.dtype.type(self._parameter)
                falling = b * np.exp(down * np.where(b > 0, u, 0)) / down
                return np.exp(up * u) / up - falling - b**up * (1 / up - 1 / down)
            case _:
                own = (b * u).sum(axis=-1, keepdims=True)
                return np.logaddexp.reduce(u - own, axis=-1, keepdims=True)

    def _slopes(self, u: Array, b: Array) -> Array:
        match self._name:
            case "squared":
                return 2 * (u - b)
            case "huber":
                return 2 * np.clip(u - b, -self._parameter, self._parameter)
            case "logistic":
                return -b * np.exp(-np.logaddexp(0, b * u))
            case "probit":
                mills, density = _mills(abs(u)), _density(u)
                return -b * np.where(b * u > 0, density / (1 - density * mills), 1 / mills)
            case "quantile":
                return _normal((u - b) / self._parameter[1]) - self._parameter[0]
            case "negative_binomial":
                odds = u - np.log(u.dtype.type(self._parameter))
                return self._parameter * np.exp(-np.logaddexp(0, -odds)) - b * np.exp(-np.logaddexp(0, odds))
            case "hinge2":
                return -2 * b * np.maximum(1 - b * u, 0)
            case "poisson":
                return np.exp(u) - b
            case "gamma":
                return -np.expm1(np.log(b) - u)
            case "tweedie":
                p = u.dtype.type(self._parameter)
                return np.exp((2 - p) * u) - b * np.exp((1 - p) * np.where(b > 0, u, 0))
            case _:
                odds = np.exp(u - u.max(axis=-1, keepdims=True))
                return odds / odds.sum(axis=-1, keepdims=True) - b


class CoxLoss:
    """Minus the log partial likelihood, straight from its definition: a table of who is at risk when."""

    outputs = 1

    def __init__(self, family: Family, b: Array, w: Array) -> None:
        start = b[:, 0] if b.shape[1] == 3 else np.full(len(b), -np.inf)
        stop, dead = b[:, -2], (b[:, -1] > 0) & (w > 0)
        strata = (
            np.zeros(len(b)) if family.strata is None else np.unique(family.strata, return_inverse=True)[1]
        )
        # A moment is a stratum's time of death. Each death adds one logarithm to its moment.
        moments, deaths = np.unique(np.column_stack([strata, stop])[dead], axis=0, return_counts=True)
        stratum, time = moments[:, :1], moments[:, 1:]
        self._at_risk = w * ((strata == stratum) & (start < time) & (time <= stop))
        self._dying = self._at_risk * (dead & (stop == time))
        self._moment = np.repeat(np.arange(len(moments)), deaths)
        self._first = np.cumsum(deaths) - deaths
        place = np.arange(len(self._moment)) - self._first[self._moment]
        self._share = place / deaths[self._moment] * (family.parameter != "breslow")
        self._tied_weight = self._dying.sum(axis=1)[self._moment]
        self._mean_weight = self._tied_weight / deaths[self._moment]
        self._death_weight = w * dead

    def value(self, u: Array) -> Array:
        u, peaks, _, sums = self._risk_sums(u)
        least = self._tied_weight * (1 - self._share)
        return (np.log(sums / least) + peaks[..., self._moment]) @ self._mean_weight - u @ self._death_weight

    def slope(self, u: Array) -> Array:
        _, _, risk, sums = self._risk_sums(u)
        hazard = self._mean_weight / sums
        whole, spared = (np.add.reduceat(h, self._first, axis=-1) for h in (hazard, hazard * self._share))
        if risk.shape[-2] == 1:
            expected = risk[..., 0, :] * (whole @ self._at_risk - spared @ self._dying)
        else:
            expected = (risk * (whole[..., None] * self._at_risk - spared[..., None] * self._dying)).sum(
                axis=-2
            )
        return (expected - self._death_weight)[..., None]

    def _risk_sums(self, u: Array) -> tuple[Array, Array, Array, Array]:
        """The risks are one row for all moments or, if they would underflow, one each, over its own peak."""
        used = self._at_risk.any(axis=0)
        u = np.where(used, u[..., 0] - u[..., used, 0].max(axis=-1, keepdims=True), 0)
        tables = self._at_risk, self._dying
        if u.min() > np.log(np.finfo(u.dtype).tiny) / 2:
            peaks, risk = np.zeros(len(self._at_risk)), np.exp(u)[..., None, :]
            at_risk, dying = (risk[..., 0, :] @ table.T for table in tables)
        else:
            present = np.where(self._at_risk > 0, u[..., None, :], -np.inf)
            peaks = present.max(axis=-1)
            risk = np.exp(present - peaks[..., None])
            at_risk, dying = ((risk * table).sum(axis=-1) for table in tables)
        return u, peaks, risk, at_risk[..., self._moment] - self._share * dying[..., self._moment]
