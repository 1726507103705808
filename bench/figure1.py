"""Figure 1 of the paper: relative error against time, for every method on four kinds of Lasso instance.

    python bench/figure1.py                      # 20 minutes and 5 GB; rewrites the figure and table in docs/
    python bench/figure1.py --instances 3 3 3 1  # the same on fewer instances, in 6 minutes
    python bench/figure1.py --quick              # small instances, under a minute; leaves docs/ alone
    python bench/figure1.py --redo auto          # measures one method again, and keeps the others' runs

Each run is saved as it ends, so the same command resumes an interrupted experiment.
"""

from __future__ import annotations

import argparse
import json
import time
import warnings
from dataclasses import asdict, replace
from pathlib import Path

import peak_memory
import store
from figure1_plan import FULL, METHODS, QUICK, TARGET, Panel, Run
from figure1_report import draw, table
from publish import fill

import fpa
from fpa.datasets import LassoInstance, nesterov_lasso

FORMAT = 1


def measure(instance: LassoInstance, panel: Panel, method: str) -> Run:
    """One call, from zero, until the true relative error reaches the target or the time cap passes."""
    good_enough = instance.objective * (1 + TARGET)
    peak_memory.reset()
    began = time.perf_counter()
    solver = fpa.LassoSolver(
        instance.A,
        instance.b,
        instance.c,
        method=f"grock-{panel.processors}" if method == "grock-P" else method,
        tol=TARGET,
        time_limit=panel.cap,
        n_threads=1 if METHODS[method].sequential else None,
    )
    constructed = time.perf_counter() - began
    with warnings.catch_warnings(action="ignore", category=fpa.ConvergenceWarning):
        result = solver.run(callback=lambda progress: progress.objective <= good_enough)
    return Run(
        times=[constructed + t for t in (*result.history["time"], result.elapsed)],
        errors=[v / instance.objective - 1 for v in (*result.history["objective"], result.objective)],
        status=result.status,
        peak_over_A=peak_memory.peak() / instance.A.nbytes,
    )


def load(path: Path, panel: Panel) -> Run | None:
    """The saved run, unless there is none or it was made under another plan."""
    if not path.exists():
        return None
    saved = json.loads(path.read_text())
    plan = saved["panel"] | {"instances": panel.instances}  # More instances add to the same experiment.
    return Run(**saved["run"]) if (saved["format"], plan) == (FORMAT, asdict(panel)) else None


def save(path: Path, panel: Panel, run: Run) -> None:
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps({"format": FORMAT, "panel": asdict(panel), "run": asdict(run)}))
    partial.replace(path)


def complete(panel: Panel, directory: Path) -> dict[str, list[Run]]:
    """Every run of a panel, by method. Only those that are not yet saved are made."""
    runs: dict[str, list[Run]] = {method: [] for method in METHODS}
    for seed in range(panel.instances):
        instance = None
        for method in METHODS:
            path = directory / f"{panel.name}.{seed}.{method}.json"
            run = load(path, panel)
            if run is None:
                instance = instance or nesterov_lasso(panel.m, panel.n, density=panel.density, seed=seed)
                run = measure(instance, panel, method)
                save(path, panel, run)
                print(f"{path.stem:20} error {min(run.errors):8.1e} in {run.times[-1]:6.2f} s", flush=True)
            runs[method].append(run)
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="small instances, and fewer of them")
    parser.add_argument(
        "--redo",
        nargs="+",
        default=[],
        choices=[*METHODS, "all"],
        metavar="METHOD",
        help=f"discard the saved runs of: {', '.join(METHODS)}, or all",
    )
    parser.add_argument("--instances", nargs=len(FULL), type=int, metavar="N", help="how many, in each panel")
    parser.add_argument("--patience", type=float, default=1, help="multiplies every time cap")
    parser.add_argument(
        "--runs", type=Path, default=store.ROOT / "build/figure1", help="where runs are saved"
    )
    args = parser.parse_args()
    if not 0 < args.patience < float("inf"):
        parser.error(f"--patience is {args.patience}; it must be positive and finite")
    if args.instances and min(args.instances) < 1:
        parser.error(f"--instances holds {min(args.instances)}; a panel needs at least one")

    directory = args.runs / f"{'quick' if args.quick else 'full'}-x{args.patience:g}"
    directory.mkdir(parents=True, exist_ok=True)
    for method in METHODS if "all" in args.redo else args.redo:
        for path in directory.glob(f"*.{method}.json"):
            path.unlink()
    panels = [replace(panel, cap=panel.cap * args.patience) for panel in (QUICK if args.quick else FULL)]
    if args.instances:
        panels = [replace(panel, instances=n) for panel, n in zip(panels, args.instances, strict=True)]
    runs = {panel: complete(panel, directory) for panel in panels}

    figure = (directory if args.quick else store.ROOT / "docs") / "figure1.png"
    draw(runs, figure)
    report = table(runs)
    print(f"\n{report}\n\nWrote {figure}")
    if not args.quick:
        fill(store.ROOT / "docs/experiment.md", {"figure1": f"On {store.machine()}.\n\n{report}"})


if __name__ == "__main__":
    main()
