import numpy as np
from numpy.typing import NDArray

from ._linalg import Array

_Starts = NDArray[np.int64]
_Columns = NDArray[np.int32]

def gemm(a: Array, flip_a: bool, b: Array, flip_b: bool, out: Array) -> None: ...
def multiply(starts: _Starts, columns: _Columns, values: Array, dense: Array, out: Array) -> None: ...
def add_transposed(starts: _Starts, columns: _Columns, values: Array, dense: Array, out: Array) -> None: ...
def add_sample(starts: _Starts, columns: _Columns, left: Array, right: Array, values: Array) -> None: ...
def gradient_step(
    data: Array,
    current: Array,
    previous: Array,
    momentum: float,
    clip: float,
    keep: float,
    step: float,
    out: Array,
) -> None: ...
def measure_step(
    data: Array, current: Array, previous: Array, momentum: float, clip: float, new: Array, loss_clip: float
) -> dict[str, float]: ...
def sweep_rows(
    gram: Array, gram_per_row: bool, targets: Array, sweeps: int, momentum: float, point: Array, ahead: Array
) -> float: ...
def sweep_columns(
    correlation: Array,
    penalty: Array,
    covariance: Array,
    coefficients: Array,
    first: int,
    work: float,
    accuracy: float,
) -> tuple[int, float]: ...
