"""The variants of a fit: which are used, what a model keeps of each, and finding them in another file."""

import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpa._matrices import Stacked, packed_matrix
from fpa._tables._design import spread
from fpa._tables._settings import Decisions, Settings, counted, find_column, find_columns
from fpa.files._errors import InputError, fault, quote, quote_some
from fpa.files._model import Feature, SavedModel
from fpa.files._plink import Plink, Variant, locus, read_variant_ids
from fpa.files._table import Table

_UNKNOWN_ALLELES = ("0", ".")
# Some variants of a file are copied if they take at most so many bytes, or such a share of it. Then no pass
# reads the others. More are left in the file, and the others are held at zero.
_COPIED_BYTES = 1 << 27
_COPIED_SHARE = 1 / 8


@dataclass(frozen=True)
class Chosen:
    """The variants as columns of A."""

    A: Stacked
    places: NDArray[np.intp]  # Of each column, in the files.
    used: NDArray[np.bool_]  # For each column.


def choose_variants(
    plink: Plink, people: NDArray[np.intp], table: Table, settings: Settings, decisions: Decisions
) -> Chosen:
    """Those that `variants`, `ignore` and `min_maf` leave. `table` holds the phenotypes of the `people`."""
    used = np.ones(plink.n_variants, bool)
    ids = plink.variant_ids() if settings.ignore or settings.variants is not None else []

    def keep(kept: Any, why: str) -> None:
        if lost := int(np.count_nonzero(used & ~kept)):
            decisions.add(f"left out {counted(lost, 'variant')} {why}")
        used[~kept] = False

    if settings.variants is not None:
        listed = _listed(plink, set(ids), settings.variants)
        keep(np.array([name in listed for name in ids]), "not in the list of variants")
    if settings.ignore:
        ignored = _ignored(plink, set(ids), table, settings)
        keep(np.array([name not in ignored for name in ids]), "to be ignored")
    if (least := settings.min_maf) is not None:
        if not isinstance(least, Real) or not 0 <= float(least) <= 0.5:
            raise InputError(f"--min-maf takes a frequency from 0 to 0.5, not {least!r}")
        common = np.zeros(len(used), bool)
        common[used] = plink.minor_allele_frequencies(np.flatnonzero(used), people) >= float(least)
        keep(common, f"with a minor-allele frequency below {float(least):g}")
    if not used.any():
        raise fault(plink.path, None, f"none of its {counted(len(used), 'variant')} is left to use")
    places = np.flatnonzero(used)
    few = len(places) <= max(_COPIED_BYTES / plink.blocks[0].shape[1], _COPIED_SHARE * len(used))
    if few and not used.all():
        return Chosen(packed_matrix([plink.rows(places)], len(plink.people)), places, used[places])
    return Chosen(packed_matrix(plink.blocks, len(plink.people)), np.arange(len(used)), used)


def _split(text: str, known: set[str]) -> list[str]:
    return [text] if text in known else [part.strip() for part in text.split(",")]


def _listed(plink: Plink, known: set[str], given: Any) -> set[str]:
    """`given` is ids, or a file of them."""
    if isinstance(given, os.PathLike) or (
        isinstance(given, str) and given not in known and os.path.exists(given)
    ):
        names = read_variant_ids(os.fspath(given))
    else:
        names = _split(given, known) if isinstance(given, str) else list(map(str, given))
    lacking = [name for name in dict.fromkeys(names) if name not in known]
    if known.isdisjoint(names):
        cause = f"has none of the variants {quote_some(lacking)}" if lacking else "no variant of it is listed"
        raise fault(plink.bim, None, f"{cause}; --variants takes ids, or a file of them")
    if lacking:
        cause = f"lacks {len(lacking)} of the {len(set(names))} variants listed: {quote_some(lacking)}"
        warnings.warn(f"{plink.bim} {cause}", stacklevel=2)
    return set(names)


def _ignored(plink: Plink, known: set[str], table: Table, settings: Settings) -> set[str]:
    """A column of the phenotypes may be named too, though only the covariates are features."""
    covariates = set(find_columns(table, settings.covariates))
    titles = known | set(table.names or [])
    keys = [
        part for key in settings.ignore for part in (_split(key, titles) if isinstance(key, str) else [key])
    ]
    for key in (key for key in keys if str(key) not in known):
        try:
            column = find_column(table, key)
        except InputError:
            cause = f"{quote(str(key))} is no variant of {plink.bim} and no column of {table.name}"
            raise InputError(f"{cause}, so it cannot be ignored") from None
        if column in covariates:
            raise fault(table.name, None, f"{table.title(column)} cannot be both a covariate and ignored")
    return set(map(str, keys))


def _namesakes(plink: Plink, names: set[str]) -> dict[str, dict[str, dict[int, Variant]]]:
    """The variants with these ids: by id, locus and place."""
    found: dict[str, dict[str, dict[int, Variant]]] = {name: defaultdict(dict) for name in names}
    for place, name in enumerate(plink.variant_ids()):
        if name in names:
            variant = plink.variant(place)
            found[name][locus(variant.position)][place] = variant
    return found


def describe_variants(
    plink: Plink, places: NDArray[np.intp], weights: NDArray[np.float64] | None
) -> list[Feature]:
    """Without coefficients, and each with its standard deviation as its size."""
    namesakes = _namesakes(plink, {plink.variant(place).name for place in places.tolist()})
    features = []
    for part, calls in plink.unpack(places):
        for place, row in zip(places[part].tolist(), calls, strict=True):
            missing = np.isnan(row)
            row[missing] = mean = 0.0 if missing.all() else float(row[~missing].mean())
            name, position, alleles = plink.variant(place)
            here = namesakes[name][locus(position)].values()
            shares = "id" if len(namesakes[name]) > 1 or len(here) > 1 else None
            shares = "alleles" if any(other.alleles == alleles[::-1] for other in here) else shares
            size = spread(row, weights)
            features.append(Feature(place, name, [], None, size, alleles, position, mean, shares=shares))
    return features


