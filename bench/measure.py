"""Measure fpa against NumPy, SciPy and itself.

python bench/measure.py --data DIR          everything
python bench/measure.py --data DIR mice     only the cases, and the parts, whose names match

The parts are products, iteration, memory, mapped, scaling, sharing, after-numpy and import.
Memory is read from Linux's /proc.
"""

from __future__ import annotations

import math
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import cases
import numpy as np
import peak_memory
import rule
import scipy.sparse as sp
import store
import tables
from entrants import fpa_solver
from tables import Figure, duration
from worker import BLAS_SETTLES, seconds_of

import fpa
import fpa_ext
from fpa.datasets import nesterov_lasso

_PRODUCT_REPEATS = 31
_FEWEST_TURNS, _TURN_SECONDS = 5, 2.0
_SMALL_SOLVE = 0.05  # Seconds on one thread.
_NOISE = 0.05  # Two medians of one and the same call differ by about this much.


def timed(call: Callable[[], Any]) -> float:
    time.sleep(BLAS_SETTLES)
    return rule.median_time(lambda: seconds_of(call), seconds_of(call), budget=0.1)


def in_turns(calls: Mapping[str, Callable[[], Any]]) -> dict[str, float]:
    """The median seconds of each call. They take turns, so that a slow spell of the machine hits all."""
    time.sleep(BLAS_SETTLES)
    times: dict[str, list[float]] = {name: [] for name in calls}
    end, turns = time.perf_counter() + _TURN_SECONDS, 0
    while (turns := turns + 1) <= _FEWEST_TURNS or time.perf_counter() < end:
        for name, call in calls.items():
            times[name].append(seconds_of(call))
    return {name: median(seconds) for name, seconds in times.items()}


def numpy_pass(A: Any, r: Any) -> float:
    return timed(lambda: A.T @ r)


