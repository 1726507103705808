"""Paths of the probit, negative binomial and quantile losses, against glmnet's family objects and conquer.

Jobs named check-* solve both sides tightly and compare coefficients. The others race at default tolerances.
With FPA_CPU_TIME=1 in the environment the clocks count CPU time, for a busy machine.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import store
import tables
from jobs import catalogue, ours, peers
from jobs.job import Job
from numpy.random import RandomState

import fpa

_PEERS = {"probit": "glmnet", "negative_binomial": "glmnet", "quantile": "conquer"}
_THETA, _Q = 2.0, 0.75
_SHAPES = {"tall": (20000, 60), "wide": (300, 3000)}
_REAL = {
    "probit": ("leukemia", "prostate", "splice"),
    "negative_binomial": ("swmotorcycle", "bemtpl97_freq"),
    "quantile": ("riboflavin", "california", "wheat"),
}
_SAME = 1e-4  # of the largest standardised coefficient


def _job(loss: str, A: Any, b: Any, offset: Any = None, levels: int = 100) -> Job:
    """On glmnet's levels. A quantile takes fpa's default width on both sides, which is not timed."""
    job = Job(A, b, loss, 1.0, np.empty(0), False, offset, _THETA if loss == "negative_binomial" else None)
    if loss == "quantile":
        job = replace(job, b=job.b / job.b.std())  # conquer's tolerance is absolute.
        chosen = fpa.LinearSolver(job.A, job.b, 1e100, fpa.Quantile(_Q), fit_intercept=True).run().loss
        assert isinstance(chosen, fpa.Quantile)
        job = replace(job, parameter=(_Q, chosen.width))
    m, n = job.A.shape
    return replace(job, lambdas=ours.solver(job).c_max / m * np.geomspace(1, 1e-2 if n > m else 1e-4, levels))


def _generated(loss: str, m: int, n: int, levels: int = 100) -> Job:
    rng = RandomState(0)
    A = catalogue.factor_model(rng, m, n, 1)
    u = A[:, :10] @ (rng.standard_normal(10) / A[:, :10].std(axis=0))
    u = (u - u.mean()) / u.std()
    b = {
        "probit": u + rng.standard_normal(m) > 0,
        "negative_binomial": rng.poisson(rng.gamma(_THETA, np.exp(u / 2) / _THETA)),
        "quantile": u + rng.standard_t(3, m) / 2,
    }[loss]
    return _job(loss, A, b.astype(np.float64), levels=levels)


def _real(loss: str, folder: Path, name: str) -> Job:
    A, arrays = catalogue.read_data(folder, name)
    b = (arrays["y"] > 0 if loss == "probit" else arrays["y"]).astype(np.float64)
    return _job(loss, A, b, np.log(arrays["exposure"]) if "exposure" in arrays else None)


def _jobs(data: Path | None) -> dict[str, Callable[[], Job]]:
    jobs: dict[str, Callable[[], Job]] = {}
    for loss in _PEERS:
        jobs[f"check-{loss}"] = partial(_generated, loss, 300, 25, 20)
        jobs |= {f"{loss}-gen-{name}": partial(_generated, loss, *shape) for name, shape in _SHAPES.items()}
        jobs |= {f"{loss}-{name}": partial(_real, loss, data, name) for name in _REAL[loss]} if data else {}
    return jobs


def _coefficient_difference(job: Job, cache: Path) -> float:
    tight = "1e-10" if job.loss == "quantile" else "1e-15"
    theirs = peers.run(_PEERS[job.loss], job, cache, peers.CAP, tight).fits
    if theirs is None:
        raise SystemExit(f"{_PEERS[job.loss]} did not finish")
    own, other = (
        fits.coefficients.toarray() * job.deviations()
        for fits in (ours.fits_of(ours.run(job, tol=1e-12)), theirs)
    )
    return float(abs(own[: len(other)] - other).max() / abs(own).max())


def _race(job: Job, cache: Path, limit: float) -> dict[str, Any]:
    seconds, path = ours.timed(partial(ours.run, job))
    if faults := ours.unproved(job, path):
        raise SystemExit(faults[0])
    peer = peers.run(_PEERS[job.loss], job, cache, limit, one_thread=job.loss == "quantile")
    if job.loss == "quantile":  # The threads of its BLAS can slow conquer thirtyfold, or help it.
        threaded = peers.run("conquer", job, cache, min(peer.seconds, limit))
        peer = threaded if threaded.fits is not None and threaded.seconds < peer.seconds else peer
    row = {
        "shape": job.A.shape,
        "seconds": seconds,
        "peer": _PEERS[job.loss],
        "status": peer.status,
        "theirs": peer.seconds,
    }
    if peer.fits is None:
        return row
    theirs = job.objectives(peer.fits)
    own = job.objectives(ours.fits_of(path))[: len(theirs)]
    return row | {"levels": len(theirs), "excess": float((theirs / own - 1).max())}


def _line(name: str, row: dict[str, Any]) -> list[str]:
    over = "over " * (row["status"] == "cut")
    peer = row["peer"] + (f", {row['levels']} levels" if row.get("levels", 100) < 100 else "")
    own = [name, "{} x {}".format(*row["shape"]), tables.duration(row["seconds"]), peer]
    if row["status"] == "failed":
        return [*own, "failed", "", ""]
    ratio = f"{over}{tables.number(row['theirs'] / row['seconds'])}x"
    return [
        *own,
        over + tables.duration(row["theirs"]),
        ratio,
        f"{row['excess']:.0e}" if "excess" in row else "",
    ]


def main() -> None:
    parser = store.parser(__doc__)
    parser.add_argument("--limit", type=float, default=60, help="seconds, after which a peer is cut off")
    arguments = parser.parse_args()
    file = arguments.cache / "losses.json"
    rows = store.read(file)
    for name, make in _jobs(arguments.data).items():
        if not arguments.pattern.search(name):
            continue
        if name.startswith("check"):
            difference = _coefficient_difference(make(), arguments.cache)
            print(f"{name}: the coefficients differ by {difference:.1e} of the largest", flush=True)
            if not difference <= _SAME:
                raise SystemExit(f"that is over {_SAME}")
        else:
            rows[name] = _race(make(), arguments.cache, arguments.limit)
            store.write(file, rows)
            print(*_line(name, rows[name]), sep=" | ", flush=True)
    header = ("job", "shape", "fpa", "peer", "its time", "speed-up", "its excess")
    table = tables.markdown(header, (_line(name, row) for name, row in rows.items()))
    store.save_block(arguments.cache, "loss-table", f"On {store.machine()}.\n\n{table}")


if __name__ == "__main__":
    main()
