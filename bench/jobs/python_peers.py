"""Runs a saved job with a peer in Python, in the peers' environment. peers.py has the protocol."""

from __future__ import annotations

import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from losses import Array
from threadpoolctl import threadpool_limits

from jobs.job import FOLDS, Fits, Job

_MOST_REPEATS, _REPEAT_SECONDS = 3, 1.5
_inherited: list[Callable[[int], Any]] = []  # A closure cannot be pickled, but a forked process inherits it.


def _standardised(solve: Callable[[Any, Job, int], Fits], job: Job, threads: int) -> Fits:
    """Scales a copy in column order, centred if it is dense, and returns the fits in the data's units."""
    if sp.issparse(job.A):
        means, deviations = np.zeros(job.A.shape[1]), job.deviations()
        scales = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
        A = sp.csc_matrix(job.A)
        A.data *= np.repeat(scales, np.diff(A.indptr))
    else:
        means = job.A.mean(axis=0)
        A = np.subtract(job.A, means, order="F")
        deviations = np.sqrt(np.einsum("ij,ij->j", A, A) / len(A))
        scales = np.divide(1, deviations, out=np.zeros_like(means), where=deviations > 1e-12 * abs(means))
        A *= scales
    fits = solve(A, job, threads)
    outputs = fits.intercepts.shape[1]
    x = sp.csr_matrix(fits.coefficients) @ sp.diags(np.repeat(scales, outputs))
    return Fits(x, fits.intercepts - (x @ sp.kron(means[:, None], sp.eye(outputs))).toarray())


def _adelie_loss(job: Job) -> Any:
    from adelie import glm

    if job.loss == "cox":
        return glm.cox(np.zeros(len(job.b)), job.b[:, 0].copy(), job.b[:, 1].copy())
    squared = glm.gaussian if job.b.ndim == 1 else glm.multigaussian
    return {"squared": squared, "logistic": glm.binomial, "poisson": glm.poisson}[job.loss](job.b)


def _adelie(A: Any, job: Job, threads: int) -> Fits:
    import adelie

    outputs = job.b.shape[1] if job.loss == "squared" and job.b.ndim == 2 else 1
    wrap = adelie.matrix.sparse if sp.issparse(A) else adelie.matrix.dense
    state = adelie.grpnet(
        wrap(A, method="naive", n_threads=threads),
        _adelie_loss(job),
        alpha=job.l1_ratio,
        offsets=job.offset,
        lmda_path=job.lambdas / outputs**1.5,
        intercept=job.loss != "cox",
        early_exit=False,
        progress_bar=False,
        n_threads=threads,
    )
    return Fits(state.betas, np.reshape(state.intercepts, (-1, outputs)))


def _sklearn(A: Any, job: Job, _threads: int) -> Fits:
    from sklearn.linear_model import LogisticRegression, enet_path

    m, n = A.shape
    if job.loss == "squared":
        means = np.asarray(A.mean(axis=0)).ravel()
        centring = {"X_offset": means, "X_scale": np.ones(n)} if sp.issparse(A) else {}
        b = np.asfortranarray(job.b - job.b.mean(axis=0))
        x = enet_path(A, b, l1_ratio=job.l1_ratio, alphas=job.lambdas, copy_X=False, **centring)[1]
        x = x.reshape(-1, n, len(job.lambdas)).T
        return Fits(x.reshape(len(x), -1), job.b.mean(axis=0) - means @ x)
    A = sp.csr_matrix(A) if sp.issparse(A) else np.ascontiguousarray(A)
    model = LogisticRegression(l1_ratio=job.l1_ratio, solver="saga", warm_start=True, random_state=0)
    rows, intercepts = [], []
    for level in job.lambdas:
        model.set_params(C=1 / (m * level)).fit(A, job.b)
        rows.append(sp.csr_matrix(model.coef_.T.reshape(1, -1)))
        intercepts.append(model.intercept_.copy())
    return Fits(sp.vstack(rows), np.array(intercepts))


def _skglm_mcp(A: Any, job: Job, _threads: int) -> Fits:
    from skglm import MCPRegression

    model = MCPRegression(gamma=3, fit_intercept=False, warm_start=True)
    b = job.b - job.b.mean()
    x = np.array([model.set_params(alpha=level).fit(A, b).coef_.copy() for level in job.lambdas])
    return Fits(x, np.full((len(x), 1), job.b.mean()))


def _held_out(job: Job, held: Array, fits: Fits) -> Array:
    if job.loss != "cox":
        return job.rows(held).losses(fits)
    whole, training = _adelie_loss(job), _adelie_loss(job.rows(~held))
    predictors = np.ascontiguousarray(job.predictors(fits)[..., 0])
    return np.array([len(u) * whole.loss(u) - (~held).sum() * training.loss(u[~held]) for u in predictors])


def _call_inherited(fold: int) -> Any:
    return _inherited[0](fold)


def _whole_job(solve: Callable[[Any, Job, int], Fits], job: Job, threads: int) -> Fits:
    if not job.cross_validated:
        return _standardised(solve, job, threads)
    folds = job.folds

    def fit(fold: int) -> Any:
        """The folds' errors, after the fits to all rows."""
        fits = _standardised(solve, job if fold < 0 else job.rows(folds != fold), 1)
        print("path", flush=True)
        return fits if fold < 0 else _held_out(job, folds == fold, fits)

    context = multiprocessing.get_context("fork")
    with threadpool_limits(1), context.Pool(threads, _inherited.append, [fit]) as pool:
        return pool.map(_call_inherited, range(-1, FOLDS), chunksize=1)[0]


def main(library: str, folder: Path, threads: int) -> None:
    warnings.simplefilter("ignore")
    solve = {"adelie": _adelie, "scikit-learn": _sklearn, "skglm": _skglm_mcp}[library]
    job = Job.read(folder)
    _standardised(solve, Job(np.eye(4), np.arange(4.0), "squared", 1, np.array([0.1]), False), 1)
    times: list[float] = []
    while len(times) < _MOST_REPEATS and sum(times) < _REPEAT_SECONDS:
        print("start", flush=True)
        start = time.perf_counter()
        fits = _whole_job(solve, job, threads)
        times.append(time.perf_counter() - start)
        print("seconds", times[-1], flush=True)
    x = sp.coo_matrix(fits.coefficients)
    np.concatenate([x.row, x.col, x.data]).astype(np.float64).tofile(folder / "coefficients")
    fits.intercepts.T.ravel().tofile(folder / "intercepts")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
