"""Which rows each fold trains on, and which it is scored on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpa._tables._response import Response
from fpa._tables._settings import counted
from fpa.files._errors import InputError, quote

DEFAULT_FOLDS = 10
Rows = NDArray[np.bool_]


@dataclass(frozen=True)
class Folds:
    owner: NDArray[np.intp]  # The fold that holds each row out, or -1.
    training: list[Rows] | None = None  # Unless each trains on all the others.

    def __len__(self) -> int:
        return int(self.owner.max()) + 1

    def split(self, fold: int) -> tuple[Rows, Rows]:
        """The training rows, and the held-out ones."""
        held_out = self.owner == fold
        return (self.owner >= 0) & ~held_out if self.training is None else self.training[fold], held_out

    def for_solver(self) -> Any:
        """A row that no fold owns has no weight, so any label will do for it."""
        if self.training is None:
            return np.maximum(self.owner, 0)
        return [tuple(map(np.flatnonzero, self.split(fold))) for fold in range(len(self))]


def make_folds(
    response: Response, count: int | None, seed: int, flag: str = "--folds", at_most: bool = False
) -> Folds:
    """`count` folds of the usable rows. Without it, those of the user's labels, or the default number."""
    rows, names = np.flatnonzero(response.usable), response.roles
    groupings = {
        key: np.unique(labels[rows], return_inverse=True)[1] for key, labels in response.groupings.items()
    }
    clusters, times, labels = map(groupings.get, ("cluster", "forward", "folds"))
    owner = np.full(len(response.b), -1)
    if labels is not None:
        _check_labels(labels, clusters, times, names)
        if count is None:
            owner[rows] = labels
            return Folds(owner)
        clusters = labels
    units = np.arange(len(rows)) if clusters is None else clusters
    n_units = int(units.max()) + 1
    if times is not None:
        count = _count_of_periods(times, count, at_most, names["forward"], flag)
    if at_most or (count is None and clusters is None):
        count = min(count or DEFAULT_FOLDS, n_units)
    count = DEFAULT_FOLDS if count is None else count
    if count > n_units or (count < 2 and times is None):
        what = "row" if clusters is None else "cluster" if labels is None else "label"
        where = "" if clusters is None else f" of {quote(names['cluster' if labels is None else 'folds'])}"
        raise InputError(
            f"cannot split {counted(n_units, what)}{where} into {counted(count, 'fold')}: "
            f"{flag} takes from 2 folds to one per {what}"
        )
    dealt = _deal(units, response.kinds[rows], max(2, count), seed)
    if times is None:
        owner[rows] = dealt
        return Folds(owner)
    training: list[Rows] = []
    for before, held_out in _forward(times, None if clusters is None else dealt, count):
        owner[rows[held_out]] = len(training)
        training.append(np.isin(np.arange(len(owner)), rows[before]))
    if not training:
        raise InputError(f"no cluster of {quote(names['cluster'])} has rows later than those of the others")
    return Folds(owner, training)


def can_split(response: Response) -> bool:
    try:
        make_folds(response, None, 0, at_most=True)
    except InputError:
        return False
    return True


def _deal(units: NDArray[np.intp], kinds: NDArray[np.float64], count: int, seed: int) -> NDArray[np.intp]:
    """Each row's fold. Units go out whole and at random, so that the folds share kinds and sizes evenly."""
    sizes = np.bincount(units)
    order = np.random.default_rng(seed).permutation(len(sizes))
    usual_kinds = (np.bincount(units, kinds) / sizes).round()
    order = order[np.lexsort((-sizes[order], usual_kinds[order]))]
    folds = np.empty(len(sizes), np.intp)
    folds[order] = np.arange(len(sizes)) % count
    return folds[units]


def _count_of_periods(times: NDArray[np.intp], count: int | None, at_most: bool, name: str, flag: str) -> int:
    most = int(times.max())  # The first time can only be trained on.
    if most == 0:
        raise InputError(f"{quote(name)} has one time for all rows, so --forward has no later rows to score")
    if count is not None and count > most and not at_most:
        raise InputError(f"{quote(name)} has {most + 1} times, so {flag} can be at most {most}, not {count}")
    return min(count or DEFAULT_FOLDS, most)


def _forward(times: NDArray[np.intp], groups: NDArray[np.intp] | None, count: int) -> list[tuple[Rows, Rows]]:
    """Time is cut into periods of about equal rows, and each but the first is scored by the rows before it.

    With `groups` of clusters, a fold holds one of them out too, and is scored on all of its later rows.
    """
    ends, steps = np.bincount(times).cumsum(), np.arange(1, count + 1)
    cuts = np.searchsorted(ends, len(times) * steps / (count + 1)) + 1
    cuts = np.maximum.accumulate(np.clip(cuts - steps, 0, len(ends) - 1 - count)) + steps  # All distinct.
    if groups is None:
        periods = np.searchsorted(cuts, times, side="right")
        return [(periods <= k, periods == k + 1) for k in range(count)]
    splits = [((times < cut) & (groups != k), (times >= cut) & (groups == k)) for k, cut in enumerate(cuts)]
    return [(before, held_out) for before, held_out in splits if before.any() and held_out.any()]


def _check_labels(
    labels: NDArray[np.intp],
    clusters: NDArray[np.intp] | None,
    times: NDArray[np.intp] | None,
    names: dict[str, str],
) -> None:
    if times is not None:
        raise InputError("--forward makes folds of its own, so --folds can only give their number")
    if not labels.any():
        raise InputError(f"{quote(names['folds'])} has one label for all rows, which leaves none to train on")
    if clusters is not None and len(np.unique(clusters * (labels.max() + 1) + labels)) > clusters.max() + 1:
        raise InputError(f"the folds of {quote(names['folds'])} split a cluster of {quote(names['cluster'])}")


def describe_folds(response: Response, count: int) -> str | None:
    """Unless they are plainly shuffled."""
    names = {key: quote(response.roles[key]) for key in response.groupings}
    told = []
    if "folds" in names:
        told.append(f"took the {count} folds from {names['folds']}")
    if "forward" in names:
        told.append(f"scored each fold on rows later in {names['forward']} than all of its training rows")
    if "cluster" in names:
        clusters = len(np.unique(response.groupings["cluster"][response.usable]))
        told.append(f"kept each of the {clusters} clusters of {names['cluster']} together in the folds")
    return ", and ".join(told) or None
