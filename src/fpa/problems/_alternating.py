"""Non-negative CP factorisation by HALS with extrapolation (Ang, Cohen, Gillis and Hien 2021).

Each factor in turn takes a few coordinate sweeps on its least-squares problem, and is then pushed on along
its last move. An iteration that raises the objective is discarded, and the momentum falls.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from . import _inputs, _loops
from ._contractions import Unfolded, khatri_rao
from ._linalg import EPSILON, Array, Sparse, inner, product
from ._run import Figures

# The momentum rule of Ang and Gillis (2019) for HALS: its start, its growth, its ceiling's growth, its fall.
_MOMENTUM, _GROWTH, _CEILING_GROWTH, _FALL = 0.5, 1.05, 1.01, 1.5
# Sweeps of a factor may cost this share of a pass over the data, up to _MAX_SWEEPS (Gillis and Glineur 2012).
_SWEEP_SHARE = 0.3
_MAX_SWEEPS = 6
_CHUNK_ENTRIES = 2**20
# Iterations in which a swapped component must pay off. Those that free a wasted one need two or three.
_TRIAL_ITERATIONS = 8
# A component far above the largest observed entry lives on unobserved ones, where nothing holds it. It has
# run away at the first ratio or, since its growth slows, at the second after _LONG_RUN iterations.
_RUNAWAY, _SLOW_RUNAWAY, _LONG_RUN = 1000, 100, 2000


def _pairs(factor: Array) -> Array:
    """For each row a, the packed lower triangle of a aᵀ."""
    rows, columns = np.tril_indices(factor.shape[1])
    return np.ascontiguousarray(factor[:, rows] * factor[:, columns])


def _balancing(factors: list[Array]) -> Array:
    """For each mode and component, the scale that gives a component one length in every mode."""
    lengths = np.array([np.linalg.norm(factor, axis=0) for factor in factors])
    shared = lengths.prod(axis=0) ** (1 / len(lengths))
    return np.divide(shared, lengths, out=np.zeros_like(lengths), where=lengths > 0)


def _most_redundant(factors: list[Array]) -> int:
    """The component nearest to the span of the others: its squared distance is 1 / (G⁻¹)_kk."""
    grams = [product(factor.T, factor) for factor in factors]
    gram = math.prod(grams[1:], start=grams[0])
    values, vectors = linalg.eigh(gram, check_finite=False)
    return int((vectors**2 / np.maximum(values, EPSILON * (values[-1] or 1))).sum(axis=1).argmax())


class Factorisation:
    """Minimises the squared error over the observed entries, plus l2 times the factors' squared norms.

    `data` is zero elsewhere, and in units of `unit`.
    """

    def __init__(
        self, data: Any, mask: Any, unit: float, factors: list[Array], l2: float, tol: float
    ) -> None:
        self._data = Unfolded(data)
        self._mask = None if mask is None else Unfolded(mask)
        self._unit, self._tol = unit, tol
        values = _inputs.entries(data)
        self._square = inner(values, values)
        self._l2 = l2 * unit ** (2 / len(factors) - 2)
        self._largest = values.max(initial=0)
        self._steps = 0
        rank = factors[0].shape[1]
        self._sweeps = [
            min(_MAX_SWEEPS, 1 + int(_SWEEP_SHARE * values.size / (len(factor) * rank)))
            if mask is None
            else _MAX_SWEEPS
            for factor in factors
        ]
        self._factors = factors
        self._unextrapolated = factors
        self._momentum, self._ceiling = _MOMENTUM, 1.0
        self._objective = math.inf
        self._restarted = True

    def start(self) -> Figures:
        # Scale the start to fit best, and give nothing to a row where nothing positive is observed.
        for mode, (_, targets) in enumerate(self._subproblems(self._factors)):
            self._factors[mode][~targets.any(axis=1)] = 0
        gram, targets = next(self._subproblems(self._factors))
        linear, quadratic = inner(targets, self._factors[0]), self._quadratic(gram, self._factors[0])
        scale = linear / quadratic if quadratic else 0.0
        for factor in self._factors:
            factor *= scale ** (1 / len(self._factors))
        self._objective = self._square - scale * linear + self._penalty(self._factors)
        return self._figures(math.nan if quadratic else 0.0)

    def step(self) -> Figures:
        self._steps += 1
        momentum = 0.0 if self._restarted else self._momentum
        factors = [factor.copy() for factor in self._factors]
        plain = [factor.copy() for factor in self._unextrapolated]
        objective, moved = self._iterate(factors, plain, momentum)
        report: Figures = {"gamma": 1 + momentum, "selected": len(factors)}

        # The objective is a difference of numbers near ‖T‖², and has their rounding.
        if momentum and not objective <= self._objective + 4 * EPSILON * self._square:
            self._ceiling, self._momentum = momentum, momentum / _FALL
            self._unextrapolated, self._restarted = self._factors, True
            return self._figures(math.nan) | report
        self._factors, self._unextrapolated, self._objective = factors, plain, objective
        self._momentum = min(self._ceiling, _GROWTH * self._momentum)
        self._ceiling = min(1.0, _CEILING_GROWTH * self._ceiling)
        self._restarted = False
        # The sweeps' moves come free but lag half a step. Only the measure at the point may end the run.
        stationarity = self._relative(moved)
        if stationarity <= self._tol:
            stationarity = self._stationarity()
        if self._runs_away():
            report["status"] = "diverged"
        elif stationarity <= self._tol and self._swap_component():
            stationarity = math.nan
        return self._figures(stationarity) | report

    def finish(self) -> Figures:
        self._objective = self._direct_objective()
        return self._figures(self._stationarity())

    def factors(self) -> list[Array]:
        """In the user's units, heaviest component first, each with the same length in every mode."""
        scales = _balancing(self._factors) * self._unit ** (1 / len(self._factors))
        order = np.argsort(-scales[0] * np.linalg.norm(self._factors[0], axis=0), kind="stable")
        return [np.take(f * scale, order, axis=1) for f, scale in zip(self._factors, scales, strict=True)]

    def _iterate(self, factors: list[Array], plain: list[Array], momentum: float) -> tuple[float, float]:
        """Updates each factor in place. Returns the objective, and the square of the sweeps' move."""
        moved = 0.0
        for mode, (gram, targets) in enumerate(self._subproblems(factors)):
            moved += self._sweep(gram, targets, self._sweeps[mode], momentum, plain[mode], factors[mode])
        error = self._square - 2 * inner(targets, factors[-1]) + self._quadratic(gram, factors[-1])
        if self._l2:  # Equal lengths make the penalty least, and sweeps alone would creep towards them.
            for factor, other, scale in zip(factors, plain, _balancing(factors), strict=True):
                factor *= scale
                other *= scale
        return error + self._penalty(factors), moved

    def _runs_away(self) -> bool:
        if self._mask is None or self._l2:
            return False
        peak = np.prod([factor.max(axis=0) for factor in self._factors], axis=0).max()
        return bool(peak > self._largest * (_RUNAWAY if self._steps < _LONG_RUN else _SLOW_RUNAWAY))

    def _swap_component(self) -> bool:
        """Moves the most redundant component to the entry that the model most falls short of.

        At a stationary point a component may be zero or repeat another, and no small step frees it. The move
        is kept only if it soon lowers the objective.
        """
        enough = self._objective - max(self._tol * self._objective, 100 * EPSILON * self._square)
        if enough <= self._tol**2 * self._square:
            return False
        shortfall, place = self._largest_shortfall()
        if shortfall <= 0:
            return False
        factors = [factor.copy() for factor in self._factors]
        spare = _most_redundant(factors)
        for factor, index in zip(factors, place, strict=True):
            factor[:, spare] = 0
            factor[index, spare] = shortfall ** (1 / len(factors))
        for _ in range(_TRIAL_ITERATIONS):
            objective, _ = self._iterate(factors, [factor.copy() for factor in factors], 0.0)
            if objective < enough:
                self._factors = self._unextrapolated = factors
                self._objective, self._restarted = objective, True
                return True
        return False

    def _subproblems(self, factors: list[Array]) -> Iterator[tuple[Array, Array]]:
        """Yields G and b of each mode's least squares. The caller may change that factor in place."""
        targets = self._data.contractions(factors)
        if self._mask is None:
            grams = [product(factor.T, factor) for factor in factors[1:]]
            for mode, target in enumerate(targets):
                yield math.prod(grams[1:], start=grams[0]), target
                if mode < len(grams):
                    grams[mode] = product(factors[mode].T, factors[mode])
        else:
            pairs = [_pairs(factor) for factor in factors]
            for mode, problem in enumerate(zip(self._mask.contractions(pairs), targets, strict=True)):
                yield problem
                pairs[mode] = _pairs(factors[mode])

    def _sweep(self, gram: Array, targets: Array, sweeps: int, momentum: float, *points: Array) -> float:
        if self._l2:
            identity = np.eye(targets.shape[1])
            gram = gram + self._l2 * (
                identity if self._mask is None else identity[np.tril_indices(len(identity))]
            )
        return _loops.sweep_rows(gram, self._mask is not None, targets, sweeps, momentum, *points)

    def _quadratic(self, gram: Array, factor: Array) -> float:
        """The sum over the factor's rows of aᵀGa."""
        if self._mask is None:
            return inner(gram, product(factor.T, factor))
        rows, columns = np.tril_indices(factor.shape[1])
        return inner(gram * np.where(rows == columns, 1.0, 2.0), _pairs(factor))

    def _penalty(self, factors: list[Array]) -> float:
        return self._l2 * sum(inner(factor, factor) for factor in factors) if self._l2 else 0.0

    def _stationarity(self) -> float:
        """How far one sweep of each factor, all from this point, would move the model."""
        problems = zip(self._subproblems(self._factors), self._factors, strict=True)
        return self._relative(
            sum(self._sweep(*problem, 1, 0.0, f.copy(), f.copy()) for problem, f in problems)
        )

    def _relative(self, square: float) -> float:
        return math.sqrt(square / self._square) if self._square else 0.0

    def _shortfalls(self) -> Iterator[Array]:
        """The data less the model at the stored entries, a part at a time. 0 if unobserved."""
        data, split = self._data.matrix, self._data.split
        left, right = khatri_rao(self._factors[:split]), khatri_rao(self._factors[split:])
        if isinstance(data, Sparse):
            yield data.values - data.sample(left, right)
            return
        height = 1 + _CHUNK_ENTRIES // len(right)
        for first in range(0, len(left), height):
            rows = slice(first, first + height)
            shortfall = data.values[rows] - product(left[rows], right.T)
            if self._mask is not None:
                shortfall *= self._mask.matrix.values[rows]
            yield shortfall.ravel()

    def _largest_shortfall(self) -> tuple[float, tuple[Any, ...]]:
        """Its size, and its index in each mode."""
        largest, at, passed = 0.0, 0, 0
        for part in self._shortfalls():
            if part.max() > largest:
                largest, at = part.max(), passed + int(part.argmax())
            passed += part.size
        data = self._data.matrix
        if isinstance(data, Sparse):
            return largest, (np.searchsorted(data.starts, at, side="right") - 1, data.columns[at])
        return largest, np.unravel_index(at, [len(factor) for factor in self._factors])

    def _direct_objective(self) -> float:
        """From the errors themselves, if that is cheap: it stays accurate near an exact fit."""
        if isinstance(self._data.matrix, Sparse) and self._mask is None:
            return self._objective
        return sum(inner(part, part) for part in self._shortfalls()) + self._penalty(self._factors)

    def _figures(self, stationarity: float) -> Figures:
        return {"objective": max(self._objective, 0.0) * self._unit**2, "stationarity": stationarity}
