"""Race fpa against its peers on whole jobs, and print the table. docs/benchmarks.md gives the rule.

python bench/job_race.py --data DIR                  every job
python bench/job_race.py --data DIR '^glm-'          the jobs whose names match
python bench/job_race.py --data DIR --alone wheat    fpa alone, beside the peers' times of the last race

It exits with 1 if one of our fits is not proved, or if a peer's objective is below the bound that we proved.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import store
import tables
from jobs import catalogue, ours, peers
from jobs.job import Job

import fpa

_CUT_OFF = 1.2  # times the best peer so far
_WARM_UP = 0.3  # Seconds more, since a short call's first run is its slowest.
_ROUNDING = 1e-9  # of an objective computed in NumPy from coefficients in the data's units


def race_peers(job: Job, path: Sequence[fpa.Result], libraries: list[str], cache: Path) -> dict[str, Any]:
    """Each peer's outcome, and the faults that NumPy and the peers' fits show in ours."""
    mine = job.objectives(ours.fits_of(path))
    gaps = np.array([fit.gap for fit in path]) + _ROUNDING * mine
    faults, outcomes, best = [], {}, math.inf
    if not np.allclose([fit.objective for fit in path], mine, rtol=100 * _ROUNDING, atol=0):
        faults.append("our objective is not NumPy's")
    for library in libraries:
        outcome = peers.run(library, job, cache, min(_CUT_OFF * best + _WARM_UP, peers.CAP))
        outcomes[library] = {"status": outcome.status, "seconds": outcome.seconds}
        if outcome.fits is None:
            continue
        best = min(best, outcome.seconds)
        theirs = np.nan_to_num(job.objectives(outcome.fits), nan=np.inf)
        levels = len(theirs)
        outcomes[library] |= {"levels": levels, "excess": float(np.max(theirs / mine[:levels]) - 1)}
        for level in np.flatnonzero(theirs < (mine - gaps)[:levels])[:1]:
            faults.append(f"at level {level} {library} has {theirs[level]!r}, and we {mine[level]!r}")
    return {"peers": outcomes, "faults": faults}


def alone(name: str, job: Job, raced: dict[str, Any] | None, options: dict[str, Any]) -> dict[str, Any]:
    seconds, path = ours.timed(lambda: ours.run(job, **options))
    row = {"seconds": seconds, "peers": raced["peers"] if raced else {}, "faults": ours.unproved(job, path)}
    work = path[-1].history["work"][-1] / job.A.size
    figures = f"{sum(fit.n_iter for fit in path)} iterations, {work:.0f} passes"
    print(f"{tables.job_line(name, row)} ({figures}, {np.count_nonzero(path[-1].x)} nonzeros)", flush=True)
    return row


def main() -> int:
    parser = store.parser(__doc__)
    parser.add_argument("--alone", action="store_true", help="run only fpa, and save nothing")
    parser.add_argument("--resume", action="store_true", help="keep the jobs that an earlier run finished")
    parser.add_argument("--only", nargs="+", choices=peers.LIBRARIES, help="leave out the other peers")
    parser.add_argument("--threads", type=int, help="fpa's, with --alone")
    arguments = parser.parse_args()
    every = catalogue.names(arguments.data)
    names = list(filter(arguments.pattern.search, every))
    if not names:
        parser.error(f"no job matches; there are {', '.join(every)}")
    file = arguments.cache / "jobs.json"
    rows = store.read(file)
    for name in names:
        if arguments.resume and name in rows:
            continue
        job = catalogue.load(name, arguments.data)
        if arguments.alone:
            rows[name] = alone(name, job, rows.get(name), {"n_threads": arguments.threads})
            continue
        libraries = [peer for peer in peers.able_to_run(job) if peer in (arguments.only or peers.LIBRARIES)]
        last_best = tables.Duel.of_job(rows[name]).peer if name in rows else None
        libraries.sort(key=lambda library: library != last_best)
        seconds, path = ours.timed(partial(ours.run, job))
        row = {"machine": store.machine(), "shape": job.A.shape, "seconds": seconds}
        rows[name] = row | race_peers(job, path, libraries, arguments.cache)
        rows[name]["faults"] += ours.unproved(job, path)
        store.write(file, {known: rows[known] for known in every if known in rows} | rows)
        print(tables.job_line(name, rows[name]), file=sys.stderr, flush=True)
    done = {name: rows[name] for name in names}
    if arguments.alone:
        print(f"geometric mean: {tables.duration(geometric_mean(row['seconds'] for row in done.values()))}")
    else:
        print(tables.job_table(done))
    print(tables.job_summary(done))
    return int(any(row["faults"] for row in done.values()))


if __name__ == "__main__":
    sys.exit(main())
