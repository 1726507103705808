"""Check the default grid of cross_validate on problems whose signal enters late.

python bench/masked_signals.py    200 problems; exits with 1 if the whole grid is clearly better on one
"""

from __future__ import annotations

import argparse
import sys
from typing import Any, NamedTuple

import numpy as np

import fpa

_LOSSES = ("squared", "logistic", "cox")
_MASKS = ("close pairs", "uneven scales", "a dominant column", "a pair under a dominant column")
_SHAPES = ((200, 50), (400, 30), (120, 90), (1500, 60), (100, 160))
_GLMNET_LEVELS = 100


class Outcome(NamedTuple):
    about: str
    levels: int
    shortfall: float  # of the default grid's least error, in standard errors of the whole grid's


def draw(seed: int) -> tuple[Any, str, bool]:
    """A solver, its description, and whether it is wide."""
    rng = np.random.default_rng(seed)
    loss, mask = _LOSSES[seed % 3], _MASKS[seed // 3 % 4]
    m, n = _SHAPES[seed // 12 % len(_SHAPES)]
    A = rng.normal(size=(m, n))
    signal = A[:, -1].copy()
    if "pair" in mask:
        for k in range(0, 2 * rng.integers(1, 3), 2):
            z = rng.normal(size=m)
            A[:, k + 1] = A[:, k] + 10 ** rng.uniform(-2, -0.7) * z
            signal += z
    if "dominant" in mask:
        signal += A[:, -3] + A[:, -2]
        A[:, -2] *= 10 ** rng.uniform(1, 4)
    if mask == "uneven scales":
        signal += A[:, :3].sum(axis=1)
        A *= 10 ** rng.uniform(-1.5, 1.5, n)
    b: Any
    if loss == "squared":
        b = signal + rng.uniform(0.1, 0.6) * rng.normal(size=m)
    elif loss == "logistic":
        b = 2 * signal + rng.logistic(size=m) > 0
    else:
        b = np.column_stack([rng.exponential(np.exp(-signal)), rng.random(m) < 0.8])
    solver = fpa.LinearSolver(A, b, None, loss, fit_intercept=loss != "cox")
    return solver, f"{loss}, {mask}, {m} x {n}", n > m


def check(seed: int) -> Outcome:
    solver, about, wide = draw(seed)
    default = solver.cross_validate()
    whole = solver.cross_validate(default.cs[0] * np.geomspace(1, 1e-2 if wide else 1e-4, _GLMNET_LEVELS))
    shortfall = (default.mean.min() - whole.mean.min()) / whole.standard_error[whole.best]
    return Outcome(about, len(default.cs), shortfall)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    outcomes = {seed: check(seed) for seed in range(arguments.first, arguments.first + arguments.count)}
    missed = {seed: found for seed, found in outcomes.items() if found.shortfall > 1}
    for seed, found in missed.items():
        print(
            f"seed {seed}: {found.shortfall:.1f} standard errors after {found.levels} levels [{found.about}]"
        )
    print(
        f"{len(outcomes)} problems, {len(missed)} missed. The greatest shortfall is "
        f"{max(found.shortfall for found in outcomes.values()):.2f} standard errors, and the median grid has "
        f"{np.median([found.levels for found in outcomes.values()]):.0f} levels."
    )
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
