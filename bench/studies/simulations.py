"""How often intervals cover the truth, and how many false selections stability makes.

python -m studies.simulations                  every setting
python -m studies.simulations -n 50 wide       50 data sets for each setting whose name matches

It exits with 1 if a setting misses a target by more than two standard errors of the simulation.
"""

from __future__ import annotations

import itertools
import re
import sys
from typing import Any, NamedTuple

import numpy as np
import store
from losses import Array
from scipy import special, stats

import fpa

LOSSES = ("squared", "logistic", "poisson", "cox")
_SHAPES = {"wide": (200, 300), "tall": (1200, 20)}
_EFFECTS = np.array([1, -0.8, 0.6, 0.4, -0.25, 0.1])  # From plain to see, to far too weak to select.
_STRENGTHS = {"squared": 1, "logistic": 1, "poisson": 0.5, "cox": 0.7}
_NEIGHBOURS = 0.6  # The correlation of one column with the next, apart from a common factor.
_COMMON = 0.2  # That factor's share of each column's variance.
_CLUSTER_SIZE = 4
_WITHIN = 0.5  # The correlation within a cluster, of each column and of the noise.


class Setting(NamedTuple):
    loss: str
    shape: str
    clustered: bool

    def __str__(self) -> str:
        return f"{self.loss}, {self.shape}{', clusters' * self.clustered}"


SETTINGS = [Setting(*each) for each in itertools.product(LOSSES, _SHAPES, (False, True))]


def draw(setting: Setting, seed: int) -> tuple[Any, Array, Array]:
    """A solver, the true coefficients, and the rows' clusters or None.

    Within a cluster the noise is tied by a Gaussian copula, so each row by itself follows the model.
    """
    rng, (rows, columns) = np.random.default_rng(seed), _SHAPES[setting.shape]
    clusters = np.arange(rows) // _CLUSTER_SIZE if setting.clustered else None

    def normal(width: int) -> Array:
        own = rng.standard_normal((rows, width))
        if clusters is None:
            return own
        return np.sqrt(1 - _WITHIN) * own + np.sqrt(_WITHIN) * rng.standard_normal((rows, width))[clusters]

    A = normal(columns)
    for j in range(1, columns):
        A[:, j] = _NEIGHBOURS * A[:, j - 1] + np.sqrt(1 - _NEIGHBOURS**2) * A[:, j]
    A = np.sqrt(1 - _COMMON) * A + np.sqrt(_COMMON) * normal(1)
    x = np.zeros(columns)
    x[rng.choice(20, len(_EFFECTS), replace=False)] = _STRENGTHS[setting.loss] * _EFFECTS
    u, noise = A @ x, normal(1)[:, 0]
    uniform = special.ndtr(noise)
    if setting.loss == "squared":
        b = u + noise
    elif setting.loss == "logistic":
        b = uniform < special.expit(u)
    elif setting.loss == "poisson":
        b = stats.poisson.ppf(uniform, np.exp(u + 0.5))
    else:
        death, censoring = -np.log(uniform) * np.exp(-u), rng.exponential(3, rows)
        b = np.column_stack([np.minimum(death, censoring), death <= censoring])
    model: dict[str, Any] = {
        "loss": setting.loss,
        "fit_intercept": setting.loss != "cox",
        "standardize": True,
    }
    return fpa.LinearSolver(A, b, n_threads=1, **model), x, clusters


class Share(NamedTuple):
    mean: float
    error: float  # The standard error, over the data sets.

    @classmethod
    def of(cls, values: list[float]) -> Share:
        return cls(float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values))))

    def within(self, low: float, high: float) -> bool:
        return low - 2 * self.error <= self.mean <= high + 2 * self.error


def coverage(setting: Setting, repeats: int, asked: int | None = None) -> dict[str, Share]:
    """For the first `asked` columns, or all. The first 20 hold the effects. An empty interval is a miss."""
    found: dict[str, list[float]] = {}
    for seed in range(repeats):
        solver, x, clusters = draw(setting, seed)
        x = x[:asked]
        own = solver._intervals(np.arange(len(x)), clusters)
        covers, rejects = (own["low"] <= x) & (x <= own["high"]), own["p_adjusted"] < 0.05
        figures = {
            "zeros": covers[x == 0].mean(),
            "near zeros": covers[:20][x[:20] == 0].mean(),
            "others": covers[x != 0].mean(),
            "any false": rejects[x == 0].any(),
            "found": (own["p_value"][x != 0] < 0.05).mean(),
        }
        for key, value in figures.items():
            found.setdefault(key, []).append(float(value))
    return {key: Share.of(values) for key, values in found.items()}


def holds(shares: dict[str, Share]) -> bool:
    zeros = all(shares[key].within(0.92, 0.98) for key in ("zeros", "near zeros"))
    return zeros and shares["others"].within(0.88, 1) and shares["any false"].within(0, 0.05)


def false_selections(setting: Setting, repeats: int, halves: int = 100) -> tuple[float, float, float]:
    """The means of the false selections, of their reported bound, and of the true ones."""
    counts = []
    for seed in range(repeats):
        solver, x, clusters = draw(setting, seed)
        found = solver._stability(halves, seed, clusters)
        stable = found["shares"] >= found["cutoff"]
        counts.append((stable[x == 0].sum(), found["bound"], stable[x != 0].sum()))
    false, bound, true = np.mean(counts, axis=0)
    return false, bound, true


def main() -> int:
    parser = store.parser(__doc__, with_cases=False)
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("-n", "--repeats", type=int, default=200, help="a tenth as many for stability")
    args = parser.parse_args()
    titles = "zeros | zeros near effects | others | any zero with p_adjusted < 0.05 | others with p < 0.05"
    titles += " | stable and false | bound | stable and true"
    lines, missed = [f"| setting | {titles} |", "| --- " * 9 + "|"], []
    print(*lines, sep="\n")
    for setting in (setting for setting in SETTINGS if re.search(args.pattern, str(setting))):
        shares = coverage(setting, args.repeats)
        counts = false_selections(setting, max(args.repeats // 10, 1))
        cells = [*(f"{share.mean:.1%}" for share in shares.values()), *(f"{count:.2f}" for count in counts)]
        lines.append(f"| {setting} | {' | '.join(cells)} |")
        print(lines[-1], flush=True)
        if not holds(shares) or counts[0] > counts[1]:
            missed.append(str(setting))
    if not args.pattern:
        sizes = f"Each row has {args.repeats} data sets, and a tenth as many for the last three figures."
        store.save_block(args.cache, "simulations", "\n".join([*lines, "", sizes]))
    if missed:
        print(f"Missed: {'; '.join(missed)}", file=sys.stderr)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
