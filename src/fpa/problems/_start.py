"""The seeded start of a factorisation."""

from typing import Any

import numpy as np
from scipy import sparse

from ._linalg import Array, Dense, Sparse, product, thin_svd

# The rough SVD: its directions beyond the rank, and its rounds of subspace iteration.
_SPARE, _ROUNDS = 6, 3
# Noise, against a factor's mean entry, so that no component starts dead and seeds differ.
_NOISE = 0.1


def starting_factors(data: Any, masked: bool, rank: int, rng: np.random.Generator) -> list[Array]:
    """Uniform at random, but near the leading singular vectors for a whole matrix."""
    noise = [rng.random((size, rank)) for size in data.shape]
    if masked or data.ndim > 2 or rank > min(data.shape):
        return noise
    factors = _positive_parts(*_rough_svd(data, rank, rng))
    return [f + _NOISE * f.mean() * extra for f, extra in zip(factors, noise, strict=True)]


def _rough_svd(data: Any, rank: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The leading singular vectors, each times the root of its value."""
    matrix = Sparse.of(data) if sparse.issparse(data) else Dense(data)
    right = rng.standard_normal((data.shape[1], min(rank + _SPARE, *data.shape)))
    for _ in range(_ROUNDS):
        left = thin_svd(matrix.times(right))[0]
        right, values, rotation = thin_svd(matrix.transposed_times(left))
    roots = np.sqrt(values[:rank])
    return product(left, rotation[:, :rank]) * roots, right[:, :rank] * roots


def _positive_parts(left: Array, right: Array) -> list[Array]:
    """The positive part of u vᵀ is u₊v₊ᵀ + u₋v₋ᵀ. Keeps the larger term (Boutsidis and Gallopoulos 2008)."""

    def weight(sign: float) -> Array:
        lengths = [np.linalg.norm(np.maximum(sign * side, 0), axis=0) for side in (left, right)]
        return np.asarray(lengths[0] * lengths[1])

    signs = np.where(weight(1) >= weight(-1), 1.0, -1.0)
    return [np.maximum(signs * side, 0) for side in (left, right)]