def products() -> list[Figure]:
    def compare(call: Callable[[], Any], hook: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
        """The seconds of their call and of our product, which take turns."""
        theirs, ours = [], []
        for _ in range(_FEWEST_TURNS):
            theirs.append(timed(call))
            time.sleep(BLAS_SETTLES)
            ours.append(median(hook(*arguments, repeats=_PRODUCT_REPEATS)[1]))
        return median(theirs), float(median(ours))

    case = cases.load("paper-5")
    figures = []
    for order, A in (("Fortran", case.A), ("C", np.ascontiguousarray(case.A))):
        theirs, mine = compare(partial(np.matmul, A.T, case.b), fpa_ext._time_transpose_times, A, case.b)
        what = f"Dense `Aᵀr`, {order} order: our {duration(mine)} over NumPy's {duration(theirs)}"
        figures.append(Figure(what, mine / theirs))

    rng = np.random.default_rng(0)
    columns, d = np.sort(rng.choice(case.A.shape[1], 2000, replace=False)), rng.standard_normal(2000)
    packed = np.asfortranarray(case.A[:, columns])
    theirs, mine = compare(lambda: packed @ d, fpa_ext._time_add_times, case.A, columns, d)
    what = f"Dense `A_S d`, 2000 columns: our {duration(mine)} over NumPy's {duration(theirs)} on a copy"
    figures.append(Figure(what, mine / theirs))

    A, r = sp.random(20000, 50000, 0.002, "csc", random_state=rng), rng.standard_normal(20000)
    theirs, mine = compare(lambda: A.T @ r, fpa_ext._time_transpose_times, A, r)
    what = f"CSC `Aᵀr`, 2M entries: SciPy's {duration(theirs)} over our {duration(mine)}"
    return [*figures, Figure(what, theirs / mine)]


def iteration() -> list[Figure]:
    case = cases.load("paper-5")
    one_pass = numpy_pass(case.A, case.b)
    time.sleep(BLAS_SETTLES)
    runs = [fpa_solver(case, method="paper").run(callback=lambda p: p.iteration >= 80) for _ in range(3)]
    mean = median(float(np.diff(run.history["time"]).mean()) for run in runs)
    return [Figure('One iteration of `"paper"` on paper-5, over NumPy\'s `A.T @ r`', mean / one_pass)]


def new_processes(count: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def _cost_here(m: int, n: int, density: float, with_time: bool) -> tuple[float, float]:
    instance = nesterov_lasso(m, n, density=density)
    before = peak_memory.reset()

    def solve() -> None:
        fpa.LassoSolver(instance.A, instance.b, instance.c).run()

    solve()
    return peak_memory.peak() - before, timed(solve) if with_time else math.nan


def cost(m: int, n: int, density: float, with_time: bool = False) -> tuple[float, float]:
    """The default call's peak bytes beyond its inputs, and its seconds, in a new process."""
    with new_processes(1) as pool:
        return pool.submit(_cost_here, m, n, density, with_time).result()


def memory() -> list[Figure]:
    m, n = cases.PAPER_SHAPE
    return [
        Figure(
            f"Memory beyond the inputs on {name}, over the size of `A`",
            cost(m, n, density)[0] / (8 * m * n),
        )
        for name, density in cases.PAPER.items()
    ]


def _mapped_cost_here(file: Path, b: Any, c: float) -> float:
    A = np.load(file, mmap_mode="r")
    A.sum()  # The file's pages are now resident. They are the system's to drop, and not ours.
    before = peak_memory.reset()
    fpa.LassoSolver(A, b, c).run()
    return float((peak_memory.peak() - before) / A.nbytes)


def mapped() -> list[Figure]:
    instance = nesterov_lasso(2000, 50000, density=0.004)
    with tempfile.TemporaryDirectory() as folder, new_processes(1) as pool:
        np.save(file := Path(folder, "A.npy"), instance.A)
        share = pool.submit(_mapped_cost_here, file, instance.b, instance.c).result()
    return [Figure("Memory of our own on a memory-mapped 2000 x 50000 `A`, over its size", share)]


def _mean_seconds_here(start: float) -> float:
    instance = nesterov_lasso(1000, 4000, density=0.1)
    solver = fpa.LassoSolver(instance.A, instance.b, instance.c)
    time.sleep(max(start - time.time(), 0))
    times: list[float] = []
    while len(times) < 3 or time.time() < start + 3:
        times.append(seconds_of(solver.run))
    return float(np.mean(times))


def sharing() -> list[Figure]:
    def mean_seconds(count: int) -> float:
        with new_processes(count) as pool:
            return max(pool.map(_mean_seconds_here, [time.time() + 3] * count))

    what = "Two processes at once, each on all cores: the slower one's time over that of one alone"
    return [Figure(what, mean_seconds(2) / mean_seconds(1))]


def after_numpy() -> list[Figure]:
    """BLAS's threads still spin while each solve runs."""
    instance, square = nesterov_lasso(100, 5000, density=0.004), np.ones((1000, 1000))
    times: dict[int | None, list[float]] = {None: [], 1: []}
    for _ in range(_PRODUCT_REPEATS):
        for threads, seconds in times.items():
            solver = fpa.LassoSolver(instance.A, instance.b, instance.c, n_threads=threads)
            np.matmul(square, square[0])
            seconds.append(seconds_of(solver.run))
    what = f"A solve of {duration(median(times[1]))} just after a NumPy product: all threads' time over one's"
    return [Figure(what, median(times[None]) / median(times[1]))]


def scaling() -> list[Figure]:
    m, n, support = 2000, 5000, 200  # 80 MB: beyond the caches.
    base = cost(m, n, support / n, with_time=True)
    figures = []
    for side, (rows, columns) in (("columns", (m, 10 * n)), ("rows", (10 * m, n))):
        larger = cost(rows, columns, support / columns, with_time=True)
        for what, after, before in zip(("memory", "time"), larger, base, strict=True):
            figures.append(Figure(f"Ten times the {side} of {m} x {n}: {what}", after / before))
    return figures


def import_time() -> list[Figure]:
    script = "import time, numpy, scipy; t = time.perf_counter(); import fpa; print(time.perf_counter() - t)"
    seconds = median(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(5))
    return [Figure("`import fpa`, after NumPy and SciPy", 1000 * seconds, " ms")]


def measure_case(case: cases.Case, bytes_per_second: float) -> dict[str, Any]:
    results = []

    def trial(_solver: str, tol: float, _limit: float) -> rule.Trial:
        results.append(fpa_solver(case, tol=tol, time_limit=rule.CAP).run())
        return rule.Trial(
            results[-1].elapsed if results[-1].status != "time_limit" else math.inf, case.error(results[-1].x)
        )

    def call(problem: cases.Case = case, **options: Any) -> Callable[[], Any]:
        return lambda: fpa_solver(problem, **options).run()

    outcome = rule.scan(trial, "fpa", rule.Memory())
    if outcome.status != "reached":
        raise RuntimeError(f"fpa does not reach the optimum within {rule.CAP:g} s")
    tol, result, A = 10.0**-outcome.digits, results[-1], case.A
    size = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes if sp.issparse(A) else A.nbytes
    calls = {
        "race": call(tol=tol),
        "one_thread": call(tol=tol, n_threads=1),
        "default": call(),
        "intercept": call(fit_intercept=True),
    }
    if not sp.issparse(A):
        calls["c_order"] = call(replace(case, A=np.ascontiguousarray(A)))
    return {
        "shape": A.shape,
        "entries": A.size,
        "floor": size / bytes_per_second,
        "iterations": result.n_iter,
        "work": float(result.history["work"][-1]),
        "set_up_share": float(result.history["time"][0] / result.elapsed),
        **in_turns(calls),
    }


def case_figures(rows: tables.Rows) -> list[Figure]:
    def ratios(top: str, bottom: str, keep: Callable[[Any], bool] = lambda _: True) -> dict[str, float]:
        return {name: row[top] / row[bottom] for name, row in rows.items() if top in row and keep(row)}

    figures = []

    def add_mean(what: str, values: dict[str, float]) -> None:
        if values:
            figures.append(
                Figure(f"{what}: geometric mean of {len(values)}", geometric_mean(values.values()))
            )

    def add_worst(what: str, values: dict[str, float]) -> None:
        if values:
            name = max(values, key=lambda name: values[name])
            figures.append(Figure(f"{what}: the most, {name}", values[name]))

    if "paper-5" in rows:  # The floor's bandwidth is NumPy's on this very matrix.
        what = "The race's call on paper-5, over NumPy's `A.T @ r`"
        figures.append(Figure(what, ratios("race", "floor")["paper-5"]))
    large = ratios("one_thread", "race", lambda row: row["one_thread"] > _SMALL_SOLVE)
    small = ratios("race", "one_thread", lambda row: row["one_thread"] <= _SMALL_SOLVE)
    add_mean("One thread's time over all threads', solves over 50 ms", large)
    add_worst(f"All threads' time over one's, smaller solves ({_NOISE:.0%} is noise)", small)
    add_mean("The default call over the race's call", ratios("default", "race"))
    add_worst("The default call over the race's call", ratios("default", "race"))
    add_mean("C order over Fortran order", ratios("c_order", "default"))
    add_mean("An intercept over none", ratios("intercept", "default"))
    return figures


def main() -> None:
    arguments = store.parser(__doc__).parse_args()
    parts = {
        "products": products,
        "iteration": iteration,
        "memory": memory,
        "mapped": mapped,
        "scaling": scaling,
        "sharing": sharing,
        "after-numpy": after_numpy,
        "import": import_time,
    }
    figures, rows = [], {}
    for name in filter(arguments.pattern.search, parts):
        print(name, file=sys.stderr, flush=True)
        figures += parts[name]()
    paper = cases.load("paper-5")
    bandwidth = paper.A.nbytes / numpy_pass(paper.A, paper.b)
    for name in filter(arguments.pattern.search, cases.names(arguments.data)):
        print(name, file=sys.stderr, flush=True)
        rows[name] = measure_case(cases.load(name, arguments.data), bandwidth)
    figures += case_figures(rows)
    figures.append(Figure("Memory bandwidth, from NumPy's `A.T @ r`", bandwidth / 1e9, " GB/s"))
    print(tables.case_table(rows), tables.floor_table(rows), tables.figure_table(figures), sep="\n\n")
    if not arguments.pattern.pattern:  # A partial run must not replace what the docs are written from.
        machine = f"{store.machine()}, with the {fpa_ext._kernel_level()} kernels"
        saved = {"machine": machine, "figures": list(map(asdict, figures)), "cases": rows}
        store.write(arguments.cache / "measure.json", saved)


if __name__ == "__main__":
    main()
