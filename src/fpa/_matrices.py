"""Matrices for `A` that NumPy and SciPy do not have."""

import hashlib
import operator
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

import fpa_ext
from fpa.files._plink import Plink, open_plink, require_same_people, tell_people_apart


def times(A: Any, x: ArrayLike) -> NDArray[np.float64]:
    """A @ x for a vector or a matrix x, with no copy of A."""
    x = np.asarray(x, dtype=np.float64)
    if x.ndim not in (1, 2) or len(x) != A.shape[1]:
        raise ValueError(f"a matrix of shape {tuple(A.shape)} cannot multiply one of shape {x.shape}")
    if sparse.issparse(A) or getattr(A, "dtype", None) == np.float64:
        return np.asarray(A @ x)
    return fpa_ext._times(A, np.ascontiguousarray(x))


class Genotypes(fpa_ext._Genotypes):
    """What `read_bed` returns. It has `shape`, `@`, and the ids of its `people` and `variants`."""

    def __init__(self, plink: Plink) -> None:
        super().__init__(plink.blocks[0], len(plink.people))
        self._plink = plink

    @property
    def people(self) -> list[str]:
        return list(self._plink.people)

    @property
    def variants(self) -> list[str]:
        return self._plink.variant_ids()

    @property
    def _digests(self) -> tuple[bytes, bytes | None]:
        """Of the people's ids, and of their families if they have any. MPI ranks compare them."""
        people, families = self._plink.people, self._plink.families
        first, second = (hashlib.sha256(" ".join(ids).encode()).digest() for ids in (people, families))
        return first, second if tell_people_apart(families, people) else None

    def __getitem__(self, key: tuple[slice, slice]) -> "Genotypes":
        """`G[:, start:stop]`, a run of variants, with no copy."""
        are_slices = isinstance(key, tuple) and len(key) == 2 and all(isinstance(part, slice) for part in key)
        if not are_slices or key[0] != slice(None) or key[1].step not in (None, 1):
            raise TypeError("genotypes take only [:, start:stop]; a sample_weight of 0 leaves a person out")
        start, stop, _ = key[1].indices(self.shape[1])
        if start >= stop:
            raise IndexError(f"[:, {start}:{stop}] holds no variant")
        return Genotypes(self._plink.part(start, stop))

    def __matmul__(self, x: ArrayLike) -> NDArray[np.float64]:
        return times(self, x)

    def __reduce__(self) -> tuple[Any, ...]:
        variants = slice(self._plink.first, self._plink.first + self.shape[1])
        return operator.getitem, (_WholeFile(self._plink.location), (slice(None), variants))

    def __repr__(self) -> str:
        return f"<genotypes of {self.shape[0]} people at {self.shape[1]} variants, from {self._plink.path!r}>"


class _WholeFile(str):
    """A path that is unpickled as the file's genotypes, so that a pickle names only public functions."""

    def __reduce__(self) -> tuple[Any, ...]:
        return read_bed, (str(self),)


class Stacked(fpa_ext._Stacked):
    """What `hstack` returns. It has `shape` and `@`."""

    def __init__(self, parts: list[Any]) -> None:
        super().__init__(parts)
        self._parts = parts

    @property
    def _digests(self) -> tuple[bytes, bytes | None] | None:
        return next((part._digests for part in self._parts if isinstance(part, Genotypes)), None)

    def __matmul__(self, x: ArrayLike) -> NDArray[np.float64]:
        return times(self, x)

    def __reduce__(self) -> tuple[Any, ...]:
        return hstack, (self._parts,)

    def __repr__(self) -> str:
        return f"<{len(self._parts)} matrices side by side, {self.shape[0]} x {self.shape[1]}>"


def packed_matrix(blocks: list[NDArray[np.uint8]], people: int) -> Stacked:
    """Of packed calls, a row for each variant."""
    return Stacked([fpa_ext._Genotypes(block, people) for block in blocks])


def read_bed(path: str | os.PathLike[str]) -> Genotypes:
    """PLINK genotypes as a matrix for `A`, people by variants, mapped from the file and never unpacked.

    An entry counts the copies of the first allele in the .bim file. A missing call counts as its variant's
    mean. The .bim and .fam files must lie beside the .bed file.
    """
    return Genotypes(open_plink(os.fspath(path)))


def hstack(matrices: Iterable[Any]) -> Stacked:
    """Dense, sparse and genotype matrices side by side, as one `A`, with no copy. A vector is one column.

    Genotypes must have the same people in the same order.
    """
    if hasattr(matrices, "shape"):
        raise TypeError("hstack takes a list of matrices, and not one matrix")
    parts: list[Any] = []
    indexes = {}
    for k, matrix in enumerate(matrices):
        if hasattr(matrix, "iloc") and type(matrix.index).__name__ != "RangeIndex":
            indexes[k] = matrix.index
        if not (sparse.issparse(matrix) or isinstance(matrix, Genotypes | Stacked)):
            matrix = np.asarray(matrix)
            matrix = matrix.astype(np.float64) if matrix.dtype == object else matrix
            matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        if len(matrix.shape) != 2:
            raise ValueError(f"matrices[{k}] has shape {matrix.shape}, and is not a matrix")
        if parts and matrix.shape[0] != parts[0].shape[0]:
            raise ValueError(
                f"matrices[{k}] has {matrix.shape[0]} rows, but matrices[0] has {parts[0].shape[0]}"
            )
        parts += matrix._parts if isinstance(matrix, Stacked) else [matrix]
    if not parts:
        raise ValueError("hstack needs at least one matrix")
    _require_one_order([part._plink for part in parts if isinstance(part, Genotypes)], indexes)
    return Stacked([part for part in parts if part.shape[1]] or parts[:1])


def _require_one_order(files: list[Plink], indexes: dict[int, Any]) -> None:
    """Of the people in the files, and in the index of each pandas object, if that holds their ids."""
    for plink in files[1:]:
        require_same_people(files[0], plink)
    for k, index in indexes.items() if files else ():
        ids = list(map(str, index.get_level_values(-1)))
        if ids != files[0].people and set(ids) == set(files[0].people):
            raise ValueError(f"matrices[{k}] has the people of {files[0].fam} as its index, in another order")


read_bed.__module__ = hstack.__module__ = "fpa"  # Pickles then survive a move of this module.
