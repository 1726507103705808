"""The benchmark's problems, each with its optimum. Only the paper's instances import fpa."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from families import FAMILIES, generate, unit_columns
from proof import Problem, Vector

PAPER_SHAPE = (2000, 10000)
PAPER = {"paper-5": 0.05, "paper-10": 0.10, "paper-20": 0.20}
FAMILY_OPTIMA = Path(__file__).with_name("families.json")
_WORD_COUNTS = ("news20", "imdb5k")


@dataclass(frozen=True, eq=False)
class Case(Problem):
    optimum: float

    def error(self, x: Vector) -> float:
        """(V - V*) / V*."""
        return self.objective(x) / self.optimum - 1

    def miniature(self) -> Case:
        """A tiny case of the same types, on which a solver imports and compiles what it needs."""
        rng = np.random.default_rng(0)
        A = np.asfortranarray(rng.standard_normal((30, 40)))
        tiny = replace(
            self,
            A=sp.csc_matrix(A) if sp.issparse(self.A) else A,
            b=np.sign(rng.standard_normal(30)),
            groups=None if self.groups is None else np.arange(40) // 2,
        )
        return replace(tiny, c=0.1 * tiny.c_max())

    def save(self, path: Path) -> None:
        """As plain arrays: a pickle of NumPy 2 does not load in the peers' NumPy 1."""
        arrays: dict[str, Any] = {"b": self.b}
        if sp.issparse(self.A):
            arrays.update(data=self.A.data, indices=self.A.indices, indptr=self.A.indptr)
        else:
            arrays["A"] = self.A
        if self.groups is not None:
            arrays["groups"] = self.groups
        np.savez(path, about=json.dumps([self.c, self.loss, self.optimum, self.A.shape]), **arrays)

    @classmethod
    def read(cls, path: Path) -> Case:
        with np.load(path) as file:
            c, loss, optimum, shape = json.loads(str(file["about"]))
            if "A" in file:
                A = file["A"]
            else:
                A = sp.csc_matrix((file["data"], file["indices"], file["indptr"]), shape=shape)
            return cls(A, file["b"], c, loss, file.get("groups"), optimum)


def names(data_dir: str | Path | None = None) -> list[str]:
    """The paper's instances, the real cases if there is a folder of data, and the generated families."""
    return [*PAPER, *_real_cases(data_dir), *FAMILIES]


def load(name: str, data_dir: str | Path | None = None) -> Case:
    if name in PAPER:
        from fpa.datasets import nesterov_lasso

        instance = nesterov_lasso(*PAPER_SHAPE, density=PAPER[name])
        return Case(instance.A, instance.b, instance.c, "squared", None, instance.objective)
    if name in FAMILIES:
        problem = generate(name)
        proven = json.loads(FAMILY_OPTIMA.read_text())[name]
        if not np.isclose(problem.c, proven["c"], rtol=1e-10, atol=0):
            raise ValueError(f"{name} has changed since its optimum was proven: run bench/optima.py")
        return Case(**vars(problem), optimum=proven["optimum"])
    rows = _real_cases(data_dir)
    if data_dir is None or name not in rows:
        raise ValueError(f"no case {name!r}; there are {', '.join(names(data_dir))}")
    row = rows[name]
    A, b, labels = _read(Path(data_dir), row["data"])
    if row["loss"] == "squared" and not sp.issparse(A):
        b -= b.mean()
    groups = None
    if row["groups"] == "file":
        groups = np.unique(labels, return_inverse=True)[1]
    elif row["groups"] is not None:
        groups = np.arange(A.shape[1]) // row["groups"]
    return Case(unit_columns(A), b, row["c"], row["loss"], groups, row["optimum"])


def _real_cases(data_dir: str | Path | None) -> dict[str, Any]:
    return (
        {} if data_dir is None else json.loads((Path(data_dir).resolve().parent / "cases.json").read_text())
    )


def _read(data_dir: Path, name: str) -> tuple[Any, Vector, Any]:
    """The matrix, the response and the file's group labels."""
    if (data_dir / "raw" / name).exists():
        from sklearn.datasets import load_svmlight_file

        A, b = load_svmlight_file(data_dir / "raw" / name)
        return A, b, None
    with np.load(data_dir / f"{name}.npz") as file:
        if "X" in file:
            A = file["X"]
        else:
            values = file["data"].astype(np.float64)
            values = np.log1p(values) if name in _WORD_COUNTS else values
            A = sp.csc_matrix((values, file["indices"], file["indptr"]), shape=tuple(file["shape"]))
        return A, file["y"].astype(np.float64), file.get("groups")
