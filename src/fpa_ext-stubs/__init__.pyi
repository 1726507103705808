from collections.abc import Callable, Iterable
from typing import Any, Literal, Protocol, TypeAlias, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpa_ext._framework import Ball as Ball
from fpa_ext._framework import Method as Method
from fpa_ext._framework import Simplex as Simplex
from fpa_ext._framework import Solver as Solver
from fpa_ext._framework import check_gradient as check_gradient

_Floats: TypeAlias = NDArray[np.float64]
_Matrix: TypeAlias = Any  # array-like, or a SciPy sparse matrix or array
_Loss: TypeAlias = str | _ParametrisedLoss | Cox
_Folds: TypeAlias = int | ArrayLike | Iterable[tuple[ArrayLike, ArrayLike]]
_Callback: TypeAlias = Callable[[Progress], object]
_Status: TypeAlias = Literal[
    "converged", "max_iter", "time_limit", "stalled", "stopped", "diverged", "unbounded", "not_finite"
]

class ConvergenceWarning(UserWarning): ...

class Progress:
    @property
    def iteration(self) -> int: ...
    @property
    def objective(self) -> float: ...
    @property
    def time(self) -> float: ...
    @property
    def gap(self) -> float: ...
    @property
    def stationarity(self) -> float: ...
    @property
    def tau(self) -> float: ...
    @property
    def gamma(self) -> float: ...
    @property
    def selected(self) -> int: ...
    @property
    def work(self) -> float: ...

class Result:
    @property
    def x(self) -> _Floats: ...
    @property
    def intercept(self) -> float | Any: ...  # K values with K outputs
    @property
    def c(self) -> float: ...
    @property
    def objective(self) -> float: ...
    @property
    def gap(self) -> float: ...
    @property
    def stationarity(self) -> float: ...
    @property
    def status(self) -> _Status: ...
    @property
    def converged(self) -> bool: ...
    @property
    def plan(self) -> str: ...
    @property
    def n_iter(self) -> int: ...
    @property
    def elapsed(self) -> float: ...
    @property
    def history(self) -> dict[str, NDArray[Any]]: ...
    @property
    def loss(self) -> _Loss | None: ...
    @property
    def _nonzeros(self) -> tuple[NDArray[np.int64], _Floats]: ...
    def predict(
        self, A: _Matrix, kind: str = "prediction", offset: ArrayLike | None = None
    ) -> NDArray[Any]: ...
    def summary(self) -> str: ...
    def to_frame(self) -> Any: ...

class CrossValidation:
    @property
    def cs(self) -> _Floats: ...
    @property
    def errors(self) -> _Floats: ...
    @property
    def mean(self) -> _Floats: ...
    @property
    def standard_error(self) -> _Floats: ...
    @property
    def best(self) -> int: ...
    @property
    def one_se(self) -> int: ...
    @property
    def path(self) -> list[Result]: ...
    @property
    def l1_ratio(self) -> float: ...
    @property
    def blend(self) -> float: ...
    @property
    def relaxed_levels(self) -> int: ...
    @property
    def held_out(self) -> _Floats | None: ...
    @property
    def held_out_one_se(self) -> _Floats | None: ...
    @property
    def _score(self) -> str: ...
    @property
    def _unconverged(self) -> int: ...
    @property
    def _fits(self) -> list[tuple[NDArray[np.int64], _Floats, _Floats]]: ...

class _ParametrisedLoss: ...

class Tweedie(_ParametrisedLoss):
    def __init__(self, p: float) -> None: ...
    @property
    def p(self) -> float: ...

class Huber(_ParametrisedLoss):
    def __init__(self, delta: float) -> None: ...
    @property
    def delta(self) -> float: ...

class NegativeBinomial(_ParametrisedLoss):
    def __init__(self, theta: float) -> None: ...
    @property
    def theta(self) -> float: ...

class Quantile(_ParametrisedLoss):
    def __init__(self, q: float, width: float | None = None) -> None: ...
    @property
    def q(self) -> float: ...
    @property
    def width(self) -> float | None: ...

class _Parameter(Protocol):
    name: str
    low: float  # The bounds are open.
    high: float
    usual: float | None
    optional: bool

class _Family(Protocol):
    name: str
    target: Literal["location", "amount", "two_classes", "classes", "survival"]
    link: str
    ratio: Literal["", "odds", "rate", "hazard"]
    in_squares: bool
    positive: bool
    several: bool
    probabilities: bool
    scores: tuple[str, ...]
    measures: tuple[str, ...]
    cls: type[Any] | None
    parameters: tuple[_Parameter, ...]

_families: dict[str, _Family]

def _family(loss: _Loss) -> _Family: ...

class Cox:
    def __init__(self, ties: str = "efron", strata: ArrayLike | None = None) -> None: ...
    @property
    def ties(self) -> str: ...
    @property
    def strata(self) -> NDArray[Any] | None: ...

class MCP:
    def __init__(self, gamma: float = 3.0) -> None: ...
    @property
    def gamma(self) -> float: ...

class SCAD:
    def __init__(self, gamma: float = 3.7) -> None: ...
    @property
    def gamma(self) -> float: ...

class _Genotypes:
    def __init__(self, packed: NDArray[np.uint8], people: int) -> None: ...
    @property
    def shape(self) -> tuple[int, int]: ...

class _Binned:
    def __init__(
        self, axes: Iterable[tuple[ArrayLike, ArrayLike]], terms: Iterable[Iterable[int]]
    ) -> None: ...
    @property
    def shape(self) -> tuple[int, int]: ...
    def cell_sums(self, values: ArrayLike, sets: ArrayLike, n_sets: int, n_threads: int = 0) -> _Floats: ...

