"""The jobs by name: those of jobs.json on real data, and generated ones, each hard in its own way."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from losses import Array, Family
from numpy.random import RandomState  # NumPy promises that its stream never changes.

from jobs.job import Job

_WORD_COUNTS = ("news20", "imdb5k")


def names(data_dir: str | Path | None = None) -> list[str]:
    return [*_real_jobs(data_dir), *_GENERATED]


def load(name: str, data_dir: str | Path | None = None) -> Job:
    if name in _GENERATED:
        return _GENERATED[name](RandomState(0))
    rows = _real_jobs(data_dir)
    if data_dir is None or name not in rows:
        raise ValueError(f"no job {name!r}; there are {', '.join(names(data_dir))}")
    row = rows[name]
    A, arrays = read_data(Path(data_dir), row["data"])
    b, loss = arrays["y"].astype(np.float64), row["loss"]
    if loss == "squared":
        b /= b.std()
    elif loss == "logistic":
        b = (b > 0).astype(np.float64)
    elif loss == "cox":
        b = np.column_stack([b + 1, arrays["event"]])
    offset = np.log(arrays["exposure"]) if loss == "poisson" else None
    lambdas = np.geomspace(row["first"], row["last"], row["count"])
    return Job(A, b, loss, row["l1_ratio"], lambdas, "path" not in name, offset)


def small_jobs() -> dict[str, Job]:
    """A short elastic-net path for each family of glmnet's, on data where the optimum is unique."""
    rng = RandomState(0)
    families = {loss: (loss, 1) for loss in ("squared", "logistic", "poisson", "gamma", "cox")}
    families |= {"multinomial": ("multinomial", 3), "multi-task": ("squared", 3)}
    jobs = {}
    for name, (loss, outputs) in families.items():
        job = _planted(rng, rng.standard_normal((200, 12)) * np.arange(1, 13) + 1, loss, 5, outputs)
        job = replace(job, l1_ratio=0.7, cross_validated=False)
        jobs[name] = with_levels(job, 0.01, 10)
    return jobs


def with_levels(job: Job, ratio: float, count: int = 100) -> Job:
    """With levels from the least that selects nothing down to `ratio` times that. Needs no offset."""
    loss = Family(job.loss).on(job.b, np.ones(len(job.b)))
    if job.loss == "squared":
        slope = job.b.reshape(len(job.b), -1)
    else:  # Up to a factor, the best intercept's slope is the centred slope at zero.
        slope = loss.slope(np.zeros((len(job.b), loss.outputs))) / (
            job.b.mean() if job.loss == "gamma" else 1
        )
    gradient, deviations = job.A.T @ (slope - slope.mean(axis=0)), job.deviations()
    sizes = np.linalg.norm(gradient, axis=1) if job.loss == "squared" else abs(gradient).max(axis=1)
    first = (sizes[deviations > 0] / deviations[deviations > 0]).max() / len(job.b) / job.l1_ratio
    return replace(job, lambdas=first * np.geomspace(1, ratio, count))


def _real_jobs(data_dir: str | Path | None) -> dict[str, Any]:
    return {} if data_dir is None else json.loads((Path(data_dir).resolve().parent / "jobs.json").read_text())


def read_data(data_dir: Path, name: str) -> tuple[Any, dict[str, Array]]:
    if (data_dir / "raw" / name).exists():
        from sklearn.datasets import load_svmlight_file

        A, y = load_svmlight_file(data_dir / "raw" / name)
        return sp.csr_matrix((A.data, A.indices, A.indptr), shape=A.shape), {"y": y}
    with np.load(data_dir / f"{name}.npz") as file:
        arrays = dict(file)
    if "X" in arrays:
        return np.ascontiguousarray(arrays["X"], dtype=np.float64), arrays
    values = arrays["data"].astype(np.float64)
    values = np.log1p(values) if name in _WORD_COUNTS else values
    A = sp.csc_matrix((values, arrays["indices"], arrays["indptr"]), shape=tuple(arrays["shape"]))
    return A.tocsr(), arrays


def factor_model(rng: RandomState, m: int, n: int, noise: float) -> Array:
    """Columns that share ten factors, with uneven scales and means."""
    A = rng.standard_normal((m, 10)) @ rng.standard_normal((10, n)) / 3 + noise * rng.standard_normal((m, n))
    return (A + rng.uniform(0, 5, n)) * 10 ** rng.uniform(-1, 2, n)


