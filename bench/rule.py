"""The rule of the race, apart from any solver, process or clock.

A solver's time is that of one call that reaches the accuracy, at the loosest power-of-ten tolerance that gets
there. The pruning assumes only that a tighter tolerance never makes a call faster.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

ACCURACY = 1e-6
CAP = 40.0
MAX_DIGITS = 16  # The tolerances are 10^-digits, from 1 down to rounding.

# A first call is cold and one sample is noisy, so a solver is cut off only well past the best median.
_SLACK_FACTOR, _SLACK_SECONDS = 1.1, 0.1
# With no favourite, all get this long, then four times as long, so a slow solver tried first costs little.
_FIRST_LIMIT = CAP / 4**3


@dataclass(frozen=True)
class Trial:
    """One solver at one tolerance."""

    seconds: float  # Infinite if the call was cut off.
    error: float = math.nan  # (V - V*) / V*.


@dataclass(frozen=True)
class Outcome:
    """`reached` in `seconds`; `cut`: needs more than `seconds`; `missed` the accuracy at every tolerance."""

    status: Literal["reached", "cut", "missed"]
    seconds: float
    digits: int


@dataclass
class Memory:
    """What earlier runs learnt about one case. It holds no time."""

    digits: dict[str, int] = field(default_factory=dict)  # Each solver misses at every looser tolerance.
    favourite: str | None = None  # The best peer.


Run = Callable[[str, float, float], Trial]  # (solver, tolerance, limit in seconds)


def median_time(timed_call: Callable[[], float], first: float, budget: float = 0.5) -> float:
    """The median of repeats after a first call of `first` seconds. Long calls get few repeats, or none."""
    if first > 10 * budget:
        return first
    if first > budget:
        return statistics.median([first, timed_call(), timed_call()])
    times: list[float] = []
    while len(times) < 3 or (sum(times) < budget and len(times) < 101):
        times.append(timed_call())
    return statistics.median(times)


def scan(run: Run, solver: str, memory: Memory, limit: float = CAP) -> Outcome:
    """Tighten the tolerance until the solver reaches the accuracy or runs past the limit."""
    while (digits := memory.digits.setdefault(solver, 0)) <= MAX_DIGITS:
        trial = run(solver, 10.0**-digits, limit)
        if math.isinf(trial.seconds):
            return Outcome("cut", limit, digits)
        if trial.error <= ACCURACY:
            return Outcome("reached", trial.seconds, digits)
        memory.digits[solver] += 1
    return Outcome("missed", CAP, digits)


def best(outcomes: Mapping[str, Outcome], among: Iterable[str]) -> tuple[str | None, float]:
    """The fastest solver and its time. If none reached the accuracy, None and the cap."""
    reached = [s for s in among if s in outcomes and outcomes[s].status == "reached"]
    winner = min(reached, key=lambda s: outcomes[s].seconds, default=None)
    return winner, CAP if winner is None else outcomes[winner].seconds


def race_peers(run: Run, peers: Sequence[str], memory: Memory, quick: float = math.inf) -> dict[str, Outcome]:
    """Find the best of `peers`, cutting off any that cannot be it.

    If the favourite takes more than `quick` seconds, it alone runs.
    """
    outcomes: dict[str, Outcome] = {}

    def give_turn(solver: str, ceiling: float) -> None:
        limit = min(ceiling, _SLACK_FACTOR * best(outcomes, peers)[1] + _SLACK_SECONDS)
        earlier = outcomes.get(solver)
        if earlier is None or (earlier.status == "cut" and earlier.seconds < limit):
            outcomes[solver] = scan(run, solver, memory, limit)

    ceiling = _FIRST_LIMIT
    if memory.favourite is not None and memory.favourite in list(peers):
        ceiling = CAP
        give_turn(memory.favourite, CAP)
        if outcomes[memory.favourite].status != "missed" and best(outcomes, peers)[1] > quick:
            return outcomes
    while ceiling <= CAP:
        for solver in peers:
            give_turn(solver, ceiling)
        ceiling *= 4
    memory.favourite = best(outcomes, peers)[0] or peers[0]
    return outcomes
