"""Random small problems over every loss, penalty, option and storage, each fixed by its seed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from losses import Array, Family
from reference import Model

import fpa

# Big enough to wake the threads: square, tall and wide.
_THREADED_SHAPES = ((300, 400), (4000, 30), (40, 3000))
_SKETCHED_SHAPE = (400, 520)  # Just big enough for a dense matrix to be given a coarse copy.
FIRST_TALL_SEED = 20000  # From here on a dense matrix is tall enough for its Gram matrix to pay.
_STORAGES = {"C": np.ascontiguousarray, "F": np.asfortranarray, "csc": sp.csc_array, "csr": sp.csr_array}


@dataclass
class Draw:
    model: Model
    stored: Any  # model.A, in the form that the solver gets
    settings: dict[str, Any]
    x0: Array | None
    traits: list[str]
    folds: Array | None  # a label for each row


class _Dice:
    """Random choices that keep a list of what they chose. Dice with no seed have no trait."""

    def __init__(self, seed: Any, traits: list[str]) -> None:
        self.rng = np.random.default_rng(seed or 0)
        self.traits = traits
        self._cast = seed is not None

    def has(self, trait: str, chance: float) -> bool:
        chosen = bool(self._cast and self.rng.random() < chance)
        self.traits += [trait] * chosen
        return chosen

    def pick(self, *names: str) -> str:
        self.traits.append(names[self.rng.integers(len(names))])
        return self.traits[-1]

    def some(self, count: int) -> Any:
        return self.rng.choice(count, 1 + self.rng.integers(max(count // 3, 1)), replace=False)


def draw(seed: int, *, tame: bool = False, plain: bool = False) -> Draw:
    """`tame` keeps to what an interior-point solver can check: small, well scaled, with a minimum.

    `plain` keeps to three losses and the commonest options. The rest comes from dice of its own, so that a
    plain problem stays the same as traits are added.
    """
    dice = _Dice(seed, [])
    extra = _Dice(None if plain else [seed, 1], dice.traits)
    rng = dice.rng
    loss = dice.pick("squared", "logistic", "hinge2")
    m, n = int(rng.integers(1 if loss == "squared" else 2, 40)), int(rng.integers(1, 40))
    if extra.has("instead", 0.6):
        dice.traits.clear()
        loss, m = (
            extra.pick("poisson", "gamma", "tweedie", "huber", "cox", "multinomial", "multi-task"),
            max(m, 2),
        )
    if (newest := _Dice(None if plain else [seed, 2], [])).has("instead", 0.25):
        loss, m = newest.pick("probit", "negative_binomial", "quantile"), max(m, 2)
        dice.traits[:] = [loss]
    if tame:
        m, n = 30 + m, 1 + n // 2
    elif dice.has("threaded", 0.03):
        m, n = _THREADED_SHAPES[rng.integers(len(_THREADED_SHAPES))]
    if seed >= FIRST_TALL_SEED:
        m, n = 16 + m + 12 * min(n, 40), min(n, 40)
    if not tame and extra.has("sketched", 0.015):
        m, n = _SKETCHED_SHAPE
    if loss == "cox":  # The judge's table grows with the square of the rows.
        m = min(m, _SKETCHED_SHAPE[0])
    A = _matrix(dice, m, n, tame)
    dependent = _make_dependent(extra, A) if not tame and n > 1 and extra.has("dependent", 0.12) else 0
    dtype = np.float32 if dice.has("float32", 0.2) else np.float64
    stored = _STORAGES[dice.pick(*_STORAGES)](A.astype(dtype))
    A = A.astype(dtype).astype(np.float64)
    if not A.min() < 0 and A.max() < 256 and (A.round() == A).all() and extra.has("uint8", 0.5):
        stored = A.astype(np.uint8)
    family, b = _response(dice, loss, A, tame)
    groups = rng.integers(-3, 1 + n // 3, n) if dice.has("groups", 0.4) else None
    options = _row_options(dice, m)
    options["fit_intercept"] &= loss != "cox"
    options |= _model_options(extra, Model(family, A, b, 0.0, groups, options))
    model = _penalised(dice, Model(family, A, b, 0.0, groups, options), tame)
    if not tame:
        model = _strained(extra, model, dependent)
    settings: dict[str, Any] = {"n_threads": int(rng.choice([1, 2, 3, 8]))}
    x0 = None
    if dice.has("x0", 0.2):
        x0 = rng.normal(size=(n, model.outputs)) * _unit(model)[:, None]
        x0 = x0[:, 0] if model.outputs == 1 else x0
    folds = extra.rng.permutation(m) % 3 if m >= 12 and extra.has("folds", 0.15) else None
    dice.traits += [f"{m}x{n}", f"{settings['n_threads']} threads"]
    return Draw(model, stored, settings, x0, dice.traits, folds)


def _matrix(dice: _Dice, m: int, n: int, tame: bool) -> Array:
    rng = dice.rng
    A = rng.normal(size=(m, n))
    if dice.has("correlated", 0.25):
        A = rng.normal(size=(m, 1)) + A * 10 ** rng.uniform(-1 if tame else -3, 0)
    if dice.has("offset", 0.15):
        A += 10 ** rng.uniform(0, 1 if tame else 3)
    if dice.has("whole numbers", 0.15):
        A = A.round()
    if dice.has("mostly zero", 0.3):
        A *= rng.random((m, n)) < rng.uniform(0.05, 0.6)
    if dice.has("duplicates", 0.25):
        copies = dice.some(n)
        A[:, copies] = A[:, rng.integers(n, size=len(copies))]
        if not tame and dice.has("with noise", 0.3):
            A[:, copies] *= 1 + 1e-6 * rng.normal(size=(m, len(copies)))
    if dice.has("constant columns", 0.15):
        A[:, dice.some(n)] = rng.normal()
    if dice.has("empty columns", 0.15):
        A[:, dice.some(n)] = 0
    if dice.has("empty rows", 0.1):
        A[dice.some(m)] = 0
    if not tame and dice.has("uneven scales", 0.2):
        A *= 10 ** rng.uniform(-3, 3, n)
    if not tame and dice.has("wild A", 0.15):
        A *= 10 ** rng.uniform(-8, 8)
    return A


def _make_dependent(dice: _Dice, A: Array) -> int:
    """Makes the first few columns depend on each other, nearly or exactly, and returns how many."""
    rng, (m, n) = dice.rng, A.shape
    count = min(n, int(rng.integers(2, 5)))
    match dice.pick("powers of years", "near twins", "near sum", "all dummies"):
        case "powers of years":
            A[:, :count] = rng.integers(1990, 2021, (m, 1)) ** np.arange(1.0, count + 1)
        case "near twins":
            A[:, 1:count] = A[:, :1] * (1 + 10 ** rng.uniform(-11, -3) * rng.normal(size=(m, count - 1)))
        case "near sum":
            A[:, 0] = A[:, 1:count].sum(axis=1) * (1 + 10 ** rng.uniform(-11, -3) * rng.normal(size=m))
        case _:
            A[:, :count] = rng.integers(count, size=(m, 1)) == np.arange(count)
    return count


def _response(dice: _Dice, loss: str, A: Array, tame: bool) -> tuple[Any, Array]:
    """The loss with its parameter, and b."""
    rng = dice.rng
    m, n = A.shape

    def noisy_signal() -> Array:
        signal = A @ (rng.normal(size=n) * (rng.random(n) < min(0.3, 20 / n)))
        noise = 1e-3 if not tame and dice.has("nearly exact", 0.25) else 1
        return (signal - signal.mean()) / (signal.std() or 1) + noise * rng.normal(size=m)

    b = noisy_signal()
    if loss in ("multinomial", "multi-task"):
        b = np.column_stack([b, *(noisy_signal() for _ in range(rng.integers(1, 4)))])
    if loss in ("logistic", "probit", "hinge2"):
        b = np.where(b > np.quantile(b, rng.uniform(0.2, 0.8)), 1.0, -1.0)
        b[:2] = b[0], -b[0]
        return loss, b
    if loss == "multinomial":
        labels = b.argmax(axis=1)
        labels[:2] = 0, 1
        return loss, labels
    if loss == "cox":
        return _survival(dice, b)
    if Family(loss).has_log_link:
        return _amounts(dice, loss, b, tame)
    if dice.has("b offset", 0.2):
        b += 10 ** rng.uniform(0, 1 if tame else 4)
    unit = 10 ** rng.uniform(-8, 8) if not tame and dice.has("wild b", 0.15) else 1
    if loss == "huber":
        return Family(loss, unit * 10 ** rng.uniform(-1.5, 0.5)), b * unit
    if loss == "quantile":
        q = 10 ** rng.uniform(-1 if tame else -2.5, np.log10(0.5))
        return Family(loss, (rng.choice([q, 1 - q, 0.5]), unit * 10 ** rng.uniform(-1.5, 0.5))), b * unit
    return loss if loss == "squared" else Family("squared"), b * unit


def _amounts(dice: _Dice, loss: str, signal: Array, tame: bool) -> tuple[Any, Array]:
    rng = dice.rng
    mean = np.exp(np.clip(signal, -4, 4) * 0.7 + rng.uniform(-1, 1) if tame else signal + rng.uniform(-3, 3))
    if not tame and dice.has("wild b", 0.15):
        mean *= (
            10 ** rng.uniform(0, 7) if loss in ("poisson", "negative_binomial") else 10 ** rng.uniform(-8, 8)
        )
    if loss in ("poisson", "negative_binomial"):
        theta = None if loss == "poisson" else 10 ** rng.uniform(*((-0.5, 1) if tame else (-2, 6)))
        mean = mean if theta is None else rng.gamma(max(theta, 0.5), mean / max(theta, 0.5))
        b = np.maximum(rng.poisson(mean), np.arange(len(mean)) == 0).astype(np.float64)
        return loss if theta is None else Family(loss, theta), b
    b = rng.gamma(2, mean)
    if loss == "gamma":
        return loss, b
    b[1:] *= rng.random(len(b) - 1) < 0.6
    return Family(loss, rng.uniform(1.05, 1.95)), b


def _survival(dice: _Dice, signal: Array) -> tuple[Family, Array]:
    rng, m = dice.rng, len(signal)
    stop = np.exp(-signal)
    if dice.has("ties", 0.6):
        stop = np.ceil(np.argsort(np.argsort(stop)) / m * rng.integers(1, 8))
    event = (rng.random(m) < rng.uniform(0.2, 1)) | (np.arange(m) == 0)
    b = np.column_stack([stop, event])
    if dice.has("late entry", 0.3):
        b = np.column_stack([np.floor(stop * rng.random(m)) - (stop == 0), b])
    strata = rng.integers(3, size=m) if dice.has("strata", 0.3) else None
    return Family("cox", dice.pick("efron", "breslow"), strata), b


def _model_options(dice: _Dice, model: Model) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if dice.has("standardize", 0.35):
        options["standardize"] = True
    if dice.has("l1_ratio", 0.3):
        options["l1_ratio"] = 0.0 if dice.has("ridge", 0.1) else dice.rng.random()
    if dice.has("row offsets", 0.25):
        size = np.std(model.b) if model.family.in_units_of_b else 1
        shape = (len(model.b), model.outputs)[: 1 + (model.outputs > 1 and dice.has("for each output", 0.5))]
        options["offset"] = dice.rng.normal(0, size, shape)
    if model.outputs > 1:
        options["grouped"] = dice.has("grouped", 0.5)
    return options


def _strained(dice: _Dice, model: Model, dependent: int) -> Model:
    """Perhaps with a tiny penalty, a concave one, or none on the first `dependent` columns."""
    options, c = dict(model.options), model.c
    if dependent and dice.has("and unpenalised", 0.8):
        group = (
            np.arange(model.A.shape[1])
            if model.groups is None
            else np.unique(model.groups, return_inverse=True)[1]
        )
        options["penalty_weight"] = np.full(group.max() + 1, options.get("penalty_weight", 1.0))
        options["penalty_weight"][group[:dependent]] = 0
        for name in ("l1", "l2", "lower", "upper"):
            options.pop(name, None)
    if min(model.A.shape) < 100 and dice.has("tiny c", 0.08):
        c *= 10 ** dice.rng.uniform(-8, -2)
    elif dice.has("concave", 0.06):
        options["penalty"] = fpa.MCP(3) if dice.pick("MCP", "SCAD") == "MCP" else fpa.SCAD(3.7)
    return replace(model, c=c, options=options)


def _row_options(dice: _Dice, m: int) -> dict[str, Any]:
    options: dict[str, Any] = {"fit_intercept": dice.has("intercept", 0.4)}
    if dice.has("sample weights", 0.3):
        w = dice.rng.integers(0, 5, m) * 10 ** dice.rng.uniform(-1, 1, m)
        w[:2] = 1  # These rows hold one of each class.
        options["sample_weight"] = w
    return options


def _unit(model: Model) -> Array:
    """The size of coefficient at which each column matters."""
    lengths = np.linalg.norm(model.A, axis=0)
    size = np.linalg.norm(model.b) if model.family.in_units_of_b else np.sqrt(len(model.b))
    return size / np.where(lengths > 0, lengths, 1)


def _penalised(dice: _Dice, plain: Model, tame: bool) -> Model:
    rng = dice.rng
    n = plain.A.shape[1]
    group = np.arange(n) if plain.groups is None else np.unique(plain.groups, return_inverse=True)[1]
    blocks, unit, scale = group.max() + 1, _unit(plain), plain.scale[:: plain.outputs]
    # Far from their best intercept, these losses' slopes say little of the penalty's range.
    level = np.log(plain.b.mean()) if plain.family.has_log_link else 0
    slope = plain.loss_at(np.zeros((n, plain.outputs)), level * plain.fit_intercept)[1]
    top = float(abs(slope.T @ plain.A / scale).max())
    # A gradient that is only rounding gives no range either.
    top = top if top > 1e-14 * (abs(slope.T) @ abs(plain.A) / scale).max() else 1.0
    c = 0.0 if not tame and dice.has("c=0", 0.04) else top * 10 ** rng.uniform(-2 if tame else -4, 0.2)
    options = dict(plain.options)
    if dice.has("l1", 0.2):
        options["l1"] = top * 10 ** rng.uniform(-4, -0.5)
    if dice.has("l2", 0.25):
        options["l2"] = top / np.median(unit * scale) * 10 ** rng.uniform(-4, 1)
    p = np.ones(blocks)
    if dice.has("penalty weights", 0.3):
        options["penalty_weight"] = p = 10 ** rng.uniform(-1, 1, blocks)
        if (not tame or plain.loss == "squared" or "l2" in options) and dice.has("unpenalised", 0.5):
            p[dice.some(blocks)[:5]] = 0
        if dice.has("held", 0.3):
            p[dice.some(blocks)] = np.inf
    if dice.has("non-negative", 0.12):
        options["lower"] = 0.0
    elif dice.has("box", 0.2):
        lower, upper = unit * 0.3 * rng.random((2, n)) * [[-1], [1]]
        if dice.has("excludes zero", 0.4):
            shift = (
                np.isfinite(p[group])
                * ("standardize" not in options)  # which holds a constant column at zero
                * (rng.random(n) < min(0.3, 10 / n))
                * unit
                * rng.normal(0, 0.3, n)
            )
            lower, upper = lower + shift, upper + shift
        if dice.has("half open", 0.5):
            lower[dice.some(n)], upper[dice.some(n)] = -np.inf, np.inf
        options |= {"lower": lower, "upper": upper}
    return Model(plain.loss, plain.A, plain.b, c, plain.groups, options)
