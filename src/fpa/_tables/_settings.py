"""What the user tells `fit`, and what it tells the user."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Literal

from fpa._tables._losses import has_classes
from fpa.files._errors import InputError
from fpa.files._table import Table
from fpa.files._words import clean_name

_LINES_OF_A_KIND = 100  # A table of genes may have gaps in thousands of columns.


@dataclass(frozen=True)
class Settings:
    """The arguments of `fpa.fit`, which documents them."""

    target: Any = None
    loss: Any = None
    event: Any = None
    weights: Any = None
    exposure: Any = None
    start: Any = None
    strata: Any = None
    cluster: Any = None
    forward: Any = None
    positive: Any = None
    ignore: Sequence[Any] = ()
    keep: Sequence[Any] = ()
    categorical: Sequence[Any] = ()
    missing: Sequence[str] = ()
    row_names: Any = None
    covariates: Sequence[Any] = ()
    min_maf: float | None = None
    variants: Any = None
    c: float | None = None
    one_se: bool = False
    l1_ratios: Sequence[float] = (1.0,)
    whole_factors: bool = False
    score: str | None = None
    folds: Any = None  # Their number, a column, or a label for each row.
    nested: int | None = None
    relax: bool = False
    stability: int | None = None
    intervals: Sequence[Any] | Literal[True] = ()
    shapes: Sequence[Any] | Literal[True] = ()
    interactions: int | Sequence[Any] = 0  # How many to find; or pairs, each two columns or a text a:b.
    increasing: Sequence[Any] = ()
    decreasing: Sequence[Any] = ()
    seed: int = 0
    solver: dict[str, Any] = field(default_factory=dict)  # Keywords of LinearSolver.

    def __post_init__(self) -> None:
        if self.c is not None and self.one_se:
            raise InputError("--one-se chooses c, so c cannot be given too")
        if self.n_folds == 0 and self.has_choices:
            raise InputError(
                "--folds 0 leaves nothing to tune by: it needs c, a single --l1-ratio and no --relax"
            )
        if self.strata is not None and getattr(self.loss, "strata", None) is not None:
            raise InputError("the loss has strata of its own, so --strata cannot be given too")

    @property
    def n_folds(self) -> int | None:
        return int(self.folds) if isinstance(self.folds, Integral) else None

    @property
    def has_choices(self) -> bool:
        """For the folds to make."""
        return self.c is None or len(self.l1_ratios) > 1 or self.relax

    @property
    def has_shapes(self) -> bool:
        return bool(self.shapes or self.interactions or self.increasing or self.decreasing)

    @property
    def roles(self) -> dict[str, Any]:
        """The keywords, but for `target`, that each take a column or a value for each row."""
        keys = ("start", "event", "weights", "exposure", "strata", "cluster", "forward")
        given = {key: getattr(self, key) for key in keys}
        given["strata"] = getattr(self.loss, "strata", None) if self.strata is None else self.strata
        given["folds"] = self.folds if self.n_folds is None else None
        return {key: value for key, value in given.items() if value is not None}

    @property
    def as_typed(self) -> list[str]:
        """The columns of a file whose numerals may be names."""
        are_classes = self.positive is not None or (self.loss and has_classes(self.loss))
        keys = [
            self.row_names,
            self.cluster,
            self.strata,
            self.folds if self.n_folds is None else None,
            *self.categorical,
            self.target if are_classes else None,
        ]
        texts = [str(key) for key in keys if isinstance(key, str | int)]
        return [*texts, *(part.strip() for text in texts for part in text.split(","))]


class Decisions:
    """One line for each."""

    def __init__(self, spell: Callable[[str], str] = str) -> None:
        self._spell = spell  # The flags, for Python.
        self._lines: dict[str, list[str]] = {}

    def add(self, line: str, kind: str = "") -> None:
        self._lines.setdefault(kind, []).append(self._spell(line))

    def warn(self, line: str) -> None:
        self.add(line, "warnings")
        warn_user(self._spell(line))

    def lines(self, only: str | None = None) -> list[str]:
        lines = []
        for kind, told in self._lines.items() if only is None else [(only, self._lines.get(only, []))]:
            lines += told[:_LINES_OF_A_KIND]
            if len(told) > _LINES_OF_A_KIND:
                lines.append(f"and {len(told) - _LINES_OF_A_KIND} more {kind or 'notes'}")
        return lines


def warn_user(message: str) -> None:
    """At the line of the user's own call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fpa."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def find_column(table: Table, key: Any) -> int:
    """By name or number. A negative number counts from the end."""
    width, name = table.values.shape[1], clean_name(str(key))
    if (
        not isinstance(key, str)
        and name not in (table.names or [])
        and name[1:].isdecimal()
        and -width <= key < 0
    ):
        return int(width + key)
    return table.find_column(name)


def find_columns(table: Table, keys: Sequence[Any]) -> list[int]:
    found = (
        table.find_columns([clean_name(k)]) if isinstance(k, str) else [find_column(table, k)] for k in keys
    )
    return list(dict.fromkeys(column for columns in found for column in columns))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
