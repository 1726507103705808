"""Sparse inverse covariance, by block ascent on its dual (Friedman, Hastie and Tibshirani 2008).

With D the square root of diag(S), the work is done on the correlation D⁻¹SD⁻¹, whose precision is DΘD and
whose penalties are c / (D_i D_j).
"""

import math
import time
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph

import fpa_ext

from . import _inputs, _loops
from ._linalg import EPSILON, Array, inner, norm, product
from ._run import Figures, MatrixResult, Options, drive

# A component is selected if its gap is at least this share of the largest.
_SELECTION = 0.01
# Each column is solved to this share of the largest change in the sweep before.
_INNER_ACCURACY = 0.003
# Multiply-adds between returns to Python, which then sees Ctrl-C and the time limit.
_WORK_BETWEEN_CHECKS = 2e8
# Returns to one unfinished column in a sweep. It then keeps its old values until the next.
_MOST_RETURNS = 100
# Alternating projections in search of a positive definite start. S rounded to a few digits needs one or two.
_PROJECTIONS = 30
# Entries across the diagonal of the correlation may differ by this: float32, or six printed decimals.
_ASYMMETRY = 1e-5


def _log_det(matrix: Array) -> float:
    """Minus infinity unless the matrix is positive definite."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
    return -math.inf if failed else 2 * float(np.log(np.diag(factor)).sum())


def _dual_start(correlation: Array, penalty: Array) -> tuple[Array, float]:
    """A point within the penalty of the correlation, positive definite if one is found; and its margin."""
    # As far towards the identity as the constraints allow: positive definite even if S is singular.
    ratios = np.divide(np.abs(correlation), penalty, out=np.zeros_like(penalty), where=penalty > 0)
    margin = 1 / ratios.max() if penalty.any() else 0.0
    start = (1 - margin) * correlation
    np.fill_diagonal(start, 1.0)
    for _ in range(_PROJECTIONS if margin else 0):
        if _log_det(start) > -math.inf:
            break
        values, vectors = linalg.eigh(start, check_finite=False)
        # Past the cone's edge by as much as it lies outside, so that the way back to the box ends inside.
        raised = product(vectors * np.maximum(values, -2 * values[0]), vectors.T)
        start = correlation + np.clip((raised + raised.T) / 2 - correlation, -penalty, penalty)
        margin = min(margin, abs(values[0]))
    return start, margin


class _Component:
    """A connected set of variables: a dual point, and the best primal point that one has led to."""

    def __init__(self, correlation: Array, penalty: Array) -> None:
        self._correlation, self._penalty = correlation, penalty
        size = len(correlation)
        self.precision, self.objective = np.eye(size), float(size)
        self._covariance, self._margin = _dual_start(correlation, penalty)
        self.lower_bound = _log_det(self._covariance) + size
        self._coefficients = np.zeros((size, size))
        self._change = 1.0

    @property
    def gap(self) -> float:
        return max(self.objective - self.lower_bound, 0.0)

    def is_singular(self) -> bool:
        """Whether the dual point is singular to within rounding, which only a tiny penalty allows."""
        if self.lower_bound == -math.inf:
            return True
        size = len(self._covariance)
        return self._margin < 1e-10 and _inverse(self._covariance).max() * size * EPSILON > 1e-2

    def sweep(self, deadline: float) -> None:
        size = len(self._correlation)
        if not self._penalty.any():
            self._offer(_inverse(self._correlation))
            return
        # An error beyond W's least eigenvalue, which starts at the margin, could make it indefinite.
        accuracy = max(_INNER_ACCURACY * min(self._change, 10 * self._margin), 10 * EPSILON)
        arrays = self._correlation, self._penalty, self._covariance, self._coefficients
        column, returns, self._change = 0, 0, 0.0
        while column < size and time.monotonic() < deadline:
            reached, change = _loops.sweep_columns(*arrays, column, _WORK_BETWEEN_CHECKS, accuracy)
            self._change = max(self._change, change)
            returns = (returns + 1) % _MOST_RETURNS if reached == column else 1
            column = reached if returns else column + 1
        unexplained = 1 - np.einsum("ij,ij->i", self._covariance, self._coefficients)
        diagonal = 1 / np.maximum(unexplained, EPSILON)
        precision = self._coefficients * (-0.5 * diagonal[:, None])
        precision = precision + precision.T + 0.0  # Adding zero clears the sign of -0.
        np.fill_diagonal(precision, diagonal)
        self._offer(precision)
        feasible = np.clip(self._covariance - self._correlation, -self._penalty, self._penalty)
        self.lower_bound = max(self.lower_bound, _log_det(feasible + self._correlation) + size)

    def _offer(self, precision: Array) -> None:
        objective = inner(self._correlation, precision) + inner(self._penalty, np.abs(precision))
        objective -= _log_det(precision)
        if objective <= self.objective:
            self.precision, self.objective = precision, objective

    def proximal_step(self) -> float:
        """The length of the proximal-gradient step."""
        moved = self.precision - self._correlation + _inverse(self.precision)
        return norm(moved - np.clip(moved, -self._penalty, self._penalty) - self.precision)


def _inverse(matrix: Array) -> Array:
    upper = lapack.dpotri(lapack.dpotrf(matrix)[0])[0]
    return upper + np.triu(upper, 1).T


def _no_minimum(correlation: Array, deviations: Array, block: tuple[Any, ...], c: float) -> str:
    if linalg.eigvalsh(correlation[block])[0] < -math.sqrt(EPSILON):
        least = linalg.eigvalsh(correlation * np.outer(deviations, deviations))[0]
        return f"S must be positive semidefinite to within c = {c}, but it has the eigenvalue {least:.3g}"
    return (
        f"S is singular in variable {block[0][0, 0]} and those connected to it, and c = {c} is too small "
        "to give the objective a minimum"
    )


class _GraphicalLasso:
    """The entries of S above c in size connect the same variables as Θ does (Mazumder and Hastie 2012)."""

    def __init__(self, correlation: Array, deviations: Array, c: float, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds
        self._deviations = deviations
        penalty = c / np.outer(deviations, deviations)
        np.fill_diagonal(penalty, 0.0)
        labels = csgraph.connected_components(
            sparse.csr_array(np.abs(correlation) > penalty), directed=False
        )[1]
        groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
        self.labels: NDArray[np.int32] = labels
        self._blocks = [np.ix_(group, group) for group in groups if group.size > 1]
        self._components = [_Component(correlation[block], penalty[block]) for block in self._blocks]
        self._constant = 2 * float(np.log(deviations).sum()) + len(groups) - len(self._blocks)
        for part, block in zip(self._components, self._blocks, strict=True):
            if part.is_singular():
                raise ValueError(_no_minimum(correlation, deviations, block, c))

    def start(self) -> Figures:
        return self._figures()

    def step(self) -> Figures:
        gaps = [part.gap for part in self._components]
        least = _SELECTION * max(gaps, default=0.0)
        selected = [part for part, gap in zip(self._components, gaps, strict=True) if gap >= least]
        for part in selected:
            part.sweep(self._deadline)
        return self._figures() | {"gamma": 1.0, "selected": len(selected)}

    def finish(self) -> Figures:
        step = math.hypot(*(part.proximal_step() for part in self._components))
        return self._figures() | {"stationarity": step / math.sqrt(self._deviations.size)}

    def precision(self) -> Array:
        precision = np.eye(self._deviations.size)
        for block, part in zip(self._blocks, self._components, strict=True):
            precision[block] = part.precision
        return precision / np.outer(self._deviations, self._deviations)

    def _figures(self) -> Figures:
        objective = self._constant + sum(part.objective for part in self._components)
        return {"objective": objective, "gap": sum(part.gap for part in self._components)}


def _standardise(S: Any) -> tuple[Array, Array]:
    """The correlation and the standard deviations, if S is symmetric with a positive diagonal."""
    matrix = _inputs.dense("S", S)
    size = len(matrix)
    if matrix.shape != (size, size):
        raise ValueError(f"S must be square, but its shape is {matrix.shape}")
    _inputs.require_finite("S", matrix)
    variances = np.diag(matrix)
    _inputs.reject("S", matrix, np.diag(variances < 0), "S must be positive semidefinite")
    _inputs.reject("S", matrix, np.diag(variances == 0), "a variable without variance has no precision")
    deviations = np.sqrt(variances)
    correlation = matrix / np.outer(deviations, deviations)
    asymmetric = np.abs(correlation - correlation.T) > _ASYMMETRY
    _inputs.reject("S", matrix, asymmetric, "the entry across the diagonal differs: S must be symmetric")
    correlation = (correlation + correlation.T) / 2
    np.fill_diagonal(correlation, 1.0)
    return correlation, deviations


class GraphicalLassoResult(MatrixResult):
    """`precision` is Θ. `components` labels each variable with its connected component."""

    def __init__(self, run: fpa_ext.Result, problem: _GraphicalLasso, c: float) -> None:
        self.precision = problem.precision()
        self.components = problem.labels
        super().__init__(run, [self.precision], c)


def graphical_lasso(S: Any, c: float, **options: Unpack[Options]) -> GraphicalLassoResult:
    """Minimises tr(SΘ) - log det Θ + c Σ_{i≠j} |Θ_ij|, for a covariance S that may be singular.

    `.precision` is symmetric and positive definite, with exact zeros, however the run ends.
    """
    c = _inputs.penalty("c", c, zero_allowed=True)
    limit = options.get("time_limit")
    seconds = math.inf if limit is None else limit
    problem, run = drive(lambda tol: _GraphicalLasso(*_standardise(S), c, seconds), options)
    return GraphicalLassoResult(run, problem, c)
