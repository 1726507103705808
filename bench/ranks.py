"""Two ranks against two threads, and the cost model of docs/mpi.md against what is measured.

    python bench/ranks.py    # about a minute; rewrites the tables in docs/mpi.md

The problem is the paper's 2000 x 10000 instance with 10% nonzeros, solved to a relative gap of 1e-6, and a
path on the simulated genotypes of genotypes.py.
"""

from __future__ import annotations

import argparse
import itertools
import json
import math
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import genotypes
import numpy as np
import store
from publish import fill

import fpa
import fpa_ext
from fpa.datasets import nesterov_lasso

Launch = dict[str, Any]  # what a worker prints

ROWS, COLUMNS, DENSITY = 2000, 10_000, 0.10
REPEATS = {"paper": 1, "auto": 7}
PEOPLE, VARIANTS, SELECTED = 20_000, 40_000, 400
BIOBANK_PEOPLE, BIOBANK_VARIANTS, BIOBANK_RANKS = 500_000, 800_000, 32
# Assumed for the predictions, not measured: a cluster network's seconds per message and per byte.
NETWORK_LATENCY, NETWORK_SECONDS_PER_BYTE = 2e-6, 1 / 10e9


def worker(threads: int, cache: Path) -> None:
    """Runs under mpiexec. Rank 0 prints the figures."""
    from mpi4py import MPI

    class Counting(MPI.Intracomm):
        reductions = 0
        sent = 0

        def Allreduce(self, sendbuf: Any, recvbuf: Any, op: Any = MPI.SUM) -> None:
            self.reductions += 1
            self.sent += memoryview(recvbuf).nbytes
            super().Allreduce(sendbuf, recvbuf, op)

    world = MPI.COMM_WORLD
    instance = nesterov_lasso(ROWS, COLUMNS, density=DENSITY, comm=world)

    def timed(call: Callable[[], object], repeats: int) -> float:
        def once() -> float:
            world.Barrier()
            began = time.perf_counter()
            call()
            return world.allreduce(time.perf_counter() - began, MPI.MAX)

        return median(once() for _ in range(repeats))

    def reduction(count: int) -> float:
        values = np.zeros(count)
        return timed(lambda: world.Allreduce(MPI.IN_PLACE, values), 200)

    def figures_of(call: Callable[..., list[fpa.Result]], repeats: int) -> dict[str, float]:
        counting = Counting(world)
        results: list[fpa.Result] = []

        def solve() -> None:
            counting.reductions = counting.sent = 0
            results[:] = call(n_threads=threads, comm=counting)

        seconds = timed(solve, repeats)
        if not all(result.converged for result in results):
            raise SystemExit(f"a solve ended with status {[result.status for result in results]}")
        return {
            "seconds": seconds,
            "iterations": sum(result.n_iter for result in results),
            "work": world.allreduce(results[-1].history["work"][-1]),
            "reductions": counting.reductions,
            "bytes": counting.sent,
        }

    def lasso(**options: Any) -> list[fpa.Result]:
        return [fpa.LassoSolver(instance.A, instance.b, instance.c, **options).run()]

    study = genotypes.make_study(cache, PEOPLE, VARIANTS, SELECTED, 0)
    G = study.A[:, VARIANTS * world.rank // world.size : VARIANTS * (world.rank + 1) // world.size]

    def path(**options: Any) -> list[fpa.Result]:
        return fpa.LinearSolver(G, study.b, fit_intercept=True, standardize=True, **options).path(study.cs)

    world.Barrier()
    figures = {
        "calls_per_second": PEOPLE
        * G.shape[1]
        / median(fpa_ext._time_transpose_times(G, study.b, threads, 5)[1]),
        "bandwidth": instance.A.nbytes / timed(lambda: instance.A.T @ instance.b, 15),
        "latency": reduction(1),
        "seconds_per_byte": max(0.0, reduction(ROWS) - reduction(1)) / (8 * ROWS),
        "path": figures_of(path, 1),
        **{method: figures_of(partial(lasso, method=method), count) for method, count in REPEATS.items()},
    }
    if world.rank == 0:
        print(json.dumps(figures))


def launch(ranks: int, threads: int, cache: Path) -> Launch:
    mpiexec = shutil.which(
        "mpiexec", path=os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
    )
    if mpiexec is None:
        raise SystemExit('mpiexec is missing: pip install ".[mpi]"')
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "mpi4py", __file__, "--worker", str(threads)]
    command += ["--cache", str(cache)]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": str(threads)}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def model(run: dict[str, float], machine: Launch, ranks: int, growth: float = 1) -> tuple[float, float]:
    """Seconds per iteration in reading A and in reductions, with `growth` times the measured columns."""
    reading = 8 * growth * run["work"] / ranks / machine["bandwidth"]
    exchange = run["reductions"] * machine["latency"] + run["bytes"] * machine["seconds_per_byte"]
    return reading / run["iterations"], math.ceil(math.log2(ranks)) * exchange / run["iterations"]


