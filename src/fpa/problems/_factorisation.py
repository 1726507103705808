"""Non-negative matrix and tensor factorisation: their inputs and results."""

import numbers
import warnings
from typing import Any, Unpack

import numpy as np
from scipy import sparse

import fpa_ext

from . import _inputs
from ._alternating import Factorisation
from ._linalg import Array
from ._run import MatrixResult, Options, drive
from ._start import starting_factors


class FactorisationResult(MatrixResult):
    """`factors` has one size x rank array for each mode. Components come heaviest first."""

    def __init__(self, run: fpa_ext.Result, factors: list[Array]) -> None:
        self.factors = factors
        super().__init__(run, factors)


def _read_mask(mask: Any, name: str, shape: tuple[int, ...]) -> Any:
    """Zeros and ones, dense or CSR."""
    if not sparse.issparse(mask) and np.shape(mask) == shape:
        weights = _inputs.dense("mask", mask, any_order=True)
    elif np.shape(mask) == shape:
        weights = _inputs.compressed("mask", mask)
        weights.eliminate_zeros()
    else:
        raise ValueError(f"mask has the shape {np.shape(mask)}, but {name} has {shape}")
    values = _inputs.entries(weights)
    _inputs.reject("mask", weights, (values != 0) & (values != 1), "a mask holds only true and false")
    return weights


def _read(name: str, tensor: Any, mask: Any, any_order: bool) -> tuple[Any, Any]:
    """The data, zero where it is not observed, and the mask. If one is sparse, both are, on one pattern."""
    is_sparse = sparse.issparse(tensor)
    data = _inputs.compressed(name, tensor) if is_sparse else _inputs.dense(name, tensor, any_order=any_order)
    if mask is not None:
        mask = _read_mask(mask, name, data.shape)
        if is_sparse or sparse.issparse(mask):
            mask = sparse.csr_array(mask)
            values = np.asarray(data[mask.nonzero()]).ravel() if mask.nnz else np.zeros(0)
            data = sparse.csr_array((values, mask.indices, mask.indptr), shape=mask.shape)
        else:
            data[mask == 0] = 0
    values = _inputs.entries(data)
    _inputs.reject(name, data, ~np.isfinite(values), f"{name} must be finite: mark what is missing in mask")
    _inputs.reject(name, data, values < 0, "a non-negative factorisation needs non-negative data")
    return data, mask


def _factorise(
    name: str, tensor: Any, rank: int, mask: Any, l2: float, seed: Any, options: Options
) -> FactorisationResult:
    if not isinstance(rank, numbers.Integral):
        raise TypeError(f"rank must be a whole number, not {rank!r}")
    if rank < 1:
        raise ValueError(f"rank must be at least 1, not {rank}")
    l2 = _inputs.penalty("l2", l2, zero_allowed=True)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed cannot be {seed!r}: {error}") from None

    def build(tol: float) -> Factorisation:
        data, weights = _read(name, tensor, mask, any_order=name == "T")
        unit = _inputs.normalise(name, _inputs.entries(data))
        start = starting_factors(data, weights is not None, int(rank), rng)
        return Factorisation(data, weights, unit, start, l2, tol)

    problem, run = drive(build, options)
    if run.status == "diverged":
        warnings.warn(
            "the factors run away: outside the mask the model is over 100 times the largest observed value. "
            f"Too little of {name} is observed for rank {rank}: lower the rank, or add a ridge with l2",
            fpa_ext.ConvergenceWarning,
            stacklevel=3,
        )
    return FactorisationResult(run, problem.factors())


def nmf(
    M: Any, rank: int, *, mask: Any = None, l2: float = 0, seed: Any = 0, **options: Unpack[Options]
) -> FactorisationResult:
    """Minimises ‖W Hᵀ - M‖² + l2 (‖W‖² + ‖H‖²) over W, H >= 0, to a stationary point.

    `W, H = result.factors`. M is dense or sparse, and what a sparse M does not store is zero. Only the
    entries where `mask` is true count. `seed` picks the start, as in `numpy.random.default_rng`.
    """
    return _factorise("M", M, rank, mask, l2, seed, options)


def ntf(
    T: Any, rank: int, *, mask: Any = None, l2: float = 0, seed: Any = 0, **options: Unpack[Options]
) -> FactorisationResult:
    """Fits T, of any order from 2, by a sum of `rank` outer products of non-negative vectors. See `nmf`."""
    return _factorise("T", T, rank, mask, l2, seed, options)
