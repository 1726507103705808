"""The people of a .fam file in a table of phenotypes, and PLINK's marks of a missing value."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._tables._settings import Decisions, Settings, counted, find_column, find_columns
from fpa.files._errors import InputError, fault, quote
from fpa.files._frames import to_table
from fpa.files._numbers import to_number
from fpa.files._plink import Plink, tell_people_apart
from fpa.files._table import ReadOptions, Table

ID_COLUMNS = ("1", "2", "3", "FID", "IID")  # Where a table may have its ids, which must keep their spelling.
MISSING = -9
_FAMILY = re.compile(r"#?(fid|(fam|family|ped|pedigree)[ ._]?(id)?)", re.IGNORECASE)
_STATUS = {0, 1, 2}  # Missing, control and case.


class Match(NamedTuple):
    table: Table  # A copy of the rows that have genotypes, in the order of the .fam file.
    people: NDArray[np.intp]  # Each row's place in the .fam file.
    id_column: int | None
    reordered: bool = False
    remark: str | None = None  # On the families.


def read_people(plink: Plink, table: Table | None, settings: Settings, decisions: Decisions) -> Match:
    """The phenotypes to fit, with gaps for PLINK's marks. Without a table, those of the .fam file."""
    if table is None:
        if settings.covariates or isinstance(settings.target, str | int):
            raise InputError("--target and --covariates name columns of the table that --phenotypes gives")
        table = replace(_phenotypes_of_fam(plink, settings, decisions), labels=plink.people)
        return Match(table, np.arange(len(plink.people)), None)
    if settings.target is None:
        raise InputError("--target must name the column of --phenotypes to fit")
    match = match_people(plink, table, settings.row_names)
    if match.remark:
        decisions.add(match.remark)
    if lost := len(plink.people) - len(match.people):
        decisions.add(f"left out {lost} of the {len(plink.people)} people, whom {table.name} does not list")
    ids = [plink.people[place] for place in match.people.tolist()]
    match = match._replace(table=replace(match.table, labels=ids))
    table, used = match.table, _columns_named(match.table, settings.covariates)
    for role in ("target", "start", "event", "weights", "exposure", "strata", "cluster", "forward"):
        given = getattr(settings, role)
        if np.ndim(given) == 0 or (len(given) != len(match.people) and len(given) <= table.values.shape[1]):
            used += _columns_named(table, given)
        elif match.reordered and not (hasattr(given, "iloc") and set(ids) <= set(map(str, given.index))):
            order = f"in the order of {plink.fam}, which is not that of {table.name}"
            warnings.warn(f"the values given as the {role} are taken {order}; name a column", stacklevel=2)
    for column in dict.fromkeys(used):
        if count := make_gaps(table, column, MISSING):
            decisions.add(told_of_gaps(table, column, MISSING, count))
    if settings.event is None and settings.exposure is None and np.size(settings.target) == 1:
        for column in (targets := _columns_named(table, settings.target))[: len(targets) == 1]:
            _read_status(table, column, settings, decisions)
    return match


def _columns_named(table: Table, keys: Any) -> list[int]:
    keys = [] if keys is None else [keys] if np.ndim(keys) == 0 else keys
    return find_columns(table, [key for key in keys if isinstance(key, str | int | np.integer)])


def make_gaps(table: Table, column: int, mark: int) -> int:
    """In place, for the cells that hold `mark`. Returns their number."""
    marked, words = table.numbers(column) == mark, table.words.get(column)
    if words is not None:
        marked |= np.isin(words.codes, words.texts.find(str(mark)))
        table.words[column] = replace(words, codes=np.where(marked, np.int32(0), words.codes))
    table.values[marked, column] = np.nan
    return int(marked.sum())


def told_of_gaps(table: Table, column: int, mark: int, count: int) -> str:
    return f"read {mark} in {table.title(column)} as missing, as PLINK does: {counted(count, 'row')}"


def _read_status(table: Table, column: int, settings: Settings, decisions: Decisions) -> None:
    """0 beside the controls' 1 and the cases' 2 is missing, unless the user has a use for it."""
    numbers = table.numbers(column)
    if table.text_rows(column).any() or set(np.unique(numbers[~np.isnan(numbers)])) != _STATUS:
        return
    if (
        (settings.loss is None or fpa_ext._family(settings.loss).target == "two_classes")
        and to_number(str(settings.positive), ".") != 0
        and column not in _columns_named(table, settings.categorical)
    ):
        advice = "--loss multinomial keeps 0 as a class, and --loss squared as a number"
        decisions.add(f"{told_of_gaps(table, column, 0, make_gaps(table, column, 0))}; {advice}")
    else:
        decisions.add(f"kept 0 beside 1 and 2 in {table.title(column)}, which PLINK would read as missing")


