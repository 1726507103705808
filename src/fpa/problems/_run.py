"""Hands a matrix problem to the driver, and holds what comes back."""

import math
from collections.abc import Callable
from typing import Any, Generic, Protocol, TypedDict, TypeVar, cast

import numpy as np

import fpa_ext
from fpa import _reports

from ._linalg import Array

Figures = dict[str, Any]

# Iterations without a new best figure that make a stall. Momentum's ripples last up to a few dozen.
_PATIENCE = 100


class Options(TypedDict, total=False):
    """The keywords that every matrix problem takes."""

    tol: float
    max_iter: int
    time_limit: float
    verbose: bool
    callback: Callable[[Any], bool | None] | None


class Problem(Protocol):
    """A problem that owns its point."""

    def start(self) -> Figures: ...
    def step(self) -> Figures: ...
    def finish(self) -> Figures: ...


P = TypeVar("P", bound=Problem)


class _Driven(Generic[P]):
    """Builds the problem inside the run, so that `elapsed` covers set-up, and watches it for a stall."""

    def __init__(self, build: Callable[[float], P], tol: float) -> None:
        self._build = build
        self._tol = tol
        self._best = dict.fromkeys(["objective", "gap", "stationarity"], math.inf)
        self._idle = 0

    def start(self, x0: None) -> Figures:
        self.problem = self._build(self._tol)
        return self.problem.start()

    def step(self) -> Figures:
        figures = self.problem.step()
        self._idle += 1
        for name, best in self._best.items():
            if figures.get(name, math.nan) < best:
                self._best[name], self._idle = figures[name], 0
        return figures | {"status": "stalled"} if self._idle >= _PATIENCE else figures

    def finish(self) -> Figures:
        return self.problem.finish()


def drive(build: Callable[[float], P], options: Options) -> tuple[P, fpa_ext.Result]:
    """Runs the problem that `build` makes for a tolerance."""
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unknown keyword {name!r}: the options are {', '.join(Options.__annotations__)}")
    settings: dict[str, Any] = {"tol": 1e-6, **options}
    callback = settings.pop("callback", None)
    driven = _Driven(build, settings["tol"])
    result = fpa_ext.Solver(driven, **settings).run(callback=callback)
    return driven.problem, result


class MatrixResult:
    """The fields of `fpa.Result`. Subclasses add the solution by name."""

    # Only a linear model has these.
    intercept, plan, loss = 0.0, "", None

    def __init__(self, run: fpa_ext.Result, parts: list[Array], c: float = math.nan) -> None:
        self._parts = parts
        self.c = c
        self.objective = run.objective
        self.gap = run.gap
        self.stationarity = run.stationarity
        self.status = run.status
        self.converged = run.converged
        self.n_iter = run.n_iter
        self.elapsed = run.elapsed
        self.history = run.history

    @property
    def x(self) -> Array:
        """The arrays of the solution, flattened and joined."""
        return np.concatenate([part.ravel() for part in self._parts])

    def summary(self) -> str:
        """A few lines on how the run ended."""
        return _reports.summary(cast(fpa_ext.Result, self))

    def to_frame(self) -> Any:
        """The history as a DataFrame."""
        return _reports.history_frame(cast(fpa_ext.Result, self))

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(status={self.status!r}, objective={self.objective:.9g}, "
            f"gap={self.gap:.3g}, stationarity={self.stationarity:.3g}, n_iter={self.n_iter})"
        )
