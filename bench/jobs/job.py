"""A job, its fits, and their objectives in NumPy. The peers' environment imports this too."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from losses import Array, Family

FOLDS = 10
_PREDICTORS_AT_ONCE = 10**7


class Fits(NamedTuple):
    """A row for each level, in the data's units."""

    coefficients: Any  # CSR: levels x (columns * outputs), with a column's outputs side by side
    intercepts: Array  # levels x outputs


@dataclass(frozen=True, eq=False)
class Job:
    A: Any  # float64, in C order or CSR
    b: Array
    loss: str
    l1_ratio: float
    lambdas: Array  # in glmnet's scaling, falling
    cross_validated: bool
    offset: Array = None
    parameter: Any = None  # as a Family has it

    @property
    def family(self) -> Family:
        return Family(self.loss, self.parameter)

    @property
    def cs(self) -> Array:
        return self.lambdas * len(self.b) * (2 if self.loss == "squared" else 1)

    @property
    def folds(self) -> Array:
        """Each row's fold. Rows are dealt in turn; for classes, after a stable sort by label."""
        turn = np.arange(len(self.b))
        if self.loss in ("logistic", "multinomial"):
            turn[np.argsort(self.b, kind="stable")] = np.arange(len(self.b))
        return turn % FOLDS

    def rows(self, chosen: Array) -> Job:
        offset = None if self.offset is None else self.offset[chosen]
        return replace(self, A=self.A[chosen], b=self.b[chosen], cross_validated=False, offset=offset)

    def deviations(self) -> Array:
        if not sp.issparse(self.A):
            return self.A.std(axis=0)
        means, squares = (np.asarray(part.mean(axis=0)).ravel() for part in (self.A, self.A.power(2)))
        return np.sqrt(np.maximum(squares - means**2, 0))

    def predictors(self, fits: Fits) -> Array:
        """levels x rows x outputs."""
        levels, outputs = fits.intercepts.shape
        x = fits.coefficients.toarray().reshape(levels, -1, outputs).transpose(1, 0, 2)
        u = (self.A @ x.reshape(len(x), -1)).reshape(-1, levels, outputs).transpose(1, 0, 2)
        return u + fits.intercepts[:, None] + (0 if self.offset is None else self.offset[:, None])

    def losses(self, fits: Fits) -> Array:
        """The sum over the rows, at each level."""
        loss = self.family.on(self.b, np.ones(len(self.b)))
        step = 1 + _PREDICTORS_AT_ONCE // (max(self.A.shape) * loss.outputs)
        parts = [slice(first, first + step) for first in range(0, len(fits.intercepts), step)]
        with np.errstate(all="ignore"):  # A peer's path may diverge.
            return np.concatenate(
                [loss.value(self.predictors(Fits(fits.coefficients[k], fits.intercepts[k]))) for k in parts]
            )

    def objectives(self, fits: Fits) -> Array:
        deviations, penalties = self.deviations()[:, None], []
        for row in range(len(fits.intercepts)):
            z = deviations * fits.coefficients[[row]].toarray().reshape(len(deviations), -1)
            norms = np.linalg.norm(z, axis=1) if self.loss == "squared" else abs(z)
            penalties.append(self.l1_ratio * norms.sum() + (1 - self.l1_ratio) / 2 * (z**2).sum())
        return self.losses(fits) + self.cs[: len(penalties)] * penalties

    def save(self, folder: Path) -> None:
        """As raw doubles, column after column, which R reads as easily as NumPy does."""
        arrays = {"b": self.b, "lambdas": self.lambdas}
        if sp.issparse(self.A):
            A = sp.csc_matrix(self.A)
            arrays |= {"values": A.data, "indices": A.indices, "starts": A.indptr}
        else:
            arrays["A"] = self.A
        if self.offset is not None:
            arrays["offset"] = self.offset
        if self.parameter is not None:
            arrays["parameter"] = self.parameter
        if self.cross_validated:
            arrays["folds"] = self.folds
        for name, array in arrays.items():
            np.asarray(array, dtype=np.float64).ravel(order="F").tofile(folder / name)
        (folder / "about").write_text(json.dumps([self.loss, self.l1_ratio, *self.A.shape]))

    @classmethod
    def read(cls, folder: Path) -> Job:
        loss, l1_ratio, m, n = json.loads((folder / "about").read_text())

        def array(name: str) -> Array:
            return np.fromfile(folder / name) if (folder / name).exists() else None

        if (folder / "A").exists():
            A = np.ascontiguousarray(array("A").reshape(n, m).T)
        else:
            parts = array("values"), array("indices").astype(np.int32), array("starts").astype(np.int32)
            A = sp.csc_matrix(parts, shape=(m, n)).tocsr()
        b = np.ascontiguousarray(array("b").reshape(-1, m).T.squeeze())
        return cls(A, b, loss, l1_ratio, array("lambdas"), (folder / "folds").exists(), array("offset"))
