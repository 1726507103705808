"""Race whole studies against glmnet in a loop, or stabs, and print the tables.

python -m studies.race --data DIR             everything, in under five minutes
python -m studies.race --data DIR relax       the rows whose names match

The peer runs a random share of its fits on one core. Its time is scaled to all of them, and divided by the
number of cores, as if they shared the work perfectly.
"""

from __future__ import annotations

import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import store
from jobs import catalogue, ours, peers
from jobs.job import Job

import fpa

_JOBS = {
    "riboflavin": "cv-riboflavin",
    "chop": "glm-path-cox-chop",
    "ames": "cv-ames",
    "a9a": "cv-logistic-a9a",
}
_RATIOS = np.arange(1, 6) / 5
_OUTER_FOLDS = 5
_HALVES = 100
_PEER_SECONDS = 4


def _ratios(job: Job) -> Any:
    return ours.solver(job).cross_validate(job.cs / _RATIOS[:, None], job.folds, l1_ratios=_RATIOS)


def _relax(job: Job, relax: bool = True) -> Any:
    return ours.solver(job).cross_validate(job.cs, job.folds, relax=relax)


def _nested(job: Job) -> Any:
    outer, found = np.arange(len(job.b)) // 10 % _OUTER_FOLDS, []
    for fold in range(_OUTER_FOLDS):
        training = outer != fold
        solver = ours.solver(job, sample_weight=training)
        cv = solver.cross_validate(job.cs * training.mean(), job.folds)
        found.append(cv.path[cv.best].predict(job.A[~training], "score"))
    return found


_STUDIES: dict[str, Callable[[Job], Any]] = {
    "ratios": _ratios,
    "relax": _relax,
    "nested": _nested,
    "stability": lambda job: ours.solver(job)._stability(_HALVES),
    "intervals": lambda job: ours.solver(job)._intervals(),
}


def _load(name: str, data: Path) -> Job:
    job = catalogue.load(_JOBS[name], data)
    return replace(job, l1_ratio=1.0, lambdas=job.lambdas * job.l1_ratio, cross_validated=True)


def _peer(job: Job, study: str, cache: Path) -> tuple[float, float]:
    """The seconds, and the share of the work that was run. stabs selects as many features as we may."""
    size = min(int(np.sqrt(0.8 * job.A.shape[1])), len(job.b) // 4)
    with tempfile.TemporaryDirectory() as folder:
        job.save(Path(folder))
        script = Path(__file__).with_name("peer.R")
        command: list[Any] = [peers.rscript(cache), script, folder, study, str(_PEER_SECONDS), str(size)]
        said = subprocess.run(command, cwd=script.parents[1], stdout=subprocess.PIPE, text=True, check=True)
    seconds, share = map(float, said.stdout.split())
    return seconds / store.cores(), share


def _covariate(loss: str, rows: int) -> str:
    rng, levels, fit = np.random.default_rng(0), rows // 10, fpa.fit  # Its import is not timed.
    store_of = rng.integers(levels, size=rows)
    effects = rng.standard_normal(levels)[store_of]
    table: dict[str, Any] = {f"x{j}": rng.standard_normal(rows) + effects / 2 for j in range(20)}
    u = table["x0"] - table["x1"] / 2 + effects
    table["y"] = u + rng.standard_normal(rows) if loss == "squared" else rng.poisson(np.exp(u / 2 - 1))
    table["store"] = store_of

    def timed(**keywords: Any) -> tuple[float, dict[str, Any]]:
        start = time.perf_counter()
        record = fit(table, "y", loss, **keywords)._saved.fit
        return time.perf_counter() - start, record

    without, _ = timed(ignore="store")
    seconds, record = timed(covariates="store", categorical="store")
    proved = record["converged"] and record["gap"] is not None
    return (
        f"The {loss} loss on {rows:,} rows with a covariate of {levels:,} levels: {seconds:.3g} s, "
        f"{'proved' if proved else 'NOT proved'}, and {seconds / without:.1f} times the time without it."
    )


def main() -> None:
    parser = store.parser(__doc__)
    parser.add_argument("--alone", action="store_true", help="time fpa only")
    args = parser.parse_args()
    rows = [
        (study, name) for study in _STUDIES for name in _JOBS if study != "intervals" or name == "riboflavin"
    ]
    lines, leads = [], []

    def say(line: str) -> None:
        lines.append(line)
        print(line, flush=True)

    say("| study | data | fpa, s | peer, s | share that it ran | lead | over plain cross-validation |")
    say("| --- " * 7 + "|")
    for study, name in (row for row in rows if args.data and args.pattern.search(" ".join(row))):
        job = _load(name, args.data)
        seconds = ours.timed(partial(_STUDIES[study], job))[0]
        over = f"{seconds / ours.timed(partial(_relax, job, False))[0]:.2f}x" if study == "relax" else ""
        theirs, share = (np.nan, 0) if args.alone else _peer(job, study, args.cache)
        leads += [theirs / seconds] * (study != "intervals" and not args.alone)
        figures = f"{seconds:.3g} | {theirs:.3g} | {share:.1%} | {theirs / seconds:.1f}x"
        say(f"| {study} | {name} | {figures} | {over} |")
    if leads:
        told = f"{geometric_mean(leads):.1f}x in geometric mean, and at least {min(leads):.1f}x"
        say(f"\nWithout the intervals, the lead is {told}.")
    if args.pattern.search("covariate"):
        for loss, count in (("squared", 1_000_000), ("poisson", 100_000)):
            say(f"\n{_covariate(loss, count)}")
    if args.data and not args.pattern.pattern and not args.alone:
        store.save_block(args.cache, "studies", "\n".join([*lines, "", f"On {store.machine()}."]))


if __name__ == "__main__":
    main()
