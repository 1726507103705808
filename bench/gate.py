"""The performance gate: fails if a solver takes more work, barriers or memory than gate.json records.

    python bench/gate.py            # exits with 1 if a figure is more than 10% over
    python bench/gate.py --update   # rewrites gate.json, after a change that is meant to move it

Work and barriers, where a solver waits for its threads, are counted and not timed, so a busy machine cannot
fail the gate. Rounding differs between CPUs and can change an iteration count. So each figure covers three
instances, and --update records the greatest over every SIMD level that this CPU has.
"""

from __future__ import annotations

import argparse
import ctypes
import json
import os
import subprocess
import sys
import time
import timeit
from pathlib import Path
from typing import Any

import numpy as np
import peak_memory
import scipy.sparse as sp
from gate_cases import CASES, Case

import fpa_ext

Figures = dict[str, dict[str, float]]

COMMITTED = Path(__file__).with_suffix(".json")
FORMAT = 1
SEEDS = range(3)
GATED = ("passes", "iterations", "barriers", "megabytes")
ALLOWED_GROWTH = 1.1
PR_SET_THP_DISABLE = 41


def stored_bytes(A: Any) -> int:
    if sp.issparse(A):
        return int(A.data.nbytes + A.indices.nbytes + A.indptr.nbytes)
    return int(A.nbytes if isinstance(A, np.ndarray) else A.shape[0] * A.shape[1] // 4)


def product_seconds(A: Any) -> float:
    """Of NumPy's A'r. Genotypes count as float64."""
    A = A if sp.issparse(A) or isinstance(A, np.ndarray) else np.ones(A.shape)
    r = np.ones(A.shape[0], A.dtype)
    return min(timeit.repeat(lambda: A.T @ r, number=1, repeat=5))


def measure(name: str, case: Case) -> dict[str, float]:
    A = case.A
    entries = A.nnz if sp.issparse(A) else A.shape[0] * A.shape[1]
    resident = peak_memory.reset()
    barriers = fpa_ext._barriers(case.threads)
    began = time.perf_counter()
    results = case.solve()
    seconds = time.perf_counter() - began
    grown = peak_memory.peak() - resident
    if not all(result.converged for result in results):
        raise SystemExit(f"{name} did not converge: {[result.status for result in results]}")
    return {
        "passes": results[-1].history["work"][-1] / entries,  # a call's count runs on from point to point
        "iterations": sum(result.n_iter for result in results),
        "barriers": fpa_ext._barriers(case.threads) - barriers,
        "megabytes": (stored_bytes(A) + grown) / 1e6,
        "numpy_passes": seconds / product_seconds(A),
    }


def measure_all() -> Figures:
    # Huge pages would round each buffer up to 2 MB, on some machines only.
    ctypes.CDLL(None).prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0)
    figures = {}
    for name, make in CASES.items():
        runs = [measure(name, make(seed)) for seed in SEEDS]
        figures[name] = {key: round(sum(run[key] for run in runs) / len(runs), 2) for key in runs[0]}
    return figures


def measure_apart(**environment: str) -> Figures:
    """In a process whose allocator returns freed arrays at once: reusing them would hide a solver's peak."""
    environment = {
        **os.environ,
        "MALLOC_MMAP_THRESHOLD_": "65536",
        "OPENBLAS_NUM_THREADS": "1",
        **environment,
    }
    child = subprocess.run([sys.executable, __file__, "--measure"], env=environment, stdout=subprocess.PIPE)
    if child.returncode != 0:
        raise SystemExit(child.returncode)
    return json.loads(child.stdout)


def failures(measured: Figures, committed: Figures) -> list[str]:
    found = [
        f"{name} is in only one of the cases and gate.json" for name in measured.keys() ^ committed.keys()
    ]
    for name in measured.keys() & committed.keys():
        for key in GATED:
            now, before = measured[name][key], committed[name][key]
            # Where iterations are few, a single one more on a single instance would be over 10%.
            room = 1 / len(SEEDS) if key == "iterations" else 0
            if not now <= ALLOWED_GROWTH * before + room:
                found.append(f"{name}: {key} rose from {before:g} to {now:g}")
    return sorted(found)


def show(measured: Figures, committed: Figures) -> None:
    print(f"{'now (committed)':18}" + "".join(f"{key:>20}" for key in (*GATED, "time / NumPy's A'r")))
    for name, now in measured.items():
        cells = [f"{now[key]:.1f} ({committed.get(name, {}).get(key, float('nan')):.1f})" for key in GATED]
        print(f"{name:18}" + "".join(f"{cell:>20}" for cell in (*cells, f"{now['numpy_passes']:.0f}")))


def update() -> None:
    levels = [measure_apart(FPA_KERNELS=level) for level in ("baseline", "avx2", "avx512")]
    cases = {name: {key: max(level[name][key] for level in levels) for key in GATED} for name in CASES}
    COMMITTED.write_text(json.dumps({"format": FORMAT, "cases": cases}, indent=1) + "\n")
    show(levels[-1], cases)


def check() -> int:
    committed = json.loads(COMMITTED.read_text())["cases"]
    measured = measure_apart()
    show(measured, committed)
    found = failures(measured, committed)
    print("\n".join(f"FAILED {failure}" for failure in found) or "The gate passes.")
    return 1 if found else 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--update", action="store_true", help="rewrite gate.json")
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        print(json.dumps(measure_all()))
    elif args.update:
        update()
    else:
        sys.exit(check())


if __name__ == "__main__":
    main()
