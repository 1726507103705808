"""How fpa runs a job, and the checks of what it returns."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from worker import BLAS_SETTLES

import fpa
from jobs.job import Fits, Job

Answer = TypeVar("Answer")

TOL = 1e-6
_MOST_REPEATS, _REPEAT_SECONDS = 5, 1.5
_clock = time.process_time if os.environ.get("FPA_CPU_TIME") else time.perf_counter


def solver(job: Job, **options: Any) -> Any:
    model = {"l1_ratio": job.l1_ratio, "offset": job.offset, "fit_intercept": job.loss != "cox"}
    return fpa.LinearSolver(job.A, job.b, loss=job.family.for_fpa(), standardize=True, **model, **options)


def run(job: Job, **options: Any) -> list[fpa.Result]:
    """The whole job. Returns the fits to all rows."""
    if job.cross_validated:
        return solver(job, **options).cross_validate(job.cs, job.folds).path
    return solver(job, **options).path(job.cs)


def timed(call: Callable[[], Answer]) -> tuple[float, Answer]:
    """The seconds of a call, a median if it is short, and its answer."""
    time.sleep(BLAS_SETTLES)
    times: list[float] = []
    while len(times) < _MOST_REPEATS and sum(times) < _REPEAT_SECONDS:
        start = _clock()
        answer = call()
        times.append(_clock() - start)
    return median(times), answer


def fits_of(path: Sequence[fpa.Result]) -> Fits:
    coefficients = sp.vstack([sp.csr_matrix(result.x.reshape(1, -1)) for result in path], format="csr")
    return Fits(coefficients, np.array([np.atleast_1d(result.intercept) for result in path]))


def unproved(job: Job, path: Sequence[fpa.Result]) -> list[str]:
    """What keeps the path from being a proved fit at every level."""
    if len(path) != len(job.cs):
        return [f"{len(path)} fits for {len(job.cs)} levels"]
    missed = [k for k, fit in enumerate(path) if not (fit.converged and 0 <= fit.gap <= TOL * fit.objective)]
    return [f"{len(missed)} levels are not proved: level {k} is {path[k]!r}" for k in missed[:1]]
