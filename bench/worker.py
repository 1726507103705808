"""One library's process in the race.

It imports and compiles once, and forks for each trial. A call that runs past its limit takes only the fork
with it. The process itself never starts OpenMP's threads, which would not survive a fork.
"""

from __future__ import annotations

import json
import math
import os
import signal
import subprocess
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import entrants
from cases import Case
from rule import ACCURACY, Trial, median_time

# After a product, OpenBLAS's threads spin for about a tenth of a second, and would slow the next solver's.
BLAS_SETTLES = 0.15


class Worker:
    """The race's end of the pipe."""

    def __init__(self, python: Path) -> None:
        self.failed = False
        self._process = subprocess.Popen(
            [python, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def trial(self, case: Path, entrant: str, threads: int, tol: float, limit: float) -> Trial:
        assert self._process.stdin is not None and self._process.stdout is not None
        print(json.dumps([str(case), entrant, threads, tol, limit]), file=self._process.stdin, flush=True)
        reply = self._process.stdout.readline()
        if not reply:
            self.failed = True
            raise RuntimeError(f"{entrant} failed at tolerance {tol:g}: its error is above")
        return Trial(**json.loads(reply))

    def close(self) -> None:
        self._process.communicate()


def seconds_of(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def run_trial(prepare: Callable[[], Callable[[], Any]], judge: Callable[[Any], float], limit: float) -> Trial:
    """Time the call that `prepare` returns, in a fork. Repeat it only if `judge` finds it accurate."""
    reader, writer = os.pipe()
    child = os.fork()
    if child == 0:
        try:
            os.setpgid(0, 0)
            os.write(writer, json.dumps(asdict(_time_call(prepare(), judge, limit))).encode())
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
    os.close(writer)
    try:
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code == -signal.SIGALRM:
            return Trial(math.inf)
        if code != 0:
            raise RuntimeError(f"the solver's process ended with {code}")
        return Trial(**json.loads(os.read(reader, 4096)))
    finally:
        os.close(reader)
        with suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)  # Any processes that the call left behind.


def _time_call(call: Callable[[], Any], judge: Callable[[Any], float], limit: float) -> Trial:
    answers = []
    signal.signal(signal.SIGALRM, signal.SIG_DFL)  # Ends the process, even inside compiled code.
    signal.setitimer(signal.ITIMER_REAL, limit)
    seconds = seconds_of(lambda: answers.append(call()))
    signal.setitimer(signal.ITIMER_REAL, 0)
    error = judge(answers.pop())
    if error <= ACCURACY:
        time.sleep(BLAS_SETTLES)
        seconds = median_time(lambda: seconds_of(call), seconds)
    return Trial(seconds, error)


def _answer(case: Case, name: str, threads: int, tol: float, limit: float) -> Trial:
    entrant = next(e for e in [entrants.OURS, *entrants.peers(case)] if e.name == name)
    entrant.adapter(case.miniature(), 1)(1e-8)

    def prepare() -> Callable[[], Any]:
        call = entrant.adapter(case, threads if entrant.threaded else 1)
        return lambda: call(tol)

    return run_trial(prepare, case.error, limit)


def serve() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # What a solver prints must not reach the pipe.
    warnings.simplefilter("ignore")
    loaded: dict[str, Case] = {}
    for line in sys.stdin:
        path, *request = json.loads(line)
        if path not in loaded:
            loaded = {path: Case.read(Path(path))}
        print(json.dumps(asdict(_answer(loaded[path], *request))), file=replies, flush=True)


if __name__ == "__main__":
    serve()
