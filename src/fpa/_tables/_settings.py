"""What the user tells `fit`, and what it tells the user."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from fpa.files._model import CLASS_LOSSES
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
    folds: int | None = None
    seed: int = 0
    solver: dict[str, Any] = field(default_factory=dict)  # Keywords of LinearSolver.

    @property
    def as_typed(self) -> list[str]:
        """The columns of a file whose numerals may be names."""
        has_classes = self.positive is not None or self.loss in CLASS_LOSSES
        keys = [self.row_names, *self.categorical, self.target if has_classes else None]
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
        warnings.warn(self._spell(line), stacklevel=2)

    def lines(self, only: str | None = None) -> list[str]:
        lines = []
        for kind, told in self._lines.items() if only is None else [(only, self._lines.get(only, []))]:
            lines += told[:_LINES_OF_A_KIND]
            if len(told) > _LINES_OF_A_KIND:
                lines.append(f"and {len(told) - _LINES_OF_A_KIND} more {kind or 'notes'}")
        return lines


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
