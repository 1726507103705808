"""Data for every loss, and the losses and scores written out in NumPy."""

import numpy as np
from scipy.special import logsumexp, xlogy

RNG = np.random.default_rng(1)
M, N = 72, 9
A = RNG.normal(size=(M, N)) * (RNG.random((M, N)) < 0.7) * np.geomspace(0.5, 2, N)
SIGNAL = A[:, :3] @ [1.2, -1, 0.6]
B = SIGNAL + RNG.normal(size=M) + 1
LABELS = np.where(B > 1, 1.0, -1.0)
CLASSES = np.digitize(B, np.quantile(B, [0.3, 0.6]))
COUNTS = RNG.poisson(np.exp(SIGNAL / 2 + 0.5)).astype(float)
AMOUNTS = RNG.gamma(3, np.exp(SIGNAL / 2))
TASKS = np.column_stack([B, RNG.normal(size=M) - SIGNAL, A[:, 4] + RNG.normal(size=M)])
SURVIVAL = np.column_stack([np.ceil(6 * RNG.exponential(np.exp(-SIGNAL))), RNG.random(M) < 0.75])
INTERVALS = np.column_stack([np.floor(SURVIVAL[:, 0] * RNG.random(M) / 2), SURVIVAL])
STRATA = np.array(["north", "south"])[RNG.integers(0, 2, M)]
WEIGHTS = RNG.integers(0, 4, size=M).astype(float)
OFFSET = RNG.normal(size=M) / 3


def tweedie(u, b, p=1.5):
    least = b ** (2 - p) / ((1 - p) * (2 - p))
    return np.exp((2 - p) * u) / (2 - p) - b * np.exp((1 - p) * u) / (1 - p) + least


def huber(u, b, delta=0.8):
    return np.where(abs(u - b) <= delta, (u - b) ** 2, 2 * delta * abs(u - b) - delta**2)


def cox(u, b, weights, ties="efron"):
    """Minus the log partial likelihood."""
    stop, dead = b[:, -2], (b[:, -1] > 0) & (weights > 0)
    start = b[:, 0] if b.shape[1] == 3 else np.full(len(b), -np.inf)
    risks, total = weights * np.exp(u), -(weights * u)[dead].sum()
    for time in np.unique(stop[dead]):
        tied = dead & (stop == time)
        shares = np.arange(tied.sum()) / tied.sum() * (ties == "efron")
        at_risk = risks[(start < time) & (stop >= time)].sum()
        total += weights[tied].mean() * np.log(at_risk - shares * risks[tied].sum()).sum()
    return total


def ordered_pairs(u, comparable, weights):
    """The weighted share of the `comparable` pairs (i, j) with u_i > u_j. A tie counts half."""
    right = (np.sign(u[:, None] - u) + 1) / 2
    return np.average(right, weights=comparable * np.outer(weights, weights))


def concordance(u, b, weights):
    time, dead = b[:, 0], b[:, 1] > 0
    outlived = (time[:, None] < time) | ((time[:, None] == time) & ~dead)
    return ordered_pairs(u, dead[:, None] & outlived, weights)


TERMS = {
    "squared": lambda u, b: ((u - b) ** 2).reshape(len(b), -1).sum(axis=1),
    "logistic": lambda u, b: np.logaddexp(0, -b * u),
    "hinge2": lambda u, b: np.maximum(0, 1 - b * u) ** 2,
    "poisson": lambda u, b: np.exp(u) - b * u - b + xlogy(b, b),
    "gamma": lambda u, b: b * np.exp(-u) + u - 1 - np.log(b),
    "tweedie": tweedie,
    "huber": huber,
    "multinomial": lambda u, b: logsumexp(u, axis=1) - u[np.arange(len(b)), b],
}