def _phenotypes_of_fam(plink: Plink, settings: Settings, decisions: Decisions) -> Table:
    numbers = [to_number(cell, ".") for cell in plink.phenotypes]
    is_status = 0 in numbers and set(numbers) <= {*_STATUS, MISSING, None} and settings.loss != "multinomial"
    marks = (MISSING, 0) if is_status else (MISSING,)
    if is_status and settings.target is None:
        told = f"read 0 in {plink.fam} as missing, as PLINK does: {counted(numbers.count(0), 'row')}"
        decisions.add(f"{told}; --loss multinomial keeps 0 as a class")
    cells = ["" if number in marks else cell for number, cell in zip(numbers, plink.phenotypes, strict=True)]
    return replace(to_table({"phenotype": cells}, ReadOptions(), plink.fam), types={})


def match_people(plink: Plink, table: Table, id_key: Any) -> Match:
    """By id, and by family too where the table gives one."""
    column = _id_column(plink, table, id_key)
    ids = table.cells(column)
    ours: Sequence[tuple[str, ...]] = [(person,) for person in plink.people]
    theirs: Sequence[tuple[str, ...]] = [(person,) for person in ids]
    remark = None
    if (family_column := _family_column(plink, table, column, ids)) is not None:
        families = table.cells(family_column)
        pairs = list(zip(plink.families, plink.people, strict=True)), list(zip(families, ids, strict=True))
        if not set(pairs[0]).isdisjoint(pairs[1]):
            ours, theirs = pairs
            if strangers := len((set(plink.people) & set(ids)) - {key[1] for key in set(ours) & set(theirs)}):
                remark = f"did not match {counted(strangers, 'id')} whose family in {table.name} is another"
        elif plink.repeats_ids or (
            tell_people_apart(families, ids) and tell_people_apart(plink.families, plink.people)
        ):
            cause = f"has none of the pairs of family and id of {plink.fam}, such as {_named(pairs[0][0])}"
            raise fault(table.name, None, f"{cause}; without {table.title(family_column)}, ids alone count")
    elif plink.repeats_ids:
        raise fault(table.name, None, f"needs the columns FID and IID, since {plink.fam} repeats an id")
    places = {key: i for i, key in enumerate(ours)}
    if len(places) < len(ours):
        raise fault(plink.fam, None, f"lists {_named(Counter(ours).most_common(1)[0][0])} twice")
    rows: dict[int, int] = {}
    for row, key in enumerate(theirs):
        if key in places and rows.setdefault(places[key], row) != row:
            raise fault(table.place(row, column), None, f"{_named(key)} is listed twice")
    people = sorted(rows)
    taken = table.take_rows(np.array([rows[person] for person in people]))
    return Match(taken, np.array(people), column, people != list(rows), remark)


def _named(key: tuple[str, ...]) -> str:
    return quote(" ".join(key))


def _id_column(plink: Plink, table: Table, key: Any) -> int:
    known, names = set(plink.people), [name.lstrip("#").upper() for name in table.names or []]
    if key is not None or "IID" in names:
        column = names.index("IID") if key is None else find_column(table, key)
    else:  # Of two that are as good, the first holds the families.
        leading = range(min(2, table.values.shape[1]))
        column = max(leading, key=lambda j: (len(known.intersection(table.cells(j))), j))
    if known.isdisjoint(table.cells(column)):
        cause = f"has none of the ids of {plink.fam}, such as {quote(plink.people[0])}"
        raise fault(
            table.name, None, f"{cause}, in {table.title(column)}; --row-names names the column of ids"
        )
    return column


def _family_column(plink: Plink, table: Table, id_column: int, ids: list[str]) -> int | None:
    """The one that is named FID; or else the one before the ids, if its name or its cells suggest it."""
    names = [name.lstrip("#").upper() for name in table.names or []]
    if "FID" in names:
        return names.index("FID") if names.index("FID") != id_column else None
    if id_column == 0:
        return None
    column = id_column - 1
    if plink.repeats_ids or (_FAMILY.fullmatch(names[column]) if names else column == 0):
        return column
    families = dict(zip(plink.people, plink.families, strict=True))
    cells = zip(table.cells(column), ids, strict=True)
    agree = [family == families[person] for family, person in cells if person in families]
    return column if 2 * sum(agree) >= len(agree) and len(set(plink.families)) > 1 else None
