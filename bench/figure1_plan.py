"""What Figure 1 runs, and what is kept of a run."""

from __future__ import annotations

import math
from dataclasses import dataclass

TARGET = 1e-6


@dataclass(frozen=True)
class Panel:
    name: str
    m: int
    n: int
    density: float
    instances: int
    processors: int  # the paper's, and so GRock's P
    cap: float  # seconds for one run


# "paper" needs about 2 s on (b) and 0.5 s on (c). Their caps leave it at least four times that.
FULL = [
    Panel("a", 2000, 10_000, 0.20, instances=10, processors=16, cap=3),
    Panel("b", 2000, 10_000, 0.10, instances=10, processors=16, cap=8),
    Panel("c", 2000, 10_000, 0.05, instances=10, processors=16, cap=4),
    Panel("d", 5000, 100_000, 0.05, instances=3, processors=32, cap=18),
]
QUICK = [
    Panel("a", 600, 3000, 0.20, instances=3, processors=16, cap=0.4),
    Panel("b", 600, 3000, 0.10, instances=3, processors=16, cap=0.4),
    Panel("c", 600, 3000, 0.05, instances=3, processors=16, cap=0.4),
    Panel("d", 1000, 20_000, 0.05, instances=1, processors=32, cap=2),
]


@dataclass(frozen=True)
class Curve:
    label: str
    colour: str
    line: str = "-"
    sequential: bool = False


METHODS = {
    "auto": Curve('FPA "auto"', "#000000"),
    "paper": Curve('FPA "paper"', "#d55e00"),
    "fista": Curve("FISTA", "#0072b2", "--"),
    "fista-scaled": Curve("FISTA, scaled columns", "#0072b2"),
    "grock": Curve("GRock, 1 coordinate", "#009e73", "--"),
    "grock-P": Curve("GRock, P coordinates", "#009e73"),
    "gauss-seidel": Curve("Gauss-Seidel", "#cc79a7", "-.", sequential=True),
    "admm": Curve("ADMM", "#e69f00", "-.", sequential=True),
}


@dataclass(frozen=True)
class Run:
    times: list[float]  # seconds since before the solver was constructed
    errors: list[float]  # (V - V*) / V* at those times
    status: str
    peak_over_A: float  # the whole process's peak memory

    def time_to(self, error: float) -> float:
        return next((t for t, e in zip(self.times, self.errors, strict=True) if e <= error), math.inf)

    def error_at(self, time: float) -> float:
        """The least error so far; infinite before the first figure."""
        return min((e for t, e in zip(self.times, self.errors, strict=True) if t <= time), default=math.inf)
