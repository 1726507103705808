"""Time the default call on each single solve with two installs of fpa, in turns.

python bench/compare.py --data DIR --other OLD/.venv/bin/python [PATTERN]

The other interpreter runs without PYTHONPATH, so it finds its own install.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import cases
import store
import tables
from entrants import fpa_solver
from rule import ACCURACY
from worker import BLAS_SETTLES, seconds_of

_TURNS = 5
_TURN_SECONDS = 0.1


def serve() -> None:
    """Answers each line, the name of a saved case, with the median seconds of a few calls."""
    loaded = None
    for line in sys.stdin:
        if line != loaded:
            loaded, case = line, cases.Case.read(Path(line.strip()))
            if not case.error(fpa_solver(case).run().x) <= ACCURACY:
                raise SystemExit(f"{sys.executable} misses the optimum")
            time.sleep(BLAS_SETTLES)
        times: list[float] = []
        while sum(times) < _TURN_SECONDS:
            times.append(seconds_of(fpa_solver(case).run))
        print(median(times), flush=True)


def _ask(server: Any, file: Path) -> float:
    print(file, file=server.stdin, flush=True)
    if not (reply := server.stdout.readline()):
        raise SystemExit(f"{file.stem} failed: the error is above")
    return float(reply)


def main() -> None:
    parser = store.parser(__doc__)
    parser.add_argument("--other", required=True, help="a Python with the other install")
    arguments = parser.parse_args()
    bare = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    piped: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    ratios = []
    with (
        subprocess.Popen([sys.executable, __file__, "--serve"], **piped) as this,
        subprocess.Popen([arguments.other, __file__, "--serve"], env=bare, **piped) as other,
        tempfile.TemporaryDirectory() as folder,
    ):
        for name in filter(arguments.pattern.search, cases.names(arguments.data)):
            cases.load(name, arguments.data).save(file := Path(folder, f"{name}.npz"))
            turns = [(_ask(this, file), _ask(other, file)) for _ in range(_TURNS)]
            mine, theirs = map(median, zip(*turns, strict=True))
            ratios.append(mine / theirs)
            print(f"{name:22} {tables.duration(mine):>8} / {tables.duration(theirs):>8} = {ratios[-1]:.2f}")
            file.unlink()
    if not ratios:
        parser.error("no case matches")
    print(f"This install's time over the other's, in geometric mean: {geometric_mean(ratios):.3f}")


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
