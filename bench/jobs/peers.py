"""Sets up the peers, and runs one on a saved job in a process that can be cut off.

The process prints `start` before each timed call and `seconds T` after it, and may print `path` for each path
of a cross-validation. It leaves two files of doubles: `coefficients` (the levels, then the places, then the
values of the nonzero ones) and `intercepts` (output after output).
"""

from __future__ import annotations

import math
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import store

from jobs.job import FOLDS, Fits, Job

LIBRARIES = ("glmnet", "adelie", "scikit-learn")
CAP = 300.0  # seconds
_R_PACKAGES = ("r-glmnet=5.0", "r-survival", "r-doparallel", "r-mass", "r-conquer", "r-stabs")
_HERE = Path(__file__).resolve().parent


class Outcome(NamedTuple):
    status: str  # "finished", "cut" or "failed"
    seconds: float
    fits: Fits | None = None


def able_to_run(job: Job) -> list[str]:
    """The libraries with the job's model, the likely best first. adelie's multinomial is only grouped."""
    if job.loss == "cox":
        return ["adelie", "glmnet"]
    lacking = {"poisson": ["scikit-learn"], "gamma": ["adelie", "scikit-learn"], "multinomial": ["adelie"]}
    return [library for library in LIBRARIES if library not in lacking.get(job.loss, [])]


def rscript(cache: Path) -> Path:
    """From the environment that FPA_R_ENV names, or else from one in the cache, which is made if need be."""
    folder = Path(os.environ.get("FPA_R_ENV", cache / "r")).resolve()
    if not (folder / "bin" / "Rscript").exists():
        if "FPA_R_ENV" in os.environ:
            raise SystemExit(f"FPA_R_ENV is {folder}, which has no bin/Rscript")
        if not shutil.which("micromamba"):
            raise SystemExit("install micromamba, or set FPA_R_ENV to an environment with R's glmnet 5.0")
        print(f"Installing R's glmnet in {folder}", file=sys.stderr)
        create = ["micromamba", "create", "-q", "-y", "-p", str(folder), "-c", "conda-forge", *_R_PACKAGES]
        subprocess.run(create, check=True)
    return folder / "bin" / "Rscript"


def run(
    library: str, job: Job, cache: Path, limit: float = CAP, *extra: str, one_thread: bool = False
) -> Outcome:
    """`extra` goes to the peer's script. `one_thread` is for its BLAS and OpenMP."""
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1") if one_thread else {}
    with tempfile.TemporaryDirectory() as folder:
        job.save(Path(folder))
        return _run_saved(library, job, Path(folder), cache, limit, os.environ | limits, *extra)


def _run_saved(
    library: str, job: Job, folder: Path, cache: Path, limit: float, env: dict[str, str], *extra: str
) -> Outcome:
    command: list[Any]
    if library in ("glmnet", "conquer"):
        command = [rscript(cache), _HERE / f"{library}.R"]
    else:
        command = [store.peers_python(cache), "-m", "jobs.python_peers", library]
    # The paths take several rounds. A peer whose first round takes twice its share cannot win.
    rounds = math.ceil((FOLDS + 1) / store.cores()) if job.cross_validated and library != "glmnet" else 1
    command += [folder, str(store.cores()), *extra]
    with subprocess.Popen(
        command, cwd=_HERE.parent, env=env, stdout=subprocess.PIPE, bufsize=0, start_new_session=True
    ) as process:
        try:
            times = _follow(process.stdout, limit, 2 * limit / rounds + 1)
            if times is None:
                return Outcome("cut", limit)
            if process.wait() != 0:
                return Outcome("failed", math.inf)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # With the pool that it started.
    return Outcome("finished", median(times), _read_fits(job, folder))


def _follow(output: Any, limit: float, first_path: float) -> list[float] | None:
    """The times that the process reports, or None once its first call is late."""
    times: list[float] = []
    started = deadline = math.inf
    while True:
        wait = None if times or deadline == math.inf else max(deadline - time.monotonic(), 0)
        if not select.select([output], [], [], wait)[0]:
            return None
        line = output.readline().decode()
        if not line:
            return times
        if line.startswith("start"):
            started = time.monotonic()
            deadline = started + min(limit, first_path)
        elif line.startswith("path"):
            deadline = started + limit
        elif line.startswith("seconds"):
            times.append(float(line.split()[1]))


def _read_fits(job: Job, folder: Path) -> Fits:
    outputs = 1 if job.loss == "cox" else job.family.on(job.b, np.ones(len(job.b))).outputs
    intercepts = np.fromfile(folder / "intercepts").reshape(outputs, -1).T
    levels, places, values = np.fromfile(folder / "coefficients").reshape(3, -1)
    shape = len(intercepts), job.A.shape[1] * outputs
    return Fits(sp.csr_matrix((values, (levels.astype(int), places.astype(int))), shape=shape), intercepts)
