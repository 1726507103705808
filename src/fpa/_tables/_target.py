"""One target column: the loss that suits it, and its cells as classes or events."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpa._tables._cells import Reading, judge, n_distinct, read_numbers
from fpa._tables._dates import why_in_doubt
from fpa._tables._levels import UNSEEN, Levels, are_told_by_value, match_levels, read_levels
from fpa._tables._settings import Decisions, Settings, counted
from fpa.files._errors import fault, quote, quote_some
from fpa.files._numbers import number_text, to_number
from fpa.files._table import Table

MAX_CLASSES = 1000
_MOST_CODES = 30  # Whole numbers that pass for classes unasked.
_CLASS_NAME = re.compile(
    r"class|label|type|kind|species|categor|group|digit|variety|cultivar|cluster", re.IGNORECASE
)
_YEAR_FIRST = re.compile(r"\d{4}(\D|$)")
_EVENT_WORDS = {"dead", "death", "died", "deceased", "event", "yes", "y", "true", "t", "failed", "failure"}


@dataclass(frozen=True)
class Source:
    """A column of the table, or values that were given beside it. It is typed and read once."""

    table: Table
    column: int
    declared: bool = False  # To hold levels, by the user.

    @property
    def name(self) -> str:
        return self.table.column_name(self.column)

    @property
    def title(self) -> str:
        return self.table.title(self.column)

    @cached_property
    def reading(self) -> Reading:
        return judge(self.table, self.column)

    @cached_property
    def levels(self) -> Levels:
        return read_levels(self.table, self.column, self.declared)

    @cached_property
    def values(self) -> NDArray[np.float64]:
        unit = self.reading.unit if self.reading.kind == "number" else None
        return read_numbers(self.table, self.column, Reading("number", unit))

    @property
    def gaps(self) -> NDArray[np.bool_]:
        has_levels = self.reading.kind == "category" or self.declared
        return self.levels.gaps if has_levels else self.table.gaps(self.column)

    @property
    def order_in_time(self) -> NDArray[np.intp]:
        """Each row's place among the distinct times: numbers, dates, or periods such as 2024Q1."""
        if self.reading.kind == "other date":
            cause = f"has dates that can be read in two ways: {why_in_doubt(self.table, self.column)}"
            raise fault(self.table.name, None, f"{self.title} {cause}")
        if self.reading.kind != "date" and self.table.holds_text(self.column):
            names = self.levels.names
            if len({re.sub(r"\d+", "0", name) for name in names}) == 1 and all(map(_YEAR_FIRST.match, names)):
                periods = [list(map(int, re.findall(r"\d+", name))) for name in names]
                return np.unique(periods, axis=0, return_inverse=True)[1].ravel()[self.levels.codes]
            if self.reading.kind != "number":
                wanted = "--forward needs numbers, dates, or periods like 2024Q1"
                raise fault(self.table.name, None, f"{self.title} holds {quote_some(names, 3)}, but {wanted}")
        reading = self.reading if self.reading.kind == "date" else Reading("number")
        return np.unique(read_numbers(self.table, self.column, reading), return_inverse=True)[1]

    def at(self, rows: NDArray[np.intp]) -> "Source":
        table, column = self.table, self.column
        if len(rows) == table.values.shape[0]:
            return self
        alone = table.part([column]).take_rows(rows)
        return Source(replace(alone, first=table.first + column), 0, self.declared)


def choose_loss(target: Source, is_libsvm: bool, settings: Settings, decisions: Decisions) -> str:
    table, column = target.table, target.column
    kind, rows = target.reading.kind, table.values.shape[0]
    if target.reading.code is not None and n_distinct(table, column) > _MOST_CODES:
        kind = "number"
    has_levels = kind == "category" or target.declared or settings.positive is not None
    count = len(target.levels.names) if has_levels else n_distinct(table, column)
    if kind in ("names", "date", "other date"):
        what = "mostly distinct texts" if kind == "names" else "dates"
        raise fault(
            table.name, None, f"{target.title} holds {what}, and cannot be the target; --target names another"
        )
    if count == 1:
        raise fault(
            table.name, None, f"the target, {target.title}, is {quote(table.cell(0, column))} in every row"
        )
    if has_levels:
        loss = "logistic" if count == 2 or settings.positive is not None else "multinomial"
        how = ", of which one is set against the rest" * (loss == "logistic" and count > 2)
        decisions.add(f"chose the {loss} loss, as the target has {count} classes{how}")
        return loss
    values, counts = np.unique(target.values, return_counts=True)
    if count == 2 < rows:
        decisions.add(
            "chose the logistic loss, as the target has two values; --loss squared fits it as a number"
        )
        return "logistic"
    may_be_codes = not np.any(values % 1) and (rows >= 2 * count or (is_libsvm and rows > count))
    if may_be_codes and (count <= _MOST_CODES or (is_libsvm and count <= MAX_CLASSES)):
        consecutive, balanced = (
            abs(values[0]) <= 1 and np.all(np.diff(values) == 1),
            2 * counts.min() >= counts.max(),
        )
        named = bool(_CLASS_NAME.search(target.name))
        if (
            named
            or (is_libsvm and count <= 10)
            or (consecutive and (count == 3 or (balanced and counts.min() >= 5)))
        ):
            told = f"the target's {count} whole numbers look like classes; --loss squared fits it as a number"
            decisions.add(f"chose the multinomial loss, as {told}")
            return "multinomial"
    other = f"; --loss multinomial takes its {count} values as classes" * bool(
        may_be_codes and count <= _MOST_CODES
    )
    decisions.add(f"chose the squared loss, as the target is a number{other}")
    return "squared"


