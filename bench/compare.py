"""Time the default call on each single solve, or each whole job, with two installs of fpa, in turns.

python bench/compare.py --data DIR --other OLD/.venv/bin/python [--jobs] [PATTERN]

The other interpreter runs without PYTHONPATH, so it finds its own install.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import cases
import store
import tables
from entrants import fpa_solver
from jobs import catalogue, ours
from jobs.job import Job
from rule import ACCURACY
from worker import BLAS_SETTLES, seconds_of

_TURNS = 5
_TURN_SECONDS = 0.1
_MOST_SECONDS = 3  # No further turn begins after so many.


def _call_of(subject: cases.Case | Job) -> Callable[[], Any]:
    """After one call, whose answer is checked."""
    if isinstance(subject, Job):
        if faults := ours.unproved(subject, ours.run(subject)):
            raise SystemExit(f"{sys.executable}: {faults[0]}")
        return partial(ours.run, subject)
    if not subject.error(fpa_solver(subject).run().x) <= ACCURACY:
        raise SystemExit(f"{sys.executable} misses the optimum")
    return lambda: fpa_solver(subject).run()


def serve() -> None:
    """Answers each line, the name of a saved case or job, with the median seconds of a few calls."""
    loaded = None
    for line in sys.stdin:
        if line != loaded:
            loaded, call = line, _call_of(pickle.loads(Path(line.strip()).read_bytes()))
            time.sleep(BLAS_SETTLES)
        times: list[float] = []
        while sum(times) < _TURN_SECONDS:
            times.append(seconds_of(call))
        print(median(times), flush=True)


def _ask(server: Any, file: Path) -> float:
    print(file, file=server.stdin, flush=True)
    if not (reply := server.stdout.readline()):
        raise SystemExit(f"{file.stem} failed: the error is above")
    return float(reply)


def main() -> None:
    parser = store.parser(__doc__)
    parser.add_argument("--other", required=True, help="a Python with the other install")
    parser.add_argument("--jobs", action="store_true", help="whole jobs, in place of single solves")
    arguments = parser.parse_args()
    bare = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    piped: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    ratios = []
    with (
        subprocess.Popen([sys.executable, __file__, "--serve"], **piped) as this,
        subprocess.Popen([arguments.other, __file__, "--serve"], env=bare, **piped) as other,
        tempfile.TemporaryDirectory() as folder,
    ):
        source: Any = catalogue if arguments.jobs else cases
        for name in filter(arguments.pattern.search, source.names(arguments.data)):
            (file := Path(folder, name)).write_bytes(pickle.dumps(source.load(name, arguments.data)))
            turns: list[tuple[float, float]] = []
            while len(turns) < _TURNS and sum(map(sum, turns)) < _MOST_SECONDS:
                turns.append((_ask(this, file), _ask(other, file)))
            mine, theirs = map(median, zip(*turns, strict=True))
            ratios.append(mine / theirs)
            print(
                f"{name:26} {tables.duration(mine):>8} / {tables.duration(theirs):>8} = {ratios[-1]:.2f}",
                flush=True,
            )
            file.unlink()
    if not ratios:
        parser.error("no case matches")
    print(f"This install's time over the other's, in geometric mean: {geometric_mean(ratios):.3f}")


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
