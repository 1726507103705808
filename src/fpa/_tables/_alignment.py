"""Values beside a table whose pandas index says which row each belongs to."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fpa._tables._settings import Decisions, Settings, find_column
from fpa.files._table import Table


def in_row_order(given: Any, role: str, table: Table, settings: Settings, decisions: Decisions) -> Any:
    """By label, unless one side only counts its rows: it may then have been renumbered, and is no guide."""
    if not hasattr(given, "iloc"):
        return given
    index = given.index
    if _counts(index) if table.labels is None else index.equals(table.labels):
        return given
    theirs = list(map(str, index))
    places = {label: place for place, label in enumerate(theirs)}
    in_doubt = False
    for labels in _labels_of(table, index.name, settings):
        own = list(map(str, labels))
        if own == theirs:
            return given
        is_renumbered = _counts(labels) or (_counts(index) and len(own) == len(theirs))
        if len(places) == len(theirs) and places.keys() >= set(own):
            ordered = given.iloc[[places[label] for label in own]]
            if not is_renumbered or _is_column_of(table, ordered):
                decisions.add(f"matched the {role} to the rows by its index")
                return ordered
            in_doubt = True
        in_doubt |= not (is_renumbered or places.keys().isdisjoint(own))
    if in_doubt and len(theirs) == table.values.shape[0]:
        decisions.warn(
            f"took the {role} by position, though its index is not that of the rows; "
            "pass its .to_numpy() if that is right, or else .reindex() it"
        )
    return given


def _counts(labels: Any) -> bool:
    values = np.asarray(labels)
    return values.dtype.kind in "iu" and np.array_equal(values, np.arange(len(values)))


def _labels_of(table: Table, name: Any, settings: Settings) -> Iterator[Any]:
    """All that may name the rows, the surest first."""
    if settings.row_names is not None:
        yield table.cells(find_column(table, settings.row_names))
    if name in (table.names or []):
        yield table.cells(table.find_column(name))
    if table.row_labels is not None:
        yield table.row_names
    if table.labels is not None:
        yield table.labels
    if table.index or table.holds_text(0):
        yield table.cells(0)


def _is_column_of(table: Table, values: Any) -> bool:
    """As when the user has sorted it."""
    if values.ndim > 1 or values.name not in (table.names or []) or values.dtype.kind not in "iuf":
        return False
    own = table.numbers(table.find_column(values.name))
    return np.array_equal(own, values.to_numpy(float, na_value=np.nan), equal_nan=True)
