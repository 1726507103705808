"""Matching people and variants between PLINK files, tables and models."""

import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpa._tables._design import spread
from fpa._tables._settings import Decisions, counted, find_column, find_columns
from fpa.files._errors import fault, quote, quote_some
from fpa.files._frames import to_table
from fpa.files._model import Feature, SavedModel
from fpa.files._numbers import to_number
from fpa.files._plink import Plink, companions
from fpa.files._table import ReadOptions, Table

ID_COLUMNS = ("1", "2", "3")  # Where a table may have its ids, which must keep their spelling.
_UNKNOWN_ALLELES = ("0", ".")


def phenotypes_of_fam(plink: Plink) -> Table:
    """-9 is missing, and so is 0 beside the controls' 1 and the cases' 2."""
    numbers = [to_number(cell, ".") for cell in plink.phenotypes]
    missing = (-9, 0) if set(numbers) <= {-9, 0, 1, 2, None} else (-9,)
    cells = [
        "" if number in missing else cell for number, cell in zip(numbers, plink.phenotypes, strict=True)
    ]
    return replace(to_table({"phenotype": cells}, ReadOptions(), companions(plink.path)[1]), types={})


def without_minus_nine(table: Table, target: Any, decisions: Decisions) -> Table:
    """PLINK's mark of a missing phenotype."""
    keys = [target] if isinstance(target, str | int) else target
    for column in find_columns(table, keys):
        if (marked := table.values[:, column] == -9).any():
            decisions.add(f"read -9 in {table.title(column)} as missing, as PLINK does")
            table.values[marked, column] = np.nan
    return table


def match_people(plink: Plink, table: Table, id_key: Any) -> tuple[Table, NDArray[np.intp], int]:
    """A copy of the table's rows that have genotypes, in their order; their people; the column of ids."""
    known, fam = set(plink.people), companions(plink.path)[1]
    names = [name.lstrip("#").upper() for name in table.names or []]
    if id_key is not None or "IID" in names:
        column = names.index("IID") if id_key is None else find_column(table, id_key)
    else:  # Of two that are as good, the first holds the families.
        leading = range(min(2, table.values.shape[1]))
        column = max(leading, key=lambda j: (len(known.intersection(table.cells(j))), j))
    ours: list[Any] = plink.people
    theirs: list[Any] = table.cells(column)
    if known.isdisjoint(theirs):
        cause = f"has none of the ids of {fam}, such as {quote(ours[0])}, in {table.title(column)}"
        raise fault(table.name, None, f"{cause}; --row-names names the column of ids")
    if len(known) < len(ours):
        if column == 0 and "FID" not in names:
            raise fault(table.name, None, f"needs the columns FID and IID, since {fam} repeats an id")
        families = table.cells(names.index("FID") if "FID" in names else column - 1)
        ours, theirs = list(zip(plink.families, ours, strict=True)), list(zip(families, theirs, strict=True))
    places = {key: i for i, key in enumerate(ours)}
    if len(places) < len(ours):
        twice = next(key for i, key in enumerate(ours) if places[key] != i)
        raise fault(fam, None, f"lists {quote(' '.join(twice))} twice")
    rows: dict[int, int] = {}
    for row, key in enumerate(theirs):
        if key in places and rows.setdefault(places[key], row) != row:
            raise fault(table.place(row, column), None, f"{quote(table.cell(row, column))} is listed twice")
    if not rows:
        raise fault(table.name, None, f"has none of the pairs of family and id of {fam}")
    people = sorted(rows)
    return table.take_rows(np.array([rows[person] for person in people])), np.array(people), column


def describe_variants(
    plink: Plink, places: NDArray[np.intp], weights: NDArray[np.float64] | None
) -> list[Feature]:
    """Without coefficients, and each with its standard deviation as its size."""
    features = []
    for part, calls in plink.unpack(places):
        for place, row in zip(places[part].tolist(), calls, strict=True):
            missing = np.isnan(row)
            row[missing] = mean = 0.0 if missing.all() else float(row[~missing].mean())
            name, position, alleles = plink.variant(place)
            features.append(Feature(place, name, [], None, spread(row, weights), alleles, position, mean))
    return features


def variant_scores(model: SavedModel, plink: Plink) -> NDArray[np.float64]:
    """The variants' part of each person's score. A variant or call that the file lacks counts as its mean."""
    features = [feature for feature in model.features if feature.alleles]
    matches = _match_variants(features, plink)
    if lacking := [feature.name for feature, match in zip(features, matches, strict=True) if match is None]:
        cause = f"lacks {len(lacking)} of the model's {counted(len(features), 'variant')}, by id and alleles"
        if 2 * len(lacking) > len(features):
            raise fault(companions(plink.path)[0], None, f"{cause}: {quote_some(lacking)}")
        warnings.warn(
            f"{plink.path} {cause}; these count as their means: {quote_some(lacking)}", stacklevel=2
        )
    x = np.array([feature.coefficient for feature in features]).reshape(-1, len(model.intercept))
    means = np.array([feature.mean for feature in features], float)
    scores = np.tile(means @ x, (len(plink.people), 1))
    found = np.array([(k, *match) for k, match in enumerate(matches) if match], np.intp).reshape(-1, 3)
    for part, calls in plink.unpack(found[:, 1]):
        own, swapped = found[part, 0], found[part, 2].astype(bool)
        calls[swapped] = 2 - calls[swapped]
        scores += np.nan_to_num(calls - means[own, None]).T @ x[own]
    return scores


def _match_variants(features: list[Feature], plink: Plink) -> list[tuple[int, bool] | None]:
    """For each, its place in the file, and whether the file counts its other allele."""
    wanted = {feature.name for feature in features}
    places: dict[str, dict[str, list[tuple[int, list[str]]]]] = defaultdict(lambda: defaultdict(list))
    for place, name in enumerate(plink.variant_ids()):
        if name in wanted:
            _, position, alleles = plink.variant(place)
            places[name][position].append((place, alleles))

    def agree(ours: list[str], theirs: list[str]) -> bool:
        return all(b in _UNKNOWN_ALLELES or a.upper() == b.upper() for a, b in zip(ours, theirs, strict=True))

    matches: list[tuple[int, bool] | None] = []
    for feature in features:
        by_position, ours = places[feature.name], feature.alleles or []
        # An id that several variants share, such as ".", leaves it to the position.
        alone = len(by_position) == 1 and feature.name != "."
        candidates = next(iter(by_position.values())) if alone else by_position.get(str(feature.position), [])
        found = [
            (k, not agree(ours, pair))
            for k, pair in candidates
            if agree(ours, pair) or agree(ours, pair[::-1])
        ]
        matches.append(
            next((match for match in found if match[0] == feature.column), found[0] if found else None)
        )
    return matches


def plink_weights(model: SavedModel) -> bytes:
    """For `plink2 --score FILE 1 2 3 header`."""
    several = model.outputs or (model.classes if model.loss == "multinomial" else None)
    titles = ["_".join(f"WEIGHT {name}".split()) for name in several] if several else ["WEIGHT"]
    variants = sorted(
        (feature for feature in model.features if feature.alleles), key=lambda feature: feature.column
    )
    rows = [[f.name, *(f.alleles or [])[:1], *map(repr, f.coefficient)] for f in variants]
    return "".join("\t".join(row) + "\n" for row in [["ID", "A1", *titles], *rows]).encode()