class _Stacked:
    def __init__(self, matrices: Iterable[_Matrix]) -> None: ...
    @property
    def shape(self) -> tuple[int, int]: ...

class _Keywords(TypedDict, total=False):
    fit_intercept: bool
    sample_weight: ArrayLike | None
    penalty_weight: ArrayLike | None
    standardize: bool
    offset: ArrayLike | None
    grouped: bool | None
    penalty: MCP | SCAD | None
    l1_ratio: float
    l1: float
    l2: float
    lower: ArrayLike | None
    upper: ArrayLike | None
    method: str | Method
    tol: float
    max_iter: int | None
    time_limit: float | None
    n_threads: int | None
    verbose: bool
    comm: Any

class LinearSolver:
    _warn: bool
    def __init__(
        self,
        A: _Matrix,
        b: ArrayLike,
        c: float | None = None,
        loss: _Loss = "squared",
        groups: ArrayLike | None = None,
        **keywords: Unpack[_Keywords],
    ) -> None: ...
    def run(self, x0: ArrayLike | None = None, callback: _Callback | None = None) -> Result: ...
    def path(
        self, cs: ArrayLike | None = None, callback: _Callback | None = None, max_features: int | None = None
    ) -> list[Result]: ...
    def cross_validate(
        self,
        cs: ArrayLike | None = None,
        folds: _Folds = 10,
        seed: int = 0,
        score: str | None = None,
        fold_tol: float | None = None,
        l1_ratios: ArrayLike | None = None,
        keep: bool = False,
        relax: bool = False,
    ) -> CrossValidation: ...
    def _stability(
        self, halves: int, seed: int = 0, clusters: ArrayLike | None = None, least_size: int = 0
    ) -> dict[str, Any]: ...
    def _intervals(
        self, columns: ArrayLike | None = None, clusters: ArrayLike | None = None
    ) -> dict[str, Any]: ...
    def _cross_validate_each(
        self,
        cs: ArrayLike | None = None,
        folds: _Folds = 10,
        seed: int = 0,
        score: str | None = None,
        fold_tol: float | None = None,
        l1_ratios: ArrayLike | None = None,
        *,
        rescale: bool = True,
        progress: bool | None = None,
        keep_fits: bool = False,
    ) -> list[CrossValidation]: ...
    def _cross_validate_levels(
        self,
        cs: ArrayLike | None,
        folds: _Folds,
        new_levels: ArrayLike | None,
        score: str | None = None,
        fold_tol: float | None = None,
        l1_ratios: ArrayLike | None = None,
        keep: bool = False,
        relax: bool = False,
    ) -> CrossValidation: ...
    def _screen(self, excluded: Iterable[ArrayLike], brisk: bool) -> None: ...
    def _force_route(self, route: str) -> None: ...
    @property
    def c_max(self) -> float: ...

_LinearSolver = LinearSolver

class LassoSolver(LinearSolver):
    def __init__(
        self, A: _Matrix, b: ArrayLike, c: float | None = None, **keywords: Unpack[_Keywords]
    ) -> None: ...

class GroupLassoSolver(LinearSolver):
    def __init__(
        self,
        A: _Matrix,
        b: ArrayLike,
        c: float | None = None,
        groups: ArrayLike | None = None,
        **keywords: Unpack[_Keywords],
    ) -> None: ...

class LogisticSolver(LinearSolver):
    def __init__(
        self,
        A: _Matrix,
        b: ArrayLike,
        c: float | None = None,
        groups: ArrayLike | None = None,
        **keywords: Unpack[_Keywords],
    ) -> None: ...

class SVMSolver(LinearSolver):
    def __init__(
        self,
        A: _Matrix,
        b: ArrayLike,
        c: float | None = None,
        groups: ArrayLike | None = None,
        **keywords: Unpack[_Keywords],
    ) -> None: ...

def _mean_loss(
    loss: _Loss, b: ArrayLike, u: ArrayLike, sample_weight: ArrayLike | None = None, score: str | None = None
) -> float: ...
def _predict(loss: _Loss, u: ArrayLike, kind: str = "prediction") -> _Floats: ...
def _measures(
    loss: _Loss,
    b: ArrayLike,
    u: ArrayLike,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    floored: bool = False,
) -> dict[str, float]: ...
def _derivatives(
    loss: _Loss, b: ArrayLike, u: ArrayLike, sample_weight: ArrayLike | None = None
) -> tuple[_Floats, _Floats]: ...
def _null_intercepts(
    loss: _Loss,
    b: ArrayLike,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    outputs: int = 1,
) -> _Floats: ...
def _baseline_hazards(
    loss: _Loss, b: ArrayLike, u: ArrayLike, sample_weight: ArrayLike | None = None
) -> list[tuple[_Floats, _Floats]]: ...
def _cumulative_hazards(
    steps: ArrayLike, cumulative: ArrayLike, u: ArrayLike, times: ArrayLike
) -> _Floats: ...
def _survival_curves(steps: ArrayLike, cumulative: ArrayLike, u: ArrayLike, times: ArrayLike) -> _Floats: ...
def _times(A: _Matrix, x: ArrayLike) -> _Floats: ...
def _kernel_level() -> str: ...
def _default_threads() -> int: ...
def _barriers(n_threads: int) -> int: ...
def _time_transpose_times(
    A: _Matrix, r: ArrayLike, n_threads: int = 0, repeats: int = 1
) -> tuple[_Floats, _Floats]: ...
def _time_add_times(
    A: _Matrix, columns: ArrayLike, d: ArrayLike, n_threads: int = 0, repeats: int = 1
) -> tuple[_Floats, _Floats]: ...
