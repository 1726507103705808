"""Race fpa against its peers on single solves, and print the table. docs/benchmarks.md gives the rule.

python bench/race.py --data DIR                  everything
python bench/race.py --data DIR --quick '^lasso' the real Lasso cases, against each one's best peer only
"""

from __future__ import annotations

import math
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import cases
import entrants
import rule
import store
import tables
from worker import Worker


class Race(ExitStack):
    """Runs cases, with one worker for each library kept alive across them."""

    def __init__(self, python: Path, cache: Path, quick: float) -> None:
        super().__init__()
        self._python, self._memory_file, self._quick = python, cache / "memory.json", quick
        self._workers: dict[str, Worker] = {}
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory()))

    def run(self, name: str, case: cases.Case) -> dict[str, Any]:
        """One row of results."""
        ours, peers = entrants.OURS, entrants.peers(case)
        by_name = {entrant.name: entrant for entrant in [ours, *peers]}
        file = self._folder / f"{name}.npz"
        case.save(file)

        def trial(solver: str, tol: float, limit: float) -> rule.Trial:
            result = self._worker(by_name[solver].library).trial(file, solver, store.cores(), tol, limit)
            if result.error < -rule.ACCURACY / 10:
                raise RuntimeError(f"{solver} is {-result.error:.1e} below the stated optimum of {name}")
            return result

        # Our code changes between runs, so nothing is remembered about it.
        outcomes = {ours.name: rule.scan(trial, ours.name, rule.Memory())}

        memories, versions = store.read(self._memory_file), store.PEERS.read_text()
        key = f"{name} at {case.c:.10g}"
        known = memories.get(key, {})
        memory = rule.Memory(**known["memory"]) if known.get("peers") == versions else rule.Memory()
        try:
            outcomes |= rule.race_peers(trial, [e.name for e in peers], memory, self._quick)
        finally:
            store.write(self._memory_file, memories | {key: {"peers": versions, "memory": asdict(memory)}})
            file.unlink()
        return {"machine": store.machine(), "outcomes": {key: asdict(o) for key, o in outcomes.items()}}

    def _worker(self, library: str) -> Worker:
        if library not in self._workers or self._workers[library].failed:
            self._workers[library] = Worker(Path(sys.executable) if library == "fpa" else self._python)
            self.callback(self._workers[library].close)
        return self._workers[library]


def main() -> None:
    parser = store.parser(__doc__)
    parser.add_argument("--resume", action="store_true", help="keep the cases that an earlier run finished")
    quick = parser.add_mutually_exclusive_group()
    quick.add_argument(
        "--quick", action="store_const", const=0.0, dest="over", help="run only the peer that was best before"
    )
    quick.add_argument(
        "--quick-over", type=float, dest="over", metavar="SECONDS", help="likewise, where it takes this long"
    )
    parser.set_defaults(over=math.inf)
    arguments = parser.parse_args()

    every = cases.names(arguments.data)
    names = list(filter(arguments.pattern.search, every))
    if not names:
        parser.error(f"no case matches; there are {', '.join(every)}")
    file = arguments.cache / "race.json"
    rows = {name: row for name, row in store.read(file).items() if arguments.resume or name not in names}
    store.write(file, rows)

    with Race(store.peers_python(arguments.cache), arguments.cache, arguments.over) as race:
        for name in (name for name in names if name not in rows):
            try:
                rows[name] = race.run(name, cases.load(name, arguments.data))
            except RuntimeError as error:  # One case's failure should not cost a long run the others.
                print(f"{name}: {error}", file=sys.stderr, flush=True)
                continue
            store.write(file, {known: rows[known] for known in every if known in rows} | rows)
            print(f"{name}: {tables.Duel.of_solve(rows[name])}", file=sys.stderr, flush=True)
    done = {name: rows[name] for name in names if name in rows}
    print(tables.solve_table(done), tables.solve_summary(done), sep="\n\n")
    if failed := [name for name in names if name not in done]:
        raise SystemExit(f"No result for {', '.join(failed)}. Fix the cause, then run again with --resume.")


if __name__ == "__main__":
    main()