def table(header: list[str], rows: list[list[object]]) -> str:
    lines = [header, ["---"] * len(header), *([str(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def times(serial: Launch, threaded: Launch, split: Launch) -> str:
    rows: list[list[object]] = []
    for method in REPEATS:
        seconds = [launched[method]["seconds"] for launched in (serial, threaded, split)]
        ratio = seconds[2] / seconds[1]
        rows.append([f'`"{method}"`', *(f"{t:.3g} s" for t in seconds), f"{ratio:.2f}"])
    return table(
        ["method", "1 rank, 1 thread", "1 rank, 2 threads", "2 ranks, 1 thread each", "ranks / threads"], rows
    )


def traffic(split: Launch) -> str:
    rows: list[list[object]] = []
    for method in REPEATS:
        run = split[method]
        passes = round(run["work"] / (ROWS * COLUMNS))
        rows.append(
            [f'`"{method}"`', run["iterations"], passes, run["reductions"], f"{run['bytes'] / 1e6:.1f} MB"]
        )
    return table(
        ["a solve on 2 ranks", "iterations", "work, in passes over `A`", "reductions", "reduced"], rows
    )


def checked(serial: Launch, split: Launch) -> str:
    rows: list[list[object]] = []
    for ranks, machine in ((1, serial), (2, split)):
        run = machine["paper"]
        figures = *model(run, machine, ranks), run["seconds"] / run["iterations"]
        rows.append(
            [ranks, f"{machine['bandwidth'] / 1e9:.1f} GB/s", *(f"{1e3 * t:.2f} ms" for t in figures)]
        )
    return table(["ranks", "B", "model: reading `A`", "model: reductions", "measured iteration"], rows)


def predicted(split: Launch) -> str:
    cluster = {**split, "latency": NETWORK_LATENCY, "seconds_per_byte": NETWORK_SECONDS_PER_BYTE}
    rows: list[list[object]] = []
    for growth, ranks in itertools.product((1, 100), (32, 1024)):
        reading, exchange = model(split["paper"], cluster, ranks, growth)
        speed_up = round(ranks * reading / (reading + exchange))
        rows.append(
            [
                f"{ROWS} × {COLUMNS * growth}",
                ranks,
                *(f"{1e3 * t:.3g} ms" for t in (reading, exchange)),
                speed_up,
            ]
        )
    return table(["`A`", "ranks", "reading `A`", "reductions", "predicted speed-up over one rank"], rows)


def path_times(serial: Launch, split: Launch) -> str:
    """A larger study is taken to need as many passes and reductions, on vectors as long as its people."""
    cluster = {**split, "latency": NETWORK_LATENCY, "seconds_per_byte": NETWORK_SECONDS_PER_BYTE}
    rows: list[list[object]] = []
    for machine, people, variants, ranks in (
        (serial, PEOPLE, VARIANTS, 1),
        (split, PEOPLE, VARIANTS, 2),
        (cluster, BIOBANK_PEOPLE, BIOBANK_VARIANTS, BIOBANK_RANKS),
    ):
        run = machine["path"]
        passes, sent = run["work"] / (PEOPLE * VARIANTS), run["bytes"] * people / PEOPLE
        working = passes * people * variants / (ranks * machine["calls_per_second"])
        each_round = run["reductions"] * machine["latency"] + sent * machine["seconds_per_byte"]
        model_cells = (f"{seconds:.3g} s" for seconds in (working, math.ceil(math.log2(ranks)) * each_round))
        measured = "**a prediction**" if machine is cluster else f"{run['seconds']:.3g} s"
        counts = f"{passes:.0f}", run["reductions"], f"{sent / 1e9:.2f} GB"
        rows.append([f"{people:,} × {variants:,}", ranks, *counts, *model_cells, measured])
    return table(
        ["people × variants", "ranks", "W", "k", "v", "model: work", "model: reductions", "measured"], rows
    )


def report(cache: Path) -> None:
    genotypes.make_study(cache, PEOPLE, VARIANTS, SELECTED, 0)
    serial, threaded, split = launch(1, 1, cache), launch(1, 2, cache), launch(2, 1, cache)
    blocks = {
        "times": times(serial, threaded, split),
        "traffic": traffic(split),
        "checked": checked(serial, split),
        "predicted": predicted(split),
        "path": path_times(serial, split),
    }
    print(*blocks.values(), sep="\n\n")
    fill(Path(__file__).resolve().parents[1] / "docs/mpi.md", blocks)


def main() -> None:
    parser = store.parser(__doc__, with_cases=False)
    parser.add_argument("--worker", type=int, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.worker:
        worker(args.worker, args.cache)
    else:
        report(args.cache)


if __name__ == "__main__":
    main()