def variant_scores(model: SavedModel, plink: Plink) -> NDArray[np.float64]:
    """The variants' part of each person's score."""
    x = np.reshape([f.coefficient for f in model.features if f.alleles], (-1, len(model.intercept)))
    means = np.array([feature.mean for feature in model.features if feature.alleles], float)
    scores = np.tile(means @ x, (len(plink.people), 1))
    for own, deviations in _deviations(model, plink):
        scores += deviations.T @ x[own]
    return scores


def variant_calls(model: SavedModel, plink: Plink) -> NDArray[np.float64]:
    """A row for each of the model's variants, as `variant_scores` counts them."""
    means = np.array([feature.mean for feature in model.features if feature.alleles], float)
    calls = np.tile(means[:, None], (1, len(plink.people)))
    with warnings.catch_warnings(action="ignore"):  # The scores have told of what is lacking.
        for own, deviations in _deviations(model, plink):
            calls[own] += deviations
    return calls


def _deviations(model: SavedModel, plink: Plink) -> Iterator[tuple[NDArray[np.intp], NDArray[np.float64]]]:
    """Some of the model's variants, and their calls less their means. What is lacking counts as its mean."""
    features = [feature for feature in model.features if feature.alleles]
    matches = _match_variants(features, plink)
    if lacking := [feature.name for feature, match in zip(features, matches, strict=True) if match is None]:
        cause = f"lacks {len(lacking)} of the model's {counted(len(features), 'variant')}, by id and alleles"
        if 2 * len(lacking) > len(features):
            raise fault(plink.bim, None, f"{cause}: {quote_some(lacking)}")
        warnings.warn(
            f"{plink.path} {cause}; these count as their means: {quote_some(lacking)}", stacklevel=2
        )
    means = np.array([feature.mean for feature in features], float)
    found = np.array([(k, *match) for k, match in enumerate(matches) if match], np.intp).reshape(-1, 3)
    for part, calls in plink.unpack(found[:, 1]):
        own, swapped = found[part, 0], found[part, 2].astype(bool)
        calls[swapped] = 2 - calls[swapped]
        yield own, np.nan_to_num(calls - means[own, None])


def _match_variants(features: list[Feature], plink: Plink) -> list[tuple[int, bool] | None]:
    """For each, its place in the file, and whether the file counts its other allele."""
    namesakes = _namesakes(plink, {feature.name for feature in features})
    uses = Counter(feature.name for feature in features)
    matches: list[tuple[int, bool] | None] = [None] * len(features)
    taken: set[int] = set()
    # An insertion and a deletion may differ only in the order of their alleles, so exact matches come first.
    for unknown, swapped in ((False, False), (False, True), (True, False), (True, True)):
        for k, feature in enumerate(features):
            if matches[k] or (swapped and feature.shares == "alleles"):
                continue
            loci = namesakes[feature.name]
            # An id that several variants share, such as ".", leaves it to the position.
            alone = len(loci) == uses[feature.name] == 1 and feature.name != "." and not feature.shares
            candidates = next(iter(loci.values())) if alone else loci.get(locus(str(feature.position)), {})
            ours = (feature.alleles or [])[:: -1 if swapped else 1]
            found = [
                place
                for place, variant in candidates.items()
                if _agree(ours, variant.alleles, unknown) and not ((swapped or unknown) and place in taken)
            ]
            if found:
                taken.add(place := min(found, key=lambda j: (j in taken, j != feature.column)))
                matches[k] = place, swapped
    return matches


def _agree(ours: list[str], theirs: list[str], unknown: bool) -> bool:
    """With `unknown`, an allele that nobody in their file has stands for any."""
    pairs = zip(ours, theirs, strict=True)
    return all(a.upper() == b.upper() or (unknown and b in _UNKNOWN_ALLELES) for a, b in pairs)


def plink_weights(model: SavedModel) -> bytes:
    """For `plink2 --score FILE 1 2 3 header`. Warns where that would not give the model's scores."""
    several = model.output_names
    titles = ["_".join(f"WEIGHT {name}".split()) for name in several] if several else ["WEIGHT"]
    variants = sorted(
        (feature for feature in model.features if feature.alleles), key=lambda feature: feature.column
    )
    uses = Counter(f.name for f in variants)
    if shared := list(
        dict.fromkeys(f.name for f in variants if f.shares or uses[f.name] > 1 or f.name == ".")
    ):
        warnings.warn(
            f"plink2 cannot score these weights, as ids are repeated or missing: {quote_some(shared)}. "
            "Use fpa predict, or fit again after plink2 --set-all-var-ids '@:#:$r:$a'",
            stacklevel=2,
        )
    if haploid := [f.name for f in variants if locus(str(f.position)).split(":")[0] in ("Y", "MT")]:
        warnings.warn(
            f"plink2's scores will differ from the model's: on Y and MT it counts half our copies, and on Y "
            f"only for males. That concerns {quote_some(haploid)}",
            stacklevel=2,
        )
    rows = [[f.name, *(f.alleles or [])[:1], *map(repr, f.coefficient)] for f in variants]
    return "".join("\t".join(row) + "\n" for row in [["ID", "A1", *titles], *rows]).encode()