def _duplicates(rng: RandomState, m: int, n: int) -> Array:
    """Counts from 0 to 2. Each column has about three exact copies."""
    distinct = rng.binomial(2, rng.uniform(0.05, 0.5, n // 4), (m, n // 4))
    return np.ascontiguousarray(distinct[:, rng.randint(n // 4, size=n)], dtype=np.float64)


def _words(rng: RandomState, m: int, n: int, per_row: int) -> Any:
    """A few common columns and many rare ones."""
    columns = (n * rng.uniform(size=m * per_row) ** 3).astype(int)
    return sp.csr_matrix((np.ones(len(columns)), (np.repeat(np.arange(m), per_row), columns)), shape=(m, n))


def _dummies(rng: RandomState, m: int, sizes: list[int]) -> Any:
    """Of factors with so many levels."""
    columns = np.column_stack([rng.randint(size, size=m) for size in sizes]) + np.cumsum([0, *sizes[:-1]])
    return sp.csr_matrix(
        (np.ones(columns.size), columns.ravel(), np.arange(m + 1) * len(sizes)), (m, sum(sizes))
    )


def _planted(
    rng: RandomState, A: Any, loss: str, support: int, outputs: int = 1, shift: Array = 0, strength: float = 1
) -> Job:
    """A cross-validation on glmnet's levels, with a response from `support` columns."""
    m, n = A.shape
    job = Job(A, np.zeros(m), loss, 1.0, np.empty(0), cross_validated=True)
    deviations = job.deviations()
    chosen = rng.choice(np.flatnonzero(deviations > 0), support, replace=False)
    u = A[:, chosen] @ (rng.standard_normal((support, outputs)) / deviations[chosen, None])
    u = strength * (u - u.mean(axis=0)) / u.std(axis=0)
    if loss == "squared":
        b = (u + rng.standard_normal(u.shape) / 2).squeeze()
        b /= b.std()
    elif loss == "logistic":
        b = 2 * u[:, 0] + shift + rng.logistic(size=m) > 0
    elif loss == "multinomial":
        b = (2 * u + shift + rng.gumbel(size=u.shape)).argmax(axis=1)
    elif loss == "poisson":
        b = rng.poisson(np.exp(u[:, 0] / 2 + shift))
    elif loss == "gamma":
        b = rng.gamma(2, np.exp(u[:, 0] / 2))
    else:
        death, censoring = np.ceil(100 * rng.exponential([np.exp(-u[:, 0]), np.full(m, 2)]))
        b = np.column_stack([np.minimum(death, censoring), death <= censoring])
    return with_levels(replace(job, b=b.astype(np.float64)), 1e-2 if n > m else 1e-4)


def _network(rng: RandomState, m: int, n: int) -> Job:
    """Each row compares one station with three of the next five, as in a survey: ill-conditioned."""
    first = np.arange(m) % n
    others = first[:, None] + 1 + np.argsort(rng.uniform(size=(m, 5)), axis=1)[:, :3]
    columns = np.column_stack([first, others % n])
    values = rng.standard_normal((m, 4))
    values -= values.mean(axis=1, keepdims=True)
    A = sp.csr_matrix((values.ravel(), (np.repeat(np.arange(m), 4), columns.ravel())), shape=(m, n))
    b = A @ rng.standard_normal(n).cumsum() + 0.01 * rng.standard_normal(m)
    return with_levels(Job(A, b / b.std(), "squared", 1.0, np.empty(0), cross_validated=True), 1e-3)


def ratio_jobs() -> dict[str, Job]:
    """Least squares, where the pass over the rows is most of one ratio's time."""
    rng = RandomState(0)
    designs = {
        "independent": rng.standard_normal((40000, 300)),
        "correlated": factor_model(rng, 40000, 300, 1),
    }
    return {name: _planted(rng, A, "squared", 30) for name, A in designs.items()}


_GENERATED: dict[str, Callable[[RandomState], Job]] = {
    "gen-cv-collinear": lambda rng: _planted(rng, factor_model(rng, 20000, 150, 0.05), "squared", 30),
    "gen-cv-duplicates": lambda rng: _planted(rng, _duplicates(rng, 400, 8000), "squared", 40),
    "gen-cv-very-sparse": lambda rng: _planted(rng, _words(rng, 4000, 40000, 15), "squared", 200),
    "gen-cv-network": lambda rng: _network(rng, 2000, 700),
    "gen-cv-rare-class": lambda rng: _planted(
        rng, factor_model(rng, 20000, 60, 1), "logistic", 15, shift=-6.5
    ),
    "gen-cv-rare-classes": lambda rng: _planted(
        rng, factor_model(rng, 300, 1000, 1), "multinomial", 15, 6, -np.arange(6) * 0.7
    ),
    "gen-cv-many-outputs": lambda rng: _planted(rng, factor_model(rng, 200, 400, 1), "squared", 20, 40),
    "gen-cv-counts": lambda rng: _planted(rng, factor_model(rng, 30000, 40, 0.5), "poisson", 10, shift=-2),
    "gen-cv-near-separable": lambda rng: _planted(
        rng, factor_model(rng, 20000, 40, 1), "logistic", 10, strength=15
    ),
    "gen-cv-heavy-tails": lambda rng: _planted(rng, rng.standard_t(2.5, (30000, 40)), "logistic", 10),
    "gen-cv-dense": lambda rng: _planted(rng, factor_model(rng, 40000, 200, 1), "logistic", 30),
    "gen-cv-2000-columns": lambda rng: _planted(
        rng, _dummies(rng, 60000, [1200, 500, 200, 80, 20]), "poisson", 60
    ),
    "gen-cv-survival": lambda rng: _planted(rng, factor_model(rng, 2000, 80, 1), "cox", 15),
}
