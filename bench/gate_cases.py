"""The gate's problems: one for each way in which the solvers spend their time.

RandomState, since NumPy promises that its stream never changes.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import fpa
from fpa.datasets import nesterov_lasso


@dataclass(frozen=True)
class Case:
    solver: Any
    A: Any
    b: Any
    c: float
    options: dict[str, Any] = field(default_factory=dict)
    cs: Any = None  # a path, if given
    folds: int = 0  # cross-validates the path, if given
    threads: int = 2

    def solve(self) -> list[fpa.Result]:
        # Counted work depends on the thread count, but not on how many cores there are to run them.
        solver = self.solver(self.A, self.b, self.c, n_threads=self.threads, **self.options)
        if self.folds:
            return solver.cross_validate(self.cs, self.folds).path
        return [solver.run()] if self.cs is None else solver.path(self.cs)


def _nesterov(
    density: float, method: str, convert: Callable[[Any], Any] = np.asarray
) -> Callable[[int], Case]:
    def make(seed: int) -> Case:
        instance = nesterov_lasso(500, 2500, density=density, seed=seed)
        return Case(fpa.LassoSolver, convert(instance.A), instance.b, instance.c, {"method": method})

    return make


def _planted(
    solver: Any, m: int, n: int, share: float, *, sparse: bool = False, path: bool = False, **options: Any
) -> Callable[[int], Case]:
    """Correlated dense columns, or ten entries a column; c is `share` of c_max."""

    def make(seed: int) -> Case:
        rng = np.random.RandomState(seed)
        A: Any
        if sparse:
            where = rng.randint(m, size=10 * n), np.repeat(np.arange(n), 10)
            A = sp.csc_matrix((rng.standard_normal(10 * n), where), shape=(m, n))
        else:
            A = rng.standard_normal((n, m)).T
            A += 0.7 * np.roll(A, 1, axis=1)
        u = A @ (rng.standard_normal(n) * (rng.uniform(size=n) < 0.05))
        b = u / u.std() + rng.standard_normal(m) / 3
        if solver in (fpa.LogisticSolver, fpa.SVMSolver):
            b = np.sign(b)
        c_max = solver(A, b, 1.0, **options).c_max
        return Case(
            solver, A, b, share * c_max, options, c_max * np.geomspace(1, share, 20) if path else None
        )

    return make


def _family(
    loss: str, m: int, n: int, share: float, outputs: int = 1, **options: Any
) -> Callable[[int], Case]:
    """A standardised path with a response of the loss's own kind."""

    def make(seed: int) -> Case:
        rng = np.random.RandomState(seed)
        A = rng.standard_normal((n, m)).T
        A += 0.7 * np.roll(A, 1, axis=1)
        u = A[:, :: n // 15] @ rng.standard_normal((len(range(0, n, n // 15)), outputs))
        u /= u.std(axis=0)
        b: Any
        if loss == "poisson":
            b = rng.poisson(np.exp(u[:, 0] / 2))
        elif loss == "cox":
            b = np.column_stack([rng.exponential(np.exp(-u[:, 0])), rng.uniform(size=m) < 0.7])
        elif loss == "multinomial":
            b = (2 * u + rng.gumbel(size=u.shape)).argmax(axis=1)
        else:
            b = (u + rng.standard_normal(u.shape) / 2).squeeze()
        return _path(A, b, share, loss=loss, fit_intercept=loss != "cox", **options)

    return make


def _path(A: Any, b: Any, share: float, **options: Any) -> Case:
    options["standardize"] = True
    c_max = fpa.LinearSolver(A, b, **options).c_max
    return Case(fpa.LinearSolver, A, b, c_max, options, c_max * np.geomspace(1, share, 20))


def _genotypes(seed: int) -> Case:
    """Neighbouring variants are linked. They are read from a PLINK file's two bits a call."""
    rng = np.random.RandomState(seed)
    people, variants = 1000, 4000
    alleles = rng.uniform(size=(2, variants, people)) < rng.uniform(0.05, 0.5, (variants, 1))
    copies = np.where(rng.uniform(size=alleles.shape) < 0.5, np.roll(alleles, 1, axis=1), alleles).sum(axis=0)
    u = copies[::100].T @ rng.standard_normal(variants // 100)
    codes = np.array([3, 2, 0], dtype=np.uint8)[copies].reshape(variants, -1, 4)
    packed = (codes << np.arange(0, 8, 2, dtype=np.uint8)).sum(axis=2, dtype=np.uint8)
    with tempfile.TemporaryDirectory() as folder:
        bed = Path(folder, "gate.bed")
        bed.write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
        bed.with_suffix(".bim").write_text("".join(f"1 v{j} 0 {j + 1} A G\n" for j in range(variants)))
        bed.with_suffix(".fam").write_text("".join(f"f{i} p{i} 0 0 0 -9\n" for i in range(people)))
        A = fpa.read_bed(bed)
    return _path(A, u / u.std() + rng.standard_normal(people), 0.1, fit_intercept=True)


def _with(make: Callable[[int], Case], **changes: Any) -> Callable[[int], Case]:
    return lambda seed: replace(make(seed), **changes)


_JOB: dict[str, Any] = {"path": True, "fit_intercept": True, "standardize": True}

CASES: dict[str, Callable[[int], Case]] = {
    "auto-5%": _nesterov(0.05, "auto"),
    "auto-10%": _nesterov(0.10, "auto"),
    "auto-20%": _nesterov(0.20, "auto"),
    "auto-row-major": _nesterov(0.05, "auto", np.ascontiguousarray),
    "auto-float32": _nesterov(0.05, "auto", lambda A: A.astype(np.float32)),
    "lasso-tall": _planted(fpa.LassoSolver, 10_000, 150, 0.001, fit_intercept=True),
    "lasso-sparse": _planted(fpa.LassoSolver, 10_000, 40_000, 0.1, sparse=True),
    "lasso-path": _planted(fpa.LassoSolver, 500, 2500, 0.05, path=True),
    "group-lasso": _planted(fpa.GroupLassoSolver, 500, 2500, 0.1, groups=np.arange(2500) // 10),
    "logistic-tall": _planted(fpa.LogisticSolver, 20_000, 90, 0.01, fit_intercept=True),
    "logistic": _planted(fpa.LogisticSolver, 1000, 1500, 0.05, fit_intercept=True),
    "svm-sparse": _planted(fpa.SVMSolver, 10_000, 40_000, 0.2, sparse=True),
    "path-tall": _planted(fpa.LassoSolver, 10_000, 150, 0.001, **_JOB),
    "path-elastic": _planted(fpa.LassoSolver, 200, 2500, 0.02, l1_ratio=0.5, **_JOB),
    "cv-tall": _with(_planted(fpa.LassoSolver, 10_000, 150, 0.001, **_JOB), folds=5),
    "cv-wide": _with(_planted(fpa.LassoSolver, 300, 2500, 0.05, **_JOB), folds=5),
    "cv-logistic": _with(_planted(fpa.LogisticSolver, 10_000, 60, 0.01, **_JOB), folds=5),
    "cv-sparse": _with(_planted(fpa.LassoSolver, 2000, 10_000, 0.1, sparse=True, **_JOB), folds=5),
    "poisson-tall": _family("poisson", 10_000, 60, 0.01),
    "poisson-wide": _family("poisson", 300, 1500, 0.1),
    "cox-tall": _family("cox", 3000, 60, 0.01),
    "cox-wide": _family("cox", 200, 1500, 0.2),
    "multi-task": _family("squared", 200, 1000, 0.1, outputs=4),
    "multinomial": _family("multinomial", 300, 1000, 0.1, outputs=4),
    "mcp": _family("squared", 300, 2500, 0.05, penalty=fpa.MCP()),
    "genotypes": _genotypes,
    "paper": _nesterov(0.05, "paper"),
    "fista-scaled": _nesterov(0.05, "fista-scaled"),
    "grock-16": _nesterov(0.05, "grock-16"),
    "gauss-seidel": _nesterov(0.05, "gauss-seidel"),
    "admm": _nesterov(0.05, "admm"),
}
CASES |= {
    f"{name}-x{threads}": _with(CASES[name], threads=threads)
    for name in ("auto-10%", "lasso-sparse", "svm-sparse")
    for threads in (8, 32)
}
