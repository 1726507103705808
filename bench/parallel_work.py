"""Counted work on many threads and on several ranks, over that on one.

    python bench/parallel_work.py [PATTERN] --data DIR [--threads 8 32] [--ranks 2 8]

Each real case is solved by "auto" to a relative gap of 1e-6. The ranks get equal runs of its blocks, and
their work is added up. Counted work does not depend on the cores. Here a rank is a thread, since MPI's
processes spin when they outnumber the cores. With no PATTERN it rewrites the table in docs/mpi.md.
"""

from __future__ import annotations

import statistics
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import cases
import numpy as np
import store
from mpi4py import MPI
from publish import fill
from ranks import table

import fpa


class ThreadRank(MPI.Intracomm):
    """What fpa asks of a communicator."""

    number: int
    offers: list[Any]
    meeting: threading.Barrier

    def Get_rank(self) -> int:
        return self.number

    def Get_size(self) -> int:
        return len(self.offers)

    def allgather(self, sendobj: Any) -> list[Any]:
        self.offers[self.number] = sendobj
        self.meeting.wait()
        offers = list(self.offers)
        self.meeting.wait()
        return offers

    def Allreduce(self, sendbuf: Any, recvbuf: Any, op: Any = MPI.SUM) -> None:
        values = np.asarray(recvbuf)
        values[:] = (np.add if op == MPI.SUM else np.maximum).reduce(self.allgather(values.copy()))


def work_of(case: cases.Case, threads: int = 1, ranks: int = 1) -> float:
    """In passes over A."""
    blocks = np.arange(case.A.shape[1]) if case.groups is None else case.groups
    offers, meeting = [None] * ranks, threading.Barrier(ranks)

    def work_on(rank: int) -> float:
        comm = ThreadRank(MPI.COMM_SELF)
        comm.number, comm.offers, comm.meeting = rank, offers, meeting
        mine = np.flatnonzero(blocks * ranks // (blocks.max() + 1) == rank)
        A, groups = case.A[:, mine], None if case.groups is None else blocks[mine]
        result = fpa.LinearSolver(A, case.b, case.c, case.loss, groups, n_threads=threads, comm=comm).run()
        if not (result.converged and abs(result.objective / case.optimum - 1) <= 1e-6):
            raise SystemExit(
                f"{threads} threads on {ranks} ranks ended {result.status} at {result.objective}"
            )
        return float(result.history["work"][-1])

    with ThreadPoolExecutor(ranks) as pool:
        return float(sum(pool.map(work_on, range(ranks))) / case.A.size)


def main() -> None:
    parser = store.parser(__doc__)
    parser.add_argument("--threads", type=int, nargs="*", default=[32])
    parser.add_argument("--ranks", type=int, nargs="*", default=[8])
    args = parser.parse_args()
    names = [
        name for name in cases.names(args.data) if name not in cases.names() and args.pattern.search(name)
    ]
    if not names:
        parser.error("no real case matches; is --data given?")
    ways = {f"{count} threads": (count, 1) for count in args.threads}
    ways |= {f"{count} ranks": (1, count) for count in args.ranks}
    rows: list[list[object]] = []
    ratios = []
    for name in names:
        case = cases.load(name, args.data)
        passes = work_of(case)
        ratios.append([work_of(case, *way) / passes for way in ways.values()])
        rows.append([name, f"{passes:.0f}", *(f"{ratio:.2f}" for ratio in ratios[-1])])
    means = map(statistics.geometric_mean, zip(*ratios, strict=True))
    rows.append(["geometric mean", "", *(f"{mean:.2f}" for mean in means)])
    text = table(["case", "passes on one", *ways], rows)
    print(text)
    if not args.pattern.pattern:
        fill(store.ROOT / "docs/mpi.md", {"work": text})


if __name__ == "__main__":
    main()
