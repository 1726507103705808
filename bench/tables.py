"""The benchmark's saved results as Markdown tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean
from typing import Any

from entrants import OURS, library_of
from rule import Outcome, best

Rows = dict[str, dict[str, Any]]

# Titles by how a name starts. The longest start that fits holds.
_SOLVE_SUITES = {"paper": "the paper's instances", "": "real data", "gen": "generated data"}
JOB_SUITES = {
    "": "least squares and logistic",
    "glm": "Poisson, Gamma and Cox",
    "multi": "several classes or responses",
    "gen": "generated data",
}


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str = "x"


@dataclass(frozen=True)
class Duel:
    """Our seconds beside the best peer's. If no peer finished, `peer` is None and its time is the cap."""

    seconds: float
    peer: str | None
    peer_seconds: float

    @classmethod
    def of_solve(cls, row: dict[str, Any]) -> Duel:
        outcomes = {name: Outcome(**outcome) for name, outcome in row["outcomes"].items()}
        ours = outcomes.pop(OURS.name)
        peer, seconds = best(outcomes, outcomes)
        return cls(ours.seconds if ours.status == "reached" else math.inf, peer and library_of(peer), seconds)

    @classmethod
    def of_job(cls, row: dict[str, Any]) -> Duel:
        ran = [(o["status"] != "finished", o["seconds"], name) for name, o in row["peers"].items()]
        unfinished, seconds, peer = min(ran, default=(True, math.inf, None))
        return cls(row["seconds"], None if unfinished else peer, seconds)

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.seconds

    def ratio_text(self) -> str:
        if math.isinf(self.seconds):
            return "fpa did not finish"
        return f"{'' if self.peer else '> '}{number(self.ratio)}x" if self.peer_seconds < math.inf else ""

    def cells(self) -> list[str]:
        return [
            duration(self.seconds),
            self.peer or "none finished",
            duration(self.peer_seconds),
            self.ratio_text(),
        ]

    def __str__(self) -> str:
        if math.isinf(self.peer_seconds):
            return f"fpa {duration(self.seconds)}"
        return "fpa {}; {} {}; {}".format(*self.cells())


def number(value: float) -> str:
    """Two significant digits, with no exponent."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    value = float(f"{value:.2g}")
    return f"{value:.{max(0, 1 - math.floor(math.log10(abs(value))))}f}"


def duration(seconds: float) -> str:
    return f"{number(seconds * 1000)} ms" if seconds < 0.995 else f"{number(seconds)} s"


def markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    return "\n".join("| " + " | ".join(cells) + " |" for cells in [header, ["---"] * len(header), *lines])


def figure_table(figures: Iterable[Figure]) -> str:
    return markdown(["what", "measured"], ([f.what, number(f.value) + f.unit] for f in figures))


def suites(duels: Mapping[str, Duel], titles: Mapping[str, str]) -> dict[str, dict[str, Duel]]:
    """The duels under each title. A title with none is left out."""
    found: dict[str, dict[str, Duel]] = {title: {} for title in titles.values()}
    for name, duel in duels.items():
        found[titles[max(filter(name.startswith, titles), key=len)]][name] = duel
    return {title: members for title, members in found.items() if members}


def _summary(kind: str, by_title: Mapping[str, Mapping[str, Duel]]) -> str:
    lines = []
    for title, members in by_title.items():
        duels = sorted(members.values(), key=lambda duel: duel.ratio)
        mean = geometric_mean(duel.ratio for duel in duels) if duels[0].ratio else 0
        lines.append(
            [title, str(len(duels)), f"{number(mean)}x", duels[0].ratio_text(), duels[-1].ratio_text()]
        )
    return markdown([kind, "count", "speed-up over the best peer (geometric mean)", "least", "most"], lines)


def solve_table(rows: Rows) -> str:
    lines = ([name, *Duel.of_solve(row).cells()] for name, row in rows.items())
    return markdown(["case", "fpa", "best peer", "its time", "speed-up"], lines)


def solve_summary(rows: Rows) -> str:
    duels = {name: Duel.of_solve(row) for name, row in rows.items()}
    return _summary("single solves", suites(duels, _SOLVE_SUITES))


def job_line(name: str, row: dict[str, Any]) -> str:
    failed = [f"{peer} failed" for peer, outcome in row["peers"].items() if outcome["status"] == "failed"]
    return "; ".join(
        [f"{name}: {Duel.of_job(row)}", *failed, *(f"FAULT: {fault}" for fault in row["faults"])]
    )


def job_table(rows: Rows) -> str:
    lines = []
    for name, row in rows.items():
        duel = Duel.of_job(row)
        excess = f"{max(row['peers'][duel.peer]['excess'], 0):.0e}" if duel.peer else ""
        marked = f"{name} (not proved)" if row["faults"] else name
        lines.append([marked, "{} x {}".format(*row["shape"]), *duel.cells(), excess])
    return markdown(["job", "shape", "fpa", "best peer", "its time", "speed-up", "its excess"], lines)


def job_summary(rows: Rows) -> str:
    duels = {name: Duel.of_job(row) for name, row in rows.items()}
    duels = {name: duel for name, duel in duels.items() if duel.peer_seconds < math.inf}
    real = {name: duel for name, duel in duels.items() if not name.startswith("gen")}
    return _summary("whole jobs", ({"all on real data": real} if real else {}) | suites(duels, JOB_SUITES))


def case_table(rows: Rows) -> str:
    """Our time on each case, and how it changes with the way of calling."""
    lines = []
    for name, row in rows.items():
        ratios = [row["one_thread"] / row["race"], row["default"] / row["race"]]
        ratios += [row[key] / row["default"] if key in row else None for key in ("c_order", "intercept")]
        lines.append([name, duration(row["race"]), *(f"{ratio:.2f}x" if ratio else "" for ratio in ratios)])
    return markdown(["case", "race's call", "one thread", "default call", "C order", "intercept"], lines)


def floor_table(rows: Rows) -> str:
    header = ["case", "shape", "floor", "time / floor", "before iteration 1", "iterations", "work, in passes"]
    lines = [
        [
            name,
            "{} x {}".format(*row["shape"]),
            duration(row["floor"]),
            number(row["race"] / row["floor"]),
            f"{row['set_up_share']:.0%}",
            str(row["iterations"]),
            number(row["work"] / row["entries"]),
            number(row["work"] / row["race"] / 1e9),
        ]
        for name, row in rows.items()
    ]
    return markdown([*header, "multiply-adds per ns"], lines)