def _labels(source: Source) -> tuple[list[Any], NDArray[np.intp]]:
    """The classes in order, in the type and spelling that the source gives them, and each row's."""
    table, column = source.table, source.column
    if (count := n_distinct(table, column)) > MAX_CLASSES:
        cause = f"{source.title} has {count} different values, above the limit of {MAX_CLASSES} classes"
        raise fault(table.name, None, cause)
    codes = source.levels.codes
    firsts = np.unique(codes, return_index=True)[1].tolist()
    words, own_type = table.words.get(column), table.types.get(column)
    labels: list[Any]
    if source.levels.are_text and own_type is str:
        labels = list(source.levels.names)
    elif own_type is not bool and (
        own_type is str or source.levels.are_text or (words and words.are_truth_values())
    ):
        labels = [table.cell(row, column) for row in firsts]
    else:
        numbers = source.values[firsts]
        labels = numbers.astype(
            own_type or (float if np.any(numbers % 1) or abs(numbers).max() > 2**53 else int)
        ).tolist()
    order = sorted(range(len(labels)), key=labels.__getitem__)
    return [labels[k] for k in order], np.argsort(order)[codes]


def label_text(label: Any) -> str:
    return number_text(label) if isinstance(label, float) else str(label)


def _find_label(source: Source, labels: list[Any], wanted: Any) -> int:
    text = label_text(wanted)
    number = to_number(text, ".")
    for same in (
        lambda label: label_text(label) == text,
        lambda label: label == number or str(label).lower() == text.lower(),
    ):
        if found := [k for k, label in enumerate(labels) if same(label)]:
            return found[0]
    known = quote_some(list(map(label_text, labels)))
    raise fault(source.table.name, None, f"{source.title} has no value {quote(text)}; its values are {known}")


def read_classes(
    source: Source, several: bool, positive: Any, decisions: Decisions
) -> tuple[list[Any], NDArray[np.float64]]:
    labels, codes = _labels(source)
    if len(labels) == 1 or (len(labels) > 2 and not several and positive is None):
        found = "one class only" if len(labels) == 1 else f"{len(labels)} different values"
        advice = "; pass --loss multinomial, or --positive with one of them" * (len(labels) > 1)
        known = quote_some(list(map(label_text, labels)))
        raise fault(
            source.table.name, None, f"the target has {found} ({known}), but two classes are needed{advice}"
        )
    if marks := source.levels.marks:
        decisions.add(
            f"took {quote_some(marks)} in {source.title} for a class; --missing TEXT makes it a gap"
        )
    if several:
        return labels, codes.astype(float)
    chosen = 1 if positive is None else _find_label(source, labels, positive)
    name = label_text(labels[chosen])
    pair = [labels[1 - chosen], labels[chosen]] if len(labels) == 2 else [f"not {name}", name]
    advice = "; --positive names the other" * (positive is None)
    decisions.add(f"took {quote(name)} as the positive class, against {quote(label_text(pair[0]))}{advice}")
    return pair, (codes == chosen).astype(float)


def match_classes(source: Source, classes: list[Any]) -> NDArray[np.intp]:
    """Each row's place among a model's classes, or UNSEEN for a gap or another label."""
    names = [str(label).lower() if isinstance(label, bool) else label_text(label) for label in classes]
    codes = match_levels(source.table, source.column, names, by_value=are_told_by_value(names))[0]
    if classes[0] == f"not {classes[1]}":  # One class was fitted against the rest.
        codes[(codes == UNSEEN) & ~source.gaps] = 0
    return codes


def read_events(source: Source, positive: Any, decisions: Decisions) -> tuple[str, NDArray[np.float64]]:
    """The value that marks one, and 1 for each row that has it."""
    labels, codes = _labels(source)
    if positive is not None:
        found = [_find_label(source, labels, positive)]
    elif set(labels) <= {0, 1} or labels == [1, 2]:  # The latter is the custom of R's survival package.
        found = [len(labels) - 1] if labels[-1] else []
    else:
        found = [
            k for k, label in enumerate(labels) if str(label).lower() in _EVENT_WORDS and len(labels) <= 2
        ]
    if len(found) != 1:
        known = quote_some(list(map(label_text, labels)))
        cause = f"{source.title} holds {known}, and no plain event; --positive names the value that marks one"
        raise fault(source.table.name, None, cause)
    events = codes == found[0]
    mark, count = label_text(labels[found[0]]), counted(int(events.sum()), "row")
    decisions.add(f"took {quote(mark)} in {source.title} as the event: {count}")
    return mark, events.astype(float)
